"""The variance between sites, by the closed form of DerSimonian and Laird (1986) or by a search on a grid."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc

SE = np.array([0.04, 0.11, 0.06, 0.05, 0.08])
DEVIATIONS = np.array([0.03, -0.12, 0.07, -0.04, 0.01])


@pytest.mark.parametrize("spread", [0.2, 1.0, 1.2, 3.0])
def test_the_variance_between_sites_stops_at_zero(spread):
    coef, weights = 0.1 + spread * DEVIATIONS, SE**-2
    q = weights @ (coef - np.average(coef, weights=weights)) ** 2
    assert (q < 4) == (spread <= 1)
    tau2 = max(0, (q - 4) / (weights.sum() - weights @ weights / weights.sum()))
    pooled, weights = envcc.pool(pd.DataFrame({"coef": coef, "se": SE}), method="dl"), 1 / (SE**2 + tau2)
    assert (pooled.tau2, pooled.q, pooled.i2) == approx((tau2, q, max(0, 1 - 4 / q)))
    assert (pooled.coef, pooled.se) == approx((np.average(coef, weights=weights), weights.sum() ** -0.5))


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("far", [8, 30, 300])
def test_of_several_peaks_of_the_likelihood_the_highest_is_taken(method, far):
    coef, se = np.array([0.002, -0.002, 0.0, far, -far]), np.array([0.001, 0.001, 0.001, 3, 3])
    grid = np.geomspace(1e-8, 1e6, 20_000)
    weights = 1 / (se**2 + grid[:, None])
    mean = weights @ coef / weights.sum(axis=1)
    deviance = (weights * (coef - mean[:, None]) ** 2 - np.log(weights)).sum(axis=1)
    deviance += (method == "reml") * np.log(weights.sum(axis=1))
    pooled = envcc.pool(pd.DataFrame({"coef": coef, "se": se}), method=method)
    assert pooled.tau2 == approx(grid[deviance.argmin()], rel=2e-3)


@pytest.mark.parametrize("steps", [1, 4, 12])
def test_a_climb_that_is_cut_short_goes_on_or_fails_but_is_never_taken_for_the_peak(steps, own, monkeypatch):
    expected = envcc.pool_curves(own).params
    monkeypatch.setattr("envcc.pooling.variances.STEPS", steps)
    try:
        assert envcc.pool_curves(own).params.tolist() == approx(expected.tolist(), rel=1e-3)
    except envcc.ConvergenceError:
        assert steps < 12
