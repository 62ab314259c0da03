"""The two margins of a cross-basis: `argvar` and `arglag`, in the spelling of R's dlnm, become bases."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from envcc._arguments import check_option, finite_number, whole_number
from envcc.errors import ModelWarning, warn
from envcc.formula import shapes
from envcc.formula.knots import (
    MAX_COLUMNS,
    SplineKnots,
    given_knots,
    name_outside,
    need_spread,
    quantile_knots,
    read_numbers,
    value_range,
)
from envcc.formula.shapes import Shape
from envcc.series.calendar import Array
from envcc.series.sample import Sample


def learn_margin(name: str, sample: Sample, options: Mapping[str, Any], intercept: bool) -> Shape:
    """The basis that `options` describe. As in R, an option may be cut short, and a dot may stand for `_`."""
    given = {key: value for key, value in options.items() if value is not None}
    given.pop("cen", None)  # a centre changes no column: it belongs to the answer
    fun = given.pop("fun", given.pop("type", "ns"))  # older dlnm code says type
    if callable(fun):
        return _own_function(sample, fun, given, intercept)
    check_option(f"{name}'s fun", fun, _LEARNERS)
    allowed = list(inspect.signature(_LEARNERS[fun]).parameters)[1:]
    arguments = {"intercept": intercept}
    for key, value in given.items():
        spelled = str(key).lower().replace(".", "_")
        matches = [spelled] if spelled in allowed else [option for option in allowed if option.startswith(spelled)]
        if len(matches) != 1:
            raise ValueError(f"{name} has no option {key!r} for {fun!r}. It takes {', '.join(allowed)}")
        arguments[matches[0]] = bool(value) if matches[0] == "intercept" else value
    return _LEARNERS[fun](sample, **arguments)


def _line(sample: Sample, intercept: bool) -> Shape:
    return shapes.Powers(intercept=intercept)


def _polynomial(sample: Sample, intercept: bool, degree: int = 1, scale: float | None = None) -> Shape:
    size = np.abs(value_range(sample)).max() if scale is None else finite_number("scale", scale)
    if not size:
        raise ValueError("the scale of 'poly' is zero. Give another, or remove the term")
    return shapes.Powers(whole_number("degree", degree, 1, MAX_COLUMNS), float(size), intercept)


def _natural(
    sample: Sample, intercept: bool, df: int | None = None, knots: Any = None, boundary_knots: Any = None
) -> Shape:
    inner, low, high = _spline_knots(sample, df, 1 + intercept, knots, boundary_knots)
    if high in inner:
        raise ValueError(f"a knot of 'ns' lies at the upper end of the range, {high:g}. Move it inside")
    return shapes.NaturalSpline(inner, low, high, intercept)


def _b_splines(
    sample: Sample,
    intercept: bool,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    boundary_knots: Any = None,
) -> Shape:
    degree = whole_number("degree", degree, 1, MAX_COLUMNS)
    return shapes.BSplines(*_spline_knots(sample, df, degree + intercept, knots, boundary_knots), degree, intercept)


def _spline_knots(sample: Sample, df: Any, least: int, knots: Any, ends: Any) -> SplineKnots:
    """`least` is the spline's number of columns without any knot."""
    if knots is not None:
        return given_knots(sample, knots, ends)
    count = 0 if df is None else _columns_asked(df) - least
    if count < 0:
        warn(f"A spline of a cross-basis cannot have df={df}. It has {least}, the fewest possible.", ModelWarning)
    inner, low, high = quantile_knots(sample, max(count, 0), ends)
    placed = np.array(inner)
    # R's splines move a knot that falls on the boundary an eighth of the way to the next one.
    for edge in (low, high):
        if (tied := placed == edge).any():
            advice = f"So many values equal the end of their range, {edge:g}, that knots fall there"
            if tied.all():
                warn(f"{advice}. Place the knots with 'knots': [...].", ModelWarning)
                continue
            others = placed[~tied]
            placed[tied] += (others[np.abs(others - edge).argmin()] - edge) / 8
            warn(f"{advice}. As in R, they were moved inside. Place them with 'knots': [...].", ModelWarning)
    return tuple(placed.tolist()), low, high


def _strata(sample: Sample, intercept: bool, df: int = 1, breaks: Any = None, ref: int = 1) -> Shape:
    if breaks is None:
        cuts = quantile_knots(sample, _columns_asked(df) - intercept)[0]
    else:
        name_outside(value_range(sample), "break", cuts := read_numbers("breaks", breaks))
    cuts = tuple(sorted(set(cuts)))
    reference = whole_number("ref", ref, 0, len(cuts) + 1)
    if not cuts and not intercept:
        raise ValueError("'strata' needs a break, or an intercept")
    return shapes.Strata(cuts, reference if intercept else reference or 1, intercept and reference > 0)


def _thresholds(sample: Sample, intercept: bool, thr_value: Any = None, side: str | None = None) -> Shape:
    edges = quantile_knots(sample, 1)[0] if thr_value is None else tuple(sorted(read_numbers("thr_value", thr_value)))
    if not edges:
        raise ValueError("thr_value needs one threshold, or two")
    side = ("d" if len(edges) > 1 else "h") if side is None else side
    check_option("side", side, ("h", "l", "d"))
    lower, upper = {"h": (None, edges[0]), "l": (edges[0], None), "d": (edges[0], edges[-1])}[side]
    name_outside(value_range(sample), "threshold", tuple(edge for edge in (lower, upper) if edge is not None))
    return shapes.Thresholds(lower, upper, intercept)


def _levels(sample: Sample, intercept: bool, values: Any = None) -> Shape:
    levels = read_numbers("'integer'", _distinct(sample, "'integer' needs 'values'") if values is None else values)
    return shapes.Levels(levels, intercept or len(levels) == 1)


def _p_spline(
    sample: Sample,
    intercept: bool,
    df: int = 10,
    knots: Any = None,
    degree: int = 3,
    fx: bool = False,
    s: Any = None,
    diff: int = 2,
) -> Shape:
    """Two knots are the range to cover with even ones, and more are all of the knots. `s` and `diff` are unused."""
    _refuse_penalty(fx)
    degree = whole_number("degree", degree, 1, MAX_COLUMNS)
    given = [] if knots is None else sorted(read_numbers("knots", knots))
    if len(given) in (0, 2):
        need_spread(*(observed := value_range(sample)))
        low, high = np.add(given or observed, np.array([-0.001, 0.001]) * np.ptp(observed))
        pieces = whole_number("df", df, degree + intercept, MAX_COLUMNS) - degree + 1 - intercept
        given = (low + (high - low) / pieces * np.arange(-degree, pieces + degree + 1)).tolist()
    if len(given) < 2 * degree + 2:
        raise ValueError(f"'ps' takes two knots as its range, or all of its knots: at least {2 * degree + 2}")
    return shapes.OpenBSplines(tuple(given), degree, intercept)


def _cardinal(
    sample: Sample, intercept: bool, df: int = 10, knots: Any = None, fx: bool = False, s: Any = None
) -> Shape:
    _refuse_penalty(fx)
    if knots is None:
        count = whole_number("df", df, 3, MAX_COLUMNS) + (not intercept)
        knots = np.quantile(_distinct(sample, "'cr' needs 'knots'"), np.linspace(0, 1, count))
    ordered = tuple(sorted(read_numbers("knots", knots)))
    if len(set(ordered)) < max(3, len(ordered)):
        raise ValueError("'cr' needs three or more knots that all differ")
    name_outside(value_range(sample), "knot", ordered[1:-1])
    return shapes.CardinalSpline(ordered, intercept)


@dataclass(frozen=True)
class OwnFunction(Shape):
    """A user's `fun(x, **options)`. It returns the columns, and the options that give the same basis again."""

    function: Callable[..., Any]
    options: Mapping[str, Any]

    def _columns(self, values: Array) -> Array:
        result = self.function(values, **self.options)
        return np.array(result[0] if isinstance(result, tuple) else result, dtype=float).reshape(len(values), -1)


def _own_function(sample: Sample, function: Callable[..., Any], options: dict[str, Any], intercept: bool) -> Shape:
    if not sample.is_local:
        raise ValueError("on a Dask frame, fun must be a name such as 'ns'")
    accepted = inspect.signature(function).parameters
    options = {"intercept": True, **options} if intercept and "intercept" in accepted else options
    result = function(sample.values(), **options)
    learned = result[1] if isinstance(result, tuple) else {}
    return OwnFunction(function, options | {key: value for key, value in learned.items() if key in accepted})


def _columns_asked(df: Any) -> int:
    return int(finite_number("df", df, 1, MAX_COLUMNS))


def _distinct(sample: Sample, needed: str) -> Array:
    if not sample.is_local:
        raise ValueError(f"on a Dask frame {needed}")
    return np.unique(sample.values())


def _refuse_penalty(fx: bool) -> None:
    if not fx:
        raise ValueError("a cross-basis is fitted without a penalty. Use 'ns' or 'bs', or add 'fx': True")


_LEARNERS: dict[str, Callable[..., Shape]] = {
    "ns": _natural,
    "bs": _b_splines,
    "lin": _line,
    "poly": _polynomial,
    "strata": _strata,
    "thr": _thresholds,
    "integer": _levels,
    "ps": _p_spline,
    "cr": _cardinal,
}
