"""The rate ratio by exposure and lag."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from envcc.errors import DataError
from envcc.plot import style

LEVELS = 14


def lag_surface(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The rate ratios of `fit.lag_surface` as contours: red above 1, and blue below.

    Examples:
        >>> import envcc
        >>> fit = envcc.case_crossover("death ~ crossbasis(temp, lag=3)", envcc.datasets.synthetic())
        >>> envcc.plot.lag_surface(fit.lag_surface(range(-5, 26), center=18)).get_ylabel()
        'Lag (days)'
    """
    style.check_table(table, ("value", "lag", "rr"), "fit.lag_surface")
    grid = table.pivot_table(index="lag", columns="value", values="rr")
    if min(grid.shape) < 2:
        raise DataError("A surface needs at least two values and two lags. For one value, use plot.lag_response.")
    ax, ratios, labels = style.axes(ax), grid.to_numpy(), table.attrs
    levels = 1 + np.asarray(
        MaxNLocator(LEVELS).tick_values(min(np.nanmin(ratios) - 1, 0), max(np.nanmax(ratios) - 1, 0))
    )
    reach = np.abs(levels - 1).max()  # one scale on both sides, so that a slight benefit stays pale
    filled = ax.contourf(
        grid.columns, grid.index, ratios, levels, cmap="RdBu_r", norm=TwoSlopeNorm(1, 1 - reach, 1 + reach)
    )
    against = ""
    if "center" in labels:
        style.reference(ax, labels["center"], vertical=True)
        against = f" against {style.center_name(labels['center'])}"
    ax.figure.colorbar(filled, ax=ax, label=f"Rate ratio{against}")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    given = f", at {labels['given']}" if labels.get("given") else ""
    style.label(ax, f"{labels.get('variable', 'Exposure')}{given}", f"Lag ({labels.get('step', 'day')}s)")
    return ax
