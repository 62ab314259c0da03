"""A read-only view of the user's frame that hands out checked columns and can say where a fault lies."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc.errors import DataError, LeftOutWarning, counted, first_few, missing_column, warn
from envcc.series.calendar import Array, Calendar, Step, number_labels, order_days, read_dates
from envcc.series.frames import as_pandas, check_frame, has_dates_as_index, is_dask_frame
from envcc.series.sites import other_spellings, respelled
from envcc.series.storage import as_floats, holds_numbers, holds_times, in_plain_storage

__all__ = ["Table", "as_floats", "as_names", "check_columns", "check_frame", "holds_numbers", "is_dask_frame"]

LOOKS_NUMERIC = re.compile(r"\s*[<>≤≥]?\s*[-+−]?(\d[\d., ]*|[.,]\d+)([eE][-+]?\d+)?\s*")


def as_names(names: Any) -> tuple[Hashable, ...]:
    """The names of some columns. A column itself, given by mistake, stays whole, to be refused as no name."""
    is_column = isinstance(names, pd.Series | pd.DataFrame | np.ndarray)
    return tuple(several([names] if is_column else names))


def report_undated(rows: int, date: Hashable, noun: str = "row") -> None:
    if rows:
        warn(f"Left out {counted(rows, noun)} without a date in column {date!r}.", LeftOutWarning)


@dataclass(frozen=True)
class Table:
    """Some rows of a frame in some order. A daily table is in order of site and date, and has a calendar.

    Attributes:
        read_as_days: A date column that is handed out as the calendar's days, however it is stored.
    """

    frame: pd.DataFrame
    rows: Array | range
    days: Calendar | None = None
    read_as_days: Hashable = None
    _columns: dict[Hashable, pd.Series] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def plain(cls, frame: pd.DataFrame) -> Self:
        """Every row as it stands, with no calendar."""
        frame = as_pandas(frame)
        return cls(frame, range(len(frame)))

    @classmethod
    def daily(cls, frame: pd.DataFrame, date: Hashable, site: Sequence[Hashable], step: Step = "day") -> Self:
        """The rows that have a date, in order of site and date."""
        table = cls.plain(frame)
        day, clock, undated = read_dates(table.dates(date), date, step)
        if undated.all():
            raise DataError(f"No row has a date in column {date!r}." if len(frame) else "The data have no rows.")
        if undated.any():
            table, day, clock = table.take(np.flatnonzero(~undated)), day[~undated], clock and clock.take(~undated)
        table, codes, sites = table.sites(site) if site else (table, np.zeros(len(day), dtype=np.int32), None)
        calendar, order = order_days(day, codes, sites, date, clock, partial(table.dates, date))
        return replace(table if order is None else table.take(order), days=calendar)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def calendar(self) -> Calendar:
        if self.days is None:
            raise DataError(
                "Lags need a daily series. Compute the lagged column before building the sets. A distributed lag "
                "takes one for each lag, as in crossbasis([x0, x1, x2], ...)."
            )
        return self.days

    def take(self, rows: Array | slice) -> Self:
        taken: Any
        if isinstance(self.rows, range) and not isinstance(rows, slice):
            taken = rows + self.rows.start
        else:
            taken = self.rows[rows]
        return replace(self, rows=taken, days=None if self.days is None else self.days.take(rows))

    def describe(self, where: Array) -> str:
        """The dates, or else the index labels, of the rows where `where` is true."""
        rows = np.flatnonzero(where)
        if self.days is not None:
            return self.days.describe(rows)
        labels = self.frame.index[[self.rows[row] for row in rows[:3]]]
        return f"row{'s' * (len(rows) > 1)} {first_few(labels, len(rows))}"

    def column(self, name: Hashable, advice: str = "") -> pd.Series:
        """A column, or a level of the index, with the rows numbered from zero."""
        if not isinstance(name, Hashable):
            raise DataError(f"A column must be given by its name, not as {type(name).__name__}. {advice}".strip())
        if name not in self._columns:
            self._columns[name] = self._fetch(name, advice)
        return self._columns[name]

    def _fetch(self, name: Hashable, advice: str) -> pd.Series:
        if name in self.frame.columns:
            values = self.frame[name]
        elif name is not None and name in self.frame.index.names:
            values = self.frame.index.get_level_values(name)
        elif name == "date" and has_dates_as_index(self.frame):
            values = self.frame.index
        else:
            raise missing_column(name, self.frame.columns, advice)
        if values.ndim > 1:
            raise DataError(f"The data have more than one column named {name!r}. Rename or drop all but one.")
        if name == self.read_as_days and not holds_times(values.dtype):
            return pd.Series(self.calendar.dates(), name=name)
        if isinstance(values, pd.Series) and self._is_whole_frame():
            return in_plain_storage(values)
        array = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
        return in_plain_storage(pd.Series(array[self._positions()], name=name, dtype=values.dtype, copy=False))

    def with_days_in(self, date: Hashable) -> Self:
        return self if self.days is None else replace(self, read_as_days=date)

    def dates(self, name: Hashable) -> pd.Series:
        """The date column, for which a `DatetimeIndex` stands in by default."""
        return self.column(name, "Name the date column with date= (--date).")

    def labels(self, names: Sequence[Hashable], role: str) -> tuple[Array, pd.Index]:
        """A number for each row's set, subject or cluster, and their labels in sorted order."""
        codes, labels = number_labels([self.column(name) for name in names])
        self._refuse_unlabelled(codes, names, role)
        return codes, labels

    def groups(self, names: Sequence[Hashable]) -> tuple[Self, Array, pd.Index]:
        """These rows with equivalent Unicode spellings made one, each row's group or -1, and the groups' labels."""
        codes, labels = number_labels([self.column(name) for name in names])
        if spellings := other_spellings(labels):
            return replace(self, frame=respelled(self.frame, spellings)).groups(names)
        return self, codes, labels

    def sites(self, names: Sequence[Hashable]) -> tuple[Self, Array, pd.Index]:
        """As `groups`, where every row must have one."""
        table, codes, labels = self.groups(names)
        self._refuse_unlabelled(codes, names, "site")
        return table, codes, labels

    def _refuse_unlabelled(self, codes: Array, names: Sequence[Hashable], role: str) -> None:
        if codes.min(initial=0) < 0:
            raise DataError(
                f"The {role} in column {' or '.join(map(repr, names))} is missing in {self.describe(codes < 0)}. "
                "Fill it in or remove those rows."
            )

    def codes(self, name: Hashable) -> Array:
        """A number for each distinct value of a column, and NaN for a missing one."""
        codes = pd.factorize(self.column(name))[0]
        return np.where(codes < 0, np.nan, codes)

    def numbers(self, name: Hashable) -> Array:
        """A numeric column as floats, with NaN for missing values. Numbers kept as categories serve too."""
        values = self.column(name)
        if isinstance(values.dtype, pd.CategoricalDtype) and holds_numbers(levels := pd.Series(values.cat.categories)):
            values = pd.Series(np.append(as_floats(levels), np.nan)[values.cat.codes])
        return self.as_numbers(values, name)

    def as_numbers(self, values: pd.Series, name: Hashable) -> Array:
        if not holds_numbers(values):
            self.refuse_numbers_as_text(values, name)
            examples = first_few(map(repr, values.dropna().unique()[:3].tolist()))
            raise DataError(f"{name!r} must hold numbers, but it holds {values.dtype} values such as {examples}.")
        numbers = as_floats(values)
        self.refuse_infinite(numbers, name)
        return numbers

    def refuse_infinite(self, numbers: Array, name: Hashable) -> None:
        infinite = np.isinf(numbers)
        if infinite.any():
            raise DataError(
                f"{name!r} is infinite at {self.describe(infinite.reshape(len(self), -1).sum(axis=1))}. "
                "Correct those values or set them to missing."
            )

    def refuse_numbers_as_text(self, values: pd.Series, name: Hashable) -> None:
        """Text with numbers among it is a damaged numeric column. Fitted as categories it would give nonsense."""
        if holds_numbers(values) or isinstance(values.dtype, pd.CategoricalDtype):
            return
        codes, distinct = pd.factorize(values)
        is_number = np.array([LOOKS_NUMERIC.fullmatch(str(value)) is not None for value in distinct], dtype=bool)
        if not is_number.any():
            return
        way_out = f"If the values are categories, write C({name}) in the formula."
        words = ~is_number if not is_number.all() else pd.isna(pd.to_numeric(np.asarray(distinct), errors="coerce"))
        if not words.any():
            raise DataError(f"Column {name!r} holds numbers as text. Convert it with pd.to_numeric. {way_out}")
        raise DataError(
            f"Column {name!r} has text among its numbers: {first_few(map(repr, distinct[words]))} at "
            f"{self.describe(words[codes] & (codes >= 0))}. Correct those cells or set them to missing. {way_out}"
        )

    def selection(self) -> pd.DataFrame:
        """These rows of the frame, as they are."""
        return self.frame.iloc[self._positions()]

    def to_frame(self) -> pd.DataFrame:
        """A copy of these rows, with the calendar's dates in `date` and its step in `attrs`."""
        frame = self.selection()
        in_index = [name for name in frame.index.names if name is not None and name not in frame.columns]
        frame = (frame.reset_index(in_index) if in_index else frame).reset_index(drop=True)
        frame = frame.assign(date=self.calendar.dates())
        frame.attrs["step"] = self.calendar.step
        return frame

    def _is_whole_frame(self) -> bool:
        """Whether the frame's own columns serve: they have these rows, numbered from zero, and no `attrs` to copy."""
        index, every = self.frame.index, range(len(self.frame))
        if not (isinstance(self.rows, range) and isinstance(index, pd.RangeIndex)) or self.frame.attrs:
            return False
        return self.rows == every == range(index.start, index.stop, index.step) and index.name is None

    def _positions(self) -> Array | slice:
        return slice(self.rows.start, self.rows.stop) if isinstance(self.rows, range) else self.rows


def check_columns(frame: pd.DataFrame, date: Hashable, names: Sequence[Hashable]) -> None:
    """Refuse a missing column once, before the work is split. A name of None is skipped."""
    empty = Table.plain(frame.iloc[:0])
    empty.dates(date)
    for name in names:
        if name is not None:
            empty.column(name)
