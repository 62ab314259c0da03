"""The engine against a loop over sets, and batches against single fits."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

from envcc.engine.batch import fit_calibrated, fit_fixed_count, fit_naive
from envcc.engine.likelihood import Likelihood
from envcc.referents.sets import Sets

DAYS = 60


def random_sets(rng):
    cases, referents = np.nonzero((rng.random((DAYS, DAYS)) < 0.05) & ~np.eye(DAYS, dtype=bool))
    return Sets.from_referents(DAYS, cases, referents), cases, referents


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("level", [0, 5000])
def test_value_score_and_information(seed, level):
    rng = np.random.default_rng(seed)
    sets, cases, referents = random_sets(rng)
    x, y, offset, beta = (
        rng.normal(size=(DAYS, 3)),
        rng.poisson(2, DAYS),
        rng.normal(level, 1, DAYS),
        rng.normal(size=3),
    )
    likelihood = Likelihood.build(sets, x, y, offset)

    def slow(b):
        eta = x @ b + (offset - level)
        return sum(y[t] * (eta[t] - logsumexp(eta[[t, *referents[cases == t]]])) for t in set(cases))

    at, origin = likelihood.evaluate(beta[None]), likelihood.evaluate(np.zeros((1, 3)))
    assert (at.value - origin.value)[0] == approx(slow(beta) - slow(np.zeros(3)))
    assert at.score[0] == approx(approx_fprime(beta, slow, 1e-7), abs=1e-4)
    assert -at.information[0] == approx(
        approx_fprime(beta, lambda b: likelihood.evaluate(b[None]).score[0], 1e-7), abs=1e-4
    )


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("shared", [True, False])
def test_a_batch_equals_its_replicates_and_survives_a_failed_one(columns, shared):
    rng, site = np.random.default_rng(1), np.arange(DAYS) // 30
    sets = random_sets(rng)[0]
    x, y = rng.normal(size=(DAYS, 1 if shared else 4, columns)), rng.poisson(20, (DAYS, 4))
    y[:, 2] = 0

    def figures(likelihood):
        naive = fit_naive(likelihood)
        calibrated = fit_calibrated(likelihood, site, naive)
        return np.hstack([naive.beta, naive.se, fit_fixed_count(likelihood, site), calibrated.beta, calibrated.se])

    batch = figures(Likelihood.build(sets, x, y))
    assert np.isnan(batch[2]).all()
    for k in (0, 1, 3):
        assert batch[k] == approx(figures(Likelihood.build(sets, x[:, 0 if shared else k], y[:, k]))[0])
