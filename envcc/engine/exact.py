"""The exact conditional likelihood of sets with several cases (Gail, Lubin and Rubinstein 1981)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from envcc.engine.likelihood import Derivatives, Likelihood
from envcc.engine.products import Array

NEVER = -1e200  # the log of zero, as a number that can be subtracted from itself
BATCH_CELLS = 500_000


@dataclass(frozen=True)
class SetBatch:
    """Sets of about one size, side by side. The smaller side of a set is the one that is drawn, cases or controls.

    Attributes:
        rows: `(members, sets)`: each member's row, or -1 past the end of a set.
        drawn: The size of each set's smaller side.
        sign: 1 where that is the cases, and -1 where it is the controls.
        weight: How many times each set counts.
    """

    rows: Array
    drawn: Array
    sign: Array
    weight: Array

    @classmethod
    def split(cls, groups: Array, cases: Array, weight: Array) -> list[Self]:
        """`groups` numbers the rows' sets from zero. `cases` and `weight` are those of each set."""
        order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
        starts, drawn = sizes.cumsum() - sizes, np.minimum(cases, sizes - cases)
        kinds = np.ceil(2 * np.log2(sizes)) * 100 + np.ceil(np.log2(drawn))
        batches = []
        for kind in np.unique(kinds):
            alike = np.flatnonzero(kinds == kind)
            cells = len(alike) * sizes[alike].max() * (drawn[alike].max() + 1)
            for sets in np.array_split(alike, min(len(alike), 1 + cells // BATCH_CELLS)):
                member = np.arange(sizes[sets].max())[:, None]
                rows = np.where(member < sizes[sets], order.take(starts[sets] + member, mode="clip"), -1)
                batches.append(cls(rows, drawn[sets], np.where(drawn[sets] == cases[sets], 1.0, -1.0), weight[sets]))
        return batches

    def moments(self, exponent: Array, columns: Array) -> tuple[float, Array, Array]:
        """The weighted sum of `log B`, each member's chance of being a case, and the weighted sum of `Var(S)`.

        `B` sums `exp(sum of exponents)` over every choice of the cases, and `S` is the sum of their columns.
        """
        present, own = self.rows >= 0, exponent[self.rows]
        log_total, take = _chances_to_take(np.where(present, own * self.sign, NEVER), self.drawn)
        x = columns[self.rows] * present[:, :, None]
        x -= x.sum(axis=0) / present.sum(axis=0)[:, None]  # a variance ignores the origin, but its rounding does not
        chance, earlier = _walk(take, self.drawn, x)
        flat, weighted = x.reshape(-1, x.shape[2]), (x * self.weight[:, None]).reshape(-1, x.shape[2])
        pairs, mean = weighted.T @ earlier.reshape(flat.shape), np.einsum("ns,nsp->sp", chance, x)
        variance = (weighted.T * chance.ravel()) @ flat + pairs + pairs.T - (mean.T * self.weight) @ mean
        log_total = log_total + (self.sign < 0) * (own * present).sum(axis=0)
        return self.weight @ log_total, np.where(self.sign > 0, chance, 1 - chance), variance


def _chances_to_take(exponent: Array, drawn: Array) -> tuple[Array, Array]:
    """`log B`, and the chance that member `j` is drawn when `k + 1` are still to be drawn from it and those after it.

    `B(j, k) = B(j + 1, k) + r_j B(j + 1, k - 1)`, on the log scale.
    """
    (members, sets), most = exponent.shape, drawn.max()
    log_b, take = np.full((most + 1, sets), NEVER), np.empty((members, most, sets))
    log_b[0] = 0
    for member in reversed(range(members)):
        taken = log_b[:-1] + exponent[member]
        np.logaddexp(log_b[1:], taken, out=log_b[1:])
        np.exp(taken - log_b[1:], out=take[member])
    return log_b[drawn, np.arange(sets)], take


def _walk(take: Array, drawn: Array, x: Array) -> tuple[Array, Array]:
    """`E z_j` and `E z_j sum_{i < j} z_i x_i`, with `z_j` 1 for a drawn member. Only probabilities are multiplied."""
    members, most, sets = take.shape
    state, sums = np.zeros((most + 1, sets)), np.zeros((x.shape[2], most + 1, sets))
    state[drawn, np.arange(sets)] = 1
    chance, earlier = np.empty((members, sets)), np.empty(x.shape)
    for member in range(members):
        moved, moved_sums = state[1:] * take[member], sums[:, 1:] * take[member]
        chance[member], earlier[member] = moved.sum(axis=0), moved_sums.sum(axis=1).T
        state[1:] -= moved
        state[:-1] += moved
        sums[:, 1:] -= moved_sums
        sums[:, :-1] += moved_sums + moved * x[member].T[:, None]
    return chance, earlier


@dataclass(frozen=True)
class ExactLikelihood(Likelihood):
    """`l(b) = sum over sets of w [sum over cases of x'b - log B]`, for a single fit to a partition.

    `B` sums `exp(sum (x'b + offset))` over every way to choose as many members as the set has cases.
    """

    batches: list[SetBatch]

    def evaluate(self, beta: Array) -> Derivatives:
        log_total, expected, information = self._moments(beta, self.columns[:, 0])
        score = self.totals - expected @ self.columns[:, 0]
        return Derivatives(self.totals @ beta[0] - log_total, score, information[None])

    def expected(self, beta: Array) -> Array:
        """Each row's chance of being one of its set's cases, times the set's weight."""
        return self._moments(beta, self.columns[:, 0, :1])[1][:, None]

    def _moments(self, beta: Array, columns: Array) -> tuple[float, Array, Array]:
        exponent = self.columns[:, 0] @ beta[0] + (0 if self.offset is None else self.offset[:, 0])
        log_total, expected, information = 0.0, np.zeros(len(exponent) + 1), np.zeros((columns.shape[1],) * 2)
        for batch in self.batches:
            value, chance, variance = batch.moments(exponent, columns)
            log_total, information = log_total + value, information + variance
            expected[batch.rows] = chance * batch.weight
        return log_total, expected[:-1], information
