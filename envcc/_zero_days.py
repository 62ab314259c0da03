"""Finds the days without events that have no row: the one rule for files and for frames.

Poisson counts with mean m have 1/m as many zeros as ones. So counts that are often 1 and never 0, on a calendar with
gaps, have lost their zeros. Sites are numbered from zero, and days are whole numbers.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

# A gap of more than four weeks and twenty typical gaps is no run of zeros: it is winter in a summer series.
_LONG_GAP_DAYS, _LONG_GAP_RATIO = 28, 20
_FEWEST_EXPECTED = 3
_FEWEST_EXPECTED_IN_ONE_SITE = 20  # among thousands of sites, some lack a zero by chance
_FEWEST_STEPS_OF_A_SCHEDULE = 12


@dataclass(frozen=True)
class Zeros:
    """For each site, whether it has a count of zero and, if not, how many zeros its ones lead one to expect."""

    present: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, starts: np.ndarray) -> Self:
        """From counts in order of site, NaN where missing, with each site's first row and then the number of rows."""
        lowest, expected = np.fmin.reduceat(counts, starts[:-1]), np.zeros(len(starts) - 1)
        if (lowest == 1).any():
            ones, days, events = (
                np.add.reduceat(each, starts[:-1], dtype=float)
                for each in (counts == 1, ~np.isnan(counts), np.nan_to_num(counts))
            )
            np.divide(ones * days, events, out=expected, where=lowest == 1)
        return cls(lowest == 0, expected)

    def suspects(self, any_present: bool) -> np.ndarray:
        """The sites that may have lost their zeros. Where some site has its own, each other stands or falls alone."""
        return self.expected >= (_FEWEST_EXPECTED_IN_ONE_SITE if any_present else 0)


def absent_days_are_zeros(expected: float, days: int) -> bool:
    """Whether so many days without a row are where the `expected` zeros went."""
    return days > 0 and bool(expected >= min(_FEWEST_EXPECTED, days / 4))


def empty_counts_are_zeros(expected: float, days: int) -> bool:
    """The same for days whose count is missing, which sound data often have."""
    return days > 0 and bool(expected >= _FEWEST_EXPECTED)


def covered_days(seen: np.ndarray) -> np.ndarray:
    """The calendar of data in which any site has a row on these sorted days: without the gaps between seasons."""
    return np.union1d(seen, Gaps.between(np.zeros(len(seen), dtype=int), seen).days()[1])


@dataclass(frozen=True)
class Gaps:
    """Runs of absent days: each one's site, first day and length."""

    site: np.ndarray
    start: np.ndarray
    length: np.ndarray

    @classmethod
    def between(cls, site: np.ndarray, day: np.ndarray) -> Self:
        """The short gaps between each site's sorted days."""
        same = site[1:] == site[:-1]
        site, start, step = site[1:][same], day[:-1][same], np.diff(day)[same]
        ordered, sizes = step[np.lexsort((step, site))], np.bincount(site)[site]
        first = np.searchsorted(site, site)
        typical = (ordered[first + (sizes - 1) // 2] + ordered[first + sizes // 2]) / 2
        short = (step > 1) & (step <= np.maximum(_LONG_GAP_DAYS + 1, _LONG_GAP_RATIO * typical))
        return cls(site[short], start[short] + 1, step[short] - 1)

    @classmethod
    def within(cls, covered: np.ndarray, site: np.ndarray, day: np.ndarray) -> Self:
        """The gaps in the periods that the data, and then each site, cover. Days are positions in `covered`."""
        # A mark before and after the calendar lets a site's first and last days be absent too.
        labels = np.unique(site)
        owner = np.concatenate([site, labels, labels])
        place = np.concatenate([np.searchsorted(covered, day), np.repeat([-1, len(covered)], len(labels))])
        order = np.lexsort((place, owner))
        return cls.between(owner[order], place[order])

    def days(self) -> tuple[np.ndarray, np.ndarray]:
        """The site and the day of each absent day."""
        within = np.arange(self.length.sum()) - np.repeat(np.cumsum(self.length) - self.length, self.length)
        return np.repeat(self.site, self.length), np.repeat(self.start, self.length) + within


def on_schedule(site: np.ndarray, day: np.ndarray, absent_site: np.ndarray, absent_day: np.ndarray) -> np.ndarray:
    """Which absent days were due, for rows in order of site. A site measured every sixth day owes no others."""
    starts = np.searchsorted(site, np.arange(site[-1] + 2))
    first = day[starts[:-1]]
    step = np.gcd.reduceat(day - first[site], starts[:-1])
    step[np.diff(starts) <= _FEWEST_STEPS_OF_A_SCHEDULE] = 1
    return (absent_day - first[absent_site]) % np.maximum(step, 1)[absent_site] == 0
