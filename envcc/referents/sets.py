"""Matched sets as sparse matrices of sets by days."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from envcc.series.calendar import Array


@dataclass(frozen=True)
class Sets:
    """Which days make up each set, and whose events it explains.

    Attributes:
        members: One where a day belongs to a set.
        heads: The share of a day's count that goes to a set.
        share: The share of each day's count that goes to any set.
        groups: A number for each day, from zero, that is the same for days linked through sets.
        are_strata: Each day is in one set, which all its days head. Then a set's number is its group's.
        splits_counts: A count is split between sets, so the inverse information is not the variance.
    """

    members: Any
    heads: Any
    share: Array
    groups: Array
    are_strata: bool = False
    splits_counts: bool = False

    @property
    def has_selection_bias(self) -> bool:
        """There is none when each set is headed alike by all of its days."""
        return not (self.are_strata or self.splits_counts)

    @cached_property
    def members_by_day(self) -> Any:
        return self.members.T

    def __getstate__(self) -> dict[str, Any]:
        """Without the transpose, which shares the matrix's memory here but would be a copy in a pickle."""
        return {name: value for name, value in vars(self).items() if name != "members_by_day"}

    @classmethod
    def from_strata(cls, labels: Array) -> Self:
        """One set for each label, a whole number from zero. A day alone in its stratum heads nothing."""
        sizes = np.bincount(labels)
        present = sizes > 0
        groups = (present.cumsum(dtype=np.int32) - 1)[labels]
        members = _by_day(np.ones(len(groups)), groups)
        if not (sizes == 1).any():
            return cls(members, members, members.data, groups, are_strata=True)
        heads = _by_day((sizes > 1).astype(float)[labels], groups)
        return cls(members, heads, heads.data, groups, are_strata=True)

    @classmethod
    def from_referents(cls, days: int, cases: Array, referents: Array) -> Self:
        """One set for each day in `cases`: the day and its referents. Each pair of days is given once."""
        sizes = np.bincount(cases, minlength=days)
        heading = np.flatnonzero(sizes)
        rows, columns = np.concatenate([heading, cases]), np.concatenate([heading, referents])
        links = sparse.csr_array((np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))), (days, days))
        groups = connected_components(links, directed=False)[1]
        if (sizes + 1 == np.bincount(groups)[groups]).all():
            return cls.from_strata(groups)
        shape = (len(heading), days)
        members = sparse.csr_array((links.data, links.indices, np.append(links.indptr[heading], links.nnz)), shape)
        heads = sparse.csr_array((np.ones(len(heading)), heading, np.arange(len(heading) + 1)), shape)
        return cls(members, heads, (sizes > 0).astype(float), groups)

    @classmethod
    def from_pairs(cls, days: int, earlier: Array, later: Array, share: float) -> Self:
        """One set for each pair of days, which both of them head with `share` of their counts."""
        columns = np.column_stack([earlier, later]).ravel()
        starts = np.arange(0, len(columns) + 1, 2)
        members = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(earlier), days))
        links = sparse.coo_array((np.ones(len(earlier)), (earlier, later)), (days, days))
        groups = connected_components(links, directed=False)[1]
        return cls(members, members * share, np.bincount(columns, minlength=days) * share, groups, splits_counts=True)

    def first_of_group(self) -> Array:
        first = np.full(self.groups.max() + 1, len(self.groups))
        np.minimum.at(first, self.groups, np.arange(len(self.groups)))
        return first

    def expanded_size(self) -> int:
        """The number of rows that `expand` gives."""
        return int(((self.heads > 0).sum(axis=1) * self.members.sum(axis=1)).sum())

    def expand(self) -> tuple[Array, Array, Array, Array]:
        """A row for each day of each case day's set: the set's number, its case day, the day, and the count's share."""
        heads = sparse.csr_array(self.heads.T, copy=True)
        heads.eliminate_zeros()
        heads = heads.sorted_indices().tocoo()
        rows = sparse.csr_array(self.members)[heads.col].sorted_indices().tocoo()
        return rows.row, heads.row[rows.row], rows.col, heads.data[rows.row]


def _by_day(values: Array, groups: Array) -> Any:
    return sparse.csc_array((values, groups, np.arange(len(groups) + 1, dtype=np.int32)))
