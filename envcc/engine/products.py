"""Products of arrays that have an axis of replicates."""

import math
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

# Up to this size a product stays in the cache, and BLAS takes a path that is several times quicker.
CROSS_OPERATIONS = 1_000_000
CACHED_NUMBERS = 40_000
FEW_COLUMNS = 31

NULL_EIGENVALUE = 1e-15  # of the largest


def predict(columns: Array, beta: Array) -> Array:
    """`X b` for each replicate: `(n, B)`."""
    if columns.shape[2] == 1:
        return columns[:, :, 0] * beta[:, 0]
    if columns.shape[1] == 1:
        return columns[:, 0] @ beta.T
    return np.einsum("nbp,bp->nb", columns, beta)


def weighted_sum(columns: Array, weights: Array) -> Array:
    """`X' w` for each replicate: `(B, p)`."""
    if columns.shape[1] == 1:
        return weights.T @ columns[:, 0]
    return np.einsum("nbp,nb->bp", columns, weights)


def weighted_cross(left: Array, weights: Array, right: Array) -> Array:
    """`L' diag(w) R` for each replicate: `(B, p, p)`."""
    if left.shape[2] == 1:  # a matrix product for each replicate would be all overhead
        return np.einsum("nb,nb,nb->b", left[:, :, 0], weights, right[:, :, 0])[:, None, None]
    rows = max(1000, CROSS_OPERATIONS // left.shape[2] ** 2)
    runs = (slice(start, start + rows) for start in range(0, max(1, len(left)), rows))
    products = [(left[run] * weights[run, :, None]).transpose(1, 2, 0) @ right[run].transpose(1, 0, 2) for run in runs]
    return sum(products[1:], products[0])


def weighted_square(columns: Array, weights: Array) -> Array:
    """`X' diag(w) X` for weights that are not negative. For one wide fit, BLAS then computes only half of it."""
    if weights.shape[1] > 1 or columns.shape[1] > 1 or columns.shape[2] <= FEW_COLUMNS:
        return weighted_cross(columns, weights, columns)
    rows, roots = max(2000, CACHED_NUMBERS // columns.shape[2]), np.sqrt(weights)
    runs = (columns[start : start + rows, 0] * roots[start : start + rows] for start in range(0, len(columns), rows))
    return sum((run.T @ run for run in runs), np.zeros((1, columns.shape[2], columns.shape[2])))


class Sums:
    """The likelihood's sums over all rows, for each replicate."""

    def predict(self, columns: Array, beta: Array) -> Array:
        return predict(columns, beta)

    def total(self, values: Array, weights: Array) -> Array:
        return np.einsum("nb,nb->b", values, weights)

    def weighted_sum(self, columns: Array, weights: Array) -> Array:
        return weighted_sum(columns, weights)

    def weighted_square(self, columns: Array, weights: Array) -> Array:
        return weighted_square(columns, weights)


def sparse_product(matrix: Any, values: Array) -> Array:
    """A sparse matrix times the first axis of `values`."""
    flat = values.reshape(len(values), math.prod(values.shape[1:]))
    return (matrix @ flat).reshape(matrix.shape[0], *values.shape[1:])


def symmetric(matrix: Array) -> Array:
    """The inverse for nearly collinear columns is so far from symmetric that one triangle is another matrix."""
    return (matrix + np.swapaxes(matrix, -1, -2)) / 2


def root(variance: Array) -> Array:
    """`R` with `R R' = variance`: the standard errors times the symmetric root of the correlations.

    That root, unlike the signs of the axes, does not turn on rounding, so a seed gives the same draws anywhere.
    """
    se = np.sqrt(np.maximum(np.einsum("...pp->...p", variance), 0))[..., None]
    scales = se * np.swapaxes(se, -1, -2)
    sizes, axes = np.linalg.eigh(np.divide(symmetric(variance), scales, out=np.zeros(scales.shape), where=scales > 0))
    # Few clusters give a singular variance, whose rounding a sandwich would blow up into a direction of its own.
    sizes = np.where(sizes > NULL_EIGENVALUE * sizes[..., -1:], sizes, 0.0)
    return se * (axes * np.sqrt(sizes)[..., None, :]) @ np.swapaxes(axes, -1, -2)


def sandwich(bread: Array, meat: Array) -> Array:
    """`bread meat bread'` for a variance `meat`. Unless taken as a square, it is lost to nearly collinear columns."""
    half = bread @ root(meat)
    return half @ np.swapaxes(half, -1, -2)


def largest(values: Array) -> Array:
    """The largest absolute value along the first axis."""
    # NumPy reduces a few long rows far faster than many short ones, so fold the rows first.
    fold = max(1, min(len(values), 512 // values[0].size))
    whole = len(values) - len(values) % fold
    folded = values[:whole].reshape(-1, fold, *values.shape[1:])
    candidates = np.concatenate([folded.max(axis=0), folded.min(axis=0), values[whole:]])
    return np.abs(candidates).max(axis=0)
