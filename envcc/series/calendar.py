"""Rows as days, or hours, of sites. Lags and referents look them up here, never by row position."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_datetime64_any_dtype

from envcc._arguments import check_option
from envcc.errors import DataError, first_few
from envcc.series.clock import Clock, has_hours, read_clock
from envcc.series.storage import in_plain_storage

Array = np.ndarray[Any, Any]
Step = Literal["day", "hour"]

STEPS_A_DAY: dict[Step, int] = {"day": 1, "hour": 24}
MAX_YEARS = 300
MAX_SPAN = int(MAX_YEARS * 365.25)
SITE_STRIDE = 1 << 32
NOT_A_TIME = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Calendar:
    """Rows in order of site and time. A row lasts one step: a day, or an hour.

    Lags and neighbours go by `tick`. Seasons, strata, spacings and lengths go by `day`, which an hourly series' rows
    share. Rows are compared only within one of the `series`.

    Attributes:
        day: The local day, since 1970-01-01.
        site: Each row's position in `sites`.
        sites: The sites' labels, or None for a single series.
        first: Each site's first day in the data, usable or not; `last` likewise.
        origin: The first day in all of the data.
        clock: The hours of an hourly series.
    """

    day: Array
    site: Array
    sites: pd.Index | None
    first: Array
    last: Array
    origin: int
    clock: Clock | None = None

    @property
    def step(self) -> Step:
        """What a row is, as messages call it."""
        return "day" if self.clock is None else "hour"

    @property
    def steps_a_day(self) -> int:
        return STEPS_A_DAY[self.step]

    @property
    def tick(self) -> Array:
        """The steps that have elapsed since 1970."""
        return self.day if self.clock is None else self.clock.tick

    def take(self, rows: Array | slice) -> Self:
        return replace(self, day=self.day[rows], site=self.site[rows], clock=self.clock and self.clock.take(rows))

    def time(self) -> Array:
        """A rising number for each row that counts steps within a site, and puts sites out of each other's reach."""
        return _apart(self.site, self.tick)

    def by_time_of_day(self, labels: Array) -> Array:
        """These groups of rows, numbered from zero, split so that each holds one local time of day."""
        return labels if self.clock is None else labels.astype(np.intp) * 24 + self.clock.hour

    def series(self) -> Array:
        """A number for each row's site and time of day. Each has a level of its own, and no set joins two."""
        return self.by_time_of_day(self.site)

    def rows_at(self, shift: int) -> Array:
        """The row `shift` steps later in the same site, or -1 where there is none."""
        if not shift:
            return np.arange(len(self.day))
        time = self.time()
        wanted = time + shift
        rows = np.clip(np.arange(shift, len(time) + shift), 0, len(time) - 1)
        missed = np.flatnonzero(time[rows] != wanted)  # without gaps, only a site's ends need the search
        rows[missed] = _find(time, wanted[missed])
        return rows

    def rows_days_later(self, days: int) -> Array:
        """The row at the same local time `days` later, or -1. Of an hour that the clocks repeat, it is the first."""
        if self.clock is None:
            return self.rows_at(days)
        local = _apart(self.site, self.by_time_of_day(self.day))
        order = np.argsort(local, kind="stable")
        found = _find(local[order], local + 24 * days)
        return np.where(found < 0, -1, order[found])

    def rows_of(self, site: Array, tick: Array) -> Array:
        """The row of each of these steps of these sites, or -1."""
        if not len(self.day):
            return np.full(len(site), -1)
        starts, is_known = self.site_starts(), (site >= 0) & (site < len(self.first))
        first, stop = (starts.take(each, mode="clip") for each in (site, site + 1))
        # No row lies further into its site than its step does, and without gaps it lies just there.
        rows = np.minimum(first + (tick.astype(np.int64) - self.tick.take(first, mode="clip")), stop - 1)
        rows[~is_known | (rows < first)] = -1
        low, sought = first, np.flatnonzero((rows >= 0) & (self.tick[rows] > tick))
        while len(sought):
            middle = (low[sought] + rows[sought]) // 2
            is_early = self.tick[middle] < tick[sought]
            low[sought[is_early]], rows[sought[~is_early]] = middle[is_early] + 1, middle[~is_early]
            sought = sought[low[sought] < rows[sought]]
        return np.where(self.tick[rows] == tick, rows, -1)

    def ticks_of(self, dates: pd.Series, name: Hashable) -> tuple[Array, Array]:
        """The step in which each of another table's dates falls, and where the date is missing."""
        if self.clock is None:
            return day_numbers(dates, name)
        _, clock, missing = read_clock(dates, name, self.clock)
        return clock.tick, missing

    def name_ticks(self, ticks: Array) -> list[str]:
        """Any steps as a message shows them."""
        return ticks.astype("M8[D]").astype(str).tolist() if self.clock is None else self.clock.name(ticks)

    def site_starts(self) -> Array:
        """The first row of each site, and then the number of rows."""
        return np.searchsorted(self.site, np.arange(len(self.first) + 1, dtype=self.site.dtype))

    def days_from_start(self) -> Array:
        return self.day - self.first[self.site]

    def days_to_end(self) -> Array:
        return self.last[self.site] - self.day

    def months(self) -> Array:
        """Months since January 1970."""
        start = self.day.min()
        return np.arange(start, self.day.max() + 1).astype("M8[D]").astype("M8[M]").astype(np.int32)[self.day - start]

    def dates(self) -> pd.DatetimeIndex:
        return as_dates(self.day) if self.clock is None else self.clock.times()

    def index(self) -> pd.Index:
        """The dates, under the sites if there are any."""
        if self.sites is None:
            return self.dates()
        labels = self.sites[self.site]
        return pd.MultiIndex.from_arrays([*map(labels.get_level_values, range(labels.nlevels)), self.dates()])

    def describe(self, rows: Array) -> str:
        """The first few of some rows, as `2002-02-10 (London)`."""
        names = self.name_ticks(self.tick[rows[:3]])
        if self.sites is not None:
            names = [f"{name} ({self.sites[site]})" for name, site in zip(names, self.site[rows[:3]], strict=True)]
        return first_few(names, len(rows))


def step_label(step: Step) -> dict[str, Step]:
    """What a table's `attrs` gain when its lags and numbers of rows are not days."""
    return {} if step == "day" else {"step": step}


def _apart(site: Array, tick: Array) -> Array:
    return site.astype(np.int64) * SITE_STRIDE + tick


def _find(ordered: Array, wanted: Array) -> Array:
    found = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[found] == wanted, found, -1)


def as_dates(days: Array) -> pd.DatetimeIndex:
    unit = "ns" if np.abs(days).max(initial=0) < 106_000 else "s"
    return pd.DatetimeIndex(days.astype("M8[D]").astype(f"M8[{unit}]"), name="date")


def read_dates(dates: pd.Series, name: Hashable, step: Step) -> tuple[Array, Clock | None, Array]:
    """Each date's local day, its hour if that is the step, and where the date is missing."""
    check_option("step", step, STEPS_A_DAY)
    if step == "hour":
        return read_clock(dates, name)
    day, missing = day_numbers(dates, name)
    return day, None, missing


def day_numbers(dates: pd.Series, name: Hashable) -> tuple[Array, Array]:
    """Each date's local calendar day as days since 1970-01-01, and where the date is missing."""
    dates = in_plain_storage(dates)
    if isinstance(dates.dtype, pd.CategoricalDtype):
        used = dates.cat.remove_unused_categories()
        days, missing = day_numbers(pd.Series(used.cat.categories), name)
        codes = used.cat.codes.to_numpy()
        return np.append(days, np.int32(0))[codes], np.append(missing, True)[codes]
    if isinstance(dates.dtype, pd.PeriodDtype) and dates.dtype in (pd.PeriodDtype("D"), pd.PeriodDtype("h")):
        dates = dates.dt.to_timestamp()
    if not is_datetime64_any_dtype(dates.dtype):
        dates = _parse_dates(dates, name)
    if isinstance(dates.dtype, pd.DatetimeTZDtype):
        dates = dates.dt.tz_localize(None)
    stamps = (dates if isinstance(dates.dtype, np.dtype) else dates.astype("M8[s]")).to_numpy()
    ticks_a_day = np.datetime64(1, "D").astype(stamps.dtype).astype(np.int64)
    ticks, days = stamps.view(np.int64), np.empty(len(stamps), dtype=np.int32)
    return np.floor_divide(ticks, ticks_a_day, out=days, casting="unsafe"), ticks == NOT_A_TIME


def _parse_dates(dates: pd.Series, name: Hashable) -> pd.Series:
    """Date objects and ISO text. Other spellings are ambiguous, and are `read_table`'s job."""
    codes, distinct = pd.factorize(dates)
    advice = "Convert it with pd.to_datetime(..., format=...), or load the file with envcc.read_table."
    if infer_dtype(distinct) not in ("date", "datetime", "datetime64", "string", "mixed", "empty"):
        raise DataError(f"Column {name!r} holds no dates: it starts with {first_few(distinct)}. {advice}")
    days, unread = [], []
    for text in (str(value).strip() for value in distinct):
        try:
            if text and (text[4:5] != "-" or text[7:8] != "-" or text[10:11] not in " T"):
                raise ValueError(text)
            days.append(np.datetime64(text[:10], "D"))
        except ValueError:
            unread.append(repr(text))
    if unread:
        raise DataError(f"Column {name!r} holds text that is no date like 2002-12-31: {first_few(unread)}. {advice}")
    return pd.Series(np.array([*days, "NaT"], dtype="M8[s]")[codes])


def number_labels(columns: Sequence[pd.Series]) -> tuple[Array, pd.Index]:
    """Number the distinct values, or combinations, in sorted order. A missing one is -1."""
    codes, labels = _factorize(columns[0])
    if len(columns) == 1:
        return codes, pd.Index(np.asarray(labels), name=columns[0].name, tupleize_cols=False)
    for column in columns[1:]:
        more, labels = _factorize(column)
        present = (codes >= 0) & (more >= 0)
        combined = np.where(present, codes.astype(np.int64) * len(labels) + more, -1)
        codes = pd.factorize(combined, sort=True)[0] - (not present.all())
    example = np.zeros(codes.max(initial=-1) + 2, dtype=int)
    example[codes] = np.arange(len(codes))
    return codes, pd.MultiIndex.from_arrays([column.iloc[example[:-1]] for column in columns])


def _factorize(column: pd.Series) -> tuple[Array, Any]:
    """Whole numbers that come in long runs, as sites do, are looked up once a run."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" and len(values := column.to_numpy()):
        changes = values[1:] != values[:-1]
        if np.count_nonzero(changes) < len(values) // 16:
            starts = np.append(0, np.flatnonzero(changes) + 1)
            codes, labels = pd.factorize(values[starts], sort=True)
            return np.repeat(codes.astype(np.int32), np.diff(starts, append=len(values))), labels
    return pd.factorize(column, sort=True)


def order_days(
    day: Array,
    site: Array,
    sites: pd.Index | None,
    name: Hashable,
    clock: Clock | None = None,
    as_given: Callable[[], pd.Series] | None = None,
) -> tuple[Calendar, Array | None]:
    """The calendar of these rows, and the order that sorts them if they are not sorted already."""
    calendar = Calendar(day, site.astype(np.int32, copy=False), sites, day[:0], day[:0], int(day.min()), clock)
    order = None
    if not _is_in_order(calendar):
        order = _order_on_grid(calendar)
        order = np.argsort(calendar.time(), kind="stable") if order is None else order
        if not _is_in_order(calendar := calendar.take(order)):
            time = calendar.time()
            _refuse_repeats(calendar, np.flatnonzero(time[1:] == time[:-1]), time, name, as_given)
    starts = np.searchsorted(calendar.site, np.arange(calendar.site[-1] + 2, dtype=np.int32))
    calendar = replace(calendar, first=calendar.day[starts[:-1]], last=calendar.day[starts[1:] - 1])
    for stretched in np.flatnonzero(calendar.last - calendar.first > MAX_SPAN):
        rows = np.arange(starts[stretched], starts[stretched + 1])
        distance = np.abs(calendar.day[rows] - np.median(calendar.day[rows]))
        raise DataError(
            f"The dates in column {name!r} span more than {MAX_YEARS} years. Correct or remove the stray date: "
            f"{calendar.describe(rows[distance >= min(distance.max(), MAX_SPAN / 2)])}."
        )
    return calendar, order


def _is_in_order(calendar: Calendar) -> bool:
    """Whether the sites never fall, and the steps rise within each."""
    site, tick = calendar.site, calendar.tick
    if (site[1:] < site[:-1]).any():
        return False
    restarts = np.flatnonzero(tick[1:] <= tick[:-1])
    return bool((site[restarts + 1] > site[restarts]).all())


def _order_on_grid(calendar: Calendar) -> Array | None:
    """The order of rows that fill most of a grid of sites by steps. None if they do not, or if two share a cell."""
    first, rows = int(calendar.tick.min()), len(calendar.day)
    span = int(calendar.tick.max()) - first + 1
    if (cells := span * (int(calendar.site.max()) + 1)) > min(2 * rows, np.iinfo(np.int32).max):
        return None
    grid = np.full(cells, -1, dtype=np.int32)
    grid[calendar.site * span + (calendar.tick - first)] = np.arange(rows, dtype=np.int32)
    order = grid[grid >= 0]
    return order.astype(np.intp) if len(order) == rows else None


def _refuse_repeats(
    calendar: Calendar, repeats: Array, time: Array, name: Hashable, as_given: Callable[[], pd.Series] | None
) -> None:
    if not len(repeats):
        return
    places = "If the rows belong to different places or groups, name their column with site= (--site)."
    if calendar.clock is not None:
        what, advice = "an hour", f"{places} {calendar.clock.advice_on_repeats(repeats)}"
    else:
        what, advice = (
            "a date",
            f"{places} Otherwise reduce the data to one row a day, as read_table(daily_mean=True) does.",
        )
        if as_given is not None and has_hours(as_given()):
            advice = f"The dates carry hours: for an hourly series, pass step='hour' (--step hour). {advice}"
    distinct = repeats[np.unique(time[repeats], return_index=True)[1]]
    raise DataError(
        f"Column {name!r} has {what} more than once{'' if calendar.sites is None else ' in one site'}: "
        f"{calendar.describe(distinct)}. {advice}"
    )
