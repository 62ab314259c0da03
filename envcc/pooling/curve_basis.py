"""The functions that a site's curve is a sum of, and whether several sites' are alike enough to pool."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from envcc.answers.axis import beyond_the_data
from envcc.answers.sweep import Sweep
from envcc.engine.products import Array
from envcc.errors import DataError, first_few, warn
from envcc.formula import shapes
from envcc.formula.shapes import Shape
from envcc.series.calendar import Step

TRIED_POINTS = 201


@dataclass(frozen=True, eq=False)
class Computed:
    """A piece of the formula as a function of the variable. It is code, so no file can hold it.

    Attributes:
        reduction: For a cross-basis, the matrix that sums its coefficients over the lags.
    """

    sweep: Sweep
    source: str
    reduction: Array | None = None

    def __call__(self, points: Array) -> Array:
        columns = np.reshape(np.asarray(self.sweep.value(self.source, points), dtype=float), (len(points), -1))
        return columns if self.reduction is None else columns @ np.linalg.pinv(self.reduction)

    def __str__(self) -> str:
        return self.sweep.evaluator.formula.name(self.source)


@dataclass(frozen=True, eq=False)
class Part:
    """Some of a curve's columns: `shape(computed(x))`. Either step may be absent."""

    shape: Shape | None
    computed: Computed | None = None

    def __call__(self, points: Array) -> Array:
        if self.computed is None:
            assert self.shape is not None
            return self.shape(points)
        values = self.computed(points)
        return values if self.shape is None else self.shape(values[:, 0])

    def __str__(self) -> str:
        if self.shape is None:
            return str(self.computed)
        options = {name: value for name, value in vars(self.shape).items() if name != "kind" and value is not None}
        spelled = [
            f"{name}={_plain(value)}" for name, value in options.items() if value is not False and value != "extend"
        ]
        return f"{self.shape.kind}({', '.join([*[str(self.computed)] * bool(self.computed), *spelled])})"


@dataclass(frozen=True, eq=False)
class CurveBasis:
    """What a curve's coefficients mean.

    Attributes:
        name: The exposure's term.
        label: The variable that the curve runs along.
        parts: Their columns, side by side. There are none for coefficients whose basis was not stated.
        extent: The variable's lowest and highest value in the data.
        lags: The lags that the curve is summed over, if they are known.
        given: The modifiers' values in words.
        own_knots: The knots were placed in this site's own distribution, to be pooled on that relative scale.
    """

    name: str
    label: str
    parts: tuple[Part, ...]
    extent: tuple[float, float] | None
    lags: tuple[int, ...] | None
    given: str = ""
    own_knots: bool = False
    step: Step = "day"

    def check_stated(self) -> None:
        if not self.parts:
            raise DataError(
                "These coefficients were pooled without their basis, so they give no curve. State it, as in "
                "pool_curves(table, basis={'fun': 'ns', 'knots': [10, 20], 'Boundary.knots': [-5, 30]})."
            )

    def columns(self, points: Array) -> Array:
        self.check_stated()
        columns = np.hstack([part(points) for part in self.parts])
        if (undefined := ~np.isfinite(columns).all(axis=1)).any():
            where = first_few(f"{point:g}" for point in points[undefined]) + f" with {self.given}" * bool(self.given)
            raise DataError(f"{self.name} has no value at {where}. Choose other values.")
        return columns

    def warn_beyond(self, points: Array) -> None:
        for caution in beyond_the_data(points, self.extent, self.label):
            warn(str(caution), type(caution))

    def __str__(self) -> str:
        return " + ".join(map(str, self.parts)) or "a basis that was not stated"


def shared_basis(bases: Sequence[CurveBasis], sites: Sequence[Any]) -> CurveBasis:
    """The basis of the mean curve: the sites' one basis over all their ranges, or the mean of their own ones."""
    first, is_relative = bases[0], all(basis.own_knots for basis in bases)
    extents = np.array([basis.extent for basis in bases if basis.extent]).reshape(-1, 2)
    whole = (float(extents.min()), float(extents.max())) if len(extents) else None
    low, high = whole or (0, 1)
    points = np.linspace(low, high, TRIED_POINTS)
    expected = [part.computed and part.computed(points) for part in first.parts]
    for site, basis in zip(sites[1:], bases[1:], strict=True):
        if fault := _difference(first, basis, is_relative, points, expected):
            ours, theirs, advice = fault
            raise DataError(
                f"These curves have different bases: {sites[0]} has {ours} but {site} has {theirs}. {advice}"
            )
    if not is_relative:
        return replace(first, extent=whole, own_knots=False)
    parts = tuple(
        replace(part, shape=part.shape and shapes.averaged([basis.parts[number].shape for basis in bases]))
        for number, part in enumerate(first.parts)
    )
    return replace(first, parts=parts, extent=tuple(extents.mean(axis=0).tolist()) if len(extents) else None)


def _difference(
    first: CurveBasis, other: CurveBasis, is_relative: bool, points: Array, expected: list[Any]
) -> tuple[object, object, str] | None:
    """What each of the two has, and the way out."""
    if first.given != other.given:
        ours, theirs = (f"its curve at {basis.given}" if basis.given else "no modifier" for basis in (first, other))
        return ours, theirs, "Fit them with the same given."
    if first.step != other.step:
        return f"a row for each {first.step}", f"one for each {other.step}", "Fit them with the same step."
    if first.lags != other.lags:
        ours, theirs = (
            f"the lags {basis.lags[0]} to {basis.lags[-1]}" if basis.lags else "no lags" for basis in (first, other)
        )
        return ours, theirs, "Fit them with the same lags."
    if [_form(part) for part in first.parts] != [_form(part) for part in other.parts]:
        return first, other, "Fit them with the same kind of basis and as many knots."
    for one, two, values in zip(first.parts, other.parts, expected, strict=True):
        if two.computed and not _are_close(values, two.computed(points)):
            return (
                f"one {one.computed}",
                "another",
                "It takes something from each site's own data, such as temp.mean(), or knots that cannot be averaged. "
                "Make such a summary a column, and write splines with ns(), bs() or crossbasis().",
            )
        if one.shape and two.shape and not is_relative and not _are_placed_alike(one.shape, two.shape):
            return (
                one,
                two,
                "They may come from separate calls of by_site, which place their own knots. "
                "Fit the sites in one call, or give every call the "
                "same knots and boundary knots, or use knots='site' in all of them.",
            )
    return None


def _form(part: Part) -> tuple[object, ...]:
    return part.shape and shapes.form(part.shape), part.computed is None


def _are_placed_alike(one: Shape, two: Shape) -> bool:
    return one == two or _are_close(*(np.hstack([0, *shapes.places(each).values()]) for each in (one, two)))


def _are_close(one: Array, two: Array) -> bool:
    size = np.abs(one[np.isfinite(one)]).max(initial=0)
    return one.shape == two.shape and np.allclose(one, two, rtol=0, atol=1e-9 * size, equal_nan=True)


def _plain(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_plain, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
