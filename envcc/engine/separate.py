"""One likelihood in which each site has coefficients of its own, so that small fits share each array operation."""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Self

import numpy as np

from envcc.engine.likelihood import Likelihood
from envcc.engine.products import CACHED_NUMBERS, Array, Sums, largest, weighted_square


class SumsBySite(Sums):
    """The sums of each run of rows. The sites take the place of the replicates, of which there is one."""

    def __init__(self, starts: Array) -> None:
        self.runs = [slice(start, stop) for start, stop in pairwise(starts.tolist())]

    def predict(self, columns: Array, beta: Array) -> Array:
        products = np.empty((len(columns), 1))
        for run, own in zip(self.runs, beta, strict=True):
            np.matmul(columns[run, 0], own, out=products[run, 0])
        return products

    def total(self, values: Array, weights: Array) -> Array:
        return np.array([values[run, 0] @ weights[run, 0] for run in self.runs])

    def weighted_sum(self, columns: Array, weights: Array) -> Array:
        return np.array([weights[run, 0] @ columns[run, 0] for run in self.runs])

    def weighted_square(self, columns: Array, weights: Array) -> Array:
        if columns.size > CACHED_NUMBERS * len(self.runs):
            return np.concatenate([weighted_square(columns[run], weights[run]) for run in self.runs])
        weighted = columns[:, 0] * weights
        return np.array([weighted[run].T @ columns[run, 0] for run in self.runs])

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
