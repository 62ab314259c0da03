"""Terms whose basis is learned from all of the data, and then applied to any values."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from formulaic.transforms import TRANSFORMS

from envcc._arguments import check_option, whole_number
from envcc.errors import ModelWarning, warn
from envcc.formula.knots import (
    MAX_COLUMNS,
    given_knots,
    name_outside,
    need_spread,
    quantile_knots,
    read_numbers,
    value_range,
)
from envcc.formula.shapes import Beyond, BSplines, NaturalSpline
from envcc.formula.terms import Lags
from envcc.series.calendar import Array
from envcc.series.sample import Sample


class Basis(Protocol):
    def __call__(self, values: Array, lags: Lags) -> Array:
        """The columns for these values, NaN where a value is missing."""
        ...


def natural_spline(
    sample: Sample,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    boundary_knots: Sequence[float] | None = None,
) -> NaturalSpline:
    """`ns(x, df)`: `df - 1` knots at equally spaced quantiles, and boundary knots at the range."""
    if (df is None) == (knots is None):
        raise ValueError("give either df or knots, as in ns(temp, 4) or ns(temp, knots=[10, 20])")
    if knots is not None:
        return NaturalSpline(*given_knots(sample, knots, boundary_knots, on_boundary=False))
    wanted, low, high = quantile_knots(sample, whole_number("df", df, 1, MAX_COLUMNS) - 1, boundary_knots)
    usable = tuple(knot for knot in wanted if low < knot < high)
    if len(usable) < len(wanted):
        warn(
            f"So many values of a spline's variable equal its lowest or highest ({low:g}, {high:g}) that knots fall "
            f"there, which leaves {len(usable) + 1} of the {df} degrees of freedom. Place the knots with knots=[...].",
            ModelWarning,
        )
    return NaturalSpline(usable, low, high)


def b_splines(
    sample: Sample,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: Literal["raise"] | Beyond = "raise",
) -> BSplines:
    """`bs(x, df)`, with formulaic's arguments. `"raise"` holds for the data, and a curve may go beyond them."""
    if df is not None and knots is not None:
        raise ValueError("give either df or knots, as in bs(temp, 4) or bs(temp, knots=[10, 20])")
    check_option("extrapolation", extrapolation, ("raise", "extend", "clip", "na", "zero"))
    degree, intercept = whole_number("degree", degree, 0, MAX_COLUMNS), bool(include_intercept)
    least, most = value_range(sample)
    low, high = least if lower_bound is None else lower_bound, most if upper_bound is None else upper_bound
    need_spread(least, most)
    is_cut = least < low or most > high
    if is_cut and extrapolation == "raise":
        raise ValueError(
            f"its values run from {least:g} to {most:g}, outside the bounds {low:g} and {high:g}. Widen these, or add "
            "extrapolation='extend'"
        )
    if df:
        count = whole_number("df", df, degree + intercept, MAX_COLUMNS) - degree - intercept
        knots = quantile_knots(sample, count, (low, high) if is_cut and extrapolation != "extend" else None)[0]
    placed = given_knots(sample, () if knots is None else knots, (low, high))
    return BSplines(*placed, degree, intercept, "extend" if extrapolation == "raise" else extrapolation)


@dataclass(frozen=True)
class PenalizedSpline:
    """pyGAM's P-spline (Eilers and Marx 1996): cubic B-splines on even knots, with second differences penalized.

    The first B-spline is left out. The sets absorb a constant and the penalty ignores one, so nothing is lost.
    """

    df: float
    low: float
    high: float

    @property
    def size(self) -> int:
        return max(10, round(2.5 * self.df)) + 3

    def __call__(self, values: Array, lags: Lags | None = None) -> Array:
        from pygam.utils import b_spline_basis

        filled = np.nan_to_num(values, nan=self.low)
        columns = b_spline_basis(filled, [self.low, self.high], self.size, sparse=False, periodic=False)[:, 1:]
        return np.where(np.isnan(values)[:, None], np.nan, columns)

    def roughness(self) -> Array:
        from pygam.penalties import derivative

        return derivative(self.size, None).toarray()[1:, 1:]


def penalized_spline(sample: Sample, df: float = 4) -> PenalizedSpline:
    """`ps(x, df)`: the fit tunes the penalty to `df` effective degrees of freedom, of which a line has one."""
    if isinstance(df, bool) or not 1 < df <= MAX_COLUMNS / 4:
        raise ValueError(f"df must be above 1 and at most {MAX_COLUMNS // 4}, not {df!r}")
    need_spread(*(observed := value_range(sample)))
    return PenalizedSpline(float(df), *observed)


def penalized_for_natural(sample: Sample, *arguments: Any, **options: Any) -> NaturalSpline | PenalizedSpline:
    """`ns(...)` as a P-spline with as many degrees of freedom."""
    natural = natural_spline(sample, *arguments, **options)
    return penalized_spline(sample, len(natural.knots) + 1) if len(natural.knots) else natural


@dataclass(frozen=True)
class Standardized:
    mean: float
    spread: float

    def __call__(self, values: Array, lags: Lags | None = None) -> Array:
        return (values - self.mean) / self.spread


def standardized(
    sample: Sample, center: bool | float = True, scale: bool | float = True, ddof: float = 1
) -> Standardized:
    """`scale(x)`, as formulaic's and R's: a number is used as it is, and the spread is taken about the centre."""
    mean = sample.mean()
    middle = (mean if center else 0.0) if isinstance(center, bool) else _one_number("center", center)
    if not isinstance(scale, bool):
        if not (spread := _one_number("scale", scale)):
            raise ValueError("scale cannot be zero. To leave the unit as it is, write scale=False")
        return Standardized(middle, spread)
    if not scale:
        return Standardized(middle, 1.0)
    need_spread(ddof, sample.size)
    spread = math.hypot(sample.std(0), mean - middle) * math.sqrt(sample.size / (sample.size - ddof))
    need_spread(0, spread)
    return Standardized(middle, spread)


def standardized_as_patsy(
    sample: Sample,
    center: bool | float = True,
    rescale: bool | float = True,
    ddof: float = 0,
    *,
    scale: bool | float | None = None,
) -> Standardized:
    """`standardize(x)`."""
    return standardized(sample, center, rescale if scale is None else scale, ddof)


class FormulaicBasis:
    """One of formulaic's stateful transforms, shown only the values that are present."""

    def __init__(self, name: str, sample: Sample, *arguments: Any, **options: Any) -> None:
        if not sample.is_local:
            raise ValueError(f"{name}() cannot be learned from a Dask frame. Use ns(), bs(), ps() or crossbasis()")
        self._name, self._arguments, self._options = name, arguments, options
        self._state: dict[str, Any] = {}
        values = sample.values()
        self._stand_in = values[0]
        self(values)
        name_outside(value_range(sample), "knot", tuple(self._state.get("knots", ())[1:-1]))
        if options.get("extrapolation") == "raise":  # that holds for the data, and a curve may go beyond them
            self._options = options | {"extrapolation": "extend"}

    def __call__(self, values: Array, lags: Lags | None = None) -> Array:
        missing = np.isnan(values)
        filled = np.where(missing, self._stand_in, values)
        result = TRANSFORMS[self._name](filled, *self._arguments, **self._options, _state=self._state)
        columns = np.column_stack(list(result.values())) if isinstance(result, dict) else np.asarray(result)
        return np.where(missing[:, None], np.nan, columns)


def _one_number(name: str, value: Any) -> float:
    if len(numbers := read_numbers(name, value)) != 1:
        raise ValueError(f"{name} must be True, False or one number")
    return numbers[0]


LEARNERS: dict[str, Any] = {
    "ns": natural_spline,
    "bs": b_splines,
    "ps": penalized_spline,
    "scale": standardized,
    "standardize": standardized_as_patsy,
    "center": functools.partial(standardized, scale=False),
    **{name: functools.partial(FormulaicBasis, name) for name in ("cr", "cs", "cc", "poly")},
}
