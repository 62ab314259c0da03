"""Joins files on date and site, and says which days did not match."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc._site_names import near_text
from envcc.errors import DataError, counted, first_few
from envcc.io.days import check_one_row_a_day, on_the_hour
from envcc.io.table import FileTable, Names, find_column, folded, match_column, quoted


@dataclass(frozen=True, eq=False)
class Match:
    """How a file met the main one. `absent` holds the sites and dates that it lacks, `extra` those that only it has."""

    name: str
    main: str
    matched: int
    absent: pd.DataFrame
    extra: pd.DataFrame
    step: str
    date_format: str

    def __str__(self) -> str:
        text = f"{self.name}: {counted(self.matched, self.step)} matched {self.main}."
        for rows, place in ((self.absent, self.main), (self.extra, self.name)):
            if len(rows):
                shown = rows.iloc[:3].itertuples(index=False)
                days = (" ".join([*map(quoted, row[:-1]), f"{row[-1]:{self.date_format}}"]) for row in shown)
                text += f" Only in {place}: {counted(len(rows), self.step)} ({first_few(days, len(rows))})."
        return text


def join(
    main: FileTable, others: Sequence[FileTable], site: Names = None, *, max_lag: int = 0
) -> tuple[FileTable, list[Match]]:
    """Add the columns of `others` to the days of `main`. Each `Match` is also among the result's notes.

    A file without the site column serves every site. Days up to `max_lag` from one of `main`'s are kept, with a
    missing outcome, so that lags can reach them. Files that disagree on a column give `name (file)` for each.
    Hourly tables are matched on the hour in which each time falls, and `max_lag` counts hours.
    """
    main = main.dated()
    sites = [find_column(name, main.frame.columns) for name in several(site)]
    check_one_row_a_day(main, sites)
    main = on_the_hour(main) if others else main
    frame, notes, reports = main.frame, list(main.notes), []
    others = [match_sites(on_the_hour(other.dated(), main), main, sites) for other in others]
    if max_lag and others:
        frame = _with_nearby_days(frame, others, sites, pd.Timedelta(**{f"{main.step}s": max_lag}))
    sources = dict.fromkeys(frame.columns, main.name)
    disputed: set[str] = set()
    for other in others:
        keys = [*other.sites(sites), "date"]
        check_one_row_a_day(other, keys[:-1])
        reports.append(_compare(main, other, sites, keys))
        notes += [*other.notes, str(reports[-1])]
        aligned = frame[keys].merge(other.frame, on=keys, how="left").drop(columns=keys)
        new = {}
        for name, values in aligned.items():
            twin = next((column for column in frame if folded(column) == folded(name)), None)
            if twin is not None and _agree(frame[twin], values):
                if (gaps := frame[twin].isna() & values.notna()).any():
                    frame = frame.assign(**{twin: frame[twin].astype(object).mask(gaps, values).infer_objects()})
                    notes.append(f"{other.name} completes {quoted(twin)} on {counted(gaps.sum(), main.step)}.")
                continue
            if twin is not None:
                frame = frame.rename(columns={twin: f"{twin} ({sources[twin]})"})
                disputed.add(folded(name))
                notes.append(
                    f"{sources[twin]} and {other.name} differ in {quoted(name)}: each copy bears its file's name."
                )
            label = f"{name} ({other.name})" if folded(name) in disputed else name
            while label in frame:
                label += "'"
            new[label], sources[label] = values, other.name
        frame = pd.concat([frame, pd.DataFrame(new, index=frame.index)], axis=1)
    return (FileTable(frame, main.name, notes=tuple(notes), step=main.step) if others else main), reports


def match_sites(table: FileTable, like: FileTable, site: Names) -> FileTable:
    """Spell the site columns and their values as `like` does: ` ST. LOUIS` as `St Louis`, `06037` as 6037."""
    frame = table.frame
    for name in like.sites(site):
        if (own := match_column(name, frame.columns)) is None:
            continue
        known = like.frame[name].dropna().unique()
        exact, loose = set(known), {_site_key(value): value for value in known}
        codes, values = pd.factorize(frame[own])
        times = Counter(map(near_text, known))
        near = {near_text(value): value for value in known if times[near_text(value)] == 1}
        for value in exact.intersection(values):  # a site that has its match takes no other by a mere likeness
            near.pop(near_text(value), None)
        spelled = [
            value if value in exact else loose.get(_site_key(value), near.get(near_text(value), value))
            for value in values
        ]
        column = pd.Series(np.array([*spelled, np.nan], dtype=object)[codes], index=frame.index)
        is_known = column.isin(exact).all()
        frame = frame.rename(columns={own: name})
        frame[name] = column.astype(like.frame[name].dtype) if is_known else column
    return replace(table, frame=frame)


def _site_key(value: object) -> str:
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", folded(value))


def _agree(first: pd.Series, second: pd.Series) -> bool:
    """Whether a second copy of a column says nothing else on the days that both have."""
    both = first.notna() & second.notna()
    return bool((first[both].astype(object) == second[both].astype(object)).all())


def _compare(main: FileTable, other: FileTable, sites: list[str], keys: list[str]) -> Match:
    def found_in(rows: pd.DataFrame, among: pd.DataFrame) -> np.ndarray:
        return pd.MultiIndex.from_frame(rows[keys]).isin(pd.MultiIndex.from_frame(among[keys]))

    matched = found_in(main.frame, other.frame)
    if not matched.any():
        spans = [
            f"{table.name} runs from {table.frame['date'].min():{main.date_format}} "
            f"to {table.frame['date'].max():{main.date_format}}"
            + "".join(
                f" with {quoted(name)} {first_few(map(quoted, table.frame[name].unique()))}" for name in keys[:-1]
            )
            for table in (main, other)
        ]
        raise DataError(f"The files have no {main.step} in common: {'; '.join(spans)}. Check their dates and sites.")
    absent = main.frame.loc[~matched, [*sites, "date"]]
    extra = other.frame.loc[~found_in(other.frame, main.frame), keys]
    return Match(other.name, main.name, int(matched.sum()), absent, extra, main.step, main.date_format)


def _with_nearby_days(
    frame: pd.DataFrame, others: Sequence[FileTable], sites: list[str], reach: pd.Timedelta
) -> pd.DataFrame:
    """Add empty rows for the days, within `reach` of a site's own, that another file has."""
    keys = [*sites, "date"]
    days = pd.concat([other.frame[["date"]] for other in others]).drop_duplicates().sort_values("date")
    days = days.astype(frame["date"].dtype)
    wanted = days.merge(frame[sites].drop_duplicates(), how="cross") if sites else days
    own = frame[keys].assign(**{"date ": frame["date"]}).sort_values("date")
    near = pd.merge_asof(wanted, own, on="date", by=sites or None, direction="nearest", tolerance=reach)
    added = near.loc[near["date "].notna() & (near["date "] != near["date"]), keys]
    return pd.concat([frame, added]).sort_values(keys).reset_index(drop=True) if len(added) else frame
