"""The days that belong to some levels of the modifiers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from envcc.answers.axis import Axis
from envcc.answers.modifiers import Setting
from envcc.formula.evaluator import Evaluator
from envcc.formula.observed import Observed, ObservedRows
from envcc.formula.terms import categories
from envcc.series.calendar import Array


def with_events_of(observed: Observed, evaluator: Evaluator, levels: Sequence[Setting]) -> Observed:
    """With only that group's events to count. Every day stays, as a part of later days' histories."""
    return replace(observed, shards=observed.shards.map(_with_own_counts, evaluator, levels))


def extent_of(observed: Observed, axis: Axis, levels: Sequence[Setting]) -> tuple[float, float] | None:
    """The lowest and highest place on the axis of that group's days, if it has days of its own."""
    columns_of = axis.evaluator.formula.placeholders
    levels = [each for each in levels if observed.with_columns(columns_of(each.source).values())]
    if not levels or not (days := observed.with_columns(columns_of(axis.measure).values())):
        return None
    lows, highs = zip(*days.shards.collect(_ends, axis, levels), strict=True)
    return (min(lows), max(highs)) if min(lows) <= max(highs) else None


def _are_own(days: ObservedRows, evaluator: Evaluator, levels: Sequence[Setting]) -> Array:
    are_own = np.ones(len(days.table), dtype=bool)
    for setting in levels:
        assert setting.value is not None
        found = categories(evaluator.value(days.table, setting.source))
        are_own &= np.array([*(level == setting.value.iloc[0] for level in found.levels), False])[found.codes]
    return are_own


def _with_own_counts(days: ObservedRows, evaluator: Evaluator, levels: Sequence[Setting]) -> ObservedRows:
    assert days.counts is not None
    return replace(days, counts=np.where(_are_own(days, evaluator, levels), days.counts, np.nan))


def _ends(days: ObservedRows, axis: Axis, levels: Sequence[Setting]) -> tuple[float, float]:
    values = axis.values(days.table)
    own = values[days.counted & ~np.isnan(values) & _are_own(days, axis.evaluator, levels)]
    return float(own.min(initial=np.inf)), float(own.max(initial=-np.inf))
