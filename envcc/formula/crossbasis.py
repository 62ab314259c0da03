"""`crossbasis`: a basis for the exposure and one for the lag, combined over calendar lags within a site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from envcc.formula.knots import MAX_COLUMNS, lag_range
from envcc.formula.margins import learn_margin
from envcc.formula.shapes import Shape, Strata
from envcc.formula.terms import Lags
from envcc.series.calendar import Array
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards

NUMBERS_AT_ONCE = 1 << 15  # the windows being summed stay in the processor's cache


@dataclass(frozen=True)
class CrossBasis:
    """Column `(v, l)` is `sum_k B_v(x[t - k]) C_l(k)` (Gasparrini, Armstrong and Kenward 2010).

    Attributes:
        by_value: `B`, the basis of the exposure.
        by_lag_basis: `C`, the basis of the lag.
        lags: The lags `k`. A row is missing when the exposure is at any of them.
    """

    by_value: Shape
    by_lag_basis: Shape
    lags: range

    def __call__(self, values: Array, lags: Lags) -> Array:
        """The columns for a series of values, or for histories that have a column for each lag."""
        if values.ndim == 2:
            return self._of_histories(values)
        by_value, weights = self.by_value(values), self.lag_weights()
        missing = np.isnan(by_value[:, 0])
        by_value[missing] = 0.0
        newest, oldest = lags.rows_back(self.lags[0]), lags.rows_back(self.lags[-1])
        has_ends = (newest >= 0) & (oldest >= 0)
        # Most windows are a run of adjacent rows, and need no search for each lag.
        jumps = np.cumsum(lags.rows_back(1) != np.arange(-1, len(values) - 1))
        is_run = has_ends & (newest - oldest == len(self.lags) - 1) & (jumps[newest] == jumps[oldest])
        columns = _sum_every_run(by_value, weights)
        if (is_run & (newest != np.arange(len(values)))).any():
            columns = columns.take(newest, axis=0)
        gaps = np.cumsum(missing)
        columns[~is_run | (gaps[newest] != gaps[oldest]) | missing[oldest]] = np.nan
        if len(others := np.flatnonzero(has_ends & ~is_run)):
            rows = np.column_stack([lags.rows_back(days)[others] for days in self.lags])
            whole = ~((rows < 0) | missing[rows]).any(axis=1)
            columns[others[whole]] = _sum_rows(by_value, weights, rows[whole])
        return columns

    def of_runs(self, values: Array, starts: Array) -> Array:
        """The columns for windows of adjacent values, none missing, that begin with their oldest at `starts`."""
        return _sum_runs(self.by_value(values), self.lag_weights(), starts)

    def _of_histories(self, histories: Array) -> Array:
        rows, span = histories.shape
        if span != len(self.lags):
            raise ValueError(f"it needs one column, or one for each of its {len(self.lags)} lags")
        columns, step = np.empty((rows, len(self.fields()))), max(1, NUMBERS_AT_ONCE // span)
        for first in range(0, rows, step):
            oldest_first = histories[first : first + step, ::-1].ravel()
            columns[first : first + step] = self.of_runs(oldest_first, np.arange(0, len(oldest_first), span))
        columns[np.isnan(histories).any(axis=1)] = np.nan
        return columns

    def fields(self) -> list[str]:
        per_value = self.lag_weights().shape[1]
        return [f"v{v + 1}.l{k + 1}" for v in range(self.by_value.size) for k in range(per_value)]

    def lag_weights(self) -> Array:
        """`C`, with a row for each lag."""
        return self._lag_weights.copy()

    @cached_property
    def _lag_weights(self) -> Array:
        return self.by_lag_basis(np.array(self.lags, dtype=float))

    def sum_over_lags(self) -> Array:
        """The matrix that turns the coefficients into those of the cumulative curve."""
        return np.kron(np.eye(self.by_value.size), self.lag_weights().sum(axis=0))


def crossbasis(
    sample: Sample,
    lag: int | Sequence[int] | None = None,
    argvar: Mapping[str, Any] | None = None,
    arglag: Mapping[str, Any] | None = None,
    *,
    columns: int = 0,
) -> CrossBasis:
    """`crossbasis(x, lag=, argvar=, arglag=)`, with the arguments of R's dlnm. `x` may be a list of `columns`."""
    if lag is None and not columns:
        raise ValueError("it needs the last lag, as in crossbasis(x, lag=3)")
    lags = lag_range(columns - 1 if lag is None else lag)
    if columns and columns != len(lags):
        raise ValueError(
            f"lags {lags[0]} to {lags[-1]} need {len(lags)} columns, and the list has {columns}. "
            "Give the first and the last lag, as in lag=[1, 3]"
        )
    by_value = learn_margin("argvar", sample, dict(argvar or {}), intercept=False)
    by_lag: Shape = Strata()  # one stratum: a moving sum
    if arglag and len(lags) > 1:
        every_lag = Sample(LocalShards([np.array(lags, dtype=float)]))
        by_lag = learn_margin("arglag", every_lag, dict(arglag), intercept=True)
    basis = CrossBasis(by_value, by_lag, lags)
    if np.isnan(basis.lag_weights()).any():
        raise ValueError(f"arglag must cover every lag from {lags[0]} to {lags[-1]}")
    if (size := len(basis.fields())) > MAX_COLUMNS:
        raise ValueError(f"it has {size:,} columns, and the limit is {MAX_COLUMNS:,}. Use fewer df")
    return basis


def _sum_runs(by_value: Array, weights: Array, starts: Array) -> Array:
    """The weighted sums of the rows from each of `starts` on. The oldest day, which has the last weight, is first."""
    (span, per_value), size = weights.shape, by_value.shape[1]
    columns = np.empty((len(starts), size * per_value))
    if len(by_value) >= span:
        windows = sliding_window_view(np.ascontiguousarray(by_value.T), span, axis=1).transpose(1, 0, 2)
        backwards, step = np.ascontiguousarray(weights[::-1]), max(1, NUMBERS_AT_ONCE // (span * size))
        for first in range(0, len(starts), step):
            piece = slice(first, first + step)
            np.matmul(windows[starts[piece]].reshape(-1, span), backwards, out=columns[piece].reshape(-1, per_value))
    return columns


def _sum_every_run(by_value: Array, weights: Array) -> Array:
    """The same sums for the run that ends with each row; NaN for the first few, which have none."""
    (span, per_value), (rows, size) = weights.shape, by_value.shape
    columns = np.empty((rows, size, per_value))
    columns[: span - 1] = np.nan
    if rows >= span:
        windows = sliding_window_view(np.ascontiguousarray(by_value.T), span, axis=1).transpose(0, 2, 1)
        backwards, step = np.ascontiguousarray(weights[::-1]), max(1, NUMBERS_AT_ONCE // (span * size))
        for first in range(0, rows - span + 1, step):
            piece, sums = np.ascontiguousarray(windows[:, :, first : first + step]), columns[span - 1 + first :][:step]
            np.matmul(piece.transpose(0, 2, 1), backwards, out=sums.transpose(1, 0, 2))
    return columns.reshape(rows, size * per_value)


def _sum_rows(by_value: Array, weights: Array, rows: Array) -> Array:
    """The same sums for windows that are given as a row for each lag."""
    sums = [column[rows] @ weights for column in by_value.T]
    return np.concatenate(sums, axis=1)
