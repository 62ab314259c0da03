"""What the plots share: colours, new axes, literal labels. Nothing here touches Matplotlib's global settings."""

import re
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.transforms import ScaledTranslation

from envcc.errors import DataError, first_few
from envcc.plot import fonts

# The colour-blind-safe palette of Okabe and Ito, without its yellow.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MARKERS, DASHES = "osD^vP", ("-", "--", "-.", ":")
INK, GREY, PALE = "#222222", "#767676", "#ECECEC"

UNBIASED = "no selection bias"
# Shapes tell the estimators apart in black and white.
ESTIMATORS: dict[str, dict[str, Any]] = {
    "naive": {"color": VERMILION, "marker": "o", "markerfacecolor": "white"},
    "fixed-count": {"color": BLUE, "marker": "s"},
    "calibrated": {"color": GREEN, "marker": "D"},
    UNBIASED: {"color": INK, "marker": "o"},
}
LONGEST_NAME = 44
UNNAMED = re.compile(r"(_child\d+|_nolegend_|_)?")
LETTER = 0.56  # a letter's mean width, as a share of the font's size


class TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


# Pass to any Matplotlib text that may hold a user's words, so that `$` and `\` stay as they are.
LITERAL: TextOptions = {"parse_math": False, "usetex": False}


def literal(*texts: str) -> dict[str, Any]:
    """The options of a Matplotlib text that keep these words as they are, in fonts that have their characters."""
    return {**LITERAL, "fontfamily": fonts.families("".join(texts))}


def axes(ax: Axes | None, width: float = 7.5, height: float = 4.2) -> Axes:
    """`ax`, or those of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def check_table(table: object, columns: Iterable[Hashable], source: str) -> None:
    """Refuse what is not a table from `source`, before any figure is opened."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"This plot needs the table from {source}, not {type(table).__name__}.")
    if missing := [name for name in columns if name not in table.columns]:
        raise DataError(f"This plot needs the table from {source}. This one lacks {first_few(map(repr, missing))}.")
    if table.empty:
        raise DataError(f"The table from {source} has no rows to plot.")


def numbers(table: pd.DataFrame, *names: str) -> list[np.ndarray]:
    """Columns as floats, with NaN for missing values."""
    return [table[name].to_numpy(dtype=float, na_value=np.nan) for name in names]


def room(ax: Axes) -> tuple[float, float]:
    """The width and height, in points, that the axes will have at least once labels and a legend are laid out."""
    if (cell := ax.get_subplotspec()) is None or ax.figure.get_layout_engine() is None:
        width, height = 72 * np.array(ax.bbox.size) / ax.figure.dpi
        return width, height
    rows, columns = cell.get_gridspec().get_geometry()
    share = np.array([len(cell.colspan) / columns, len(cell.rowspan) / rows])
    width, height = 72 * share * ax.figure.bbox.size / ax.figure.dpi
    names = max((fonts.columns(tick.get_text()) for tick in ax.get_yticklabels()), default=0)
    return max(width - 30 - LETTER * float(ax.yaxis.label.get_fontsize()) * names, 60), max(height - 66, 60)


def label(ax: Axes, x: str | None = None, y: str | None = None) -> None:
    """Label the axes with literal text, wrapped so that it stays inside the figure. Name any rows first."""
    for text, axis, points in zip((x, y), (ax.xaxis, ax.yaxis), room(ax), strict=True):
        if text:
            label_axis(axis, text, points)


def label_axis(axis: Axis, text: str, points: float) -> None:
    axis.set_label_text(_wrapped(text, points / (LETTER * float(axis.label.get_fontsize()))), **literal(text))


def name_rows(ax: Axes, names: Sequence[object], at: Sequence[float] | None = None, step: float = 1.0) -> None:
    """Name rows from the top down. By default they lie at 0, 1, ..., one `step` apart."""
    at = range(len(names)) if at is None else at
    texts = [_shortened(str(name)) for name in names]
    ax.set_yticks(at, texts, **literal(*texts))
    ax.set_ylim(at[-1] + 0.6 * step, -0.6 * step)
    ax.tick_params(axis="y", length=0)


def legend(ax: Axes, handles: Sequence[Any] | None = None, columns: int = 4) -> None:
    """A legend under the x label, where it hides no data and leaves room for a title. Label the axes first."""
    lines = ax.get_xlabel().count("\n") + any("\n" in tick.get_text() for tick in ax.get_xticklabels())
    drop = 12 + 1.25 * (2 + lines) * float(ax.xaxis.label.get_fontsize())
    # Matplotlib would leave out a name that starts with an underscore. Those that it makes up start with "_child".
    drawn: tuple[Any, ...] = (*ax.lines, *ax.patches, *ax.collections, *ax.containers)
    keys = (
        [each for each in drawn if not UNNAMED.fullmatch(str(each.get_label() or ""))] if handles is None else handles
    )
    if not (names := [_wrapped(str(key.get_label()), 90) for key in keys]):
        return
    widths = [max(map(fonts.columns, name.split("\n"))) + 5 for name in names]
    letters = room(ax)[0] / (0.83 * LETTER * float(ax.xaxis.label.get_fontsize()))
    counts = range(min(columns, len(keys)), 0, -1)
    fitting = (count for count in counts if sum(map(max, np.array_split(widths, count))) <= letters)
    box = ax.legend(
        keys,
        ["name"] * len(keys),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop / 72, ax.figure.dpi_scale_trans),
        ncols=next(fitting, 1),
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1.2,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **literal(name))


def reference(ax: Axes, value: float = 0.0, vertical: bool = False) -> None:
    """A thin line at no effect, or at another value to read the estimates against."""
    (ax.axvline if vertical else ax.axhline)(value, color=GREY, linewidth=0.8, zorder=1)


def intervals(ax: Axes, at: Any, values: Any, low: Any, high: Any, horizontal: bool = False, **style: Any) -> None:
    """Points at the positions `at`, each with a line from `low` to `high`."""
    style = {"color": BLUE, "marker": "o", "markersize": 5, **style}
    (ax.hlines if horizontal else ax.vlines)(
        at, low, high, color=style["color"], linewidth=min(1.4, style["markersize"] / 3)
    )
    ax.plot(*((values, at) if horizontal else (at, values)), linestyle="none", **style)


def _wrapped(text: str, letters: float) -> str:
    width = max(int(letters * len(text) / max(fonts.columns(text), 1)), 12)
    unbroken = text.replace("% CI)", "%\0CI)")
    return textwrap.fill(unbroken, width, max_lines=5, placeholder="…", break_on_hyphens=False).replace("\0", " ")


def _shortened(name: str) -> str:
    """Long names often differ only at their ends, so the middle goes."""
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
