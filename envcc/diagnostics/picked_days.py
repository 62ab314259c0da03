"""Which days a design picks for one case day."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from envcc.errors import DataError
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import as_dates, day_numbers
from envcc.series.clock import has_hours
from envcc.series.table import Table

YEARS_EACH_WAY = 2


def picked_days(design: Design, day: Any, data: pd.DataFrame | None, date: Hashable) -> pd.Series:
    """Each day of the series, by date, as `"case"`, `"referent"` or `"other"`. Without data no day is missing."""
    rule = as_design(design)
    number, is_missing = day_numbers(pd.Series([day]), "day")
    if is_missing[0]:
        raise DataError("day must be a date, such as '2002-06-17'.")
    if data is None:
        if rule.columns_read:
            raise DataError(f"The {rule} design reads the column {rule.columns_read[0]!r}. Pass your series as data=.")
        year = number[0].astype("M8[D]").astype("M8[Y]")
        start, stop = (
            (year + np.timedelta64(shift, "Y")).astype("M8[D]").astype(int)
            for shift in (-YEARS_EACH_WAY, YEARS_EACH_WAY + 1)
        )
        data, date = pd.DataFrame({"date": as_dates(np.arange(start, stop))}), "date"
    if has_hours(Table.plain(data).dates(date)):
        raise DataError(
            "A calendar shows days, and these data have hours. An hour's referents are the same hour of the days that "
            "the design picks: leave data= out, or pass the rows of one hour of the day."
        )
    table = Table.daily(data, date, ())
    dates, is_case = table.calendar.dates(), table.calendar.day == number[0]
    if not is_case.any():
        raise DataError(
            f"The data have no row for {number[0].astype('M8[D]')}. "
            f"Choose a day that they have, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
        )
    sets = rule.make_sets(table)
    in_its_sets = sets.members_by_day @ (sets.heads @ is_case.astype(float)) > 0
    return pd.Series(np.where(is_case, "case", np.where(in_its_sets, "referent", "other")), dates)
