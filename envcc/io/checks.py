"""Names what would bias a fit: words among numbers, suppressed counts, and codes that stand for a missing value."""

import re
import shlex
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from envcc._missing_codes import find_codes
from envcc._site_names import warn_of_near_duplicates
from envcc.errors import DataError, DataWarning, warn
from envcc.io.date_column import names_a_time
from envcc.io.days import POLLUTANT
from envcc.io.numbers import NUMBER, distinct, is_code, matches
from envcc.io.table import FileTable, match_column, quoted, words

_SUPPRESSED = (
    r"(?i)^(suppr.*|censored|masked|redacted|confidential|\*+|\[?[xcs]\]?"
    r"|(<=?|≤|less than) ?\d+|[01] ?(-|–|to) ?([2-9]|10))$"
)
_BELOW_DETECTION = r"(?i)^(< ?\d*[.,]\d+|<? ?(lod|loq|mdl|dl|bdl|nd|n\.d\.))$"
_BOUND = r"(?i)^([<>]=?|[≤≥]|(less|more) than) ?-?\d*[.,]?\d+$"
_MEASURE_NAME = re.compile(
    r"\b(temp\w*|wind|gust|speed|spd|rain\w*|precip\w*|humid\w*|conc\w*|km|mm|ug|μg|mg|pp[bm])\b"
)
_PLACE_NAME = re.compile(
    r"\b(site|city|town|station|county|district|region|area|location|place|ciudad|cidade|municip\w+)\b"
)
_LARGEST_SUPPRESSED = 20


def check_numbers(
    table: FileTable, columns: Iterable[str], *, required: Iterable[str] = (), genuine: Iterable[float] = ()
) -> None:
    """Refuse the first fault in those of `columns` and `required` that the table has.

    A column of words alone is a category, and passes unless it is `required` to hold numbers, as an outcome is.
    """
    required, genuine = list(required), list(genuine)
    for typed in dict.fromkeys([*required, *columns]):
        if (name := match_column(typed, table.frame.columns)) is not None:
            if table.frame[name].isna().all():
                raise DataError(
                    f"Column {quoted(name)} of {table.name} is empty. If it holds formulas, save it again in Excel."
                )
            if fault := find_fault(table, name, genuine, required=typed in required):
                raise DataError(fault)


def find_faults(table: FileTable, labels: Collection[str], genuine: Iterable[float] = ()) -> dict[str, str]:
    """The fault of each column that has one, apart from identifiers and the columns of `labels`."""
    measured = [name for name in table.frame if name not in labels and not is_code(name)]
    measured = [name for name in measured if table.hours is None or not names_a_time(name)]
    return {name: fault for name in measured if (fault := find_fault(table, name, genuine))}


def without_faults(table: FileTable, labels: Collection[str], genuine: Iterable[float] = ()) -> FileTable:
    """A mean would hide a code such as -999 from every later check, so a column that has one is left out."""
    faults = find_faults(table, labels, genuine)
    for fault in faults.values():
        warn(f"{fault} Until then, the mean by day leaves this column out.", DataWarning)
    return replace(table, frame=table.frame.drop(columns=list(faults)))


def check_site_names(table: FileTable, sites: Collection[str]) -> None:
    """Name the sites that are spelled in two ways. If no column is named, look in those whose name says a place."""
    for name in sites or [name for name in table.frame if _PLACE_NAME.search(words(name))]:
        if table.frame[name].dtype.kind == "O":
            warn_of_near_duplicates(table.frame[name].unique(), f"Column {quoted(name)} of {table.name}")


def find_fault(table: FileTable, name: str, genuine: Iterable[float] = (), required: bool = False) -> str | None:
    """What is wrong with a column of numbers, with the lines and the way out."""
    values = table.frame[name]
    if values.dtype.kind in "bMm":
        return None
    fault = _sentinel(table, name, genuine) if values.dtype.kind in "iuf" else _words(table, name, required)
    return fault and f"Column {quoted(name)} of {table.name} {fault}"


def _declare(name: str, mark: object) -> str:
    """The keyword and the flag that make `mark` a missing value."""
    text = mark if isinstance(mark, str) else f"{mark:.7g}"
    if len(name) + len(text) > 100 or not (name + text).isprintable():
        return "missing= (--missing)"
    value = repr(text) if isinstance(mark, str) else text
    return f"missing={{{name!r}: [{value}]}} (--missing {shlex.quote(f'{name}={text}')})"


def _words(table: FileTable, name: str, required: bool) -> str | None:
    values = table.frame[name]
    cells, codes = distinct(values)
    number, suppressed = matches(cells, NUMBER), matches(cells, _SUPPRESSED)
    word = ~number & matches(cells, ".")
    rows = np.bincount(codes, minlength=len(cells))
    if not word.any():
        if isinstance(values.dtype, pd.CategoricalDtype) or not (marked := matches(cells, "[.,]")).any():
            return None
        point, comma = matches(cells, r"\.(\d\d?|\d{4,})$"), matches(cells, r",(\d\d?|\d{4,})$")
        if point.any() or comma.any():
            odd = min(matches(cells, r"\.\d*$"), matches(cells, r",\d*$"), key=lambda kind: rows[kind].sum() or np.inf)
            return f"mixes decimal points and commas: {table.cite(values, odd[codes])}. Write them all one way."
        return (
            f"does not show whether its mark separates decimals or thousands: {table.cite(values, marked[codes])}. "
            "Name the decimal mark with decimal=',' (--decimal ,) or decimal='.' (--decimal .)."
        )
    near = number | matches(cells, r"^[(<>~*]* ?-?\d+([.,]\d+)? ?([-)*]|[a-zA-Zµ°][^0-9]{0,5}3?)?$")  # (4.1), 12 ppb
    mostly_numbers = rows[near].sum() >= rows[word & ~near].sum() or number.sum() > 2 * word.sum()
    if not number.any() and word.sum() <= 5 and not matches(cells, _BOUND)[word].all():
        mostly_numbers = False  # a few labels, such as "1 Hr" and "24 Hr"
    if not (required or mostly_numbers or (number.any() and suppressed[word].all())):
        return None
    numbers, marks = (cells.take(np.flatnonzero(each)).to_pylist() for each in (number, suppressed))
    if not (required or _may_be_counts(name, numbers, marks)):
        suppressed &= matches(cells, "(?i)^(suppr|cens|mask|redac|confid)")
    if (low := matches(cells, _BELOW_DETECTION)).any():
        return (
            f"has readings below a detection limit: {table.cite(values, low[codes])}. Leaving out the lowest readings "
            "can bias a fit. Replace them with a number, "
            f"or drop them with {_declare(name, cells[low.argmax()].as_py())}."
        )
    if suppressed.any():
        return (
            f"has suppressed small values: {table.cite(values, suppressed[codes])}. Leaving out the days with few "
            "events biases a fit, and so does taking them as zero. Ask for the full counts, or for a larger area. "
            f"To drop those days all the same, use {_declare(name, cells[suppressed.argmax()].as_py())}."
        )
    if (bound := matches(cells, _BOUND)).any():
        return (
            f"has readings beyond the limit of what is reported: {table.cite(values, bound[codes])}. Leaving out the "
            "lowest or the highest readings can bias a fit. Replace them with a number, "
            f"or drop them with {_declare(name, cells[bound.argmax()].as_py())}."
        )
    return (
        f"has words among its numbers: {table.cite(values, word[codes])}. "
        f"Correct them, or declare them missing with {_declare(name, cells[word.argmax()].as_py())}."
    )


def _may_be_counts(name: str, numbers: list[str], marks: list[str]) -> bool:
    """Counts are whole, have no unit, and are suppressed only when small."""
    bounds = [int(digits) for mark in marks for digits in re.findall(r"\d+", mark)]
    is_measure = POLLUTANT.search(words(name)) or _MEASURE_NAME.search(words(name))
    are_whole = all(re.fullmatch(r"\d+([., ]\d{3})*(\.0)?", number) for number in numbers)
    return are_whole and not is_measure and max(bounds, default=0) <= _LARGEST_SUPPRESSED


def _sentinel(table: FileTable, name: str, genuine: Iterable[float]) -> str | None:
    values = np.asarray(table.frame[name])
    if values.dtype.kind == "f" and (infinite := np.isinf(values)).any():
        cited = table.cite(table.frame[name], infinite)
        return f"has infinite values: {cited}. Correct them, or use {_declare(name, values[infinite][0])}."
    found = find_codes(values, genuine)
    if not len(found):
        return None
    return (
        f"has what looks like a code for a missing value: {table.cite(table.frame[name], np.isin(values, found))}. "
        f"Declare it with {_declare(name, found[0])}, "
        f"or keep it with genuine=[{found[0]:.7g}] (--genuine={found[0]:.7g})."
    )
