"""Quadratic penalties, and their strength for a wanted number of degrees of freedom."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from envcc.engine.likelihood import Derivatives
from envcc.engine.newton import invert
from envcc.engine.products import Array

LOG_STRENGTH_LIMIT = 20.0
DF_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Smooth:
    """A penalized term: its columns, its roughness matrix `S_j` and the degrees of freedom wanted."""

    columns: Array
    roughness: Array
    df: float


def penalize(derivatives: Derivatives, beta: Array, penalty: Array | None) -> Derivatives:
    """Subtract `b'Sb / 2` from a log-likelihood."""
    if penalty is None:
        return derivatives
    pull = beta @ penalty
    return Derivatives(
        derivatives.value - (pull * beta).sum(axis=1) / 2, derivatives.score - pull, derivatives.information + penalty
    )


def penalized(evaluate: Callable[[Array], Derivatives], penalty: Array | None) -> Callable[[Array], Derivatives]:
    return lambda beta: penalize(evaluate(beta), beta, penalty)


def assemble(information: Array, smooths: Sequence[Smooth], log_strengths: Array | None = None) -> Array:
    """`S = sum_j lambda_j S_j`. At a log strength of zero, `S_j` is as large as its term's information."""
    penalty = np.zeros_like(information)
    for number, smooth in enumerate(smooths):
        block = np.ix_(smooth.columns, smooth.columns)
        strength = 1.0 if log_strengths is None else np.exp(log_strengths[number])
        penalty[block] = smooth.roughness * strength * np.trace(information[block]) / np.trace(smooth.roughness)
    return penalty


def effective_df(information: Array, penalty: Array) -> Array:
    """Each column's share of the degrees of freedom: the diagonal of `(H + S)^-1 H` (Hastie and Tibshirani 1990)."""
    return 1 - np.einsum("pq,qp->p", invert((information + penalty)[None])[0][0], penalty)


def tune(information: Array, smooths: Sequence[Smooth]) -> Array:
    """The penalty that gives each smooth its degrees of freedom, or comes as near as the data allow."""
    log_strengths = np.zeros(len(smooths))
    for _ in range(200):
        penalty = assemble(information, smooths, log_strengths)
        shrinkage = invert((information + penalty)[None])[0][0] @ penalty
        blocks = [shrinkage[np.ix_(smooth.columns, smooth.columns)] for smooth in smooths]
        excess = np.array([len(b) - np.trace(b) - smooth.df for b, smooth in zip(blocks, smooths, strict=True)])
        slope = np.array([np.trace(b) - np.trace(b @ b) for b in blocks])
        step = np.clip(excess / np.maximum(slope, 1e-12), -2, 2)
        moved = np.clip(log_strengths + step, -LOG_STRENGTH_LIMIT, LOG_STRENGTH_LIMIT)
        if not ((np.abs(excess) > DF_TOLERANCE) & (moved != log_strengths)).any():
            break
        log_strengths = moved
    return penalty
