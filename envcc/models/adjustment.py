"""The two ways to take the selection bias out of a case-crossover fit."""

import numpy as np

from envcc.engine.products import Array, sandwich
from envcc.engine.selection import Calibration, calibrate, fixed_counts
from envcc.errors import ConvergenceError
from envcc.models.blocks import Block
from envcc.models.estimation import Estimate
from envcc.models.inference import Inference
from envcc.series.shards import Shards


def adjusted(inference: Inference, method: str, baseline: Shards[Array] | None = None) -> tuple[Array, Array]:
    """The coefficients and their covariance after an adjustment, on a flat level or on a `seasonal_baseline`."""
    if baseline is None and not inference.has_selection_bias:
        return inference.beta, inference.covariance()
    if method == "fixed-count":
        return inference.beta - fixed_count_bias(inference.estimate, baseline), inference.covariance()
    return calibrated(inference, baseline)


def fixed_count_bias(estimate: Estimate, baseline: Shards[Array] | None = None) -> Array:
    """The coefficients when the counts follow nothing but the level (Bateson and Schwartz 2001)."""
    null = estimate.pieces.map(_with_fixed_counts, baseline).persist()
    return estimate.refit(null, "The fixed-count analysis", np.zeros_like(estimate.beta))


def calibrated(inference: Inference, baseline: Shards[Array] | None = None) -> tuple[Array, Array]:
    """The root of `sum_t m_t(b) e_t = 0`, and its covariance `J^-1 V J^-T`."""
    estimate, naive = inference.estimate, inference.estimate.beta[None]
    equations = estimate.pieces.map(_calibration, naive, baseline).persist()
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
    return solution.beta[0], sandwich(solution.inverse[0], inference.score_variance)


def _with_fixed_counts(block: Block, baseline: Array | None) -> Block:
    return block.with_counts(fixed_counts(block, block.calendar.site, baseline))


def _calibration(block: Block, naive: Array, baseline: Array | None) -> Calibration:
    return Calibration.build(block, block.calendar.site, naive, baseline)
