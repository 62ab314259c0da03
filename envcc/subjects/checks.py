"""Checks of options, and a table whose errors name subjects."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_datetime64_any_dtype, is_timedelta64_dtype

from envcc._arguments import finite_number
from envcc.answers.draws import Seed
from envcc.engine.products import Array
from envcc.errors import DataError, first_few
from envcc.series.table import Table, as_names, holds_numbers

Names = Hashable | Sequence[Hashable]


class NotEstimableError(DataError):
    """The data are sound, but hold no finite estimate."""

    @classmethod
    def because(cls, exposure: object, reason: str) -> Self:
        return cls(f"The effect of {exposure!r} is not estimable: {reason}")


def read_hours(name: str, value: object, *, zero: bool = False) -> float:
    return finite_number(name, value, 0, unit="hours") if zero else finite_number(name, value, above=0, unit="hours")


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be None, a whole number from 0 or a NumPy Generator, not {seed!r}.") from None


def name_subjects(labels: pd.Index) -> str:
    """`subject 7`, `subjects 'a', 'b', 'c' and 2 more`."""
    return f"subject{'s' * (len(labels) > 1)} {first_few(map(repr, labels[:3].tolist()), len(labels))}"


@dataclass(frozen=True)
class SubjectTable(Table):
    """A frame whose rows belong to subjects.

    Attributes:
        subject: For each row of the frame, its subject's position in `subjects`.
    """

    subject: Array = field(kw_only=True)
    subjects: pd.Index = field(kw_only=True)

    @classmethod
    def of(cls, frame: pd.DataFrame, subject: Names, what: str = "data") -> Self:
        table = Table.plain(frame)
        if not len(table):
            raise DataError(f"There are no rows in the {what}.")
        if not as_names(subject):
            raise DataError("Name the column that identifies the subjects with subject=.")
        codes, labels = table.labels(as_names(subject), "subject")
        return cls(table.frame, table.rows, subject=codes, subjects=labels)

    @classmethod
    def of_cases(cls, frame: pd.DataFrame, subject: Names) -> Self:
        """One row a subject, in the frame's order. Without `subject`, the index names them."""
        table = Table.plain(frame)
        if not len(table):
            raise DataError("There are no rows in the data.")
        labels = table.frame.index
        if subject is not None:
            named = cls.of(frame, subject)
            if (repeated := np.bincount(named.subject) > 1).any():
                raise DataError(f"There is more than one row for {named.name(repeated)}. Keep one row for each case.")
            labels = named.subjects[named.subject]
        return cls(table.frame, table.rows, subject=np.arange(len(table)), subjects=labels)

    def name(self, chosen: Array) -> str:
        return name_subjects(self.subjects[chosen])

    def describe(self, where: Array) -> str:
        return self.name(np.unique(self.subject[self._positions()][np.flatnonzero(where)]))

    def count(self, where: Array | slice = slice(None)) -> Array:
        """Each subject's number of rows among `where`."""
        return np.bincount(self.subject[self._positions()][where], minlength=len(self.subjects))

    def is_last(self, period: Hashable) -> Array:
        """Whether each row is its subject's highest period."""
        values = self.column(period)
        is_time = is_datetime64_any_dtype(values) or is_timedelta64_dtype(values)
        is_ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered
        if not (holds_numbers(values) or is_time or is_ordered or infer_dtype(values) in ("date", "period")):
            raise DataError(
                f"The period {period!r} holds {values.dtype} values, which have no order in time. "
                "Convert it with pd.to_numeric or pd.to_datetime."
            )
        rank, distinct = pd.factorize(values, sort=True)
        if (rank < 0).any():
            raise DataError(f"The period {period!r} is missing for {self.describe(rank < 0)}. Fill it in.")
        keys = np.sort(self.subject.astype(np.int64) * len(distinct) + rank)
        if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
            raise DataError(
                f"A value of {period!r} occurs twice for {self.name(np.unique(repeated // len(distinct)))}. "
                "Keep one row for each subject and period."
            )
        return rank == (keys[self.count().cumsum() - 1] % len(distinct))[self.subject]
