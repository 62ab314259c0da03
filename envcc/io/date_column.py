"""Finds the column, or the columns, that give each row its day."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from envcc.errors import DataError, first_few
from envcc.io.dates import EXCEL_SERIALS, Column, to_days
from envcc.io.options import Options
from envcc.io.spellings import looks_like_date, readings
from envcc.io.table import FileTable, as_list, find_column, folded, match_column, quoted, words

_DATE_NAME = re.compile(r"\b(date|dates|datetime|timestamp|fecha|datum|data|dato|dt)\b|日期|日付|年月日|дата")
_PERIOD_NAME = re.compile(r"^(day|time|dia|jour|tag|giorno)$")
# Dates that describe something other than the day of the row.
_OTHER_DATE = re.compile(
    r"birth|\bborn\b|\bdob\b|nacimiento|nasc|naissance|geburt|last change|updated|modified|extract|download"
)
_PARTS = {
    "year": "year yr yyyy yy y ano anio anyo annee an anno jahr jaar 年",
    "month": "month mon mo mm m mes mois mese monat maand 月",
    "day": "day dy dd d dom dia jour giorno tag dag date 日",
    "day of year": "doy yday",
}


def is_date_name(name: str) -> bool:
    """Whether a name says that its column holds dates."""
    return _DATE_NAME.search(words(name)) is not None


def find_date(
    columns: Mapping[str, Column], table: FileTable, options: Options, serial_origin: str | None
) -> list[str]:
    """The one column of dates, the columns of their parts, or nothing."""
    if asked := as_list(options.date):
        if len(asked) == 1 and match_column(asked[0], columns) is None and "," in asked[0]:
            asked = asked[0].split(",")
        if len(asked) > 3:
            raise DataError("date= (--date) takes one column, or year, month and day, or year and day of the year.")
        if [folded(name) for name in asked] != ["date"] or match_column("date", columns):
            return [find_column(name, columns) for name in asked]
    samples = {name: _sample(column) for name, column in columns.items()}
    spelled = [name for name, sample in samples.items() if _are_dates(sample, is_date_name(name))]
    named = [name for name in columns if folded(name) == "date"]
    if exact := [name for name in named if name in spelled or _are_serials(samples[name])]:
        return exact[:1]
    serials = [name for name, sample in samples.items() if _are_serials(sample) and name not in spelled]
    found = spelled + [name for name in serials if is_date_name(name) or _PERIOD_NAME.match(words(name))]
    own = [name for name in found if not _OTHER_DATE.search(words(name))]
    if not own and (parts := _part_columns(samples)):
        return parts
    own = own or named or [name for name in serials if _are_consecutive(samples[name])]
    local = [name for name in own if not re.search(r"\b(gmt|utc)\b", words(name))] or own
    if len(local) > 1:
        days = [to_days(columns[name], name, table, options, serial_origin).astype(int) for name in local]
        if not all(np.array_equal(days[0], other) for other in days):
            raise DataError(
                f"{table.name} has several columns of dates: {first_few(map(quoted, local), shown=10)}. "
                f"Choose one with date={local[0]!r} (--date {local[0]!r})."
            )
    return local[:1]


def _sample(column: Column) -> list[str]:
    """Distinct cells from the start of a column."""
    values = column.iloc[:2000] if isinstance(column, pd.Series) else column[:2000].to_pandas()
    return [re.sub(r"\.0$", "", text) for cell in values.dropna().unique()[:60] if (text := str(cell).strip())]


def _are_dates(sample: list[str], is_named: bool) -> bool:
    digits = [cell for cell in sample if cell.isdigit()]
    if digits and len(digits) > len(sample) / 2:  # 20020131, unless it is an identifier or a population
        orders = [readings(cell) for cell in digits]
        valid = sum(
            any(days) if is_named else bool(days[2]) and len(cell) == 8
            for cell, days in zip(digits, orders, strict=True)
        )
        return valid > len(digits) / 2 if is_named else valid == len(digits) > 1
    return sum(map(looks_like_date, sample)) > len(sample) / (10 if is_named else 2)


def _are_serials(sample: list[str]) -> bool:
    """Days as Excel counts them, or seconds as Unix does."""
    numbers = [float(cell.replace(",", ".")) for cell in sample if re.fullmatch(r"\d+([.,]\d+)?", cell)]
    return sum(EXCEL_SERIALS[0] <= n <= EXCEL_SERIALS[1] or 1e8 <= n < 2e12 for n in numbers) > len(sample) / 2


def _are_consecutive(sample: list[str]) -> bool:
    days = np.unique([int(cell) for cell in sample if cell.isdigit() and len(cell) == 5])
    return len(days) > 4 and np.median(np.diff(days)) == 1


def _part_columns(samples: Mapping[str, list[str]]) -> list[str]:
    """Year, month and day, also with a shared prefix or suffix as in `death_year`."""
    names = {words(name).replace("day of month", "day").replace("day of year", "doy"): name for name in samples}
    for label in sorted(names, key=len):
        for year in set(label.split()) & set(_PARTS["year"].split()):
            found = {
                part: names[other]
                for part, spellings in _PARTS.items()
                for spelling in reversed(spellings.split())
                if (other := " ".join(spelling if word == year else word for word in label.split())) in names
                and (part == "month" or any(cell.isdigit() for cell in samples[names[other]]))
            }
            for wanted in (("year", "month", "day"), ("year", "day of year")):
                if all(part in found for part in wanted):
                    return [found[part] for part in wanted]
    return []
