"""The sites' estimates as a forest plot, and their curves beside the pooled one."""

import contextlib

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from envcc.answers.minimum import Center
from envcc.errors import DataError, counted
from envcc.models import Effect
from envcc.plot import rows, style
from envcc.plot.wording import Labels, Scale, Wording, held
from envcc.pooling import PooledCurve, PooledEffect
from envcc.pooling.poolable import common_contrast
from envcc.pooling.side_by_side import side_by_side

MOST_NAMED, MOST_NAMED_CURVES = 60, 10
ROW_INCHES = 0.22


def forest(
    table: pd.DataFrame,
    pooled: Effect | None = None,
    ax: Axes | None = None,
    *,
    scale: Scale = "ratio",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """Each site's rate ratio from `by_site` with its 95% interval, above the pooled one, on a log axis.

    Up to 60 sites are named, in the table's order. More are ranked by their estimates, and some are named.

    Args:
        table: With the columns `site`, `coef` and `se`, such as `pooled.sites()`. A site without an estimate is marked
            as not fitted.
        pooled: The result of `pool(table)`.
        ax: Where to draw; by default a new figure.
        scale: `"ratio"`, `"percent"` or `"log"`.
        exposure: The exposure in words.
        unit: Its unit.
        outcome: The events in words.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
        >>> table = envcc.by_site("death ~ pm10", years, site="year", per=10)
        >>> ax = envcc.plot.forest(table, envcc.pool(table))
    """
    words = Wording(scale, exposure, unit, outcome)
    style.check_table(table, ("site", "coef", "se"), "by_site")
    if pooled is not None and not isinstance(pooled, Effect):
        raise DataError(f"pooled must be the result of envcc.pool(table), not {type(pooled).__name__}.")
    if table["coef"].isna().all():
        raise DataError("No site has a single estimate to plot. For curves, use plot.site_curves.")
    is_crowded, failed = len(table) > MOST_NAMED, int(table["coef"].isna().sum())
    shown = table.dropna(subset="coef").sort_values("coef") if is_crowded else table
    ax = style.axes(ax, height=8 if is_crowded else 1.8 + ROW_INCHES * (len(table) + 1))
    places, (coef, low, high) = np.arange(len(shown)), rows.limits(shown, "by_site")
    rows.draw(ax, places, coef, low, high, words, "not fitted", (pooled.low, pooled.high) if pooled else ())

    named = np.unique(np.linspace(0, len(shown) - 1, 25).round().astype(int)) if is_crowded else places
    names = [_name(site) for site in shown["site"].iloc[named]]
    step, at = max(1.0, len(shown) / 25) if is_crowded else 1.0, named.astype(float).tolist()
    if pooled is not None:
        at, names = [*at, len(shown) - 1 + 1.5 * step], [*names, "Pooled"]
        _diamond(ax, pooled, at[-1], 0.4 * step, words)
    style.name_rows(ax, names, at, step)
    ranked = f"{counted(len(shown), 'site')}, ranked" + f" ({failed:,} more not fitted)" * (failed > 0)
    style.label(ax, words.effect(_contrast(table)), ranked if is_crowded else None)
    if pooled is not None:
        style.legend(ax)
    return ax


def _name(site: object) -> str:
    return ", ".join(map(str, site)) if isinstance(site, tuple) else str(site)


def _contrast(table: pd.DataFrame) -> Labels:
    fitted = table.dropna(subset="coef")
    with contextlib.suppress(DataError):  # rows that answer different questions can be drawn, but share no label
        exposure, per = common_contrast(fitted)
        rest = fitted.reindex(columns=["at", "center", "given"]).iloc[0].dropna()
        return {"exposure": exposure, "per": per, **rest.to_dict()}
    return {}


def _diamond(ax: Axes, pooled: Effect, row: float, half_height: float, words: Wording) -> None:
    low, middle, high = ratios = rows.bounded_ratio([pooled.low, pooled.coef, pooled.high])
    shown, sign = words.of_ratios(ratios), "%" * (words.scale == "percent")
    width, fewest = shown[2] - shown[0], 1 if sign else 2
    places = int(np.clip(1 - np.floor(np.log10(width)), fewest, 8)) if width > 0 else 3
    first, estimate, last = (f"{each:.{places}f}{sign}".replace("-", "\N{MINUS SIGN}") for each in shown)
    text = f"pooled: {estimate} ({100 * (1 - pooled.alpha):g}% CI {first} to {last})"
    if isinstance(pooled, PooledEffect):
        text += f", I² = {pooled.i2:.0%}, τ² = {pooled.tau2 + pooled.tau2_groups:.2g}"
    corners = [row, row - half_height, row, row + half_height]
    ax.fill([low, middle, high, middle], corners, color=style.VERMILION, label=text, zorder=3)
    ax.axvline(middle, color=style.VERMILION, linewidth=0.8, linestyle="--")


def site_curves(
    pooled: PooledCurve,
    *,
    center: Center,
    shrunken: bool = True,
    ax: Axes | None = None,
    scale: Scale = "ratio",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """Each site's curve over its own range, behind the pooled curve and its 95% interval. Up to ten sites are named.

    With each site's own knots, the axis is that of the pooled curve: a site's value is drawn at the sites' mean value
    of the same percentile. The percentiles are marked above. All curves run from percentile 0.1 to 99.9.

    Args:
        pooled: The result of `pool_curves`.
        center: The value of reference on the axis, or `"min"` for each curve's own minimum.
        shrunken: Draw the curves of `pooled.sites()`; if false, those of the first stage.
        ax: Where to draw; by default a new figure.
        scale: `"ratio"`, `"percent"` or `"log"`.
        exposure: The exposure in words.
        unit: Its unit.
        outcome: The events in words.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> table = envcc.by_site("death ~ ns(temp, 3)", city.assign(year=city["date"].dt.year), site="year")
        >>> envcc.plot.site_curves(envcc.pool_curves(table), center=15).get_xlabel()
        'temp'
    """
    words = Wording(scale, exposure, unit, outcome)
    if not isinstance(pooled, PooledCurve):
        raise DataError(f"pooled must be the result of envcc.pool_curves(table), not {type(pooled).__name__}.")
    mean, sites, marks = side_by_side(pooled, center, shrunken)
    sites = [(values, words.of_ratios(ratios)) for values, ratios in sites]
    ax = style.axes(ax, height=4.6)
    faint = {"color": style.GREY, "linewidth": 0.7, "alpha": float(np.clip(3 / np.sqrt(len(sites)), 0.1, 0.7))}
    name = f"{counted(len(sites), 'site')}, {'shrunken' if shrunken else 'each alone'}"
    names = [_name(site) for site in pooled.sites().dropna(subset="curve").get("site", [])]
    colours = [colour for colour in style.PALETTE if colour != style.VERMILION]
    for number, (values, ratios) in enumerate(sites):
        look = {"label": None if number else name, **faint}
        if 0 < len(names) <= MOST_NAMED_CURVES:
            dashes, colour = divmod(number, len(colours))
            look = {
                "label": names[number],
                "color": colours[colour],
                "linestyle": style.DASHES[dashes],
                "linewidth": 0.9,
            }
        ax.plot(values, ratios, zorder=1.5, **look)  # type: ignore[arg-type]
    value, (rr, low, high) = mean["value"], map(words.of_ratios, style.numbers(mean, "rr", "rr_low", "rr_high"))
    ax.fill_between(value, low, high, color=style.VERMILION, alpha=0.25, linewidth=0, zorder=2)
    ax.plot(value, rr, color=style.VERMILION, linewidth=2, label=f"pooled (95% CI), I² = {pooled.i2:.0%}", zorder=3)
    style.reference(ax, words.null)
    # One small site's tail can be many times the others'.
    lows, highs = np.array([[ratios.min(), ratios.max()] for _, ratios in sites]).T
    bottom = min(low.min(), max(lows.min(), np.median(lows) - 2 * (reach := np.median(highs - lows))))
    top = max(high.max(), min(highs.max(), np.median(highs) + 2 * reach))
    ax.set_ylim(bottom - 0.04 * (top - bottom), top + 0.04 * (top - bottom))
    variable = words.axis(mean.attrs)
    if marks:
        above = ax.secondary_xaxis("top")
        above.set_xticks(list(marks.values()), [f"{percent:g}" for percent in marks])
        above.set_xlabel("Percentile")
        variable += ", as the sites' mean at each percentile"
    against = " against each minimum" if center == "min" else words.against(mean.attrs)
    style.label(ax, variable + held(mean.attrs), words.quantity() + against)
    style.legend(ax, columns=6)
    return ax
