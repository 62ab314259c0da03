"""The years of a series, and the ways to exchange them so that each day keeps its season and weekday."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from envcc.engine.products import Array
from envcc.errors import DataError, counted

YEAR = 365.25
LEAST_YEARS = 4
OFF_SEASON_DAYS = 28
MOST_YEARS_LISTED = 8


@dataclass(frozen=True)
class Years:
    """A year begins in the middle of the off-season or, if there is none, on the anniversary of the first day.

    Attributes:
        start: Where year 0 begins, in days since 1970-01-01.
        full: The years that are exchanged: those with over half as many days as the median year.
    """

    start: float
    full: Array

    @classmethod
    def of(cls, days: Array) -> Self:
        dates = np.unique(days)
        seasons = np.sort((dates - dates[0]) % YEAR)
        gaps = np.diff(seasons, append=YEAR)
        start = dates[0] - 0.125
        if gaps.max() > OFF_SEASON_DAYS:
            start += seasons[gaps.argmax()] + gaps.max() / 2 - YEAR
        numbers, sizes = np.unique((dates - start) // YEAR, return_counts=True)
        full = numbers[sizes > np.median(sizes) / 2].astype(int)
        if len(full) < LEAST_YEARS:
            raise DataError(
                f"A placebo takes the exposure from other years, and needs at least {LEAST_YEARS} years of days that "
                f"have the outcome and every term. These data have {counted(len(full), 'year')}. For a short series "
                "use audit (envcc audit), or a lead of the exposure as a negative control (compare_lags)."
            )
        return cls(float(start), full)

    @property
    def n_exchanges(self) -> int:
        """The number of permutations that leave no year in place: `D(n) = n D(n - 1) + (-1)^n`."""
        number = 1
        for n in range(1, len(self.full) + 1):
            number = n * number + (-1) ** n
        return number

    def exchanges(self, wanted: int, seed: int) -> list[tuple[int, ...]]:
        """That many distinct ones at random, or all that there are."""
        places, rng = np.arange(len(self.full)), np.random.default_rng(seed)
        if len(places) <= MOST_YEARS_LISTED or 2 * wanted > self.n_exchanges:
            orders = np.array(list(itertools.permutations(places.tolist())))
            return list(map(tuple, rng.permutation(orders[(orders != places).all(axis=1)])[:wanted].tolist()))
        found: dict[tuple[int, ...], None] = {}
        while len(found) < wanted:
            if ((order := rng.permutation(places)) != places).all():
                found[tuple(order.tolist())] = None
        return list(found)

    def source_days(self, days: Array, exchange: tuple[int, ...]) -> Array:
        """The day that stands in for each: a whole number of weeks away, and within four days of its anniversary.

        A year too short to be exchanged draws on the same year as the nearest full one.
        """
        year = ((days - self.start) // YEAR).astype(int)
        nearest = np.searchsorted((self.full[1:] + self.full[:-1]) / 2, year)
        years_away = self.full[np.array(exchange)][nearest] - year
        return days + 7 * np.rint(years_away * YEAR / 7).astype(int)
