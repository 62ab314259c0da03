"""The fits of a run of sites, wherever it lies: in one batch if they can be, and otherwise one by one."""

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from envcc.answers.answering import Answers
from envcc.answers.slopes import NoSingleEffectError
from envcc.errors import (
    DataError,
    EnvccError,
    EnvccWarning,
    ExtrapolationWarning,
    collecting_warnings,
    warn,
)
from envcc.formula.prepare import prepare
from envcc.formula.readings import basis_of
from envcc.models.crossover import Adjustment, fit_design
from envcc.models.fit import answers_of
from envcc.pooling.common import Common
from envcc.pooling.reading import ReadSites, only_series, runs_of_sites, sites_of
from envcc.pooling.site_curve import SiteCurve, StageOptions
from envcc.pooling.together import Batch, can_be_batched
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.shards import MAX_THREADS, LocalShards
from envcc.series.table import Table

Fitted = tuple[list[dict[str, Any]], list[EnvccWarning]]

BATCH_ROWS, MOST_BATCH_ROWS = 48_000, 200_000
LEAST_BATCH = 3


@dataclass(frozen=True)
class Job:
    common: Common
    design: Design
    adjust: Adjustment | None
    df_per_year: float | None
    cov_type: str
    autocorrelation: int
    stage: StageOptions

    def runs(self, table: Table) -> list[Table]:
        """The sites in runs of work: long enough for a batch to be worth it, and enough of them for every core."""
        rows = min(BATCH_ROWS, len(table) // (4 * MAX_THREADS) + 1)
        if self._is_batched:
            rows = min(max(BATCH_ROWS, len(table) // MAX_THREADS), MOST_BATCH_ROWS)
        return [only_series(table, sites) for sites in runs_of_sites(table, self.common.request, rows)]

    def fit_all(self, sites: ReadSites) -> list[Fitted]:
        return [] if sites.table is None else [self.fit(run) for run in self.runs(sites.table)]

    def fit(self, table: Table) -> Fitted:
        """A row for each site, and the warnings, which a worker could not show the user."""
        (labels, firsts), rows = sites_of(table, self.common.request.site), []
        found = self._together(table) if self._is_batched and len(labels) >= LEAST_BATCH else {}
        messages: list[EnvccWarning] = []
        for number, label in enumerate(labels):
            with collecting_warnings() as own:
                try:
                    row = found.get(number) or self._alone(
                        only_series(table, slice(*firsts[number : number + 2].tolist()))
                    )
                except EnvccError as error:
                    row = _failed(error)
            rows.append({"site": label, "reason": None, **row})
            messages += [type(message)(f"In {label}: {message}") for message in own]
        return rows, messages

    @cached_property
    def _is_batched(self) -> bool:
        common, rule = self.common, as_design(self.design)
        is_one_series = common.request.series == common.request.site
        is_plain = is_one_series and not self.autocorrelation and self.df_per_year is None
        return is_plain and can_be_batched(common.request, common.question, rule, self.cov_type)

    def _together(self, table: Table) -> dict[int, dict[str, Any]]:
        """Strata have no selection bias to adjust for. After a fault or a doubt, each site's own fit names it."""
        question, found = self.common.question, dict[int, dict[str, Any]]()
        with collecting_warnings() as doubts, contextlib.suppress(DataError):
            batch = Batch.fit(table, self.common.request, as_design(self.design), self.cov_type)
            if doubts or not batch.fits:
                return {}
            slopes = batch.slopes(question) if batch.shares_a_slope(question) else {}
            for site, fit in batch.fits.items():
                with collecting_warnings() as own, contextlib.suppress(DataError):
                    row = slopes.get(site) or self._answer(batch.answers(site))
                    if not own:
                        found[site] = row | {"n_events": fit.n_events, "n_days": fit.n_days}
        return {} if doubts else found

    def _alone(self, table: Table) -> dict[str, Any]:
        prepared = prepare(self.common.request, LocalShards([table]))
        fit = fit_design(prepared, self.design, self.cov_type, self.autocorrelation)
        fit = fit.adjust(self.adjust, self.df_per_year) if self.adjust else fit
        levels = (
            tuple(prepared.layout.terms[0].encodings[0].levels or ())
            if len(prepared.layout.terms[0].encodings) == 1
            else ()
        )
        row = {"n_events": fit.n_events, "n_days": fit.n_days, "levels": levels}
        return row | self._answer(answers_of(fit))

    def _answer(self, answers: Answers) -> dict[str, Any]:
        """The one figure that was asked for, if there is one, and the curve, if the exposure is one."""
        model, question = answers.regression("by_site"), self.common.question
        exposure, more = model.layout.terms[0], self.common.settings(model)
        given = {**model.read(question.given), **more}
        lead = model.lead(exposure, given)
        named = {"exposure": model.evaluator.formula.name(lead.factor), "given": self.common.given or None}
        try:
            asked = question.ask(model, more=more)
        except NoSingleEffectError:
            if lead.levels is not None:
                raise
            if question.per != 1:
                raise DataError("per has no meaning for a non-linear exposure. Leave it out.") from None
            curve = SiteCurve.of(answers, given, self.stage)
            self.common.check_levels(dict(curve._settings))
            return {"curve": curve} | named
        self.common.check_levels(dict(asked.contrast.settings))
        for caution in asked.contrast.cautions:
            if isinstance(caution, ExtrapolationWarning):
                warn(str(caution), ExtrapolationWarning)
        row = answers.answer(asked).to_dict() | asked.labels | named
        held = [factor for name in asked.contrast.held for factor in model.term(name).factors]
        bends = asked.contrast.bends and (self.stage.own_knots or self.common.shares_knots(held))
        if basis_of(lead.factor) or bends or question.at is not None:
            with contextlib.suppress(DataError):  # the figure stands without it
                row["curve"] = SiteCurve.of(answers, given, self.stage)
        return row


def unread(sites: ReadSites) -> Fitted:
    """The rows of the sites that could not be read, and what reading had to say."""
    return [{"site": label, **_failed(fault)} for label, fault in sites.faults], sites.warnings


def _failed(reason: object) -> dict[str, Any]:
    return {"reason": str(reason), "n_events": 0, "n_days": 0}
