"""The forest plot of the sites' estimates."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from envcc.answers.effect import critical_value
from envcc.errors import DataError, counted
from envcc.models import Effect
from envcc.plot import style
from envcc.pooling import PooledEffect

MOST_NAMED = 60
ROW_INCHES = 0.22


def forest(table: pd.DataFrame, pooled: Effect | None = None, ax: Axes | None = None) -> Axes:
    """Each site's estimate from `by_site` with its 95% interval, above the pooled one.

    Up to 60 sites are named, in the table's order. More are ranked by their estimates, and some are named.

    Args:
        table: With the columns `site`, `coef` and `se`. A site without an estimate is marked as not fitted.
        pooled: The result of `pool(table)`.
        ax: Where to draw; by default a new figure.
    """
    style.check_table(table, ("site", "coef", "se"), "by_site")
    if pooled is not None and not isinstance(pooled, Effect):
        raise DataError(f"pooled must be the result of envcc.pool(table), not {type(pooled).__name__}.")
    if table["coef"].isna().all():
        raise DataError("No site has a single estimate to plot. For curves, use plot.curve on those of pool_curves.")
    is_crowded, failed = len(table) > MOST_NAMED, int(table["coef"].isna().sum())
    shown = table.dropna(subset="coef").sort_values("coef") if is_crowded else table
    coef, se = style.numbers(shown, "coef", "se")
    low, high = coef - critical_value(0.05) * se, coef + critical_value(0.05) * se
    if {"low", "high"} <= set(shown.columns):
        low, high = style.numbers(shown, "low", "high")
    ax = style.axes(ax, height=8 if is_crowded else 1.8 + ROW_INCHES * (len(table) + 1))
    rows = np.arange(len(shown))
    size = max(1.0, min(5.0, 300 / len(shown)))
    style.intervals(ax, rows, coef, low, high, horizontal=True, marker="s", markersize=size)
    style.reference(ax, vertical=True)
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
    ranked = f"{counted(len(shown), 'site')}, ranked" + f" ({failed:,} more not fitted)" * (failed > 0)
    style.label(ax, style.effect_label(table), ranked if is_crowded else None)
    if pooled is not None:
        style.legend(ax)
    return ax


def _diamond(ax: Axes, pooled: Effect, row: float, half_height: float) -> None:
    text = f"pooled: {pooled.coef:.3g} ({100 * (1 - pooled.alpha):g}% CI {pooled.low:.3g} to {pooled.high:.3g})"
    if isinstance(pooled, PooledEffect):
        text += f", I² = {pooled.i2:.0%}, τ² = {pooled.tau2:.2g}"
    corners = [row, row - half_height, row, row + half_height]
    ax.fill([pooled.low, pooled.coef, pooled.high, pooled.coef], corners, color=style.VERMILION, label=text, zorder=3)
    ax.axvline(pooled.coef, color=style.VERMILION, linewidth=0.8, linestyle="--")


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
    ax.set_xlim(left - margin, right + margin)
    for is_cut, edge, marker in ((low < left - margin, 0.008, "<"), (high > right + margin, 0.992, ">")):
        if len(rows := np.flatnonzero(is_cut)):
            edges, along = np.full(len(rows), edge), ax.get_yaxis_transform()
            ax.plot(edges, rows, marker, color=style.BLUE, markersize=4, transform=along, scalex=False, scaley=False)
