"""A separate fit for each site."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from envcc._arguments import Per, check_option, finite_number
from envcc.answers.question import Question
from envcc.engine.covariance import CovType
from envcc.errors import (
    DataError,
    DataWarning,
    LeftOutWarning,
    counted,
    first_few,
    warn,
)
from envcc.formula.prepare import Request, frames_of_whole_sites
from envcc.models.crossover import ADJUSTMENTS, DEFAULT_DESIGN, Adjustment, check_options
from envcc.models.seasons import MAX_DF_PER_YEAR
from envcc.pooling.common import Common
from envcc.pooling.job import Job, unread
from envcc.pooling.lines import slope_origin
from envcc.pooling.poolable import CONTRAST
from envcc.pooling.reading import ReadSites
from envcc.pooling.site_curve import StageOptions
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import Step, step_label
from envcc.series.frames import Frame
from envcc.series.linked import LinkedCases
from envcc.series.running import Runner
from envcc.series.sites import as_labels, hours_as_sites, warn_of_site_names

COLUMNS = ["site", "coef", "se", "low", "high", "rr", "rr_low", "rr_high", "n_events", "n_days", "reason"]
SHOWN = 3


def by_site(
    formula: str,
    data: Frame,
    design: Design = DEFAULT_DESIGN,
    *,
    site: Hashable | Sequence[Hashable] = None,
    per: Per = 1,
    at: float | None = None,
    center: float | None = None,
    given: Mapping[str, object] | None = None,
    knots: Literal["common", "site"] = "common",
    adjust: Adjustment | None = None,
    df_per_year: float | None = None,
    cov_type: CovType = "model",
    autocorrelation: int = 0,
    workers: int | None = None,
    progress: bool = True,
    date: Hashable = "date",
    step: Step = "day",
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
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
        workers: The number of threads; by default one for each core, up to 8. A Dask frame uses its cluster.
        progress: Show a bar during a long run, in a terminal or a notebook.
        date: The date column.
        step: As in `case_crossover`.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Returns:
        One row a site, with `site, coef, se, low, high, rr, rr_low, rr_high, n_events, n_days`. A site that could
        not be fitted has missing values and a `reason`. `exposure, per, at, center, given` say what was estimated,
        and `pool` checks that they agree. For a spline or cross-basis the column `curve` holds objects with a method
        `curve(at, center=)`; the single figures are then missing, unless it is linear or `at` is given.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
        >>> envcc.by_site("death ~ pm10 + ns(temp, 4)", years, site="year", per=10)[["site", "coef", "se"]].round(4)
           site    coef      se
        0  2015  0.0057  0.0049
        1  2016  0.0073  0.0048
        2  2017  0.0166  0.0053
        3  2018  0.0133  0.0052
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
    runner, stage = Runner(workers, progress), StageOptions(request.date, request.site, knots == "site", request.step)
    frames = frames_of_whole_sites(request, data, as_design(design).columns_read)
    if isinstance(data, LinkedCases) and not data.is_local and not set(data.site) <= set(request.site):
        from envcc.series.partitions import regrouped

        frames = regrouped(frames, request.site)
    sites = frames.map(ReadSites.of, request).persist()
    common = Common.settle(request, question, sites, stage.own_knots)
    job = Job(common, design, adjust, df_per_year, cov_type, autocorrelation, stage)
    results = sites.collect(unread)
    if not sites.is_local:
        results += [fitted for shard in sites.collect(job.fit_all) for fitted in shard]
    elif (whole := sites.gather()[0].table) is not None:
        results += runner.run(job.fit, [(run,) for run in job.runs(whole)], "Fitting the sites")
    labels = as_labels([row["site"] for rows, _ in results for row in rows], request.site)
    warn_of_site_names(labels, data)
    for doubt in hours_as_sites(labels, request.site, request.step):
        warn(doubt, DataWarning)
    messages = [message for _, messages in results for message in messages]
    for category in dict.fromkeys(map(type, messages)):
        own = [str(message) for message in messages if type(message) is category]
        warn(" ".join(own[:SHOWN]) + f" And {len(own) - SHOWN:,} more like these." * (len(own) > SHOWN), category)
    table = _tabulate([row for rows, _ in results for row in rows]).assign(**step_label(request.step))
    table.attrs = {name: table[name].iloc[0] for name in CONTRAST if pd.notna(table[name].iloc[0])}
    table.attrs |= {"cov_type": cov_type, **step_label(request.step), **slope_origin(request)}
    return table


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
