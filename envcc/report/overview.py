"""The report's part on the data: what they hold, where their gaps are, and what was left out."""

import calendar
from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from envcc.errors import counted, first_few, in_words, one
from envcc.report.blocks import Section
from envcc.report.cells import ABSENT, Cells
from envcc.report.pictures import Picture
from envcc.report.words import Words, capital
from envcc.study.left_out import left_out
from envcc.study.overview import Overview

MOST_GAPS, MOST_SITES, MOST_NAMED = 6, 30, 12
AXES_POINTS = 540  # the width of a panel, over which the marks of missing days are spread
MEASURES = {
    "Mean": "mean",
    "Lowest": "lowest",
    "25th": "lower_quartile",
    "Median": "median",
    "75th": "upper_quartile",
    "Highest": "highest",
}


def data_section(section: Section, words: Words, overview: Overview) -> None:
    analysis, step = words.analysis, words.analysis.step
    unit = f"site-{step}" if len(overview.sites) > 1 else step
    absent = f"of which {overview.absent:,} {'has' if overview.absent == 1 else 'have'} no row"
    section.say(
        f"The counts run {period(overview)}{series_in_words(words, overview)}: {counted(overview.steps, unit)}, "
        f"{absent if overview.absent else 'each with a row'}."
        + f" A {unit} is one {step} of one series."
        * (unit != step and len(overview.places) < len(overview.sites))
    )
    for note in analysis.notes:
        section.say(note)
    section.table("data", _summary(words, overview, unit), "25th and 75th are percentiles.")
    if len(overview.sites) > 1:
        section.table("sites", _sites(words, overview))
    if len(overview.groups):
        rows = overview.groups
        columns = {
            "Group": list(map(words.group, rows.to_dict("records"))),
            f"{unit.capitalize()}s": _whole(rows["steps"]),
        }
        section.table("groups", Cells("The data in each group", columns | _events(words, rows)))
    if words.findings and (account := left_out(analysis, words.findings.fit)).losses:
        rows = account.table
        columns = {
            "Reason": list(map(words.reason, rows["reason"])),
            f"{account.unit.capitalize()}s": _whole(rows["days"]),
            "Events": _whole(rows["events"]),
        }
        section.table(
            "left-out",
            Cells(f"What was left out: {account.total}", columns),
            f"{capital(one(step))} is counted under the first reason that applies.",
        )
    if len(overview.gaps):
        section.table("gaps", _gaps(overview, step))
    if len(overview.daily.columns):
        shown = "The daily series" if step == "day" else "Each day's mean"
        shown = shown if unit == step else f"Each day's mean over the {len(overview.sites):,} series"
        marks = " Orange marks along the foot are days without a value." * bool(overview.is_missing.any(axis=None))
        panels = [partial(_draw, words, overview, name) for name in overview.daily.columns]
        section.figure("series", Picture(panels, 1.7), f"{shown}.{marks}")


def period(overview: Overview) -> str:
    """`from 2006-06-01 to 2013-08-31, in June, July and August of 2006 and 2013 only`."""
    months = [calendar.month_name[month] for month in overview.months if len(overview.months) < 12]
    only = " of ".join(in_words(names) for names in (months, list(map(str, overview.years))) if names)
    return f"from {overview.first} to {overview.last}" + f", in {only} only" * bool(only)


def series_in_words(words: Words, overview: Overview) -> str:
    """`, in 3 series, one for each city (A, B and C)`; empty without sites."""
    if not overview.series:
        return ""
    names, columns = list(overview.sites["site"]), in_words(list(map(words.label, overview.series)))
    if len(names) == 1:
        return f", in one series ({columns}: {names[0]})"
    names = [f"{name};" for name in names[:-1]] + names[-1:] if len(overview.series) > 1 else names
    listed = in_words(names).replace(";,", ";") if len(names) <= MOST_NAMED else first_few(names).replace(";,", ";")
    return f", in {len(names):,} series, one for each {columns} ({listed})"


def _summary(words: Words, overview: Overview, unit: str) -> Cells:
    table = overview.columns
    columns = {
        "Variable": [words.heading(words.analysis.names.axis(name)) for name in table["column"]],
        "With a value": _whole(table["present"]),
        "Missing": [f"{number:,} ({number / overview.steps:.1%})" for number in table["missing"]],
    }
    columns |= {heading: list(map(_rounded, table[name])) for heading, name in MEASURES.items()}
    return Cells(f"The model's variables, by {unit}", columns)


def _sites(words: Words, overview: Overview) -> Cells:
    every, rows = (
        len(overview.sites),
        overview.sites.head(MOST_SITES if len(overview.sites) <= MOST_SITES else MOST_NAMED),
    )
    columns = {
        words.heading(", ".join(map(words.label, overview.series))): list(rows["site"]),
        "From": list(rows["first"]),
        "To": list(rows["last"]),
        f"Complete {words.analysis.step}s": _whole(rows["complete"]),
    }
    caption = "The series" if len(rows) == every else f"The first {len(rows)} of {every:,} series"
    return Cells(caption, columns | _events(words, rows))


def _events(words: Words, rows: pd.DataFrame) -> dict[str, list[str]]:
    columns = {"Events": _whole(rows["events"])}
    if words.column and rows["exposure"].notna().any():
        columns[f"Mean {words.analysis.names.axis(words.column)}"] = list(map(_rounded, rows["exposure"]))
    return columns


def _gaps(overview: Overview, step: str) -> Cells:
    rows = overview.gaps.head(MOST_GAPS)
    columns = {"Site": list(rows["site"])} if len(overview.sites) > 1 else {}
    columns |= {"From": list(rows["first"]), "To": list(rows["last"])}
    which = f"The {len(rows)} longest of {len(overview.gaps):,} gaps" if len(overview.gaps) > len(rows) else "The gaps"
    steps = {f"{step.capitalize()}s": _whole(rows["steps"])}
    return Cells(f"{which}, in which {one(step)} lacks a row or a value", columns | steps, len(columns))


def _draw(words: Words, overview: Overview, name: str, ax: Any) -> None:
    from envcc.plot import style

    draw_by_date(daily := overview.daily[name], words.heading(words.analysis.names.axis(name)), ax)
    missing, mark = daily.index[overview.is_missing[name]], min(max(0.6, AXES_POINTS / len(daily)), 8)
    ax.vlines(missing, 0, 0.07, color=style.ORANGE, linewidth=mark, transform=ax.get_xaxis_transform())


def draw_by_date(daily: pd.Series, title: str, ax: Any, linestyle: str = "-") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    from envcc.plot import style

    line = {"color": style.BLUE, "linestyle": linestyle, "linewidth": 0.5}
    ax.plot(daily.index, daily.to_numpy(), marker=".", markersize=1.5, **line)
    ax.margins(x=0.01, y=0.12)
    ax.xaxis.set_major_locator(locator := AutoDateLocator())
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.set_title(title, loc="left", fontsize="medium", **style.literal(title))


def _whole(numbers: Iterable[Any]) -> list[str]:
    return ["" if pd.isna(number) else f"{number:,.0f}" for number in numbers]


def _rounded(value: float) -> str:
    return ABSENT if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
