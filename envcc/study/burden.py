"""The events that a curve's departures from its centre account for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from envcc.answers.answering import Answers
from envcc.answers.attribution import BOTH_SIDES, attributable
from envcc.answers.burden import Range
from envcc.answers.group_days import with_events_of
from envcc.errors import DataError, LeftOutWarning, warn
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
        (group.keys | {"center": center}, _counting_only(group, answers))
        for group, center in centers.items()
        if group.is_level
    ]
    if not parts or findings.curve.center != "min":
        parts.append(({"center": float(np.median(list(centers.values())))}, answers))
    given, found, failures = findings.analysis.given, [], []
    for keys, own in parts:
        try:
            table = attributable(own, None, keys["center"], RANGES, "backward", None, given, DRAWS, SEED, 0.05)
        except DataError as error:
            failures.append((f"{keys['modifier']} = {keys['group']}" if "group" in keys else "all groups", error))
            continue
        assert isinstance(table, pd.DataFrame)
        found.append((keys, table))
    if not found:
        raise failures[0][1]
    for name, reason in failures:
        warn(f"No attributable events for {name}. {reason}", LeftOutWarning)
    return keyed(*zip(*found, strict=True))


def _counting_only(group: Group, answers: Answers) -> Answers:
    model = answers.regression("attributable")
    observed = with_events_of(model.observed, model.evaluator, group.level_in(model))
    return replace(answers, model=replace(model, observed=observed))
