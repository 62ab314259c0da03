"""Cases that agree in their own columns form a subgroup, and each subgroup of a site is a series of counts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from envcc.errors import DataError, first_few
from envcc.series.calendar import Array
from envcc.series.listed import MAX_ROWS, OUTCOME, Onsets
from envcc.series.sites import NAMES_CHECKED
from envcc.series.table import Table

MOST_CROSSED_ROWS = 30_000_000
ALWAYS_CROSSED = 4
MOST_GROUPS = 128  # ages in whole years still count as groups
SETTLED: dict[Hashable, bool] = {"fill_zeros": False, NAMES_CHECKED: True}  # what no fit need ask again


@dataclass(frozen=True)
class Subgroups:
    """The distinct values of some of the cases' columns. Without such columns all cases form one subgroup.

    Attributes:
        values: A row for each subgroup, in sorted order.
        of_case: Each listed case's subgroup, or -1 if it lacks a value.
    """

    values: pd.DataFrame
    of_case: Array
    exposure_rows: int

    @classmethod
    def of(cls, cases: Table, names: tuple[Hashable, ...], exposure_rows: int) -> Self:
        if not names:
            return cls(pd.DataFrame(index=range(1)), np.zeros(len(cases), dtype=np.intp), exposure_rows)
        cases, codes, labels = cases.groups(names)
        example = np.zeros(len(labels) + 1, dtype=np.intp)
        example[codes] = np.arange(len(codes))
        values = pd.DataFrame({name: cases.take(example[:-1]).column(name) for name in names})
        return cls(values, codes, exposure_rows)

    @property
    def is_crossed(self) -> bool:
        """Whether each site gets a series for every subgroup, as in `count_events`.

        Where those would be too many, as for a continuous column, it gets one for each subgroup of its own cases. The
        others add nothing to a fit.
        """
        return not self.is_continuous and len(self) <= max(ALWAYS_CROSSED, MOST_CROSSED_ROWS // self.exposure_rows)

    @property
    def is_continuous(self) -> bool:
        """Whether the values are so many that a series is little more than one case."""
        return len(self) > MOST_GROUPS

    def __len__(self) -> int:
        return len(self.values)

    def refuse_too_many(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise DataError(
                f"This needs every day of every series, and the {len(self):,} distinct values of "
                f"{first_few(map(repr, self.values.columns))} make {rows:,} rows. Round or group those values."
            )


@dataclass(frozen=True)
class CaseDays:
    """The exposures of some whole sites, with the row of each case that they hold and its place in the list."""

    table: Table
    rows: Array
    cases: Array

    @classmethod
    def of(cls, table: Table, onsets: Onsets) -> Self:
        rows = onsets.rows_in(table.calendar)
        cases = np.flatnonzero(rows >= 0)
        cases = cases[np.argsort(rows[cases])]
        return cls(table, rows[cases], cases)

    def part(self, rows: slice) -> Self:
        """A run of whole sites."""
        inside = slice(*np.searchsorted(self.rows, [rows.start, rows.stop]))
        return replace(self, table=self.table.take(rows), rows=self.rows[inside] - rows.start, cases=self.cases[inside])

    def events(self, groups: Subgroups) -> tuple[Array, Array]:
        """The row of each case that has a subgroup, and its series as `site * len(groups) + subgroup`."""
        group = groups.of_case[self.cases]
        rows = self.rows[group >= 0]
        return rows, self.table.calendar.site[rows].astype(np.int64) * len(groups) + group[group >= 0]

    def series(self, groups: Subgroups) -> Array:
        """Every series in order, numbered as in `events`. A site without cases keeps one, of zeros."""
        sites = np.flatnonzero(np.diff(self.table.calendar.site_starts()))
        if groups.is_crossed:
            return (sites[:, None] * len(groups) + np.arange(len(groups))).ravel()
        with_cases = np.unique(self.events(groups)[1])
        return np.union1d(with_cases, np.setdiff1d(sites, with_cases // len(groups)) * len(groups))

    def size(self, groups: Subgroups) -> int:
        """The number of rows of `to_frame`."""
        return int(np.diff(self.table.calendar.site_starts())[self.series(groups) // len(groups)].sum())

    def to_frame(self, groups: Subgroups) -> pd.DataFrame:
        """A row for each day of each series, with the subgroup's columns and `events`."""
        (rows, series), every, starts = self.events(groups), self.series(groups), self.table.calendar.site_starts()
        first, lengths = starts[every // len(groups)], np.diff(starts)[every // len(groups)]
        shift = np.cumsum(lengths) - lengths - first
        days = self.table
        if len(groups) > 1:
            days = replace(days, days=None).take(np.arange(lengths.sum()) - np.repeat(shift, lengths))
        frame, subgroup = days.selection().copy(deep=False), np.repeat(every % len(groups), lengths)
        for name, values in groups.values.items():
            frame[name] = values.array.take(subgroup)
        frame[OUTCOME] = np.bincount(rows + shift[np.searchsorted(every, series)], minlength=len(frame))
        frame.attrs = {**self.table.frame.attrs, **SETTLED}
        return frame
