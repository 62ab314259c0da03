"""A Dask DataFrame as partitions of whole sites, with as few rows moved as may be."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from envcc.errors import DataError
from envcc.series.calendar import Array, Step, day_numbers, number_labels
from envcc.series.cluster import ClusterShards, as_task
from envcc.series.frames import has_dates_as_index
from envcc.series.shards import Pending, Shards
from envcc.series.sites import other_spellings, respelled
from envcc.series.table import Table, check_columns
from envcc.series.undated import ALL_DATED, Undated

MOST_GROWTH = 2  # of the largest partition, by taking in the rest of its sites

Label = tuple[Hashable, ...] | None
Moves = dict[tuple[int, int], set[Label]]


def shuffle_by_site(
    data: Any, date: Hashable, site: tuple[Hashable, ...], columns: Sequence[Hashable] | None
) -> Shards[pd.DataFrame]:
    """Bring each site's rows together, with only the `columns` that are needed (None is all)."""
    frames = _whole_sites(_needed(data, date, site, columns), site)
    settled = vars(data).get("attrs")  # Dask keeps no attrs of its own, so these are what the user set on this frame
    return frames.map(_with_attrs, settled) if isinstance(settled, dict) else frames


def regrouped(frames: Shards[pd.DataFrame], site: tuple[Hashable, ...]) -> Shards[pd.DataFrame]:
    """Frames on a cluster that hold whole places, as frames that hold whole sites of another kind, such as regions."""
    frames = frames.persist()
    assert isinstance(frames, ClusterShards)
    moves = _moves(frames.collect(_site_sizes, site), however_many=True)
    return _moved(list(frames.shards), moves or {}, site)


def _with_attrs(frame: pd.DataFrame, attrs: dict[Hashable, Any]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    frame.attrs = attrs
    return frame


def _needed(data: Any, date: Hashable, site: tuple[Hashable, ...], columns: Sequence[Hashable] | None) -> Any:
    if date not in data.columns and date == "date" and has_dates_as_index(data._meta):
        data = data.map_partitions(pd.DataFrame.rename_axis, "date")
    if data.index.name is not None and data.index.name not in data.columns:
        data = data.reset_index()
    check_columns(data._meta, date, (*site, *(columns or ())))
    return data if columns is None else data[[name for name in data.columns if name in (date, *site, *columns)]]


def _whole_sites(data: Any, site: tuple[Hashable, ...]) -> Shards[pd.DataFrame]:
    if not site or data.npartitions == 1:
        return ClusterShards(data.repartition(npartitions=1).to_delayed())
    data = data.persist()  # so that the partitions which are checked are the ones which are fitted
    partitions = ClusterShards[pd.DataFrame](data.to_delayed(optimize_graph=False))
    sizes = partitions.collect(_site_sizes, site)
    labels = {label for sites in sizes for label in sites if label is not None}
    if labels and (spellings := other_spellings(pd.MultiIndex.from_tuples(list(labels), names=site))):
        return _whole_sites(data.map_partitions(respelled, spellings, meta=data._meta, enforce_metadata=False), site)
    moves = _moves(sizes)
    if moves is None:
        return ClusterShards(data.shuffle(on=list(site), ignore_index=True).to_delayed())
    return _moved(partitions.shards, moves, site)


def _site_numbers(frame: pd.DataFrame, site: tuple[Hashable, ...]) -> tuple[Array, list[Label]]:
    """Each row's position among the labels. The first, None, is for rows without a site."""
    table = Table.plain(frame)
    codes, labels = number_labels([table.column(name) for name in site])
    return codes + 1, [None, *(label if len(site) > 1 else (label,) for label in labels)]


def _site_sizes(frame: pd.DataFrame, site: tuple[Hashable, ...]) -> dict[Label, int]:
    codes, labels = _site_numbers(frame, site)
    return {label: size for label, size in zip(labels, np.bincount(codes, minlength=1).tolist(), strict=True) if size}


def _moves(sizes: list[dict[Label, int]], however_many: bool = False) -> Moves | None:
    """The sites to send from one partition to another, the first that has them. None if a shuffle serves better."""
    home, moves, loads = dict[Label, int](), Moves(), [0] * len(sizes)
    for partition, sites in enumerate(sizes):
        for label, size in sites.items():
            loads[home.setdefault(label, partition)] += size
            if home[label] != partition:
                moves.setdefault((partition, home[label]), set()).add(label)
        if len(moves) > 2 * len(sizes) and not however_many:
            return None
    is_even = max(loads) <= MOST_GROWTH * max(sum(sites.values()) for sites in sizes)
    return moves if is_even or however_many else None


def _moved(partitions: list[Any], moves: Moves, site: tuple[Hashable, ...]) -> Shards[pd.DataFrame]:
    leaving, arriving = defaultdict[int, set[Label]](set), defaultdict[int, list[Any]](list)
    for (source, target), labels in moves.items():
        leaving[source] |= labels
        # Selected where they lie, so that only these rows travel.
        arriving[target].append(as_task(Pending(_select, [partitions[source], site, labels, True])))
    for source, labels in leaving.items():
        partitions[source] = Pending(_select, [partitions[source], site, labels, False])
    for target, parts in arriving.items():
        partitions[target] = Pending(_stack, [partitions[target], *parts])
    return ClusterShards(partitions)


def _select(frame: pd.DataFrame, site: tuple[Hashable, ...], chosen: set[Label], inside: bool) -> pd.DataFrame:
    codes, labels = _site_numbers(frame, site)
    return frame[np.array([(label in chosen) == inside for label in labels])[codes]]


def _stack(*frames: pd.DataFrame) -> pd.DataFrame:
    from dask.dataframe.dispatch import concat  # unlike that of pandas, it unites differing categories

    return concat(list(frames), ignore_index=True)


def order_partitions(
    frames: Shards[pd.DataFrame], date: Hashable, site: tuple[Hashable, ...], step: Step, outcome: Hashable = None
) -> tuple[Shards[Table], Undated]:
    """The partitions as daily tables with one origin, and the rows without a date."""
    sorted_frames = frames.map(_sort, date, site, step, outcome).persist()
    sizes, undated, origins = zip(*sorted_frames.collect(_extent), strict=True)
    if not any(sizes):
        raise DataError(f"No row has a date in column {date!r}.")
    origin = min(compress(origins, sizes))
    return sorted_frames.keep([size > 0 for size in sizes]).map(_with_origin, origin), sum(undated, ALL_DATED)


def _sort(
    frame: pd.DataFrame, date: Hashable, site: tuple[Hashable, ...], step: Step, outcome: Hashable
) -> tuple[Table | None, Undated]:
    table = None if frame.empty or _has_no_date(frame[date], date) else Table.daily(frame, date, site, step)
    return table, Undated.of(frame, table, outcome)


def _has_no_date(dates: pd.Series, name: Hashable) -> bool:
    return all(day_numbers(part, name)[1].all() for part in (dates.iloc[:1], dates))


def _extent(shard: tuple[Table | None, Undated]) -> tuple[int, Undated, int]:
    table, undated = shard
    return (0, undated, 0) if table is None else (len(table), undated, table.calendar.origin)


def _with_origin(shard: tuple[Table, Undated], origin: int) -> Table:
    return replace(shard[0], days=replace(shard[0].calendar, origin=origin))
