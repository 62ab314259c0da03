"""The hours or monitors of each day become one row: their mean, their maximum or their highest 8-hour mean."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc.errors import DataError, DataWarning, LeftOutWarning, counted, first_few, warn
from envcc.io.date_column import names_a_time
from envcc.io.days import quantity_column
from envcc.io.keep import keep_example
from envcc.io.numbers import is_code
from envcc.io.options import Daily
from envcc.io.table import FileTable, Names, match_column, quoted, words

# The EPA's daily summaries repeat a monitor's day for each of these.
_EPA_REPEATS = ("pollutant standard", "event type", "sample duration")
_WINDOW, _LEAST_IN_WINDOW = 8, 6
_WORDS = {"max": "maximum", "max8h": "highest 8-hour mean"}


def by_day(table: FileTable, site: Names = None, daily: Daily | None = None, *, outcome: Names = None) -> FileTable:
    """One row for each site and day: a statistic of the readings present, and the text that is the same all day."""
    table, daily = table.dated(), daily or Daily()
    frame, keys = table.frame, [*table.sites(site), "date"]
    named = [found for name in daily.statistics if name is not None and (found := match_column(name, frame.columns))]
    if not frame.duplicated(keys).any():
        if asked := [name for name in named if daily.statistic(name) != "mean"]:
            raise DataError(
                f"{table.name} has one row a day, so daily= (--daily) cannot give the "
                f"{_WORDS[daily.statistic(asked[0])]} of {quoted(asked[0])}. Use the file of hourly readings."
            )
        return table
    days = frame.groupby(keys, dropna=False, observed=True)
    others = [name for name in frame if name not in keys]
    varying = [name for name in others if (days[name].nunique() > 1).any()]
    counts = [found for name in several(outcome) if (found := match_column(name, others))]
    _check_one_quantity(table, varying, counts)
    numeric = [name for name in others if frame[name].dtype.kind in "iufb" and name not in counts]
    labels = [name for name in numeric if is_code(name) or names_a_time(name) or frame[name].nunique() < 2]
    readings = [name for name in numeric if name in varying or name in named or name not in labels]
    lost = [name for name in varying if name not in readings]
    result = days[[name for name in others if name not in lost]].first()
    for name in readings:
        if (statistic := daily.statistic(name)) == "max8h" and (name in varying or name in named):
            result[name] = _highest_mean(frame[name], days.ngroup().to_numpy(), table)
        elif name in varying:
            result[name] = days[name].agg(statistic)
    _blank_short_days(result, days[readings].count(), daily, table.name)
    sizes = days.size()
    note = f"{table.name}: averaged {sizes.min():,} to {sizes.max():,} rows a day into {counted(len(result), 'row')}."
    for statistic, text in _WORDS.items():
        if taken := [name for name in readings if name in varying and daily.statistic(name) == statistic]:
            note += f" Took the {text} of {first_few(map(quoted, taken), shown=6)}, not the mean."
    if lost:
        note += f" Left out {first_few(map(quoted, lost), shown=6)}, whose text differs within a day."
    return table.rebuilt(result.reset_index()[[name for name in frame if name not in lost]], note)


def _check_one_quantity(table: FileTable, varying: list[str], counts: Collection[str]) -> None:
    if differing := [name for name in counts if name in varying]:
        raise DataError(
            f"The outcome {quoted(differing[0])} differs between the rows of one day in {table.name}, and a mean of "
            "counts is not a count. Name the column that tells the rows apart with site= (--site), or add up each "
            "day's rows."
        )
    if name := quantity_column(table.frame, varying):
        kinds = table.frame[name].dropna().unique()
        raise DataError(
            f"A mean by day of {table.name} would mix {first_few(map(quoted, kinds))} (column {quoted(name)}). "
            f"Choose one, as in {keep_example(name, kinds[0])}."
        )
    if repeats := [name for name in varying if words(name) in _EPA_REPEATS]:
        example = keep_example(repeats[0], table.frame[repeats[0]].mode()[0])
        warn(
            f"{table.name} repeats days by {first_few(map(quoted, repeats))}, and every row counts in the mean. "
            f"To give each monitor the same weight, choose one kind of row, as in {example}.",
            DataWarning,
        )


def _highest_mean(values: pd.Series, day: np.ndarray, table: FileTable) -> np.ndarray:
    """The highest of each day's 17 means of eight hours by the clock, among those that have six hours or more."""
    if table.hours is None:
        raise DataError(
            f"The highest 8-hour mean needs the hour of each reading, and none was found in {table.name}. "
            "Name the columns of the day and the hour with date=['day', 'hour'] (--date day,hour)."
        )
    known = values.notna().to_numpy() & (table.hours >= 0)
    slot, size = day[known] * 24 + table.hours[known], (day.max() + 1) * 24
    readings = np.bincount(slot, minlength=size).reshape(-1, 24)
    hourly = np.bincount(slot, values.to_numpy(float)[known], size).reshape(-1, 24) / np.maximum(readings, 1)
    total, hours = (
        np.lib.stride_tricks.sliding_window_view(each, _WINDOW, axis=1).sum(axis=2) for each in (hourly, readings > 0)
    )
    return np.fmax.reduce(total / np.where(hours >= _LEAST_IN_WINDOW, hours, np.nan), axis=1)


def _blank_short_days(result: pd.DataFrame, readings: pd.DataFrame, daily: Daily, name: str) -> None:
    short = []
    for column, count in readings.items():
        if (few := (count > 0) & ((count < daily.min_readings) | result[column].isna())).any():
            result[column] = result[column].astype(float).mask(few)
            short.append(f"{quoted(column)} on {counted(few.sum(), 'day')}")
    if short:
        needs = [f"{daily.min_readings} readings"] * (daily.min_readings > 1)
        needs += [f"{_LEAST_IN_WINDOW} of {_WINDOW} hours in a row"] * ("max8h" in daily.statistics.values())
        warn(f"{name}: days with fewer than {' or '.join(needs)} are missing: {first_few(short)}.", LeftOutWarning)
