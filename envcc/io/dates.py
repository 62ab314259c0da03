"""A column of text, numbers or time stamps becomes days, with the times and offsets that it states."""

import datetime
import re
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from envcc.errors import DataError
from envcc.io.numbers import distinct, is_missing, matches
from envcc.io.options import Options
from envcc.io.spellings import MONTHS, SHORT_TIMES, TIME, YEARS, readings
from envcc.io.table import FileTable, quoted, words

EXCEL_ORIGIN = "1899-12-30"
# Excel's numbers for 1970 to 2099. R, Stata and SAS give smaller ones to the days of this century.
EXCEL_SERIALS = (25569, 73050)
# The resolution that this pandas gives to dates, so that frames merge.
STAMP = pd.to_datetime(["2000-01-01"]).dtype
DAY = 24 * 3600
_NO_DAY = np.datetime64("NaT", "D")
_UTC = r"(?i)^\(?(Z|UTC|GMT|(UTC|GMT)?\s?[-+]00?(:?00)?)\)?$"

Column: TypeAlias = pd.Series | pa.ChunkedArray


@dataclass(frozen=True)
class Written:
    """Dates as a file has them: days, seconds since midnight, and seconds ahead of UTC, with NaN where it is silent.

    `codes` gives each row's place in these arrays. `zone` is that of a column that the file typed.
    """

    days: np.ndarray
    seconds: np.ndarray | None = None
    offsets: np.ndarray | None = None
    codes: np.ndarray | slice = field(default_factory=lambda: slice(None))
    zone: datetime.tzinfo | None = None

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values[self.codes]


def read_dates(column: Column, label: str, table: FileTable, options: Options, serial_origin: str | None) -> Written:
    """Read a column of dates. `serial_origin` is the day zero of the workbook, if the file is one."""
    where = f"Column {quoted(label)} of {table.name}"
    if isinstance(column, pd.Series) and column.dtype.kind == "M":
        return _from_stamps(pd.DatetimeIndex(column))
    cells, codes = distinct(column)
    cells = pc.replace_substring_regex(cells, r"^(\d+)\.0+$", r"\1")
    absent = is_missing(cells, options.marks(label) or options.marks("date"))
    days, seconds, offsets = np.full(len(cells), _NO_DAY), np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    counts = matches(cells, r"^(\d{1,5}([.,]\d+)?|\d{9}|1[0-8]\d{8}|1[0-8]\d{11})$") & ~absent
    if counts.any():
        numbers = pc.replace_substring(cells.filter(pa.array(counts)), ",", ".").cast(pa.float64()).to_numpy()
        alone = bool((counts | absent).all())
        days[counts], seconds[counts], offsets[counts] = _from_numbers(numbers, where, options, serial_origin, alone)
    if (spelled := ~counts & ~absent).any():
        days[spelled], seconds[spelled], offsets[spelled] = _from_text(cells.filter(pa.array(spelled)), where, options)
    if (bad := np.isnat(days) & ~absent).any():
        order = (
            ""
            if options.dayfirst is None
            else f" with dayfirst={options.dayfirst} (--{'' if options.dayfirst else 'no-'}dayfirst)"
        )
        raise DataError(
            f"{where} has cells that are not dates{order}: {table.cite(cells.take(codes).to_pandas(), bad[codes])}. "
            "Correct them, declare them missing with missing= (--missing), or name another column with date= (--date)."
        )
    is_timed = np.nansum(seconds) or not np.isnan(offsets).all()
    return Written(days, seconds, offsets, codes) if is_timed else Written(days, codes=codes)


def from_parts(parts: pd.DataFrame, table: FileTable) -> np.ndarray:
    """Days from the columns year, month and day, or year and day of the year."""
    numbers = [part_numbers(values) for _, values in parts.items()]
    days = calendar_days(numbers[0], numbers[1] if len(numbers) == 3 else None, numbers[-1])
    if (bad := np.isnat(days) & parts.notna().all(axis=1).to_numpy()).any():
        shown = pd.Series("", index=parts.index, dtype=object)
        for row in np.flatnonzero(bad)[:3]:
            shown.iloc[row] = "-".join(quoted(value).strip("'") for value in parts.iloc[row])
        raise DataError(
            f"Columns {', '.join(map(quoted, parts))} of {table.name} give days that do not exist: "
            f"{table.cite(shown, bad)}. Correct them, or name the date's columns with date= (--date)."
        )
    return days


def part_numbers(values: pd.Series) -> np.ndarray:
    """Years, months or days as numbers, with NaN for what is none. A month may have its name."""
    codes, cells = pd.factorize(values)
    known = pd.Series([MONTHS.get(words(cell), cell) for cell in cells], dtype=object)
    return np.append(pd.to_numeric(known, errors="coerce").astype(float), np.nan)[codes]


def calendar_days(year: np.ndarray, month: np.ndarray | None, day: np.ndarray) -> np.ndarray:
    """The days, or NaT where there is no such day. Without `month`, `day` counts from the start of the year."""
    span, month = (12, np.ones(len(day))) if month is None else (1, month)
    year = np.where(year < 50, year + 2000, np.where(year < 100, year + 1900, year))
    valid = np.isin(year, YEARS) & np.isin(month, range(1, 13)) & np.isin(day, range(1, 367))
    start = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    days = start.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(int).astype("timedelta64[D]")
    return np.where(valid & (days < (start + np.timedelta64(span, "M")).astype("datetime64[D]")), days, _NO_DAY)


def _from_stamps(stamps: pd.DatetimeIndex) -> Written:
    wall = stamps.tz_localize(None).to_numpy()
    days = wall.astype("datetime64[D]")
    seconds = np.floor((wall - days) / np.timedelta64(1, "s"))
    if stamps.tz is None:
        return Written(days, seconds if np.nansum(seconds) else None)
    return Written(days, seconds, (wall - stamps.tz_convert(None).to_numpy()) / np.timedelta64(1, "s"), zone=stamps.tz)


def _from_numbers(
    numbers: np.ndarray, where: str, options: Options, serial_origin: str | None, alone: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Days since an origin, or Unix time in seconds or milliseconds."""
    if numbers.min() >= 1e8:
        days, seconds = np.divmod(np.where(numbers > 1e11, numbers // 1000, numbers), DAY)
        return days.astype(int).astype("datetime64[D]"), seconds, 0
    lowest = 0 if options.origin else 10_000 if serial_origin else EXCEL_SERIALS[0]
    valid = (numbers >= lowest) & (numbers <= EXCEL_SERIALS[1])
    if alone and np.median(numbers) < lowest:
        raise DataError(
            f"{where} holds numbers such as {numbers[0]:g}, and the day that they count from is not known. Give it "
            "with origin='1970-01-01' (--origin 1970-01-01) for R, '1960-01-01' for Stata and SAS or "
            f"'{EXCEL_ORIGIN}' for Excel, or name another column with date= (--date)."
        )
    origin = np.datetime64(pd.Timestamp(options.origin or serial_origin or EXCEL_ORIGIN), "D")
    whole = np.where(valid, numbers + 1e-7, 0).astype(int)
    minutes = np.clip(np.round((numbers - whole) * 1440), 0, 1439)  # a fraction is written to few digits
    return np.where(valid, origin + whole.astype("timedelta64[D]"), _NO_DAY), 60 * minutes, np.nan


def _from_text(
    cells: pa.Array, where: str, options: Options
) -> tuple[np.ndarray, np.ndarray | float, np.ndarray | float]:
    if not matches(cells, TIME).all():
        for pattern, full in SHORT_TIMES:
            cells = pc.replace_substring_regex(cells, pattern, full)
    spelled, codes = distinct(pa.chunked_array([pc.replace_substring_regex(cells, TIME, " ")]))
    days = in_one_order(spelled.to_pylist()[:-1], where, options.dayfirst)[codes]
    clock = pc.extract_regex(cells, TIME)
    if clock.null_count == len(clock):
        return days, np.nan, np.nan
    zones, zone_codes = distinct(pa.chunked_array([clock.field("zone")]))
    offsets = np.array([offset_seconds(zone) for zone in zones.to_pylist()])[zone_codes]
    hour, minute, second = (
        pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).to_numpy(zero_copy_only=False)
        for digits in map(clock.field, ("hour", "minute", "second"))
    )
    half = clock.field("half")
    hour = np.where(matches(half, "."), hour % 12 + 12 * matches(half, "(?i)p"), hour)
    seconds = hour * 3600 + minute * 60 + np.nan_to_num(second)
    return days, np.where(hour > 24, np.nan, np.minimum(seconds, DAY)), offsets


def offset_seconds(zone: str) -> float:
    """Seconds ahead of UTC; NaN for a time that is taken as local."""
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return (60 if found[1] == "+" else -60) * (60 * int(found[2]) + int(found[3] or 0))
    return 0 if re.match(_UTC, zone) else np.nan


def in_one_order(texts: list[str], where: str, dayfirst: bool | None) -> np.ndarray:
    """Read every cell in the order of day, month and year that suits the whole column."""
    table = pa.array([day for text in texts for day in readings(text)], pa.date32())
    dmy, mdy, ymd = table.to_numpy(zero_copy_only=False).reshape(-1, 3).T

    def failures(days: np.ndarray) -> int:
        return int(np.isnat(days).sum())

    def span(days: np.ndarray) -> int:
        return int(np.ptp(days[~np.isnat(days)].astype(int))) if failures(days) < len(days) else 0

    orders = [dmy, mdy] if dayfirst is None else [dmy if dayfirst else mdy]
    best = min(orders, key=failures)
    if failures(ymd) < min(failures(dmy), failures(mdy)):
        return ymd
    # With two-digit years 02-01-15 reads both ways, but the wrong way scatters a daily series over decades.
    is_compact = all(len(text) >= 8 and text[:8].isdigit() for text in texts)
    if failures(ymd) <= failures(best) and (
        is_compact or (dayfirst is None and 3 * span(ymd) < min(map(span, orders)))
    ):
        return ymd
    differ = (dmy != mdy) & ~np.isnat(dmy) & ~np.isnat(mdy)
    if (
        dayfirst is None
        and failures(dmy) == failures(mdy)
        and differ.any()
        and not (np.isnat(dmy) ^ np.isnat(mdy)).any()
    ):
        at = int(differ.argmax())
        raise DataError(
            f"{where} does not show whether the day or the month comes first: {quoted(texts[at])} could be "
            f"{dmy[at].item():%d %B %Y} or {mdy[at].item():%d %B %Y}. "
            "Say which with dayfirst=True (--dayfirst) or dayfirst=False (--no-dayfirst)."
        )
    _check_not_half_swapped(texts, best, where)
    return best


def _check_not_half_swapped(texts: list[str], days: np.ndarray, where: str) -> None:
    """A spreadsheet set to the other order converts the days up to the 12th, wrongly, and leaves the rest as text."""
    converted = np.array([re.match(r"\d{4}-", text) is not None for text in texts])
    early = pd.DatetimeIndex(days).day <= 12
    if converted.sum() > 2 and (~converted).sum() > 2 and (converted == early).all() and not np.isnat(days).any():
        raise DataError(
            f"{where} has ISO dates up to the 12th of each month ({quoted(texts[converted.argmax()])}) and text "
            f"after it ({quoted(texts[converted.argmin()])}). A spreadsheet has probably swapped day and month in the "
            "first kind. Go back to the original file, or import its dates as text."
        )
