"""The scan over a trigger's effect periods."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, LogLocator, NullLocator, StrMethodFormatter

from envcc.plot import style
from envcc.plot.rows import ratio_ticks
from envcc.plot.wording import Scale, Wording, level

MOST_TICKS = 10


def effect_periods(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    scale: Scale = "ratio",
    exposure: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The rate ratios of `subjects.scan_effect_periods` by effect period, one line for each induction time.

    Both axes are logarithmic. The largest ratio is ringed, and a period with no estimate has a cross at the foot.
    The options are those of `curve`.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> cases = pd.DataFrame({"last": [9, 0.3, 3, 22, 0.5, 1.5], "a_year": [730, 365, 36, 1820, 3650, 104]})
        >>> table = envcc.subjects.scan_effect_periods(cases, [1, 2], last="last", frequency="a_year")
        >>> ax = envcc.plot.effect_periods(table)
    """
    words = Wording(scale, exposure, outcome=outcome)
    style.check_table(table, ("effect_period", "induction", "rr", "rr_low", "rr_high"), "subjects.scan_effect_periods")
    ax, table = style.axes(ax), table.sort_values("effect_period")
    period, induction, rr, low, high = style.numbers(table, "effect_period", "induction", "rr", "rr_low", "rr_high")
    periods, delays = np.unique(period), np.unique(induction)
    # Lines sit side by side, within half of the smallest gap between two periods.
    room = min(np.diff(np.log(periods)).min(initial=1) / 2 / len(delays), 0.03)
    at = period * np.exp(room * (np.searchsorted(delays, induction) - (len(delays) - 1) / 2))
    for delay, color, marker in zip(delays, itertools.cycle(style.PALETTE), itertools.cycle(style.MARKERS)):
        own = induction == delay
        ax.plot(at[own], rr[own], color=color, linewidth=0.8, alpha=0.6)
        name = f"induction {delay:g} h" if delays.any() else "_"
        style.intervals(ax, at[own], rr[own], low[own], high[own], color=color, marker=marker, label=name)
    if "largest" in table and (largest := table["largest"].to_numpy(dtype=bool)).any():
        ax.plot(at[largest], rr[largest], "o", markersize=12, fillstyle="none", color=style.INK, label="largest ratio")
    if (missing := np.isnan(rr)).any():
        foot = np.full(missing.sum(), 0.03)
        ax.plot(at[missing], foot, "x", color=style.GREY, transform=ax.get_xaxis_transform(), label="not estimable")
    style.reference(ax, 1)
    ax.set(xscale="log", yscale="log", xlim=(at.min() / 1.2, at.max() * 1.2))
    for axis, (first, last) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        steps = (1, 1.5, 2, 3, 5, 7) if last / first < 20 else (1, 2, 5) if last / first < 2000 else (1,)
        axis.set_major_locator(AutoLocator() if last / first < 3 else LogLocator(subs=steps))
        axis.set_major_formatter(StrMethodFormatter("{x:.3g}" if last < 1000 else "{x:g}"))
        axis.set_minor_locator(NullLocator())
    if len(periods) <= MOST_TICKS:
        ax.set_xticks(periods)
    if scale != "ratio":
        ax.yaxis.set_major_formatter(ratio_ticks(words, 6 if scale == "percent" else 2))
    style.label(ax, "Assumed effect period (hours)", words.effect({}) + level(table.attrs))
    style.legend(ax)
    return ax
