"""A warning of a weak interval comes where its statistic, computed apart, passes the threshold."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import softmax

import envcc
from envcc import SymmetricBidirectional
from envcc.errors import InferenceWarning


@pytest.fixture
def days():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"date": pd.date_range("2021-02-01", periods=120), "x": rng.normal(size=120)})
    return frame.assign(
        y=rng.poisson(30 * np.exp(0.1 * frame["x"])), z=rng.normal(size=120), size=rng.normal(0, 0.1, 120)
    )


@pytest.mark.parametrize("exposed", [12, 19])
def test_a_sandwich_says_how_many_days_carry_it(exposed, days):
    data = days.assign(x=(days.index < exposed) * 1.0, y=500 + 20 * (days.index % 3), z=(-1) ** days.index.to_numpy())
    squares = (data["x"] - data["x"].mean()) ** 2
    effective = squares.sum() ** 2 / (squares**2).sum()
    if effective < 15:
        with pytest.warns(InferenceWarning, match=f"'x' rests on about {effective:.0f} days"):
            envcc.poisson_gam("y ~ x + z", data, df_per_year=0, cov_type="robust")
    else:
        assert envcc.poisson_gam("y ~ x", data, df_per_year=0, cov_type="robust").bse["x"] > 0


@pytest.mark.parametrize(("events", "lump"), [(7, 1), (12, 3), (20, 6)])
def test_a_sandwich_says_how_few_days_its_sparse_counts_are_worth(events, lump, days):
    data = days.assign(
        x=(-1.0) ** days.index * (1 + days.index % 3), y=lump * (np.random.default_rng(0).permutation(120) < events)
    )
    with pytest.warns(InferenceWarning, match="so sparse") as caught:
        fit = envcc.poisson_gam("y ~ x", data, df_per_year=0, cov_type="robust")
    means, dispersion = fit.fittedvalues.to_numpy(), max(fit.dispersion, 1 + 1e-9)
    shares = means * (data["x"] - np.average(data["x"], weights=means)) ** 2
    kurtosis = stats.nbinom.stats(means / (dispersion - 1), 1 / dispersion, moments="k")
    assert f"equivalent of {shares.sum() ** 2 / (shares**2 @ (1 + kurtosis / 2)):.0f} days" in str(caught[0].message)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("events", [12, 22, 40, 80, 160])
def test_a_calibrated_limit_is_too_near_where_its_own_test_gives_under_1645(sign, events, days, recwarn):
    rng = np.random.default_rng(events)
    data = days.assign(x=sign * rng.lognormal(0, 0.7, 120), y=rng.multinomial(events, np.ones(120) / 120))
    fit = envcc.case_crossover("y ~ x", data, SymmetricBidirectional(2)).adjust("calibrated")
    x, y = data["x"].to_numpy(), data["y"].to_numpy()[2:-2]
    members = np.column_stack([x[2:-2], x[:-4], x[4:]])
    scores = x[2:-2] - (softmax(fit.naive.params["x"] * members, axis=1) * members).sum(axis=1)
    z = [y.sum() * softmax(limit * x[2:-2]) @ scores / np.sqrt(y @ scores**2) for limit in fit.conf_int().iloc[0]]
    near = [side for side, own in zip(("lower", "upper"), np.abs(z), strict=True) if own < 1.645]
    assert [str(each.message).split(" limit")[0].split()[-1] for each in recwarn] == near[:1]


@pytest.mark.parametrize(
    ("mean", "dispersion", "slope", "warns"),
    [(7, 1.5, 0, True), (7, 1.1, 0, False), (13, 1.5, 0, False), (13, 9, 0.8, True)],
)
def test_the_robust_fit_doubts_overdispersed_counts_that_are_sparse_or_move_it(mean, dispersion, slope, warns, recwarn):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=3000), "x": rng.normal(size=3000)})
    means = mean * np.exp(slope * data["x"])
    envcc.poisson_gam(
        "y ~ x",
        data.assign(y=rng.negative_binomial(means / (dispersion - 1), 1 / dispersion)),
        robust=True,
        df_per_year=0,
    )
    assert any("robust=True" in str(each.message) for each in recwarn) == warns


@pytest.mark.parametrize(("spread", "shift", "doubts"), [(1.1, 0.6, False), (1.3, 0.4, False), (1.3, 0.6, True)])
def test_the_robust_fit_of_many_events_is_doubted_if_most_days_are_overdispersed_and_it_moves(
    spread, shift, doubts, days
):
    noise = stats.norm.ppf((np.random.default_rng(0).permutation(120) + 0.5) / 120)
    size = brentq(lambda s: np.mean(np.clip(s * noise, -1.345, 1.345) ** 2) / 0.7102 - spread, 1, 3)
    data = days.assign(y=np.round(1e4 + 100 * size * noise + 1500 * (days.index == noise.argmax())))
    with warnings.catch_warnings(action="ignore"):
        robust, plain = (envcc.poisson_gam("y ~ x + z", data, df_per_year=0, robust=flag) for flag in (True, False))
    assert bool(robust._inference.doubt(abs(robust.params["x"] - plain.params["x"]) / shift)) == doubts
