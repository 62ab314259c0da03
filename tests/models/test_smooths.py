"""Penalized splines and the Poisson comparator against pyGAM and statsmodels."""

import numpy as np
import pandas as pd
import pygam
import pytest
import statsmodels.api as sm
from pytest import approx

import envcc


def test_the_penalized_comparator_is_pygams_fit_at_the_wanted_df(city):
    data = city.dropna().reset_index(drop=True)
    fit = envcc.poisson_gam("death ~ pm10 + ns(temp, 4)", data, smoother="penalized", df_per_year=3, cov_type="model")
    tuned = fit._model.estimate
    terms = pygam.l(0, penalties=None)
    for feature, (smooth, spline) in enumerate(
        zip(tuned.columns.smooths(tuned.names), tuned.columns.splines.values(), strict=True), 1
    ):
        strength = tuned.penalty[smooth.columns[2], smooth.columns[2]] / smooth.roughness[2, 2]
        terms += pygam.s(feature, n_splines=spline.size, lam=strength)
    features = np.column_stack([data["pm10"], data["temp"], (data["date"] - data["date"][0]).dt.days])
    theirs = pygam.PoissonGAM(terms, tol=1e-10).fit(features, data["death"].to_numpy())
    assert fit.params["pm10"] == approx(theirs.coef_[0], rel=1e-5)
    assert fit.fittedvalues.tolist() == approx(theirs.predict(features), rel=1e-6)
    assert theirs.statistics_["edof"] == approx(1 + 1 + 4 + 12, abs=0.01)
    assert fit.pvalues.notna().tolist() == [True] + [False] * (len(fit.params) - 1)


@pytest.mark.parametrize("design", [envcc.TimeStratified(), envcc.SymmetricBidirectional(7)], ids=str)
def test_a_penalized_spline_runs_from_a_line_to_its_df(design, city):
    line, stiff, bent = (
        envcc.case_crossover(f"death ~ pm10 + {term}", city, design)
        for term in ("temp", "ps(temp, 1.0001)", "ps(temp, 4)")
    )
    assert "ps(temp, 4): 4.00 effective df" in bent.summary()
    for method in ("fixed-count", "calibrated"):
        ours, expected = stiff.adjust(method).effect(), line.adjust(method).effect()
        assert (ours.coef, ours.se) == approx((expected.coef, expected.se), rel=1e-3)


def test_each_site_has_its_own_intercept_and_trend(towns):
    data = towns.dropna().reset_index(drop=True)
    fit = envcc.poisson_gam("death ~ pm10", data, site="town", df_per_year=0.5)
    south, day = (data["town"] == "south") * 1.0, (data["date"] - data["date"][0]).dt.days
    columns = pd.concat([data["pm10"], south, 1 - south, south * day, (1 - south) * day], axis=1).to_numpy()
    theirs = sm.GLM(data["death"].to_numpy(), columns, sm.families.Poisson()).fit(scale="X2", tol=1e-12)
    assert (fit.effect().coef, fit.effect().se) == approx((theirs.params[0], theirs.bse[0]))


@pytest.mark.parametrize("smoother", ["natural", "penalized"])
def test_the_robust_fit_resists_an_outlier(smoother, city):
    spoiled = city.assign(death=city["death"].mask(city.index == city["pm10"].idxmax(), 700))
    clean, robust, ordinary = (
        envcc.poisson_gam("death ~ pm10 + ns(temp, 3)", data, robust=flag, smoother=smoother).effect()
        for data, flag in ((city, True), (spoiled, True), (spoiled, False))
    )
    assert abs(robust.coef - clean.coef) < clean.se < abs(ordinary.coef - clean.coef) / 5
