"""The small notations of the options: runs of days, lists of numbers, and designs."""

import math
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Literal

from envcc import referents
from envcc._arguments import Per
from envcc.cli.options import Point
from envcc.errors import DataError, missing_column
from envcc.io import find_column, match_column
from envcc.referents import Design
from envcc.report.flags import DESIGN_NAMES

MAX_SPACINGS = 366
MAX_DESIGNS = 50
_RUN = re.compile(r"\s*([-+]?\d{1,9})\s*(?:(?:-|–|:|\.\.)\s*([-+]?\d{1,9})\s*)?")
_DESIGNS: dict[str, Any] = {name: getattr(referents, kind) for kind, name in DESIGN_NAMES.items()}
# A comma inside a matched column's name does not end the setting.
_SETTING = re.compile(r"\s*match\s*=[^=]*?:[^,:]*(?=,|$)|[^,]+")


def read_run(text: str, option: str, example: str) -> range:
    """`3` or `0-2`."""
    if not (match := _RUN.fullmatch(text)) or int(match[1]) > int(match[2] or match[1]):
        raise DataError(f"{option} cannot take {text!r}. Give whole numbers, the smaller first, as in {example}.")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def read_spacings(text: str, option: str) -> list[int]:
    """`7,14` or `6-14`."""
    runs = [read_run(part, option, "7 or 7,14 or 6-14") for part in text.split(",")]
    if (total := sum(map(len, runs))) > MAX_SPACINGS:
        raise DataError(f"{option} has {total:,} spacings, and the limit is {MAX_SPACINGS}.")
    return [days for run in runs for days in run]


def read_number(text: str | float, option: str, example: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise DataError(f"{option} cannot take {text!r}. Give {example}.")


def read_rising(text: str, option: str, example: str) -> list[float]:
    numbers = [read_number(part, option, example) for part in text.split(",")]
    if numbers != sorted(set(numbers)):
        raise DataError(f"{option} cannot take {text!r}. Give {example}.")
    return numbers


def read_bands(text: str, option: str, columns: Sequence[str]) -> tuple[str, list[float]]:
    """`sex`, or `age:65,75`: a column, and the cuts of its bands if it has any."""
    if (column := match_column(text, columns)) or not (parts := re.fullmatch(r"(.+)[:=]([^:=]*)", text)):
        return column or find_column(text, columns), []
    return find_column(parts[1], columns), read_rising(parts[2], option, "a column and rising cuts, as in age:65,75")


def read_per(text: str | None) -> Per:
    if text is not None and text.strip().lower() == "iqr":
        return "iqr"
    example = "a number other than zero, such as 10 or 0.5, or iqr"
    if not (per := 1 if text is None else read_number(text, "--per", example)):
        raise DataError(f"--per cannot take {text!r}. Give {example}.")
    return per


def read_center(text: str | None) -> float | Literal["min"] | None:
    if text is None:
        return None
    return "min" if text.strip().lower() == "min" else read_number(text, "--center", "a number, or min")


def read_point(point: Point) -> dict[str, Any]:
    """The keywords `at` and `center`."""
    return {"at": point.at, "center": read_center(point.center)}


def read_texts(texts: list[str] | None, option: str, columns: Sequence[str]) -> dict[str, str]:
    """`NAME=TEXT`, by column. Either may hold an equals sign."""
    found: dict[str, str] = {}
    for text in texts or ():
        if not (splits := _splits(text)):
            raise DataError(f"{option} cannot take {text!r}. Give a column and its text, as in {option} pm10=TEXT.")
        known = [(column, value) for name, value in splits if (column := match_column(name, columns))]
        if not known:
            raise missing_column(splits[0][0], columns, f"It is named in {option}.")
        column, value = known[0]
        if not value or column in found:
            raise DataError(f"{option} cannot take {text!r}. Give each column once, with a text that is not empty.")
        found[column] = " ".join(value.split())
    return found


def _splits(text: str) -> list[tuple[str, str]]:
    return [(text[:at].strip(), text[at + 1 :].strip()) for at, mark in enumerate(text) if mark == "="]


def read_given(texts: list[str] | None, columns: Sequence[str]) -> dict[str, str] | None:
    """`NAME=VALUE`, where the name is a column in any letter case, or an expression of the formula."""
    given: dict[str, str] = {}
    for text in texts or ():
        splits = _splits(text)
        known = [(column, value) for name, value in splits if (column := match_column(name, columns))]
        if not (pairs := known or splits[-1:]) or not all(pairs[0]) or pairs[0][0] in given:
            raise DataError(f"--given cannot take {text!r}. Give each modifier once, with its value, as in age=65+.")
        given.update(pairs[:1])
    return given or None


def read_design(text: str) -> Design:
    """`NAME` or `NAME:SETTING,...`. The settings are the design's keywords; bare days are its spacing or period."""
    name, _, settings = text.partition(":")
    spelled = re.sub(r"[-_ ]", "", name.lower())
    kinds = (kind for key, kind in _DESIGNS.items() if spelled in (key.replace("-", ""), kind.__name__.lower()))
    if (kind := next(kinds, None)) is None:
        raise DataError(f"--design {text!r} is not a design. Use one of {', '.join(_DESIGNS)}, as in symmetric:7.")
    try:
        return kind(**_keywords(_SETTING.findall(settings), [field.name for field in fields(kind)]))
    except DataError as error:
        raise DataError(f"In --design {text!r}: {error}") from None


def read_designs(texts: list[str] | None) -> list[Design]:
    if len(texts or ()) > MAX_DESIGNS:
        raise DataError(f"--design is given {len(texts or ()):,} times, and the limit is {MAX_DESIGNS}.")
    return list(dict.fromkeys(map(read_design, texts or ["time-stratified"])))


def _keywords(settings: list[str], allowed: list[str]) -> dict[str, Any]:
    given: dict[str, list[str]] = {}
    for setting in map(str.strip, settings):
        key, named, value = setting.partition("=")
        if not named and allowed and (setting == "month" or _RUN.fullmatch(setting)):
            key, value = allowed[0], setting
        elif not named and setting in ("before", "after"):
            key, value = "direction", setting
        if (key := key.strip().replace("-", "_")) not in allowed or not value.strip():
            takes = ", ".join(f"{name}=" for name in allowed) or "none"
            raise DataError(f"{setting!r} is not a setting of this design. It takes {takes}.")
        given.setdefault(key, []).append(value.strip())
    return {key: _value(key, values) for key, values in given.items()}


def _value(key: str, values: list[str]) -> Any:
    if key == "spacing":
        return read_spacings(",".join(values), "spacing=")
    if key == "match":
        pairs, example = [value.rpartition(":") for value in values], "a column and a tolerance, as in match=temp:1"
        if not all(name for name, _, _ in pairs) or len({name for name, _, _ in pairs}) < len(pairs):
            raise DataError(f"match= takes {example}, once for each column.")
        return {name.strip(): read_number(tolerance, "match=", example) for name, _, tolerance in pairs}
    if len(values) > 1:
        raise DataError(f"{key}= takes one value, not {len(values)}.")
    if re.fullmatch(r"-?\d{1,9}", values[0]):
        return int(values[0])
    return {"true": True, "false": False}.get(values[0].lower(), values[0])
