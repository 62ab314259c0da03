"""One-dimensional bases. Each is a frozen record of plain numbers that gives columns for any values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import factorial
from typing import Any, Literal

import numpy as np
from scipy.interpolate import BSpline

from envcc.series.calendar import Array

Numbers = tuple[float, ...]
Beyond = Literal["extend", "clip", "na", "zero"]

FEWEST_BY_PIECES = 3000
MOST_KNOTS_BY_PIECES = 6
CACHED_NUMBERS = 1 << 16


class Shape:
    """A basis of one variable. A row depends on its own value alone, and is NaN where that is missing."""

    kind: str

    def __call__(self, values: Array, lags: object = None) -> Array:
        values = np.asarray(values, dtype=float)
        missing = np.isnan(values)
        if not missing.any():
            return self._columns(values)
        columns = self._columns(np.where(missing, 0.0, values))
        columns[missing] = np.nan
        return columns

    @property
    def size(self) -> int:
        return self._columns(np.zeros(1)).shape[1]

    def _columns(self, values: Array) -> Array:
        raise NotImplementedError


@dataclass(frozen=True)
class NaturalSpline(Shape):
    """A cubic spline that is linear beyond its boundary knots, with the columns of R's `splines::ns`."""

    knots: Numbers
    low: float
    high: float
    intercept: bool = False
    kind: str = field(default="ns", init=False)

    def _columns(self, values: Array) -> Array:
        spline = _natural(tuple(self.knots), self.low, self.high, self.intercept)
        position = (values - self.low) / (self.high - self.low)
        if len(values) < FEWEST_BY_PIECES or len(self.knots) > MOST_KNOTS_BY_PIECES:
            return _straight_beyond(spline, position, 0.0, 1.0)
        return _by_pieces(spline, position)


@dataclass(frozen=True)
class BSplines(Shape):
    """The columns of R's `splines::bs`. Beyond the boundary knots, `"extend"` continues the outer polynomials."""

    knots: Numbers
    low: float
    high: float
    degree: int = 3
    intercept: bool = False
    beyond: Beyond = "extend"
    kind: str = field(default="bs", init=False)

    def _columns(self, values: Array) -> Array:
        knots, b_splines = _clamped(self.knots, self.low, self.high, self.degree, self.intercept)
        position = (values - self.low) / (self.high - self.low)
        spline = BSpline.construct_fast(knots, b_splines, self.degree)
        columns = spline(position if self.beyond == "extend" else np.clip(position, 0, 1))
        if self.beyond in ("na", "zero"):
            columns[(position < 0) | (position > 1)] = np.nan if self.beyond == "na" else 0.0
        return columns


@dataclass(frozen=True)
class OpenBSplines(Shape):
    """The B-splines of a P-spline. `knots` holds all of theirs, and beyond these every column is zero."""

    knots: Numbers
    degree: int = 3
    intercept: bool = False
    kind: str = field(default="ps", init=False)

    def _columns(self, values: Array) -> Array:
        low, high, count = self.knots[0], self.knots[-1], len(self.knots) - self.degree - 1
        # SciPy evaluates between the inner knots only, so more are added, whose B-splines get no weight.
        steps = (high - low) * np.arange(1, self.degree + 1)
        knots = np.concatenate([low - steps[::-1], self.knots, high + steps])
        wanted = np.eye(count + 2 * self.degree)[:, self.degree + (not self.intercept) : self.degree + count]
        columns = BSpline(knots, wanted, self.degree)(np.clip(values, low, high))
        columns[(values < low) | (values > high)] = 0.0
        return columns


@dataclass(frozen=True)
class CardinalSpline(Shape):
    """Natural cubic splines that are 1 at one knot and 0 at the others (Wood 2017). The outer knots bound them."""

    knots: Numbers
    intercept: bool = False
    kind: str = field(default="cr", init=False)

    def _columns(self, values: Array) -> Array:
        natural = NaturalSpline(self.knots[1:-1], self.knots[0], self.knots[-1], intercept=True)
        return natural(values) @ np.linalg.inv(natural(np.array(self.knots)))[:, int(not self.intercept) :]


@dataclass(frozen=True)
class Powers(Shape):
    """`(x / scale) ** k` up to `degree`. The defaults give a line."""

    degree: int = 1
    scale: float = 1.0
    intercept: bool = False
    kind: str = field(default="poly", init=False)

    def _columns(self, values: Array) -> Array:
        return np.column_stack([(values / self.scale) ** k for k in range(not self.intercept, self.degree + 1)])


@dataclass(frozen=True)
class Strata(Shape):
    """Indicators of the intervals `[a, b)` between `breaks`, without interval number `reference`; 0 keeps them all."""

    breaks: Numbers = ()
    reference: int = 0
    intercept: bool = False
    kind: str = field(default="strata", init=False)

    def _columns(self, values: Array) -> Array:
        kept = [stratum for stratum in range(len(self.breaks) + 1) if stratum != self.reference - 1]
        indicators = np.searchsorted(self.breaks, values, side="right")[:, None] == np.array(kept, dtype=int)
        return _after_ones(indicators.astype(float), self.intercept)


@dataclass(frozen=True)
class Thresholds(Shape):
    """The distance below `lower`, and that above `upper`. Either may be None."""

    lower: float | None
    upper: float | None
    intercept: bool = False
    kind: str = field(default="thr", init=False)

    def _columns(self, values: Array) -> Array:
        sides = [sign * (values - edge) for sign, edge in ((-1, self.lower), (1, self.upper)) if edge is not None]
        return _after_ones(np.maximum(np.column_stack(sides), 0.0), self.intercept)


@dataclass(frozen=True)
class Levels(Shape):
    """An indicator of each of `values`, the first only with `intercept`. Any other value is missing."""

    values: Numbers
    intercept: bool = False
    kind: str = field(default="integer", init=False)

    def _columns(self, values: Array) -> Array:
        indicators = values[:, None] == np.array(self.values)
        return np.where(indicators.any(axis=1)[:, None], indicators[:, int(not self.intercept) :], np.nan)


KINDS: dict[str, type[Shape]] = {
    each.kind: each
    for each in (NaturalSpline, BSplines, OpenBSplines, CardinalSpline, Powers, Strata, Thresholds, Levels)
}
PLACES = ("knots", "low", "high", "scale", "breaks", "lower", "upper")


def places(shape: Shape) -> dict[str, Any]:
    """The numbers that place a basis on its variable's scale."""
    return {name: value for name, value in vars(shape).items() if name in PLACES and value is not None}


def form(shape: Shape) -> dict[str, Any]:
    """What a basis is wherever it is placed: its kind, its options, and how many knots it has."""
    return {"kind": shape.kind} | vars(shape) | {name: np.size(value) for name, value in places(shape).items()}


def averaged(shapes: Sequence[Any]) -> Shape:
    """The basis whose knots and bounds are the means of these, which have one form."""
    means = {name: np.mean([vars(each)[name] for each in shapes], axis=0) for name in places(shapes[0])}
    return replace(shapes[0], **{name: tuple(x.tolist()) if x.ndim else float(x) for name, x in means.items()})


def _clamped(knots: Numbers, low: float, high: float, degree: int, intercept: bool) -> tuple[Array, Array]:
    """The full knots on a scale from 0 to 1, and the weights that give each column from their B-splines.

    A knot on the boundary adds a B-spline of no width. SciPy cannot evaluate beside one, so it becomes a zero column.
    """
    inner = (np.array(knots, dtype=float) - low) / (high - low)
    full = np.concatenate([np.zeros(degree + 1), inner[(inner > 0) & (inner < 1)], np.ones(degree + 1)])
    weights = np.eye(len(full) - degree - 1, len(inner) + degree + 1, k=int((inner <= 0).sum()))
    return full, np.ascontiguousarray(weights[:, int(not intercept) :])


@lru_cache(maxsize=256)
def _natural(inner: Numbers, low: float, high: float, intercept: bool) -> BSpline:
    """The combinations of cubic B-splines that have no curvature at either end, on a scale from 0 to 1."""
    knots, b_splines = _clamped(inner, low, high, 3, intercept)
    curvature = BSpline.construct_fast(knots, b_splines, 3)([0.0, 1.0], nu=2)
    return BSpline.construct_fast(knots, b_splines @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)


def _by_pieces(spline: BSpline, position: Array) -> Array:
    """`_straight_beyond` for a cubic from 0 to 1, as one product of each piece's powers and their coefficients.

    With few pieces that is three times as quick as SciPy's recursion, and as exact: each piece has its own origin.
    """
    edges = np.unique(spline.t)
    derivatives, starts = [spline(edges, nu=order) / factorial(order) for order in range(4)], edges[:-1, None]
    taylor = np.concatenate([*(each[:-1] for each in derivatives), derivatives[1][[0, -1]]]).T
    columns, step = np.empty((len(taylor), len(position))), CACHED_NUMBERS // taylor.shape[1]
    for first in range(0, len(position), step):
        run = position[first : first + step]
        terms, inside = np.empty((taylor.shape[1], len(run))), run.clip(0.0, 1.0)
        within, linear, square, cube = terms[:-2].reshape(4, len(starts), len(run))
        is_past = inside >= starts
        within[:-1], within[-1] = is_past[:-1] ^ is_past[1:], is_past[-1]
        np.multiply(np.subtract(inside, starts, out=linear), within, out=linear)
        np.multiply(np.multiply(linear, linear, out=square), linear, out=cube)
        np.subtract(run, inside, out=terms[-1])
        np.multiply(terms[-1], run < 0, out=terms[-2])
        terms[-1] -= terms[-2]
        np.matmul(taylor, terms, out=columns[:, first : first + step])
    return columns.T


def _straight_beyond(spline: BSpline, position: Array, low: float, high: float) -> Array:
    inside = np.clip(position, low, high)
    columns = spline(inside)
    if len(beyond := np.flatnonzero(position != inside)):
        columns[beyond] += spline(inside[beyond], nu=1) * (position[beyond] - inside[beyond])[:, None]
    return columns


def _after_ones(columns: Array, intercept: bool) -> Array:
    return np.column_stack([np.ones(len(columns)), columns]) if intercept else columns
