"""The slopes of many sites in one batch of the engine. A site that needs more care is left to a fit of its own."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from envcc.answers.effect import wald_effect
from envcc.answers.question import Question
from envcc.engine.likelihood import Derivatives
from envcc.engine.newton import newton
from envcc.engine.products import Array, largest
from envcc.engine.rank import find_rank, is_of_full_rank
from envcc.engine.residuals import Residuals, pearson
from envcc.engine.separate import SeparateSites
from envcc.errors import DataError, collecting_warnings
from envcc.formula.bases import Basis
from envcc.formula.expressions import compile_factor
from envcc.formula.prepare import Request, prepare
from envcc.formula.terms import Lags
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
    """Whether the answer is one unmodified slope, and each row's columns are the same among other sites as alone."""
    formula = request.formula
    (exposure, *modifiers), factors = formula.terms[0], [compile_factor(each) for each in formula.factors]
    calls = [call for factor in factors for call in factor.learned if call.key not in request.evaluator.bases]
    is_plain = not modifiers and len(related_terms(request)) == 1 and not question.given and question.at is None
    is_plain &= all(
        call.key.startswith(("scale", "center", "standardize")) for call in compile_factor(exposure).learned
    )
    is_row_wise = not any(each.whole_column for each in (*factors, compile_factor(formula.response)))
    has_simple_knots = not any(formula.placeholders(call.learner) or call.key.startswith("ps(") for call in calls)
    return is_plain and is_row_wise and has_simple_knots and cov_type in ("model", "quasi") and design.has_strata


def fit_together(
    table: Table, request: Request, question: Question, design: BuiltInDesign, cov_type: str
) -> dict[int, dict[str, Any]]:
    """The figures of the sites, by number, whose fit is an ordinary one. Raises DataError if the batch is not."""
    prepared = prepare(_with_own_knots(request, table), LocalShards([table]))
    exposure = prepared.layout.terms[0]
    if len(exposure.names) > 1 or exposure.encodings[0].levels is not None:
        return {}
    asked, found = question.ask(contrasts_of(prepared)), {}
    size, named = asked.contrast.weights[0, 0], asked.labels
    for shard in match(prepared.rows, design, prepared.outcome).shards.gather():
        for site, coef, se, n_events, n_days in _slopes(shard, cov_type):
            effect = wald_effect(exposure.name, asked.per, size * coef, abs(size) * se, 0.05)
            found[site] = effect.to_dict() | {"given": None, "n_events": n_events, "n_days": n_days} | named
    return found


def _slopes(shard: DatedLikelihood, cov_type: str) -> list[tuple[int, float, float, int, int]]:
    """Each site's number, first coefficient and its standard error, events, and days that head a set."""
    starts = np.unique(shard.calendar.site_starts())
    if (sites := SeparateSites.of(shard, starts)) is None:
        return []
    first, events = sites.evaluate(np.zeros(sites.totals.shape)), sites.events()
    magnitude = largest(shard.origins)[0] + shard.span[0]
    is_ordinary = is_of_full_rank(first.information, events, sites.span, magnitude)
    if not is_ordinary.any():  # the same columns, such as the weekday's, may drop out of every site
        rank = find_rank(first.information.sum(axis=0), events.sum(), shard.span[0], magnitude)
        if not len(kept := rank.kept) or kept[0] != 0 or rank.loadings[0, 1:].any():
            return []
        sites = sites.select(kept)
        first = Derivatives(first.value, first.score[:, kept], first.information[:, kept][:, :, kept])
        is_ordinary = is_of_full_rank(first.information, events, sites.span, magnitude[kept])
    first.information[~is_ordinary] = np.nan  # so that Newton's method leaves them at once
    solution = newton(sites.evaluate, np.zeros(sites.totals.shape), sites.span, events, first)
    is_ordinary &= solution.converged & (solution.inverse[:, 0, 0] > 0)  # near collinearity, rounding can turn its sign
    variance = np.where(is_ordinary, solution.inverse[:, 0, 0], np.nan)
    if cov_type == "quasi":
        residuals = Residuals.build(sites, np.nan_to_num(solution.beta), are_strata=True)
        freedom = np.add.reduceat(residuals.retained, starts[:-1]) - sites.totals.shape[1]
        squares = np.add.reduceat(pearson(residuals.counts, residuals.expected) ** 2, starts[:-1])
        is_ordinary &= (freedom > 0.5) & (squares > EXACT_FIT * freedom)
        variance = variance * squares / np.maximum(freedom, 0.5)
    days = np.add.reduceat(shard.sets.share, starts[:-1]).astype(int)
    figures = shard.calendar.site[starts[:-1]], solution.beta[:, 0], np.sqrt(variance), events.astype(int), days
    return list(zip(*(each[is_ordinary].tolist() for each in figures), strict=True))


@dataclass(frozen=True)
class _BasisOfEachSite:
    bases: list[Basis]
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
            values = np.split(evaluator.numbers(table, call.variable), table.calendar.site_starts()[1:-1])
            with collecting_warnings() as warnings:
                bases = [evaluator.basis_from(call, Sample(LocalShards([own]))) for own in values]
            if warnings:
                raise DataError(str(warnings[0]))
            evaluator = replace(evaluator, bases={**evaluator.bases, call.key: _BasisOfEachSite(bases, table.calendar)})
    return replace(request, evaluator=evaluator)
