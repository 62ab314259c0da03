"""The counts that an audit simulates from: a fitted season and week, with a chosen effect."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from envcc.answers.question import Asked
from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.engine.residuals import pearson
from envcc.engine.selection import SiteTotals
from envcc.errors import ConvergenceError, DataError, collecting_warnings
from envcc.formula.layout import Term
from envcc.formula.prepare import Prepared, Rows
from envcc.models.crossover import fit_design
from envcc.models.fit import estimate_of
from envcc.models.inference import lag_one_sums
from envcc.models.poisson import fit_poisson
from envcc.models.seasons import time_df, time_smooths, time_splines
from envcc.referents import FullStratum, TimeStratified
from envcc.series.shards import LocalShards
from envcc.simulate.noise import LEAST_MEAN

MOST_SITES_JOINTLY = 10
WIDEST_LOG_RATIO = 30.0
LOG_OF_NOTHING = -60.0


@dataclass(frozen=True)
class Baseline:
    """The Poisson model of the real counts, with the weekday.

    Attributes:
        rows: All usable days.
        log_rate: The log of each day's fitted count, but for its site's constant.
        beta: The coefficients of the formula's columns.
        df: The model's degrees of freedom, without those constants.
    """

    prepared: Prepared
    rows: Rows
    log_rate: Array
    beta: Array
    df: float

    @classmethod
    def fit(cls, prepared: Prepared, df_per_year: float) -> Self:
        prepared.request.check_smooth_of_time(df_per_year)
        (table,), width = prepared.tables.gather(), len(prepared.layout.names)
        rows = Rows.join(prepared.rows.gather(), table)
        weekly, offset = _with_weekday(prepared, rows)
        try:
            with collecting_warnings():  # each design's own fit gives those that concern the formula
                if prepared.n_sites <= MOST_SITES_JOINTLY:
                    fitted = estimate_of(fit_poisson(weekly, "model", df_per_year))
                    log_rate, df = offset + fitted.shards.gather()[0].columns[:, 0] @ fitted.beta, fitted.df.sum()
                else:  # the joint model's cost grows as the cube of the number of sites
                    fitted = estimate_of(fit_design(weekly, TimeStratified(match_weekday=False), "model"))
                    log_rate = offset + weekly.rows.gather()[0].matrix[:, fitted.rank.kept] @ fitted.beta
                    smooths = time_smooths(rows.table.calendar, time_splines(table.calendar, df_per_year))
                    log_rate += smooths.basis @ smooths.fit(rows.counts, log_rate).coefficients
                    df = fitted.df.sum() + time_df(table.calendar, df_per_year).sum()
        except ConvergenceError as error:
            advice = "The audit's seasonal baseline cannot be fitted; try a lower df_per_year."
            raise ConvergenceError(f"{advice} {error}") from None
        beta = np.zeros(fitted.rank.loadings.shape[1])
        beta[fitted.rank.kept] = fitted.beta
        return cls(prepared, rows, log_rate, beta[:width], float(df))

    def true_means(self, effect: float, asked: Asked) -> Rows:
        """All usable days with `m_t = c fitted_t exp(x_t'(b* - b))` as their counts, where `b*` answers `effect`."""
        planted = _planted(self.prepared, self.beta, effect, asked)
        sites = self._by_site(self.rows.matrix @ np.column_stack([planted, planted - self.beta]))
        if not (widest := np.ptp(sites.columns[:, 0, 0])) <= WIDEST_LOG_RATIO:
            size = f"per {asked.per:g}" if asked.question.at is None else f"at {asked.question.at:g}"
            raise DataError(
                f"effect={effect:g} {size} would make one day's rate e^{widest:.0f} times another's. The effect is a "
                "log rate ratio for an increase of per, or of at against center: for 1% per 10 units, give "
                "effect=0.01, per=10."
            )
        return replace(self.rows, counts=self._means(sites, self.log_rate + sites.columns[:, 0, 1]))

    def scatter(self) -> tuple[float, float]:
        """Pearson's dispersion of the real counts, at least 1, and the correlation of consecutive residuals, or 0."""
        means, calendar = self._means(self._by_site(self.log_rate[:, None]), self.log_rate), self.rows.table.calendar
        live = means > LEAST_MEAN
        residuals = pearson(self.rows.counts, means * live)
        freedom = live.sum() - len(np.unique(calendar.series()[live])) - self.df
        products, squares, _ = lag_one_sums(calendar, residuals)
        dispersion = residuals @ residuals / freedom if freedom >= 1 else 1.0
        return max(float(dispersion), 1.0), float(products / squares) if products > 0 else 0.0

    def _by_site(self, columns: Array) -> Likelihood:
        return Likelihood.build(FullStratum().make_sets(self.rows.table), columns, self.rows.counts)

    def _means(self, sites: Likelihood, exponent: Array) -> Array:
        return SiteTotals.build(sites, self.rows.table.calendar.series()).spread(exponent[:, None])[:, 0]


def _with_weekday(prepared: Prepared, rows: Rows) -> tuple[Prepared, Array]:
    """The model with the weekday as its last term, which is dropped if the formula has it already; and its offset.

    A weekday without events, as when a clinic is shut, has no finite coefficient. The offset keeps it empty.
    """
    weekday = rows.table.calendar.day % 7
    has_events = np.bincount(weekday, rows.counts, 7) > 0
    offset = np.where(has_events[weekday], 0.0, LOG_OF_NOTHING) + (0 if rows.offset is None else rows.offset)
    others, layout = np.flatnonzero(has_events)[1:], prepared.layout
    rows = replace(rows, offset=offset).with_columns((weekday[:, None] == others).astype(float))
    span = slice(len(layout.names), len(layout.names) + len(others))
    term = Term("the baseline's weekday", [], [f"the baseline's weekday[{day}]" for day in others], span)
    return replace(prepared, layout=replace(layout, terms=[*layout.terms, term]), rows=LocalShards([rows])), offset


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
