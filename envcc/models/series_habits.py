"""statsmodels' names for a fit to a series: the deviance, the information criteria and predicted counts."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from envcc._arguments import check_option
from envcc.engine.residuals import deviance, pearson
from envcc.errors import DataError, InferenceWarning, warn
from envcc.models.goodness import Goodness, poisson_likelihood
from envcc.models.habits import Habits
from envcc.models.inference import Inference
from envcc.models.prediction import fitted_predictor, in_order_given, linear_predictor, table_of
from envcc.models.robust_poisson import RobustInference


class SeriesHabits(Habits):
    """After an adjustment the likelihood and the residuals are those of the naive fit."""

    n_days: int
    _inference: Inference
    _is_conditional: ClassVar[bool] = False  # in a Poisson regression the levels are parameters

    @property
    def llf(self) -> float:
        """The conditional log-likelihood, as R's `clogit` prints it with a set for each event.

        For `poisson_gam` it is the Poisson log-likelihood, as for `glm`.
        """
        if isinstance(self._inference, RobustInference):
            return poisson_likelihood(*self._counts_and_means())
        if (fitted := self._inference.estimate).eventful is not None:  # the other sets add nothing
            return Goodness.of(replace(fitted, shards=fitted.eventful)).conditional
        return self._goodness.conditional if self._is_conditional else self._goodness.poisson

    @property
    def qaic(self) -> float:
        """`-2 sum log Poisson(y; mu) + 2 k phi` (Gasparrini, Armstrong and Kenward 2010), over all usable days.

        `k` counts the strata and the coefficients, and `phi` is `dispersion`. Overlapping sets give NaN and a warning.
        """
        if not self._has_likelihood():
            return np.nan
        return -2 * self._goodness.poisson + 2 * (self._goodness.strata + self.df_model) * self._inference.dispersion

    @property
    def deviance(self) -> float:
        """The sum of the squares of `resid_deviance`: on a partition, the Poisson deviance that R's `gnm` prints."""
        return float((deviance(*self._counts_and_means()) ** 2).sum())

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squares of `resid_pearson`."""
        return float((pearson(*self._counts_and_means()) ** 2).sum())

    @property
    def resid_response(self) -> pd.Series:
        """`y - m`, about the same `m` as `resid_pearson`."""
        days = self._inference.by_day().dropna()
        return (days["count"] - days["expected"]).rename("response")

    resid = resid_response

    @property
    def nobs(self) -> int:
        """`n_days`."""
        return self.n_days

    @property
    def df_resid(self) -> float:
        """The days less the strata and `df_model`, without the strata that have no events."""
        return round(self._inference.residual_df, 6)

    @property
    def scale(self) -> float:
        """1 under `cov_type="model"`, and otherwise `dispersion`."""
        return 1.0 if self._inference.cov_type == "model" else self._inference.dispersion

    def predict(self, exog: pd.DataFrame | None = None, which: Literal["mean", "linear"] = "mean") -> pd.Series:
        """The fitted counts or, with `exog`, the counts of the same days had their exposures been those.

        That is `fitted * exp((x_new - x)'b)`: each day keeps its stratum's level. Other days have no level, so NaN.

        Args:
            exog: Data with the fit's columns. The result has its index.
            which: `"linear"` gives the formula's `x'b` and the offset, for any days. It lacks the levels and any smooth
                of time, so only its differences mean anything.

        Examples:
            >>> import envcc
            >>> data = envcc.datasets.synthetic()
            >>> fit = envcc.case_crossover("death ~ pm10 + ns(temp, 4)", data)
            >>> bool(fit.predict(data.assign(pm10=data["pm10"] / 2)).sum() < fit.predict().sum())
            True
        """
        check_option("which", which, ("mean", "linear"))
        model, request = self._fitted("predict")
        if exog is None:
            return self._inference.by_day()["fitted"] if which == "mean" else self._predictor()
        table = table_of(request, exog, dated=which == "mean")
        values = linear_predictor(request, model.contrasts.layout, self.params, table)
        if which == "mean":
            days = table.calendar.index()
            fitted = self._inference.by_day()["fitted"].reindex(days).to_numpy()
            if np.isnan(fitted).all():
                raise DataError(
                    "None of these days was fitted, so the levels of their strata are unknown. which='linear' gives "
                    "their log rates up to those levels, and curve() gives rate ratios."
                )
            values = fitted * np.exp(values - self._predictor().reindex(days).to_numpy())
        return in_order_given(values, table)

    def _predictor(self) -> pd.Series:
        model = self._fitted("predict")[0]
        beta = self.params.where(self.params.index.isin(model.contrasts.fitted_layout.names), 0.0).to_numpy()
        return pd.concat(model.estimate.shards.collect(fitted_predictor, beta)).sort_index()

    def _counts_and_means(self) -> tuple[np.ndarray, np.ndarray]:
        days = self._inference.by_day().dropna()
        return days["count"].to_numpy(), days["expected"].to_numpy()

    def _criterion(self, cost: float) -> float:
        if not self._has_likelihood():
            return np.nan
        return super()._criterion(cost) + (0 if self._is_conditional else cost * self._goodness.strata)

    @property
    def _sample_size(self) -> float:
        return self.n_events if self._is_conditional else self.n_days

    def _has_likelihood(self) -> bool:
        if isinstance(self._inference, RobustInference):
            warn("A robust fit maximizes no likelihood, so it has no AIC. Compare with robust=False.", InferenceWarning)
            return False
        if not self._inference.are_strata:
            warn(
                "These sets overlap, so they have no true likelihood, and no AIC. Choose the model under "
                "TimeStratified(), or by term_tests().",
                InferenceWarning,
            )
        return self._inference.are_strata
