"""The variance and residuals of the robust Poisson model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from envcc.engine.covariance import COVARIANCES, DayTerms, Robust
from envcc.engine.huber import HUBER, HuberFit, fit_huber
from envcc.engine.products import Array, sandwich
from envcc.errors import ConvergenceError, InferenceWarning, warn
from envcc.models.inference import Inference, lag_one_sums
from envcc.models.matching import DatedLikelihood

NOTABLE_EXCESS = 1.2
CLEAR_Z = 3.0
SPARSE_MEAN = 10
NOTABLE_SHIFT = 0.5


@dataclass(frozen=True)
class RobustInference(Inference):
    """Refits the Poisson model by Huber's weights, with an intercept for each site that has events."""

    @property
    def beta(self) -> Array:
        return self._fit.beta[: len(self.estimate.names)] / self.estimate.span[0]

    def covariance(self) -> Array:
        """`M^-1 Q M^-1`. Under `"model"` both are their Poisson expectations, as in `glmrob`.

        Otherwise `M` shrinks with the share of residuals that fall inside Huber's constant, and `Q` is scaled by the
        spread of `psi` (`"quasi"`) or summed from each day's `psi` (the sandwiches).
        """
        fit, columns, moments = self._fit, self._columns, self._fit.moments
        days, slope, spread = len(fit.mu), 1.0, 1.0
        if self.cov_type != "model":
            self._need_residuals()
            slope = (np.abs(fit.pearson) <= HUBER).sum() / moments.inside.sum()
            spread = (fit.centred**2).sum() / moments.variance.sum() * days / self.residual_df
        if isinstance(kind := COVARIANCES[self.cov_type], Robust):
            meat = self._summed_meat(kind) * days / self.residual_df
        else:
            meat = spread * (columns.T * (moments.variance * fit.mu)) @ columns
        if self.cov_type == "model":  # glmrob subtracts the square of the mean correction, and not each day's
            correction = columns.T @ (moments.mean * np.sqrt(fit.mu))
            meat += (columns.T * (moments.mean**2 * fit.mu)) @ columns - np.outer(correction, correction) / days
        bread = np.linalg.inv(slope * (columns.T * (moments.slope * fit.mu)) @ columns + self._penalty)
        own, span = slice(len(self.estimate.names)), self.estimate.span[0]
        return sandwich(bread, meat + spread * self._penalty)[own, own] / np.outer(span, span)

    def warn_unless_mostly_poisson(self, se: float) -> None:
        if doubt := self.doubt(se):
            warn(f"{doubt} Use robust=False with cov_type='robust' or 'hac'.", InferenceWarning)

    def doubt(self, se: float) -> str:
        """`E psi` is that of Poisson counts. Overdispersed ones are more skewed, the more so when they are sparse.

        So the fit runs low, and where the overdispersion or the mean changes with the exposure its slope is biased.
        """
        fit, days = self._fit, len(self._days)
        chance = np.sqrt((2 + np.mean(1 / fit.mu)) / days)
        if not self.dispersion > max(NOTABLE_EXCESS, 1 + CLEAR_Z * chance):
            return ""
        throughout = (fit.centred**2).sum() / fit.moments.variance.sum() > NOTABLE_EXCESS
        moved = abs(self.beta[0] - self.estimate.beta[0]) > NOTABLE_SHIFT * se
        if np.median(fit.mu) < SPARSE_MEAN or (throughout and moved):
            return (
                f"robust=True takes all but a few counts to be Poisson, but these are overdispersed "
                f"({self.dispersion:.2g}) at about {np.median(fit.mu):.2g} events a day. Its estimate for "
                f"{self.estimate.names[0]!r} may be biased by more than a standard error."
            )
        return ""

    @cached_property
    def residual_moments(self) -> Array:
        pearson, freedom = self._fit.pearson, len(self._days) - (self._columns.shape[1] - len(self.estimate.names))
        return np.array(
            [pearson @ pearson, freedom, freedom, *lag_one_sums(self._shard.calendar.take(self._days), pearson)]
        )

    def by_day(self) -> pd.DataFrame:
        values = {"count": self._shard.counts[self._days, 0], "fitted": self._fit.mu, "expected": self._fit.mu}
        return pd.DataFrame(values, self._shard.calendar.take(self._days).index())

    def _summed_meat(self, kind: Robust) -> Array:
        fit, calendar = self._fit, self._shard.calendar.take(self._days)
        terms = self._columns * (fit.centred * np.sqrt(fit.mu))[:, None]
        freedom = np.full(len(terms), self.residual_moments[2] / len(terms))
        days = DayTerms(calendar.time(), calendar.tick, terms, freedom, fit.mu, np.zeros(len(terms)))
        meat = kind.combine([kind.reduce(days, self.reach)], self.reach)
        return meat.products * self._widening(meat)

    @property
    def _shard(self) -> DatedLikelihood:
        return self.estimate.shards.gather()[0]

    @cached_property
    def _days(self) -> Array:
        return np.flatnonzero(self._shard.set_counts[self._shard.sets.groups, 0] > 0)

    @cached_property
    def _columns(self) -> Array:
        groups = self._shard.sets.groups[self._days]
        return np.hstack(
            [self._shard.columns[self._days, 0] / self.estimate.span[0], groups[:, None] == np.unique(groups)]
        )

    @cached_property
    def _penalty(self) -> Array:
        penalty, span = np.zeros((self._columns.shape[1],) * 2), self.estimate.span[0]
        if self.estimate.penalty is not None:
            # Huber's weights scale the information by about P(|r| <= c); scaling the penalty alike keeps the df.
            penalty[: len(span), : len(span)] = math.erf(HUBER / 2**0.5) * self.estimate.penalty / np.outer(span, span)
        return penalty

    @cached_property
    def _fit(self) -> HuberFit:
        shard, days, estimate = self._shard, self._days, self.estimate
        offset = 0.0 if shard.offset is None else shard.offset[days, 0]
        ordinary = np.log(shard.expected(estimate.beta[None])[days, 0])
        levels = ordinary - shard.columns[days, 0] @ estimate.beta - offset
        first_days = np.unique(shard.sets.groups[days], return_index=True)[1]
        start = np.concatenate([estimate.beta * estimate.span[0], levels[first_days]])
        fit = fit_huber(self._columns, shard.counts[days, 0], offset, start, self._penalty)
        if fit is None:
            raise ConvergenceError(
                f"The robust fit of {estimate.names[0]!r} does not converge, as happens when some level or season has "
                "almost no events. Use robust=False, or fewer degrees of freedom."
            )
        return fit
