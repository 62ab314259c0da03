"""The case-crossover analysis of a daily series."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from operator import attrgetter
from typing import Literal, get_args

import numpy as np
import pandas as pd

from envcc._arguments import check_option, finite_number, whole_number
from envcc.engine.covariance import CovType
from envcc.engine.products import Array
from envcc.errors import InferenceWarning, warn
from envcc.formula.observed import ObservedRows
from envcc.formula.prepare import Prepared, Request, Rows, prepare_series
from envcc.formula.terms import Lags
from envcc.models.adjustment import adjusted
from envcc.models.checks.more_terms import DateTerm
from envcc.models.checks.trials import Subject
from envcc.models.estimation import Columns, Estimate, estimate
from envcc.models.few_events import prepare_matched
from envcc.models.fit import Description, contrasts_of
from envcc.models.inference import COV_TYPES, Inference
from envcc.models.left_out import Account, data_facts
from envcc.models.long_table import long_table
from envcc.models.matching import Matching, match
from envcc.models.model import Model
from envcc.models.seasons import MAX_DF_PER_YEAR, seasonal_baseline
from envcc.models.series_fit import SeriesFit
from envcc.referents import Design, TimeStratified
from envcc.referents.design import BuiltInDesign, as_design
from envcc.series.calendar import Calendar, Step
from envcc.series.frames import Frame
from envcc.series.shards import Shards

Adjustment = Literal["fixed-count", "calibrated"]
ADJUSTMENTS: tuple[Adjustment, ...] = get_args(Adjustment)
DEFAULT_DESIGN = TimeStratified()
MAX_AUTOCORRELATION = 60
CONFOUNDING_NOTE = "Neither adjustment removes confounding by a cycle that the exposure and the counts share."
SHORT_CYCLES_NOTE = "The adjustment removes no confounding by a cycle that is too short for the smooth of time."
FULL_STRATUM_WARNING = (
    "Under the full-stratum design the seasonal baseline does all the control of season, and these standard errors "
    "take it as known, so they are wrong. Use poisson_gam, which is that model."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CaseCrossoverFit(SeriesFit):
    """A case-crossover fit, as it comes from the matched sets.

    Attributes:
        design: The design that picked the referents.
    """

    design: Design
    _is_conditional = True
    _offset: Hashable
    _dated: Shards[Calendar]
    _lagged: "_LaggedResiduals | None" = None

    def adjust(self, method: Adjustment = "fixed-count", df_per_year: float | None = None) -> "AdjustedFit":
        """Remove the selection bias that overlapping sets cause. A partition has none, nor has `SemiSymmetric`.

        `"fixed-count"` (Bateson and Schwartz 2001) fits the same sets with every count equal, subtracts those
        coefficients and keeps the standard errors. It takes the bias to be additive, which holds for small effects.

        `"calibrated"` finds the `b` whose expected counts `m_t = c exp(x_t'b + offset_t)` would make the naive
        estimator return what it did: `sum_t m_t(b) e_t = 0`, where `e_t` is day `t`'s columns less its set's mean at
        the naive estimate, and `c` keeps each site's total. Its covariance is `J^-1 V J^-T`, with `J` the Jacobian of
        that sum and `V` the variance of the score under `cov_type`. It holds for large effects too.

        Both take each site's level to be flat, which fails under a strong season or trend. On a flat level neither
        removes confounding by a cycle that the exposure and the counts share.

        Args:
            method: `"fixed-count"` or `"calibrated"`.
            df_per_year: Let the smooth of time of `poisson_gam`, with this flexibility, take the place of the flat
                level. That also removes the confounding by that smooth, so it moves the estimate of a partition
                too. The standard errors take the smooth as known.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10", envcc.datasets.synthetic(), envcc.SymmetricBidirectional(7))
            >>> fit.adjust("calibrated", df_per_year=4).df_per_year
            4.0
        """
        check_option("method", method, ADJUSTMENTS)
        inference, facts, note, baseline = self._inference, list(self._description.facts), CONFOUNDING_NOTE, None
        if df_per_year is not None and (df_per_year := finite_number("df_per_year", df_per_year, 0, MAX_DF_PER_YEAR)):
            if as_design(self.design).spans_series:
                warn(FULL_STRATUM_WARNING, InferenceWarning)
            baseline, note = self._baseline(inference.estimate, df_per_year), SHORT_CYCLES_NOTE
            facts.append(("Baseline", f"a smooth of time with {df_per_year:g} df a year"))
        beta, covariance = adjusted(inference, method, baseline)
        changed = {
            "params": pd.Series(beta, self.params.index, copy=True),
            "_covariance": covariance,
            "_description": Description(f"Case-crossover analysis, {method}", facts, [note]),
        }
        shared = {field.name: getattr(self, field.name) for field in fields(self)}
        bias = self.params - beta
        return AdjustedFit(**shared | changed, naive=self, bias=bias, method=method, df_per_year=df_per_year)

    def matched_sets(self) -> pd.DataFrame:
        """The long table that R's `clogit` would need: one row for each day of each case day's set.

        Returns:
            The columns `set`, the sites, `date`, `case`, `weight` (the case day's count, which may be 0), the offset
            and the model's columns. One of the user's that has the name of an earlier one gains an underscore.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10", envcc.datasets.synthetic())
            >>> fit.matched_sets().head(5)
               set       date  case  weight  pm10
            0    0 2015-01-01     1    81.0  47.0
            1    0 2015-01-08     0    81.0  26.6
            2    0 2015-01-15     0    81.0  16.8
            3    0 2015-01-22     0    81.0  21.5
            4    0 2015-01-29     0    81.0  19.6
        """
        return long_table(self._inference.estimate, self._offset)

    def _baseline(self, fitted: Estimate, df_per_year: float) -> Shards[Array]:
        self._fitted("adjust")[1].check_smooth_of_time(df_per_year)
        return seasonal_baseline(fitted, self._dated, df_per_year)

    def _subject(self) -> Subject:
        refit = None if self._lagged is None else self._lagged.with_term
        matches = as_design(self.design).matches_weekday
        return replace(super()._subject(), matches_weekday=matches, smooth=self._baseline, refit=refit)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AdjustedFit(CaseCrossoverFit):
    """A case-crossover fit with its selection bias removed. Its sets, fitted counts and residuals are the naive fit's.

    Attributes:
        naive: The fit before the adjustment.
        bias: What was subtracted from `naive.params`.
        method: `"fixed-count"` or `"calibrated"`.
        df_per_year: The flexibility of the seasonal baseline, if there is one.
    """

    naive: CaseCrossoverFit
    bias: pd.Series
    method: Adjustment
    df_per_year: float | None = None

    def adjust(self, method: Adjustment = "fixed-count", df_per_year: float | None = None) -> "AdjustedFit":
        """Adjust the naive fit, so that no bias is subtracted twice.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10", envcc.datasets.synthetic(), envcc.SymmetricBidirectional(7))
            >>> fit.adjust().adjust().params.equals(fit.adjust().params)
            True
        """
        return self.naive.adjust(method, df_per_year)

    def _more_columns(self) -> Mapping[str, pd.Series]:
        return {"naive": self.naive.params, "bias": self.bias}

    def _subject(self) -> Subject:
        return replace(super()._subject(), inference=self._inference, method=self.method, df_per_year=self.df_per_year)


def case_crossover(
    formula: str,
    data: Frame,
    design: Design = DEFAULT_DESIGN,
    *,
    cov_type: CovType = "model",
    autocorrelation: int = 0,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> CaseCrossoverFit:
    """Compare each day's exposure with that of its referent days, weighted by the day's count.

        l(b) = sum_t y_t [x_t'b - log sum_{s in W(t)} exp(x_s'b)]

    `W(t)` is day `t` and its referents. This is R's `clogit(..., weights = y, method = "breslow")` on the expanded
    table and, where the sets partition the days, the conditional Poisson model of `gnm` (Lu and Zeger 2007).

    Args:
        formula: `"death ~ exposure + ..."`. The first term is the exposure. A formula is Python code, and is run.
        data: A pandas or Dask DataFrame with one row for each day of each site.
        design: The rule that picks the referents; by default `TimeStratified()`.
        cov_type: `"model"` assumes independent Poisson counts. `"quasi"` allows a constant overdispersion,
            `"robust"` one that varies, and `"hac"` correlation between nearby days too. `"driscoll-kraay"` also
            allows for shocks that the sites share.
        autocorrelation: Refit with the first fit's deviance residuals at lags 1 to this as columns (Brumback et al.
            2000; Armstrong, Gasparrini and Tobías 2014).
        date: The date column. A `DatetimeIndex` serves too.
        step: `"hour"` for a row an hour. Lags then count hours, and referents share the local hour of the day.
        site: The column, or columns, of places or groups. Referents and lags never cross a site.
        offset: A column on the log scale, such as the log of the population.
        context: The variables and functions that the formula names; by default those of the calling code.

    Raises:
        DataError: The data, the formula or an option cannot be used.
        ConvergenceError: A term separates the case days from their referents.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> fit = envcc.case_crossover("death ~ pm10 + ns(temp, 4) + harmonic(date, 3)", city, cov_type="hac")
        >>> fit.effect(per=10)
        Effect of pm10, per 10
        ======================
        Rate ratio  1.0092 (95% CI 1.0042 to 1.0142)
        Change      0.918% (0.418% to 1.42%)
        Log scale   0.009136 (SE 0.002534), p = 0.00031
    """
    check_options(cov_type, autocorrelation)
    rule = as_design(design)
    request = Request.parse(formula, data, date, site, offset, context, step)
    if autocorrelation:  # every day's residual is a column
        return fit_design(prepare_series(request, data, rule.columns_read), design, cov_type, autocorrelation)
    prepared, matching = prepare_matched(request, data, rule)
    return fit_design(prepared, design, cov_type, matching=matching)


def check_options(cov_type: str, autocorrelation: int = 0) -> None:
    check_option("cov_type", cov_type, COV_TYPES)
    whole_number("autocorrelation", autocorrelation, 0, MAX_AUTOCORRELATION)


def fit_design(
    prepared: Prepared, design: Design, cov_type: str, autocorrelation: int = 0, matching: Matching | None = None
) -> CaseCrossoverFit:
    """`case_crossover` on data that are already prepared."""
    rule, columns = as_design(design), Columns.of(prepared.layout)
    matching, lagged = matching or match(prepared.rows, rule, prepared.outcome), None
    usable_events = matching.tally["all events"]
    if autocorrelation:
        lags = range(1, int(autocorrelation) + 1)
        lagged = _LaggedResiduals(matching.rows, rule, prepared.outcome, columns, cov_type, prepared.longest_span, lags)
        matching, inference = lagged.fit(matching, columns)
        prepared = replace(prepared, observed=prepared.observed.narrowed(partial(_after_usable_days, lags=lags)))
    else:
        inference = _infer(matching, columns, cov_type, prepared.longest_span)
    if not prepared.rows.is_local:
        inference.residual_moments  # noqa: B018 (now, so that the summary outlives the cluster)
    notes = []
    if inference.has_selection_bias:
        notes.append("These sets overlap, so the estimate has a selection bias. adjust() measures and removes it.")
    account = Account.of(prepared, matching.tally, usable_events)
    facts = [("Design", str(rule)), *data_facts(prepared, matching.tally, account)]
    dated = prepared.tables.map(attrgetter("calendar"))
    return CaseCrossoverFit(
        params=pd.Series(inference.estimate.beta, inference.estimate.names, copy=True),
        n_events=matching.tally["events"],
        n_days=matching.tally["heading"],
        design=design,
        _covariance=inference.covariance(),
        _description=Description("Case-crossover analysis", facts, notes),
        _model=Model(contrasts_of(prepared), inference.estimate, prepared.request),
        _inference=inference,
        _date=prepared.request.date,
        _n_sites=prepared.n_sites,
        _account=account,
        _lagged=lagged,
        _offset=prepared.request.offset,
        _dated=dated.persist() if matching.eventful is None else dated,
    )


def _infer(matching: Matching, columns: Columns, cov_type: str, longest_span: int) -> Inference:
    if matching.eventful is not None:
        fitted = estimate(matching.eventful, columns).of_all(matching.shards)
    else:
        fitted = estimate(matching.shards, columns)
    return Inference.of(fitted, matching, cov_type, longest_span)


@dataclass(frozen=True)
class _LaggedResiduals:
    """The two fits of `autocorrelation=`. Another term changes the residuals, so a check must repeat both."""

    rows: Shards[Rows]
    rule: BuiltInDesign
    outcome: str
    columns: Columns
    cov_type: str
    longest_span: int
    lags: range

    def fit(self, matching: Matching, columns: Columns) -> tuple[Matching, Inference]:
        residuals = _infer(matching, columns, self.cov_type, self.longest_span).deviance_residuals()
        matching = match(matching.rows.map(_with_lagged_residuals, residuals, self.lags), self.rule, self.outcome)
        columns = columns.plus(Columns({name: [name] for name in (f"residual at lag {lag}" for lag in self.lags)}))
        return matching, _infer(matching, columns, self.cov_type, self.longest_span)

    def with_term(self, term: DateTerm) -> Inference:
        matching = match(self.rows.map(_with_term, term), self.rule, self.outcome)
        return self.fit(matching, self.columns.plus(term.columns))[1]


def _with_term(rows: Rows, term: DateTerm) -> Rows:
    return rows.with_columns(term.values(rows.table.calendar))


def _with_lagged_residuals(rows: Rows, residuals: Array, lags: range) -> Rows:
    shifter = Lags(rows.table.calendar.rows_at)
    return rows.with_columns(np.column_stack([shifter.shifted(residuals, lag) for lag in lags]))


def _after_usable_days(rows: ObservedRows, lags: range) -> Array:
    shifter = Lags(rows.table.calendar.rows_at)
    return rows.usable & np.all([shifter.shifted(rows.usable, lag) == 1 for lag in lags], axis=0)
