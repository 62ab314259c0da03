"""The events that an exposure accounts for, by year, site or range."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from envcc._arguments import check_option
from envcc.answers.burden import Attributable, describe_range
from envcc.plot import style
from envcc.plot.wording import Wording, capital, held, level

MOST_NAMES = 60


def attributable(
    table: pd.DataFrame | Attributable,
    ax: Axes | None = None,
    *,
    quantity: Literal["fraction", "number"] = "fraction",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The fractions or numbers of a fit's or a pooled `attributable`, with their limits. Each range has a colour.

    Examples:
        >>> import envcc
        >>> fit = envcc.case_crossover("death ~ ns(temp, 3)", envcc.datasets.synthetic())
        >>> ax = envcc.plot.attributable(fit.attributable(center=18, by=["range", "year"], seed=1))
        >>> [name.get_text() for name in ax.get_yticklabels()]
        ['2015', '2016', '2017', '2018']
    """
    check_option("quantity", quantity, ("fraction", "number"))
    if isinstance(table, Attributable):
        labels, table = table.to_dict(), pd.DataFrame([table.to_dict() | {"range": describe_range(table.between)}])
        table.attrs = labels
    columns = (quantity, f"{quantity}_low", f"{quantity}_high")
    style.check_table(table, columns, "attributable")
    labels, keys = table.attrs, [name for name in ("site", "year") if name in table.columns]
    names = table[keys or table.columns.intersection(["range"])].astype(str).to_numpy()
    rows, names = pd.factorize(pd.Series([", ".join(each) for each in names] if names.size else table.index))
    series, ranges = pd.factorize(table["range"]) if keys and "range" in table.columns else (0 * rows, [None])
    ax = style.axes(ax, height=min(1.6 + 0.14 * len(names) * (1 + len(ranges) / 2), 11))
    values = np.array(style.numbers(table, *columns)) * (100 if quantity == "fraction" else 1)
    for number, name in enumerate(ranges):
        own, dodge = series == number, 0.6 * (number - (len(ranges) - 1) / 2) / len(ranges)
        colour, marker = style.PALETTE[number % len(style.PALETTE)], style.MARKERS[number % 6]
        middle, low, high = values[:, own]
        style.intervals(
            ax, rows[own] + dodge, middle, low, high, horizontal=True, label=name, color=colour, marker=marker
        )
    every = -(-len(names) // MOST_NAMES)
    style.name_rows(ax, list(names[::every]), range(0, len(names), every))
    ax.set_ylim(len(names) - 0.4, -0.6)
    style.reference(ax, vertical=True)
    words, events = Wording(exposure=exposure, unit=unit), outcome or "events"
    share = f"% of {events}" if quantity == "fraction" else capital(events)
    cause = words.variable(labels) + words.against(labels) + held(labels)
    style.label(ax, f"{share} attributable to {cause}{level(labels)}")
    if ranges[0] is not None:
        style.legend(ax)
    return ax
