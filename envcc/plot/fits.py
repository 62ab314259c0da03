"""One fit's residuals, exposure-response curve and lag-response."""

from numbers import Real

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from envcc.answers.effect import finite_numbers
from envcc.answers.minimum import Minimum
from envcc.errors import DataError
from envcc.models import SeriesFit
from envcc.plot import groups, style
from envcc.plot.wording import Scale, Wording, held, level

RATIOS = ("rr", "rr_low", "rr_high")
RUNNING_DAYS = 7
MOST_LAGS_AS_POINTS = 31
BINS = 50
HISTOGRAM_SHARE = 0.18


def residuals(fit: SeriesFit, ax: Axes | None = None) -> Axes:
    """The deviance residuals by date, of all sites together, with their running mean over a week.

    A sound model leaves a level band. Spikes are outbreaks, heat waves or faulty records; waves are a cycle that
    the model misses.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> ax = envcc.plot.residuals(envcc.case_crossover("death ~ pm10", city))
    """
    if not isinstance(fit, SeriesFit):
        raise DataError(f"This plot needs a fit from case_crossover or poisson_gam, not {type(fit).__name__}.")
    values = fit.resid_deviance
    dates = values.index.get_level_values(-1)
    ax = style.axes(ax, width=8.5, height=3.6)
    dots = {"linestyle": "none", "marker": ".", "markersize": 3, "markeredgewidth": 0, "rasterized": len(values) > 5000}
    ax.plot(dates, values.to_numpy(), color=style.BLUE, alpha=0.6, label=f"one {fit.step}", **dots)  # type: ignore[arg-type]
    running = values.groupby(dates).mean().resample("D").mean().rolling(RUNNING_DAYS, center=True, min_periods=5).mean()
    ax.plot(running.index, running.to_numpy(), color=style.INK, linewidth=0.7, label=f"{RUNNING_DAYS}-day mean")
    style.reference(ax)
    ax.xaxis.set_major_locator(locator := AutoDateLocator())
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    style.label(ax, "Date", "Deviance residual")
    style.legend(ax)
    return ax


def curve(
    table: groups.Tables,
    ax: Axes | None = None,
    *,
    minimum: Minimum | None = None,
    exposures: ArrayLike | None = None,
    scale: Scale = "ratio",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The rate ratios of `fit.curve` along the exposure, with their pointwise intervals as a band.

    Args:
        table: From `fit.curve`, or several by name.
        ax: The axes to draw on.
        minimum: From `fit.minimum`, to mark with its interval.
        exposures: The days' values, for a histogram under the curve that shows where it has data.
        scale: `"ratio"`, `"percent"` or `"log"`.
        exposure: The exposure in words.
        unit: Its unit.
        outcome: The events in words.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> fit = envcc.case_crossover("death ~ ns(temp, 4)", city)
        >>> ax = envcc.plot.curve(fit.curve(range(-5, 30), center="min"), exposures=city["temp"])
    """
    words = Wording(scale, exposure, unit, outcome)
    table = groups.stacked(table, ("value", *RATIOS), "fit.curve")
    if not isinstance(minimum, Minimum | None):
        raise DataError(f"minimum must be the result of fit.minimum(), not {type(minimum).__name__}.")
    days = None if exposures is None else finite_numbers("exposures", pd.Series(exposures).dropna())
    ax, labels = style.axes(ax), table.attrs
    for name, rows in groups.split(table):
        value, *ratios = style.numbers(rows.sort_values("value"), "value", *RATIOS)
        colour = _band(ax, value, *map(words.of_ratios, ratios), name=name)
        if isinstance(own := rows["center"].iloc[0] if "center" in rows else labels.get("center"), Real):
            ax.plot(float(own), words.null, marker="o", color=colour, markerfacecolor="white")
    style.reference(ax, words.null)
    if minimum is not None:
        _mark_minimum(ax, minimum)
    if days is not None:
        _histogram(ax, days, table["value"].min(), table["value"].max())
    style.label(ax, words.axis(labels) + held(labels), words.quantity() + words.against(labels) + level(labels))
    if "group" in table.columns:
        style.legend(ax)
    return ax


def lag_response(
    table: groups.Tables,
    ax: Axes | None = None,
    *,
    scale: Scale = "ratio",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The rate ratios of `fit.lag_response` by lag, with their pointwise intervals. Options as in `curve`.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> fit = envcc.case_crossover("death ~ crossbasis(pm10, lag=5, arglag={'df': 3})", city)
        >>> ax = envcc.plot.lag_response(fit.lag_response(30, center=20))
    """
    words = Wording(scale, exposure, unit, outcome)
    table = groups.stacked(table, ("lag", *RATIOS), "fit.lag_response")
    ax, labels = style.axes(ax), table.attrs
    for number, (name, rows) in enumerate(every := groups.split(table)):
        lag, *ratios = style.numbers(rows.sort_values("lag"), "lag", *RATIOS)
        rr, low, high = map(words.of_ratios, ratios)
        if len(rows) > MOST_LAGS_AS_POINTS:
            _band(ax, lag, rr, low, high, name=name)
        else:
            dodge, marker = 0.6 * (number - (len(every) - 1) / 2) / len(every), style.MARKERS[number % 6]
            size = 5 if len(table) <= MOST_LAGS_AS_POINTS else 3.5
            look = {"color": _next_colour(ax), "marker": marker, "markersize": size, "label": name}
            style.intervals(ax, lag + dodge, rr, low, high, False, **look)
    style.reference(ax, words.null)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    contrast = f" at {words.amount(labels['at'])}{words.against(labels)}" if "at" in labels else ""
    contrast = f" at {labels['contrast']}" if "contrast" in labels else contrast
    of_variable = f" of {variable}" if (variable := words.variable(labels, "")) else ""
    quantity = words.quantity("cumulative" if labels.get("cumulative") else "")
    style.label(
        ax, f"Lag ({labels.get('step', 'day')}s){of_variable}{held(labels)}", quantity + contrast + level(labels)
    )
    if "group" in table.columns:
        style.legend(ax)
    return ax


def _mark_minimum(ax: Axes, minimum: Minimum) -> None:
    ax.axvspan(minimum.low, minimum.high, color=style.PALE, zorder=0)
    ax.axvline(minimum.value, color=style.INK, linewidth=0.8, linestyle="--")
    limits = "on the edge of the search" if minimum.edge else f"{minimum.low:.3g} to {minimum.high:.3g}"
    on_the_left = minimum.value > np.mean(ax.get_xlim())
    ax.annotate(
        f"minimum {minimum.value:.3g}\n({limits})",
        (minimum.value, 1),
        (-4 if on_the_left else 4, -2),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        ha="right" if on_the_left else "left",
        va="top",
        fontsize="small",
    )


def _histogram(ax: Axes, days: np.ndarray, low: float, high: float) -> None:
    """In a strip of its own under the curve, where the axis of ratios has no ticks."""
    width = (high - low) / BINS or 1.0
    if len(steps := np.diff(np.unique(days))):  # rounded values must fall equally into the bars
        width = np.median(steps) * max(round(width / np.median(steps)), 1)
        low = days[days >= low].min(initial=high) - np.median(steps) / 2
    counts, edges = np.histogram(days, np.arange(low, high + width, width))
    heights = 0.85 * HISTOGRAM_SHARE * counts / counts.max(initial=1)
    bottom, top = ax.get_ylim()
    ax.stairs(heights, edges, fill=True, color=style.GREY, alpha=0.4, transform=ax.get_xaxis_transform())
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    ax.set_ylim(top - (top - bottom) / (1 - HISTOGRAM_SHARE), top)


def _band(ax: Axes, x: np.ndarray, *values: np.ndarray, name: str | None) -> str:
    """A line in its limits. Dashes tell groups apart in black and white."""
    (middle, low, high), colour = values, _next_colour(ax)
    dashes = style.DASHES[len(ax.collections) % len(style.DASHES)]
    ax.fill_between(x, low, high, color=colour, alpha=0.2 if name is None else 0.13, linewidth=0)
    ax.plot(x, middle, color=colour, linestyle=dashes, marker="o" if len(x) == 1 else "", label=name)
    return colour


def _next_colour(ax: Axes) -> str:
    """Each estimate adds one collection, so a second one on the same axes gets a colour of its own."""
    return style.PALETTE[len(ax.collections) % len(style.PALETTE)]
