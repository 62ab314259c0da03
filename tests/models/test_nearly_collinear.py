"""Nearly collinear columns give the answers of well-conditioned ones that span the same curves."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import SemiSymmetric, SymmetricBidirectional

POWERS = "y ~ x + I(x ** 2) + I(x ** 3) + I(x ** 4) + I(x ** 5)"
LAGGED = "y ~ crossbasis(x, lag=3, argvar={'fun': 'poly', 'degree': 5}, arglag={'fun': 'poly', 'degree': 1})"
FAR = 9.0
FITS = {
    "model": lambda d: envcc.case_crossover(POWERS, d),
    "robust": lambda d: envcc.case_crossover(POWERS, d, cov_type="robust"),
    "hac": lambda d: envcc.case_crossover(LAGGED, d, cov_type="hac"),
    "split counts": lambda d: envcc.case_crossover(POWERS, d, SemiSymmetric(7)),
    "calibrated": lambda d: envcc.case_crossover(POWERS, d, SymmetricBidirectional(7)).adjust("calibrated"),
    "poisson": lambda d: envcc.poisson_gam(POWERS, d, cov_type="hac", df_per_year=1),
    "huber": lambda d: envcc.poisson_gam(POWERS, d, robust=True, df_per_year=1),
}


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"date": pd.date_range("2010-01-01", periods=1500), "x": rng.uniform(-1.7, 1.7, 1500)})
    return frame.assign(y=rng.poisson(80 * np.exp(0.05 * frame["x"] ** 2)), site=frame.index // 500)


def contrast(result, origin):
    return result.curve([origin + 1.5], center=origin)[["coef", "se"]].to_numpy()


@pytest.mark.parametrize("name", FITS)
def test_raw_powers_far_from_zero(name, days):
    near, far = FITS[name](days), FITS[name](days.assign(x=days["x"] + FAR))
    assert contrast(far, FAR) == approx(contrast(near, 0), rel=2e-3)
    assert far.cov_params().to_numpy() == approx(far.cov_params().to_numpy().T, rel=1e-12)
    assert far.term_tests().iloc[-1].tolist() == approx(near.term_tests().iloc[-1].tolist(), rel=5e-3)


def test_draws_keep_the_width_of_a_burdens_interval(days):
    near, far = (
        envcc.case_crossover(LAGGED, days.assign(x=days["x"] + origin)).attributable(center=origin, draws=4000, seed=0)
        for origin in (0, FAR)
    )
    assert far.fraction_high - far.fraction_low == approx(near.fraction_high - near.fraction_low, rel=0.1)


def test_pooled_curves(days):
    formula = LAGGED.replace("'degree': 5", "'degree': 4")  # a site's few days cannot tell five powers apart
    near, far = (
        envcc.pool_curves(envcc.by_site(formula, days.assign(x=days["x"] + origin), site="site")) for origin in (0, FAR)
    )
    assert contrast(far, FAR) == approx(contrast(near, 0), rel=5e-3)
    assert far.q == approx(near.q, rel=5e-3)


def test_many_harmonics_of_a_summer(days):
    summers = days[days["date"].dt.month.isin([6, 7, 8])].reset_index(drop=True)
    angles = np.outer((summers["date"] - pd.Timestamp("1970-01-01")).dt.days, range(1, 6)) * 2 * np.pi / 365.25
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    apart = pd.DataFrame(np.linalg.qr(waves - waves.mean(axis=0))[0]).add_prefix("q")
    plain = envcc.case_crossover(f"y ~ x + {' + '.join(apart)}", summers.join(apart), cov_type="hac")
    fit = envcc.case_crossover("y ~ x + harmonic(date, 5)", summers, cov_type="hac")
    assert fit.bse["x"] == approx(plain.bse["x"], rel=1e-3)
    assert fit.term_tests()["df"].tolist() == [1, 10]


def test_rounding_is_no_degree_of_freedom_of_a_test_on_few_clusters():
    sets = pd.DataFrame({"set": np.arange(600).repeat(3), "case": [1, 0, 0] * 600}).eval("cluster = set % 4")
    for seed in range(20):
        data = sets.assign(x=np.random.default_rng(seed).normal(size=len(sets)))
        with pytest.warns(envcc.InferenceWarning, match="4 clusters"):
            fit = envcc.conditional_logit("case ~ bs(x, df=9)", data, "set", cluster="cluster")
        assert fit.term_tests()["df"].tolist() == [3]
