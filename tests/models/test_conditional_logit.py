"""Users' own sets, in the shapes that overflow other implementations."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.discrete.conditional_models import ConditionalLogit

import envcc


def matched(sets, size, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(sets, size))
    case = np.arange(size) == (0.7 * x + rng.gumbel(size=x.shape)).argmax(axis=1)[:, None]
    return pd.DataFrame({"set": np.repeat(np.arange(sets), size), "case": case.ravel() * 1, "x": x.ravel()})


def test_one_case_a_set_equals_statsmodels():
    data = matched(150, 4).sample(frac=1, random_state=0)
    theirs = ConditionalLogit(data["case"], data[["x"]], groups=data["set"]).fit(method="newton")
    ours = envcc.conditional_logit("case ~ x", data.assign(set=data["set"].map("id{}".format)), "set")
    assert (ours.params["x"], ours.bse["x"]) == approx((theirs.params["x"], theirs.bse["x"]), rel=1e-5)


def test_a_million_rows_in_sets_of_ten_thousand_far_from_the_origin():
    data = matched(100, 10_000)
    plain = envcc.conditional_logit("case ~ x", data, "set").effect()
    moved = data.assign(x=data["x"] + 1e6 * data["set"], level=900.0 * data["set"])
    with pytest.warns(envcc.DataWarning, match="logarithm"):
        assert envcc.conditional_logit("case ~ x", moved, "set", offset="level").effect().coef == approx(plain.coef)
    assert plain.low < 0.7 < plain.high


@pytest.mark.parametrize("row", [0, 1, 2, 3])
def test_an_outlier_that_fits_is_no_separation(row):
    data = matched(300, 4)
    rest = envcc.conditional_logit("case ~ x", data[4:], "set").effect()
    data.loc[:3, "x"] = (np.arange(4) == row) * (1e5 if data["case"][row] else -1e5)
    assert envcc.conditional_logit("case ~ x", data, "set").effect().coef == approx(rest.coef, rel=1e-5)


def test_sets_that_say_nothing_are_counted():
    data = matched(50, 3).assign(w=1.0)
    data.loc[data["set"] < 2, "case"] = 0
    data.loc[data["set"] == 2, "case"] = 1
    data.loc[data["set"] == 3, "x"] = np.nan
    data.loc[data["set"] == 4, "w"] = 0
    fit = envcc.conditional_logit("case ~ x", data, "set", weights="w")
    assert fit.n_events == 45
    for part in ("4 sets without a case", "1 set without a control", "3 rows without x", "3 rows with a weight of 0"):
        assert part in fit.summary()


@pytest.mark.parametrize(
    ("spoil", "formula", "message"),
    [
        (lambda d: d.assign(case=d["case"] + 1), "case ~ x", "must be 1 for a case"),
        (lambda d: d.assign(case=1), "case ~ x", "No set has both"),
        (lambda d: d.assign(w=-1), "case ~ x", "'w' is negative in rows 0, 1, 2"),
        (lambda d: d.assign(x=d["set"]), "case ~ x", "'x' does not vary"),
        (lambda d: d, "case ~ lag(x, 1)", "Lags need a daily series"),
    ],
)
def test_faults_are_named(spoil, formula, message):
    with pytest.raises(envcc.DataError, match=message):
        envcc.conditional_logit(formula, spoil(matched(20, 3).assign(w=1)), "set", weights="w")
