"""Which columns the matched sets can tell apart."""

from dataclasses import dataclass

import numpy as np

from envcc.engine.newton import invert
from envcc.engine.products import Array

COLLINEAR = 1e-10
ROUNDING = 1e-14
NEGLIGIBLE_LOADING = 1e-5


@dataclass(frozen=True)
class Rank:
    """The columns to keep, and every column as a combination of those: `X = X[:, kept] @ loadings` within sets."""

    kept: Array
    loadings: Array

    def reduce(self, contrasts: Array) -> Array:
        """Contrasts of all columns as contrasts of the kept ones; NaN where a dropped column's effect is needed."""
        reduced = contrasts[:, self.kept]
        mismatch = np.abs(reduced @ self.loadings - contrasts)
        scale = np.abs(reduced) @ np.abs(self.loadings) + np.abs(contrasts)
        return np.where((mismatch > 1e-6 * scale).any(axis=1, keepdims=True), np.nan, reduced)


def find_rank(information: Array, events: float, span: Array, magnitude: Array) -> Rank:
    """Go through the columns in order by Cholesky's method, and skip each that adds nothing to the earlier ones.

    The information is a difference of sums as large as `events * span^2`, of values that were rounded at their
    `magnitude`. Variation below either rounding error is no variation.
    """
    own = np.diag(information)
    floor = events * (ROUNDING * span**2 + (ROUNDING * magnitude) ** 2)
    factor, loadings = np.zeros_like(information), np.zeros_like(information)
    kept: list[int] = []
    for column in np.flatnonzero(own > floor).tolist():
        remainder = information[column:, column] - factor[column:, :column] @ factor[column, :column]
        if remainder[0] > COLLINEAR * own[column] + floor[column]:
            factor[column:, column] = remainder / np.sqrt(remainder[0])
            loadings[column, column] = 1
            kept.append(column)
        elif kept:
            weights = np.linalg.solve(factor[np.ix_(kept, kept)].T, factor[column, kept])
            matters = np.abs(weights) * np.sqrt(own[kept] / own[column]) > NEGLIGIBLE_LOADING
            loadings[kept, column] = weights * matters
    return Rank(np.array(kept, dtype=int), loadings[kept])


def is_of_full_rank(information: Array, events: Array, span: Array, magnitude: Array) -> Array:
    """For a batch: whether `find_rank` would keep every column, by a wide margin."""
    own = np.einsum("bpp->bp", information)
    floor = events[:, None] * (ROUNDING * span**2 + (ROUNDING * magnitude) ** 2)
    with np.errstate(divide="ignore"):
        unexplained = 1 / np.einsum("bpp->bp", invert(information)[0])
    return (unexplained > 100 * (COLLINEAR * own + floor)).all(axis=1)
