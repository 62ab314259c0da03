"""A formula's values on some whole sites, and the model's columns on the usable rows of those."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from envcc.errors import DataError
from envcc.formula.evaluator import Value
from envcc.formula.layout import Layout
from envcc.formula.observed import ObservedRows
from envcc.formula.request import Request
from envcc.formula.terms import Categories
from envcc.series.absences import OUTSIDE, outside_counts
from envcc.series.calendar import Array
from envcc.series.table import Table
from envcc.series.undated import LARGEST_COUNT


@dataclass(frozen=True)
class Rows:
    """The usable rows of some whole sites: those that have their count and every model column."""

    table: Table
    matrix: Array
    counts: Array
    offset: Array | None

    @classmethod
    def join(cls, shards: Sequence["Rows"], whole: Table) -> "Rows":
        """The shards of one table as one shard."""
        if len(shards) == 1:
            return shards[0]
        times = np.concatenate([shard.table.calendar.time() for shard in shards])
        offsets = [shard.offset for shard in shards if shard.offset is not None]
        return cls(
            whole.take(np.searchsorted(whole.calendar.time(), times)),
            np.concatenate([shard.matrix for shard in shards]),
            np.concatenate([shard.counts for shard in shards]),
            np.concatenate(offsets) if offsets else None,
        )

    def with_columns(self, more: Array) -> "Rows":
        """With more columns, and without the rows that miss one."""
        return replace(self, matrix=np.hstack([self.matrix, more])).take(np.flatnonzero(~np.isnan(more).any(axis=1)))

    def take(self, kept: Array) -> "Rows":
        offset = None if self.offset is None else self.offset[kept]
        return Rows(self.table.take(kept), self.matrix[kept], self.counts[kept], offset)


@dataclass(frozen=True)
class Evaluated:
    table: Table
    values: Mapping[str, Value]
    counts: Array
    offset: Array | None
    usable: Array
    left_out: Counter[str]
    lost: Counter[str]

    def take(self, rows: Array | slice) -> "Evaluated":
        values = {factor: take(value, rows) for factor, value in self.values.items()}
        offset = None if self.offset is None else self.offset[rows]
        return replace(
            self,
            table=self.table.take(rows),
            values=values,
            counts=self.counts[rows],
            offset=offset,
            usable=self.usable[rows],
        )


def evaluate(table: Table, request: Request) -> Evaluated:
    formula, evaluator = request.formula, request.evaluator
    counts = evaluator.numbers(table, formula.response)
    check_counts(table, counts, formula.name(formula.response))
    offset = None if request.offset is None else table.numbers(request.offset)
    values = {factor: evaluator.value(table, factor) for factor in formula.factors}
    needed: list[tuple[Hashable, Value | None]] = [(formula.name(formula.response), counts), (request.offset, offset)]
    needed += [(formula.name(factor), value) for factor, value in values.items()]
    needed += [(formula.name(factor), evaluator.value(table, factor)) for factor in request.also_needed]
    usable, left_out, lost = np.ones(len(table), dtype=bool), Counter[str](), Counter[str]()
    if table.days is not None and (outside := outside_counts(table.days, ~np.isnan(counts))).any():
        left_out[OUTSIDE], usable = int(outside.sum()), ~outside
    for name, value in needed:
        if value is not None and (missing := is_missing(value) & usable).any():
            left_out[f"without {name}"] = int(missing.sum())
            usable &= ~missing
            lost[f"without {name}"] = int(np.nansum(counts[missing]))
    return Evaluated(table, values, counts, offset, usable, left_out, +lost)


def take(value: Value, rows: Array | slice) -> Value:
    """A factor on some rows, given by their numbers."""
    if isinstance(value, Categories):
        return replace(value, codes=value.codes[rows])
    if isinstance(rows, slice):
        return value[rows]
    return value.take(rows, axis=0) if value.strides[0] >= value.strides[-1] else value.T.take(rows, axis=1).T


def is_missing(value: Value) -> Array:
    if isinstance(value, Categories):
        return value.codes < 0
    return np.isnan(value if value.ndim == 1 else value @ np.ones(value.shape[1]))


def check_counts(table: Table, counts: Array, name: str) -> None:
    faults = {
        "negative": counts < 0,
        "not a whole number": np.floor(counts) < counts,
        "too large": counts > LARGEST_COUNT,
    }
    for fault, where in faults.items():
        if where.any():
            raise DataError(
                f"The outcome {name!r} is {fault} ({counts[where][0]:g}) at {table.describe(where)}. It must count "
                "events: correct those values or set them to missing. For rates, give the counts and an offset."
            )


def observed_rows(evaluated: Evaluated, columns: Sequence[str], site: Sequence[Hashable]) -> ObservedRows:
    """The subgroups of linked cases are labelled by their `site` alone, so that an answer by site joins them."""
    table, counts = evaluated.table, evaluated.counts
    if table.days is not None and (labels := table.days.sites) is not None and labels.nlevels > len(site):
        places = labels.droplevel(list(range(len(site), labels.nlevels))) if site else None
        table = replace(table, days=replace(table.days, sites=places))
    return ObservedRows.of(table, columns, ~np.isnan(counts), evaluated.usable, counts)


def assemble(evaluated: Evaluated, layout: Layout) -> Rows:
    used = evaluated if evaluated.usable.all() else evaluated.take(np.flatnonzero(evaluated.usable))
    # Copies, so that a fit does not change if the user's frame does.
    offset = None if used.offset is None else used.offset.copy()
    return Rows(used.table, layout.matrix(used.values, len(used.table)), used.counts.copy(), offset)
