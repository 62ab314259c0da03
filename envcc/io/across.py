"""A table with its days across the columns becomes one with a row for each day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from envcc.errors import DataError, LeftOutWarning, counted, warn
from envcc.io import day_labels, limits
from envcc.io.date_column import holds_dates, names_a_part
from envcc.io.dates import EXCEL_ORIGIN, STAMP, Column, calendar_days, in_one_order, part_numbers
from envcc.io.layout import TOTAL, Grid
from envcc.io.numbers import distinct, matches
from envcc.io.options import Options
from envcc.io.spellings import MONTHS
from envcc.io.table import quoted, tidy, words

_YEAR = r"(?<!\d)(?:18|19|20|21)\d\d(?!\d)"
_OF_THE_FILE = re.compile(r"(?i)publi|export|download|updated|created|source|stand\b|quelle|fuente|©")
Parts = dict[str, np.ndarray]


def lengthen(grid: Grid, name: str, options: Options) -> Grid:
    """The header gives part of each cell's date, and the row or the title the rest. Other tables pass as they are."""
    names = [tidy(label) for label in grid.names]
    series, across = _header_parts(names, name, options, grid.serial_origin)
    if not series:
        return grid
    spread = {place for places in series.values() for place in places}
    others = [place for place in range(len(names)) if place not in spread]
    down, used = _row_parts(grid, names, others)
    if len(down) == 3 or any(holds_dates(names[place], grid.columns[place]) for place in others):
        return grid  # each row has its day, and the columns are something else, such as indicators of the months
    if "year" in across and (np.ptp(across["year"]) or len(np.unique(down.get("year", []))) < 2):
        down, used = {}, {}  # else a spreadsheet has given every day one year, and the rows have the real ones
    parts = across | {part: values[:, None] for part, values in down.items() if part == "year" or part not in across}
    titled = _title_parts(grid.titles)
    notes = [f"The {part} is the title's." for part in titled if part not in parts]
    parts = titled | parts
    if len(parts) < 3:
        if not parts.keys() >= {"day", "month"}:  # stations numbered to 30, or monthly means
            return grid
        raise DataError(f"{name} has days across its columns, but no year. Add a column named 'year'.")
    days = calendar_days(*np.broadcast_arrays(*(parts[part] for part in ("year", "month", "day"))))
    rows, width = len(grid.lines), len(next(iter(series.values())))
    limits.check_shape(f"{name}, with a row for each day,", rows * width, len(others) + len(series) + 1)
    days = np.broadcast_to(days, (rows, width))
    if np.isnat(days).all():
        raise DataError(f"{name} has days across its columns, but its years or months make no date. Check them.")
    row, column = np.nonzero(~np.isnat(days))
    cells = {label: _end_to_end([grid.columns[place] for place in places]) for label, places in series.items()}
    _report_lost(next(iter(cells.values())), np.isnat(days), grid, name)
    taken = {place for part, place in used.items() if part == "year" or part not in across}
    labels = [
        place for place in others if place not in taken and not (place > min(spread) and TOTAL.match(names[place]))
    ]
    return replace(
        grid,
        names=["date", *(names[place] for place in labels), *cells],
        columns=[
            pd.Series(days[row, column].astype(STAMP)),
            *(take(grid.columns[place], row) for place in labels),
            *(take(values, column * rows + row) for values in cells.values()),
        ],
        lines=grid.lines[row],
        notes=[*grid.notes, " ".join([f"{name}: turned {width} columns into a row for each day.", *notes])],
    )


def take(column: Column, rows: np.ndarray) -> Column:
    """The cells at those places."""
    return column.take(rows).reset_index(drop=True) if isinstance(column, pd.Series) else column.take(rows)


def _header_parts(
    names: list[str], name: str, options: Options, serial_origin: str | None
) -> tuple[dict[str, list[int]], Parts]:
    """The places of each measure's columns, and what their names say of the date."""
    # A year in the row above has come before its day and month.
    names = [re.sub(rf"^({_YEAR}) (\d\d?[-/.]\d\d?)\.?$", r"\2/\1", label) for label in names]
    whole = day_labels.whole_dates(names, options.origin or serial_origin or EXCEL_ORIGIN)
    if dates := whole or day_labels.days_of_the_year(names):
        days = pd.DatetimeIndex(in_one_order(list(dates.values()), f"The header of {name}", options.dayfirst))
        if days.isna().mean() > 0.1:
            raise DataError(f"The header of {name} has days that do not exist. Check dayfirst= (--dayfirst).")
        if not whole and days[-1] < days[0]:
            raise DataError(f"The days across {name} run over New Year, and have no year. Write whole dates there.")
        parts = {part: getattr(days, part).to_numpy(float) for part in ["month", "day", *["year"] * bool(whole)]}
        return {"value": list(dates)}, parts
    if runs := day_labels.days_of_the_month(names):
        width = len(next(iter(runs.values())))
        series = {
            "value" if not letters or names_a_part(letters, "day") else letters: places
            for letters, places in runs.items()
            if len(places) == width
        }
        return series, {"day": np.arange(1.0, width + 1)}
    places = day_labels.months(names)
    return ({"value": places}, {"month": np.arange(1.0, 13)}) if places else ({}, {})


def _row_parts(grid: Grid, names: list[str], places: list[int]) -> tuple[Parts, dict[str, int]]:
    """The parts of the date that the rows give, and the column of each."""
    parts, used = Parts(), dict[str, int]()
    for place in sorted(places, key=lambda place: not names_a_part(names[place], "year")):
        cells, codes = distinct(grid.columns[place])
        texts = cells.to_pylist()
        if len(texts) > 5000 or len(texts) == 1:
            continue
        found = {
            part: part_numbers(pd.Series(texts).str.rstrip("*."))
            for part in ("year", "month", "day")
            if names_a_part(names[place], part)
        }
        is_year = matches(cells, r"^(18|19|20)\d\d(\.0)?\*?$")[:-1].all()
        if not found and names[place] in ("", "block") and is_year:
            found = {"year": part_numbers(pd.Series(texts).str.rstrip("*"))}
        elif all(
            re.fullmatch(r"(19|20)\d\d[-/]?(0\d|1[0-2]|\d)|(\d\d?|[^\W\d]+)[-/. ]+\d{4}", text) for text in texts[:-1]
        ) or (names[place] == "block"):
            stated = pd.DataFrame([_title_parts([text], numeric=True) for text in texts]).astype(float)
            found = {part: stated[part].to_numpy() for part in stated if stated[part][:-1].notna().all()}
        for part, numbers in found.items():
            if part not in parts and not np.isnan(numbers).all():
                parts[part], used[part] = numbers[codes], place
    return parts, {part: place for part, place in used.items() if names[place] != "block"}


def _title_parts(titles: list[str], numeric: bool = False) -> Parts:
    """The only year that the titles name, and the month beside it."""
    text = " ".join(title for title in titles if not _OF_THE_FILE.search(title))
    if numeric and (found := re.fullmatch(r"(?P<y>\d{4})[-/]?(?P<m>\d\d?)|(?P<n>\d\d?)[-/. ](?P<z>\d{4})", text)):
        return {"year": np.array(float(found["y"] or found["z"])), "month": np.array(float(found["m"] or found["n"]))}
    if len(years := set(re.findall(_YEAR, text))) != 1:
        return {}
    parts = {"year": np.array(float(years.pop()))}
    named = {MONTHS[word] for word in re.findall(rf"(\w+) (?:de )?{_YEAR}", words(text)) if word in MONTHS}
    return parts | ({"month": np.array(float(named.pop()))} if len(named) == 1 else {})


def _end_to_end(columns: list[Column]) -> Column:
    if all(isinstance(column, pd.Series) for column in columns):
        return pd.concat(columns, ignore_index=True)
    text = (pa.chunked_array([pa.array(column)]) if isinstance(column, pd.Series) else column for column in columns)
    return pa.chunked_array([chunk for column in text for chunk in column.cast(pa.string()).chunks], pa.string())


def _report_lost(values: Column, undated: np.ndarray, grid: Grid, name: str) -> None:
    """30 February usually holds a mark, a zero or a negative code. Anything else is a reading without a day."""
    cells, codes = distinct(values)
    lost = np.flatnonzero(undated.T.ravel() & matches(cells, r"^[0.,]*[1-9][\d.,]*$")[codes])
    if len(lost):
        first = f"{quoted(cells[codes[lost[0]]].as_py())} ({grid.unit} {grid.lines[lost[0] % len(grid.lines)]})"
        warn(
            f"{name}: left out {counted(len(lost), 'value')} on days that do not exist, such as {first}. "
            "Check the year and the month of those rows.",
            LeftOutWarning,
        )
