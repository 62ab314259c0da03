"""One exposure-response curve as coefficients and their covariance: a site's, or one from the second stage."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from envcc._arguments import finite_number
from envcc.answers.answering import Answers
from envcc.answers.curves import sweeps_of
from envcc.answers.draws import Seed
from envcc.answers.effect import contrast_table, curve_table, finite_numbers
from envcc.answers.histories import Histories
from envcc.answers.minimum import PERCENTILES, Center, Minimum, Search, read_center
from envcc.answers.modifiers import Settings, describe
from envcc.engine.products import Array, sandwich
from envcc.errors import DataError, counted
from envcc.formula.expressions import is_history
from envcc.pooling.curve_basis import CurveBasis
from envcc.pooling.distribution import Distribution
from envcc.pooling.handover import Origin, Reading, Surface, reduced
from envcc.series.calendar import Step


@dataclass(frozen=True)
class StageOptions:
    """What the curves of one call of `by_site` share: its columns of dates and sites, and how knots were placed."""

    date: Hashable
    site: tuple[Hashable, ...]
    own_knots: bool
    step: Step = "day"


@dataclass(frozen=True, repr=False, eq=False)
class SiteCurve:
    """A curve without its data, as in the column `curve` of `by_site` and of a pooled curve's `sites()`."""

    _basis: CurveBasis
    _beta: Array
    _covariance: Array
    _distribution: Distribution | None = field(default=None, kw_only=True)
    _surface: Surface | None = field(default=None, kw_only=True)
    _origin: Origin = field(default_factory=Origin, kw_only=True)
    _settings: Settings = field(default_factory=dict, kw_only=True)
    _is_pooled: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, answers: Answers, given: Settings, stage: StageOptions) -> Self:
        model = answers.regression("by_site")
        ((term, sweep, axis),) = sweeps_of(model, answers.choose(None), given)
        parts, weights, surface = reduced(answers, term.name, sweep, axis)
        lags, held, evaluator = tuple(sorted(sweep.lags)), describe(sweep.settings.values()), sweep.evaluator
        measure, later = axis.variable, lags
        if axis.measure != axis.variable:  # a burden may move the mean of some days as one, as a fit's does
            histories = Histories.of(model, answers.choose(None), given)
            measure, later = histories.exposure, tuple(sorted(histories.lags))
        outcome, exposure = (Reading.of(source, evaluator) for source in (evaluator.formula.response, measure))
        origin = Origin(outcome, exposure, later, stage.date, stage.site)
        if is_history(axis.variable):  # a burden follows one daily column, which the user must name
            origin = replace(origin, exposure=None, lags=None)
        return cls(
            CurveBasis(term.name, axis.label, parts, axis.extent, lags, held, stage.own_knots, stage.step),
            weights @ answers.beta,
            sandwich(weights, answers.covariance),
            _distribution=Distribution.of(model.observed.sample(axis.values, usable_only=False)),
            _surface=surface,
            _origin=origin,
            _settings=sweep.settings,
        )

    @property
    def params(self) -> pd.Series:
        """The coefficients of the exposure's basis, summed over the lags: those of dlnm's `crossreduce`."""
        return pd.Series(self._beta, [f"b{number + 1}" for number in range(len(self._beta))], copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def curve(self, at: ArrayLike, *, center: Center, alpha: float = 0.05) -> pd.DataFrame:
        """The curve, as a fit's `curve` gives it. `center` is a value, or `"min"` for this curve's minimum.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> table = envcc.by_site("death ~ ns(temp, 3)", years, site="year")
            >>> envcc.pool_curves(table).curve([0, 25], center=15).round(3)
               value   coef     se     rr  rr_low  rr_high
            0    0.0  0.110  0.021  1.116   1.072    1.163
            1   25.0  0.065  0.017  1.067   1.033    1.103
        """
        at, center = finite_numbers("at", at), self._center(center)
        columns = self._basis.columns(points := np.append(at, center))
        self._basis.warn_beyond(points)
        table = contrast_table(columns[:-1] - columns[-1], self._beta, self._covariance, alpha)
        return curve_table(table, "value", at, **self._labels(), center=center, alpha=alpha)

    def percentiles(self, percents: float | Sequence[float] | Array) -> Array:
        """The exposure at these percentiles of the days, from 0 to 100, as in `curve(percentiles([1, 99]), ...)`.

        They are exact at whole percents and, in the outer five of each tail, at tenths. Others are interpolated.
        """
        wanted = finite_numbers("percents", percents)
        if ((wanted < 0) | (wanted > 100)).any():
            raise DataError(f"Percentiles run from 0 to 100, not from {wanted.min():g} to {wanted.max():g}.")
        if self._distribution is None:
            raise DataError("These coefficients came without the exposure's percentiles. Give values instead.")
        return self._distribution.at(wanted)

    def minimum(
        self, *, percentiles: Sequence[float] = PERCENTILES, draws: int = 5000, seed: Seed = None, alpha: float = 0.05
    ) -> Minimum:
        """The curve's lowest point, as a fit's `minimum` gives it.

        Coefficients that were fitted elsewhere have no percentiles, and are searched between their boundary knots.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> table = envcc.by_site("death ~ ns(temp, 3)", years, site="year")
            >>> round(envcc.pool_curves(table).minimum(seed=1).value, 1)
            14.8
        """
        return self._search(percentiles).minimum(draws, seed, alpha)

    def lag_response(
        self,
        at: float | None = None,
        *,
        percentile: float | None = None,
        center: Center,
        cumulative: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The effect of one day at the value `at`, or at a `percentile` of the days, against `center`, lag by lag.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> formula = "death ~ crossbasis(temp, lag=1, argvar={'df': 2}, arglag={'fun': 'integer'})"
            >>> table = envcc.by_site(formula, years, site="year")
            >>> table["curve"][0].lag_response(25, center=15).round(3)
               lag   coef     se     rr  rr_low  rr_high
            0    0  0.040  0.051  1.041   0.942    1.151
            1    1  0.022  0.052  1.023   0.923    1.133
        """
        surface, at, center = self._lags(), self._value(at, percentile), self._center(center)
        columns = self._basis.columns(points := np.array([at, center]))
        self._basis.warn_beyond(points)
        coefficients = surface.along_lags(columns[0] - columns[1])
        return self._lag_table(surface.lag_weights, *coefficients, cumulative, alpha, at=at, center=center)

    def _lags(self) -> Surface:
        if self._surface is None:
            raise DataError(
                "This curve is summed over its lags, and has no lag-response. That takes a curve from by_site whose "
                "exposure is one crossbasis() of a column, or the result of pool_curves on such curves."
            )
        return self._surface

    def _lag_table(
        self, weights: Array, beta: Array, covariance: Array, cumulative: bool, alpha: float, **labels: Any
    ) -> pd.DataFrame:
        table = contrast_table(weights.cumsum(axis=0) if cumulative else weights, beta, covariance, alpha)
        labels |= self._labels() | {"alpha": alpha} | ({"cumulative": True} if cumulative else {})
        return curve_table(table, "lag", np.array(self._basis.lags), **labels)

    def _value(self, at: float | None, percentile: float | None) -> float:
        if (at is None) == (percentile is None):
            raise DataError("Give either a value of the exposure, at=, or a percentile of its days, percentile=.")
        if percentile is not None:
            return float(self.percentiles(finite_number("percentile", percentile, 0, 100))[0])
        return float(finite_numbers("at", at, single=True)[0])

    def _center(self, center: Center) -> float:
        center = read_center(center)
        return self._search(PERCENTILES).lowest() if center == "min" else center

    def _search(self, percentiles: Sequence[float]) -> Search:
        basis = self._basis
        search = Search(
            basis.columns, self._beta, self._covariance, basis.extent or (0, 1), basis.label, None, basis.given
        )
        if self._distribution is not None:
            return search.among(self._distribution.sample(), percentiles)
        if basis.parts and (basis.extent is None or percentiles is not PERCENTILES):
            raise DataError(
                "These coefficients came without the exposure's percentiles, so a minimum can only be searched between "
                "the boundary knots of an 'ns' or 'bs' basis. Leave percentiles out, or choose a centre yourself."
            )
        return search

    def _labels(self) -> dict[str, Any]:
        return {"variable": self._basis.label} | ({"given": self._basis.given} if self._basis.given else {})

    def __repr__(self) -> str:
        return f"<curve of {counted(len(self._beta), 'coefficient')}>"
