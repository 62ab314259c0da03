"""The hours of an hourly series: how many have elapsed, and which the local clock shows."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from envcc.errors import DataError, first_few
from envcc.series.storage import in_plain_storage

Array = np.ndarray[Any, Any]

HOUR = 3600
MOST_GAPS = 0.02  # with more lone gaps than this, one at the change of the clocks may be chance
ZONES_THAT_CHANGE = (  # one for each common rule
    *("America/New_York", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Europe/London", "Europe/Madrid", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")


@dataclass(frozen=True)
class Clock:
    """Each row's hour. A time belongs to the hour of the local clock in which it falls.

    Attributes:
        tick: Elapsed hours since 1970. Times without a zone are taken to follow a clock that never changes.
        hour: The local hour of the day, from 0 to 23.
        second: The time as it was given, in seconds since 1970: in UTC if there is a `zone`.
    """

    tick: Array
    hour: Array
    second: Array
    zone: datetime.tzinfo | None

    def take(self, rows: Array | slice) -> Self:
        return replace(self, tick=self.tick[rows], hour=self.hour[rows], second=self.second[rows])

    def times(self) -> pd.DatetimeIndex:
        unit = "ns" if np.abs(self.second).max(initial=0) < 9e9 else "s"
        times = pd.DatetimeIndex(self.second.astype("M8[s]").astype(f"M8[{unit}]"), name="date")
        return times if self.zone is None else times.tz_localize("UTC").tz_convert(self.zone)

    def name(self, ticks: Array) -> list[str]:
        """Any hours as the local clock shows them, as `2002-02-10 14:00`."""
        starts = _as_index(ticks)
        if self.zone is not None:
            starts = starts.tz_localize("UTC").tz_convert(self.zone)
        return list(starts.strftime("%Y-%m-%d %H:00"))

    def advice_on_repeats(self, repeats: Array) -> str:
        """The way out, given the rows whose hour the next row has too."""
        if (self.second[repeats] != self.second[repeats + 1]).any():
            return "Otherwise reduce the readings to one an hour, or, if their times are a little off, round them."
        if self.zone is None:
            return (
                "If the clocks went back then, give the times their zone, as with .dt.tz_localize('Europe/Madrid', "
                "ambiguous='infer') (--timezone Europe/Madrid). Otherwise reduce the data to one row an hour."
            )
        return "Otherwise reduce the data to one row an hour."

    def skipped_by_clocks(self, site: Array) -> Array:
        """For sorted times without a zone: the absent hours that are just those which daylight saving time skips."""
        if self.zone is not None:
            return self.tick[:0]
        before_lone_gaps = self.tick[:-1][(np.diff(self.tick) == 2) & (np.diff(site) == 0)]
        if not 0 < len(before_lone_gaps) < MOST_GAPS * len(self.tick):
            return self.tick[:0]
        lone, ticks = np.unique(before_lone_gaps + 1), np.unique(self.tick)
        inner = np.union1d(ticks, lone)
        for zone in ZONES_THAT_CHANGE:
            times = _as_index(inner).tz_localize(zone, ambiguous=np.ones(len(inner), bool), nonexistent="NaT")
            if len(skipped := inner[times.isna()]) and not np.isin(skipped, ticks).any():
                return skipped
        return self.tick[:0]


def _as_index(ticks: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(ticks.astype("M8[h]").astype("M8[s]"))


def has_hours(dates: pd.Series) -> bool:
    """Whether some day comes with more than one time."""
    try:
        day, clock, missing = read_clock(dates, dates.name)
    except DataError:
        return False
    return len(pd.unique(clock.tick[~missing])) > len(pd.unique(day[~missing]))


def read_clock(dates: pd.Series, name: Hashable, like: Clock | None = None) -> tuple[Array, Clock, Array]:
    """Each time's local day since 1970-01-01, its hour, and where it is missing; in the zone of `like`, if given."""
    times = as_times(dates, name)
    missing = np.asarray(times.isna())
    local = _seconds(times.tz_localize(None), missing)
    if np.count_nonzero(~missing) > 1 and not (local % (24 * HOUR)).any():
        raise DataError(
            f"step='hour' needs times of day, and column {name!r} has only dates. If another column has the hour, add "
            "it, as with data['date'] + pd.to_timedelta(data['hour'], unit='h'). For daily data, leave step= out."
        )
    if like is not None and not missing.all():
        if (times.tz is None) != (like.zone is None):
            raise DataError(
                f"The times in column {name!r} have a zone in one table and none in the other, so their hours cannot "
                "be matched. Give both their zone, as with .dt.tz_localize('Europe/Madrid') (--timezone Europe/Madrid)."
            )
        times = times if like.zone is None else times.tz_convert(like.zone)
        local = _seconds(times.tz_localize(None), missing)
    second = local if times.tz is None else _seconds(times.tz_convert(None), missing)
    start = second - local % HOUR
    tick = -(-start // HOUR)  # rounded up, for the zones whose hours start on the half hour
    clock = Clock(tick.astype(np.int32), (local // HOUR % 24).astype(np.int8), second, times.tz)
    return (local // (24 * HOUR)).astype(np.int32), clock, missing


def _seconds(times: pd.DatetimeIndex, missing: Array) -> Array:
    return np.where(missing, 0, times.to_numpy().astype("M8[s]").view(np.int64))


def as_times(dates: pd.Series, name: Hashable) -> pd.DatetimeIndex:
    """Timestamps, periods, or ISO text. Other spellings are ambiguous, and are `read_table`'s job."""
    dates = in_plain_storage(dates)
    if isinstance(dates.dtype, pd.PeriodDtype):
        dates = dates.dt.to_timestamp()
    if is_datetime64_any_dtype(dates.dtype):
        return pd.DatetimeIndex(dates)
    codes, distinct = pd.factorize(dates)
    values = np.asarray(distinct, dtype=object)
    texts = [str(value).strip() for value in values]
    times = [_parse(text) for text in texts]
    if unread := [repr(text) for text, time in zip(texts, times, strict=True) if text and time is None]:
        raise DataError(
            f"Column {name!r} holds values that are no time like 2002-12-31 14:00: {first_few(unread)}. Convert it "
            "with pd.to_datetime(..., format=...), or load the file with envcc.read_table(step='hour')."
        )
    if len(zones := {getattr(value, "tzinfo", None) for value in values}) == 1 and None not in zones:
        times = list(values)
    elif len({time.utcoffset() for time in times if time is not None}) > 1:
        raise DataError(
            f"Column {name!r} has times with several offsets from UTC. Give them the place's zone, as with "
            "pd.to_datetime(..., utc=True).dt.tz_convert('Europe/Madrid')."
        )
    return pd.DatetimeIndex([*times, None])[codes]


def _parse(text: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None
