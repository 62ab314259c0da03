"""The two ways to take the selection bias out of a case-crossover fit."""

import numpy as np

from envcc.engine.products import Array, sandwich
from envcc.engine.selection import Calibration, calibrate, fixed_counts
from envcc.errors import ConvergenceError
from envcc.models.blocks import Block
from envcc.models.estimation import Estimate
from envcc.models.inference import Inference


def fixed_count_bias(estimate: Estimate) -> Array:
    """The coefficients when every day of a site has the same count (Bateson and Schwartz 2001)."""
    null = estimate.pieces.map(_with_fixed_counts).persist()
    return estimate.refit(null, "The fixed-count analysis", np.zeros_like(estimate.beta))


def calibrated(inference: Inference) -> tuple[Array, Array]:
    """The root of `sum_t m_t(b) e_t = 0`, and its covariance `J^-1 V J^-T`."""
    estimate, naive = inference.estimate, inference.estimate.beta[None]
    equations = estimate.pieces.map(_calibration, naive).persist()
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


def _with_fixed_counts(block: Block) -> Block:
    return block.with_counts(fixed_counts(block, block.calendar.site))


def _calibration(block: Block, naive: Array) -> Calibration:
    return Calibration.build(block, block.calendar.site, naive)
