"""What every estimator returns."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from envcc._arguments import Per, check_option
from envcc.answers.answering import Answers, Estimable
from envcc.answers.contrasts import Contrasts
from envcc.answers.effect import Effect, critical_value, ratio, two_sided_pvalue
from envcc.answers.minimum import Center
from envcc.answers.question import Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.answers.summary import Summary, number
from envcc.answers.surface import lag_surface
from envcc.engine.products import Array
from envcc.engine.rank import Rank
from envcc.errors import DataError, collecting_warnings
from envcc.formula.prepare import Prepared
from envcc.models.burdens import Burdens
from envcc.models.checks.verdicts import no_checks
from envcc.models.estimation import Estimate
from envcc.models.habits import Habits
from envcc.models.model import Model


@dataclass(frozen=True)
class Description:
    """What a summary says besides the numbers: a title, labelled facts and notes."""

    title: str
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Burdens, Habits):
    """Coefficients on the log scale with their covariance, under statsmodels' names.

    Fits pickle, for passing between processes. A pickle need not open in another release: store the tables.

    Attributes:
        params: The coefficients by column. Dropped columns are not among them.
        n_events: The number of events that the fit used.
    """

    params: pd.Series
    n_events: float
    _covariance: Array
    _description: Description
    _model: Model | None = field(default=None)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The Wald statistics, `params / bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from the normal distribution. A penalized spline's columns have none."""
        penalized = self._model.estimate.columns.splines if self._model else {}
        hidden = [name for term in penalized for name in self._terms[term]]
        return two_sided_pvalue(self.params, self.bse).mask(self.params.index.isin(hidden))

    @property
    def dispersion(self) -> float:
        """The variance of the counts over their mean. It is 1 by assumption except on a daily series."""
        return 1.0

    @property
    def dropped(self) -> dict[str, str]:
        """The columns that were dropped, each with its reason."""
        return dict(self._model.estimate.dropped) if self._model else {}

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `1 - alpha` intervals, in the columns 0 and 1.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10", envcc.datasets.synthetic())
            >>> fit.conf_int().round(5)
                       0        1
            pm10  0.0004  0.00136
        """
        return pd.DataFrame(self._intervals(alpha), self.params.index)

    def effect(
        self,
        term: str | Sequence[str] | None = None,
        *,
        per: Per = 1,
        given: Mapping[str, object] | None = None,
        alpha: float = 0.05,
    ) -> Effect:
        """The effect of an increase in a term: `c'b`, where `c` is the change that it makes in the model's columns.

        Plain arithmetic, such as `I(x / 10)`, `np.log(x)` or `scale(x)`, is in the term's own units. A basis that is
        linear, such as `crossbasis(x, lag=3)`, is in the units of `x` and is summed over its lags.

        Args:
            term: A term, one column of a term, or a variable. By default the exposure. A list gives the sum of their
                effects, as over the lags in `["pm10", "lag(pm10, 1)"]`.
            per: The increase, or `"iqr"` for the interquartile range over the usable rows.
            given: The values of the term's modifiers, by column, as `{"age": "65+"}`. One that is not given stays at
                its reference level or at zero, with a `ModifierWarning`.
            alpha: One minus the level of the interval.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10 + lag(pm10, 1) + ns(temp, 4)", envcc.datasets.synthetic())
            >>> fit.effect(per=10)
            Effect of pm10, per 10
            ======================
            Rate ratio  1.0053 (95% CI 0.9997 to 1.0110)
            Change      0.531% (-0.0333% to 1.10%)
            Log scale   0.005301 (SE 0.002874), p = 0.065
            >>> round(fit.effect(["pm10", "lag(pm10, 1)"], per=10).rr, 4)
            1.0133
        """
        return self._answers.effect(term, Question.read(per, given=given), alpha)

    def curve(
        self,
        at: ArrayLike,
        *,
        center: Center,
        term: str | Sequence[str] | None = None,
        given: Mapping[str, object] | None = None,
        by: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The exposure-response curve: the variable held at `at`, against `center`, on all days that the term reads.

        Every term that reads the same variable at the same lags takes part, so `temp + I(temp ** 2)` is one curve.
        Where no steady value of one variable moves a basis, as in `ns(temp - lag(temp, 1), 3)`, `at` and `center` are
        values of its argument. `attrs["variable"]` names the axis.

        Args:
            at: Values of the variable, in its own units. One outside the data gives an `ExtrapolationWarning`.
            center: The value at which the rate ratio is 1, or `"min"` for the curve's `minimum`, which is then taken as
                known. With `by` each group has its own, in a column `center`.
            term: By default the exposure. A list of terms of one variable gives the sum over their lags.
            given: As in `effect`.
            by: A modifier, for a curve in each of its groups.
            alpha: One minus the level of the intervals.

        Returns:
            The columns `value, coef, se, rr, rr_low, rr_high`; with `by`, after `group`.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ ns(temp, 4)", envcc.datasets.synthetic())
            >>> fit.curve([0, 10, 25], center=18).round(3)
               value   coef     se     rr  rr_low  rr_high
            0    0.0  0.109  0.024  1.115   1.065    1.168
            1   10.0  0.043  0.017  1.044   1.009    1.080
            2   25.0  0.070  0.014  1.072   1.043    1.103
        """
        return self._answers.curve(term, at, center, given, by, alpha)

    def lag_response(
        self,
        at: float,
        *,
        center: Center,
        term: str | Sequence[str] | None = None,
        given: Mapping[str, object] | None = None,
        by: str | None = None,
        cumulative: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The effect at each lag of one day at `at`, among days at `center`.

        It serves a cross-basis, any other term that reads several days, or a list of terms. With `cumulative` each row
        is the sum up to its lag. The other arguments are those of `curve`.

        Returns:
            The columns `lag, coef, se, rr, rr_low, rr_high`; with `by`, after `group`.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> fit = envcc.case_crossover("death ~ crossbasis(pm10, lag=2, arglag={'fun': 'integer'})", city)
            >>> fit.lag_response(30, center=20).round(3)
               lag   coef     se     rr  rr_low  rr_high
            0    0  0.004  0.003  1.004   0.999    1.010
            1    1  0.009  0.003  1.009   1.003    1.016
            2    2 -0.006  0.003  0.994   0.988    0.999
        """
        check_option("cumulative", cumulative, (False, True))
        return self._answers.lag_response(term, at, center, given, by, cumulative, alpha)

    def lag_surface(
        self,
        at: ArrayLike,
        *,
        center: Center,
        term: str | Sequence[str] | None = None,
        given: Mapping[str, object] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """`lag_response` at each of the values `at`, after a column `value`.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ crossbasis(temp, lag=2)", envcc.datasets.synthetic())
            >>> fit.lag_surface([0, 25], center=18)["lag"].tolist()
            [0, 1, 2, 0, 1, 2]
        """
        return lag_surface(self._answers, term, at, center, given, alpha)

    def group_effects(
        self,
        term: str | Sequence[str] | None = None,
        *,
        by: str | None = None,
        per: Per = 1,
        at: float | None = None,
        center: Center | None = None,
        given: Mapping[str, object] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The effect in each group of a model such as `pm10 + pm10:C(age)`, with Wald tests of the differences.

        Args:
            term: As in `effect`.
            by: The modifier, such as `"age"`, if there are several. It has levels, or is 0 or 1.
            per: As in `effect`.
            at: For a curve, in place of `per`: the value to compare with `center`.
            center: As in `curve`.
            given: The values of the other modifiers, as in `effect`.
            alpha: One minus the level of the intervals.

        Returns:
            One row a group, with `group, coef, se, low, high, rr, rr_low, rr_high, pvalue`; its `difference` from
            the first group with `difference_se` and `difference_pvalue`; `heterogeneity_pvalue`, the test that
            all groups share one effect; and `per`, or `at` and `center`.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> city["days"] = city["date"].dt.day_of_week.map(lambda day: "weekend" if day > 4 else "working")
            >>> fit = envcc.case_crossover("death ~ pm10 + pm10:C(days) + ns(temp, 4)", city)
            >>> fit.group_effects(per=10)[["group", "rr", "rr_low", "rr_high", "heterogeneity_pvalue"]].round(3)
                 group     rr  rr_low  rr_high  heterogeneity_pvalue
            0  weekend  1.019   1.008    1.029                 0.064
            1  working  1.008   1.002    1.013                 0.064
        """
        return self._answers.groups(term, by, Question.read(per, at, center, given), alpha)

    def checks(self) -> pd.DataFrame:
        """The checks are those of a series, so any other fit has no rows here. It warns of its doubts at once."""
        return no_checks()

    def summary(self, alpha: float = 0.05) -> Summary:
        """The model, what it used and left out, and the coefficients, as text that a notebook shows as tables.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10 + ns(temp, 4)", envcc.datasets.synthetic())
            >>> summary = fit.summary()  # print it, or export it
            >>> summary.as_latex().splitlines()[0]
            'Case-crossover analysis'
        """
        description, tables, intervals = self._describe(), {}, self._intervals(alpha)
        facts, level = list(description.facts), f"{100 * (1 - alpha):g}%"
        if self.dropped:
            facts.append(("Columns dropped", "\n".join(f"{name} {why}" for name, why in self.dropped.items())))
        table = pd.DataFrame({"coef": self.params, **self._more_columns(), "se": self.bse})
        table = table.assign(low=intervals[:, 0], high=intervals[:, 1], p=self.pvalues)
        table["rr"] = [f"{value:.4f}" if value < 1e6 else number(value) for value in ratio(self.params)]
        if self._model and (splines := self._model.estimate.columns.splines):
            df = pd.Series(self._model.estimate.df, self.params.index)
            reached = (f"{term}: {df.reindex(self._terms[term]).sum():.2f} effective df" for term in splines)
            facts.append(("Penalized", "\n".join(reached)))
            table = table.drop(index=[name for term in splines for name in self._terms[term]], errors="ignore")
        if len(table):
            tables[f"Coefficients per unit, on the log scale, with {level} intervals"] = table
        notes = list(description.notes)
        with contextlib.suppress(DataError):  # what the formula cannot answer must not cost the coefficients
            self._add_groups(tables, notes, alpha)
        return Summary.build(description.title, facts, tables, notes)

    def _add_groups(self, tables: dict[str, pd.DataFrame], notes: list[str], alpha: float) -> None:
        for modifier in (name for name, each in self._answers.modifiers().items() if each.is_category):
            try:
                with collecting_warnings():
                    groups = self.group_effects(by=modifier, alpha=alpha)
            except NoSingleEffectError:
                notes.append(f"With {modifier} as a modifier, each group has a curve of its own. See curve(by=).")
                continue
            test = f"test of a difference: p = {number(groups['heterogeneity_pvalue'].iloc[0], 2)}"
            where = f", at {groups.attrs['given']}" if "given" in groups.attrs else ""
            shown = groups.set_index("group").rename_axis(None)[["coef", "se", "low", "high", "pvalue"]]
            caption = f"Effect per unit in each group of {modifier}{where} ({test})"
            tables[caption] = shown.rename(columns={"pvalue": "p"})
            notes.append(f"With {modifier} as a modifier, effect() is not the overall effect. See group_effects().")

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _describe(self) -> Description:
        return self._description

    def _more_columns(self) -> Mapping[str, pd.Series]:
        """Columns that the summary shows beside the coefficients."""
        return {}

    def _intervals(self, alpha: float) -> Array:
        margin = critical_value(alpha) * np.sqrt(np.diag(self._covariance))
        return self.params.to_numpy()[:, None] + np.outer(margin, [-1, 1])

    @property
    def _terms(self) -> Mapping[str, Sequence[str]]:
        return self._model.estimate.columns.terms if self._model else {name: [name] for name in self.params.index}

    @property
    def _answers(self) -> Answers:
        beta, size = self.params.to_numpy(), len(self.params)
        if self._model is None:
            return Answers(None, Estimable(self._terms, Rank(np.arange(size), np.eye(size))), beta, self._covariance)
        return Answers(self._model.contrasts, self._model.estimate.estimable, beta, self._covariance)


def contrasts_of(prepared: Prepared) -> Contrasts:
    return Contrasts(prepared.layout, prepared.observed, prepared.request.step)


def answers_of(fit: Fit) -> Answers:
    """The mechanism behind a fit's methods, for the tables that ask one question of many fits."""
    return fit._answers


def estimate_of(fit: Fit) -> Estimate:
    """The maximized likelihood behind a regression, for resampling it or simulating from it."""
    assert fit._model is not None
    return fit._model.estimate
