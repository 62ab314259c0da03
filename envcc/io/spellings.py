"""The ways in which one date is written."""

import datetime
import re

import numpy as np

from envcc.io.table import words

YEARS = range(1800, 2201)
# The time of day and its zone. Arrow and Python both read this pattern.
TIME = (
    r"(?i)(?:T|[\s,:_]+(?:at\s)?)(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?P<half>[ap]\.?\s?m\b\.?)?"
    r"\s*(?P<zone>Z\b|(?:UTC|GMT)?\s?[-+]\d\d?(?::?\d\d)?|\(?[a-z]{2,4}[TC]\b\)?)?"
    r"(?:\s?[\[(][\w/ ]+[\])]|\s\w+/\w+|\s[a-z]{2,4}T)?"
)
_TIME = re.compile(TIME)
_DIGITS = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
# Times without a colon, and the same with one.
SHORT_TIMES = (
    (r"^(\d{8})[T_ :]?(\d\d):?(\d\d)(?:\d\d)?(Z|[-+]\d{4})?$", r"\1 \2:\3\4"),
    (r"^(\d{8})[T_ :]?(\d\d)(Z?)$", r"\1 \2:00\3"),
    (rf"^({_DIGITS})[T_ :]+(\d\d)(\d\d)(Z| UTC| GMT|)$", r"\1 \2:\3\4"),
    (rf"^({_DIGITS})[T_ :]+(\d\d?) ?[hH時]?(Z|UTC|GMT|)$", r"\1 \2:00\3"),
    (r"(?i)\s(\d\d?)\s?([ap]m)$", r" \1:00 \2"),
    (r"日\s?(\d\d?)[時时]$", r"日 \1:00"),
)
# A cell of a column of hours: 8, 0800 UTC, 8:00 PM, or 08:00-09:00, which counts by its start.
_CLOCK = re.compile(
    r"(?i)(?:(?P<days>[01]) days?,? |(?:1899|1900|1970)-\d\d-\d\d[ T])?h?(?P<hour>\d{1,4})"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?|\.0+)?\s?[h時时]?\s?(?P<half>[ap])?(?:\.?m\.?)?"
    r"(?:(?(second)\s-\s|\s?[-–]\s?)\d\d?(?::\d\d)*)?\s?(?P<zone>Z|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[a-z]{2,4}[TC])?"
)
_PLAIN = re.compile(r"([0-9]{1,4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,4})")
# English, Spanish, Portuguese, French, Italian, German and Dutch.
_MONTH_NAMES = (
    "january enero janeiro janvier gennaio januar janner januari",
    "february febrero fevereiro fevrier febbraio februar februari",
    "march marzo marco mars marz mrz maart mrt",
    "april abril avril aprile",
    "may mayo maio mai maggio mei",
    "june junio junho juin giugno juni",
    "july julio julho juillet luglio juli",
    "august agosto aout augustus",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre ottobre oktober",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dicembre dezember",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"st|nd|rd|th|er|of|the|de|del|[年月日]|[\u1100-\u11ff]+|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|lunes|martes|miercoles"
    r"|jueves|viernes|sabado|domingo|(lun|mar|mercre|jeu|vendre|same)di|dimanche|\w+tag|mittwoch"
)


def readings(text: str) -> tuple[datetime.date | None, ...]:
    """The day that `text` (without a time) names read day, month or year first, or None where it names none."""
    return tuple(_day(*parts) if parts else None for parts in _parts(text))


def looks_like_date(text: str) -> bool:
    """Whether `text` is shaped like a date, even an impossible one."""
    return len(text) < 80 and any(map(str.isdigit, text)) and any(_parts(without_time(text)))


def without_time(text: str) -> str:
    """The date in a date and time."""
    if not (_PLAIN.fullmatch(text) or _TIME.search(text)):
        for pattern, full in SHORT_TIMES:
            text = re.sub(pattern, full, text)
    return _TIME.sub(" ", text)


def clock_readings(cells: list[str]) -> tuple[np.ndarray, list[str]]:
    """The seconds since midnight in each cell of a column of hours, or NaN, and the zone that it states."""
    found = [_CLOCK.fullmatch(cell) for cell in cells]
    bare = [match["hour"] for match in found if match and not match["minute"]]
    has_minutes = sum(len(digits) > 2 for digits in bare) > len(bare) / 2  # 0, 100, 200 to 2300
    seconds = np.full(len(cells), np.nan)
    for place, match in enumerate(found):
        if match:
            hour, minute = int(match["hour"]), int(match["minute"] or 0)
            if has_minutes and not match["minute"]:
                hour, minute = divmod(hour, 100)
            if match["half"]:
                hour = hour % 12 + 12 * (match["half"].lower() == "p")
            total = (24 * int(match["days"] or 0) + hour) * 3600 + minute * 60 + int(match["second"] or 0)
            seconds[place] = total if minute < 60 and total <= 24 * 3600 else np.nan
    return seconds, [(match and match["zone"]) or "" for match in found]


def zone_in_name(name: str) -> str:
    """`UTC` for `datetime_utc`, `UTC-3` for `Hora (UTC-3)`, or nothing."""
    found = re.search(r"(?i)(?:utc|gmt)\s?([-+]\d\d?(?::?\d\d)?)", name)
    return f"UTC{found[1]}" if found else "UTC" if re.search(r"\b(utc|gmt)\b", words(name)) else ""


def _parts(text: str) -> list[tuple[str, str, str] | None]:
    """Year, month and day under each order."""
    if plain := _PLAIN.fullmatch(text):
        return _arranged(*plain.groups())
    text = re.sub(r"(?i)(?<=\d{4}-\d\d-\d\d)(Z|[-+]\d\d:\d\d)$", "", text.strip())
    if compact := re.fullmatch(r"(\d{8})|(\d{7})", text.strip()):
        s = compact[1] or "0" + compact[2]
        return [(s[4:], s[2:4], s[:2]), (s[4:], s[:2], s[2:4]), (s[:4], s[4:6], s[6:])]
    if re.search(r"[;|\t:]|\d,\d+[,.]|\d[.,]\d+[ ,]|\d,\d+$", text) and not re.search(r"[a-zA-Z]{3}\D*\d+,\d+$", text):
        return [None] * 3  # several numbers, not one date
    tokens = [token for token in re.findall(r"[0-9]+|[^\W0-9]+", words(text)) if not _FILLER.fullmatch(token)]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    months = [str(MONTHS[token]) for token in tokens if token in MONTHS]
    if len(tokens) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        return [None] * 3
    return _arranged(numbers[0], months[0], numbers[1], named_month=True) if months else _arranged(*numbers)


def _arranged(a: str, b: str, c: str, *, named_month: bool = False) -> list[tuple[str, str, str] | None]:
    year_first = (a, b, c) if len(a) in (2, 4) and len(c) <= 2 and len(b) <= 2 else None
    if len(a) > 2:
        return [year_first] * 3
    if len(b) > 2 or len(c) not in (2, 4):
        return [None] * 3
    day_first = (c, b, a)
    return [day_first, day_first if named_month else (c, a, b), year_first or (day_first if named_month else None)]


def _day(year: str, month: str, day: str) -> datetime.date | None:
    number = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 50 else 1900)
    try:
        return datetime.date(number, int(month), int(day)) if number in YEARS else None
    except ValueError:
        return None
