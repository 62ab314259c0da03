"""The pictures of a study's answers: its curves, or its estimates by name."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import envcc
from envcc.report.pictures import Picture
from envcc.report.words import ESTIMATOR_NAMES, Scale, Words
from envcc.study.curves import Curve
from envcc.study.findings import Findings
from envcc.study.targets import Group, by_modifier, rows_for

TALLEST_INCHES = 40
MOST_CURVES = 6  # one for each colour


def estimate_picture(findings: Findings, scale: Scale = "ratio") -> Picture:
    words = Words(findings.analysis, findings, scale)
    if findings.curve:
        return _curves(words, findings)
    table = findings.estimates
    names = pd.Series([words.target(row) for row in table.to_dict("records")])
    estimators = table["estimator"].map(ESTIMATOR_NAMES) if findings.is_adjusted else str(findings.fit.design)
    if len(findings.listed) == 1:
        rows = table.assign(name=estimators, heading="")
    else:
        rows = table.assign(name=names, heading=estimators if findings.is_adjusted else "")
    rows.attrs = attrs_for(words, findings.listed[0].keys) | {"alpha": 0.05}
    draw = partial(envcc.plot.estimates, rows, label="name", heading="heading", **words.plotted)
    return Picture([draw], min(1.1 + 0.26 * (len(rows) + rows["heading"].nunique()), TALLEST_INCHES))


def attrs_for(words: Words, keys: Mapping[str, Any]) -> dict[Any, Any]:
    """What a plot's axes say of one answer."""
    findings, labels = (
        words.findings,
        dict[Any, Any](step=words.analysis.step, variable=words.exposure, exposure=words.exposure),
    )
    if findings and findings.curve:
        center = findings.curve.center
        labels["center"] = center if isinstance(center, str) else float(words.value(center))
        return labels | ({"at": float(words.value(keys["at"]))} if "at" in keys else {})
    return labels | ({"per": findings.listed[0].per} if findings and findings.exposure.lead.levels is None else {})


def named_tables(words: Words, table: pd.DataFrame, every: Iterable[Mapping[str, Any]]) -> Any:
    """A study's table as a plot takes it: in parts by name or, if it is of one answer, whole."""
    parts, every = {}, list(every)
    has_one_point = len({keys.get("at") for keys in every}) == 1
    for keys in every:
        part = rows_for(table, keys).drop(columns="group", errors="ignore")
        part.attrs = attrs_for(words, keys) | {"alpha": 0.05}
        parts[words.group(keys) if has_one_point and "at" in keys else words.target(keys)] = part
    return parts[""] if list(parts) == [""] else parts


def in_panels(groups: Iterable[Group]) -> list[list[Group]]:
    """The groups that share a panel: those of one modifier, as far as the colours go."""
    groups = list(groups)
    runs = by_modifier(groups).values() or [groups]
    return [run[start : start + MOST_CURVES] for run in runs for start in range(0, len(run), MOST_CURVES)]


def _curves(words: Words, findings: Findings) -> Picture:
    curve = findings.curve
    assert curve is not None
    table, panels = findings.whole_curves(), in_panels(findings.groups)
    minimum = None if findings.has_groups else curve.minima.get(findings.groups[0])
    marks: dict[str, Any] = {
        "minimum": None if minimum is None or minimum.edge else minimum,
        "exposures": curve.days.values(),
    }
    tables = (named_tables(words, table, (group.keys for group in groups)) for groups in panels)
    draws = [partial(_draw_curves, words, curve, each, marks) for each in tables]
    return Picture(draws, min(3.8, TALLEST_INCHES / len(draws)))


def _draw_curves(words: Words, curve: Curve, tables: Any, marks: Mapping[str, Any], ax: Any) -> None:
    """The band of a few extreme days may run off the top, and so does not flatten the rest."""
    rows = pd.concat(tables.values()) if isinstance(tables, dict) else tables
    listed = rows["value"].between(min(curve.points), max(curve.points))
    low, high = rows["rr_low"].min(), max(rows["rr"].max(), rows.loc[listed, "rr_high"].max())
    if rows["rr_high"].max() - low > 2 * (high - low) > 0:
        ends = np.array([low, high]) + (high - low) * np.array([-0.05, 0.25])
        ax.set_ylim(*(100 * (ends - 1) if words.scale == "percent" else ends))
    envcc.plot.curve(tables, ax, **marks, **words.plotted)
