"""The tables that compare spacings, designs and lags."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from envcc.answers.effect import critical_value
from envcc.plot import style

NEEDED = ("naive", "adjusted", "low", "high")
MOST_SPACING_LABELS = 16


def spacings(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The estimates of `compare_spacings` by spacing, beside the pooled design and the comparators.

    The gap between a naive and a fixed-count estimate is that spacing's selection bias. Lines are 95% intervals.
    """
    style.check_table(table, ("model", *NEEDED), "compare_spacings")
    ax = style.axes(ax, width=8.5)
    names = table["model"].astype(str)
    is_spacing = names.str.fullmatch(r"symmetric \d+").to_numpy(dtype=bool)
    # A comparator's name needs more room than a number does.
    widths = np.where(is_spacing, 1.0, max(1.3, is_spacing.sum() / 6))
    at = widths.cumsum() - widths / 2
    _estimates(ax, table, at, 0.24 * np.sqrt(widths))
    named = ~is_spacing | (np.arange(len(at)) % max(1, -(-is_spacing.sum() // MOST_SPACING_LABELS)) == 0)
    short = names.where(~is_spacing, names.str.removeprefix("symmetric ")).replace(
        "time-stratified", "time-\nstratified"
    )
    ax.set_xticks(at[named], short[named].replace("poisson", "Poisson"), **style.LITERAL)
    ax.set_xlim(0, widths.sum())
    for centre, width in zip(at[~is_spacing], widths[~is_spacing], strict=True):
        ax.axvspan(centre - width / 2, centre + width / 2, color=style.PALE, linewidth=0, zorder=0)
    style.label(ax, "Symmetric spacing (days)", style.effect_label(table))
    style.legend(ax)
    return ax


def designs(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The estimates of `compare_designs`, one row a design, with 95% intervals."""
    style.check_table(table, ("model", *NEEDED), "compare_designs")
    ax = style.axes(ax, height=1.5 + 0.5 * len(table))
    _estimates(ax, table, np.arange(len(table)), 0.22, horizontal=True)
    style.name_rows(ax, table["model"].tolist())
    style.label(ax, style.effect_label(table))
    style.legend(ax)
    return ax


def lags(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The estimates of `compare_lags` by lag, with 95% intervals. Leads are shaded as negative controls."""
    style.check_table(table, ("lag", *NEEDED), "compare_lags")
    ax = style.axes(ax)
    (at,) = style.numbers(table, "lag")
    _estimates(ax, table, at, 0.2)
    if at.min() < 0:
        controls = "negative controls: exposure after the event"
        ax.axvspan(at.min() - 0.6, -0.5, color=style.PALE, linewidth=0, zorder=0, label=controls)
    ax.set_xlim(at.min() - 0.6, at.max() + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(15, integer=True, min_n_ticks=1))
    style.label(ax, f"Lag ({table.attrs.get('step', 'day')}s)", style.effect_label(table))
    style.legend(ax)
    return ax


def _estimates(
    ax: Axes, table: pd.DataFrame, at: np.ndarray, dodge: float | np.ndarray, horizontal: bool = False
) -> None:
    """Each row's three estimates side by side. A row without selection bias has one estimate, and shows one."""
    naive, adjusted, low, high = style.numbers(table, *NEEDED)
    biased = np.abs(naive - adjusted) > 1e-6 * (high - low)  # a semi-symmetric design's is zero but for rounding
    calibrated = margin = np.full(len(table), np.nan)
    if has_calibrated := {"calibrated", "calibrated_se"} <= set(table.columns):
        calibrated, se = style.numbers(table, "calibrated", "calibrated_se")
        margin = critical_value(0.05) * se
    series = [("naive", -1, naive, naive, naive), ("fixed-count", 0, adjusted, low, high)]
    series += [("calibrated", 1, calibrated, calibrated - margin, calibrated + margin)] * has_calibrated
    for name, side, *values in series if biased.any() else ():
        where, value, lower, upper = (each[biased] for each in (at + side * dodge, *values))
        style.intervals(ax, where, value, lower, upper, horizontal, label=name, **style.ESTIMATORS[name])
    if not biased.all():
        where, value, lower, upper = (each[~biased] for each in (at, adjusted, low, high))
        style.intervals(ax, where, value, lower, upper, horizontal, label="no selection bias", color=style.INK)
    style.reference(ax, vertical=horizontal)
