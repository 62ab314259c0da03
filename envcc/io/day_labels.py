"""Recognises a header whose cells are days: whole dates, days of the year, or the numbers 1 to 31."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from envcc.io.dates import EXCEL_ORIGIN
from envcc.io.spellings import MONTHS, looks_like_date, readings, without_time
from envcc.io.table import words

_SHORTEST_MONTH = 28
_DAY_AND_MONTH = re.compile(r"\d\d?[-/. 月]+(\d\d?|[^\W\d]{3,10})[.日]?|[^\W\d]{3,10}[-/. ]+\d\d?")


def whole_dates(names: Sequence[str], origin: str = EXCEL_ORIGIN) -> dict[int, str]:
    """The names that are dates, by place, if they are several. A spreadsheet's numbers count only as a run of days."""
    dates = {
        place: without_time(name.strip()).strip()
        for place, name in enumerate(names)
        if len(name) > 5 and _is_date(name.strip())
    }
    serials = {place: int(name) for place, name in enumerate(names) if re.fullmatch(r"[34]\d{4}", name)}
    if len(serials) >= 7 and all(b - a == 1 for a, b in pairwise(serials.values())):
        dates |= {place: str(np.datetime64(origin) + np.timedelta64(days, "D")) for place, days in serials.items()}
    return dates if len(dates) >= (3 if len(dates) > len(names) / 2 else 7) else {}


def days_of_the_year(names: Sequence[str]) -> dict[int, str]:
    """Names such as `20.02.` or `Feb 20` that follow the calendar, by place, as dates of a leap year."""
    dates = {
        place: re.sub(r"[-/. ]+", "/", name.strip(". ")) + "/2000"
        for place, name in enumerate(names)
        if _DAY_AND_MONTH.fullmatch(name.strip())
    }
    for days in zip(*map(readings, dates.values()), strict=True) if len(dates) >= 5 else ():
        if sum(bool(a and b and (b - a).days == 1) for a, b in pairwise(days)) >= 0.7 * len(days):
            return dates
    return {}


def days_of_the_month(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of each run such as `1` to `31` or `D01` to `D31`, by the letters that its names share."""
    runs = defaultdict(list)
    for place, name in enumerate(names):
        if found := re.fullmatch(r"([^\W\d]*)[ .]?(\d\d?)[.日]?", name.strip()):
            runs[found[1].strip("_")].append((int(found[2]), place))
    return {
        letters: [place for _, place in run]
        for letters, run in runs.items()
        if _SHORTEST_MONTH <= len(run) <= 31 and [day for day, _ in run] == list(range(1, len(run) + 1))
    }


def months(names: Sequence[str]) -> list[int]:
    """The places of January to December."""
    found = {place: MONTHS[text] for place, name in enumerate(names) if (text := words(name)) in MONTHS}
    return list(found) if list(found.values()) == list(range(1, 13)) else []


def day_places(names: Sequence[str]) -> list[int]:
    """The places of the names that are days, in any of the three ways."""
    return list(whole_dates(names) or days_of_the_year(names)) or next(iter(days_of_the_month(names).values()), [])


def _is_date(name: str) -> bool:
    if name.isdigit():  # 20210305, unless it is a station's number
        return len(name) == 8 and readings(name)[2] is not None
    return looks_like_date(name)
