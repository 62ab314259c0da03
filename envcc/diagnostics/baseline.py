"""The mean counts that an audit simulates from: a fitted seasonal baseline with a chosen effect."""

from dataclasses import replace

import numpy as np

from envcc.answers.question import Asked
from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.engine.selection import SiteTotals
from envcc.errors import ConvergenceError, DataError
from envcc.formula.prepare import Prepared, Rows
from envcc.models.crossover import fit_design
from envcc.models.poisson import fit_poisson
from envcc.models.seasons import time_smooths, time_splines
from envcc.referents import FullStratum, TimeStratified

MOST_SITES_JOINTLY = 10
WIDEST_LOG_RATIO = 30.0


def true_means(prepared: Prepared, effect: float, asked: Asked, df_per_year: float) -> Rows:
    """All usable days with `m_t = c fitted_t exp(x_t'(b* - b))` as their counts, where `b*` answers `effect`."""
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

    beta = np.zeros(fitted.rank.loadings.shape[1])
    beta[fitted.rank.kept] = fitted.beta
    beta = beta[: rows.matrix.shape[1]]
    planted = _planted(prepared, beta, effect, asked)
    sites = Likelihood.build(
        FullStratum()._sets(rows.table), rows.matrix @ np.column_stack([planted, planted - beta]), rows.counts
    )
    if not (widest := np.ptp(sites.columns[:, 0, 0])) <= WIDEST_LOG_RATIO:
        size = f"per {asked.per:g}" if asked.question.at is None else f"at {asked.question.at:g}"
        raise DataError(
            f"effect={effect:g} {size} would make one day's rate e^{widest:.0f} times another's. The effect is a log "
            "rate ratio for an increase of per, or of at against center: for 1% per 10 units, give effect=0.01, per=10."
        )
    exponent = log_rate[:, None] + sites.columns[:, :, 1]
    return replace(rows, counts=SiteTotals.build(sites, rows.table.calendar.series()).spread(exponent)[:, 0])


def _planted(prepared: Prepared, beta: Array, effect: float, asked: Asked) -> Array:
    """The coefficients nearest in shape to the fitted ones whose answer is `effect`."""
    (weights,), terms, planted = asked.contrast.weights, prepared.layout.terms, beta.copy()
    if asked.question.at is None and len(terms[0].names) == 1 and weights[0]:
        planted[0] += (effect - weights @ beta) / weights[0]
        return planted
    for term in terms:
        if weights[term.span].any():
            planted[term.span] *= effect / (weights @ beta) if effect else 0.0
    return planted
