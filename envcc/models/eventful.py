"""The sets of one stretch that have events, with their factors' values, and a tally of all its other days."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from envcc.formula.evaluator import Value
from envcc.formula.layout import Shape, shape_of
from envcc.formula.request import Request
from envcc.formula.rows import Evaluated, is_missing, take
from envcc.formula.sparse import SparseFactor
from envcc.formula.stretches import Stretch
from envcc.formula.terms import Categories
from envcc.referents.design import BuiltInDesign
from envcc.series.absences import NO_ROW, OUTSIDE, absent_by_site, outside_counts
from envcc.series.calendar import Array
from envcc.series.table import Table


@dataclass(frozen=True)
class SetPattern:
    """What follows from a calendar and its gaps alone, and so serves the next stretch too if that has the same.

    Attributes:
        key: The arrays that it follows from.
        lacking: The rows that are left out, by their first reason.
        used: The usable rows.
        heads: A sparse matrix of those by the sets that they head; `members` of sets by those.
        left_out: The number of rows in each site, by reason; `days` likewise, for the names of `Matching.tally`.
        kind: The rest of that tally.
    """

    key: Sequence[Array]
    usable: Array
    lacking: Mapping[str, Array]
    used: Array
    heads: Any
    members: Any
    heading: Array
    left_out: Mapping[str, Array]
    days: Mapping[str, Array]
    kind: Counter[str]

    @classmethod
    def of(cls, key: Sequence[Array], table: Table, missing: Mapping[str, Array], design: BuiltInDesign) -> Self:
        calendar, usable, lacking = table.calendar, np.ones(len(table), dtype=bool), {}
        for reason, where in missing.items():
            lacking[reason] = where & usable
            usable &= ~where
        used, starts = np.flatnonzero(usable), calendar.site_starts()
        heading, referent = np.zeros((2, len(table)), dtype=bool)
        heads = members = None
        kind = Counter[str]({calendar.step: 1})
        if len(used):
            sets = design.make_sets(table.take(used))
            heading[used] = sets.share > 0
            referent[used] = False if sets.are_strata else (sets.share == 0) & (sets.members.sum(axis=0) > 0)
            heads, members = sparse.csr_array(sets.heads.T), sparse.csr_array(sets.members)
            kind.update(overlapping=not sets.are_strata, split=sets.splits_counts, biased=sets.has_selection_bias)

        def by_site(where: Array) -> Array:
            return np.add.reduceat(where, starts[:-1], dtype=np.int64)

        left_out = {NO_ROW: absent_by_site(calendar)} | {reason: by_site(where) for reason, where in lacking.items()}
        days = {"usable": by_site(usable), "heading": by_site(heading), "referent only": by_site(referent)}
        return cls(key, usable, lacking, used, heads, members, heading, left_out, days, kind)


@dataclass(frozen=True)
class Eventful:
    """`evaluated` holds each series' rows in the sets that its events head; None if there are none.

    Attributes:
        levels: The categorical factors, on all usable rows.
        lost: The events on rows that are left out, by reason.
    """

    evaluated: Evaluated | None
    usable: Array
    levels: Mapping[str, Shape]
    left_out: Counter[str]
    lost: Counter[str]
    tally: Counter[str]


@dataclass(frozen=True)
class Finder:
    """Makes each stretch's `Eventful`. `of_cases` has the factors of the cases' own columns, in each subgroup."""

    request: Request
    design: BuiltInDesign
    of_cases: Mapping[str, Value]
    _last: list[SetPattern] = field(default_factory=list, init=False)

    def __call__(self, stretch: Stretch) -> Eventful:
        request, table = self.request, stretch.renumbered()
        of_exposures = (factor for factor in request.formula.factors if factor not in self.of_cases)
        factors = {factor: SparseFactor.of(request.evaluator, table, factor) for factor in of_exposures}
        offset = None if request.offset is None else table.numbers(request.offset)
        pattern, copies = self._pattern(table, stretch.counts, offset, factors), stretch.copies()
        rows, group, events = stretch.events()
        tally = pattern.kind + Counter({name: int(days @ copies) for name, days in pattern.days.items()})
        tally.update({"events": int(events @ pattern.heading[rows]), "all events": int(events @ pattern.usable[rows])})
        left_out = Counter({reason: int(days @ copies) for reason, days in pattern.left_out.items()})
        lost = Counter({reason: int(events @ where[rows]) for reason, where in pattern.lacking.items()})
        categories = {name: each.core for name, each in factors.items() if isinstance(each.core, Categories)}
        levels = {name: shape_of(value, pattern.usable) for name, value in categories.items()}
        found = Eventful(None, pattern.usable, levels, left_out, lost, tally)
        if not tally["events"]:
            return found

        calendar = table.calendar
        labels, series = np.unique(calendar.site[rows].astype(np.int64) * stretch.n_groups + group, return_inverse=True)
        is_used, shape = pattern.usable[rows], (len(labels), len(pattern.used))
        cells = series[is_used].astype(np.int32), np.searchsorted(pattern.used, rows[is_used]).astype(np.int32)
        counts = sparse.csr_array((events[is_used], cells), shape)
        reached = counts @ pattern.heads @ pattern.members
        reached.sort_indices()
        days, in_series = pattern.used[reached.indices], np.repeat(np.arange(len(labels)), np.diff(reached.indptr))
        site, group = np.divmod(labels, stretch.n_groups)
        distinct, place = (days, None) if stretch.n_groups == 1 else np.unique(days, return_inverse=True)
        values = {name: each.at(distinct, calendar) for name, each in factors.items()}
        values = {name: value if place is None else take(value, place) for name, value in values.items()}
        values |= {name: take(value, group[in_series]) for name, value in self.of_cases.items()}
        kept, first, last = table.take(days), calendar.first[site], calendar.last[site]
        by_series = replace(kept.calendar, site=in_series.astype(np.int32), sites=None, first=first, last=last)
        kept = replace(kept, days=by_series)
        on_days = _lookup(in_series * len(table) + days, series * len(table) + rows, events)
        offset = None if offset is None else offset[days]
        evaluated = Evaluated(kept, values, on_days, offset, np.ones(len(days), dtype=bool), Counter(), Counter())
        return replace(found, evaluated=evaluated)

    def _pattern(
        self, table: Table, counts: Array | None, offset: Array | None, factors: Mapping[str, SparseFactor]
    ) -> SetPattern:
        formula, calendar = self.request.formula, table.calendar
        plain = {formula.name(formula.response): counts, self.request.offset: offset}
        needed = [(name, SparseFactor((), value)) for name, value in plain.items() if value is not None]
        needed += [(formula.name(name), factor) for name, factor in factors.items()]
        gaps = [is_missing(factor.core) for _, factor in needed]
        key = [calendar.tick, calendar.site, *gaps]
        for last in self._last[:1] if not self.design.matched_columns else ():
            if all(map(np.array_equal, key, last.key)):
                return last
        missing = {} if counts is None else {OUTSIDE: outside_counts(calendar, ~np.isnan(counts))}
        for (name, factor), where in zip(needed, gaps, strict=True):
            missing[f"without {name}"] = missing.get(f"without {name}", False) | factor.missing(where, calendar)
        self._last[:] = [pattern := SetPattern.of(key, table, missing, self.design)]
        return pattern


def _lookup(ordered: Array, keys: Array, events: Array) -> Array:
    """The events at each of `ordered`. Those at other keys head no set."""
    place = np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)
    return np.bincount(place, events * (ordered[place] == keys), minlength=len(ordered))
