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
        starts = pd.DatetimeIndex(ticks.astype("M8[h]").astype("M8[s]"))
        if self.zone is not None:
            starts = starts.tz_localize("UTC").tz_convert(self.zone)
        return list(starts.strftime("%Y-%m-%d %H:00"))


def read_clock(dates: pd.Series, name: Hashable, like: Clock | None = None) -> tuple[Array, Clock, Array]:
    """Each time's local day since 1970-01-01, its hour, and where it is missing; in the zone of `like`, if given."""
    times = as_times(dates, name)
    missing = np.asarray(times.isna())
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
