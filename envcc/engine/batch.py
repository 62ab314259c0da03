"""Many fits of the same sets at once, for simulations and bootstraps. A failed replicate gives NaN."""

from dataclasses import dataclass

import numpy as np

from envcc.engine.likelihood import Likelihood
from envcc.engine.newton import newton
from envcc.engine.penalty import penalized
from envcc.engine.products import Array, sandwich
from envcc.engine.selection import Calibration, calibrate, fixed_counts

# The unchecked last step leaves an error near 1e-7 in the linear predictor, far below any Monte Carlo error.
BATCH_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Estimates:
    """Coefficients `(B, p)` and their model-based covariances `(B, p, p)`."""

    beta: Array
    covariance: Array

    @property
    def se(self) -> Array:
        return np.sqrt(np.einsum("bpp->bp", self.covariance))


def fit_naive(
    likelihood: Likelihood, penalty: Array | None = None, start: Array | None = None, tolerance: float = BATCH_TOLERANCE
) -> Estimates:
    """Maximize the likelihood of each replicate."""
    first = np.zeros(likelihood.totals.shape) + (0 if start is None else start)
    evaluate = penalized(likelihood.evaluate, penalty)
    solution = newton(evaluate, first, likelihood.span, likelihood.events(), tolerance=tolerance)
    if not likelihood.sets.splits_counts:
        return Estimates(solution.beta, solution.inverse)
    return Estimates(solution.beta, sandwich(solution.inverse, _meat(likelihood, solution.beta, penalty)))


def fit_fixed_count(
    likelihood: Likelihood,
    site: Array,
    penalty: Array | None = None,
    start: Array | None = None,
    tolerance: float = BATCH_TOLERANCE,
) -> Array:
    """The fixed-count selection bias of each replicate. `site` numbers the groups of days that share a level."""
    if not likelihood.sets.has_selection_bias:
        return np.zeros(likelihood.totals.shape)
    counts = fixed_counts(likelihood, site)
    shares_days = likelihood.columns.shape[1] == 1 and (likelihood.offset is None or likelihood.offset.shape[1] == 1)
    if shares_days and penalty is None and not np.ptp(site):
        # The replicates' null counts differ only by a factor, which moves no maximum: one fit serves them all.
        bias = fit_naive(likelihood.with_counts(counts.mean(axis=1)), None, start, tolerance).beta
        return np.where(likelihood.events()[:, None] > 0, bias, np.nan)
    return fit_naive(likelihood.with_counts(counts), penalty, start, tolerance).beta


def fit_calibrated(
    likelihood: Likelihood,
    site: Array,
    naive: Estimates,
    penalty: Array | None = None,
    tolerance: float = BATCH_TOLERANCE,
) -> Estimates:
    """The calibrated estimate of each replicate."""
    if not likelihood.sets.has_selection_bias:
        return naive
    beta, metric = np.nan_to_num(naive.beta), np.nan_to_num(naive.covariance)
    equation = Calibration.build(likelihood, site, beta)
    solution = calibrate(equation.evaluate, beta, metric, likelihood.span, likelihood.events(), penalty, tolerance)
    failed = np.where(np.isnan(naive.beta), np.nan, 0.0)
    covariance = sandwich(solution.inverse, _meat(likelihood, beta, penalty))
    return Estimates(solution.beta + failed, covariance + failed[:, :, None])


def _meat(likelihood: Likelihood, beta: Array, penalty: Array | None) -> Array:
    return likelihood.score_variance(np.nan_to_num(beta)) + (0 if penalty is None else penalty)
