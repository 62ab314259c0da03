"""The ways in which one date is written."""

import datetime
import re

from envcc.io.table import words

YEARS = range(1800, 2201)
# The time of day and its zone. Arrow and Python both read this pattern.
TIME = (
    r"(?i)(?:T|[\s,:_]+(?:at\s)?)(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r"\s*(?P<half>[ap]\.?\s?m\b\.?)?"
    r"\s*(?P<zone>Z\b|(?:UTC|GMT)?\s?[-+]\d\d?(?::?\d\d)?|\(?[a-z]{2,4}[TC]\b\)?)?"
    r"(?:\s?[\[(][\w/ ]+[\])]|\s\w+/\w+|\s[a-z]{2,4}T)?"
)
_TIME = re.compile(TIME)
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
    return len(text) < 80 and any(map(str.isdigit, text)) and any(_parts(_TIME.sub(" ", text)))


def _parts(text: str) -> list[tuple[str, str, str] | None]:
    """Year, month and day under each order."""
    if plain := _PLAIN.fullmatch(text):
        return _arranged(*plain.groups())
    text = re.sub(r"(?i)(?<=\d{4}-\d\d-\d\d)([T ]\d\d|Z|[-+]\d\d:\d\d)$|\s\d\d?\s?[ap]m$", "", text.strip())
    if compact := re.fullmatch(r"(\d{8})(?:T?\d\d(?:\d\d){0,2}(?:Z|[-+]\d{4})?)?|(\d{7})", text.strip()):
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
