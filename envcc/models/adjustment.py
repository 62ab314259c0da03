"""The two ways to take the selection bias out of a case-crossover fit."""

import numpy as np
from scipy.special import ndtri

from envcc.engine.newton import Solution
from envcc.engine.products import Array, sandwich
from envcc.engine.selection import Calibration, calibrate, fixed_counts
from envcc.errors import ConvergenceError, InferenceWarning, warn
from envcc.models.estimation import Estimate
from envcc.models.inference import Inference
from envcc.models.matching import DatedLikelihood
from envcc.series.shards import Shards

LEAST_Z_AT_LIMIT = 1.645  # a tail of 5% where 2.5% is claimed


def adjusted(inference: Inference, method: str, baseline: Shards[Array] | None = None) -> tuple[Array, Array]:
    """The coefficients and their covariance after an adjustment, on a flat level or on a `seasonal_baseline`."""
    if baseline is None and not inference.has_selection_bias:
        return inference.beta, inference.covariance()
    if method == "fixed-count":
        return inference.beta - fixed_count_bias(inference.estimate, baseline), inference.covariance()
    return calibrated(inference, baseline)


def fixed_count_bias(estimate: Estimate, baseline: Shards[Array] | None = None) -> Array:
    """The coefficients when the counts follow nothing but the level (Bateson and Schwartz 2001)."""
    null = estimate.shards.map(_with_fixed_counts, baseline).persist()
    return estimate.refit(null, "The fixed-count analysis", np.zeros_like(estimate.beta))


def calibrated(inference: Inference, baseline: Shards[Array] | None = None) -> tuple[Array, Array]:
    """The root of `sum_t m_t(b) e_t = 0`, and its covariance `J^-1 V J^-T`."""
    estimate, (equations, solution) = inference.estimate, calibration(inference, baseline)
    covariance = sandwich(solution.inverse[0], inference.score_variance)
    if len(next(iter(estimate.columns.terms.values()))) == 1:
        _warn_if_lopsided(equations, estimate, solution, covariance)
    return solution.beta[0], covariance


def calibration(inference: Inference, baseline: Shards[Array] | None) -> tuple[Shards[Calibration], Solution]:
    """The equations and their solution, whose `inverse` is `J^-1`."""
    estimate, naive = inference.estimate, inference.estimate.beta[None]
    equations = estimate.shards.map(_calibration, naive, baseline).persist()
    solution = calibrate(
        lambda beta: equations.total(Calibration.evaluate, beta),
        naive,
        estimate.inverse[None],
        estimate.span,
        estimate.events,
        estimate.penalty,
    )
    if not solution.converged[0]:
        raise ConvergenceError(
            f"The calibration does not converge: no effect of {estimate.names[solution.culprit[0]]!r} would give the "
            "naive estimate on these sets. They are too few, or the term follows a trend. Use the fixed-count "
            "adjustment or the time-stratified design."
        )
    return equations, solution


def _warn_if_lopsided(
    equations: Shards[Calibration], estimate: Estimate, solution: Solution, covariance: Array
) -> None:
    """A symmetric interval takes the equation to be straight across it. With few events and a skewed exposure it bends.

    At each limit the equation's own test should give 1.96. Where it gives much less, that limit is too near.
    """
    if not (se := np.sqrt(covariance[0, 0])) > 0:
        return
    for side, sign in (("lower", -1), ("upper", 1)):
        limit = solution.beta + sign * ndtri(0.975) * covariance[0] / se
        score = equations.total(Calibration.evaluate, limit).score[0]
        if estimate.penalty is not None:
            score = score - (limit[0] - estimate.beta) @ estimate.penalty
        if -sign * (solution.inverse[0, 0] @ score) / se < LEAST_Z_AT_LIMIT:
            warn(
                f"These events are too few for a symmetric interval of the calibrated estimate for "
                f"{estimate.names[0]!r}: its {side} limit is too near. Use the time-stratified design, or for a small "
                "effect the fixed-count adjustment.",
                InferenceWarning,
            )
            return


def _with_fixed_counts(shard: DatedLikelihood, baseline: Array | None) -> DatedLikelihood:
    return shard.with_counts(fixed_counts(shard, shard.calendar.series(), baseline))


def _calibration(shard: DatedLikelihood, naive: Array, baseline: Array | None) -> Calibration:
    return Calibration.build(shard, shard.calendar.series(), naive, baseline)
