"""What a user of statsmodels asks of any fit: tests, the likelihood and predictions."""

import difflib
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import pandas as pd
from numpy.typing import ArrayLike

from envcc._arguments import check_option
from envcc.answers.answering import Answers
from envcc.answers.hypotheses import linear_test, term_tests
from envcc.errors import DataError
from envcc.formula.prepare import Request
from envcc.models.goodness import Goodness
from envcc.models.model import Model
from envcc.models.prediction import in_order_given, linear_predictor
from envcc.series.frames import check_frame
from envcc.series.table import Table

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

INSTEAD = {
    "Use params.": "coef coef_ coefficients beta",
    "Use bse.": "se stderr std_errors",
    "Use cov_params().": "vcov cov normalized_cov_params",
    "Use conf_int().": "confint",
    "Use llf.": "loglik loglike logLik",
    "Use summary().": "summary2",
    "Use term_tests().": "wald_test_terms anova",
    "Use effect(), curve() or predict().": "get_prediction get_margeff",
    "Use envcc.compare_models.": "compare_lr_test compare_f_test llnull llr llr_pvalue null_deviance prsquared "
    "pseudo_rsquared rsquared rsquared_adj fvalue f_pvalue",
    "Fit again with cov_type=.": "get_robustcov_results HC0_se HC1_se HC2_se HC3_se",
    "It is fitted already. Its columns are params.index, and a case-crossover fit has matched_sets().": "model fit",
    "Store its tables, as with summary().as_csv().": "save load remove_data",
    "Only a fit to a series, from case_crossover or poisson_gam, has that.": "fittedvalues resid resid_response "
    "resid_pearson resid_deviance deviance pearson_chi2 qaic n_days cov_type",
    "Use resid, resid_pearson or resid_deviance of a fit to a series.": "residuals resid_working resid_anscombe "
    "get_influence",
    "Only a fit from case_crossover has a selection bias to remove.": "adjust",
}


class Habits(ABC):
    """statsmodels' names. Tests and intervals are normal ones, with the fit's own covariance."""

    params: pd.Series
    n_events: float
    _model: Model | None

    @property
    @abstractmethod
    def _answers(self) -> Answers:
        """The mechanism behind the tests."""

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""

    def term_tests(self) -> pd.DataFrame:
        """For each term, Wald's test that all of its coefficients are zero: `b' V^-1 b` against chi-square.

        Returns:
            `statistic, df, pvalue`, indexed by term. A penalized spline has no test, nor has a term that was dropped.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10 + ns(temp, 4)", envcc.datasets.synthetic())
            >>> fit.term_tests()["df"].to_dict()
            {'pm10': 1, 'ns(temp, 4)': 4}
        """
        return term_tests(self._answers, self._model.estimate.columns.splines if self._model else ())

    def wald_test(self, r_matrix: str | ArrayLike, *, use_f: bool = False, scalar: bool = True) -> "ContrastResults":
        """statsmodels' joint test of linear hypotheses, written as `"pm10 = o3"` or as a matrix.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10 + lag(pm10, 1)", envcc.datasets.synthetic())
            >>> bool(fit.wald_test("pm10 = 0, lag(pm10, 1) = 0").pvalue < 0.05)
            True
        """
        return self._test("wald_test", r_matrix, use_f=use_f, scalar=scalar)

    def t_test(self, r_matrix: str | ArrayLike, *, use_t: bool = False) -> "ContrastResults":
        """statsmodels' test of each linear hypothesis by itself, with its estimate and interval.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10 + rhum", envcc.datasets.synthetic())
            >>> round(float(fit.t_test("pm10 = rhum").pvalue), 4)
            0.116
        """
        return self._test("t_test", r_matrix, use_t=use_t)

    def f_test(self, r_matrix: str | ArrayLike) -> "ContrastResults":
        """`wald_test` against the F distribution on `df_resid`."""
        return self.wald_test(r_matrix, use_f=True)

    @property
    def llf(self) -> float:
        """The conditional log-likelihood, as R's `clogit` prints it. For `poisson_gam`, the Poisson one."""
        return self._goodness.conditional + self._fitted("llf")[0].constant

    @property
    def aic(self) -> float:
        """`-2 llf + 2 k`, with `k` the coefficients. Overlapping sets have no true likelihood, so NaN and a warning."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """`-2 llf + k log n`, where `n` counts the events, as for R's `clogit`; for `poisson_gam`, the days."""
        return self._criterion(math.log(self._sample_size))

    @property
    def nobs(self) -> int:
        """The rows of the matched sets; for a series, `n_days`."""
        return self._goodness.rows

    @property
    def df_model(self) -> float:
        """The number of coefficients. A penalized spline counts its effective degrees of freedom."""
        return float(self._model.estimate.df.sum() if self._model else len(self.params))

    @property
    def df_resid(self) -> float:
        """The rows less the sets and `df_model`. For a series it is what the dispersion is divided by."""
        return self._goodness.rows - self._goodness.strata - self.df_model

    @property
    def scale(self) -> float:
        """The dispersion that the standard errors allow for: 1 under `cov_type="model"`."""
        return 1.0

    def predict(self, exog: pd.DataFrame | None = None, which: Literal["mean", "linear"] = "mean") -> pd.Series:
        """For matched sets, `which="linear"` gives `x'b` and the offset for each row of `exog`.

        The sets' own levels are conditioned out, so only its differences mean anything.
        """
        check_option("which", which, ("mean", "linear"))
        model, request = self._fitted("predict")
        if exog is None or which == "mean":
            raise DataError(
                "Matched sets give no absolute risk. predict(data, which='linear') gives each row's log odds up to "
                "its set's constant, and effect() and curve() give ratios."
            )
        check_frame(exog)
        table = Table.plain(exog)
        return in_order_given(linear_predictor(request, model.contrasts.layout, self.params, table), table)

    def _test(self, test: str, hypothesis: Any, **options: bool) -> "ContrastResults":
        needs_df = options.get("use_f") or options.get("use_t")
        df_resid = self.df_resid if needs_df else math.inf
        return linear_test(test, hypothesis, self.params, self.cov_params(), df_resid, **options)

    def _criterion(self, cost: float) -> float:
        return -2 * self.llf + cost * self.df_model

    @property
    def _sample_size(self) -> float:
        return self.n_events

    @cached_property
    def _goodness(self) -> Goodness:
        return Goodness.of(self._fitted("likelihood")[0].estimate)

    def _fitted(self, wanted: str) -> tuple[Model, Request]:
        if self._model is None or self._model.request is None:
            raise AttributeError(
                f"This estimator has no {wanted}, which case_crossover, poisson_gam and conditional_logit have. "
                "Use effect(), term_tests() or wald_test()."
            )
        return self._model, self._model.request

    if not TYPE_CHECKING:  # a type checker should still find a misspelt name

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or hasattr(type(self), name):
                object.__getattribute__(self, name)  # raises the plain error, or the property's own
            public = [each for each in dir(self) if not each.startswith("_")]
            advice = [advice for advice, names in INSTEAD.items() if name in names.split()]
            advice += [f"Did you mean {each}?" for each in difflib.get_close_matches(name, public, n=1)]
            advice.append(f"It has {', '.join(public)}.")
            raise AttributeError(f"{type(self).__name__} has no {name!r}. {advice[0]}")
