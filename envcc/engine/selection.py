"""The arrays behind the two adjustments for selection bias."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from envcc.engine.likelihood import SAFE_EXPONENT, Derivatives, Likelihood, group_maximum
from envcc.engine.newton import TOLERANCE, Solution, newton
from envcc.engine.products import Array, predict, sparse_product, weighted_cross, weighted_sum


@dataclass(frozen=True)
class SiteTotals:
    """Each site's events on the days that head sets, ready to be spread over those days in other proportions."""

    site: Array
    heading: Array
    summing: Any
    totals: Array

    @classmethod
    def build(cls, likelihood: Likelihood, site: Array) -> Self:
        heading = likelihood.sets.share > 0
        summing = heading.astype(float)[None]
        if site.any():  # for one site the dense row is quicker
            summing = sparse.csc_array((summing[0], site, np.arange(len(site) + 1)))
        return cls(site, heading[:, None], summing, summing @ likelihood.counts)

    def spread(self, exponent: Array) -> Array:
        """`c exp(exponent)` on the days that head sets, with `c` such that each site keeps its total."""
        if np.abs(exponent).max() > SAFE_EXPONENT:
            exponent = np.where(self.heading, exponent, -1e300)
            exponent -= group_maximum(exponent, self.site)
        risk = np.exp(exponent) * self.heading
        return risk * _ratio(self.totals, self.summing @ risk)[self.site]


def fixed_counts(likelihood: Likelihood, site: Array, baseline: Array | None = None) -> Array:
    """The counts of the null analysis of Bateson and Schwartz (2001): each site's mean, spread by `exp(offset)`.

    A `baseline`, the log of a level that is not flat, is added to the offset here and in no fit.
    """
    level = _log_level(likelihood, baseline)
    return SiteTotals.build(likelihood, site).spread(np.zeros((len(site), 1)) if level is None else level)


@dataclass(frozen=True)
class Calibration:
    """The equation `G(b) = sum_t m_t(b) e_t = 0`, with `m_t = c exp(x_t'b + offset_t)` and `e_t` at the naive fit."""

    sites: SiteTotals
    columns: Array
    offset: Array | None
    scores: Array

    @classmethod
    def build(cls, likelihood: Likelihood, site: Array, naive: Array, baseline: Array | None = None) -> Self:
        # Expected counts compare days across a whole site, so the groups' own origins must go back in.
        columns = likelihood.raw_columns()
        first = np.full(site.max() + 1, len(site))
        np.minimum.at(first, site, np.arange(len(site)))
        columns -= columns[first[site]]
        level = _log_level(likelihood, baseline)
        return cls(SiteTotals.build(likelihood, site), columns, level, likelihood.day_scores(naive))

    def evaluate(self, beta: Array) -> Derivatives:
        """`-G` as the score and its Jacobian, which allows for the change in `c`, as the information."""
        exponent = predict(self.columns, beta)
        expected = self.sites.spread(exponent if self.offset is None else exponent + self.offset)
        site_scores = sparse_product(self.sites.summing, self.scores * expected[:, :, None])
        site_columns = sparse_product(self.sites.summing, self.columns * expected[:, :, None])
        through_constant = weighted_cross(site_scores, _ratio(1.0, self.sites.totals), site_columns)
        jacobian = weighted_cross(self.scores, expected, self.columns) - through_constant
        return Derivatives(np.zeros(len(beta)), -weighted_sum(self.scores, expected), jacobian)


def calibrate(
    evaluate: Callable[[Array], Derivatives],
    naive: Array,
    naive_inverse: Array,
    span: Array,
    events: Array,
    penalty: Array | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Solve `G(b) + S (b - naive) = 0`. Steps must shrink the left side, measured by the naive covariance.

    The penalty `S` holds a smooth as near to its naive shape as it held that shape to a line. Without it the
    calibration would undo the smoothing.
    """

    def merit(beta: Array) -> Derivatives:
        equation = evaluate(beta)
        score, jacobian = equation.score, equation.information
        if penalty is not None:
            score, jacobian = score - (beta - naive) @ penalty, jacobian + penalty
        return Derivatives(-np.einsum("bp,bpq,bq->b", score, naive_inverse, score), score, jacobian)

    return newton(merit, naive, span, events, tolerance=tolerance)


def _log_level(likelihood: Likelihood, baseline: Array | None) -> Array | None:
    if baseline is None or likelihood.offset is None:
        return likelihood.offset if baseline is None else baseline
    return likelihood.offset + baseline


def _ratio(numerator: Array | float, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, np.inf)
