"""The quantity along which a term's curve runs, and the values that it takes in the data."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from envcc.errors import ExtrapolationWarning, first_few
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import LAGS, called, is_column, parse
from envcc.formula.observed import PROBES, Observed
from envcc.formula.readings import argument_of, basis_of, parts_of, readings
from envcc.formula.terms import Lags
from envcc.series.calendar import Array
from envcc.series.table import Table


@dataclass(frozen=True)
class Axis:
    """The one variable that a factor reads or, where no steady value of one moves it, the argument of its basis.

    Attributes:
        variable: What is held at each value of the curve.
        measure: The expression that gives a day's place on the axis, such as a four-day mean.
        lags: The days over which `measure` is then averaged.
        label: The axis in the user's own words.
        extent: Its lowest and highest value in the data, where those are known.
        probes: Values over that range.
    """

    evaluator: Evaluator
    variable: str
    measure: str
    lags: tuple[int, ...]
    label: str
    extent: tuple[float, float] | None
    probes: Array

    @classmethod
    def of(cls, evaluator: Evaluator, observed: Observed, factor: str, given: Collection[str] = ()) -> Self:
        read, argument = readings(evaluator, factor, given), argument_of(factor)
        free = [source for source in read if source not in given] or list(readings(evaluator, factor))
        if len(free) > 1 and basis_of(factor) is None:  # in arithmetic, labels and indicators modify a measurement
            free = [each for each in free if observed.profile(evaluator.formula.name(each)).is_measurement]
        if len(free) != 1 or not (profile := observed.profile(evaluator.formula.name(free[0]))).is_numeric:
            return cls.of_expression(evaluator, observed, factor, argument, measures=not is_column(argument))
        variable, probes, extent = free[0], profile.probes(), profile.extent
        steady = None
        if list(within := readings(evaluator, argument)) == [variable]:
            steady = evaluator.on_history(argument, {variable: pd.Series(probes)})
        if isinstance(steady, np.ndarray) and len(within[variable]) > 1 and _is_level(steady, probes):
            return cls.of_expression(evaluator, observed, factor, argument, measures=not is_column(argument))
        measure, lags = variable, tuple(sorted(readings(evaluator, factor, spread=False)[variable]))
        if isinstance(steady, np.ndarray) and steady.shape == probes.shape and np.allclose(steady, probes, 1e-12, 0):
            measure, lags = argument, tuple(sorted(readings(evaluator, factor, [argument], spread=False)[argument]))
            low, high = evaluator.extents.get(basis_of(factor) or "", extent)
            extent = max(low, extent[0]), min(high, extent[1])
        return cls(evaluator, variable, measure, lags, _label(evaluator, factor, variable, measure), extent, probes)

    @classmethod
    def of_expression(
        cls, evaluator: Evaluator, observed: Observed, factor: str, source: str, measures: bool = False
    ) -> Self:
        """The axis of some part of a factor, taken as a variable of its own. `measures` finds its range in the data."""
        name, extent = evaluator.formula.name(source), evaluator.extents.get(basis_of(factor) or "")
        probes = np.arange(3.0) if extent is None else np.linspace(*extent, PROBES)
        if is_column(source) and (profile := observed.profile(name)).is_numeric:
            extent, probes = profile.extent, profile.probes()
        elif extent is None and measures and observed.shards.is_local:
            extent = observed.sample(partial(evaluator.numbers, factor=source), usable_only=False).extent()
        lags = tuple(sorted(readings(evaluator, factor, [source], spread=False)[source]))
        return cls(evaluator, source, source, lags, name, extent, probes)

    def values(self, table: Table) -> Array:
        """Each row's place on the axis."""
        values = self.evaluator.numbers(table, self.measure)
        if self.lags == (0,):
            return values
        shifter = Lags(table.calendar.rows_at)
        return np.mean([shifter.shifted(values, lag) for lag in self.lags], axis=0)

    def beyond_the_data(self, points: Array) -> list[ExtrapolationWarning]:
        return beyond_the_data(points, self.extent, self.label)


def beyond_the_data(points: Array, extent: tuple[float, float] | None, label: str) -> list[ExtrapolationWarning]:
    low, high = extent or (-np.inf, np.inf)
    slack = 1e-9 * (high - low)
    if not len(outside := pd.unique(points[(points < low - slack) | (points > high + slack)])):
        return []
    values = first_few(f"{value:g}" for value in outside)
    return [
        ExtrapolationWarning(
            f"{values} {'lies' if len(outside) == 1 else 'lie'} outside the data, in which {label} runs from "
            f"{low:g} to {high:g}: the curve is extrapolated. Check the units, or choose values in that range."
        )
    ]


def _is_level(steady: Array, probes: Array) -> bool:
    finite = steady[np.isfinite(steady)]
    return not len(finite) or bool(np.ptp(finite) <= 1e-12 * np.abs(probes).max())


def _label(evaluator: Evaluator, factor: str, variable: str, measure: str) -> str:
    """The variable with its lags, and without its basis."""
    if measure == variable or called(parse(measure)) in LAGS:
        lagged = [part for part in parts_of(factor) if called(parse(part)) in LAGS and _is_only_lags(part)]
        measure = lagged[0] if len(lagged) == 1 else measure
    return evaluator.formula.name(measure)


def _is_only_lags(source: str) -> bool:
    return all(is_column(part) or called(parse(part)) in LAGS for part in parts_of(source))
