"""Tables of sites that few studies have, against the same sites in the usual form."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.errors import DataError, ExtrapolationWarning, LeftOutWarning

pytestmark = pytest.mark.filterwarnings("ignore::envcc.errors.ModifierWarning")
SQUARE = {"fun": "poly", "degree": 2, "scale": 10}


@pytest.fixture(scope="module")
def three(cities):
    return cities[cities["city"] < "c3"].assign(kind=lambda d: np.array(["a", "b"])[d.index % 2])


def test_curves_after_a_missing_one_are_pooled_too():
    table = pd.DataFrame({"site": list("abc"), "coef": [np.nan, [-0.5, 0.2], [-0.3, 0.1]], "vcov": [[1, 0, 1]] * 3})
    with pytest.warns(LeftOutWarning):
        assert envcc.pool_curves(table, method="fixed").params.tolist() == approx([-0.4, 0.15])


def test_a_number_is_held_to_its_range_after_a_label():
    table = pd.DataFrame({"coef": np.arange(6) / 10, "se": 0.1, "area": list("nsnsns"), "x": [1, 5, 2, 4, 3, 7]})
    with pytest.warns(ExtrapolationWarning, match="x = 9"):
        envcc.pool(table, predictors="area + x").predict({"area": "n", "x": 9})


def test_a_dotted_name_is_its_own_column_beside_its_first_part():
    table = pd.DataFrame(
        {"coef": np.arange(6) / 10, "se": 0.1, "pm": [1, 5, 2, 4, 3, 7], "pm.mean": [3, 1, 4, 1, 5, 9]}
    )
    expected = envcc.pool(table.assign(x=table["pm.mean"]), predictors="x").coefficients()["coef"]
    assert envcc.pool(table, predictors="pm.mean").coefficients()["coef"].tolist() == approx(expected.tolist())


@pytest.mark.parametrize("other", ["{'fun': 'poly', 'degree': 1, 'scale': 3.9}", "{'fun': 'poly', 'degree': 2}"])
def test_lag_responses_on_unlike_bases_are_not_pooled(other, three, heat):
    unlike = heat.replace("{'fun': 'poly', 'degree': 1}", other)
    first, second = (envcc.by_site(formula, three, site="city") for formula in (heat, unlike))
    with pytest.raises(DataError, match="basis of the lags differs"):
        envcc.pool_curves(pd.concat([first[:2], second[2:]]).drop(columns="exposure"), method="fixed").lag_response(
            15, center=10
        )


def test_a_lag_response_is_at_one_value(own):
    with pytest.raises(DataError, match="one finite number"):
        own["curve"][0].lag_response([5, 6], center=10)


def test_the_minimum_of_a_published_curve_is_sought_among_the_sites_own_days():
    table = pd.DataFrame({"site": list("ab"), "coef": [[-0.3, 0.1]] * 2, "vcov": [[1e-6, 0, 1e-6]] * 2})
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=300), "t": np.arange(300) / 10, "y": 3})
    data, columns = pd.concat([days.assign(site=k) for k in "ab"]), {"outcome": "y", "exposure": "t", "site": "site"}
    pooled = envcc.pool_curves(table, basis=SQUARE, method="fixed")
    assert pooled.attributable(data, center="min", lag=0, draws=2, **columns)["center"][0] == approx(15, abs=0.02)


@pytest.mark.parametrize("terms", ["temp * kind + I(temp ** 2)", "ns(temp, 2) * kind"])
def test_each_site_gives_the_first_groups_curve(terms, three):
    table = envcc.by_site(f"death ~ {terms}", three, site="city", at=15, center=10, knots="site")
    fit = envcc.case_crossover(f"death ~ {terms}", three[three["city"] == "c1"])
    assert table["coef"][1] == approx(fit.curve([15], center=10, given={"kind": "a"})["coef"][0])
    assert table["given"][1] == "kind = a"


@pytest.mark.parametrize(
    "formula",
    ["death ~ bs(temp, degree=0, knots=[8, 12])", "I(2 * death) ~ ns(temp, 2)"],
)
def test_a_saved_curve_gives_the_same_table(formula, three, tmp_path):
    envcc.save_sites(table := envcc.by_site(formula, three, site="city"), tmp_path / "f.json")
    saved, kept = (each["curve"][0] for each in (envcc.load_sites(tmp_path / "f.json"), table))
    assert saved.curve([5, 15], center=10)["coef"].tolist() == approx(kept.curve([5, 15], center=10)["coef"].tolist())


def test_pooled_and_predicted_curves_are_not_pooled_again(own):
    pooled = envcc.pool_curves(own, predictors="warmth", method="fixed")
    for table in (pooled.predict({"warmth": [10, 12]}), pd.DataFrame({"site": ["a", "b"], "curve": [pooled] * 2})):
        with pytest.raises(DataError, match="pooled already"):
            envcc.pool_curves(table)
