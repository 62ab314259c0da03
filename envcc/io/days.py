"""Several rows a day: refused, or averaged on request."""

import re

import numpy as np
import pandas as pd

from envcc.errors import DataError, DataWarning, counted, first_few, warn
from envcc.io.table import FileTable, Names, match_column, quoted, words

# In a long file such a column says what was measured, and a mean across it would mix pollutants or units.
_QUANTITY = re.compile(r"(parameter|pollutant|variable|species|element|magnitud)( name| code)?|units?( of measure)?")
# The EPA's daily summaries repeat a monitor's day for each of these.
_EPA_REPEATS = ("pollutant standard", "event type", "sample duration")


def check_one_row_a_day(table: FileTable, site: Names = None) -> None:
    """Refuse a date that comes twice at one site."""
    table = table.dated()
    frame, keys = table.frame, [*table.sites(site), "date"]
    repeated = frame.duplicated(keys, keep=False).to_numpy()
    if not repeated.any():
        return
    first = frame.loc[repeated, keys].iloc[:1]
    rows = np.flatnonzero(frame[keys].merge(first, how="left", indicator=True)["_merge"] == "both")
    labels = [name for name in frame if name not in keys and frame[name].dtype.kind != "f"][:50]
    sample = frame[frame["date"].isin(frame.loc[repeated, "date"].unique()[:30])]
    apart = [
        name
        for name in labels
        if sample[name].nunique() <= max(len(rows), len(sample) / 2) and not sample.duplicated([*keys, name]).any()
    ]
    example = f"site={apart[0]!r} (--site {apart[0]!r})" if apart else "site= (--site)"
    raise DataError(
        f"{table.name} has several rows on {counted(frame.loc[repeated, 'date'].nunique(), 'day')}, first on "
        f"{first['date'].iloc[0]:%Y-%m-%d} ({first_few(map(table.place, rows), len(rows))}). If they are places or "
        f"groups, name their column with {example}. If they are hours or monitors, average them with "
        "daily_mean=True (--daily-mean). If they are copies, remove them."
    )


def mean_by_day(table: FileTable, site: Names = None, *, outcome: str | None = None) -> FileTable:
    """One row for each site and day: the mean of the readings present, and the text that is the same all day."""
    table = table.dated()
    frame, keys = table.frame, [*table.sites(site), "date"]
    if not frame.duplicated(keys).any():
        return table
    days = frame.groupby(keys, dropna=False, observed=True)
    others = [name for name in frame if name not in keys]
    varying = [name for name in others if (days[name].nunique() > 1).any()]
    if outcome is not None and (counts := match_column(outcome, varying)):
        raise DataError(
            f"The outcome {quoted(counts)} differs between the rows of one day in {table.name}, and a mean of counts "
            "is not a count. Name the column that tells the rows apart with site= (--site), or add up each day's rows."
        )
    for name in varying:
        if _QUANTITY.fullmatch(words(name)):
            raise DataError(
                f"A mean by day of {table.name} would mix {first_few(map(quoted, frame[name].dropna().unique()))} "
                f"(column {quoted(name)}). Keep the rows of one of them, or give each a column of its own."
            )
    if repeats := [name for name in varying if words(name) in _EPA_REPEATS]:
        warn(
            f"{table.name} repeats days by {first_few(map(quoted, repeats))}, and every row counts in the mean. "
            "Keep the rows of one kind to give each monitor the same weight.",
            DataWarning,
        )
    averaged = [name for name in varying if frame[name].dtype.kind in "iufb"]
    lost = [name for name in varying if name not in averaged]
    means = pd.concat([days[averaged].mean(), days[[name for name in others if name not in varying]].first()], axis=1)
    sizes = days.size()
    note = f"{table.name}: averaged {sizes.min():,} to {sizes.max():,} rows a day into {counted(len(means), 'row')}."
    if lost:
        note += f" Left out {first_few(map(quoted, lost), shown=6)}, whose text differs within a day."
    return table.rebuilt(means.reset_index()[[name for name in frame if name not in lost]], note)
