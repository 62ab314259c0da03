"""`read_table` and `join_tables`: what the command line does with files, for Python."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import pandas as pd

from envcc._arguments import check_option, several, whole_number
from envcc.errors import DataError, DataWarning, LeftOutWarning, warn
from envcc.io.checks import check_site_names, find_faults, without_faults
from envcc.io.daily import by_day
from envcc.io.dates import STAMP
from envcc.io.joining import join
from envcc.io.keep import check_no_invalid_zeros, warn_of_flags
from envcc.io.loading import FilePath, check_options_served, load
from envcc.io.options import Daily, Options, Statistic
from envcc.io.table import FileTable, find_column
from envcc.io.zero_days import fill_zero_days

Mark = str | float


def read_table(
    path: FilePath | Iterable[FilePath],
    *,
    date: str | Sequence[str] | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    file_timezone: str | None = None,
    origin: str | None = None,
    missing: Mark | Iterable[Mark] | Mapping[str, Mark | Iterable[Mark]] | None = None,
    genuine: float | Iterable[float] | None = None,
    keep: Mapping[str, Mark | Iterable[Mark | None] | None] | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    site: str | Sequence[str] | None = None,
    daily_mean: bool = False,
    daily: Statistic | Mapping[str, Statistic] | None = None,
    min_readings: int | None = None,
    fill_zeros: str | Sequence[str] | None = None,
    step: Literal["day", "hour"] = "day",
) -> pd.DataFrame:
    """Read a CSV, text, Excel, OpenDocument, Parquet, Stata, SAS, SPSS or R file, compressed or not.

    The encoding, separator, decimal mark, header and date column are found from the content. Titles, totals and notes
    around the table are skipped. A column with words among its numbers, suppressed counts or a code such as -999 is
    returned as the file has it, with a warning that names the lines.

    Args:
        path: The file, or a list of files with the same columns. These are stacked, with their names in `file`.
        date: The column of dates, or the columns of year, month and day, or of year and day of the year. A column
            of hours may follow the first two forms.
        dayfirst: Whether 01/02/2020 is 1 February. Needed only where the whole column leaves it open.
        timezone: The zone, such as `"Europe/Madrid"`, to which times with an offset or in UTC are converted.
            Without it, the day is the one written.
        file_timezone: The zone, such as `"UTC"`, of times that state none. It needs `timezone`.
        origin: The day zero of dates given as numbers, such as `"1970-01-01"`. Excel's is recognised.
        missing: More marks for a missing value, for all columns or as `{column: marks}`.
        genuine: Numbers, such as 999, that look like codes for a missing value but are real.
        keep: Only the rows that have these values, as `{column: values}`. None stands for an empty cell.
        decimal: `"."` or `","`, for columns in which 1.234 could be read either way.
        sep: The character between the cells of a text file, or `"tab"` or `"space"`.
        encoding: The encoding of a text file.
        sheet: The name of the sheet, R object or archive member, if the file holds several tables.
        site: The column or columns that tell places or groups apart, for `daily_mean`, `daily` and `fill_zeros`.
        daily_mean: Average the rows of each site and day, as for hourly readings or several monitors.
        daily: In place of the mean, `"max"` or `"max8h"`, the highest 8-hour mean. As `{column: statistic}`, the
            other columns get their mean.
        min_readings: The fewest readings that give a day a value.
        fill_zeros: The count column or columns of a file that has no row for a day without events. Adds those rows.
        step: With `"hour"`, `date` holds times, with their zone where it is known.

    Returns:
        A frame with typed columns, whose date column is named `date` and holds calendar days. A file without dates,
        such as one row per subject, has no such column.

    Raises:
        DataError: The file cannot be read, is past a limit, or can be read in two ways.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> export = pd.DataFrame({"Day": ["30.01.2021", "31.01.2021"], "deaths": [12, 9], "pm10": [31.5, -999]})
        >>> export.to_csv("city.csv", sep=";", decimal=",", index=False)
        >>> envcc.read_table("city.csv", missing=-999)
                date  deaths  pm10
        0 2021-01-30      12  31.5
        1 2021-01-31       9   NaN
    """
    check_option("daily_mean", daily_mean, (True, False))
    if isinstance(fill_zeros, bool):
        raise DataError("fill_zeros takes the name of the count column, as in fill_zeros='deaths'.")
    summary = Daily.of(daily_mean, daily, min_readings)
    options = Options(
        date, dayfirst, timezone, origin, missing, decimal, sep, encoding, sheet, keep, file_timezone, step
    )
    needs_days = summary is not None or fill_zeros is not None
    if needs_days and step == "hour":
        raise DataError("daily_mean, daily and fill_zeros give a row for each day, so they cannot go with step='hour'.")
    table = load(path, options, dated=needs_days or step == "hour")
    check_options_served([table], [options], summary)
    sites = [find_column(name, table.frame.columns) for name in several(site)]
    for name in missing if isinstance(missing, Mapping) else ():
        find_column(name, [*table.frame.columns, *(set(several(date)) - set(table.frame.columns))])
    check_site_names(table, sites)
    labels = [*sites, *warn_of_flags(table)]
    if needs_days and len((dated := table.dated()).frame) < len(table.frame):
        warn(dated.notes[-1], LeftOutWarning)
    if summary:
        table = by_day(without_faults(table, labels, several(genuine)), sites, summary)
    else:
        for fault in find_faults(table, labels, several(genuine)).values():
            warn(fault, DataWarning)
    if fill_zeros is not None:
        check_no_invalid_zeros(table)
        table = fill_zero_days(table, fill_zeros, sites)
    if genuine is not None:
        table.frame.attrs["genuine"] = [float(value) for value in several(genuine)]  # so that a fit does not ask again
    return table.frame


def join_tables(
    counts: pd.DataFrame | FilePath,
    *others: pd.DataFrame | FilePath,
    site: str | Sequence[str] | None = None,
    max_lag: int = 0,
    step: Literal["day", "hour"] = "day",
) -> pd.DataFrame:
    """Add the columns of other tables to the days of the first, matched on `date` and the site.

    Sites match whatever their letter case, accents, punctuation and leading zeros, and a table without the site column
    serves every site. A warning names the days of the first table that another lacks.

    Args:
        counts: The table with the outcome: a frame with a column `date`, or a file that needs no option.
        *others: The tables to add, each with one row for each site and day.
        site: The column or columns that tell places or groups apart.
        max_lag: Also keep the others' days this close to the first table's, with a missing outcome, for lags to reach.
        step: `"hour"` matches the hour in which each time falls, whatever its zone. `max_lag` then counts hours.

    Returns:
        A new frame. A column on which two tables disagree comes twice, as `pm10 (table 1)` and `pm10 (table 2)`.

    Raises:
        DataError: A table has several rows a day, or no day in common with the first.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> list(envcc.join_tables(city[["date", "death"]], city[["date", "pm10"]]))
        ['date', 'death', 'pm10']
    """
    check_option("step", step, ("day", "hour"))
    max_lag = whole_number("max_lag", max_lag, 0, 100_000)
    if not others:
        raise DataError("join_tables needs two tables or more, as in join_tables(deaths, pollution).")
    tables = [_as_table(table, f"table {place}", step) for place, table in enumerate((counts, *others), 1)]
    for table in tables:
        if len((dated := table.dated()).frame) < len(table.frame):
            warn(dated.notes[-1], LeftOutWarning)
    check_site_names(tables[0], tables[0].sites(site))
    joined, matches = join(tables[0], tables[1:], site, max_lag=max_lag)
    for match in matches:
        if len(match.absent):
            warn(str(match), LeftOutWarning)
    if genuine := [value for table in tables for value in table.frame.attrs.get("genuine", ())]:
        joined.frame.attrs["genuine"] = genuine
    return joined.frame


def _as_table(table: pd.DataFrame | FilePath, name: str, step: Literal["day", "hour"]) -> FileTable:
    if isinstance(table, str | os.PathLike):
        return FileTable(read_table(table, step=step), os.path.basename(table), step=step)
    if not isinstance(table, pd.DataFrame) and hasattr(table, "to_pandas"):  # Polars or Arrow
        table = table.to_pandas(date_as_object=False)
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"join_tables takes data frames or paths, one after another, not a {type(table).__name__}.")
    if "date" not in table or table["date"].dtype.kind != "M":
        raise DataError(
            f"{name.capitalize()} needs a column 'date' that holds dates. read_table gives one, and so does "
            "frame.assign(date=pd.to_datetime(...))."
        )
    dates = table["date"].dt.as_unit(pd.DatetimeIndex([], dtype=STAMP).unit)
    return FileTable(table.assign(date=dates).reset_index(drop=True), name, step=step)
