"""Coefficients and covariances that were fitted elsewhere become curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import DataError, collecting_warnings
from envcc.formula.margins import learn_margin
from envcc.formula.shapes import Shape
from envcc.pooling.curve_basis import CurveBasis, Part
from envcc.pooling.predictors import site_names
from envcc.pooling.site_curve import SiteCurve
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards

COVARIANCES = ("vcov", "cov")
_EXAMPLE = "{'fun': 'bs', 'degree': 2, 'knots': [3, 15, 18], 'Boundary.knots': [-6, 26]}"


def published_curves(table: pd.DataFrame, basis: Mapping[str, Any] | None) -> list[SiteCurve | None]:
    """From the columns `coef` and `vcov`, on one `basis` or on each site's own in the column `basis`."""
    covariances = next((name for name in COVARIANCES if name in table.columns), None)
    if covariances is None or "coef" not in table.columns:
        raise DataError(
            "There is no column 'curve'. by_site makes it for a spline exposure. For a linear one use pool. For "
            "curves that were fitted elsewhere, give each site a list in 'coef' and its covariance matrix in 'vcov'."
        )
    if (is_own := "basis" in table.columns) and basis is not None:
        raise DataError("The table has a column 'basis', and basis= is given too. Use one or the other.")
    shared = None if basis is None else _shape(basis)
    curves: list[SiteCurve | None] = []
    for row, site in enumerate(site_names(table)):
        try:
            beta = _numbers(table["coef"].iloc[row], "coef")
            if np.isnan(beta).all():
                curves.append(None)
                continue
            covariance = _covariance(_numbers(table[covariances].iloc[row], covariances), beta)
            shape = _shape(table["basis"].iloc[row]) if is_own else shared
            curves.append(SiteCurve(_basis(shape, len(beta), is_own), beta, covariance))
        except DataError as error:
            raise DataError(f"In {site}: {error}") from None
    return curves


def is_symmetric(covariance: Array) -> bool:
    spreads = np.sqrt(np.abs(np.diag(covariance)))
    return bool((np.abs(covariance - covariance.T) <= 1e-6 * np.outer(spreads, spreads)).all())


def _numbers(cell: Any, name: str) -> Array:
    try:
        return np.array(np.nan if cell is pd.NA else cell, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise DataError(f"{name!r} must hold numbers, as a list or an array, not {type(cell).__name__}.") from None


def _covariance(given: Array, beta: Array) -> Array:
    """A matrix; or its lower triangle, column by column, as R's mixmeta takes it."""
    size = len(beta)
    if beta.ndim > 1 or not (np.isfinite(beta).all() and np.isfinite(given).all()):
        raise DataError("The coefficients must be one list, and they and their covariance must all be finite.")
    if given.shape == (size * (size + 1) // 2,):
        matrix = np.zeros((size, size))
        matrix[np.triu_indices(size)] = given
        return matrix + np.triu(matrix, 1).T
    if given.shape not in ((size, size), (size * size,)):
        raise DataError(
            f"With {size} coefficients the covariance must be {size} by {size}, or its lower triangle column by "
            f"column. It has the shape {given.shape}."
        )
    if not is_symmetric(matrix := given.reshape(size, size)):
        raise DataError("The covariance matrix is not symmetric. Fill in both of its triangles.")
    return (matrix + matrix.T) / 2


def _shape(options: Any) -> Shape:
    """A basis is stated in full if it comes out the same for any data."""
    if not isinstance(options, Mapping) or callable(options.get("fun")):
        raise DataError(f"A basis is stated as dlnm's argvar is, such as {_EXAMPLE}.")
    samples = [Sample(LocalShards([np.array(values) * 1e12])) for values in ([-1.0, 0, 1], [-2.0, 1, 3])]
    try:
        with collecting_warnings():
            one, other = (learn_margin("basis", sample, options, intercept=False) for sample in samples)
    except (TypeError, ValueError) as error:
        raise DataError(f"Cannot read the basis: {str(error).rstrip('.')}.") from None
    if one != other:
        raise DataError(
            f"The basis depends on data that are not here. State its knots and its range, as in {_EXAMPLE}."
        )
    return one


def _basis(shape: Shape | None, size: int, own_knots: bool) -> CurveBasis:
    if shape is not None and shape.size != size:
        raise DataError(
            f"The basis has {shape.size} columns, but there are {size} coefficients. Those of a cross-basis must first "
            "be summed over the lags, as dlnm's crossreduce does."
        )
    placed = vars(shape) if shape else {}
    extent = (placed["low"], placed["high"]) if "low" in placed else None
    return CurveBasis("the exposure", "the exposure", (Part(shape),) if shape else (), extent, None, "", own_knots)
