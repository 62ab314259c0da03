"""Terms whose basis is learned from all of the data, and then applied to any values."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from formulaic.transforms import TRANSFORMS
from scipy.interpolate import BSpline

from envcc._arguments import whole_number
from envcc.errors import ModelWarning, warn
from envcc.formula.terms import Lags
from envcc.series.calendar import Array
from envcc.series.sample import Sample

MAX_COLUMNS = 1000


class Basis(Protocol):
    def __call__(self, values: Array, lags: Lags) -> Array:
        """The columns for these values, NaN where a value is missing."""
        ...


@dataclass(frozen=True)
class NaturalSpline:
    """A cubic spline that is linear beyond its boundary knots, with the columns of R's `splines::ns`."""

    knots: Array
    low: float
    high: float

    def __call__(self, values: Array, lags: Lags | None = None) -> Array:
        inner = (self.knots - self.low) / (self.high - self.low)
        knots = np.concatenate([np.zeros(4), inner, np.ones(4)])
        # Of the B-splines without the first, keep the combinations that have no curvature at either end.
        b_splines = np.eye(len(knots) - 4)[:, 1:]
        curvature = BSpline.construct_fast(knots, b_splines, 3)([0.0, 1.0], nu=2)
        spline = BSpline.construct_fast(knots, b_splines @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
        position = (values - self.low) / (self.high - self.low)
        inside = np.clip(position, 0, 1)
        columns = spline(inside)
        beyond = np.flatnonzero(np.abs(position - inside) > 0)
        if len(beyond):
            columns[beyond] += spline(inside[beyond], nu=1) * (position - inside)[beyond, None]
        return columns


def natural_spline(
    sample: Sample,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    boundary_knots: Sequence[float] | None = None,
) -> NaturalSpline:
    """`ns(x, df)`: `df - 1` knots at equally spaced quantiles, and boundary knots at the range."""
    if (df is None) == (knots is None):
        raise ValueError("give either df or knots, as in ns(temp, 4) or ns(temp, knots=[10, 20])")
    pieces = 1 if df is None else whole_number("df", df, 1, MAX_COLUMNS)
    inside = sample if boundary_knots is None or df is None else sample.between(*sorted(boundary_knots))
    quantiles = inside.quantiles(np.arange(pieces + 1) / pieces)
    low, high = quantiles[[0, -1]] if boundary_knots is None else sorted(boundary_knots)
    _need_spread(low, high)
    wanted = quantiles[1:-1] if knots is None else np.sort(np.ravel(knots).astype(float))
    usable = wanted[(wanted > low) & (wanted < high)]
    if len(usable) < len(wanted):
        if knots is not None:
            raise ValueError(f"the knots must lie between the boundary knots {low:g} and {high:g}")
        warn(
            f"So many values of a spline's variable equal its lowest or highest ({low:g}, {high:g}) that knots fall "
            f"there, which leaves {len(usable) + 1} of the {df} degrees of freedom. Place the knots with knots=[...].",
            ModelWarning,
        )
    return NaturalSpline(usable, low, high)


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
    low, high = sample.quantiles([0, 1])
    _need_spread(low, high)
    return PenalizedSpline(float(df), low, high)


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


def standardized(sample: Sample, center: bool = True, scale: bool = True, ddof: float = 1) -> Standardized:
    """`scale(x)`."""
    spread = sample.std(ddof) if scale else 1.0
    _need_spread(0, spread)
    return Standardized(sample.mean() if center else 0.0, spread)


class FormulaicBasis:
    """One of formulaic's stateful transforms, shown only the values that are present."""

    def __init__(self, name: str, sample: Sample, *arguments: Any, **options: Any) -> None:
        if not sample.is_local:
            raise ValueError(f"{name}() cannot be learned from a Dask frame. Use ns(), ps() or crossbasis()")
        self._name, self._arguments, self._options = name, arguments, options
        self._state: dict[str, Any] = {}
        self(sample.values())

    def __call__(self, values: Array, lags: Lags | None = None) -> Array:
        present = ~np.isnan(values)
        result = TRANSFORMS[self._name](values[present], *self._arguments, **self._options, _state=self._state)
        if isinstance(result, dict):
            result = np.column_stack(list(result.values()))
        columns = np.full((len(values), np.shape(result)[1]), np.nan)
        columns[present] = result
        return columns


def _need_spread(low: float, high: float) -> None:
    if not high > low:
        raise ValueError("its variable has only one value. Remove the term")


LEARNERS: dict[str, Any] = {
    "ns": natural_spline,
    "ps": penalized_spline,
    "scale": standardized,
    "standardize": functools.partial(standardized, ddof=0),
    "center": functools.partial(standardized, scale=False),
    **{name: functools.partial(FormulaicBasis, name) for name in ("bs", "cr", "cs", "cc", "poly")},
}
