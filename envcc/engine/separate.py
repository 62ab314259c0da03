"""One likelihood in which each site has coefficients of its own, so that small fits share each array operation."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Self

import numpy as np

from envcc.engine.likelihood import Likelihood
from envcc.engine.products import CACHED_NUMBERS, Array, Sums, largest, weighted_square


class SumsBySite(Sums):
    """The sums of each run of rows. The sites take the place of the replicates, of which there is one."""

    def __init__(self, starts: Array) -> None:
        self.starts, self.runs = starts, [slice(start, stop) for start, stop in pairwise(starts.tolist())]
        self._alike = list(pairwise([0, *(np.flatnonzero(np.diff(starts, 2)) + 1).tolist(), len(self.runs)]))

    def _stacks(self, *arrays: Array) -> Iterator[list[Array]]:
        """Neighbouring sites of one length as views `(sites, rows, columns)`, which one product serves."""
        for first, stop in self._alike:
            rows = slice(self.runs[first].start, self.runs[stop - 1].stop)
            yield [each[rows].reshape(stop - first, -1, each.shape[-1]) for each in arrays]

    def predict(self, columns: Array, beta: Array) -> Array:
        products = np.empty((len(columns), 1))
        for (first, stop), (own, out) in zip(self._alike, self._stacks(columns, products), strict=True):
            np.matmul(own, beta[first:stop, :, None], out=out)
        return products

    def total(self, values: Array, weights: Array) -> Array:
        return np.add.reduceat(values[:, 0] * weights[:, 0], self.starts[:-1])

    def weighted_sum(self, columns: Array, weights: Array) -> Array:
        return self._crossed(weights, columns)[:, 0]

    def weighted_square(self, columns: Array, weights: Array) -> Array:
        if columns.size > CACHED_NUMBERS * len(self.runs):
            return np.concatenate([weighted_square(columns[run], weights[run]) for run in self.runs])
        return self._crossed(columns[:, 0] * weights, columns)

    def _crossed(self, left: Array, right: Array) -> Array:
        return np.concatenate([own.transpose(0, 2, 1) @ other for own, other in self._stacks(left, right)])

    def largest(self, values: Array) -> Array:
        return np.array([largest(values[run])[0] for run in self.runs])


@dataclass(frozen=True)
class SeparateSites(Likelihood):
    """For strata that partition the days. `span`, `totals` and the derivatives have a row for each site."""

    @classmethod
    def of(cls, joint: Likelihood, starts: Array) -> Self | None:
        """`starts` has each site's first day, and then the number of days. None unless its sets lie in one run too."""
        sets = joint.sets
        first_sets, last_sets = (each.reduceat(sets.groups, starts[:-1]) for each in (np.minimum, np.maximum))
        if not sets.are_strata or (first_sets[1:] <= last_sets[:-1]).any():
            return None
        days, strata = SumsBySite(starts), SumsBySite(np.append(first_sets, last_sets[-1] + 1))
        own: dict[str, Any] = {
            "span": days.largest(joint.columns),
            "totals": days.weighted_sum(joint.columns, joint.counts * sets.share[:, None]),
            "over_days": days,
            "over_sets": strata,
        }
        shared = {field.name: getattr(joint, field.name) for field in fields(Likelihood)}
        return cls(**shared | own)

    def events(self) -> Array:
        return self.over_sets.total(self.set_counts, np.ones_like(self.set_counts))
