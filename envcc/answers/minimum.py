"""The lowest point of any curve that is linear in its coefficients: a fit's, a site's or a pooled one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from envcc.answers.draws import NUMBERS_AT_ONCE, Seed, with_draws, with_limits
from envcc.answers.effect import finite_numbers
from envcc.answers.summary import Summary
from envcc.errors import DataError, InferenceWarning, warn
from envcc.series.calendar import Array
from envcc.series.sample import Sample

Center = float | Literal["min"]

PERCENTILES = (1.0, 99.0)
GRID = 1001


@dataclass(frozen=True, repr=False)
class Minimum:
    """Where a curve is lowest, such as the minimum-mortality temperature.

    Attributes:
        value: That place, in the variable's units.
        low: The lower end of its `1 - alpha` interval.
        high: The upper end.
        percentile: The percentage of days at or below `value`; NaN for a curve that has no days.
        edge: `"lower"` or `"upper"` if it lies on that end of the search, so that the curve may fall further.
        searched: The ends of the search.
        variable: The curve's axis.
        alpha: One minus the interval's level.
        given: The values of the modifiers at which it holds, in words.
    """

    value: float
    low: float
    high: float
    percentile: float
    edge: Literal["lower", "upper"] | None
    searched: tuple[float, float]
    variable: str
    alpha: float
    given: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Every attribute by name."""
        return dict(vars(self))

    def __float__(self) -> float:
        return self.value

    def _view(self) -> Summary:
        facts = [("Value", f"{self.value:.4g} ({100 * (1 - self.alpha):g}% CI {self.low:.4g} to {self.high:.4g})")]
        if not np.isnan(self.percentile):
            facts.append(("Percentile", f"{self.percentile:.1f}"))
        facts.append(("Searched", "{:.4g} to {:.4g}".format(*self.searched)))
        notes = [f"It lies on the {self.edge} edge of the search, so it is no turning point."] if self.edge else []
        if not self.edge and (self.low <= self.searched[0] or self.high >= self.searched[1]):
            notes.append("Its interval stops at an edge of the search, so the data set no limit on that side.")
        title = f"Minimum of the curve of {self.variable}" + f", at {self.given}" * bool(self.given)
        return Summary.build(title, facts, notes=notes)

    def __repr__(self) -> str:
        return str(self._view())

    def _repr_html_(self) -> str:
        return self._view().as_html()


@dataclass(frozen=True)
class Search:
    """A curve, `rows(points) @ beta` up to a constant, and the span in which its minimum is sought.

    Attributes:
        rows: Gives a row of weights for each point.
        variable: The curve's axis, and `given` its modifiers, in words.
        percentile: Gives the percentage of days at or below a value.
    """

    rows: Callable[[Array], Array]
    beta: Array
    covariance: Array
    span: tuple[float, float]
    variable: str
    percentile: Callable[[float], float] | None = None
    given: str = ""

    def among(self, days: Sample, percentiles: Sequence[float] = PERCENTILES) -> Self:
        """Between these percentiles of the days' exposures."""
        ends = finite_numbers("percentiles", percentiles)
        if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 100:
            raise DataError(f"percentiles must be a rising pair from 0 to 100, such as (1, 99), not {percentiles!r}.")
        low, high = days.quantiles(ends / 100).tolist()
        return replace(self, span=(low, high), percentile=lambda x: 100 * days.between(-np.inf, x).size / days.size)

    def lowest(self) -> float:
        """The minimum's place, with a warning if that is an edge."""
        points = self._grid(*self.span)
        for _ in range(2):
            best = _lowest_rows(self.rows(points), self.beta[None])[0]
            value, points = points[best], self._grid(points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)])
        if edge := self._edge(value):
            warn(
                f"The minimum of the curve of {self.variable}{f' at {self.given}' * bool(self.given)} lies on the "
                f"{edge} edge of the search, at {value:.4g}: the curve has no lower point from {self.span[0]:.4g} to "
                f"{self.span[1]:.4g}. Search wider with minimum(percentiles=(0, 100)), or choose a centre yourself.",
                InferenceWarning,
            )
        return float(value)

    def minimum(self, draws: int = 5000, seed: Seed = None, alpha: float = 0.05) -> Minimum:
        """With the interval of Tobías, Armstrong and Gasparrini (2017): the quantiles of the minima of drawn curves."""
        value = self.lowest()
        points = np.union1d(self._grid(*self.span), [value])
        rows = self.rows(points)
        used = np.flatnonzero(np.ptp(rows, axis=0))
        coefficients = with_draws(self.beta[used], self.covariance[np.ix_(used, used)], draws, seed)
        _, low, high = with_limits(points[_lowest_rows(rows[:, used], coefficients)], alpha).tolist()
        percentile = np.nan if self.percentile is None else float(self.percentile(value))
        return Minimum(value, low, high, percentile, self._edge(value), self.span, self.variable, alpha, self.given)

    def _grid(self, low: float, high: float) -> Array:
        if not self.span[0] < self.span[1]:
            raise DataError(
                f"{self.variable} is {low:g} on all the days searched, so its curve has no minimum there. "
                "Search wider with minimum(percentiles=(0, 100)), or choose a centre yourself."
            )
        return np.linspace(low, high, GRID)

    def _edge(self, value: float) -> Literal["lower", "upper"] | None:
        return "lower" if value <= self.span[0] else "upper" if value >= self.span[1] else None


def read_center(center: object) -> Center:
    """A number, or `"min"`. A `Minimum` stands for its value."""
    if isinstance(center, str) and center == "min":
        return "min"
    try:
        return float(finite_numbers("center", center, single=True)[0])
    except DataError:
        raise DataError(
            f"center must be one finite number, in the variable's units, or 'min', not {center!r}."
        ) from None


def _lowest_rows(rows: Array, coefficients: Array) -> Array:
    """For each curve its lowest row. Of a level stretch, as below a threshold, that nearest the middle."""
    inward = np.argsort(np.abs(np.arange(len(rows)) - len(rows) // 2), kind="stable")
    rows, step = rows[inward] - rows[0], max(1, NUMBERS_AT_ONCE // len(rows))
    found = []
    for first in range(0, len(coefficients), step):
        heights = coefficients[first : first + step] @ rows.T
        slack = 1e-13 * np.abs(heights).max(axis=1, keepdims=True)
        found.append((heights <= heights.min(axis=1, keepdims=True) + slack).argmax(axis=1))
    return inward[np.concatenate(found)]
