"""The days that belong to one level of a modifier."""

from dataclasses import replace

import numpy as np

from envcc.answers.answering import Answers
from envcc.answers.axis import Axis
from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Setting
from envcc.engine.products import Array
from envcc.formula.evaluator import Evaluator
from envcc.formula.observed import ObservedRows
from envcc.formula.terms import categories
from envcc.study.targets import Group


def with_events_of(answers: Answers, group: Group) -> Answers:
    """The same fit with only the group's events to count. Every day stays, as a part of later days' histories."""
    model = answers.regression("attributable")
    shards = model.observed.shards.map(_with_own_counts, model.evaluator, _setting(model, group))
    return replace(answers, model=replace(model, observed=replace(model.observed, shards=shards)))


def extents_of(model: Contrasts, axis: Axis, groups: list[Group]) -> dict[Group, tuple[float, float]]:
    """The lowest and highest place on the axis of each group's days. A group without any has no entry."""
    if not groups:
        return {}
    settings = [_setting(model, group) for group in groups]
    ends = np.array(model.observed.shards.collect(_ends, model.evaluator, axis, settings))
    pairs = zip(groups, ends[:, :, 0].min(axis=0).tolist(), ends[:, :, 1].max(axis=0).tolist(), strict=True)
    return {group: (low, high) for group, low, high in pairs if low <= high}


def _setting(model: Contrasts, group: Group) -> Setting:
    (setting,) = model.read({group.modifier: group.level}).values()
    return setting


def _are_own(days: ObservedRows, evaluator: Evaluator, settings: list[Setting]) -> list[Array]:
    by_source = {each: categories(evaluator.value(days.table, each)) for each in {each.source for each in settings}}
    found = []
    for setting in settings:
        assert setting.value is not None
        levels = by_source[setting.source]
        found.append(np.array([*(level == setting.value.iloc[0] for level in levels.levels), False])[levels.codes])
    return found


def _with_own_counts(days: ObservedRows, evaluator: Evaluator, setting: Setting) -> ObservedRows:
    assert days.counts is not None
    return replace(days, counts=np.where(_are_own(days, evaluator, [setting])[0], days.counts, np.nan))


def _ends(days: ObservedRows, evaluator: Evaluator, axis: Axis, settings: list[Setting]) -> list[list[float]]:
    values = axis.values(days.table)
    present = days.counted & ~np.isnan(values)
    owned = (values[present & is_own] for is_own in _are_own(days, evaluator, settings))
    return [[own.min(initial=np.inf), own.max(initial=-np.inf)] for own in owned]
