"""The tables that compare spacings, designs and lags."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from envcc.answers.effect import critical_value
from envcc.plot import groups, style
from envcc.plot.rows import name_under_headings
from envcc.plot.wording import Scale, Wording

NEEDED = ("naive", "adjusted", "low", "high")
MOST_SPACING_LABELS = 16


def spacings(
    table: groups.Tables,
    ax: Axes | None = None,
    *,
    scale: Scale = "log",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The estimates of `compare_spacings` by spacing, beside the pooled design and the comparators.

    The gap between a naive and a fixed-count estimate is that spacing's selection bias. Lines are 95% intervals.

    Args:
        table: From `compare_spacings`, or several by the names of their groups.
        ax: Where to draw; by default a new figure.
        scale: `"ratio"`, `"percent"` or `"log"`.
        exposure: The exposure in words.
        unit: Its unit.
        outcome: The events in words.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> table = envcc.compare_spacings("death ~ pm10", city, [7, 14], per=10)
        >>> ax = envcc.plot.spacings(table, exposure="PM10", unit="µg/m³")
    """
    words = Wording(scale, exposure, unit, outcome)
    table = groups.stacked(table, ("model", *NEEDED), "compare_spacings")
    ax = style.axes(ax, width=8.5)
    places, models = pd.factorize(table["model"].astype(str))
    names = pd.Series(models)
    is_spacing = names.str.fullmatch(r"symmetric \d+").to_numpy(dtype=bool)
    # A comparator's name needs more room than a number does.
    widths = np.where(is_spacing, 1.0, max(1.3, is_spacing.sum() / 6))
    at = widths.cumsum() - widths / 2
    keys = _by_group(ax, table, at[places], 0.24 * np.sqrt(widths[places]), words)
    named = ~is_spacing | (np.arange(len(at)) % max(1, -(-is_spacing.sum() // MOST_SPACING_LABELS)) == 0)
    short = names.where(~is_spacing, names.str.removeprefix("symmetric ")).replace(
        "time-stratified", "time-\nstratified"
    )
    ax.set_xticks(at[named], short[named].replace("poisson", "Poisson"), **style.literal(*short))
    ax.set_xlim(0, widths.sum())
    for centre, width in zip(at[~is_spacing], widths[~is_spacing], strict=True):
        ax.axvspan(centre - width / 2, centre + width / 2, color=style.PALE, linewidth=0, zorder=0)
    style.label(ax, "Symmetric spacing (days)", words.effect(table.attrs))
    style.legend(ax, keys)
    return ax


def designs(
    table: groups.Tables,
    ax: Axes | None = None,
    *,
    scale: Scale = "log",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The estimates of `compare_designs`, one row a design, with 95% intervals. Options as in `spacings`.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> rules = [envcc.TimeStratified(), envcc.SemiSymmetric(7)]
        >>> table = envcc.compare_designs("death ~ pm10", city, rules, per=10)
        >>> ax = envcc.plot.designs(table)
    """
    words = Wording(scale, exposure, unit, outcome)
    table = groups.stacked(table, ("model", *NEEDED), "compare_designs")
    headed = [(name, model) for name, rows in groups.split(table) for model in rows["model"]]
    headings, models = zip(*headed, strict=True)
    ax = style.axes(ax, height=1.5 + 0.45 * (len(table) + len(set(headings) - {None})))
    in_order = pd.concat(rows for _, rows in groups.split(table))
    shown = _estimates(ax, in_order, name_under_headings(ax, models, headings), 0.22, words, horizontal=True)
    style.reference(ax, words.null, vertical=True)
    style.label(ax, words.effect(table.attrs))
    style.legend(ax, _keys(shown))
    return ax


def lags(
    table: groups.Tables,
    ax: Axes | None = None,
    *,
    scale: Scale = "log",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The estimates of `compare_lags` by lag, with 95% intervals. Options as in `spacings`.

    Leads are shaded as negative controls.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> table = envcc.compare_lags("death ~ pm10", city, range(-1, 3), per=10)
        >>> ax = envcc.plot.lags(table, exposure="PM10", unit="µg/m³")
    """
    words = Wording(scale, exposure, unit, outcome)
    table = groups.stacked(table, ("lag", *NEEDED), "compare_lags")
    ax = style.axes(ax)
    (at,) = style.numbers(table, "lag")
    keys = _by_group(ax, table, at, np.full(len(at), 0.2), words)
    if at.min() < 0:
        controls = "negative controls: exposure after the event"
        keys.append(ax.axvspan(at.min() - 0.6, -0.5, color=style.PALE, linewidth=0, zorder=0, label=controls))
    ax.set_xlim(at.min() - 0.6, at.max() + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(15, integer=True, min_n_ticks=1))
    style.label(ax, f"Lag ({table.attrs.get('step', 'day')}s)", words.effect(table.attrs))
    style.legend(ax, keys)
    return ax


def _by_group(ax: Axes, table: pd.DataFrame, at: np.ndarray, dodge: np.ndarray, words: Wording) -> list[Artist]:
    """The groups side by side at each place, each in its colour. Gives the legend's keys."""
    style.reference(ax, words.null)
    if "group" not in table.columns:
        return _keys(_estimates(ax, table, at, dodge, words))
    every, keys, shown = groups.split(table.reset_index(drop=True)), [], []
    for number, (name, rows) in enumerate(every):
        step, colour = dodge[rows.index] / len(every), style.PALETTE[number % len(style.PALETTE)]
        places = at[rows.index] + 3.4 * step * (number - (len(every) - 1) / 2)
        shown += _estimates(ax, rows, places, step, words, color=colour, markersize=4)
        keys.append(Line2D([], [], color=colour, linewidth=3, label=name))
    return [*keys, *_keys(shown, color=style.GREY)]


def _keys(shown: list[str], **look: Any) -> list[Artist]:
    """A key for each estimator that was drawn. Where no design has a selection bias, there is nothing to tell apart."""
    names = [name for name in style.ESTIMATORS if name in shown and set(shown) != {style.UNBIASED}]
    return [
        Line2D([], [], linestyle="none", markersize=5, label=name, **style.ESTIMATORS[name] | look) for name in names
    ]


def _estimates(
    ax: Axes,
    table: pd.DataFrame,
    at: np.ndarray,
    dodge: float | np.ndarray,
    words: Wording,
    horizontal: bool = False,
    **look: Any,
) -> list[str]:
    """Each row's three estimates side by side, or its only one if it has no selection bias. Gives their names."""
    naive, adjusted, low, high = style.numbers(table, *NEEDED)
    biased = np.abs(naive - adjusted) > 1e-6 * (high - low)  # a semi-symmetric design's is zero but for rounding
    calibrated = margin = np.full(len(table), np.nan)
    if has_calibrated := {"calibrated", "calibrated_se"} <= set(table.columns):
        calibrated, se = style.numbers(table, "calibrated", "calibrated_se")
        margin = critical_value(0.05) * se
    series = [("naive", biased, -1, naive, naive, naive), ("fixed-count", biased, 0, adjusted, low, high)]
    series += [("calibrated", biased, 1, calibrated, calibrated - margin, calibrated + margin)] * has_calibrated
    series += [(style.UNBIASED, ~biased, 0, adjusted, low, high)]
    for name, own, side, *logs in (series := [each for each in series if each[1].any()]):
        where, (value, lower, upper) = (at + side * dodge)[own], (words.of_logs(each[own]) for each in logs)
        style.intervals(ax, where, value, lower, upper, horizontal, label=name, **style.ESTIMATORS[name] | look)
    return [name for name, *_ in series]
