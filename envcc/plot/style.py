"""What the plots share: colours, new axes, literal labels. Nothing here touches Matplotlib's global settings."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from envcc.errors import DataError, first_few

# The colour-blind-safe palette of Okabe and Ito, without its yellow.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
INK, GREY, PALE = "#222222", "#767676", "#ECECEC"

# Shapes tell the estimators apart in black and white.
ESTIMATORS: dict[str, dict[str, Any]] = {
    "naive": {"color": VERMILION, "marker": "o", "markerfacecolor": "white"},
    "fixed-count": {"color": BLUE, "marker": "s"},
    "calibrated": {"color": GREEN, "marker": "D"},
}
LONGEST_NAME = 44


class TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


# Pass to any Matplotlib text that may hold a user's words, so that `$` and `\` stay as they are.
LITERAL: TextOptions = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None, width: float = 7.5, height: float = 4.2) -> Axes:
    """`ax`, or those of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def check_table(table: object, columns: Iterable[str], source: str) -> None:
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


def label(ax: Axes, x: str | None = None, y: str | None = None) -> None:
    """Label the axes with literal text, wrapped so that a long name stays inside the figure."""
    if x is not None:
        ax.set_xlabel(_wrapped(x, 70), **LITERAL)
    if y is not None:
        ax.set_ylabel(_wrapped(y, 42), **LITERAL)


def effect_label(table: pd.DataFrame, quantity: str = "Log rate ratio") -> str:
    """`Log rate ratio per 10 units of pm10`, or as much of it as the table's `attrs` still hold."""
    exposure, per = table.attrs.get("exposure"), table.attrs.get("per")
    given = f", at {table.attrs['given']}" if table.attrs.get("given") else ""
    if {"at", "center"} <= table.attrs.keys():
        return f"{quantity} at {table.attrs['at']:g} against {center_name(table.attrs['center'])}{given}"
    if per is None or isinstance(per, str) or np.isnan(per):
        return quantity if exposure is None else f"{quantity} for {exposure}{given}"
    return f"{quantity} per {'unit' if per == 1 else f'{per:g} units'} of {exposure or 'exposure'}{given}"


def center_name(center: float | str) -> str:
    """A centre that was typed keeps its digits, and one that was found is rounded."""
    if isinstance(center, str):
        return "the minimum"
    return f"{center if center == round(center, 4) else float(f'{center:.4g}'):g}"


def name_rows(ax: Axes, names: Sequence[object], at: Sequence[float] | None = None, step: float = 1.0) -> None:
    """Name rows from the top down. By default they lie at 0, 1, ..., one `step` apart."""
    at = range(len(names)) if at is None else at
    ax.set_yticks(at, [_shortened(str(name)) for name in names], **LITERAL)
    ax.set_ylim(at[-1] + 0.6 * step, -0.6 * step)
    ax.tick_params(axis="y", length=0)


def legend(ax: Axes, handles: Sequence[Any] | None = None, columns: int = 4) -> None:
    """A legend under the x label, where it hides no data and leaves room for a title. Label the axes first."""
    lines = ax.get_xlabel().count("\n") + any("\n" in tick.get_text() for tick in ax.get_xticklabels())
    drop = 12 + 1.25 * (2 + lines) * float(ax.xaxis.label.get_fontsize())
    box = ax.legend(
        handles=ax.get_legend_handles_labels()[0] if handles is None else handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop / 72, ax.figure.dpi_scale_trans),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1.2,
    )
    for text in box.get_texts():
        text.set(**LITERAL)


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


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder="…")


def _shortened(name: str) -> str:
    """Long names often differ only at their ends, so the middle goes."""
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
