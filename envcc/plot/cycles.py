"""The periodogram, with what each spacing lets through."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import Affine2D, Bbox

from envcc._arguments import whole_number
from envcc.diagnostics.spectrum import share_let_through, strongest_periods
from envcc.plot import style
from envcc.referents.spaced import read_spacings

FAMILIAR_PERIODS = (0.1, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 14, 20, 30, 60, 90, 180, 365, 730, 1825, 3650)
MOST_STRIP_LABELS = 10


def periodogram(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    spacings: int | Iterable[int] | None = None,
    peaks: int = 5,
    variable: str | None = None,
) -> Axes:
    """The table of `envcc.periodogram`, with its strongest periods labelled.

    Args:
        table: With the columns `period` and `power`.
        ax: Where to draw; by default a new figure.
        spacings: Symmetric spacings, in days. Each gets a strip that is dark where it lets a cycle through, in
            proportion to `1 - cos(2 pi spacing / period)`. A peak above a dark stretch can confound that spacing.
        peaks: How many periods to label.
        variable: The column in words.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> ax = envcc.plot.periodogram(envcc.periodogram(city, "pm10", max_period=60), spacings=7)
    """
    style.check_table(table, ("period", "power"), "periodogram")
    given = list(spacings) if isinstance(spacings, Iterable) and not isinstance(spacings, str) else spacings
    days = () if given is None or given == [] else read_spacings(given)
    strongest = strongest_periods(table, whole_number("peaks", peaks, 0))
    ax = style.axes(ax, height=4.2 + 0.15 * min(len(days), 12))
    period, power = style.numbers(table.sort_values("period"), "period", "power")
    ax.plot(period, power, color=style.BLUE, linewidth=0.9)
    low, high, top = period[0] / 1.02, period[-1] * 1.02, 1.2 * np.nanmax(power)
    ax.set_xscale("log")
    ticks: list[float] = [tick for tick in FAMILIAR_PERIODS if low <= tick <= high]
    if len(ticks) < 3:
        ticks = [tick for tick in MaxNLocator(5).tick_values(low, high) if low <= tick <= high]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlim=(low, high), ylim=(0, top))
    if days:
        _strips(ax, days, np.geomspace(low, high, 1500), top)
    column = variable or table.attrs.get("column")
    style.label(ax, "Period (days)", "Share of the variance" + ("" if column is None else f" of {column}"))
    if days:
        keys = {"the spacing cancels the cycle": "white", "the spacing lets it through in full": style.VERMILION}
        style.legend(ax, [Patch(facecolor=colour, edgecolor=style.GREY, label=text) for text, colour in keys.items()])
    _label_peaks(ax, strongest, np.column_stack([period, power]))
    return ax


def _label_peaks(ax: Axes, peaks: pd.DataFrame, line: np.ndarray) -> None:
    """Each label goes to the nearest place that is clear of the others and, if it can be, of the line."""
    size, room = 0.83 * float(ax.xaxis.label.get_fontsize()), np.array(style.room(ax))
    to_points = ax.transData + ax.transAxes.inverted() + Affine2D().scale(*room)
    line, taken = to_points.transform(line), list[Bbox]()
    for peak in zip(*style.numbers(peaks, "period", "power"), strict=True):
        text = f"{peak[0]:.{2 if peak[0] < 2 else 1 if peak[0] < 100 else 0}f}"
        (x, y), width, height = to_points.transform(peak), 0.65 * size * len(text) + 3, size + 3
        shifts = sorted(
            itertools.product(0.6 * width * np.arange(-3, 4), 3 + height * np.arange(-1, 6)),
            key=lambda shift: np.hypot(shift[0], shift[1] - 3) + height * (shift[1] < 0),
        )
        boxes = [Bbox.from_bounds(x + right - width / 2, y + up, width, height) for right, up in shifts]
        faults = [
            (
                box.padded(-0.1).count_overlaps(taken),
                box.x0 < 0 or box.x1 > room[0] or box.y1 > room[1],
                (line[(box.x0 <= line[:, 0]) & (line[:, 0] <= box.x1), 1] > box.y0).any(),
            )
            for box in boxes
        ]
        best = faults.index(min(faults))
        taken.append(boxes[best])
        leader = {"arrowstyle": "-", "color": style.GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1}
        where = {"textcoords": "offset points", "ha": "center", "va": "bottom", "fontsize": size}
        ax.annotate(text, peak, shifts[best], arrowprops=leader if best else None, **where)  # type: ignore[arg-type]


def _strips(ax: Axes, spacings: tuple[int, ...], edges: np.ndarray, top: float) -> None:
    """One strip for each spacing, under the zero line."""
    height = top * min(0.075, 0.7 / len(spacings))
    bounds = -height * (0.6 + np.arange(len(spacings) + 1))
    shares = [share_let_through(spacing, np.sqrt(edges[1:] * edges[:-1])) for spacing in spacings]
    shades = LinearSegmentedColormap.from_list("let through", ["white", style.VERMILION])
    ax.pcolormesh(edges, bounds, np.array(shares), cmap=shades, vmin=0, vmax=1, rasterized=True)
    ax.hlines(bounds, edges[0], edges[-1], color=style.GREY, linewidth=0.4)
    powers = [tick for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, top) if 0 <= tick <= top]
    every = -(-len(spacings) // MOST_STRIP_LABELS)
    names = [f"{tick:g}" for tick in powers] + [f"±{spacing} d" for spacing in spacings[::every]]
    ax.set_yticks([*powers, *(bounds[1:] + height / 2)[::every]], names)
    ax.set_ylim(bounds[-1], top)
