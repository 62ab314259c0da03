"""From the files named on the command line to one checked table with a row for each site and day."""

import tarfile
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from envcc import io
from envcc.cli import terminal
from envcc.cli.options import Files
from envcc.errors import DataError, MissingColumnError, missing_column
from envcc.io import FileTable
from envcc.series.calendar import STEPS_A_DAY, Step
from envcc.series.sites import NAMES_CHECKED

PER_FILE = ("date", "timezone", "file_timezone", "origin", "sep", "decimal", "encoding", "sheet")
AUTO = "auto"


def read_files(files: Files, *, cases: bool = False) -> list[FileTable]:
    """Each file, or stack of files, as it is. An option that none of them has a use for is refused.

    `cases` says that the first is expected to be a list of cases.
    """
    options, daily = _options(files), daily_of(files)
    tables = load_files(files, cases)
    io.check_options_served(tables, options, daily)
    if _given(files.sep) and not any(table.unit == "line" for table in tables):
        raise DataError("--sep is for text files, and none was given. Leave it out.")
    if _given(files.sheet) and not any(map(_can_hold_several, (group[0] for group in files.groups), tables)):
        raise DataError("--sheet is for workbooks, R files and archives, and none was given. Leave it out.")
    known = column_names(tables)
    for name in io.parse_missing(files.missing or ()):
        if name is not None and io.match_column(name, files.date or ()) is None:
            io.find_column(name, known)
    sites = [io.find_column(name, known) for name in files.site or ()]
    if len({*sites, "date"}) <= len(sites):
        raise DataError("--site takes columns of places or groups, each once, and not the date.")
    for table in tables:
        if own := table.sites(sites):
            io.check_site_names(table, own)
    if not cases and io.may_list_cases(tables[0]):
        files.advice.append(f"{tables[0].name} may be a list of cases. {io.CASE_ADVICE}")
    return tables


def load_files(files: Files, cases: bool) -> list[FileTable]:
    paths, options = [group[0] if len(group) == 1 else group for group in files.groups], _options(files)
    options[0] = replace(options[0], lists_cases=cases)
    if files.join and len(files.date or ()) == 1:
        return _load_with_shared_date(paths, options)
    return [io.load(path, option) for path, option in zip(paths, options, strict=True)]


def daily_of(files: Files) -> io.Daily | None:
    """What `--daily-mean`, `--daily` and `--min-readings` ask for."""
    statistics: dict[str | None, str] = {}
    for column, _, statistic in (text.rpartition("=") for text in files.daily or ()):
        if statistics.setdefault(column or None, statistic) != statistic:
            raise DataError(f"--daily gives {repr(column) if column else 'the columns'} two statistics. Give one.")
    daily = io.Daily.of(files.daily_mean, statistics, files.min_readings)
    if daily and files.step == "hour":
        raise DataError("--daily-mean and --daily give a row for each day, so they cannot go with --step hour.")
    return daily


def step_of(files: Files) -> Step:
    for step in STEPS_A_DAY:
        if step == files.step:
            return step
    raise DataError(f"--step cannot take {files.step!r}. Use {' or '.join(STEPS_A_DAY)}.")


def column_names(tables: Sequence[FileTable]) -> list[str]:
    """The names that the joined table can have. A column that files share also goes by `name (file)`."""
    names, qualified = list[str](), list[str]()
    for table in tables:
        earlier = list(names)
        others = [other.frame.columns for other in tables if other is not table]
        for name in table.frame.columns:
            if not _has(earlier, name):
                names.append(name)
            if name != "date" and any(_has(columns, name) for columns in others):
                qualified.append(f"{name} ({table.name})")
    return names + qualified


def daily_table(
    tables: Sequence[FileTable],
    files: Files,
    numeric: Sequence[str],
    *,
    counts: Sequence[str] = (),
    required: Sequence[str] = (),
    fill_zeros: bool | None = None,
    max_lag: int = 0,
) -> FileTable:
    """Check the columns, settle each file's days, and join the others to the file with the outcome.

    `counts` are the columns of the outcome. They and `required` must hold numbers; `numeric` may be words alone.
    """
    if fill_zeros is not None and not counts:
        raise DataError("--fill-zeros and --no-fill-zeros are about the counts, so they need --outcome.")
    homes = {name: next(table for table in tables if own_names(table, [name])) for name in counts}
    first = homes[counts[0]] if counts else max(tables, key=lambda table: len(table.sites(files.site)))
    settled, used = [], [*counts, *numeric, *required]
    for table in [first, *(table for table in tables if table is not first)]:
        own_counts = own_names(table, [name for name in counts if homes[name] is table])
        measured = [name for name in own_names(table, numeric) if name not in table.sites(files.site)]
        io.check_numbers(table, measured, required=own_counts + own_names(table, required), genuine=files.genuine or ())
        io.warn_of_flags(table, own_names(table, used) if used else None)
        settled.append(_one_row_a_day(table, files, own_counts, fill_zeros))
    joined, _ = io.join(settled[0], settled[1:], files.site, max_lag=max_lag)
    tell_notes(joined)
    # What the files have settled, a fit need not ask again. Hours without events are left for the fit to find.
    joined.frame.attrs = {"genuine": list(files.genuine or ()), NAMES_CHECKED: True}
    if files.step == "day" or fill_zeros is False:
        joined.frame.attrs["fill_zeros"] = False
    return joined


def own_names(table: FileTable, names: Iterable[str]) -> list[str]:
    """This file's spelling of those of `names` that it has."""
    found = (
        io.match_column(name, table.frame.columns)
        or io.match_column(name.removesuffix(f" ({table.name})"), table.frame.columns)
        for name in names
    )
    return [name for name in found if name is not None]


def column_in(table: FileTable, name: str) -> str:
    """As `find_column`, with the file's name in the error."""
    try:
        return io.find_column(name, table.frame.columns)
    except DataError as error:
        raise DataError(f"In {table.name}: {error}") from None


def joined_name(name: str, columns: Iterable[str]) -> str:
    """A column's name after the join, which adds the file's name only where the files disagree."""
    columns = list(columns)
    if found := io.match_column(name, columns) or io.match_column(name.rpartition(" (")[0] or name, columns):
        return found
    copies = [repr(column) for column in columns if column.casefold().startswith(f"{name.casefold()} (")]
    if copies:
        raise DataError(f"The files disagree on {name!r}. Choose {' or '.join(copies)}; in a term, in backticks.")
    raise missing_column(name, columns)


def tell_notes(table: FileTable) -> None:
    for note in table.notes:
        terminal.tell(f"Note: {note}")


def _has(columns: Iterable[str], name: str) -> bool:
    return name.casefold() in map(str.casefold, columns)


def _one_row_a_day(table: FileTable, files: Files, counts: list[str], fill_zeros: bool | None) -> FileTable:
    if daily := daily_of(files):
        table = io.by_day(table, files.site, daily, outcome=counts)
    io.check_one_row_a_day(table, files.site)
    if files.step == "hour":
        if fill_zeros:
            raise DataError(
                "--fill-zeros adds days, so it cannot go with --step hour. Give the hours without events a row with a "
                "count of 0, or give a list of cases with --cases."
            )
        return table
    if counts and fill_zeros:
        io.check_no_invalid_zeros(table)
        return io.fill_zero_days(table, counts, files.site)
    for name in counts if fill_zeros is None else ():
        io.check_zero_days(table, name, files.site)
    return table


def _given(values: list[str] | None) -> bool:
    return any(value != AUTO for value in values or ())


def _can_hold_several(path: str, table: FileTable) -> bool:
    file = Path(path).expanduser()
    if table.unit != "line":
        return file.suffix.lower() not in (".parquet", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".por")
    return file.is_file() and (zipfile.is_zipfile(file) or tarfile.is_tarfile(file))


def _options(files: Files) -> list[io.Options]:
    count = len(files.groups)
    own: list[dict[str, Any]] = [{} for _ in range(count)]
    for name in PER_FILE:
        values = getattr(files, name) or [AUTO]
        if len(values) not in (1, count):
            flag = f"--{name.replace('_', '-')}"
            each = f", or once for each of the {count} files in order, with {AUTO!r} where none is needed"
            raise DataError(f"{flag} is given {len(values)} times. Give it once{each if files.join else ''}.")
        for given, value in zip(own, values * (count // len(values)), strict=True):
            given[name] = None if value == AUTO else value
    missing, keep = io.parse_missing(files.missing or ()), _parse_keep(files.keep or ())
    return [
        io.Options(dayfirst=files.dayfirst, missing=missing, keep=keep, step=step_of(files), **given) for given in own
    ]


def _parse_keep(flags: Iterable[str]) -> dict[str, list[str]]:
    keep: dict[str, list[str]] = {}
    for text in flags:
        column, sign, value = text.partition("=")
        if not (column and sign):
            raise DataError(f"--keep takes a column and a value, as in --keep Valid=Yes, not {text!r}.")
        keep.setdefault(io.match_column(column, keep) or column, []).append(value)
    return keep


def _load_with_shared_date(paths: Sequence[str | list[str]], options: Sequence[io.Options]) -> list[FileTable]:
    """One `--date` serves the files that have that column. The others find their own."""
    tables, lacking = {}, {}
    for place, (path, option) in enumerate(zip(paths, options, strict=True)):
        try:
            tables[place] = io.load(path, option)
        except MissingColumnError as error:
            lacking[place] = error
    if not tables:
        raise lacking[0]
    tables |= {place: io.load(paths[place], replace(options[place], date=None)) for place in lacking}
    return [tables[place] for place in sorted(tables)]
