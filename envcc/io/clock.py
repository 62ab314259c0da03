"""A day, a time of day and a zone give the local day, or the local time."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from envcc.errors import DataError, DataWarning, counted, warn
from envcc.io.dates import DAY, STAMP, Column, Written, offset_seconds
from envcc.io.numbers import distinct, is_missing
from envcc.io.options import Options
from envcc.io.spellings import clock_readings, zone_in_name
from envcc.io.table import FileTable, quoted

_UTC_ZONES = ("None", "UTC", "Etc/UTC", "GMT")
_MOST_MINUTES_OF_A_SERIES = 12


def with_hours(written: Written, column: Column, label: str, table: FileTable, options: Options) -> Written:
    """Take the time of day from a column of its own."""
    cells, codes = distinct(column)
    seconds, zones = clock_readings(cells.to_pylist())
    bad = np.isnan(seconds) & ~is_missing(cells, options.marks(label))
    if bad.any() and (options.timezone or options.step == "hour"):
        raise DataError(
            f"Column {quoted(label)} of {table.name} has cells that are not hours: "
            f"{table.cite(cells.take(codes).to_pandas(), bad[codes])}. "
            "Correct them, or declare them missing with missing= (--missing)."
        )
    offsets = np.array([offset_seconds(zone or zone_in_name(label)) for zone in zones])
    offsets = (
        written.by_row(written.offsets) if written.offsets is not None and np.isnan(offsets).all() else offsets[codes]
    )
    days = written.by_row(written.days)
    if options.step == "hour":
        days = np.where(np.isnan(seconds)[codes], np.datetime64("NaT", "D"), days)
    return replace(written, days=days, seconds=seconds[codes], offsets=offsets, codes=slice(None))


def local_dates(
    written: Written, label: str, table: FileTable, options: Options
) -> tuple[np.ndarray | pd.Series, np.ndarray | None]:
    """Each row's local day, or its time if the step is an hour, and its hour of that day from 0 to 23."""
    where = f"Column {quoted(label)} of {table.name}"
    if written.seconds is None:
        if options.step == "hour":
            raise DataError(
                f"{where} has no time of day, and no column of hours was found. "
                f"Name both with date=[{label!r}, 'hour'] (--date {label!r},hour)."
            )
        return written.by_row(written.days.astype(STAMP)), None
    timed = ~np.isnan(written.seconds) & ~np.isnat(written.days)
    seconds = np.where(timed, written.seconds, 0)
    offsets = np.full(len(seconds), np.nan) if written.offsets is None else written.offsets
    offsets = np.where(np.isnan(offsets), offset_seconds(zone_in_name(label)), offsets)
    wall = pd.DatetimeIndex(written.days.astype("datetime64[s]") + seconds.astype("timedelta64[s]"))
    zoned = timed & ~np.isnan(offsets)
    # Every time must be in UTC, because Britain's winter is +00:00 too.
    is_utc = (offsets[timed] == 0).all() and str(written.zone) in _UTC_ZONES
    if not options.timezone and is_utc and seconds.any():
        warn(
            f"{where} has times in UTC, so its days are UTC days, which may not be the local ones. "
            "Name the place's zone with timezone='Europe/Madrid' (--timezone Europe/Madrid), or 'UTC' to keep them.",
            DataWarning,
        )
    if options.step == "hour":
        times = _times(wall, np.where(zoned, offsets, np.nan), written, where, options)
        return times, times.dt.hour.fillna(-1).to_numpy(np.int8)
    if options.timezone:
        if options.file_timezone:
            stated = wall.tz_localize(
                options.file_timezone, ambiguous=np.zeros(len(wall), bool), nonexistent="shift_forward"
            )
            offsets, zoned = np.where(zoned, offsets, (wall - stated.tz_convert(None)).total_seconds()), timed
        elif not zoned.any() and seconds.any():
            warn(
                f"timezone= (--timezone) changes nothing in {table.name}: its times state no zone, and are taken as "
                "local. If they are not, name their zone with file_timezone='UTC' (--file-timezone UTC).",
                DataWarning,
            )
        wall = wall.where(~zoned, _instants(wall, offsets).tz_convert(options.timezone).tz_localize(None))
    # Hours that run to 24 are named by their end, so midnight closes the day before.
    ends = seconds == DAY
    ends |= timed & bool(ends.any() and seconds[timed].all())
    inside = wall.to_numpy().astype("datetime64[s]") - ends.astype("timedelta64[s]")
    days = inside.astype("datetime64[D]")
    hours = np.where(timed, (inside - days).astype(np.int64) // 3600, -1).astype(np.int8)
    return written.by_row(days.astype(STAMP)), written.by_row(hours)


def _instants(wall: pd.DatetimeIndex, offsets: np.ndarray) -> pd.DatetimeIndex:
    return (wall - np.nan_to_num(offsets).astype("timedelta64[s]")).tz_localize("UTC")


def _times(wall: pd.DatetimeIndex, offsets: np.ndarray, written: Written, where: str, options: Options) -> pd.Series:
    """Times in the place's zone, or else in the file's, or as written where nothing names one."""
    known = np.unique(offsets[~np.isnan(offsets)])
    times, offsets = wall.astype(STAMP)[written.codes], written.by_row(offsets)
    zone = options.timezone or written.zone
    if len(known):
        if np.isnan(offsets[times.notna()]).any():
            raise DataError(f"{where} states the zone of only some of its times. Write them all one way.")
        if zone is None and len(known) > 1:
            raise DataError(
                f"{where} has times with several offsets from UTC. "
                "Name the place's zone with timezone='Europe/Madrid' (--timezone Europe/Madrid)."
            )
        times = _instants(times, offsets).tz_convert(zone or datetime.timezone(datetime.timedelta(seconds=known[0])))
    elif zone:
        stated = options.file_timezone or zone
        # The order of a series tells the two runs of a repeated hour apart. That of a list of cases does not.
        is_list = options.lists_cases or times.minute.nunique() > _MOST_MINUTES_OF_A_SERIES
        try:
            times = times.tz_localize(stated, ambiguous=np.ones(len(times), bool) if is_list else "infer")
        except Exception as error:  # the class depends on the library of zones that pandas uses
            found = re.search(r"\d{4}-\d\d-\d\d \d\d:\d\d", str(error))
            raise DataError(
                f"{where} does not follow the clocks of {stated} when they change{f' ({found[0]})' if found else ''}. "
                "If it keeps one time all year, name that with file_timezone='Etc/GMT-1' (--file-timezone "
                "Etc/GMT-1), which is an hour ahead of UTC."
            ) from None
        if is_list:
            _warn_of_repeated_hours(times, where)
        times = times.tz_convert(zone)
    return pd.Series(times)


def _warn_of_repeated_hours(times: pd.DatetimeIndex, where: str) -> None:
    is_open = times.notna() & times.tz_localize(None).tz_localize(times.tz, ambiguous="NaT").isna()
    if is_open.any():
        warn(
            f"{where} has {counted(int(is_open.sum()), 'time')} in an hour that the clocks repeat, such as "
            f"{times[is_open][0]:%Y-%m-%d %H:%M}. They were put in the first of the two hours. If it is known which "
            "is meant, write the times with their offsets from UTC.",
            DataWarning,
        )
