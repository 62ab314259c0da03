"""The parts of a study that need no second fit."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from envcc.answers.minimum import Center
from envcc.errors import EnvccError, LeftOutWarning, collecting_warnings, warn
from envcc.study.burden import attributable_table
from envcc.study.curves import Curve
from envcc.study.findings import Findings, answered
from envcc.study.results import Study, Workings


def with_burden(findings: Findings, at: Sequence[float] | None, center: Center | None) -> Study:
    """With a curve's minimum and attributable events, against the centre that a whole study would take."""
    burden = None
    if findings.curve:
        if center != "min":
            with collecting_warnings():  # the findings have given them
                curve = Curve.of(findings.best, findings.groups, at, center, seeks_minimum=True)
                ends = curve.ends(listed := curve.listed())
                targets = list(compress(ends, answered(findings.best, ends)["coef"].notna()))
            findings = replace(findings, curve=curve, listed=listed, targets=targets)
        try:
            burden = attributable_table(findings)
        except EnvccError as error:
            warn(f"The attributable events are missing. {error}", LeftOutWarning)
    workings = Workings(findings.analysis, [findings.fit.design], findings, None, None, {}, {})
    return Study(workings, attributable=burden)
