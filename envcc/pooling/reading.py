"""A frame's sites, sorted once. One whose dates or exposure cannot be read is set aside with the reason."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.errors import DataError, EnvccWarning, LeftOutWarning, collecting_warnings, counted, warn
from envcc.formula.prepare import Request
from envcc.series.table import Table, holds_numbers, report_undated


@dataclass(frozen=True)
class ReadSites:
    """The sound sites as one daily table, if there are any, and each other site's label with its fault."""

    table: Table | None
    faults: list[tuple[Any, str]]
    warnings: list[EnvccWarning]

    @classmethod
    def of(cls, frame: pd.DataFrame, request: Request) -> Self:
        with collecting_warnings() as warnings, contextlib.suppress(DataError):
            if len(table := _readable(frame, request)) == len(frame):
                return cls(table, [], warnings)
        sound, faults = [], []
        with collecting_warnings() as warnings:
            for label, positions in _split(frame, request):
                try:
                    _readable(frame.iloc[positions], request)
                    sound.append(positions)
                except DataError as error:
                    faults.append((label, str(error)))
            if not sound:
                return cls(None, faults, warnings)
            table = _readable(frame.iloc[np.concatenate(sound)], request)
            report_undated(len(table.frame) - len(table), request.date)
        return cls(table, faults, warnings)


def related_terms(request: Request) -> list[tuple[str, ...]]:
    """The exposure, and the other terms that read one of its columns."""
    formula = request.formula
    columns = formula.placeholders(" ".join(formula.terms[0]))
    return [term for term in formula.terms if any(column in factor for column in columns for factor in term)]


def sites_of(table: Table, site: Sequence[Hashable]) -> tuple[pd.Index, np.ndarray]:
    """The sites' labels, and the number of each one's first series and then of all. Linked subgroups have several."""
    series = table.calendar.sites
    assert series is not None
    if series.nlevels == len(site):
        return series, np.arange(len(series) + 1)
    labels = series.droplevel(list(range(len(site), series.nlevels)))
    firsts = np.flatnonzero(~labels.duplicated())
    return labels[firsts], np.append(firsts, len(series))


def runs_of_sites(table: Table, request: Request, rows: int) -> Iterator[slice]:
    """The numbers of the series, in runs of whole sites that have about `rows` rows."""
    firsts = sites_of(table, request.site)[1]
    starts = table.calendar.site_starts()[firsts[:-1]]
    cuts = firsts[[*np.unique(starts // rows, return_index=True)[1], -1]].tolist()
    return (slice(first, stop) for first, stop in pairwise(cuts))


def only_series(table: Table, sites: slice) -> Table:
    """A run of series as a table with a frame and a calendar of its own, as if they were all of the data."""
    whole = table.calendar
    start, stop = np.searchsorted(whole.site, np.array([sites.start, sites.stop], dtype=whole.site.dtype)).tolist()
    part = table.take(slice(start, stop))
    labels, first = None if whole.sites is None else whole.sites[sites], whole.first[sites]
    days = replace(
        part.calendar,
        site=part.calendar.site - np.int32(sites.start),
        sites=labels,
        first=first,
        last=whole.last[sites],
        origin=int(first.min()),
    )
    rows = slice(part.rows.start, part.rows.stop) if isinstance(part.rows, range) else part.rows
    return replace(part, frame=table.frame.iloc[rows], rows=range(stop - start), days=days)


def _split(frame: pd.DataFrame, request: Request) -> list[tuple[Any, np.ndarray]]:
    """Each site's label and row positions. A row with neither a site nor a date belongs to none."""
    table = Table.plain(frame)
    unlabelled = np.any([table.column(name).isna() for name in request.site], axis=0)
    if (blank := unlabelled & table.dates(request.date).isna().to_numpy()).any():
        warn(f"Left out {counted(blank.sum(), 'row')} with neither a site nor a date.", LeftOutWarning)
    table = table.take(np.flatnonzero(~blank))
    _, codes, labels = table.sites(request.site)
    order = np.argsort(codes, kind="stable")
    bounds = pairwise(np.searchsorted(codes[order], np.arange(len(labels) + 1)))
    positions = np.asarray(table.rows)[order]
    return [(label, positions[start:stop]) for label, (start, stop) in zip(labels, bounds, strict=True)]


def _readable(frame: pd.DataFrame, request: Request) -> Table:
    table = Table.daily(frame, request.date, request.series, request.step)
    read = request.formula.placeholders(" ".join(factor for term in related_terms(request) for factor in term))
    for name in set(read.values()) & set(request.roles.measured):
        if holds_numbers(values := table.column(name)):
            table.numbers(name)
        else:
            table.refuse_numbers_as_text(values, name)
    return table.with_days_in(request.date) if request.reads_parts_of_date else table
