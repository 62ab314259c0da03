"""The Poisson time-series regression that case-crossover estimates are compared with."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from envcc._arguments import check_option, finite_number
from envcc.engine.covariance import CovType
from envcc.errors import DataError
from envcc.formula.bases import MAX_COLUMNS, PenalizedSpline, natural_spline, penalized_for_natural
from envcc.formula.prepare import Prepared, Request, Rows, prepare_series
from envcc.models.estimation import Columns, estimate
from envcc.models.fit import Description, contrasts_of
from envcc.models.inference import COV_TYPES, Inference
from envcc.models.left_out import Account, data_facts
from envcc.models.matching import match
from envcc.models.model import Model
from envcc.models.robust_poisson import RobustInference
from envcc.models.seasons import MAX_DF_PER_YEAR, site_rows, time_df, time_splines
from envcc.models.series_fit import SeriesFit
from envcc.referents import FullStratum
from envcc.series.calendar import Step
from envcc.series.frames import Frame
from envcc.series.shards import LocalShards
from envcc.series.table import check_frame

MAX_CELLS = 100_000_000


def poisson_gam(
    formula: str,
    data: Frame,
    *,
    df_per_year: float = 4,
    smoother: Literal["natural", "penalized"] = "natural",
    robust: bool = False,
    cov_type: CovType = "quasi",
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> SeriesFit:
    """Fit `log E y_t = a + x_t'b + s(t) + offset_t`, with a smooth function of time in place of matching.

    `s` has `round(df_per_year * days / 365.25)` degrees of freedom, `days` being the calendar span. Each site has
    its own `a` and `s`. The intercepts are conditioned out, which changes no other coefficient, and are not shown.

    Args:
        formula: As in `case_crossover`.
        data: One row for each day of each site.
        df_per_year: The flexibility of `s`; 0 leaves it out.
        smoother: `"natural"` for natural splines. `"penalized"` makes time and each `ns` term one of pyGAM's
            P-splines, with the penalty tuned to the term's degrees of freedom.
        robust: Use the M-estimator of Cantoni and Ronchetti (2001) with Huber's constant 1.345, as R's `glmrob`.
            It is for Poisson counts with a few outliers, and warns when overdispersion may bias it.
        cov_type: As in `case_crossover`. `"quasi"` is R's `quasipoisson`.
        date: The date column.
        step: As in `case_crossover`.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> envcc.poisson_gam("death ~ pm10 + ns(temp, 4) + C(dow)", city, df_per_year=7).effect(per=10)
        Effect of pm10, per 10
        ======================
        Rate ratio  1.0097 (95% CI 1.0052 to 1.0142)
        Change      0.970% (0.517% to 1.42%)
        Log scale   0.009653 (SE 0.002294), p = 2.6e-05
    """
    check_option("smoother", smoother, ("natural", "penalized"))
    check_option("robust", robust, (False, True))
    check_option("cov_type", cov_type, COV_TYPES)
    finite_number("df_per_year", df_per_year, 0, MAX_DF_PER_YEAR)
    check_frame(data)
    request = Request.parse(formula, data, date, site, offset, context, step)
    if smoother == "penalized":
        request = replace(request, evaluator=replace(request.evaluator, learners={"ns": penalized_for_natural}))
    return fit_poisson(prepare_series(request, data), cov_type, df_per_year, smoother, robust)


def fit_poisson(
    prepared: Prepared, cov_type: str, df_per_year: float = 4, smoother: str = "natural", robust: bool = False
) -> SeriesFit:
    """`poisson_gam` on data that are already prepared."""
    prepared.request.check_smooth_of_time(df_per_year)
    rows, time = _with_time(prepared, df_per_year, smoother)
    matching = match(LocalShards([rows]), FullStratum(), prepared.outcome)
    fitted = estimate(matching.shards, Columns.of(prepared.layout).plus(time), within="the sites")
    inference = (RobustInference if robust else Inference).of(fitted, matching, cov_type, prepared.longest_span)
    covariance = inference.covariance()
    if isinstance(inference, RobustInference):
        inference.warn_unless_mostly_poisson(np.sqrt(covariance[0, 0]))
    method = f"{smoother} splines, {df_per_year:g} df a year for time" + ", Huber weights" * robust
    account = Account.of(prepared, matching.tally)
    facts = [("Model", method), *data_facts(prepared, matching.tally, account)]
    return SeriesFit(
        params=pd.Series(inference.beta, fitted.names, copy=True),
        n_events=matching.tally["events"],
        n_days=matching.tally["heading"],
        _covariance=covariance,
        _description=Description("Poisson regression", facts),
        _model=Model(contrasts_of(prepared), fitted, prepared.request),
        _inference=inference,
        _date=prepared.request.date,
        _n_sites=prepared.n_sites,
        _account=account,
    )


def _with_time(prepared: Prepared, df_per_year: float, smoother: str) -> tuple[Rows, Columns]:
    """All usable days as one shard, with each site's spline of time."""
    (table,), shards = prepared.tables.gather(), prepared.rows.gather()
    whole = table.calendar
    df = time_df(whole, df_per_year)
    width = df.sum() * (1 if smoother == "natural" else 3) + len(prepared.layout.names)
    if width > 2 * MAX_COLUMNS or width * prepared.n_usable > MAX_CELLS:
        raise DataError(
            f"The Poisson model would have {df.sum():,} degrees of freedom for time, on {prepared.n_usable:,} days, "
            "which is past its limit. Lower df_per_year, or fit each site alone."
        )
    rows = Rows.join(shards, table)
    learn = natural_spline if smoother == "natural" else penalized_for_natural
    bases, terms, splines, parts = time_splines(whole, df_per_year, learn), {}, {}, [np.empty((len(rows.table), 0))]
    for label, own in site_rows(rows.table.calendar):
        if (basis := bases.get(label)) is not None:
            columns = basis(rows.table.calendar.day[own].astype(float))
            parts.append(np.pad(columns, ((own.start, len(rows.table) - own.stop), (0, 0))))
            name = "smooth of time" if whole.sites is None else f"smooth of time in {label}"
            terms[name] = [f"{name}[{number + 1}]" for number in range(columns.shape[1])]
            if isinstance(basis, PenalizedSpline):
                splines[name] = basis
    return rows.with_columns(np.hstack(parts)), Columns(terms, splines)
