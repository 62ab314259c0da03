"""The variance of a fit to a daily series, under each `cov_type`, and the residuals that it rests on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.engine.covariance import COVARIANCES, DayTerms, Meat, Robust, sum_by_date
from envcc.engine.likelihood import Likelihood
from envcc.engine.newton import invert
from envcc.engine.products import Array, sandwich
from envcc.engine.residuals import Residuals, deviance, pearson, with_every_member_heading
from envcc.engine.sandwich import (
    excess_kurtosis,
    expected_products,
    restore_absorbed,
    short_series_factor,
    stretched_terms,
    working_variance,
)
from envcc.errors import DataError, InferenceWarning, warn
from envcc.models.estimation import Estimate
from envcc.models.matching import DatedLikelihood, Matching
from envcc.series.calendar import STEPS_A_DAY, Calendar, Step
from envcc.series.shards import Shards

COV_TYPES = tuple(COVARIANCES)
EXACT_FIT = 1e-16
FEW_EFFECTIVE_DAYS = 15


@dataclass(frozen=True)
class Inference:
    """Each part is computed when first needed, as a sum over the shards."""

    estimate: Estimate
    cov_type: str
    are_strata: bool
    splits_counts: bool
    has_selection_bias: bool
    longest_span: int
    step: Step

    @classmethod
    def of(cls, estimate: Estimate, matching: Matching, cov_type: str, longest_span: int) -> Self:
        tally = matching.tally
        kind = not tally["overlapping"], tally["split"] > 0, tally["biased"] > 0
        return cls(estimate, cov_type, *kind, longest_span, matching.step)

    def under(self, cov_type: str) -> Self:
        """The same fit with another `cov_type`. What is already known of its residuals is not computed again."""
        other = replace(self, cov_type=cov_type)
        vars(other).update({name: x for name, x in vars(self).items() if name not in ("cov_type", "score_variance")})
        return other

    def on_events(self) -> Self:
        """The same fit without the strata that have no events, which add nothing to a sum over a partition's days."""
        if (eventful := self.estimate.eventful) is None or not self.are_strata:
            return self
        return replace(self, estimate=replace(self.estimate, shards=eventful, eventful=None))

    @property
    def beta(self) -> Array:
        return self.estimate.beta

    @property
    def reach(self) -> int:
        """In steps. Shocks last as many days however finely the counts are cut."""
        return COVARIANCES[self.cov_type].reach(self.longest_span) * STEPS_A_DAY[self.step]

    def covariance(self) -> Array:
        """`H^-1`, `phi H^-1`, or the sandwich `H^-1 V H^-1` with the variance `V` of the score."""
        if self.cov_type == "model" and not self.splits_counts:
            return self.estimate.inverse
        if self.cov_type == "quasi" and self.are_strata:
            return self._scale * self.estimate.inverse
        return sandwich(self.estimate.inverse, self.score_variance)

    @cached_property
    def score_variance(self) -> Array:
        """`V`. A penalty is added to it, as it is to `H`, so that intervals allow for the smoothing (Wahba 1983)."""
        estimate = self.estimate
        if (fewer := self.on_events()) is not self:
            return fewer.score_variance
        if isinstance(kind := COVARIANCES[self.cov_type], Robust):
            variance = self._residual_variance(kind)
        else:
            shards = estimate.shards if estimate.eventful is None else estimate.eventful
            variance = self._scale * shards.total(Likelihood.score_variance, estimate.beta[None])[0]
        return variance if estimate.penalty is None else variance + self._scale * estimate.penalty

    @property
    def dispersion(self) -> float:
        squares, expected, days = self.residual_moments[:3]
        return float(squares / expected * days / self.residual_df) if self.residual_df > 0.5 else np.nan

    @property
    def residual_df(self) -> float:
        return float(self.residual_moments[2] - self.estimate.df.sum())

    @cached_property
    def residual_moments(self) -> Array:
        """The three sums behind the dispersion, then those of `lag_one_sums`."""
        fewer = self.on_events()
        return fewer.estimate.shards.total(_moments, fewer._residuals())

    def correlation_between_sites(self) -> tuple[float, float]:
        """That of two sites' Pearson residuals on one date, over all pairs, and its z if the sites are independent."""
        parts = self.estimate.shards.collect(_powers_by_date, self._residuals())
        sites, sums, squares, fourths = sum_by_date(*map(np.concatenate, zip(*parts, strict=True)))[1].T
        products, scale, variance = (sums**2 - squares).sum(), (sites - 1) @ squares, 2 * (squares**2 - fourths).sum()
        return (products / scale, products / np.sqrt(variance)) if scale > 0 and variance > 0 else (0.0, 0.0)

    def by_day(self) -> pd.DataFrame:
        """The `count`, `fitted` and `expected` count of each day in a set; `expected` is NaN where it heads none."""
        frames = self.estimate.shards.collect(_by_day, self._residuals(), self.estimate.beta[None])
        days = frames[0] if len(frames) == 1 else pd.concat(frames)
        return days if self.estimate.shards.is_local else days.sort_index()

    def deviance_residuals(self) -> Shards[Array]:
        """For every usable day of each shard; zero on a day that heads no set."""
        return self._residuals().map(_deviance_residuals)

    @property
    def _scale(self) -> float:
        if self.cov_type == "model":
            return 1.0
        self._need_residuals()
        return self.dispersion

    def _need_residuals(self) -> None:
        if not self.dispersion > EXACT_FIT:
            raise DataError(
                f"cov_type={self.cov_type!r} needs residuals, and this model fits the counts exactly. "
                "Use more days, fewer columns or cov_type='model'."
            )

    @cached_property
    def _residual_beta(self) -> Array:
        estimate = self.estimate
        if not self.has_selection_bias:
            return estimate.beta[None]
        unbiased = estimate.shards.map(with_every_member_heading).persist()
        uses = float(unbiased.total(Likelihood.events)[0] / estimate.events[0])
        return estimate.refit(unbiased, "The fit for the residuals", estimate.beta, uses)[None]

    def _residuals(self) -> Shards[Residuals]:
        return self.estimate.shards.map(Residuals.build, self._residual_beta, self.are_strata)

    def _residual_variance(self, kind: Robust) -> Array:
        self._need_residuals()
        estimate = self.estimate
        residuals, scores = self._residuals().persist(), estimate.shards.map(_scores, estimate.beta).persist()
        working = residuals.total(working_variance, scores)
        inverse = invert((working if estimate.penalty is None else working + estimate.penalty)[None])[0][0]
        if np.isnan(inverse).any():
            raise DataError(f"cov_type={self.cov_type!r} needs more days with events than these. Use 'model'.")
        arguments = residuals, scores, inverse, kind, self.reach, self.dispersion
        parts, expected = zip(*estimate.shards.collect(_sandwich_parts, *arguments), strict=True)
        meat = kind.combine(parts, self.reach)
        if len(next(iter(estimate.columns.terms.values()))) == 1:
            self._warn_of_few_days(meat)
        return restore_absorbed(meat.products, np.sum(expected, axis=0), working) * self._widening(meat)

    def _warn_of_few_days(self, meat: Meat) -> None:
        exposure = self.estimate.names[0]
        if meat.effective_days < FEW_EFFECTIVE_DAYS:
            warn(
                f"The estimate for {exposure!r} rests on about {meat.effective_days:.0f} {self.step}s, too few for "
                f"cov_type={self.cov_type!r}: its interval may be far too narrow. Use cov_type='quasi'.",
                InferenceWarning,
            )
        elif meat.variance_df < FEW_EFFECTIVE_DAYS:
            warn(
                f"The counts are so sparse or so uneven that cov_type={self.cov_type!r} finds the variance for "
                f"{exposure!r} from the equivalent of {meat.variance_df:.0f} {self.step}s, and its interval is "
                "likely too narrow. Fit with cov_type='quasi' too, and report the wider interval.",
                InferenceWarning,
            )

    def _widening(self, meat: Meat) -> float:
        """Student's allowance. Summing sites by date leaves only the dates' part of the degrees of freedom."""
        return short_series_factor(self.residual_df * meat.freedom / self.residual_moments[2], self.reach)


def lag_one_sums(calendar: Calendar, residuals: Array) -> Array:
    """Over the pairs of consecutive days with residuals: their products, their mean squares and their number."""
    paired = (np.diff(calendar.time()) == 1) & (residuals[1:] != 0) & (residuals[:-1] != 0)
    today, yesterday = residuals[1:][paired], residuals[:-1][paired]
    return np.array([today @ yesterday, (today @ today + yesterday @ yesterday) / 2, paired.sum()])


def _moments(shard: DatedLikelihood, residuals: Residuals) -> Array:
    correlation = lag_one_sums(shard.calendar, pearson(residuals.counts, residuals.expected))
    return np.concatenate([residuals.dispersion_sums(), correlation])


def _powers_by_date(shard: DatedLikelihood, residuals: Residuals) -> tuple[Array, Array]:
    values = pearson(residuals.counts, residuals.expected)
    squares = values**2
    return sum_by_date(shard.calendar.tick, np.column_stack([values != 0, values, squares, squares**2]))


def _deviance_residuals(residuals: Residuals) -> Array:
    return deviance(residuals.counts, residuals.expected)


def _by_day(shard: DatedLikelihood, residuals: Residuals, beta: Array) -> pd.DataFrame:
    sets = shard.sets
    expected = np.where(sets.share > 0, residuals.expected, np.nan)
    values = {"count": shard.counts[:, 0], "fitted": shard.expected(beta)[:, 0], "expected": expected}
    return pd.DataFrame(values, shard.calendar.index())[np.bincount(sets.groups)[sets.groups] > 1]


def _scores(shard: DatedLikelihood, beta: Array) -> Array:
    return shard.day_scores(beta[None])[:, 0]


def _sandwich_parts(
    shard: DatedLikelihood,
    residuals: Residuals,
    scores: Array,
    inverse: Array,
    kind: Robust,
    reach: int,
    dispersion: float,
) -> tuple[Any, Array]:
    time, terms = shard.calendar.time(), stretched_terms(residuals, scores, inverse)
    influence = residuals.working * (scores @ inverse[0]) ** 2 / inverse[0, 0]
    lumpiness = influence**2 * excess_kurtosis(residuals.working, dispersion) / 2
    days = DayTerms(time, shard.calendar.tick, terms, residuals.retained, influence, lumpiness)
    return kind.reduce(days, reach), expected_products(residuals, scores, time, reach)
