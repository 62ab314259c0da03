"""A separate fit for each site."""

import contextlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from envcc._arguments import check_option, finite_number
from envcc.answers.answering import Answers
from envcc.answers.modifiers import describe
from envcc.answers.question import Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.errors import (
    DataError,
    DataWarning,
    EnvccError,
    EnvccWarning,
    ExtrapolationWarning,
    LeftOutWarning,
    collecting_warnings,
    counted,
    first_few,
    warn,
)
from envcc.formula.prepare import Request, frames_of_whole_sites, prepare_series
from envcc.formula.readings import basis_of
from envcc.models.crossover import ADJUSTMENTS, DEFAULT_DESIGN, check_options, fit_design
from envcc.models.fit import answers_of
from envcc.models.seasons import MAX_DF_PER_YEAR
from envcc.pooling.common import Common, split_sites
from envcc.pooling.poolable import CONTRAST
from envcc.pooling.site_curve import FirstStage, SiteCurve
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import Step
from envcc.series.shards import one_blas_thread
from envcc.series.sites import as_labels, hours_as_sites, warn_of_site_names

COLUMNS = ["site", "coef", "se", "low", "high", "rr", "rr_low", "rr_high", "n_events", "n_days", "reason"]


def by_site(
    formula: str,
    data: Any,
    design: Design = DEFAULT_DESIGN,
    *,
    site: Hashable | Sequence[Hashable] = None,
    per: float | str = 1,
    at: float | None = None,
    center: float | None = None,
    given: Mapping[str, Any] | None = None,
    knots: Literal["common", "site"] = "common",
    adjust: str | None = None,
    df_per_year: float | None = None,
    cov_type: str = "model",
    autocorrelation: int = 0,
    date: Hashable = "date",
    step: Step = "day",
    offset: Hashable = None,
    context: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Fit each site alone: the first stage of a two-stage study, for `pool` or `pool_curves`.

    Each site has its own knots for the covariates. The exposure's knots, scale and `"iqr"` come from all sites, so
    that the results can be compared.

    Args:
        formula: As in `case_crossover`.
        data: A pandas or Dask DataFrame.
        design: The rule that picks the referents; by default `TimeStratified()`.
        site: The column, or columns, of places or groups. Linked cases know their own.
        per: The increase in the exposure, or `"iqr"`.
        at: For a curve, in place of `per`: the value to compare with `center`.
        center: The value of reference.
        given: The values of the exposure's modifiers, as in a fit's `effect`. A site that lacks the level
            has no estimate.
        knots: `"site"` places the exposure's knots in each site's own distribution too, so that the sites' curves
            are pooled on a relative scale (Gasparrini and others 2015).
        adjust: `"fixed-count"` or `"calibrated"` to remove each site's selection bias.
        df_per_year: With `adjust`, for a seasonal baseline, as in a fit's `adjust`.
        cov_type: As in `case_crossover`.
        autocorrelation: As in `case_crossover`.
        date: The date column.
        step: As in `case_crossover`.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Returns:
        One row a site, with `site, coef, se, low, high, rr, rr_low, rr_high, n_events, n_days`. A site that could
        not be fitted has missing values and a `reason`. `exposure, per, at, center, given` say what was estimated,
        and `pool` checks that they agree. For a spline or cross-basis the column `curve` holds objects with a method
        `curve(at, center=)`; the single figures are then missing, unless it is linear or `at` is given.
    """
    check_options(cov_type, autocorrelation)
    check_option("adjust", adjust, (None, *ADJUSTMENTS))
    if df_per_year is not None and finite_number("df_per_year", df_per_year, 0, MAX_DF_PER_YEAR) and adjust is None:
        raise DataError("df_per_year is the baseline of an adjustment. Choose one with adjust='calibrated'.")
    check_option("knots", knots, ("common", "site"))
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    if not request.site:
        raise DataError("by_site needs the column of the sites: site='city', for one.")
    frames = frames_of_whole_sites(request, data, as_design(design)._columns).persist()
    stage = FirstStage(request.date, request.site, own_knots=knots == "site", step=step)
    job = _Job(
        Common.settle(request, question, frames, stage.own_knots),
        design,
        adjust,
        df_per_year,
        cov_type,
        autocorrelation,
        stage,
    )
    results = frames.collect(job.fit_sites)
    labels = as_labels([row["site"] for rows, _ in results for row in rows], request.site)
    warn_of_site_names(labels, data)
    for doubt in hours_as_sites(labels, request.site) if request.step == "day" else ():
        warn(doubt, DataWarning)
    messages = [message for _, messages in results for message in messages]
    for category in dict.fromkeys(map(type, messages)):
        warn(first_few(message for message in messages if type(message) is category), category)
    table = _tabulate([row for rows, _ in results for row in rows])
    table.attrs = {name: table[name].iloc[0] for name in CONTRAST if pd.notna(table[name].iloc[0])} | {
        "cov_type": cov_type
    }
    return table


@dataclass(frozen=True)
class _Job:
    common: Common
    design: Design
    adjust: str | None
    df_per_year: float | None
    cov_type: str
    autocorrelation: int
    stage: FirstStage

    def fit_sites(self, frame: pd.DataFrame) -> tuple[list[dict[str, Any]], list[EnvccWarning]]:
        """A row for each site, and the warnings, which a worker could not show the user."""
        rows = []
        with one_blas_thread(), collecting_warnings() as messages:
            for label, positions in split_sites(frame, self.common.request):
                earlier = len(messages)
                try:
                    rows.append({"site": label, **self._fit(frame.iloc[positions])})
                except EnvccError as error:
                    rows.append({"site": label, "reason": str(error), "n_events": 0, "n_days": 0})
                messages[earlier:] = [type(message)(f"In {label}: {message}") for message in messages[earlier:]]
        return rows, messages

    def _fit(self, frame: pd.DataFrame) -> dict[str, Any]:
        prepared = prepare_series(replace(self.common.request, site=()), frame)
        fit = fit_design(prepared, self.design, self.cov_type, self.autocorrelation)
        fit = fit.adjust(self.adjust, self.df_per_year) if self.adjust else fit
        levels = (
            tuple(prepared.layout.terms[0].encodings[0].levels or ())
            if len(prepared.layout.terms[0].encodings) == 1
            else ()
        )
        row = {"reason": None, "n_events": fit.n_events, "n_days": fit.n_days, "levels": levels}
        return row | self._answer(answers_of(fit))

    def _answer(self, answers: Answers) -> dict[str, Any]:
        """The one figure that was asked for, if there is one, and the curve, if the exposure is one."""
        model, question = answers.regression("by_site"), self.common.question
        exposure, given = model.layout.terms[0], {**model.read(question.given), **self.common.references}
        lead = model.lead(exposure, given)
        named = {"exposure": model.evaluator.formula.name(lead.factor)}
        try:
            asked = question.ask(model, more=self.common.references)
        except NoSingleEffectError:
            if lead.levels is not None:
                raise
            if question.per != 1:
                raise DataError("per has no meaning for a non-linear exposure. Leave it out.") from None
            curve = SiteCurve.of(answers, given, self.stage)
            self.common.check_levels(dict(curve._settings))
            return {"curve": curve, "given": describe(curve._settings.values()) or None} | named
        self.common.check_levels(dict(asked.contrast.settings))
        for caution in asked.contrast.cautions:
            if isinstance(caution, ExtrapolationWarning):
                warn(str(caution), ExtrapolationWarning)
        row = answers.answer(asked).to_dict() | {"given": None} | asked.labels | named
        if basis_of(lead.factor) or asked.contrast.bends or question.at is not None:
            with contextlib.suppress(DataError):  # the figure stands without it
                row["curve"] = SiteCurve.of(answers, given, self.stage)
        return row


def _tabulate(rows: list[dict[str, Any]]) -> pd.DataFrame:
    if not rows:
        raise DataError("The data have no rows.")
    if len(levels := {row["levels"] for row in rows if "levels" in row}) > 1:
        raise DataError(f"The sites differ in the exposure's levels: {first_few(levels)}. Code it as 0 and 1.")
    table = pd.DataFrame(rows, columns=[*COLUMNS, *["curve"] * any("curve" in row for row in rows), *CONTRAST])
    table = table.iloc[np.argsort(pd.factorize(table["site"], sort=True)[0])].reset_index(drop=True)
    failed = table[table["reason"].notna()]
    if len(failed) == len(table):
        raise DataError(f"No site could be fitted. In {failed['site'].iloc[0]}: {failed['reason'].iloc[0]}")
    table = table.assign(**table.loc[table["reason"].isna(), list(CONTRAST)].iloc[0].to_dict())
    if len(failed):
        warn(
            f"{counted(len(failed), 'site')} could not be fitted: {first_few(failed['site'])}. "
            "See the column 'reason'.",
            LeftOutWarning,
        )
    return table
