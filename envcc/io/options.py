"""What a user can say about how a file is written."""

import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import pandas as pd

from envcc._arguments import check_option, several, whole_number
from envcc.errors import DataError
from envcc.io.table import Names, folded, match_column

Statistic = Literal["mean", "max", "max8h"]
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
    keep: Mapping[str, Any] | None = None
    file_timezone: str | None = None
    step: Literal["day", "hour"] = "day"
    lists_cases: bool = False

    def __post_init__(self) -> None:
        check_option("step", self.step, ("day", "hour"))
        if not isinstance(self.keep, Mapping | None):
            raise DataError("keep takes columns and their values, as in keep={'Valid': 'Yes'}.")
        if self.file_timezone is not None and self.timezone is None:
            raise DataError("file_timezone= (--file-timezone) needs the place's own zone too: timezone= (--timezone).")
        check_option("dayfirst", self.dayfirst, (None, True, False))
        check_option("decimal", self.decimal, (None, ".", ","))
        sep = self.separator
        if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '"\r\n\0'):
            raise DataError(f"sep={self.sep!r} (--sep) is not allowed. Use one character, 'tab' or 'space'.")
        for value, attempt, label, example in (
            (self.encoding, "a".encode, "encoding", "'utf-8', 'cp1252' or 'shift_jis'"),
            (self.timezone, zoneinfo.ZoneInfo, "timezone", "'Europe/Madrid' or 'UTC'"),
            (self.file_timezone, zoneinfo.ZoneInfo, "file_timezone", "'UTC' or 'Etc/GMT-1'"),
            (self.origin, lambda day: pd.to_datetime(day, format="%Y-%m-%d").toordinal(), "origin", "'1970-01-01'"),
        ):
            try:
                if value is not None:
                    attempt(value)
            except (LookupError, ValueError, TypeError, OSError):
                flag = label.replace("_", "-")
                raise DataError(f"{label}={value!r} (--{flag}) is not known. Use one like {example}.") from None

    @property
    def separator(self) -> str | None:
        """The character that `sep` stands for."""
        return None if self.sep is None else _SEPARATOR_NAMES.get(str(self.sep), str(self.sep))

    def marks(self, column: str) -> list[str]:
        """The user's marks for a missing value in `column`."""
        by_column = self.missing if isinstance(self.missing, Mapping) else {None: self.missing}
        chosen = [marks for key, marks in by_column.items() if key is None or folded(key) == folded(column)]
        return [str(mark).strip() for marks in chosen for mark in several(marks)]


@dataclass(frozen=True)
class Daily:
    """How the readings of a day become one value. In `statistics`, the key None means every other column."""

    statistics: Mapping[str | None, str] = field(default_factory=dict)
    min_readings: int = 1

    @classmethod
    def of(cls, daily_mean: bool, daily: str | Mapping[Any, str] | None, min_readings: int | None) -> "Daily | None":
        """What the three options ask for, or None if the rows stay as they are."""
        statistics: dict[Any, str] = (
            dict(daily) if isinstance(daily, Mapping) else {} if daily is None else {None: daily}
        )
        for statistic in statistics.values():
            check_option("daily", statistic, get_args(Statistic))
        if daily_mean and statistics.get(None, "mean") != "mean":
            raise DataError(
                f"daily_mean=True (--daily-mean) and daily={statistics[None]!r} (--daily) ask for two things. Give "
                f"one, or name the column: daily={{'o3': {statistics[None]!r}}} (--daily o3={statistics[None]})."
            )
        if daily_mean or statistics:
            return cls(statistics, 1 if min_readings is None else whole_number("min_readings", min_readings, 1))
        if min_readings is not None:
            raise DataError("min_readings= (--min-readings) needs daily_mean=True (--daily-mean) or daily= (--daily).")
        return None

    def statistic(self, column: str) -> str:
        """What `column` gets."""
        own = (value for name, value in self.statistics.items() if name is not None and match_column(name, [column]))
        return next(own, self.statistics.get(None, "mean"))


def parse_missing(flags: Iterable[str]) -> dict[str | None, Sequence[str]]:
    """`Options.missing` for the values of `--missing`, each `MARK` or `COLUMN=MARK`."""
    marks: dict[str | None, Sequence[str]] = {}
    for flag in flags:
        column, _, mark = flag.rpartition("=")
        if not column or column.endswith(("<", ">")):  # "<=5" is a mark
            column, _, mark = flag.partition("=") if "=" in column else ("", "", flag)
        marks[column or None] = [*marks.get(column or None, ()), mark]
    return marks
