"""The mean counts that an audit simulates from: a fitted seasonal baseline with a chosen effect."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.engine.selection import SiteTotals
from envcc.errors import ConvergenceError, DataError
from envcc.formula.bases import natural_spline
from envcc.formula.prepare import Prepared, Rows
from envcc.models.crossover import fit_design
from envcc.models.estimation import Columns, estimate
from envcc.models.poisson import fit_poisson
from envcc.referents import FullStratum, TimeStratified
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards

MOST_SITES_JOINTLY = 10
WIDEST_LOG_RATIO = 30.0


def true_means(prepared: Prepared, effect: float, per: float | str, df_per_year: float) -> tuple[Rows, float]:
    """All usable days with `m_t = c fitted_t exp((effect / per - b) x_t)` as their counts, and `per` as a number."""
    rows = Rows.join(prepared.rows.gather(), prepared.tables.gather()[0])
    offset = np.zeros(len(rows.counts)) if rows.offset is None else rows.offset
    try:
        if prepared.n_sites <= MOST_SITES_JOINTLY:
            fit = fit_poisson(prepared, "model", df_per_year)
            fitted = fit._inference.estimate
            log_rate = offset + fitted.pieces.gather()[0].columns[:, 0] @ fitted.beta
        else:  # the joint model's cost grows as the cube of the number of sites
            fit = fit_design(prepared, TimeStratified(match_weekday=False), "model")
            fitted = fit._inference.estimate
            log_rate = _with_seasons(rows, offset + rows.matrix[:, fitted.rank.kept] @ fitted.beta, df_per_year)
    except ConvergenceError as error:
        advice = "The audit's seasonal baseline cannot be fitted; try a lower df_per_year."
        raise ConvergenceError(f"{advice} {error}") from None

    per, site = fit.effect(per=per).per, rows.table.calendar.site
    sites = Likelihood.build(FullStratum()._sets(rows.table), rows.matrix[:, :1], rows.counts)
    if (widest := abs(effect / per) * np.ptp(sites.columns)) > WIDEST_LOG_RATIO:
        raise DataError(
            f"effect={effect:g} per {per:g} would make one day's rate e^{widest:.0f} times another's. The effect is "
            "a log rate ratio for an increase of per: for 1% per 10 units, give effect=0.01, per=10."
        )
    exponent = log_rate[:, None] + (effect / per - fitted.beta[0]) * sites.columns[:, 0]
    return replace(rows, counts=SiteTotals.build(sites, site).spread(exponent)[:, 0]), per


def _with_seasons(rows: Rows, log_rate: Array, df_per_year: float) -> Array:
    """`log_rate` plus each site's own natural spline of time, fitted with `log_rate` held fixed."""
    calendar, total = rows.table.calendar, log_rate.copy()
    for site, bounds in enumerate(pairwise(calendar.site_starts())):
        own = slice(*bounds)
        df = round(df_per_year * (calendar.last[site] - calendar.first[site] + 1) / 365.25)
        if not df or len(days := calendar.day[own].astype(float)) < 2 or not rows.counts[own].any():
            continue
        columns = natural_spline(Sample(LocalShards([days])), min(df, len(days) - 1))(days)
        likelihood = Likelihood.build(FullStratum()._sets(rows.table.take(own)), columns, rows.counts[own], total[own])
        name = f"smooth of time in {calendar.sites[site]}" if calendar.sites is not None else "smooth of time"
        # An empty first term: no column here is an exposure, so any may be dropped.
        terms = Columns({"": [], name: [f"{name}[{number + 1}]" for number in range(columns.shape[1])]})
        fitted = estimate(LocalShards([likelihood]), terms)
        total[own] += columns[:, fitted.rank.kept] @ fitted.beta
    return total
