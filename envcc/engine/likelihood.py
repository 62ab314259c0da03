"""The count-weighted conditional likelihood: its value, score and information."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from envcc.engine.products import Array, Sums, largest, sparse_product, weighted_sum

if TYPE_CHECKING:
    from envcc.referents.sets import Sets

SAFE_EXPONENT = 200.0
TINY = 1e-300


@dataclass(frozen=True)
class Derivatives:
    """A log-likelihood with its score and information. Those of separate sites add up."""

    value: Array
    score: Array
    information: Array

    def __add__(self, other: Derivatives) -> Derivatives:
        return Derivatives(self.value + other.value, self.score + other.score, self.information + other.information)


@dataclass(frozen=True)
class Likelihood:
    """`l(b) = sum_t y_t [x_t'b - log sum_{s in W(t)} exp(x_s'b)]`, Breslow's conditional likelihood.

    With `A` the sparse matrix of sets by days and `w` the sets' counts (Lu and Zeger 2007):

        r = exp(Xb + offset)    D = A r    mu = r * A'(w / D)    M = A (r * X) / D
        score = X'y - M'w       information = X' diag(mu) X - M' diag(w) M

    Attributes:
        columns: `X`, less the first row of each group of linked days. That changes no set's likelihood, takes out
            a large origin, and leaves an exact zero where a column is constant.
        origins: The rows that were subtracted, one for each group.
        span: The largest absolute value in each of `columns`.
        counts: The count of every day, whether it heads a set or not.
        set_counts: `w`.
        totals: `X'y`, over the days that head sets.
        over_days: How the days are summed, and `over_sets` the sets: all together, or site by site.
    """

    sets: Sets
    columns: Array
    origins: Array
    span: Array
    offset: Array | None
    counts: Array
    set_counts: Array
    totals: Array
    over_days: Sums = field(default=Sums(), kw_only=True)
    over_sets: Sums = field(default=Sums(), kw_only=True)

    @classmethod
    def build(cls, sets: Sets, columns: Array, counts: Array, offset: Array | None = None, **extra: Any) -> Self:
        """Prepare raw arrays. The axis of replicates may be left out of any of them."""
        days = len(columns)
        columns = columns.reshape(days, -1, columns.shape[-1])
        origins = columns.take(sets.first_of_group(), axis=0)
        centred = origins.take(sets.groups, axis=0)
        np.subtract(columns, centred, out=centred)
        offset = None if offset is None else offset.reshape(days, -1)
        return cls(sets, centred, origins, largest(centred), offset, **_count_sums(sets, centred, counts), **extra)

    def with_counts(self, counts: Array, sets: Sets | None = None) -> Self:
        """The same days and columns with other counts, or with other days heading the sets."""
        sets = sets or self.sets
        return replace(self, sets=sets, **_count_sums(sets, self.columns, counts))

    def select(self, kept: Array) -> Self:
        """Only the columns numbered in `kept`."""
        names = ("columns", "origins", "span", "totals")
        return replace(self, **{name: getattr(self, name).take(kept, axis=-1) for name in names})

    def raw_columns(self) -> Array:
        return self.columns + self.origins.take(self.sets.groups, axis=0)

    def events(self) -> Array:
        return self.set_counts.sum(axis=0)

    def risks(self, beta: Array) -> tuple[Array, Array, Array | None]:
        """`r` and `D`, and the shift of each day's exponent where one was needed to keep them finite."""
        if self.offset is None and not beta.any():  # most fits start here, where one column serves every replicate
            risk = np.ones((len(self.columns), 1))
            return risk, self.sets.members @ risk, None
        exponent, bound = self.over_days.predict(self.columns, beta), (np.abs(beta) * self.span).sum(axis=1).max()
        if self.offset is not None:
            exponent, bound = exponent + self.offset, bound + np.abs(self.offset).max()
        shift = None
        if not bound < SAFE_EXPONENT:
            shift = group_maximum(exponent, self.sets.groups)
            exponent -= shift
        risk = np.exp(exponent, out=exponent)
        set_risk = self.sets.members @ risk
        return risk, (set_risk if shift is None else set_risk + TINY), shift

    def set_means(self, risk: Array, set_risk: Array) -> Array:
        """`M`: each set's mean of the columns, weighted by risk."""
        members = self.sets.members
        if risk.shape[1] == 1 and members.nnz <= len(risk) * self.columns[0].size / 2:
            # It is quicker to put the risks in place of the matrix's ones than to multiply every column by them.
            weighted, one_each = copy.copy(members), members.format == "csc" and self.sets.are_strata
            days = slice(None) if one_each else members.indices if members.format == "csr" else members.tocoo().col
            weighted.data = np.ascontiguousarray(risk[days, 0])
            means = sparse_product(weighted, self.columns)
        else:
            means = sparse_product(members, self.columns * risk[:, :, None])
        means /= set_risk[:, :, None]
        return means

    def fitted(self, risk: Array, set_risk: Array) -> Array:
        """`mu`: the counts of the sets, shared among their days by risk."""
        fitted = self.sets.members_by_day @ (self.set_counts / set_risk)
        fitted *= risk
        return fitted

    def expected(self, beta: Array) -> Array:
        """The fitted counts at `beta`."""
        return self.fitted(*self.risks(beta)[:2])

    def evaluate(self, beta: Array) -> Derivatives:
        """The derivatives at `beta`. The value leaves out the offset's constant."""
        with np.errstate(over="ignore", invalid="ignore"):  # Newton's method halves a step that overflows
            risk, set_risk, shift = self.risks(beta)
            means = self.set_means(risk, set_risk)
            value = (self.totals * beta).sum(axis=1) - self.over_sets.total(np.log(set_risk), self.set_counts)
            if shift is not None:
                value -= self.over_days.total(shift, self.counts * self.sets.share[:, None])
            about_origin = self.over_days.weighted_square(self.columns, self.fitted(risk, set_risk))
            information = about_origin - self.over_sets.weighted_square(means, self.set_counts)
            return Derivatives(value, self.totals - self.over_sets.weighted_sum(means, self.set_counts), information)

    def day_scores(self, beta: Array) -> Array:
        """`e_t = x_t - M_t`, what one event on day `t` adds to the score; zero on a day that heads no set."""
        means = self.set_means(*self.risks(beta)[:2])
        return self.columns * self.sets.share[:, None, None] - sparse_product(self.sets.heads.T, means)

    def score_variance(self, beta: Array) -> Array:
        """`sum_t y_t e_t e_t'`, the variance of the score when the counts are independent and Poisson."""
        scores = self.day_scores(beta)
        return self.over_days.weighted_square(scores, self.counts)


def group_maximum(values: Array, groups: Array) -> Array:
    """For each row, the maximum over the rows of its group."""
    top = np.full((groups.max() + 1, values.shape[1]), -np.inf)
    np.maximum.at(top, groups, values)
    return top[groups]


def _count_sums(sets: Sets, columns: Array, counts: Array) -> dict[str, Any]:
    counts = np.asarray(counts, dtype=float).reshape(len(columns), -1)
    totals = weighted_sum(columns, counts * sets.share[:, None])
    return {"counts": counts, "set_counts": sets.heads @ counts, "totals": totals}
