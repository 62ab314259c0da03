"""Count files that have no row for a day without events."""

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc._zero_days import Gaps, Zeros, absent_days_are_zeros, covered_days, empty_counts_are_zeros, on_schedule
from envcc.errors import DataError, DataWarning, counted, first_few, warn
from envcc.io import limits
from envcc.io.days import check_one_row_a_day
from envcc.io.table import FileTable, Names, find_column, quoted

_FEWEST_EXPECTED_OF_A_SUM = 10


def check_zero_days(table: FileTable, outcome: str, site: Names = None) -> None:
    """Refuse counts that are often 1 but never 0, in a file from which days are absent."""
    table = table.dated()
    frame, name, sites = table.frame, find_column(outcome, table.frame.columns), table.sites(site)
    if frame[name].dtype.kind not in "iuf" or frame.empty:
        return
    group, day = _sites_and_days(frame, sites)
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(group.max() + 2))
    zeros = Zeros.of(frame[name].to_numpy(dtype=float, na_value=np.nan)[order], starts)
    suspects = zeros.suspects(bool(zeros.present.any()))
    expected = zeros.expected[suspects].sum()
    if empty_counts_are_zeros(expected, empty := int((frame[name].isna() & suspects[group]).sum())):
        warn(
            f"Column {quoted(name)} of {table.name} is often 1 and never 0, but is empty on "
            f"{counted(empty, 'day')}. If an empty cell or a dash means no event, write 0 there.",
            DataWarning,
        )
    if zeros.present.any():  # with a column for each age group, a row is there when any of them has an event
        groups = [other for other in frame if frame[other].dtype.kind == "i" and frame[other].min() == 0]
        total = Zeros.of(frame[list({name, *groups} - set(sites))].sum(axis=1).to_numpy(dtype=float)[order], starts)
        if not total.present.any() and total.expected.sum() >= _FEWEST_EXPECTED_OF_A_SUM:
            suspects, expected = total.suspects(False), total.expected.sum()
    if not expected:
        return
    absent_site, absent_day = _absent_days(group, day, table.name)
    due = suspects[absent_site] & on_schedule(group[order], day[order], absent_site, absent_day)
    absent = _as_rows(frame, sites, group, absent_site[due], absent_day[due])
    if absent_days_are_zeros(expected, len(absent)):
        raise DataError(
            f"{table.name} seems to omit the days without events: {counted(len(absent), 'day')} "
            f"({_first_days(absent)}) with no row, and no row without an event, though {quoted(name)} is often 1. "
            f"Leaving zeros out biases a fit. Add them with fill_zeros={name!r} (--fill-zeros), or, if those days "
            "were not observed, say so with --no-fill-zeros."
        )


def fill_zero_days(table: FileTable, outcome: Names, site: Names = None) -> FileTable:
    """Add a row with a count of zero for each absent day, except in the long gaps between seasons or periods."""
    table = table.dated()
    check_one_row_a_day(table, site)
    frame, sites = table.frame, table.sites(site)
    counts = [find_column(name, frame.columns) for name in several(outcome)]
    if text := [name for name in counts if frame[name].dtype.kind not in "iuf"]:
        raise DataError(
            f"fill_zeros= (--fill-zeros) needs counts, but {quoted(text[0])} of {table.name} is not numeric."
        )
    group, day = _sites_and_days(frame, sites)
    added = _as_rows(frame, sites, group, *_absent_days(group, day, table.name))
    if added.empty:
        return table
    added[counts] = 0
    by_site = frame.groupby([frame[name] for name in sites] or np.zeros(len(frame)), dropna=False, observed=True)
    fixed, unknown = [], []
    for name in [name for name in frame if name not in added]:
        parts = (part for part in ("year", "month", "day") if (frame[name] == getattr(frame["date"].dt, part)).all())
        if frame[name].dtype.kind in "if" and (part := next(parts, None)):
            added[name] = getattr(added["date"].dt, part).astype(frame[name].dtype)
        elif frame[name].dtype.kind == "O" and (by_site[name].nunique(dropna=False) == 1).all():
            fixed.append(name)
        elif frame[name].notna().any():
            unknown.append(name)
    labels = frame.drop_duplicates(sites)[sites + fixed] if sites else frame[fixed].iloc[:1]
    added = added.merge(labels, on=sites) if sites else added.merge(labels, how="cross")
    if unknown:
        warn(
            f"The zero days added to {table.name} have no value for {first_few(map(quoted, unknown), shown=6)}. "
            "A model that uses those columns still leaves the zeros out: take them from a file with every day "
            "(--join).",
            DataWarning,
        )
    note = f"{table.name}: added {counted(len(added), 'day')} with a count of zero ({_first_days(added)})."
    return table.rebuilt(pd.concat([frame, added]).sort_values([*sites, "date"]), note)


def _first_days(rows: pd.DataFrame) -> str:
    return first_few(rows["date"].iloc[:3].dt.strftime("%Y-%m-%d"), len(rows))


def _sites_and_days(frame: pd.DataFrame, sites: list[str]) -> tuple[np.ndarray, np.ndarray]:
    day = frame["date"].to_numpy().astype("datetime64[D]").astype(int)
    return frame.groupby(sites, dropna=False, observed=True).ngroup().to_numpy() if sites else np.zeros_like(day), day


def _absent_days(group: np.ndarray, day: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    covered = covered_days(np.unique(day))
    gaps = Gaps.within(covered, group, day)
    limits.check_shape(f"{name} with its zero days", int(gaps.length.sum()), 1)
    site, place = gaps.days()
    return site, covered[place]


def _as_rows(
    frame: pd.DataFrame, sites: list[str], group: np.ndarray, site: np.ndarray, day: np.ndarray
) -> pd.DataFrame:
    rows = frame[sites].iloc[np.unique(group, return_index=True)[1][site]].reset_index(drop=True)
    return rows.assign(date=pd.Series(day.astype("datetime64[D]")).astype(frame["date"].dtype))
