"""`read_table`, and the steps from a path to a typed table."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from envcc._arguments import check_option
from envcc.errors import DataError, DataWarning, EnvccError, EnvccWarning, LeftOutWarning, first_few, warn
from envcc.io.checks import find_fault
from envcc.io.date_column import find_date
from envcc.io.dates import Column, from_parts, to_days
from envcc.io.days import mean_by_day
from envcc.io.layout import Grid
from envcc.io.numbers import blank_numbers, is_code, type_columns
from envcc.io.options import Options, listed
from envcc.io.table import FileTable, as_list, find_column, no_date, quoted, tidy
from envcc.io.text import read_text
from envcc.io.typed_files import read_typed
from envcc.io.unpack import format_of, unpack
from envcc.io.workbook import read_workbook
from envcc.io.zero_days import fill_zero_days

Mark = str | float


def read_table(
    path: str | os.PathLike[str],
    *,
    date: str | Sequence[str] | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    origin: str | None = None,
    missing: Mark | Iterable[Mark] | Mapping[str, Mark | Iterable[Mark]] | None = None,
    genuine: float | Iterable[float] | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    site: str | Sequence[str] | None = None,
    daily_mean: bool = False,
    fill_zeros: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, text, xlsx, Parquet, Stata, SAS or R file, compressed or not.

    The encoding, separator, decimal mark, header and date column are found from the content. Titles, totals and notes
    around the table are skipped. A column with words among its numbers, suppressed counts or a code such as -999 is
    returned as the file has it, with a warning that names the lines.

    Args:
        path: The file.
        date: The column of dates, or the columns of year, month and day, or of year and day of the year.
        dayfirst: Whether 01/02/2020 is 1 February. Needed only where the whole column leaves it open.
        timezone: The zone, such as `"Europe/Madrid"`, to which times with an offset or in UTC are converted.
            Without it, the day is the one written.
        origin: The day zero of dates given as numbers, such as `"1970-01-01"`. Excel's is recognised.
        missing: More marks for a missing value, for all columns or as `{column: marks}`.
        genuine: Numbers, such as 999, that look like codes for a missing value but are real.
        decimal: `"."` or `","`, for columns in which 1.234 could be read either way.
        sep: The character between the cells of a text file, or `"tab"` or `"space"`.
        encoding: The encoding of a text file.
        sheet: The name of the sheet, R object or archive member, if the file holds several tables.
        site: The column or columns that tell places or groups apart, for `daily_mean` and `fill_zeros`.
        daily_mean: Average the rows of each site and day, as for hourly readings or several monitors.
        fill_zeros: The count column or columns of a file that has no row for a day without events. Adds those rows.

    Returns:
        A frame with typed columns, whose date column is named `date` and holds calendar days. A file without dates,
        such as one row per subject, has no such column.

    Raises:
        DataError: The file cannot be read, is past a limit, or can be read in two ways.
    """
    check_option("daily_mean", daily_mean, (True, False))
    if isinstance(fill_zeros, bool):
        raise DataError("fill_zeros takes the name of the count column, as in fill_zeros='deaths'.")
    options = Options(date, dayfirst, timezone, origin, missing, decimal, sep, encoding, sheet)
    table = load(path, options, dated=daily_mean or fill_zeros is not None)
    sites = [find_column(name, table.frame.columns) for name in as_list(site)]
    for name in missing if isinstance(missing, Mapping) else ():
        find_column(name, [*table.frame.columns, *(set(as_list(date)) - set(table.frame.columns))])
    measured = [name for name in table.frame if name not in sites and not is_code(name)]
    faults = {name: fault for name in measured if (fault := find_fault(table, name, listed(genuine)))}
    for fault in faults.values():
        warn(f"{fault} Until then, the mean by day leaves this column out." if daily_mean else fault, DataWarning)
    if (daily_mean or fill_zeros is not None) and len((dated := table.dated()).frame) < len(table.frame):
        warn(dated.notes[-1], LeftOutWarning)
    if daily_mean:  # a mean would hide a code such as -999
        table = mean_by_day(replace(table, frame=table.frame.drop(columns=list(faults))), sites)
    frame = (table if fill_zeros is None else fill_zero_days(table, fill_zeros, sites)).frame
    if genuine is not None:
        frame.attrs["genuine"] = [float(value) for value in listed(genuine)]  # so that a fit does not ask again
    return frame


def load(path: str | os.PathLike[str], options: Options | None = None, *, dated: bool = True) -> FileTable:
    """Read one file, with any number of rows a day. Unless `dated` is false, it must have dates."""
    options = options or Options()
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"The path of a file is needed, not a {type(path).__name__}.")
    if "://" in str(path):
        raise DataError(f"{quoted(path)} is an address, and only files are read. Download it first.")
    file = Path(os.path.expanduser(path))
    grid = _read_grid(file, options)
    if not len(grid.lines):
        raise DataError(f"{file.name} has no rows under its header.")
    table = FileTable(pd.DataFrame(), file.name, grid.lines, grid.unit, tuple(grid.notes))
    columns = _named_columns(grid, file.name)
    source = find_date(columns, table, options, grid.serial_origin)
    whole = source[0] if len(source) == 1 else None
    text = {name: column for name, column in columns.items() if isinstance(column, pa.ChunkedArray) and name != whole}
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(type_columns, text, options, grid.sep)
        days = None if whole is None else to_days(columns[whole], whole, table, options, grid.serial_origin)
    typed = pending.result()
    for name in columns.keys() - typed.keys() - {whole}:
        typed[name] = _blank(columns[name], options.marks(name))
    labels = {
        name: "date" if name == whole else "date (original)" if source and name == "date" else name for name in columns
    }
    if whole is not None:
        typed[whole] = pd.Series(days, copy=False)
    frame = pd.DataFrame({label: typed[name] for name, label in labels.items()}, copy=False)
    if len(source) > 1:
        frame.insert(0, "date", from_parts(pd.DataFrame({name: typed[name] for name in source}), table))
    table = replace(table, frame=frame)
    if dated and not (source and frame["date"].notna().any()):
        raise no_date(table)
    return table


def _read_grid(file: Path, options: Options) -> Grid:
    try:
        data, sheet = unpack(file, options.sheet)
        kind = format_of(data, file.name)
        if kind == "text":
            return read_text(data, file.name, options)
        with warnings.catch_warnings():  # about styles, labels and R classes, none of which is data
            warnings.simplefilter("ignore")
            if kind == "xlsx":
                return read_workbook(data[:], file.name, sheet)
            return read_typed(data[:], kind, file.name, replace(options, sheet=sheet))
    except (EnvccError, EnvccWarning):
        raise
    except MemoryError:
        raise DataError(f"{file.name} does not fit in memory. Keep only the columns and years needed.") from None
    except Exception as error:  # each library has errors of its own for a damaged file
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
    if not (marked := [level for level in values.cat.categories if str(level) in marks]):
        return values
    values = values.cat.remove_categories(marked)
    numbers = pd.to_numeric(values.astype(object), errors="coerce")
    return numbers if numbers.count() == values.count() else values
