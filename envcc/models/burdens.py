"""A fit's minimum, and the events that its exposure accounts for."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from envcc.answers.answering import Answers
from envcc.answers.attribution import Split, attributable
from envcc.answers.burden import Attributable, Direction, Range
from envcc.answers.draws import Seed
from envcc.answers.minimum import PERCENTILES, Center, Minimum
from envcc.answers.naming import Terms
from envcc.errors import DataError
from envcc.formula.expressions import is_history


class Burdens(ABC):
    """The answers that rest on draws of the coefficients."""

    @property
    @abstractmethod
    def _answers(self) -> Answers:
        """The mechanism behind them."""

    def minimum(
        self,
        *,
        term: str | Sequence[str] | None = None,
        given: Mapping[str, object] | None = None,
        percentiles: tuple[float, float] = PERCENTILES,
        draws: int = 5000,
        seed: Seed = None,
        alpha: float = 0.05,
    ) -> Minimum:
        """Where `curve` is lowest, such as the minimum-mortality temperature. One on an edge gives a warning.

        Its interval holds the middle `1 - alpha` of the minima of curves drawn from the normal distribution of the
        coefficients (Tobías, Armstrong and Gasparrini 2017).

        Args:
            term: As in `curve`.
            given: As in `effect`.
            percentiles: The ends of the search, as percentiles of the curve's axis on the days that have a count.
            draws: The number of curves.
            seed: Makes the interval repeatable. The value does not depend on it.
            alpha: One minus the level of the interval.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ ns(temp, 4)", envcc.datasets.cook_county())
            >>> minimum = fit.minimum(seed=1, percentiles=(5, 95))
            >>> minimum.low <= minimum.value <= minimum.high
            True
        """
        return self._answers.minimum(term, given, percentiles, draws, seed, alpha)

    def attributable(
        self,
        *,
        center: Center,
        between: Range | Mapping[str, Range] | None = None,
        direction: Direction = "backward",
        by: Split | Sequence[Split] | None = None,
        term: str | Sequence[str] | None = None,
        given: Mapping[str, object] | None = None,
        draws: int = 1000,
        seed: Seed = None,
        alpha: float = 0.05,
    ) -> Attributable | pd.DataFrame:
        """The share and number of events that would not have happened, had the exposure stayed at `center`.

        A day's fraction is `1 - exp(-s)`, where `s` is the contrast of the model's columns on the real history with
        those on the centred one (Gasparrini and Leone 2014). The total is the mean over the days that have a whole
        history, weighted by their counts, and the number is that times all events. The limits are quantiles over
        normal draws of the coefficients, with the centre held.

        Args:
            center: The exposure to compare with, or `"min"` for the minimum of the curve.
            between: Count only the exposures in this range, ends included, and set the others to the centre. An end
                may be None or `"center"`, so `("center", None)` is the heat, or the excess over a guideline. Named
                ranges, as `{"hot": (25, None), "cold": (None, 0)}`, give a row each. Under a curve of a lag mean the
                exposure is that mean.
            direction: `"backward"` weighs the effect of the past exposures by the day's count. `"forward"` weighs the
                cumulative effect of the day's exposure by the mean count over its lags.
            by: `"year"`, `"site"`, `"range"` (below and above the centre), or a list of those, for a table.
            term: By default every term of the exposure's variable, at whatever lag, but no lead.
            given: Modifiers to hold at one value. The others have each day's own.
            draws: The number of draws.
            seed: Makes the limits repeatable. The estimates do not depend on it.
            alpha: One minus the level of the limits.

        Returns:
            One result or, with `by` or named ranges, a table of the groups with `fraction, fraction_low,
            fraction_high, number, number_low, number_high, events`.

        Examples:
            >>> import envcc
            >>> fit = envcc.case_crossover("death ~ pm10 + ns(temp, 4)", envcc.datasets.synthetic())
            >>> excess = fit.attributable(center=45, between=(45, None), seed=1)
            >>> excess.number_low < excess.number < excess.number_high
            True
        """
        _refuse_histories(self._answers, term, given)
        return attributable(self._answers, term, center, between, direction, by, given, draws, seed, alpha)


def _refuse_histories(answers: Answers, term: Terms, given: Mapping[str, Any] | None) -> None:
    model = answers.regression("attributable")
    for choice in answers.choose(term):
        if is_history((axis := model.axis(model.term(choice.term), model.read(given))).variable):
            raise DataError(
                f"A burden follows one exposure from day to day, and {axis.label} is a column for each lag. "
                "Fit the series with case_crossover and crossbasis(x, lag=...)."
            )
