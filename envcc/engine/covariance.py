"""What each `cov_type` assumes, and how it turns the days' terms of the score into the score's variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from envcc.engine.products import Array
from envcc.engine.sandwich import newey_west, newey_west_reach

CovType = Literal["model", "quasi", "robust", "hac", "driscoll-kraay"]


@dataclass(frozen=True)
class DayTerms:
    """Some days' parts of the score.

    Attributes:
        time: Rising, and with the sites out of each other's reach.
        day: The date, which the sites share.
        terms: `u_t`, a row for each day.
        freedom: The part of each day's residual that its set does not absorb.
        influence: Each day's share in the variance of the exposure's coefficient.
        lumpiness: What the tails of a sparse count add to the square of that share.
    """

    time: Array
    day: Array
    terms: Array
    freedom: Array
    influence: Array
    lumpiness: Array


@dataclass(frozen=True)
class Meat:
    """`sum k(t - s) u_t u_s'`, with what it rests on. Those of independent sites add up."""

    products: Array
    freedom: float
    influence: float
    influence_squares: float
    lumpiness: float

    @classmethod
    def of(cls, days: DayTerms, reach: int) -> "Meat":
        products, share = newey_west(days.terms, days.time, reach), days.influence
        return cls(products, days.freedom.sum(), share.sum(), float(share @ share), days.lumpiness.sum())

    @property
    def effective_days(self) -> float:
        """The number of equally influential days that would be as informative about the variance."""
        return self.influence**2 / self.influence_squares

    @property
    def variance_df(self) -> float:
        """Satterthwaite's degrees of freedom for that variance: the effective days, or fewer if counts are sparse."""
        return self.influence**2 / (self.influence_squares + self.lumpiness)


class Poisson:
    """`"model"`: independent Poisson counts."""

    def reach(self, span: int) -> int:
        """The most days between two residuals that may be correlated, in a series of `span` days."""
        return 0


class Quasi(Poisson):
    """`"quasi"`: independent counts whose variance is a constant times their mean."""


class Robust(Poisson):
    """`"robust"`: independent counts of any variance. A shard's days are reduced where they lie, then combined."""

    def reduce(self, days: DayTerms, reach: int) -> Any:
        return Meat.of(days, reach)

    def combine(self, parts: Sequence[Any], reach: int) -> Meat:
        return Meat(*map(sum, zip(*(vars(part).values() for part in parts), strict=True)))  # type: ignore[arg-type]


class NeweyWest(Robust):
    """`"hac"`: nearby days of a site may be correlated (Newey and West 1987)."""

    def reach(self, span: int) -> int:
        return newey_west_reach(span)


class DriscollKraay(NeweyWest):
    """`"driscoll-kraay"`: so may those of different sites, whose terms are summed by date (Driscoll and Kraay 1998)."""

    def reduce(self, days: DayTerms, reach: int) -> tuple[Array, Array]:
        values = [days.terms, days.freedom, days.freedom > 0, days.influence, days.lumpiness]
        return sum_by_date(days.day, np.column_stack(values))

    def combine(self, parts: Sequence[tuple[Array, Array]], reach: int) -> Meat:
        dates, sums = sum_by_date(*map(np.concatenate, zip(*parts, strict=True)))
        terms, (freedom, sites, influence, lumpiness) = sums[:, :-4], sums[:, -4:].T
        return Meat.of(DayTerms(dates, dates, terms, freedom / np.maximum(sites, 1), influence, lumpiness), reach)


COVARIANCES: dict[str, Poisson] = {
    "model": Poisson(),
    "quasi": Quasi(),
    "robust": Robust(),
    "hac": NeweyWest(),
    "driscoll-kraay": DriscollKraay(),
}


def sum_by_date(day: Array, values: Array) -> tuple[Array, Array]:
    dates, position = np.unique(day, return_inverse=True)
    return dates, sparse.csc_array((np.ones(len(day)), position, np.arange(len(day) + 1))) @ values
