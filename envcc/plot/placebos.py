"""The table of the placebos."""

from typing import Literal

import pandas as pd
from matplotlib.axes import Axes

from envcc._arguments import check_option
from envcc.plot import style
from envcc.plot.simulations import by_design
from envcc.plot.wording import Wording


def placebo(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    statistic: Literal["false_alarms", "bias"] = "false_alarms",
    exposure: str | None = None,
    unit: str | None = None,
) -> Axes:
    """One figure of `envcc.placebo` for each design and estimator.

    Args:
        table: From `envcc.placebo`.
        ax: Where to draw; by default a new figure.
        statistic: `"false_alarms"`, in 95% Monte Carlo intervals against the 5% expected. Or `"bias"`, with a
            placebo's typical 95% interval: the placebos share their counts, so their mean is not much surer than one.
        exposure: The exposure in words.
        unit: Its unit.

    Examples:
        >>> import envcc
        >>> data = envcc.datasets.synthetic()
        >>> table = envcc.placebo("death ~ pm10", data, [envcc.TimeStratified()], replicates=9, seed=1)
        >>> envcc.plot.placebo(table).get_xlabel()
        'False alarms: placebos with p < 0.05'
    """
    check_option("statistic", statistic, ("false_alarms", "bias"))
    style.check_table(table, ("design", "estimator", "false_alarms", statistic), "placebo")
    if statistic == "bias":
        text = Wording("log", exposure, unit).effect(table.attrs, "Placebos' mean log rate ratio")
        return by_design(table, ax, statistic, "mean_se", 0, text, is_share=False)
    return by_design(table, ax, statistic, "false_alarms_mcse", 0.05, "False alarms: placebos with p < 0.05", True)
