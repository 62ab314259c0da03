"""Runs of whole sites with few events. Each can say where its events are, and become a table of counts on demand."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from envcc.errors import DataError
from envcc.formula.observed import Observed, ObservedRows, Profile
from envcc.formula.request import Request
from envcc.formula.rows import Evaluated, evaluate
from envcc.series.calendar import Array
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards
from envcc.series.subgroups import CaseDays, Subgroups
from envcc.series.table import Table


@dataclass(frozen=True)
class Stretch:
    """The exposures of some whole sites, with either their `counts` or their `cases` in `groups`.

    Attributes:
        all_rows: The rows that the counts of all stretches would have, if subgroups multiply them.
    """

    table: Table
    counts: Array | None = None
    cases: CaseDays | None = None
    groups: Subgroups | None = None
    all_rows: int = 0
    _kept: list[Evaluated] = field(default_factory=list, init=False)

    def split(self, rows: int) -> list[Self]:
        """Runs of about so many rows, with their sites numbered from zero. Sites of one length give equal runs."""
        starts = self.table.calendar.site_starts()
        sites = len(starts) - 1
        cuts = [0]
        while cuts[-1] < sites:
            cuts.append(min(sites, int(np.searchsorted(starts, starts[cuts[-1]] + max(rows, 1)))))
        return [self._part(slice(starts[first], starts[stop])) for first, stop in pairwise(cuts)]

    def renumbered(self) -> Table:
        """The table, with a calendar that knows only its own sites."""
        days = self.table.calendar
        own = slice(days.site[0], days.site[-1] + 1)
        labels = None if days.sites is None else days.sites[own]
        days = replace(days, site=days.site - days.site[0], sites=labels, first=days.first[own], last=days.last[own])
        return replace(self.table, days=days)

    @property
    def n_groups(self) -> int:
        return 1 if self.groups is None else len(self.groups)

    def events(self) -> tuple[Array, Array, Array]:
        """Rows with events, their subgroups, and how many events each stands for."""
        if self.cases is None or self.groups is None:
            assert self.counts is not None
            rows = np.flatnonzero(self.counts > 0)
            return rows, np.zeros(len(rows), dtype=np.int64), self.counts[rows]
        rows, series = self.cases.events(self.groups)
        return rows, series % self.n_groups, np.ones(len(rows))

    def copies(self) -> Array:
        """The number of series in each of its sites."""
        site = self.table.calendar.site
        if self.cases is None or self.groups is None or self.groups.is_crossed:
            return np.full(site[-1] - site[0] + 1, self.n_groups)
        return np.bincount(self.cases.series(self.groups) // self.n_groups - site[0])

    def evaluated(self, request: Request) -> Evaluated:
        """The formula on every day of every series. It is kept, unless the series are very many."""
        if self._kept:
            return self._kept[0]
        table = self.table
        if self.cases is not None and self.groups is not None:
            self.groups.refuse_too_many(self.all_rows)
            counts = Table.daily(self.cases.to_frame(self.groups), request.date, request.series, request.step)
            days = replace(counts.calendar, origin=table.calendar.origin)
            table = replace(counts, days=days, read_as_days=table.read_as_days)
        evaluated = evaluate(table, request)
        if self.groups is None or self.groups.is_crossed:
            self._kept.append(evaluated)
        return evaluated

    def _part(self, rows: slice) -> Self:
        rows = slice(int(rows.start), int(rows.stop))
        counts, cases = None if self.counts is None else self.counts[rows], self.cases and self.cases.part(rows)
        return replace(self, table=self.table.take(rows), counts=counts, cases=cases)


@dataclass(frozen=True)
class ObservedExposures(Observed):
    """Answers from the exposures, or from the subgroups, what needs only one of them. `shards` are made on demand."""

    exposures: Observed = field(kw_only=True)
    groups: Subgroups = field(kw_only=True)

    def profile(self, column: str) -> Profile:
        if column in self.groups.values.columns:
            return Profile.of(self.groups.values[column], np.ones(len(self.groups), dtype=bool))
        return self.exposures.profile(column)

    def sample(self, values: Callable[[Table], Array], usable_only: bool) -> Sample:
        copies = len(self.groups) if self.groups.is_crossed else 1
        try:
            return self.exposures.sample(values, usable_only).repeated(copies)
        except DataError:  # it reads a column of the cases
            pass
        try:
            of_groups = Sample(LocalShards([values(Table.plain(self.groups.values))]))
        except DataError:
            return super().sample(values, usable_only)
        return of_groups.repeated(self.exposures.shards.total(_size, usable_only))

    def with_columns(self, columns: Collection[str]) -> Observed | None:
        return None if any(name in self.groups.values.columns for name in columns) else self.exposures

    def narrowed(self, usable: Callable[[ObservedRows], Array]) -> Observed:  # type: ignore[override]
        return Observed(self.shards).narrowed(usable)


def _size(rows: ObservedRows, usable_only: bool) -> int:
    return int(np.count_nonzero(rows.usable if usable_only else rows.counted))
