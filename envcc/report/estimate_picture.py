"""The picture of a study's findings: its curve, or its rate ratios."""

from functools import partial
from typing import Any

import numpy as np

import envcc
from envcc.report.cells import increase
from envcc.report.pictures import Picture
from envcc.study.findings import Findings

TALLEST_INCHES = 40


def estimate_picture(findings: Findings) -> Picture:
    if findings.kind == "curve":
        return Picture([partial(envcc.plot.curve, findings.whole_curve())], 3.6)
    return Picture([partial(_draw_intervals, findings)], min(1.2 + 0.3 * len(findings.shown), TALLEST_INCHES))


def _draw_intervals(findings: Findings, ax: Any) -> None:
    from envcc.plot import style

    rows, label = findings.shown, {"groups": "group", "columns": "term"}.get(findings.kind)
    names = rows["estimator"] if label is None else rows[label].astype(str) + ", " + rows["estimator"]
    rr, low, high = style.numbers(rows, "rr", "rr_low", "rr_high")
    style.intervals(ax, np.arange(len(rows)), rr, low, high, horizontal=True)
    style.reference(ax, 1, vertical=True)
    style.name_rows(ax, names.tolist())
    style.label(ax, f"Rate ratio per {increase(rows['per'].iloc[0], findings.analysis.unit)} (95% CI)")
