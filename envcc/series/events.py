"""From one row for each case to daily counts."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from envcc.errors import DataError
from envcc.series.calendar import Step
from envcc.series.listed import MAX_ROWS, NO_ROW, OUTCOME, Onsets, refuse_taken_names, zone_of
from envcc.series.sites import warn_of_site_names
from envcc.series.table import Table, as_names, report_undated


def count_events(
    cases: pd.DataFrame,
    exposures: pd.DataFrame,
    *,
    site: Hashable | Sequence[Hashable] = None,
    by: Hashable | Sequence[Hashable] = None,
    date: Hashable = "date",
    step: Step = "day",
) -> pd.DataFrame:
    """Count the cases of each day, and set the counts beside the exposures.

    A warning reports the cases that could not be counted, and `.attrs["uncounted"]` holds their numbers by reason.

    Args:
        cases: One row for each case, with its date. A time of day is ignored, unless the step is an hour.
        exposures: One row for each day of each site.
        site: The column, or columns, that both tables have for the place.
        by: Columns of `cases` for subgroups, such as age. Each subgroup gets its own copy of the exposure rows;
            name these columns in `site=` when you fit.
        date: The date column of both tables.
        step: `"hour"` counts the cases of each hour, for exposures with a row an hour.

    Returns:
        The exposure table with the `by` columns and `events`, which is 0 on a day without a case.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> cases = pd.DataFrame({"date": ["2021-03-01", "2021-03-03", "2021-03-03"]})
        >>> air = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=3), "pm10": [31, 18, 44]})
        >>> envcc.count_events(cases, air)
                date  pm10  events
        0 2021-03-01    31       1
        1 2021-03-02    18       0
        2 2021-03-03    44       2
    """
    sites, subgroups, listed = as_names(site), as_names(by), Table.plain(cases)
    days = Table.daily(exposures, date, sites, step)
    exposures = days.frame
    refuse_taken_names((OUTCOME, *subgroups), exposures.columns)
    report_undated(len(exposures) - len(days), date, "exposure row")
    warn_of_site_names(days.calendar.sites, exposures)

    onsets = Onsets.of(listed, date, sites, days.calendar, zone_of(days, date))
    row, no_date = onsets.rows_in(days.calendar), onsets.undated
    group, labels = np.zeros(len(listed), dtype=int), None
    if subgroups:
        listed, group, labels = listed.groups(subgroups)
    uncounted = {
        "without a date": no_date,
        f"without {' or '.join(map(str, subgroups))}": ~no_date & (group < 0),
        NO_ROW: ~no_date & (group >= 0) & (row < 0),
    }
    kept = ~np.any(list(uncounted.values()), axis=0)
    numbers = onsets.report(uncounted, days.calendar)
    onsets.warn_of_empty_ends(onsets.rows_outside(days.calendar), len(days), kept.sum(), days.calendar)

    n_groups = 1 if labels is None else len(labels)
    if n_groups * len(days) > MAX_ROWS:
        raise DataError(f"by= makes {n_groups:,} subgroups, and {n_groups * len(days):,} rows. Use broader groups.")
    events = np.bincount(group[kept] * len(days) + row[kept], minlength=n_groups * len(days)).reshape(n_groups, -1)
    users_order = np.argsort(days.rows)
    daily = exposures.iloc[np.tile(np.asarray(days.rows)[users_order], n_groups)].copy()
    for level, name in enumerate(subgroups):
        assert labels is not None
        values = pd.Series(labels.get_level_values(level)).astype(listed.column(name).dtype)
        daily[name] = values.repeat(len(days)).array
    daily[OUTCOME] = events[:, users_order].ravel()
    if date in exposures.columns and all(name in exposures.columns for name in sites):
        daily = daily.reset_index(drop=True)
    daily.attrs = {"uncounted": numbers}
    return daily
