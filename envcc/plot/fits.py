"""One fit's residuals, exposure-response curve and lag-response."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from envcc.errors import DataError
from envcc.models import SeriesFit
from envcc.plot import style

RATIOS = ("rr", "rr_low", "rr_high")
RUNNING_DAYS = 7
MOST_LAGS_AS_POINTS = 31


def residuals(fit: SeriesFit, ax: Axes | None = None) -> Axes:
    """The deviance residuals by date, of all sites together, with their running mean over a week.

    A sound model leaves a level band. Spikes are outbreaks, heat waves or faulty records; waves are a cycle that
    the model misses.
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


def curve(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The rate ratios of `fit.curve` along the exposure, with their pointwise intervals as a band."""
    style.check_table(table, ("value", *RATIOS), "fit.curve")
    ax, center = style.axes(ax), table.attrs.get("center")
    for name, rows in _groups(table):
        value, rr, low, high = style.numbers(rows.sort_values("value"), "value", *RATIOS)
        colour = _band(ax, value, rr, low, high, name)
    if center is not None:
        ax.plot(center, 1, marker="o", color=colour, markerfacecolor="white")
    against = "" if center is None else f" against {center:g}"
    style.label(ax, str(table.attrs.get("variable", "Exposure")), f"Rate ratio{against}{_level(table)}")
    _name_modifiers(ax, table)
    return ax


def lag_response(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The rate ratios of `fit.lag_response` by lag, with their pointwise intervals."""
    style.check_table(table, ("lag", *RATIOS), "fit.lag_response")
    ax, labels = style.axes(ax), table.attrs
    for number, (name, rows) in enumerate(groups := _groups(table)):
        lag, rr, low, high = style.numbers(rows.sort_values("lag"), "lag", *RATIOS)
        if len(rows) > MOST_LAGS_AS_POINTS:
            _band(ax, lag, rr, low, high, name)
        else:
            dodge = 0.6 * (number - (len(groups) - 1) / 2) / len(groups)
            style.intervals(ax, lag + dodge, rr, low, high, color=_next_colour(ax), label=name)
            style.reference(ax, 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    contrast = f" at {labels['at']:g} against {labels['center']:g}" if {"at", "center"} <= labels.keys() else ""
    contrast = f" at {labels['contrast']}" if "contrast" in labels else contrast
    quantity = "Cumulative rate ratio" if labels.get("cumulative") else "Rate ratio"
    of_variable = f" of {labels['variable']}" if "variable" in labels else ""
    style.label(ax, f"Lag ({labels.get('step', 'day')}s){of_variable}", f"{quantity}{contrast}{_level(table)}")
    _name_modifiers(ax, table)
    return ax


def _groups(table: pd.DataFrame) -> list[tuple[str | None, pd.DataFrame]]:
    if "group" not in table.columns:
        return [(None, table)]
    by = table.attrs.get("by", "group")
    return [(f"{by} = {name}", rows) for name, rows in table.groupby("group", sort=False, observed=True)]


def _name_modifiers(ax: Axes, table: pd.DataFrame) -> None:
    if "group" in table.columns:
        style.legend(ax)
    if given := table.attrs.get("given"):
        ax.set_xlabel(f"{ax.get_xlabel()}, at {given}", **style.LITERAL)


def _band(ax: Axes, x: np.ndarray, rr: np.ndarray, low: np.ndarray, high: np.ndarray, name: str | None) -> str:
    colour = _next_colour(ax)
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, rr, color=colour, marker="o" if len(x) == 1 else "", label=name)
    style.reference(ax, 1)
    return colour


def _next_colour(ax: Axes) -> str:
    """Each estimate adds one collection, so a second one on the same axes gets a colour of its own."""
    return style.PALETTE[len(ax.collections) % len(style.PALETTE)]


def _level(table: pd.DataFrame) -> str:
    return f" ({100 * (1 - table.attrs['alpha']):g}% CI)" if "alpha" in table.attrs else ""
