"""The first stage outlasts a file, which holds no day's data and no code."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import DataError

VERSION_1 = Path(__file__).parent / "files" / "sites-version-1.json"


def answers(table, cities):
    pooled = envcc.pool_curves(table, predictors="warmth")
    tables = [
        pooled.curve([5, 25], center="min"),
        pooled.lag_response(percentile=99, center="min"),
        pooled.attributable(cities, center="min", draws=20, seed=1)[["fraction", "fraction_low"]],
    ]
    return np.concatenate([each.to_numpy().ravel() for each in tables])


def test_files_pool_as_the_table_does(cities, own, tmp_path):
    for name, rows in (("a", own[:1]), ("b", own[1:])):
        envcc.save_sites(rows, tmp_path / f"{name}.json")
    loaded = envcc.load_sites(sorted(tmp_path.iterdir()))
    assert answers(loaded, cities) == approx(answers(own, cities), rel=1e-12)
    assert (list(loaded.columns), loaded.attrs) == ([*own.columns, "file"], own.attrs)
    assert not re.search(r"201[56]-", (tmp_path / "b.json").read_text())
    with pytest.raises(DataError, match="c0 would count twice"):
        envcc.load_sites([tmp_path / "a.json"] * 2)


def test_a_file_of_version_1_opens_whole(cities, heat):
    loaded = envcc.load_sites(VERSION_1)
    assert loaded["site"].tolist() == ["c0", "c1", "c2"]
    fresh = envcc.by_site(heat, days := cities[cities["city"] < "c3"], site="city", knots="site", at=20, center=12)
    assert loaded[["coef", "se", "n_events"]].to_numpy() == approx(fresh[["coef", "se", "n_events"]].to_numpy())
    ours, theirs = (table.assign(warmth=[1, 2, 4]) for table in (loaded, fresh))
    assert answers(ours, days) == approx(answers(theirs, days), rel=1e-3, abs=1e-6)


def test_single_estimates_keep_their_labels_and_question(cities, tmp_path):
    days = cities.assign(year=cities["date"].dt.year, start=pd.Timestamp("2001-02-03"))
    days.loc[3, "death"] = -7
    with pytest.warns(envcc.LeftOutWarning):
        table = envcc.by_site("death ~ temp", days, site=["city", "year", "start"], per=10)
    envcc.save_sites(table.assign(far=np.inf), tmp_path / "ten.json")
    loaded = envcc.load_sites(tmp_path / "ten.json")
    kept = table.columns.drop(["reason", "given"])
    pd.testing.assert_frame_equal(loaded[kept], table[kept])
    assert "2015-01-04" in table["reason"][0]
    assert "not saved" in loaded["reason"][0]
    assert loaded["far"][0] == np.inf
    envcc.save_sites(envcc.by_site("death ~ temp", cities, site="city"), tmp_path / "one.json")
    with pytest.raises(DataError, match="per is 10"):
        envcc.pool(envcc.load_sites([tmp_path / "ten.json", tmp_path / "one.json"]).dropna(subset="coef"))


@pytest.mark.parametrize(
    "term",
    [
        "ns(lag_mean(temp, 0, 2), 2)",
        "bs(lag(temp, 1), 4)",
        *(
            f"crossbasis(temp, lag=1, argvar={options})"
            for options in (
                "{'fun': 'lin'}",
                "{'fun': 'poly', 'degree': 2}",
                "{'fun': 'thr', 'thr.value': 15}",
                "{'fun': 'strata', 'breaks': [10, 15]}",
                "{'fun': 'cr', 'df': 3, 'fx': True}",
                "{'fun': 'ps', 'df': 4, 'fx': True}",
            )
        ),
    ],
)
def test_each_kind_of_basis_outlasts_a_file(term, cities, tmp_path):
    days = cities[cities["city"].isin(["c2", "c3"])]
    envcc.save_sites(table := envcc.by_site(f"death ~ {term}", days, site="city", knots="site"), tmp_path / "f.json")
    ours, theirs = (
        envcc.pool_curves(each, method="fixed").attributable(days, center=12, draws=2)["number"]
        for each in (envcc.load_sites(tmp_path / "f.json"), table)
    )
    assert ours.tolist() == approx(theirs)


def test_a_curve_that_is_code_says_so(cities, tmp_path):
    table = envcc.by_site("death ~ ns(log(temp + 30), 2)", cities, site="city")
    with pytest.raises(DataError, match=r"Cannot save c0.*log\(temp \+ 30\), which is code"):
        envcc.save_sites(table, tmp_path / "f.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 2, "version 2 of the format envcc-sites.*Upgrade"),
        (["format"], "other", "not a file from save_sites"),
        (["sites", 1, "curve", "coef"], [1, 2], "damaged at the site c1"),
        (["sites", 1, "curve", "vcov", 0, 1], 9.0, "not symmetric"),
        (["sites", 0, "curve", "basis", 0, "kind"], "print(1)", "kind='print"),
        (["sites", 0, "curve", "basis", 0, "knots"], [900], "out of order"),
        (["sites", 0, "curve", "surface"], {}, "lacks 'lag_basis'"),
        (["sites", 0, "coef"], "high", "damaged"),
    ],
)
def test_a_damaged_or_later_file_is_refused(path, value, message, tmp_path):
    place = content = json.loads(VERSION_1.read_text())
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    (tmp_path / "f.json").write_text(json.dumps(content))
    with pytest.raises(DataError, match=message):
        envcc.load_sites(tmp_path / "f.json")


def test_a_columns_name_in_a_file_is_never_code(cities, tmp_path):
    (tmp_path / "f.json").write_text(VERSION_1.read_text().replace('"column": "temp"', '"column": "temp + 1"'))
    with pytest.raises(DataError, match=r"no column 'temp \+ 1'"):
        envcc.pool_curves(envcc.load_sites(tmp_path / "f.json")).attributable(cities[cities["city"] < "c3"], center=12)
