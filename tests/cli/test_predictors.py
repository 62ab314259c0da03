from pathlib import Path

import pandas as pd
import pytest
from cli.running import save

from envcc.cli.model import read_analysis
from envcc.cli.options import Files, ModelOptions, TwoStage
from envcc.cli.predictors import read_predictors
from envcc.errors import DataError

TOWNS = "Town;Mean age;land\nYORK;40,5;north\nhull;-999;north\nbath ;38,25;south\n"


def read(data, text=TOWNS, **options):
    towns = [data.assign(town=town, sex=sex, size=len(town + sex)) for town in ("Bath", "York") for sex in "fm"]
    save(pd.concat(towns))
    Path("towns.csv").write_text(text)
    files = Files(["city.csv"], site=["town", "sex"])
    stages = TwoStage(**{"predictors": "towns.csv"} | options)
    return read_predictors(stages, files, read_analysis(files, ModelOptions("death", "pm10")))


def test_each_site_gets_its_own_row_however_it_is_spelled(data):
    found = read(data, within="LAND")
    assert (found.formula, found.within) == ("`Mean age`", "land")
    assert found.table.to_numpy().tolist() == [
        [town, sex, *values] for town, *values in (("Bath", 38.25, "south"), ("York", 40.5, "north")) for sex in "fm"
    ]


def test_terms_may_name_the_file_the_sites_or_the_data(data):
    found = read(data, predictor=["log(`mean AGE`)", "SEX"])
    assert (found.formula, list(found.table)) == ("log(`mean AGE`) + SEX", ["town", "sex", "mean AGE", "SEX"])
    assert read(data, predictors=None, predictor=["size"]).table["size"].tolist() == [5] * 4


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("town,x\nBath,1\n", {}, "no row for 1 site: York"),
        ("town,x\nBath,1\nYork,2\nYORK,3\n", {}, r"several rows for a site.*line 3.*line 4"),
        ("town,x\nBath,1\nYork,ask\nHull,2\n", {}, r"'ask' \(line 3\)"),
        ("city,x\nBath,1\nYork,2\n", {}, "In towns.csv: There is no column 'town'"),
        ("town,x\nBath,1\nYork,2\n", {"predictor": ["y"]}, "In towns.csv: There is no column 'y'"),
        (TOWNS, {"predictors": None, "predictor": ["temp"]}, "varies within a site"),
    ],
)
def test_refusals(data, text, options, said):
    with pytest.raises(DataError, match=said):
        read(data, text, **options)
