"""Where an interval is known to run short, the fit says so; and it is quiet on sound counts."""

import numpy as np
import pytest

import envcc
from envcc.errors import InferenceWarning


@pytest.fixture
def skewed(city):
    """An exposure with a long tail, and 22 events, none of which it causes."""
    rng = np.random.default_rng(0)
    return city.assign(x=rng.lognormal(0, 0.5, len(city)), y=rng.permutation(len(city)) < 22)


def test_the_robust_poisson_fit_warns_of_sparse_overdispersed_counts(city):
    rng = np.random.default_rng(0)
    data = city.assign(lumpy=rng.negative_binomial(1, 0.5, len(city)), sound=rng.poisson(1, len(city)))
    data["outliers"] = data["death"] + 150 * (data.index % 200 == 0)
    with pytest.warns(InferenceWarning, match="Use robust=False"):
        envcc.poisson_gam("lumpy ~ pm10", data, robust=True)
    for outcome in ("sound", "outliers"):
        envcc.poisson_gam(f"{outcome} ~ pm10", data, robust=True)


def test_a_sandwich_warns_when_few_events_carry_it(skewed):
    with pytest.warns(InferenceWarning, match="so sparse"):
        envcc.case_crossover("y ~ x", skewed, cov_type="hac")
    envcc.case_crossover("death ~ x", skewed, cov_type="hac")


def test_a_calibrated_interval_warns_when_its_equation_bends(skewed):
    design = envcc.SymmetricBidirectional(7)
    with pytest.warns(InferenceWarning, match="limit is too near"):
        envcc.case_crossover("y ~ x", skewed, design).adjust("calibrated")
    envcc.case_crossover("death ~ x", skewed, design).adjust("calibrated")
