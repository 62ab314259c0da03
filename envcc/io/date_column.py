"""Finds the column, or the columns, that give each row its day."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc.errors import DataError, first_few
from envcc.io.dates import EXCEL_SERIALS, Column, read_dates
from envcc.io.options import Options
from envcc.io.spellings import clock_readings, looks_like_date, readings, without_time, zone_in_name
from envcc.io.table import FileTable, find_column, folded, match_column, quoted, words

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
_HOUR_WORD = r"(hour|hr|hh|h|time|hora|horario|heure|stunde|uhrzeit|zeit|ora|uur|tijd|時|時刻|時間|时间|小时)"
_HOUR_NAME = re.compile(
    rf"((start|end|from|local|utc|gmt|obs|sample|event|death|onset) )?{_HOUR_WORD}"
    r"( (utc|local|[a-z]{1,2}[smed]t|start|end|ending|beginning|of|day|death|onset|de|medicao|inicio|hh|mm|hhmm))*"
    r"( (utc|gmt) \d+( \d+)?)?"
)
_NOT_THE_HOUR = re.compile(r"max|min|rise|set\b|sun|gust|peak|duration|length|birth")


def is_date_name(name: str) -> bool:
    """Whether a name says that its column holds dates."""
    return _DATE_NAME.search(words(name)) is not None


def names_a_part(name: str, part: str) -> bool:
    """Whether a name says that its column holds the `"year"`, the `"month"` or the `"day"`."""
    return words(name) in _PARTS[part].split()


def names_a_time(name: str) -> bool:
    """Whether a name says that its column holds dates, a part of them or hours."""
    is_part = len(name) > 1 and any(names_a_part(name, part) for part in _PARTS)
    return is_part or is_date_name(name) or _HOUR_NAME.fullmatch(words(name)) is not None


def holds_dates(name: str, column: Column) -> bool:
    """Whether a column starts with whole dates."""
    return _are_dates(_sample(column), is_date_name(name))


def find_hour(columns: Mapping[str, Column], source: list[str]) -> tuple[list[str], str | None]:
    """The columns of the day alone, and the column of hours: the last of `source`, or one that is found."""
    if len(source) == 4 or (len(source) == 2 and not all(len(cell) <= 4 for cell in _sample(columns[source[0]]))):
        return source[:-1], source[-1]
    found: list[tuple[bool, bool, int, str]] = []
    for name in [name for name in columns if source and name not in source]:
        is_named = _HOUR_NAME.fullmatch(words(name)) is not None
        if not (sample := _sample(columns[name], 2000 if is_named else 50)):
            continue
        is_clock = all(":" in cell for cell in sample) and not _NOT_THE_HOUR.search(words(name))
        # Under another name, as in a daily file's time of sunrise, a clock is the row's own only if days repeat.
        is_own = is_named or (is_clock and len(_sample(columns[source[-1]], 50)) < min(50, len(columns[name])) / 2)
        if is_own and np.isnan(clock_readings(sample)[0]).mean() <= 0.2:
            found.append((zone_in_name(name) != zone_in_name(source[0]), not is_named, len(found), name))
    if "local" in words(source[0] if source else "").split():
        found = [each for each in found if not each[0]]
    return source, min(found)[-1] if found else None


def find_date(
    columns: Mapping[str, Column], table: FileTable, options: Options, serial_origin: str | None
) -> list[str]:
    """The one column of dates, the columns of their parts, or nothing."""
    if asked := several(options.date):
        if len(asked) == 1 and match_column(asked[0], columns) is None and "," in asked[0]:
            asked = asked[0].split(",")
        if len(asked) > 4:
            raise DataError(
                "date= (--date) takes one column, or year, month and day, or year and day of the year. "
                "The hour may follow the first two."
            )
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
    own = own or [name for name in samples if _are_compact(samples[name], name) and not _OTHER_DATE.search(words(name))]
    local = [name for name in own if not zone_in_name(name)] or own
    if len(local) > 1:
        written = [read_dates(columns[name], name, table, options, serial_origin) for name in local]
        days = [each.by_row(each.days).astype(int) for each in written]
        if not all(np.array_equal(days[0], other) for other in days):
            raise DataError(
                f"{table.name} has several columns of dates: {first_few(map(quoted, local), shown=10)}. "
                f"Choose one with date={local[0]!r} (--date {local[0]!r})."
            )
    return local[:1]


def _sample(column: Column, rows: int = 2000) -> list[str]:
    """Distinct cells from the start of a column."""
    values = column.iloc[:rows] if isinstance(column, pd.Series) else column[:rows].to_pandas()
    return [re.sub(r"\.0$", "", text) for cell in values.dropna().unique()[:60] if (text := str(cell).strip())]


def _are_dates(sample: list[str], is_named: bool) -> bool:
    digits = [cell for cell in sample if cell.isdigit()]
    if digits and len(digits) > len(sample) / 2:  # 20020131, unless it is an identifier or a population
        orders = [readings(without_time(cell)) for cell in digits]
        valid = sum(
            any(days) if is_named else bool(days[2]) and len(cell) == 8
            for cell, days in zip(digits, orders, strict=True)
        )
        return valid > len(digits) / 2 if is_named else valid == len(digits) > 1
    return sum(map(looks_like_date, sample)) > len(sample) / (10 if is_named else 2)


def _are_compact(sample: list[str], name: str) -> bool:
    """05032021 or 2021030524 under any name. Serial numbers can look so too, but then lie a year apart."""
    is_hinted = re.match("dt|dat|fec", words(name)) is not None
    if len(sample) < (1 if is_hinted else 5) or not all(map(str.isdigit, sample)):
        return False
    for days in zip(*(readings(without_time(cell)) for cell in sample), strict=True):
        known = sorted(day.toordinal() for day in days if day)
        if len(known) >= 0.95 * len(days) and (is_hinted or (known[-1] - known[0]) / len(known) < 200):
            return True
    return False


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
