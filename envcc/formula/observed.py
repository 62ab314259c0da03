"""What a fit keeps of its data, for the answers that need a range, a level or a percentile."""

import contextlib
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.series.calendar import Array
from envcc.series.frames import only_columns, own_copy
from envcc.series.sample import Sample
from envcc.series.shards import Shards
from envcc.series.table import Table, as_floats, holds_numbers

PROBES = 9


@dataclass(frozen=True)
class Profile:
    """Some values of a column in rising order: the lowest, the highest and a few more numbers, or all of its labels."""

    values: pd.Series
    is_numeric: bool
    is_whole: bool = False

    @classmethod
    def of(cls, column: pd.Series, rows: Array) -> Self:
        if not holds_numbers(column):
            return cls(_in_order(column[rows].dropna()), False)
        numbers = as_floats(column)[rows]
        numbers = numbers[~np.isnan(numbers)]
        some = [numbers.min(), numbers.max(), *numbers[:: len(numbers) // PROBES + 1]] if len(numbers) else []
        return cls(pd.Series(np.unique(some)), True, bool((np.floor(numbers) == numbers).all()))

    def __add__(self, other: Self) -> Self:
        values = _in_order(pd.concat([self.values, other.values]))
        return replace(self, values=values, is_whole=self.is_whole and other.is_whole)

    @property
    def extent(self) -> tuple[float, float]:
        return float(self.values.iloc[0]), float(self.values.iloc[-1])

    @property
    def is_binary(self) -> bool:
        return self.is_whole and self.values.tolist() == [0, 1]

    @property
    def is_measurement(self) -> bool:
        return self.is_numeric and not self.is_binary

    def probes(self) -> Array:
        """Numbers over the whole range, on which to try what a term does."""
        even = np.linspace(*self.extent, PROBES)
        return np.union1d(self.values, even.round() if self.is_whole else even)


@dataclass(frozen=True)
class ObservedRows:
    """Whole sites with the formula's columns, and which rows have a count and which every term, and the counts."""

    table: Table
    columns: tuple[str, ...]
    counted: Array
    usable: Array
    counts: Array | None = None

    @classmethod
    def of(
        cls, table: Table, columns: Sequence[str], counted: Array, usable: Array, counts: Array | None = None
    ) -> Self:
        """A frame of its own, so that no answer changes when the user's frame does."""
        table = replace(table, frame=own_copy(table.frame, columns))
        return cls(table, tuple(columns), counted, usable, None if counts is None else counts.copy())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"table": replace(self.table, frame=only_columns(self.table.frame, self.columns))}

    def take(self, rows: slice) -> Self:
        counts = None if self.counts is None else self.counts[rows]
        return type(self)(self.table.take(rows), self.columns, self.counted[rows], self.usable[rows], counts)

    def profiles(self, columns: Sequence[str]) -> dict[str, Profile]:
        return {name: Profile.of(self.table.column(name), self.counted) for name in columns}


@dataclass(frozen=True)
class Observed:
    """The rows of a fit. Profiles are made when first asked for, or at once if the rows stay on a cluster.

    Attributes:
        once: Where the rows repeat some exposures more often than others, those that hold each once.
    """

    shards: Shards[ObservedRows]
    _profiles: dict[str, Profile] = field(default_factory=dict)
    once: Callable[[Table], Array] | None = None

    @classmethod
    def of(cls, shards: Shards[ObservedRows], profiles: Sequence[Mapping[str, Profile]]) -> Self:
        shards = shards.persist() if shards.is_local else shards
        return cls(shards, {name: _total([each[name] for each in profiles]) for name in profiles[0]})

    def profile(self, column: str) -> Profile:
        if column not in self._profiles:
            shards = self.shards.collect(ObservedRows.profiles, [column])
            self._profiles[column] = _total([shard[column] for shard in shards])
        return self._profiles[column]

    def sample(self, values: Callable[[Table], Array], usable_only: bool) -> Sample:
        """`values` on the usable rows, or on all that have a count."""
        return Sample(self.shards.map(_picked, values, usable_only, self.once))

    def with_columns(self, columns: Collection[str]) -> "Observed | None":
        """Rows that hold each day with these columns, or None if one of them describes cases and not days."""
        return self

    def narrowed(self, usable: Callable[[ObservedRows], Array]) -> Self:
        """With fewer usable rows."""
        shards = self.shards.map(_narrowed, usable)
        return replace(self, shards=shards.persist() if shards.is_local else shards)


def _picked(
    rows: ObservedRows, values: Callable[[Table], Array], usable_only: bool, once: Callable[[Table], Array] | None
) -> Array:
    picked = rows.usable if usable_only else rows.counted
    return values(rows.table)[picked if once is None else picked & once(rows.table)]


def _narrowed(rows: ObservedRows, usable: Callable[[ObservedRows], Array]) -> ObservedRows:
    return replace(rows, usable=usable(rows))


def _total(profiles: Sequence[Profile]) -> Profile:
    return functools.reduce(Profile.__add__, [each for each in profiles if len(each.values)] or profiles[:1])


def _in_order(values: pd.Series) -> pd.Series:
    distinct = values.drop_duplicates()
    with contextlib.suppress(TypeError):  # labels of mixed types have no order
        distinct = distinct.sort_values()
    return distinct.reset_index(drop=True)
