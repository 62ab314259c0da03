"""Tells the days that a series lacks from those that it never meant to have, such as a summer series' winters."""

import numpy as np

from envcc.series.calendar import Array, Calendar

NO_ROW = "with no row in the data"
OUTSIDE = "outside the period of the counts"
SHORTEST_MONTH, YEAR, FEWEST_MONTHS_OFF = 28, 365, 3


def starts_season(calendar: Calendar) -> Array:
    """Whether the gap before each row lies between two seasons.

    Such a gap takes in a month of the year in which its site never has a row. That could be chance in a short series,
    so the site must span two years, or one year if it lacks three months.
    """
    found = np.zeros(len(calendar.day), dtype=bool)
    after = np.flatnonzero(np.diff(calendar.day) > SHORTEST_MONTH) + 1
    if not len(after := after[calendar.site[after] == calendar.site[after - 1]]):
        return found
    months, site, starts = calendar.months(), calendar.site[after], calendar.site_starts()
    is_off = np.ones((len(calendar.first), 12), dtype=bool)
    is_off[calendar.site, months % 12] = False
    is_off, span = is_off[site], calendar.day[starts[site + 1] - 1] - calendar.day[starts[site]]
    before = months[after - 1, None]
    is_skipped = (np.arange(12) - before - 1) % 12 < months[after, None] - before - 1
    is_seasonal = span >= np.where(is_off.sum(axis=1) >= FEWEST_MONTHS_OFF, YEAR, 2 * YEAR)
    found[after] = is_seasonal & (is_off & is_skipped).any(axis=1)
    return found


def absent_by_site(calendar: Calendar) -> Array:
    """The steps without a row from each site's first row to its last, but for those between seasons."""
    tick, site = calendar.tick, calendar.site
    after = np.flatnonzero(np.diff(tick) > 1) + 1
    if len(after := after[site[after] == site[after - 1]]):
        after = after[~starts_season(calendar)[after]]
    return np.bincount(site[after], tick[after] - tick[after - 1] - 1, len(calendar.first)).astype(np.int64)


def outside_counts(calendar: Calendar, has_count: Array) -> Array:
    """The rows before their site's first count, after its last, or between seasons. They only serve the lags."""
    outside = np.zeros(len(has_count), dtype=bool)
    if has_count.all() or not has_count.any():
        return outside
    counted, others = np.flatnonzero(has_count), np.flatnonzero(~has_count)
    following, site = np.searchsorted(counted, others), calendar.site[others]
    sites = np.concatenate([[-1], calendar.site[counted], [-1]])
    has_earlier, has_later = sites[following] == site, sites[following + 1] == site
    is_between = np.append(starts_season(calendar.take(counted)), False)[following]
    outside[others] = (has_earlier != has_later) | (has_earlier & is_between)
    return outside
