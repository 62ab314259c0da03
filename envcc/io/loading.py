"""The steps from a path to a typed table."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from envcc._arguments import several
from envcc._site_names import one_spelling
from envcc.errors import DataError, DataWarning, EnvccError, EnvccWarning, counted, first_few, missing_column, warn
from envcc.io.across import lengthen, take
from envcc.io.clock import local_dates, with_hours
from envcc.io.date_column import find_date, find_hour
from envcc.io.dates import Column, Written, from_parts, read_dates
from envcc.io.keep import check_kept, rows_to_keep
from envcc.io.layout import Grid
from envcc.io.numbers import blank_numbers, type_columns
from envcc.io.options import Daily, Options
from envcc.io.stacking import file_labels, stack
from envcc.io.table import FileTable, folded, match_column, no_date, quoted, tidy
from envcc.io.text import read_text
from envcc.io.typed_files import read_typed
from envcc.io.unpack import format_of, unpack
from envcc.io.workbook import read_workbook

FilePath = str | os.PathLike[str]


def load(path: FilePath | Iterable[FilePath], options: Options | None = None, *, dated: bool = True) -> FileTable:
    """Read one file, or stack several, with any number of rows a day. Unless `dated` is false, they must have dates."""
    is_one = isinstance(path, bytes | pd.DataFrame) or not pd.api.types.is_list_like(path) or hasattr(path, "read")
    paths: list = [path] if is_one else list(path)  # type: ignore[arg-type]
    if not paths:
        raise DataError("The list of files is empty. Check the folder and the pattern.")
    for each in paths:
        if not isinstance(each, str | os.PathLike):
            raise DataError(f"The path of a file is needed, not a {type(each).__name__}.")
        if "://" in str(each):
            raise DataError(f"{quoted(each)} is an address, and only files are read. Download it first.")
    labels = [] if is_one else file_labels(paths)
    tables = [_load_file(Path(os.path.expanduser(each)), options or Options(), dated) for each in paths]
    return replace(tables[0] if is_one else stack(tables, labels), step=(options or Options()).step)


def check_options_served(tables: Sequence[FileTable], options: Sequence[Options], daily: Daily | None) -> None:
    """Speak up about an option that none of the files has a use for."""
    check_kept(tables, options[0].keep)
    for name in daily.statistics if daily else ():
        if name is not None and not any(match_column(name, table.frame.columns) for table in tables):
            raise missing_column(name, [column for table in tables for column in table.frame])
    zoned = [table for table, own in zip(tables, options, strict=True) if own.timezone and own.step == "day"]
    if zoned and all(table.hours is None for table in zoned):
        warn(
            f"timezone= (--timezone) changes nothing: no time of day was found in {zoned[0].name}. If a column has "
            "the hours, name it after the day's, with date=['day', 'hour'] (--date day,hour).",
            DataWarning,
        )


def _load_file(file: Path, options: Options, dated: bool) -> FileTable:
    grid = _read_grid(file, options)
    if not len(grid.lines):
        raise DataError(f"{file.name} has no rows under its header.")
    if grid.blocks is not None:
        grid.names, grid.columns = [*grid.names, "block"], [*grid.columns, grid.blocks]
    if [folded(name) for name in several(options.date)] in ([], ["date"]):
        grid = lengthen(grid, file.name, options)
    table = FileTable(pd.DataFrame(), file.name, grid.lines, grid.unit, tuple(grid.notes))
    columns = _named_columns(grid, file.name)
    source, hour = find_hour(columns, find_date(columns, table, options, grid.serial_origin))
    rows, kept = rows_to_keep(columns, options)
    # The dates come from every row, since any may show their order. The rest is typed without the rows that go.
    rest = {
        name: column if rows is None else take(column, rows) for name, column in columns.items() if [name] != source
    }
    text = {name: column for name, column in rest.items() if isinstance(column, pa.ChunkedArray)}
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(type_columns, text, options, grid.sep)
        dates, hours = _dates(columns, source, hour, table, options, grid) if source else (None, None)
    typed = pending.result()
    typed |= {name: _blank(column, options.marks(name)) for name, column in rest.items() if name not in text}
    if dates is not None and dates.isna().all() and dated:
        source = []
    table = replace(table, frame=pd.DataFrame({"date": dates} if source else None, copy=False), hours=hours, kept=kept)
    if rows is not None:
        note = (
            f"{file.name}: kept {len(rows):,} of {counted(len(grid.lines), 'row')}, by {first_few(map(quoted, kept))}."
        )
        table = replace(
            table.take(rows) if source else replace(table, lines=grid.lines[rows]), notes=(*table.notes, note)
        )
    cells = {"date": table.frame["date"]} if len(source) > 1 else {}
    for name in columns:
        if name in typed:
            cells["date (original)" if source and name == "date" else name] = typed[name]
        elif source:
            cells["date"] = table.frame["date"]
    table = replace(table, frame=pd.DataFrame(cells, copy=False))
    if dated and not source:
        raise no_date(table)
    return table


def _dates(
    columns: dict[str, Column], source: list[str], hour: str | None, table: FileTable, options: Options, grid: Grid
) -> tuple[pd.Series, np.ndarray | None]:
    """Each row's date, and its hour where the file gives one."""
    if len(source) == 1:
        written = read_dates(columns[source[0]], source[0], table, options, grid.serial_origin)
    else:
        text = {name: columns[name] for name in source if isinstance(columns[name], pa.ChunkedArray)}
        typed = type_columns(text, options, grid.sep)
        parts = {name: typed[name] if name in text else _blank(columns[name], options.marks(name)) for name in source}
        written = Written(from_parts(pd.DataFrame(parts), table))
    if hour is not None and (written.seconds is None or not np.nansum(written.seconds)):
        written = with_hours(written, columns[hour], hour, table, options)
    dates, hours = local_dates(written, source[0], table, options)
    return pd.Series(dates, copy=False), hours


def _read_grid(file: Path, options: Options) -> Grid:
    try:
        data, sheet = unpack(file, options.sheet)
        kind = format_of(data, file.name)
        if kind == "text":
            return read_text(data, file.name, options)
        with warnings.catch_warnings():  # about styles, labels and R classes, none of which is data
            warnings.simplefilter("ignore")
            if kind in ("xlsx", "xls", "ods"):
                return read_workbook(data[:], kind, file.name, sheet)
            return read_typed(data[:], kind, file.name, replace(options, sheet=sheet))
    except (EnvccError, EnvccWarning, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise DataError(f"{file.name} does not fit in memory. Keep only the columns and years needed.") from None
    except BaseException as error:  # each library has its own errors for a damaged file, and Rust's are no Exception
        raise DataError(
            f"{file.name} cannot be read: it may be damaged or incomplete ({type(error).__name__}: "
            f"{quoted(str(error))}). Save or download it again, if possible as CSV."
        ) from error


def _named_columns(grid: Grid, file: str) -> dict[str, Column]:
    """Tidy the names. Row numbers and empty columns without a name go, and a repeated name is numbered."""
    named: list[tuple[str, Column]] = []
    first: dict[str, Column] = {}
    for place, (name, column) in enumerate(zip(map(tidy, grid.names), grid.columns, strict=True), 1):
        if not name and isinstance(column, pa.ChunkedArray):
            cells = column.to_pandas().fillna("").str.strip()
            if (cells == "").all() or (place == 1 and cells.is_unique and _are_row_numbers(cells)):
                continue
        twin = first.setdefault(name, column)
        if twin is column or not (name and type(column) is type(twin) and column.equals(twin)):
            named.append((name or f"column {place}", column))
    times = Counter(name for name, _ in named)
    if repeated := [name for name in times if times[name] > 1]:
        warn(
            f"{file} has several columns named {first_few(map(quoted, repeated))}. "
            "Each now ends in its place, as in '(column 2)'.",
            DataWarning,
        )
    return {
        name if times[name] == 1 else f"{name} (column {place})": column
        for place, (name, column) in enumerate(named, 1)
    }


def _are_row_numbers(cells: pd.Series) -> bool:
    return bool(cells.str.fullmatch(r"\d{1,8}").all()) and int(cells.astype(int).min()) < 20_000


def _blank(values: pd.Series, marks: list[str]) -> pd.Series:
    """Apply the user's marks to a column that the file typed. A factor that held numbers and a mark becomes numbers."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return blank_numbers(values, marks)
    if spellings := one_spelling(values.cat.categories):
        levels = [level for level in values.cat.categories if level not in spellings]
        values = values.astype(object).replace(spellings).astype(pd.CategoricalDtype(levels, values.cat.ordered))
    if not (marked := [level for level in values.cat.categories if str(level) in marks]):
        return values
    values = values.cat.remove_categories(marked)
    numbers = pd.to_numeric(values.astype(object), errors="coerce")
    return numbers if numbers.count() == values.count() else values
