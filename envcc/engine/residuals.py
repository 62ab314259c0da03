"""Each day's count against what its own set leads one to expect, and the dispersion that follows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array


def with_every_member_heading(likelihood: Likelihood) -> Likelihood:
    """The likelihood in which each set is a stratum with all of its days' counts.

    It has no selection bias, so residuals taken at its maximum have mean zero. The naive estimate would leave its
    bias in them, and a large effect would pass for overdispersion.
    """
    sets = likelihood.sets
    return likelihood.with_counts(likelihood.counts, replace(sets, heads=sets.members, share=sets.members.sum(axis=0)))


@dataclass(frozen=True)
class Residuals:
    """`R y`, where day `t` expects the share `r_t / D` of the events on all days of its set. For a single fit.

    On a partition the expectation is the fitted count `mu`. On overlapping sets `mu` would not do: it falls short
    beside every gap and at both ends, whatever the counts.

    Attributes:
        working: A smooth Poisson mean for each day: its group's events, spread by risk.
        retained: `Var(residual) / working` under that mean: the part that the expectation does not absorb.
        operator: The sparse `R`. A partition needs none.
    """

    groups: Array
    counts: Array
    expected: Array
    working: Array
    retained: Array
    operator: Any

    @classmethod
    def build(cls, likelihood: Likelihood, beta: Array, are_strata: bool) -> Self:
        sets, counts = likelihood.sets, likelihood.counts[:, 0]
        risk, set_risk = (values[:, 0] for values in likelihood.risks(beta)[:2])
        share_of_group = risk / np.bincount(sets.groups, risk)[sets.groups]
        working = share_of_group * np.bincount(sets.groups, counts)[sets.groups]
        if are_strata:
            return cls(sets.groups, counts, working, working, (1 - share_of_group) * (working > 0), None)
        heading = sets.share > 0
        heads = sets.heads.tocoo()
        chances = heads.data / sets.share[heads.col] * risk[heads.col] / set_risk[heads.row]
        absorbed = sparse.csr_array((chances, (heads.col, heads.row)), heads.shape[::-1]) @ sets.members
        operator = _diagonal(heading.astype(float)) - absorbed
        retained = (operator.power(2) @ working) / np.where(working > 0, working, np.inf)
        return cls(sets.groups, counts, np.where(heading, absorbed @ counts, counts), working, retained, operator)

    @property
    def raw(self) -> Array:
        return self.counts - self.expected

    def dispersion_sums(self) -> Array:
        """`(a, b, n)` such that the dispersion is `a / b * n / (n - columns)`. Those of separate sites add up.

        On a partition that is Pearson's chi-square over (days - strata - columns), without the strata that have no
        events. On overlapping sets it is the sum of squared residuals over its Poisson expectation,
        `sum_t sum_s R_ts^2 y_s`, a ratio that stays unbiased when most counts are zero.
        """
        freedom = self.retained.sum()
        if self.operator is None:
            return np.array([(pearson(self.counts, self.expected) ** 2).sum(), freedom, freedom])
        return np.array([(self.raw**2).sum(), (self.operator.power(2) @ self.counts).sum(), freedom])

    def covariance_within(self, time: Array, reach: int) -> Any:
        """The sparse `R diag(working) R'`, complete for the pairs of days that are at most `reach` apart in `time`."""
        if self.operator is not None and reach:
            return sparse.coo_array(self.operator @ _diagonal(self.working) @ self.operator.T)
        groups, rows = self.groups, np.arange(len(time))
        share = self.working / np.maximum(np.bincount(groups, self.working), 1e-300)[groups]
        first, second, values = [rows], [rows], [self.working * self.retained]
        for gap in range(1, reach + 1):
            earlier = np.flatnonzero((groups[gap:] == groups[:-gap]) & (time[gap:] - time[:-gap] <= reach))
            first += [earlier, earlier + gap]
            second += [earlier + gap, earlier]
            values += [-self.working[earlier] * share[earlier + gap]] * 2
        entries = np.concatenate(values), (np.concatenate(first), np.concatenate(second))
        return sparse.coo_array(entries, shape=(len(time), len(time)))


def _diagonal(values: Array) -> Any:
    return sparse.csr_array((values, np.arange(len(values)), np.arange(len(values) + 1)))


def pearson(counts: Array, expected: Array) -> Array:
    """`(y - mu) / sqrt(mu)`, and zero where nothing is expected."""
    return (counts - expected) / np.sqrt(np.where(expected > 0, expected, np.inf))


def deviance(counts: Array, expected: Array) -> Array:
    """`sign(y - mu) sqrt(2 [y log(y / mu) - (y - mu)])`."""
    halves = xlogy(counts, counts / np.where(expected > 0, expected, 1)) - (counts - expected)
    return np.sign(counts - expected) * np.sqrt(2 * np.maximum(halves, 0))
