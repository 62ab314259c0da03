"""The sites' estimates as a forest plot, and their curves beside the pooled one."""

import contextlib

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from envcc.answers.effect import critical_value, ratio
from envcc.answers.minimum import Center
from envcc.errors import DataError, counted
from envcc.models import Effect
from envcc.plot import style
from envcc.pooling import PooledCurve, PooledEffect
from envcc.pooling.poolable import common_contrast
from envcc.pooling.side_by_side import side_by_side

MOST_NAMED = 60
ROW_INCHES = 0.22
LARGEST_LOG = 100  # far enough for any ratio, and near enough that the axis does not overflow


def forest(table: pd.DataFrame, pooled: Effect | None = None, ax: Axes | None = None) -> Axes:
    """Each site's rate ratio from `by_site` with its 95% interval, above the pooled one, on a log axis.

    Up to 60 sites are named, in the table's order. More are ranked by their estimates, and some are named.

    Args:
        table: With the columns `site`, `coef` and `se`, such as `pooled.sites()`. A site without an estimate is marked
            as not fitted.
        pooled: The result of `pool(table)`.
        ax: Where to draw; by default a new figure.
    """
    style.check_table(table, ("site", "coef", "se"), "by_site")
    if pooled is not None and not isinstance(pooled, Effect):
        raise DataError(f"pooled must be the result of envcc.pool(table), not {type(pooled).__name__}.")
    if table["coef"].isna().all():
        raise DataError("No site has a single estimate to plot. For curves, use plot.site_curves.")
    is_crowded, failed = len(table) > MOST_NAMED, int(table["coef"].isna().sum())
    shown = table.dropna(subset="coef").sort_values("coef") if is_crowded else table
    coef, se = style.numbers(shown, "coef", "se")
    low, high = coef - critical_value(0.05) * se, coef + critical_value(0.05) * se
    if {"low", "high"} <= set(shown.columns):
        low, high = style.numbers(shown, "low", "high")
    ax = style.axes(ax, height=8 if is_crowded else 1.8 + ROW_INCHES * (len(table) + 1))
    rows = np.arange(len(shown))
    size = max(1.0, min(5.0, 300 / len(shown)))
    ax.set_xscale("log")
    style.intervals(ax, rows, _ratio(coef), _ratio(low), _ratio(high), horizontal=True, marker="s", markersize=size)
    style.reference(ax, 1, vertical=True)
    for row in rows[np.isnan(coef)]:
        ax.text(0.01, row, "not fitted", transform=ax.get_yaxis_transform(), va="center", color=style.GREY)

    named = np.unique(np.linspace(0, len(shown) - 1, 25).round().astype(int)) if is_crowded else rows
    names = [", ".join(map(str, site)) if isinstance(site, tuple) else site for site in shown["site"].iloc[named]]
    step, at = max(1.0, len(shown) / 25) if is_crowded else 1.0, named.astype(float).tolist()
    if pooled is not None:
        at, names = [*at, len(shown) - 1 + 1.5 * step], [*names, "Pooled"]
        _diamond(ax, pooled, at[-1], 0.4 * step)
    style.name_rows(ax, names, at, step)
    _keep_outliers_from_setting_the_scale(ax, coef, low, high, pooled)
    _plain_ticks(ax)
    ranked = f"{counted(len(shown), 'site')}, ranked" + f" ({failed:,} more not fitted)" * (failed > 0)
    style.label(ax, _label(table), ranked if is_crowded else None)
    if pooled is not None:
        style.legend(ax)
    return ax


def _ratio(logs: np.ndarray | list[float]) -> np.ndarray:
    return ratio(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))


def _label(table: pd.DataFrame) -> str:
    labelled = pd.DataFrame()
    with contextlib.suppress(DataError):  # rows that answer different questions can be drawn, but share no label
        exposure, per = common_contrast(table.dropna(subset="coef"))
        labelled.attrs = {"exposure": exposure, "per": per}
    return style.effect_label(labelled, "Rate ratio")


def _plain_ticks(ax: Axes) -> None:
    """A log axis has hardly a tick between 0.99 and 1.02, and writes those that it has as powers of ten."""
    low, high = ax.get_xlim()
    steps = (1, 2, 5) if high / low < 1000 else (1,)
    ax.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 2, 5, 10]) if high / low < 8 else LogLocator(subs=steps))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:.10g}")


def _diamond(ax: Axes, pooled: Effect, row: float, half_height: float) -> None:
    low, middle, high = _ratio([pooled.low, pooled.coef, pooled.high])
    places = int(np.clip(1 - np.floor(np.log10(high - low)), 2, 8)) if high > low else 3
    level = f"{100 * (1 - pooled.alpha):g}% CI"
    text = f"pooled: {middle:.{places}f} ({level} {low:.{places}f} to {high:.{places}f})"
    if isinstance(pooled, PooledEffect):
        text += f", I² = {pooled.i2:.0%}, τ² = {pooled.tau2 + pooled.tau2_groups:.2g}"
    corners = [row, row - half_height, row, row + half_height]
    ax.fill([low, middle, high, middle], corners, color=style.VERMILION, label=text, zorder=3)
    ax.axvline(middle, color=style.VERMILION, linewidth=0.8, linestyle="--")


def _keep_outliers_from_setting_the_scale(
    ax: Axes, coef: np.ndarray, low: np.ndarray, high: np.ndarray, pooled: Effect | None
) -> None:
    """One tiny site's interval can be a hundred times the others'. Cut it, and show the cut with an arrow."""
    centre, reach = np.nanmedian(coef), 4 * np.nanmedian(high - low)
    precise = high - low <= reach
    kept = [0.0, *low[precise], *high[precise], *((pooled.low, pooled.high) if pooled else ())]
    left = min(*kept, max(np.nanmin(low), centre - reach))
    right = max(*kept, min(np.nanmax(high), centre + reach))
    margin = 0.04 * (right - left)
    ax.set_xlim(*_ratio([left - margin, right + margin]))
    for is_cut, edge, marker in ((low < left - margin, 0.008, "<"), (high > right + margin, 0.992, ">")):
        if len(rows := np.flatnonzero(is_cut)):
            edges, along = np.full(len(rows), edge), ax.get_yaxis_transform()
            ax.plot(edges, rows, marker, color=style.BLUE, markersize=4, transform=along, scalex=False, scaley=False)


def site_curves(pooled: PooledCurve, *, center: Center, shrunken: bool = True, ax: Axes | None = None) -> Axes:
    """Each site's curve over its own range, in grey, behind the pooled curve and its 95% interval.

    With each site's own knots, the axis is that of the pooled curve: a site's value is drawn at the sites' mean value
    of the same percentile. The percentiles are marked above. All curves run from percentile 0.1 to 99.9.

    Args:
        pooled: The result of `pool_curves`.
        center: The value of reference on the axis, or `"min"` for each curve's own minimum.
        shrunken: Draw the curves of `pooled.sites()`; if false, those of the first stage.
        ax: Where to draw; by default a new figure.

    >>> import envcc
    >>> city = envcc.datasets.synthetic()
    >>> table = envcc.by_site("death ~ ns(temp, 3)", city.assign(year=city["date"].dt.year), site="year")
    >>> site_curves(envcc.pool_curves(table), center=15).get_xlabel()
    'temp'
    """
    if not isinstance(pooled, PooledCurve):
        raise DataError(f"pooled must be the result of envcc.pool_curves(table), not {type(pooled).__name__}.")
    mean, sites, marks = side_by_side(pooled, center, shrunken)
    ax = style.axes(ax, height=4.6)
    faint = {"color": style.GREY, "linewidth": 0.7, "alpha": float(np.clip(3 / np.sqrt(len(sites)), 0.1, 0.7))}
    name = f"{counted(len(sites), 'site')}, {'shrunken' if shrunken else 'each alone'}"
    for number, (values, ratios) in enumerate(sites):
        ax.plot(values, ratios, label=None if number else name, zorder=1.5, **faint)  # type: ignore[arg-type]
    value, rr, low, high = style.numbers(mean, "value", "rr", "rr_low", "rr_high")
    ax.fill_between(value, low, high, color=style.VERMILION, alpha=0.25, linewidth=0, zorder=2)
    ax.plot(value, rr, color=style.VERMILION, linewidth=2, label=f"pooled (95% CI), I² = {pooled.i2:.0%}", zorder=3)
    style.reference(ax, 1)
    # One small site's tail can be many times the others'.
    lows, highs = np.array([[ratios.min(), ratios.max()] for _, ratios in sites]).T
    bottom = min(low.min(), max(lows.min(), np.median(lows) - 2 * (reach := np.median(highs - lows))))
    top = max(high.max(), min(highs.max(), np.median(highs) + 2 * reach))
    ax.set_ylim(bottom - 0.04 * (top - bottom), top + 0.04 * (top - bottom))
    variable, given = mean.attrs["variable"], mean.attrs.get("given")
    if marks:
        above = ax.secondary_xaxis("top")
        above.set_xticks(list(marks.values()), [f"{percent:g}" for percent in marks])
        above.set_xlabel("Percentile")
        variable += ", as the sites' mean at each percentile"
    against = "each minimum" if center == "min" else f"{mean.attrs['center']:g}"
    style.label(ax, variable + f", at {given}" * bool(given), f"Rate ratio against {against}")
    style.legend(ax)
    return ax
