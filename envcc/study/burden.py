"""The events that a curve's departures from its centre account for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from envcc.answers.answering import Answers
from envcc.answers.attribution import BOTH_SIDES, attributable
from envcc.answers.burden import Range
from envcc.answers.modifiers import Setting
from envcc.formula.evaluator import Evaluator
from envcc.formula.observed import ObservedRows
from envcc.formula.terms import categories
from envcc.models.fit import answers_of
from envcc.study.curves import SEED
from envcc.study.findings import Findings
from envcc.study.targets import Group, keyed

RANGES: dict[str, Range] = {"all": (None, None), **BOTH_SIDES}
DRAWS = 1000


def attributable_table(findings: Findings) -> pd.DataFrame:
    """A row for each `range`: all exposures, and those below and above the centre.

    Each level of a modifier has rows for its own events, against its own centre. Everybody has rows too if the levels
    share a centre. Without levels the centre is the median of those of a measured modifier's percentiles.
    """
    assert findings.curve is not None
    centers, answers = findings.curve.centers, answers_of(findings.best)
    parts = [
        (group.keys | {"center": center}, _of_group(answers, group))
        for group, center in centers.items()
        if group.modifier and group.percentile is None
    ]
    if not parts or findings.curve.center != "min":
        parts.append(({"center": float(np.median(list(centers.values())))}, answers))
    tables = []
    for keys, own in parts:
        table = attributable(
            own, None, keys["center"], RANGES, "backward", None, findings.analysis.given, DRAWS, SEED, 0.05
        )
        assert isinstance(table, pd.DataFrame)
        tables.append(table)
    return keyed((keys for keys, _ in parts), tables)


def _of_group(answers: Answers, group: Group) -> Answers:
    """The same fit with only the group's events to count. Every day stays, as a part of later days' histories."""
    model = answers.regression("attributable")
    (setting,) = model.read({group.modifier: group.level}).values()
    pieces = model.observed.pieces.map(_with_counts_of, model.evaluator, setting)
    return replace(answers, model=replace(model, observed=replace(model.observed, pieces=pieces)))


def _with_counts_of(days: ObservedRows, evaluator: Evaluator, setting: Setting) -> ObservedRows:
    assert setting.value is not None
    assert days.counts is not None
    levels = categories(evaluator.value(days.table, setting.source))
    is_own = np.array([*(level == setting.value.iloc[0] for level in levels.levels), False])[levels.codes]
    return replace(days, counts=np.where(is_own, days.counts, np.nan))
