"""The sets of a user's table that hold a case and a control, as a likelihood under either rule for ties."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from envcc.engine.exact import ExactLikelihood, SetBatch
from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.errors import DataError, InferenceWarning, counted, first_few, warn
from envcc.formula.prepare import Rows
from envcc.referents.sets import Sets

FEW_CLUSTERS = 15
MAX_EXACT_STATES = 200_000_000


@dataclass(frozen=True)
class UsedSets:
    """`labels` and `weight` are those of all usable `rows`, and `kept` lists the rows that are fitted."""

    rows: Rows
    labels: Array
    weight: Array
    kept: Array
    rows_left_out: Counter[str]
    sets_left_out: dict[str, int]

    @classmethod
    def choose(cls, rows: Rows, labels: Array, n_sets: int, weights: Hashable, outcome: str) -> Self:
        weight = np.ones(len(labels)) if weights is None else rows.table.numbers(weights)
        if (weight < 0).any():
            raise DataError(f"The weight {weights!r} is negative in {rows.table.describe(weight < 0)}. Correct it.")
        weighted = weight > 0
        has_case, has_control = (
            np.bincount(labels[weighted & (rows.counts == k)], minlength=n_sets) > 0 for k in (1, 0)
        )
        kept = np.flatnonzero(weighted & (has_case & has_control)[labels])
        if not len(kept):
            raise DataError(
                f"No set has both a case and a control in {outcome!r}, so there is nothing to compare. "
                "Check that it is 1 for cases and 0 for controls, and that sets= names the right column."
            )
        rows_left_out = {f"without {weights}": np.isnan(weight), "with a weight of 0": weight == 0}
        sets_left_out = {"without a case": ~has_case, "without a control": has_case & ~has_control}
        counts = [{why: int(where.sum()) for why, where in each.items()} for each in (rows_left_out, sets_left_out)]
        return cls(rows, labels, weight, kept, Counter(counts[0]), counts[1])

    def tied(self) -> int:
        """The number of sets with several rows of cases."""
        return int((self._cases > 1).sum())

    def breslow(self) -> Likelihood:
        weight, offset = self.weight[self.kept], self._offset
        if (weight != 1).any():
            offset = np.log(weight) + (0 if offset is None else offset)
        return Likelihood.build(self._sets, self.rows.matrix[self.kept], self.rows.counts[self.kept] * weight, offset)

    def weights_constant(self) -> float:
        """`breslow` carries the weights in the offset, which adds `w log w` for each case. This takes it off."""
        weight = self.weight[self.kept]
        return -float(self.rows.counts[self.kept] @ (weight * np.log(weight)))

    def exact(self, weights: Hashable) -> Likelihood:
        weight, groups, cases = self.weight[self.kept], self._sets.groups, self._cases
        if (uneven := self._differs_within_sets(weight)).any():
            raise DataError(
                f"With ties='exact' a weight counts a whole set, but {weights!r} differs within the set of "
                f"{self._describe(uneven)}. Repeat each row as often as its weight says, or use ties='breslow'."
            )
        if not self.tied():
            return self.breslow()
        sizes = np.bincount(groups)
        if (huge := sizes * np.minimum(cases, sizes - cases) > MAX_EXACT_STATES).any():
            raise DataError(
                f"The set of {self._describe(huge[groups])} is too large for ties='exact'. With so many cases in a "
                "set, ordinary logistic regression with an intercept for each set gives the same estimate."
            )
        batches = SetBatch.split(groups, cases, weight[self._sets.first_of_group()])
        counts = self.rows.counts[self.kept] * weight
        return ExactLikelihood.build(self._sets, self.rows.matrix[self.kept], counts, self._offset, batches=batches)

    def clusters(self, names: Sequence[Hashable]) -> Array:
        """The cluster of each kept row, numbered from zero."""
        codes, found = self.rows.table.take(self.kept).labels(names, "cluster")
        named = first_few(map(repr, names))
        if (split := self._differs_within_sets(codes)).any():
            raise DataError(
                f"A cluster must hold whole sets, but {named} differs within the set of {self._describe(split)}. "
                "Cluster by a wider unit, or give each set the cluster of its case."
            )
        if len(found) < 2:
            raise DataError(f"All sets lie in one cluster of {named}. Cluster by a smaller unit, or leave it out.")
        if len(found) < FEW_CLUSTERS:
            warn(
                f"With only {counted(len(found), 'cluster')} of {named}, the intervals are likely too narrow. "
                "Cluster by a smaller unit if its members are independent.",
                InferenceWarning,
            )
        return codes

    @cached_property
    def _sets(self) -> Sets:
        return Sets.from_strata(self.labels[self.kept])

    @cached_property
    def _cases(self) -> Array:
        return np.bincount(self._sets.groups, self.rows.counts[self.kept]).astype(int)

    @property
    def _offset(self) -> Array | None:
        return None if self.rows.offset is None else self.rows.offset[self.kept]

    def _differs_within_sets(self, values: Array) -> Array:
        return values != values[self._sets.first_of_group()][self._sets.groups]

    def _describe(self, where: Array) -> str:
        return self.rows.table.take(self.kept).describe(where)
