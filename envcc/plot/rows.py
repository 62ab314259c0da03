"""Labelled estimates, one under another: a modifier's groups, or the rows of a sensitivity table."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from envcc.answers.effect import critical_value, ratio
from envcc.errors import DataError
from envcc.plot import style
from envcc.plot.wording import Scale, Wording, level

ROW_INCHES = 0.24
LARGEST_LOG = 100  # far enough for any ratio, and near enough that the axis does not overflow


def estimates(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    label: Hashable = "group",
    heading: Hashable = None,
    main: float | None = None,
    scale: Scale = "ratio",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """Each row's estimate with its interval, by name, on a log axis.

    Args:
        table: From `fit.group_effects`, or any table with `coef` and either `low` and `high`, or `se` for a 95%
            interval, all on the log scale.
        ax: Where to draw; by default a new figure.
        label: The column that names the rows.
        heading: A column whose values head the runs of rows that share them.
        main: A log rate ratio to mark with a dashed line, such as that of the main analysis.
        scale: `"ratio"`, `"percent"` or `"log"`.
        exposure: The exposure in words.
        unit: Its unit.
        outcome: The events in words.

    Examples:
        >>> import envcc
        >>> data = envcc.datasets.synthetic().assign(warm=lambda days: days["temp"] > 15)
        >>> table = envcc.case_crossover("death ~ pm10 * C(warm)", data).group_effects(per=10)
        >>> envcc.plot.estimates(table, scale="percent", unit="µg/m³", outcome="deaths").get_xlabel()
        '% change in deaths per 10 µg/m³ of pm10 (95% CI)'
    """
    words = Wording(scale, exposure, unit, outcome)
    style.check_table(table, ("coef", label, *[heading] * (heading is not None)), "fit.group_effects")
    coef, low, high = limits(table, "fit.group_effects")
    if np.isnan(coef).all():
        raise DataError("No row has an estimate to plot.")
    prefix = f"{table.attrs['by']} = " if label == "group" and table.attrs.get("by") else ""
    names = [f"{prefix}{name}" for name in table[label]]
    headings = [None] * len(table) if heading is None else table[heading].tolist()
    ax = style.axes(ax, height=1.2 + ROW_INCHES * (len(table) + len(set(headings))))
    rows = name_under_headings(ax, names, headings)
    draw(ax, rows, coef, low, high, words, "not estimable", [] if main is None else [main])
    if main is not None:
        ax.axvline(float(bounded_ratio(main)), color=style.VERMILION, linewidth=0.8, linestyle="--")
    style.label(ax, words.effect(table.attrs) + level(table.attrs))
    return ax


def limits(table: pd.DataFrame, source: str) -> list[np.ndarray]:
    """`coef, low, high`: the table's own limits, or those of a 95% interval."""
    if {"low", "high"} <= set(table.columns):
        return style.numbers(table, "coef", "low", "high")
    style.check_table(table, ("se",), source)
    coef, se = style.numbers(table, "coef", "se")
    return [coef, coef - critical_value(0.05) * se, coef + critical_value(0.05) * se]


def name_under_headings(ax: Axes, names: Sequence[object], headings: Sequence[object]) -> np.ndarray:
    """Name the rows, with a bold line wherever the heading changes. Gives the rows' places."""
    lines: list[object] = []
    places, previous = [], ""
    for name, heading in zip(names, ("" if pd.isna(each) else str(each) for each in headings), strict=True):
        lines += [heading] * (heading != previous)
        places.append(len(lines))
        lines.append(name)
        previous = heading
    style.name_rows(ax, lines)
    for place, text in enumerate(ax.get_yticklabels()):
        if place not in places:
            text.set_fontweight("bold")
    return np.array(places)


def draw(
    ax: Axes,
    rows: np.ndarray,
    coef: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    words: Wording,
    absent: str,
    in_view: Sequence[float],
) -> None:
    """Estimates on a log axis whose ticks are on the scale of `words`. It takes in the logs `in_view`."""
    ax.set_xscale("log")
    size = max(1.0, min(5.0, 300 / len(rows)))
    rr, rr_low, rr_high = map(bounded_ratio, (coef, low, high))
    style.intervals(ax, rows, rr, rr_low, rr_high, horizontal=True, marker="s", markersize=size)
    style.reference(ax, 1, vertical=True)
    for row in rows[np.isnan(coef)]:
        ax.text(0.01, row, absent, transform=ax.get_yaxis_transform(), va="center", color=style.GREY)
    _keep_outliers_from_setting_the_scale(ax, rows, coef, np.fmin(low, coef), np.fmax(high, coef), in_view)
    _plain_ticks(ax, words)


def bounded_ratio(logs: np.ndarray | list[float] | float) -> np.ndarray:
    return ratio(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))


def _plain_ticks(ax: Axes, words: Wording) -> None:
    """A log axis has hardly a tick between 0.99 and 1.02, and writes those that it has as powers of ten."""
    low, high = ax.get_xlim()
    steps, even = (1, 2, 5) if high / low < 1000 else (1,), MaxNLocator(7, steps=[1, 2, 5, 10])
    if words.scale == "log":
        ax.set_xticks([tick for tick in ratio(even.tick_values(*np.log([low, high]))) if low <= tick <= high])
    else:
        ax.xaxis.set_major_locator(even if high / low < 8 else LogLocator(subs=steps))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(ratio_ticks(words))


def ratio_ticks(words: Wording, digits: int = 10) -> FuncFormatter:
    """Writes the ticks of an axis of ratios on the scale of `words`."""

    def write(value: float, _: object) -> str:
        shown = value if words.scale == "ratio" else round(words.of_ratios(max(value, 0)), 10) + 0.0
        return "\N{MINUS SIGN}" * bool(shown < 0) + f"{abs(shown):.{digits}g}"

    return FuncFormatter(write)


def _keep_outliers_from_setting_the_scale(
    ax: Axes, rows: np.ndarray, coef: np.ndarray, low: np.ndarray, high: np.ndarray, in_view: Sequence[float]
) -> None:
    """One tiny site's interval can be a hundred times the others'. Cut it, and show the cut with an arrow."""
    centre, reach = np.nanmedian(coef), 4 * np.nanmedian(high - low)
    precise = high - low <= reach
    kept = [0.0, *low[precise], *high[precise], *in_view]
    left = min(*kept, max(np.nanmin(low), centre - reach))
    right = max(*kept, min(np.nanmax(high), centre + reach))
    margin = 0.04 * (right - left) or 0.01
    ax.set_xlim(*bounded_ratio([left - margin, right + margin]))
    for is_cut, edge, marker in ((low < left - margin, 0.008, "<"), (high > right + margin, 0.992, ">")):
        if len(cut := rows[is_cut]):
            edges, along = np.full(len(cut), edge), ax.get_yaxis_transform()
            ax.plot(edges, cut, marker, color=style.BLUE, markersize=4, transform=along, scalex=False, scaley=False)
