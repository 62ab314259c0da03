"""The rate ratio by exposure and lag."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from envcc.errors import DataError
from envcc.plot import style
from envcc.plot.wording import Scale, Wording, held

LEVELS = 14


def lag_surface(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    scale: Scale = "ratio",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The rate ratios of `fit.lag_surface` as contours: red above 1, and blue below. Options as in `curve`.

    Examples:
        >>> import envcc
        >>> fit = envcc.case_crossover("death ~ crossbasis(temp, lag=3)", envcc.datasets.synthetic())
        >>> envcc.plot.lag_surface(fit.lag_surface(range(-5, 26), center=18)).get_ylabel()
        'Lag (days)'
    """
    words = Wording(scale, exposure, unit, outcome)
    style.check_table(table, ("value", "lag", "rr"), "fit.lag_surface")
    grid = table.pivot_table(index="lag", columns="value", values="rr")
    if min(grid.shape) < 2:
        raise DataError("A surface needs at least two values and two lags. For one value, use plot.lag_response.")
    ax, labels, null = style.axes(ax), table.attrs, words.null
    values = words.of_ratios(grid.to_numpy())
    ends = min(np.nanmin(values) - null, 0), max(np.nanmax(values) - null, 0)
    levels = null + np.asarray(MaxNLocator(LEVELS).tick_values(*ends))
    reach = np.abs(levels - null).max()  # one scale on both sides, so that a slight benefit stays pale
    shades = TwoSlopeNorm(null, null - reach, null + reach)
    filled = ax.contourf(grid.columns, grid.index, values, levels, cmap="RdBu_r", norm=shades)
    if "center" in labels:
        style.reference(ax, labels["center"], vertical=True)
    bar = ax.figure.colorbar(filled, ax=ax).ax
    style.label_axis(bar.yaxis, words.quantity() + words.against(labels), style.room(ax)[1])
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, words.axis(labels) + held(labels), f"Lag ({labels.get('step', 'day')}s)")
    return ax
