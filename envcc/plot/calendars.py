"""A calendar of the days that a design picks."""

import datetime
from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from envcc.diagnostics.picked_days import picked_days
from envcc.errors import counted
from envcc.plot import style
from envcc.referents import Design
from envcc.referents.design import as_design

COLOURS = {"case": style.INK, "referent": style.SKY, "other": style.PALE, "absent": "white"}
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
LONGEST_REACH = pd.Timedelta(days=63)


def calendar(
    design: Design,
    day: str | datetime.date | np.datetime64 = "2021-06-16",
    ax: Axes | None = None,
    *,
    data: pd.DataFrame | None = None,
    date: Hashable = "date",
) -> Axes:
    """A calendar that marks one case day and the referents that a design picks for it.

    Args:
        design: A built-in design or your own.
        day: The case day, as a date or as text like `"2002-06-17"`.
        ax: Where to draw; by default a new figure.
        data: The usable days of one site, for a design that reads columns or to see what gaps do. By default every
            day from 1 January two years earlier to the end of the second year after.
        date: The date column of `data`.

    Examples:
        >>> import envcc
        >>> ax = envcc.plot.calendar(envcc.SymmetricBidirectional(7), "2021-06-16")
        >>> ax.figure.savefig("calendar.png")
    """
    roles = picked_days(design, day, data, date)
    picked, case = roles.index[roles != "other"], roles.index[roles == "case"][0]
    near = picked[abs(picked - case) <= LONGEST_REACH]
    first, last = min(near[0], case.replace(day=1)), max(near[-1], case.replace(day=case.days_in_month))
    dates = pd.date_range(first - pd.Timedelta(days=first.weekday()), last + pd.Timedelta(days=6 - last.weekday()))
    shown, weeks = roles.reindex(dates, fill_value="absent"), len(dates) // 7

    ax = style.axes(ax, width=4.6, height=1.3 + 0.36 * weeks)
    codes = np.array([list(COLOURS).index(role) for role in shown]).reshape(weeks, 7)
    shades = ListedColormap(list(COLOURS.values()))
    ax.pcolormesh(range(7), range(weeks), codes, cmap=shades, vmin=-0.5, vmax=3.5, edgecolors="white", linewidth=1.5)
    for number, (each, role) in enumerate(zip(dates, shown, strict=True)):
        colour = {"case": "white", "referent": "black", "other": "#555555", "absent": "#BBBBBB"}[role]
        weight = "bold" if role in ("case", "referent") else "normal"
        ax.text(number % 7, number // 7, str(each.day), ha="center", va="center", color=colour, fontweight=weight)
    for week, weekday in (divmod(number, 7) for number in np.flatnonzero(dates.day == 1)):
        steps = np.array([(0, week + 1), (weekday, week + 1), (weekday, week), (7, week)]) - 0.5
        ax.plot(*steps[0 if weekday else 2 :].T, color=style.GREY, linewidth=1)
    sundays = dates[6::7]
    new_months = [week for week, sunday in enumerate(sundays) if week == 0 or sunday.day <= 7]
    ax.set_yticks(new_months, [f"{sundays[week]:%b %Y}" for week in new_months])
    ax.set_xticks(range(7), WEEKDAYS)
    ax.set(xlim=(-0.5, 6.5), ylim=(weeks - 0.5, -0.5))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)

    referents, hidden = len(picked) - 1, len(picked.difference(dates))
    names = {"case": "case day", "referent": counted(referents, "referent") + f" ({hidden:,} not shown)" * (hidden > 0)}
    keys = [Patch(color=COLOURS[role], label=name) for role, name in names.items()]
    if (shown == "absent").any():
        keys.append(Patch(facecolor="white", edgecolor=style.GREY, label="no data"))
    style.label(ax, str(as_design(design)))
    style.legend(ax, keys)
    return ax
