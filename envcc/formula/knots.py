"""Where knots go, and what is said of those that lie outside the data."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from envcc._arguments import check_option, whole_number
from envcc.errors import ModelWarning, first_few, warn
from envcc.formula.shapes import Numbers
from envcc.series.calendar import Array
from envcc.series.sample import Sample

MAX_COLUMNS = 1000
MAX_LAG_WINDOW = 3660

KnotsFor = Literal["ns", "bs", "strata"]
SplineKnots = tuple[Numbers, float, float]  # the inner knots, and the two boundary knots


def logknots(
    lag: ArrayLike,
    n: int | None = None,
    fun: KnotsFor = "ns",
    df: int = 1,
    degree: int = 3,
    intercept: bool = True,
    *,
    nk: int | None = None,
) -> Array:
    """Knots for the lag, evenly spaced on the log scale as in R's dlnm.

    Knot `i` is `first + exp(i (1 + ln(last - first)) / (n + 1) - 1)`. Without `n` (or dlnm's `nk`), there are as many
    as give the basis `fun` its `df`.

    Examples:
        >>> logknots(21, 3).round(2).tolist()
        [1.01, 2.78, 7.64]
    """
    first, last = _span(lag, is_lag=np.size(lag) < 3)
    count = _count(nk if n is None else n, fun, df, degree, intercept)
    return first + np.exp(np.arange(1, count + 1) * (1 + np.log(last - first)) / (count + 1) - 1)


def equalknots(
    x: ArrayLike,
    n: int | None = None,
    fun: KnotsFor = "ns",
    df: int = 1,
    degree: int = 3,
    intercept: bool = False,
    *,
    nk: int | None = None,
) -> Array:
    """Knots evenly spaced inside the range of `x`, as in R's dlnm. One number stands for the lags up to it.

    Examples:
        >>> equalknots([0, float("nan"), 30], 2).tolist()
        [10.0, 20.0]
    """
    low, high = _span(x, is_lag=np.ndim(x) == 0)
    return np.linspace(low, high, _count(nk if n is None else n, fun, df, degree, intercept) + 2)[1:-1]


def lag_range(lag: Any) -> range:
    """`3` is the lags 0 to 3, `-3` is -3 to 0, and `[2, 4]` is 2 to 4."""
    ends = [whole_number("lag", k, -MAX_LAG_WINDOW, MAX_LAG_WINDOW) for k in np.ravel(lag).tolist()]
    ends = sorted([0, *ends]) if len(ends) == 1 else ends
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"lag must be the last lag, or the first and the last as in [2, 4], not {ends}")
    return range(ends[0], ends[1] + 1)


def read_numbers(name: str, values: Any) -> Numbers:
    """One number or several, in the order given."""
    try:
        numbers = np.ravel(np.asarray(values if np.ndim(values) or np.isscalar(values) else list(values), dtype=float))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {values!r}") from None
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} has a missing or infinite value. For quantiles of a column, use np.nanquantile")
    if len(numbers) > MAX_COLUMNS:
        raise ValueError(f"{name} has {len(numbers):,} values, and the limit is {MAX_COLUMNS:,}")
    return tuple(numbers.tolist())


def value_range(sample: Sample) -> tuple[float, float]:
    low, high = sample.quantiles([0, 1]).tolist()
    return low, high


def quantile_knots(sample: Sample, count: int, boundary: Any = None) -> SplineKnots:
    """Knots at equally spaced quantiles of the values between the boundary knots, which by default are the range."""
    if boundary is not None:
        low, high = _read_boundary(boundary)
        if not (sample := sample.between(low, high)).size:
            raise ValueError(f"all of its values lie outside the boundary knots {low:g} and {high:g}")
    least, *inner, most = sample.quantiles(np.arange(count + 2) / (count + 1)).tolist()
    if boundary is None:
        need_spread(low := least, high := most)
    return tuple(inner), low, high


def given_knots(sample: Sample, knots: Any, boundary: Any = None, *, on_boundary: bool = True) -> SplineKnots:
    """The user's knots in order. One outside the boundary knots is refused, and one outside the data is named."""
    ordered, observed = tuple(sorted(read_numbers("knots", knots))), value_range(sample)
    low, high = observed if boundary is None else _read_boundary(boundary)
    need_spread(low, high)
    if strays := [f"{k:g}" for k in ordered if not (low <= k <= high if on_boundary else low < k < high)]:
        raise ValueError(
            f"the knots must lie between the boundary knots, in the range {low:g} to {high:g}, but these do not: "
            f"{first_few(strays)}. Move them inside. Knots are values of the variable, not percentiles"
        )
    name_outside(observed, "knot", ordered)
    return ordered, low, high


def name_outside(observed: tuple[float, float], what: str, points: Numbers) -> None:
    low, high = observed
    if strays := [f"{point:g}" for point in points if not low <= point <= high]:
        warn(
            f"A {what} lies outside the range of its variable, {low:g} to {high:g}: {first_few(strays)}. "
            "No data inform the curve beyond it. Check its unit, or move it inside.",
            ModelWarning,
        )


def need_spread(low: float, high: float) -> None:
    if not high > low:
        raise ValueError("its variable has only one value. Remove the term")


def _read_boundary(boundary: Any) -> tuple[float, float]:
    ends = sorted(read_numbers("the boundary", boundary))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f"the boundary knots must be two different numbers, not {ends}")
    return ends[0], ends[1]


def _span(values: Any, is_lag: bool) -> tuple[float, float]:
    if is_lag:
        values = lag_range(values)
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers) or numbers.min() == numbers.max():
        raise ValueError("knots need a range to lie in, such as logknots(21, 3) or equalknots(temp, 2)")
    return numbers.min(), numbers.max()


def _count(n: int | None, fun: str, df: int, degree: int, intercept: bool) -> int:
    if n is None:
        check_option("fun", fun, ("ns", "bs", "strata"))
        n = df - bool(intercept) - {"ns": 1, "bs": degree, "strata": 0}[fun]
    return whole_number("the number of knots", n, 1, MAX_COLUMNS)
