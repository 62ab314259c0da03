"""Where a curve is listed, and against what."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np

from envcc.answers.minimum import Center, Minimum
from envcc.errors import DataError, collecting_warnings, warn
from envcc.models import CaseCrossoverFit
from envcc.models.fit import answers_of
from envcc.series.sample import Sample
from envcc.study.targets import Group, Target, rounded

PERCENTILES = [1, 10, 25, 75, 90, 99]
CURVE_POINTS = 200
SEED = 1
NEGLIGIBLE_DISTANCE = 1e-3  # of the axis's range


@dataclass(frozen=True, eq=False)
class Curve:
    """The values and the centres of a study's curves.

    Attributes:
        days: The days' places on the axis.
        extents: The range of each level's own days, which may be far less than the `extent` of all.
        points: The values to list, each with its percentile.
        minima: By group, if they were sought.
        typed: The values that the user gave.
        centers: By group.
        basis: What the centres are.
        lender: The group whose minimum all take, because some have no turning point: that with the best known one.
    """

    days: Sample
    extent: tuple[float, float]
    extents: dict[Group, tuple[float, float]]
    points: dict[float, float]
    minima: dict[Group, Minimum]
    typed: frozenset[Center]
    centers: dict[Group, float]
    basis: Literal["minimum", "median", "chosen"]
    lender: Group | None = None

    @classmethod
    def of(
        cls,
        fit: CaseCrossoverFit,
        groups: Sequence[Group],
        at: Sequence[float] | None,
        center: Center | None,
        seeks_minimum: bool,
    ) -> Self:
        """Without a `center` it is the median or, if that is sought and is a turning point, the minimum."""
        model = answers_of(fit).regression("curve")
        term, given = model.layout.terms[0], model.read(groups[0].given)
        days = model.axis_values(term, given)
        extent = (axis := model.axis(term, given)).extent or days.extent()
        median, *usual = days.quantiles(np.array([50, *PERCENTILES]) / 100).tolist()
        if at:
            points = {float(value): 100 * days.between(-np.inf, value).size / days.size for value in at}
        else:
            points = dict(zip(np.clip(list(map(rounded, usual)), *extent).tolist(), PERCENTILES, strict=True))
        typed = frozenset([*(at or ()), *([] if center is None else [center])])
        minima = _minima(fit, groups, center == "min") if seeks_minimum or center == "min" else {}
        turning = {group: each for group, each in minima.items() if not each.edge}
        levels = (group for group in groups if group.is_level)
        extents = {group: own for group in levels if (own := model.extent_in(axis, group.level_in(model)))}
        make = partial(cls, days, extent, extents, points, minima, typed)
        if center == "min" or (center is None and len(turning) == len(groups)):
            return make({group: minima[group].value for group in groups}, "minimum")
        if center is None and turning:
            lender = min(turning, key=lambda group: turning[group].high - turning[group].low)
            return make(dict.fromkeys(groups, turning[lender].value), "minimum", lender)
        level = median if center is None else float(center)
        return make(dict.fromkeys(groups, level), "median" if center is None else "chosen")

    @property
    def center(self) -> Center:
        """The one that all groups share, or `"min"` where each has its own."""
        distinct = set(self.centers.values())
        return distinct.pop() if len(distinct) == 1 else "min"

    def grid(self, group: Group) -> np.ndarray:
        low, high = np.clip(self.extents.get(group, self.extent), *self.extent)
        return np.linspace(low, high, CURVE_POINTS)

    def lies_beyond(self, group: Group, value: float) -> bool:
        """Whether other groups have such days and this one has none, as winter has no hot ones."""
        low, high = self.extents.get(group, self.extent)
        slack = NEGLIGIBLE_DISTANCE * (self.extent[1] - self.extent[0])
        return self.extent[0] <= value <= self.extent[1] and not low - slack <= value <= high + slack

    def listed(self) -> list[Target]:
        return [
            Target(group, at=value, center=center, percentile=percentile)
            for group, center in self.centers.items()
            for value, percentile in self.points.items()
        ]

    def ends(self, listed: Sequence[Target]) -> list[Target]:
        """The highest value, if it lies above a centre, and then the lowest, if it lies below one.

        A group is not followed to an end that its days do not reach, unless that was typed or it reaches neither.
        """
        slack, centers = NEGLIGIBLE_DISTANCE * (self.extent[1] - self.extent[0]), self.centers.values()
        low, high = min(self.points), max(self.points)
        values = [high] * bool(high > min(centers) + slack) + [low] * bool(low < max(centers) - slack)
        ends = [
            target
            for value in dict.fromkeys(values)
            for target in listed
            if target.at == value and abs(value - self.centers[target.group]) > slack
        ]
        reached = [each for each in ends if each.at in self.typed or not self.lies_beyond(each.group, each.at or 0)]
        return [each for each in ends if each in reached or all(other.group is not each.group for other in reached)]


def _minima(fit: CaseCrossoverFit, groups: Sequence[Group], is_needed: bool) -> dict[Group, Minimum]:
    """Unless it is to be the centre, a minimum on an edge is no cause for a warning, nor a lack of one for an error."""
    try:
        with collecting_warnings() as warned:
            minima = {group: fit.minimum(given=group.given, seed=SEED) for group in groups}
    except DataError:
        if is_needed:
            raise
        return {}
    if not is_needed and any(_is_level(fit, group, each) for group, each in minima.items()):
        return {}
    for warning in warned if is_needed else ():
        warn(str(warning), type(warning))
    return minima


def _is_level(fit: CaseCrossoverFit, group: Group, minimum: Minimum) -> bool:
    """Whether the curve is flat there by its form, as on one side of a threshold, so that no one place is lowest."""
    step = NEGLIGIBLE_DISTANCE * (minimum.searched[1] - minimum.searched[0])
    with collecting_warnings():
        beside = fit.curve([minimum.value - step, minimum.value + step], center=minimum.value, given=group.given)
    return bool((beside["se"] == 0).any())
