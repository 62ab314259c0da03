"""The mean counts that an audit simulates from: a fitted seasonal baseline with a chosen effect."""

from dataclasses import replace

import numpy as np

from envcc.engine.likelihood import Likelihood
from envcc.engine.selection import SiteTotals
from envcc.errors import ConvergenceError, DataError
from envcc.formula.prepare import Prepared, Rows
from envcc.models.crossover import fit_design
from envcc.models.poisson import fit_poisson
from envcc.models.seasons import time_smooths, time_splines
from envcc.referents import FullStratum, TimeStratified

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
            log_rate = offset + rows.matrix[:, fitted.rank.kept] @ fitted.beta
            smooths = time_smooths(rows.table.calendar, time_splines(prepared.tables.gather()[0].calendar, df_per_year))
            log_rate += smooths.basis @ smooths.fit(rows.counts, log_rate).coefficients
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
