"""Resampling subjects by weights. The rows are never copied, and many replicates are fitted at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from envcc.engine.batch import BATCH_TOLERANCE
from envcc.engine.likelihood import Likelihood
from envcc.engine.newton import newton
from envcc.engine.penalty import penalized
from envcc.engine.products import Array
from envcc.models.estimation import Estimate
from envcc.series.shards import LocalShards, one_blas_thread
from envcc.subjects.periods import Pattern

# Cells times replicates in one batch: enough to hide Python's overhead, and few enough to stay in the cache.
BATCH_CELLS = 60_000
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])


@dataclass(frozen=True)
class ExposureOdds:
    """Kubota's `pi`, the odds that a case period is exposed, as `(S01 / a0) / (S10 / a1)`.

    Attributes:
        terms: What each subject adds to `S01`, the exposed control periods of those unexposed in the case period;
            to `a0`, their number; and to `S10` and `a1`, the mirror images.
        column: The column that `pi` weights. `log pi` times a column is an offset that only moves that column's
            coefficient, so a replicate with another `pi` needs no offset of its own.
    """

    terms: Array
    column: str

    @classmethod
    def of(cls, pattern: Pattern, used: Array, column: str) -> Self:
        exposed = pattern.exposed_at_case
        terms = [~exposed * pattern.n_exposed, ~exposed, exposed * pattern.n_unexposed, exposed]
        return cls(np.column_stack(terms)[used].astype(float), column)

    @property
    def value(self) -> float:
        return float(np.exp(np.log(self.terms.sum(axis=0)) @ SIGNS))

    def log_change(self, weights: Array) -> Array:
        """How far each replicate moves `log pi`. NaN where it has none."""
        ratios = weights @ self.terms / self.terms.sum(axis=0)
        return np.log(np.where(ratios > 0, ratios, np.nan)) @ SIGNS

    def influence(self) -> Array:
        return self.terms / self.terms.sum(axis=0) @ SIGNS


@dataclass(frozen=True)
class Resampler:
    """The sampling variation of a fit whose sets are subjects.

    Attributes:
        group: Subjects are drawn within groups, so the numbers of cases and of time controls stay as they are.
        influence: The derivative of the coefficients in each subject's weight, with `pi` held fixed.
    """

    fitted: Estimate
    group: Array
    odds: ExposureOdds | None
    influence: Array

    @classmethod
    def of(cls, fitted: Estimate, group: Array, odds: ExposureOdds | None) -> Self:
        scores = np.concatenate(fitted.shards.collect(_subject_scores, fitted.beta))
        return cls(fitted, group, odds, scores @ fitted.inverse)

    def sandwich(self) -> Array:
        """The infinitesimal jackknife: what the bootstrap's covariance tends to in a large study."""
        influence = self.influence.copy()
        if self.odds:
            influence[:, self.fitted.names.index(self.odds.column)] -= self.odds.influence()
        for members in self._groups():
            influence[members] -= influence[members].mean(axis=0)
        return influence.T @ influence

    def bootstrap(self, replicates: int, rng: np.random.Generator) -> Array:
        """The coefficients of each replicate; NaN where it has no finite estimate."""
        size = max(1, BATCH_CELLS // sum(len(shard.columns) for shard in self.fitted.shards.gather()))
        with one_blas_thread():
            return np.concatenate([self.refit(weights) for weights in self._draw(replicates, size, rng)])

    def refit(self, weights: Array) -> Array:
        """The coefficients when each subject counts as often as a row of `weights` says."""
        fitted, shards = self.fitted, self.fitted.shards.gather()
        ends = np.cumsum([shard.sets.members.shape[0] for shard in shards])
        own_weights = LocalShards(np.split(np.ascontiguousarray(weights.T), ends[:-1]))
        weighted = fitted.shards.map(_reweighted, own_weights).persist()
        evaluate = penalized(lambda beta: weighted.total(Likelihood.evaluate, beta), fitted.penalty)
        start = fitted.beta + (weights - 1) @ self.influence
        beta = newton(evaluate, start, fitted.span, weights.sum(axis=1), tolerance=BATCH_TOLERANCE).beta
        if self.odds:
            beta[:, fitted.names.index(self.odds.column)] -= self.odds.log_change(weights)
        return np.where(np.isnan(beta).any(axis=1, keepdims=True), np.nan, beta)

    def _groups(self) -> list[Array]:
        return [np.flatnonzero(self.group == value) for value in np.unique(self.group)]

    def _draw(self, replicates: int, size: int, rng: np.random.Generator) -> Iterator[Array]:
        groups = self._groups()
        members, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
        first, choices, n = np.repeat(sizes.cumsum() - sizes, sizes), np.repeat(sizes, sizes), len(members)
        for done in range(0, replicates, size):
            batch = min(size, replicates - done)
            # One uniform number a draw, so that a seed gives the same samples whatever the size of the batches.
            drawn = members[first + (rng.random((batch, n)) * choices).astype(int)] + n * np.arange(batch)[:, None]
            yield np.bincount(drawn.ravel(), minlength=batch * n).reshape(batch, n).astype(float)


def _subject_scores(shard: Likelihood, beta: Array) -> Array:
    return shard.sets.heads @ (shard.day_scores(beta[None])[:, 0] * shard.counts)


def _reweighted(shard: Likelihood, weights: Array) -> Likelihood:
    return shard.with_counts(shard.counts * weights[shard.sets.groups])
