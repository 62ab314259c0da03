"""From one row for each case to daily counts."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from envcc.errors import DataError, DataWarning, LeftOutWarning, counted, first_few, warn
from envcc.series.calendar import Array, Calendar, Step, number_labels
from envcc.series.table import Table, as_names, report_undated

MAX_ROWS = 200_000_000
UNLIKELY_EXPECTED_CASES = 20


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
    """
    sites, subgroups, listed = as_names(site), as_names(by), Table.plain(cases)
    days = Table.daily(exposures, date, sites, step)
    exposures = days.frame
    if taken := [name for name in ("events", *subgroups) if name in exposures.columns]:
        raise DataError(
            f"The exposure table already has a column {taken[0]!r}. Rename it, or, if it says which exposures belong "
            "to a case, name it in site=."
        )
    report_undated(len(exposures) - len(days), date, "exposure row")

    day, no_date = days.calendar.ticks_of(listed.dates(date), date)
    row = _exposure_rows(listed, day, days.calendar, sites)
    group, labels = np.zeros(len(listed), dtype=int), None
    if subgroups:
        group, labels = number_labels([listed.column(name) for name in subgroups])
    uncounted = {
        "without a date": no_date,
        f"without {' or '.join(map(str, subgroups))}": ~no_date & (group < 0),
        "with no exposure row": ~no_date & (group >= 0) & (row < 0),
    }
    kept = ~np.any(list(uncounted.values()), axis=0)
    _report(uncounted, kept, day, listed, sites, days.calendar)
    _warn_of_empty_ends(days.calendar, day[~no_date], kept.sum())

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
    daily["events"] = events[:, users_order].ravel()
    if date in exposures.columns and all(name in exposures.columns for name in sites):
        daily = daily.reset_index(drop=True)
    daily.attrs = {"uncounted": {reason: int(where.sum()) for reason, where in uncounted.items() if where.any()}}
    return daily


def _exposure_rows(cases: Table, day: Array, calendar: Calendar, sites: Sequence[Hashable]) -> Array:
    """The exposure row of each case, or -1."""
    site = np.zeros(len(cases), dtype=int)
    if calendar.sites is not None:
        codes, labels = number_labels([cases.column(name) for name in sites])
        site = np.append(calendar.sites.get_indexer(labels), -1)[codes]
    return calendar.rows_of(site, day)


def _report(
    uncounted: dict[str, Array], kept: Array, day: Array, cases: Table, sites: Sequence[Hashable], calendar: Calendar
) -> None:
    parts = [f"{where.sum():,} {reason}" for reason, where in uncounted.items() if where.any()]
    examples = np.flatnonzero(uncounted["with no exposure row"])[:3]
    if len(examples):
        places = [cases.take(examples).column(name).map(repr) for name in sites]
        shown = zip(calendar.name_ticks(day[examples]), *places, strict=True)
        parts[-1] += f", such as {first_few(dict.fromkeys(' '.join(example) for example in shown))}"
    if not kept.any():
        raise DataError(
            f"No case could be counted ({'; '.join(parts) or 'the list is empty'}). "
            "Check that both tables cover the same dates and spell the sites alike."
        )
    if parts:
        warn(
            f"Of {counted(len(kept), 'case')}, {(~kept).sum():,} could not be counted: {'; '.join(parts)}.",
            LeftOutWarning,
        )


def _warn_of_empty_ends(calendar: Calendar, case_days: Array, n_cases: int) -> None:
    """Days outside the period of the case list would get counts of zero that were never observed."""
    first, last = case_days.min(), case_days.max()
    outside = ((calendar.tick < first) | (calendar.tick > last)).sum()
    if n_cases * outside / (len(calendar.day) - outside) > UNLIKELY_EXPECTED_CASES:
        start, end = calendar.name_ticks(np.array([first, last]))
        warn(
            f"The cases run from {start} to {end}, and {counted(outside, 'exposure row')} outside that got a count "
            "of 0. If no cases were collected then, set those counts to missing: as zeros they bias a fit.",
            DataWarning,
        )
