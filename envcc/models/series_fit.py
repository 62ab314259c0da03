"""What a fit to a daily series adds: fitted counts, residuals, and an account of the days."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from envcc._arguments import Per
from envcc.answers.minimum import Center
from envcc.answers.question import Question
from envcc.answers.summary import number
from envcc.engine.residuals import deviance, pearson
from envcc.errors import DataError, collecting_warnings, in_words
from envcc.formula.parsing import quote
from envcc.models.checks.questions import Followed, first_column, follow
from envcc.models.checks.trials import Subject, Trial, run_trials
from envcc.models.checks.verdicts import judge
from envcc.models.fit import Description, Fit
from envcc.models.inference import Inference
from envcc.models.left_out import Account
from envcc.models.series_habits import SeriesHabits
from envcc.series.calendar import Step


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SeriesFit(Fit, SeriesHabits):
    """A fit to daily counts. Values by day are indexed by date, under the site if there is one.

    Attributes:
        n_days: The number of case days, those that have referents; for the Poisson model, the usable days.
    """

    n_days: int
    _inference: Inference
    _date: Hashable
    _n_sites: int
    _account: Account

    @property
    def left_out(self) -> pd.DataFrame:
        """The `days` and `events` that the fit did not use, by `reason`. Each stands under its first reason.

        Days without a count have no `events`, and cases or rows that are on no day of the series have no `days`. The
        gaps between the seasons of a series, such as the winters between summers, are not listed.
        """
        return self._account.table

    @property
    def cov_type(self) -> str:
        """How the standard errors were computed."""
        return self._inference.cov_type

    @property
    def step(self) -> Step:
        """What a row of the series is, and what lags and `n_days` count: `"day"` or `"hour"`."""
        return self._inference.step

    @property
    def dispersion(self) -> float:
        """The estimated variance of the counts over their mean, whichever `cov_type` was used."""
        return self._inference.dispersion

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted counts of Lu and Zeger (2007): each set's events shared among its days by their risk.

        Where sets overlap, a day beside a gap or an end is in fewer sets, and its fitted count is smaller.
        """
        return self._inference.by_day()["fitted"]

    @property
    def resid_pearson(self) -> pd.Series:
        """`(y - m) / sqrt(m)` for each case day.

        `m` is the day's share, by risk, of the events on all days of its own set. On a partition and in the Poisson
        model that is the fitted count. Where sets overlap it is free of the fitted count's dips at gaps and ends.
        """
        days = self._inference.by_day().dropna()
        return pd.Series(pearson(days["count"].to_numpy(), days["expected"].to_numpy()), days.index, name="pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The Poisson deviance residuals, about the same `m` as `resid_pearson`."""
        days = self._inference.by_day().dropna()
        return pd.Series(deviance(days["count"].to_numpy(), days["expected"].to_numpy()), days.index, name="deviance")

    def checks(
        self,
        *,
        per: Per = 1,
        at: float | None = None,
        center: Center | None = None,
        given: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Try a remedy for each common trouble of real series, and see what it does to the exposure's answer.

        A check is flagged when its remedy moves the estimate by half a standard error, or widens the standard error
        by a tenth, and chance does not explain it. The remedies are tried once, when first asked for.

        Args:
            per: The increase in the exposure, or `"iqr"`.
            at: For a curve: the value to compare with `center`. By default the 1st and 99th percentiles are each
                compared with the median.
            center: The value of reference, or `"min"` for this fit's minimum.
            given: The values of the exposure's modifiers. By default each group is checked, and a measured modifier
                is held at its median.

        Returns:
            One row a check: `check, flagged, message`; the `remedy` in words, and as a dictionary of `settings`; the
            `coef` and `se` under it; and which answer those are (`term`; `per`, or `at` and `center`; `given`).
            Of several answers, a row has the one that its remedy changes most.

        Examples:
            >>> import envcc
            >>> checks = envcc.case_crossover("death ~ pm10 + ns(temp, 4)", envcc.datasets.synthetic()).checks(per=10)
            >>> checks.loc[checks["flagged"], "check"].tolist()
            []
        """
        question = self._answers.settled(Question.read(per, at, center, given))
        answers = self._usual_answers if question == Question() else follow(self._answers, question)
        return judge(self._trials, answers, self.params.to_numpy(), self._covariance)

    @cached_property
    def _trials(self) -> list[Trial]:
        return run_trials(self._subject())

    @cached_property
    def _usual_answers(self) -> list[Followed]:
        if self._inference.estimate.shards.is_reachable():
            with suppress(DataError), collecting_warnings():
                return follow(self._answers, Question())
        return first_column(self._answers)

    def _subject(self) -> Subject:
        return Subject(
            self._inference.on_events(), self.params.to_numpy(), self._covariance, quote(str(self._date)), self._n_sites
        )

    @property
    def _facts(self) -> list[tuple[str, str]]:
        reach, step = self._inference.reach, self._inference.step
        errors = f"{self.cov_type}, over {reach} {step}s" if reach else self.cov_type
        try:
            dispersion = number(self.dispersion)
        except DataError:  # linked cases with too many days to list, as the checks will say
            dispersion = ""
        more = [("Standard errors", errors), ("Dispersion", dispersion or "unknown")]
        return [*self._description.facts, *more]

    def _describe(self) -> Description:
        checks = self.checks()
        flagged = checks[checks["flagged"]]
        notes = [*self._description.notes, *(f"{row.message} {row.remedy}" for row in flagged.itertuples())]
        lines = [f"{in_words(list(flagged['check']))} flagged"] if len(flagged) else []
        if failed := [trial.check for trial in self._trials if trial.has_failed]:
            lines.append(f"{in_words(failed)} could not be run: see checks()")
        return replace(
            self._description, facts=[*self._facts, ("Checks", "\n".join(lines) or "none flagged")], notes=notes
        )


def facts_of(fit: SeriesFit) -> list[tuple[str, str]]:
    """The labelled lines of a fit's summary, without running its checks."""
    return fit._facts


def inference_of(fit: SeriesFit) -> Inference:
    """The variance, residuals and kind of sets behind a fit to a series."""
    return fit._inference


def account_of(fit: SeriesFit) -> Account:
    return fit._account
