import pytest
from cli.running import MODEL, refusal, run

import envcc
from envcc.cli.model import read_analysis
from envcc.cli.options import Files, ModelOptions

NAMES = {"label": ["DEATH=all deaths", "pm10=PM=10"], "unit": ["Pm10=µg/m³"]}


def test_labels_name_the_outcome_and_the_exposure():
    analysis = read_analysis(Files(["city.csv"]), ModelOptions("death", "pm10", "0-1", **NAMES))
    assert (analysis.outcome_in_words, analysis.exposure_in_words) == ("all deaths", "PM=10 averaged over lags 0 to 1")
    assert (analysis.exposure_axis, analysis.exposure_amount(10)) == ("PM=10 (µg/m³)", "10 µg/m³")


@pytest.mark.parametrize(
    ("term", "amount"),
    [("PM10", "2 µg/m³"), ("ns(lag(pm10, 1), 3)", "2 µg/m³"), ("I(pm10 / 10)", "2"), ("ns(log(pm10), 3)", "2")],
)
def test_a_unit_goes_only_with_the_column_on_its_own_scale(term, amount):
    analysis = read_analysis(Files(["city.csv"]), ModelOptions(formula=f"death ~ {term}", **NAMES))
    assert analysis.exposure_amount(2) == amount


def test_a_label_needs_a_column_and_a_text():
    assert "The columns are 'date', " in refusal(f"fit city.csv {MODEL} --label pm25=fine")
    assert "--unit cannot take 'ppb'" in refusal(f"fit city.csv {MODEL} --unit ppb")
    assert "each column once" in refusal(f"fit city.csv {MODEL} --label pm10=a --label PM10=b")


@pytest.mark.filterwarnings("ignore:The minimum")
def test_a_table_follows_a_point_against_the_minimum(data):
    formula = "death ~ ns(pm10, 3)"
    got = run("spacings city.csv --spacings 7 --at 60 --center min --json --formula", formula).json
    assert got["center"] == pytest.approx(envcc.case_crossover(formula, data).minimum().value)
