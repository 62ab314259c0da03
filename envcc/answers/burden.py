"""Attributable fractions and numbers (Gasparrini and Leone 2014), from any contrast of each day with the centre."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

from envcc.answers.draws import NUMBERS_AT_ONCE, with_limits
from envcc.answers.summary import Summary
from envcc.errors import DataError
from envcc.formula.terms import Lags
from envcc.series.calendar import Array, Calendar

Direction = Literal["backward", "forward"]
End = float | Literal["center", "min"] | None
Range = tuple[End, End]

DIRECTIONS = ("backward", "forward")
EVERYTHING = (-np.inf, np.inf)


@dataclass(frozen=True, repr=False)
class Attributable:
    """The share and the number of events that the exposure's departures from a centre account for.

    Attributes:
        fraction: The share, from 0 to 1, with its `1 - alpha` limits `fraction_low` and `fraction_high`. It is negative
            where the days were safer than the centre.
        number: `fraction * events`, with its limits `number_low` and `number_high`.
        events: All events in the data.
        variable: The exposure.
        center: The value that it is compared with.
        between: The exposures that were counted.
        direction: `"backward"` or `"forward"`.
        alpha: One minus the level of the limits.
        given: The modifiers that were held, in words.
    """

    fraction: float
    fraction_low: float
    fraction_high: float
    number: float
    number_low: float
    number_high: float
    events: float
    variable: str
    center: float
    between: tuple[float, float]
    direction: Direction
    alpha: float
    given: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Every attribute by name."""
        return dict(vars(self))

    def _view(self) -> Summary:
        level = f"{100 * (1 - self.alpha):g}% CI"
        facts = [
            ("Fraction", f"{self.fraction:.2%} ({level} {self.fraction_low:.2%} to {self.fraction_high:.2%})"),
            ("Number", f"{self.number:,.0f} ({self.number_low:,.0f} to {self.number_high:,.0f}) of {self.events:,.0f}"),
            ("Exposures", f"{describe_range(self.between)}, against {self.center:.4g}"),
            ("Direction", self.direction),
        ]
        return Summary.build(f"Events attributable to {self.variable}" + f", at {self.given}" * bool(self.given), facts)

    def __repr__(self) -> str:
        return str(self._view())

    def _repr_html_(self) -> str:
        return self._view().as_html()


@dataclass(frozen=True)
class Tally:
    """Sums over the days of some groups, a row for each group.

    Attributes:
        attributed: `sum w (1 - exp(-s))` over the complete days, with a column for each row of the coefficients.
        weight: `sum w` over those days.
        events: The events of all days, complete or not.
    """

    attributed: Array
    weight: Array
    events: Array

    @classmethod
    def of(cls, rows: Array, weights: Array, counts: Array, coefficients: Array, groups: Array | None = None) -> Self:
        """A day is complete if it has its row and its weight.

        Args:
            rows: Each day's contrast with the centre, so that `s = rows @ b`.
            weights: Each day's count or, forward, its `later_counts`.
            counts: Each day's count, NaN where it has none.
            coefficients: A row for each `b`, as `with_draws` gives them.
            groups: Each day's group, numbered from zero; by default there is one.
        """
        groups = np.zeros(len(rows), dtype=int) if groups is None else groups
        size, complete = int(groups.max(initial=0)) + 1, np.isfinite(rows).all(axis=1) & ~np.isnan(weights)
        attributed, step = np.zeros((size, len(coefficients))), max(1, NUMBERS_AT_ONCE // len(coefficients))
        telling = np.flatnonzero(complete & (weights > 0) & rows.any(axis=1))
        for days in (telling[first : first + step] for first in range(0, len(telling), step)):
            present, place = np.unique(groups[days], return_inverse=True)
            sums = sparse.csr_array((weights[days], (place, np.arange(len(days)))))
            with np.errstate(over="ignore"):
                attributed[present] -= sums @ np.expm1(-rows[days] @ coefficients.T)
        weight = np.bincount(groups[complete], weights[complete], size)
        return cls(attributed, weight, np.bincount(groups, np.nan_to_num(counts), size))

    def numbers(self) -> Array:
        """The weighted mean fraction times all events. NaN for a group whose events are all on incomplete days."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(self.events[:, None] > 0, self.attributed * (self.events / self.weight)[:, None], 0.0)


def burden_table(numbers: Array, events: Array, alpha: float) -> pd.DataFrame:
    """A row for each row of `Tally.numbers`, or of sums of them, with the figures of an `Attributable`."""
    number = dict(zip(("", "_low", "_high"), with_limits(numbers, alpha), strict=True))
    fractions = {f"fraction{end}": each / np.where(events > 0, events, np.nan) for end, each in number.items()}
    return pd.DataFrame({**fractions, **{f"number{end}": each for end, each in number.items()}, "events": events})


def later_counts(counts: Array, calendar: Calendar, lags: Collection[int]) -> Array:
    """The forward weights: the mean count of the days that lie these lags later. NaN if one of them has none."""
    shifter = Lags(calendar.rows_at)
    return sum((shifter.shifted(counts, -lag) for lag in lags), np.zeros(len(counts))) / len(lags)


def within(exposures: Array, between: tuple[float, float], center: float) -> Array:
    """With those outside `between` set to the centre. Its ends are inside, and a missing value stays missing."""
    return np.where((exposures < between[0]) | (exposures > between[1]), center, exposures)


def read_range(between: object, center: float) -> tuple[float, float]:
    """Two numbers. An end of None is open, and `"center"` or `"min"` is the centre."""
    if between is None:
        return EVERYTHING
    if isinstance(between, Collection) and not isinstance(between, str | Mapping) and len(between) == 2:
        low, high = (
            open_end if end is None else center if isinstance(end, str) and end in ("center", "min") else end
            for end, open_end in zip(between, EVERYTHING, strict=True)
        )
        if isinstance(low, Real) and isinstance(high, Real) and float(low) <= float(high):
            return float(low), float(high)
    raise DataError(
        f"between must be a lower and an upper exposure, as (25, np.inf) or ('center', 30), not {between!r}. "
        f"The centre is {center:.4g}."
    )


def describe_range(between: tuple[float, float]) -> str:
    low, high = between
    if low == -np.inf:
        return "all" if high == np.inf else f"up to {high:.4g}"
    return f"from {low:.4g}" + f" to {high:.4g}" * (high < np.inf)
