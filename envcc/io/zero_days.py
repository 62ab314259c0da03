"""Count files that have no row for a day without events."""

import numpy as np
import pandas as pd

from envcc.errors import DataError, DataWarning, counted, first_few, warn
from envcc.io import limits
from envcc.io.days import check_one_row_a_day
from envcc.io.table import FileTable, Names, as_list, find_column, quoted

# A gap of more than four weeks and twenty typical gaps is no run of zeros: it is winter in a summer series.
_LONG_GAP_DAYS, _LONG_GAP_RATIO = 28, 20


def check_zero_days(table: FileTable, outcome: str, site: Names = None) -> None:
    """Refuse counts that are often 1 but never 0, in a file from which days are absent."""
    table = table.dated()
    frame, name = table.frame, find_column(outcome, table.frame.columns)
    if frame[name].dtype.kind not in "iuf":
        return
    counts = frame[name].dropna()
    own_zeros = (counts == 0).any()
    if own_zeros:  # with a column for each age group, a row is there when any of them has an event
        groups = [other for other in frame if frame[other].dtype.kind == "i" and frame[other].min() == 0]
        counts = frame[list({name, *groups} - set(table.sites(site)))].sum(axis=1)
    if counts.empty or counts.min() != 1:
        return
    # Poisson counts with mean m have 1/m as many zeros as ones.
    by_site = [frame.loc[counts.index, column] for column in table.sites(site)] or np.zeros(len(counts))
    means = counts.groupby(by_site, dropna=False, observed=True).transform("mean")
    expected = (1 / means[counts == 1]).sum()
    if not own_zeros and expected >= 3 and (empty := frame[name].isna()).any():
        warn(
            f"Column {quoted(name)} of {table.name} is often 1 and never 0, but is empty on "
            f"{counted(empty.sum(), 'day')}. If an empty cell or a dash means no event, write 0 there.",
            DataWarning,
        )
    absent = _absent_days(table, table.sites(site))
    if len(absent) and expected >= (10 if own_zeros else min(3, len(absent) / 4)):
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
    counts = [find_column(name, frame.columns) for name in as_list(outcome)]
    if text := [name for name in counts if frame[name].dtype.kind not in "iuf"]:
        raise DataError(
            f"fill_zeros= (--fill-zeros) needs counts, but {quoted(text[0])} of {table.name} is not numeric."
        )
    added = _absent_days(table, sites)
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


def _absent_days(table: FileTable, sites: list[str]) -> pd.DataFrame:
    """The sites and days without a row, within the periods that the file, and then each site, covers."""
    frame = table.frame
    day = frame["date"].to_numpy().astype("datetime64[D]").astype(int)
    seen = np.unique(day)
    calendar = np.union1d(seen, _inside_short_gaps(np.zeros(len(seen), dtype=int), seen, table.name)[1])
    group = frame.groupby(sites, dropna=False, observed=True).ngroup().to_numpy() if sites else np.zeros_like(day)
    labels, first_rows = np.unique(group, return_index=True)
    # A mark before and after the calendar lets a site's first and last days be absent too.
    owner = np.concatenate([group, labels, labels])
    place = np.concatenate([np.searchsorted(calendar, day), np.repeat([-1, len(calendar)], len(labels))])
    order = np.lexsort((place, owner))
    owners, places = _inside_short_gaps(owner[order], place[order], table.name)
    absent = frame[sites].iloc[first_rows[owners]].reset_index(drop=True)
    return absent.assign(date=pd.Series(calendar[places].astype("datetime64[D]")).astype(frame["date"].dtype))


def _inside_short_gaps(owner: np.ndarray, day: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The days between each owner's sorted days."""
    same = owner[1:] == owner[:-1]
    owner, start, step = owner[1:][same], day[:-1][same], np.diff(day)[same]
    typical = pd.Series(step).groupby(owner).transform("median").to_numpy()
    length = np.where(step <= np.maximum(_LONG_GAP_DAYS + 1, _LONG_GAP_RATIO * typical), np.maximum(step - 1, 0), 0)
    limits.check_shape(f"{name} with its zero days", int(length.sum()), 1)
    within = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)
    return np.repeat(owner, length), np.repeat(start + 1, length) + within
