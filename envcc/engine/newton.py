"""Newton's method for a batch of problems at once. It knows nothing of where the derivatives come from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from envcc.engine.likelihood import Derivatives
from envcc.engine.products import Array

MAX_EVALUATIONS = 200
TOLERANCE = 3e-7
FIRST_STEP_LIMIT = 10.0
FLAT_PER_EVENT = 1e-12
SINGULAR = 1e13


@dataclass(frozen=True)
class Solution:
    """What Newton's method found for each replicate.

    Attributes:
        beta: The coefficients; NaN where the method failed.
        inverse: The inverse of `derivatives.information`; NaN where it failed.
        culprit: Where it failed, the column that was moving most.
    """

    beta: Array
    inverse: Array
    derivatives: Derivatives
    converged: Array
    culprit: Array


def invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses that do not depend on the columns' scales, and which of them exist."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scale = 1 / np.sqrt(np.abs(np.einsum("bpp->bp", matrices)))
        scales = scale[:, :, None] * scale[:, None, :]
        scaled = matrices * scales
        exists = np.isfinite(scaled).all(axis=(1, 2))
        try:
            inverse = np.linalg.inv(scaled)
        except np.linalg.LinAlgError:  # one singular matrix must not stop the batch
            exists &= np.linalg.slogdet(scaled)[0] != 0
            inverse = np.linalg.inv(np.where(exists[:, None, None], scaled, np.eye(scaled.shape[1])))
        exists &= np.abs(inverse).max(axis=(1, 2)) < SINGULAR
        return np.where(exists[:, None, None], inverse * scales, np.nan), exists


def newton(
    evaluate: Callable[[Array], Derivatives],
    start: Array,
    span: Array,
    events: Array,
    at_start: Derivatives | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Bring the score to zero, halving any step that lowers the value.

    Steps are measured by how far they can move the linear predictor, `sum_j |step_j| span_j`, so no column's unit
    matters. The last step, shorter than `tolerance`, is taken unchecked: it leaves an error of about its square.

    Under separation the likelihood flattens while a variance grows by a factor of e at each step. That, a singular
    information and running out of evaluations all mark the replicate as failed.
    """
    beta = np.array(start, dtype=float)
    current = at_start or evaluate(beta)
    noise = FLAT_PER_EVENT * events
    active = np.ones(len(beta), dtype=bool)
    converged, was_flat, moved = (np.zeros_like(active) for _ in range(3))
    culprit = np.abs(np.einsum("bpp->bp", current.information)).argmin(axis=1)
    damping, last_variance = np.ones(len(beta)), np.full(beta.shape, np.inf)

    for _ in range(MAX_EVALUATIONS):
        inverse, invertible = invert(current.information)
        active &= invertible
        step = np.where(active[:, None], np.einsum("bpq,bq->bp", inverse, current.score), 0.0)
        movement = np.abs(step) * span
        culprit = np.where(active, movement.argmax(axis=1), culprit)
        length = movement.sum(axis=1)

        variance = np.abs(np.einsum("bpp->bp", inverse))
        flat = np.abs((step * current.score).sum(axis=1)) < noise
        active &= ~(flat & (variance > 2 * last_variance).any(axis=1))
        # Nearly collinear columns leave rounding noise in the step, so a likelihood that stays flat counts too.
        settled = flat & was_flat & moved & (variance < 1.001 * last_variance).all(axis=1)
        done = active & ((length < tolerance) | settled)
        beta[done] += step[done]
        converged |= done
        active &= ~done
        if not active.any():
            break

        limit = np.maximum(FIRST_STEP_LIMIT, (np.abs(beta) * span).sum(axis=1))
        fraction = np.where(active, damping * limit / np.maximum(length, limit), 0.0)
        trial_beta = beta + fraction[:, None] * step
        trial = evaluate(trial_beta)
        moved = active & (trial.value >= current.value - noise) & np.isfinite(trial.information).all(axis=(1, 2))
        beta[moved] = trial_beta[moved]
        current = _merge(moved, trial, current)
        damping = np.where(moved, 1.0, damping / 2)
        last_variance, was_flat = variance, flat

    beta[~converged], inverse[~converged] = np.nan, np.nan
    return Solution(beta, inverse, current, converged, culprit)


def _merge(take_new: Array, new: Derivatives, old: Derivatives) -> Derivatives:
    if take_new.all():
        return new
    return Derivatives(
        np.where(take_new, new.value, old.value),
        np.where(take_new[:, None], new.score, old.score),
        np.where(take_new[:, None, None], new.information, old.information),
    )
