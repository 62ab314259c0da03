"""What a user can say about how a file is written."""

import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from envcc._arguments import check_option
from envcc.errors import DataError
from envcc.io.table import Names, folded

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "\\s+": " "}


@dataclass(frozen=True)
class Options:
    """The options of `read_table` that concern one file. In a mapping `missing`, the key None means every column."""

    date: Names = None
    dayfirst: bool | None = None
    timezone: str | None = None
    origin: str | None = None
    missing: Any = None
    decimal: str | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        check_option("dayfirst", self.dayfirst, (None, True, False))
        check_option("decimal", self.decimal, (None, ".", ","))
        sep = self.separator
        if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '"\r\n\0'):
            raise DataError(f"sep={self.sep!r} (--sep) is not allowed. Use one character, 'tab' or 'space'.")
        for value, attempt, label, example in (
            (self.encoding, "a".encode, "encoding", "'utf-8', 'cp1252' or 'shift_jis'"),
            (self.timezone, zoneinfo.ZoneInfo, "timezone", "'Europe/Madrid' or 'UTC'"),
            (self.origin, lambda day: pd.to_datetime(day, format="%Y-%m-%d").toordinal(), "origin", "'1970-01-01'"),
        ):
            try:
                if value is not None:
                    attempt(value)
            except (LookupError, ValueError, TypeError, OSError):
                raise DataError(f"{label}={value!r} (--{label}) is not known. Use one like {example}.") from None

    @property
    def separator(self) -> str | None:
        """The character that `sep` stands for."""
        return None if self.sep is None else _SEPARATOR_NAMES.get(str(self.sep), str(self.sep))

    def marks(self, column: str) -> list[str]:
        """The user's marks for a missing value in `column`."""
        by_column = self.missing if isinstance(self.missing, Mapping) else {None: self.missing}
        chosen = [marks for key, marks in by_column.items() if key is None or folded(key) == folded(column)]
        return [str(mark).strip() for marks in chosen for mark in listed(marks)]


def listed(values: Any) -> list[Any]:
    """None, one value or several, as a list."""
    return [] if values is None else list(values) if pd.api.types.is_list_like(values) else [values]


def parse_missing(flags: Iterable[str]) -> dict[str | None, Sequence[str]]:
    """`Options.missing` for the values of `--missing`, each `MARK` or `COLUMN=MARK`."""
    marks: dict[str | None, Sequence[str]] = {}
    for flag in flags:
        column, _, mark = flag.rpartition("=")
        if not column or column.endswith(("<", ">")):  # "<=5" is a mark
            column, _, mark = flag.partition("=") if "=" in column else ("", "", flag)
        marks[column or None] = [*marks.get(column or None, ()), mark]
    return marks
