"""Many sites in one batch of the engine. A site that needs more care is left to a fit of its own."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from envcc.answers.answering import Answers, Estimable
from envcc.answers.contrasts import Contrasts
from envcc.answers.effect import wald_effect
from envcc.answers.question import Question
from envcc.engine.likelihood import Derivatives
from envcc.engine.newton import newton
from envcc.engine.products import Array, largest
from envcc.engine.rank import Rank, find_rank, is_of_full_rank
from envcc.engine.residuals import Residuals, pearson
from envcc.engine.separate import SeparateSites
from envcc.errors import DataError, collecting_warnings
from envcc.formula.bases import Basis
from envcc.formula.expressions import compile_factor
from envcc.formula.observed import Observed
from envcc.formula.prepare import Prepared, Request, prepare
from envcc.formula.readings import basis_of
from envcc.formula.terms import Lags
from envcc.models.estimation import Columns
from envcc.models.fit import contrasts_of
from envcc.models.inference import EXACT_FIT
from envcc.models.matching import DatedLikelihood, match
from envcc.pooling.reading import related_terms
from envcc.referents.design import BuiltInDesign
from envcc.series.calendar import Calendar
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards
from envcc.series.table import Table


def can_be_batched(request: Request, question: Question, design: BuiltInDesign, cov_type: str) -> bool:
    """Whether the exposure is one unmodified term, and each row's columns are the same among other sites as alone."""
    formula = request.formula
    factors = [compile_factor(each) for each in formula.factors]
    calls = [call for factor in factors for call in factor.learned if call.key not in request.evaluator.bases]
    is_plain = len(formula.terms[0]) == len(related_terms(request)) == 1 and not question.given
    is_plain &= not any(call.key.startswith("ps(") for call in compile_factor(formula.terms[0][0]).learned)
    is_row_wise = not any(each.whole_column for each in (*factors, compile_factor(formula.response)))
    has_simple_knots = not any(formula.placeholders(call.learner) or call.key.startswith("ps(") for call in calls)
    return is_plain and is_row_wise and has_simple_knots and cov_type in ("model", "quasi") and design.has_strata


@dataclass(frozen=True)
class SiteFit:
    """One site's coefficients and covariance for the columns that `rank` keeps, and the size of its data."""

    rank: Rank
    beta: Array
    covariance: Array
    n_events: int
    n_days: int


@dataclass(frozen=True)
class Batch:
    """The fits of those sites, by number, whose fit is an ordinary one."""

    prepared: Prepared
    fits: dict[int, SiteFit]

    @classmethod
    def fit(cls, table: Table, request: Request, design: BuiltInDesign, cov_type: str) -> Self:
        """Raises DataError if the batch as a whole is not ordinary."""
        prepared, fits = prepare(_with_own_knots(request, table), LocalShards([table])), dict[int, SiteFit]()
        exposure = prepared.layout.terms[0]
        if exposure.encodings[0].levels is None:
            for shard in match(prepared.rows, design, prepared.outcome).shards.gather():
                fits |= _fit_shard(shard, len(exposure.names), cov_type)
        return cls(prepared, fits)

    def shares_a_slope(self, question: Question) -> bool:
        """Whether one contrast serves every site, as `slopes` has it."""
        exposure = self.prepared.layout.terms[0]
        return len(exposure.names) == 1 and question.at is None and basis_of(exposure.factors[0]) is None

    def slopes(self, question: Question) -> dict[int, dict[str, Any]]:
        asked, term = question.ask(contrasts_of(self.prepared)), self.prepared.layout.terms[0].name
        size, named = asked.contrast.weights[0, 0], {"given": None} | asked.labels
        return {
            site: wald_effect(
                term, asked.per, size * fit.beta[0], abs(size) * fit.covariance[0, 0] ** 0.5, 0.05
            ).to_dict()
            | named
            for site, fit in self.fits.items()
        }

    def answers(self, site: int) -> Answers:
        """As the site's own fit would give them: with its own knots, and its own rows for ranges and percentiles."""
        fit, layout, (rows,) = self.fits[site], self.prepared.layout, self.prepared.observed.shards.gather()
        own = {key: each for key, each in layout.evaluator.bases.items() if isinstance(each, _BasisOfEachSite)}
        evaluator = replace(
            layout.evaluator,
            bases={**layout.evaluator.bases, **{key: each.bases[site] for key, each in own.items()}},
            extents={**layout.evaluator.extents, **{key: each.extents[site] for key, each in own.items()}},
        )
        days = slice(*rows.table.calendar.site_starts()[site : site + 2].tolist())
        observed = Observed(LocalShards([rows.take(days)]))
        model = Contrasts(replace(layout, evaluator=evaluator), observed, self.prepared.request.step)
        dropped = dict.fromkeys(np.delete(layout.names, fit.rank.kept).tolist(), "adds nothing")
        return Answers(model, Estimable(Columns.of(layout).terms, fit.rank, dropped), fit.beta, fit.covariance)


def _fit_shard(shard: DatedLikelihood, exposure_width: int, cov_type: str) -> dict[int, SiteFit]:
    starts = np.unique(shard.calendar.site_starts())
    if (sites := SeparateSites.of(shard, starts)) is None:
        return {}
    first, events = sites.evaluate(np.zeros(sites.totals.shape)), sites.events()
    magnitude, width = largest(shard.origins)[0] + shard.span[0], sites.totals.shape[1]
    is_ordinary = is_of_full_rank(first.information, events, sites.span, magnitude)
    rank = Rank(np.arange(width), np.eye(width))
    if not is_ordinary.any():  # the same columns, such as the weekday's, may drop out of every site
        rank = find_rank(first.information.sum(axis=0), events.sum(), shard.span[0], magnitude)
        kept, own = rank.kept, slice(exposure_width)
        if not np.array_equal(kept[own], np.arange(exposure_width)) or rank.loadings[own, exposure_width:].any():
            return {}
        sites = sites.select(kept)
        first = Derivatives(first.value, first.score[:, kept], first.information[:, kept][:, :, kept])
        is_ordinary = is_of_full_rank(first.information, events, sites.span, magnitude[kept])
    first.information[~is_ordinary] = np.nan  # so that Newton's method leaves them at once
    solution = newton(sites.evaluate, np.zeros(sites.totals.shape), sites.span, events, first)
    covariance = solution.inverse
    is_ordinary &= solution.converged & (np.einsum("bpp->bp", covariance) > 0).all(axis=1)  # rounding can turn a sign
    if cov_type == "quasi":
        residuals = Residuals.build(sites, np.nan_to_num(solution.beta), are_strata=True)
        freedom = np.add.reduceat(residuals.retained, starts[:-1]) - sites.totals.shape[1]
        squares = np.add.reduceat(pearson(residuals.counts, residuals.expected) ** 2, starts[:-1])
        is_ordinary &= (freedom > 0.5) & (squares > EXACT_FIT * freedom)
        covariance = covariance * (squares / np.maximum(freedom, 0.5))[:, None, None]
    numbers, days = shard.calendar.site[starts[:-1]].tolist(), np.add.reduceat(shard.sets.share, starts[:-1])
    return {
        numbers[place]: SiteFit(rank, solution.beta[place], covariance[place], int(events[place]), int(days[place]))
        for place in np.flatnonzero(is_ordinary).tolist()
    }


@dataclass(frozen=True)
class _BasisOfEachSite:
    bases: list[Basis]
    extents: list[tuple[float, float]]
    calendar: Calendar

    def __call__(self, values: Array, lags: Lags) -> Array:
        runs = (slice(*bounds) for bounds in pairwise(self.calendar.site_starts()))
        pairs = zip(self.bases, runs, strict=True)
        return np.concatenate([basis(values[run], Lags(self.calendar.take(run).rows_at)) for basis, run in pairs])


def _with_own_knots(request: Request, table: Table) -> Request:
    """With a basis for each site, learned from that site alone, wherever the sites share none."""
    evaluator = request.evaluator
    for call in (call for factor in request.formula.factors for call in compile_factor(factor).learned):
        if call.key not in evaluator.bases:
            sites = (table.take(slice(*bounds)) for bounds in pairwise(table.calendar.site_starts().tolist()))
            samples = [Sample(LocalShards([evaluator.numbers(own, call.variable)])) for own in sites]
            with collecting_warnings() as warnings:
                bases = [evaluator.basis_from(call, sample) for sample in samples]
            if warnings:
                raise DataError(str(warnings[0]))
            basis = _BasisOfEachSite(bases, [sample.extent() for sample in samples], table.calendar)
            evaluator = replace(evaluator, bases={**evaluator.bases, call.key: basis})
    return replace(request, evaluator=evaluator)
