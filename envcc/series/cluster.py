"""A Dask DataFrame as pieces of whole sites that stay on the workers."""

import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import is_dataclass, replace
from itertools import compress
from typing import Any

import pandas as pd
from scipy import sparse

from envcc._extras import require
from envcc.errors import DataError, EnvccError
from envcc.series.calendar import day_numbers
from envcc.series.frames import has_dates_as_index
from envcc.series.shards import Shards, T, U, one_blas_thread
from envcc.series.table import Table, check_columns

dask = require("dask", "dask", "A Dask DataFrame")


class ClusterShards(Shards[T]):
    """Pieces as Dask tasks. The scheduler keeps how each was made, and makes it again if its worker is lost."""

    is_local = False

    def __init__(self, pieces: Sequence[Any] | None) -> None:
        self._tasks = None if pieces is None else list(pieces)

    def __len__(self) -> int:
        return len(self._pieces)

    def __reduce__(self) -> tuple[Any, ...]:
        return ClusterShards, (None,)

    @property
    def _pieces(self) -> list[Any]:
        if self._tasks is None:
            raise EnvccError("This fit's rows stayed on its Dask cluster when it was pickled. Fit the model again.")
        return self._tasks

    def map(self, function: Callable[..., U], *arguments: Any) -> "ClusterShards[U]":
        paired = [each._pieces for each in (self, *arguments) if isinstance(each, ClusterShards)]
        call = _Call(function, [_PIECE if isinstance(each, ClusterShards) else each for each in (self, *arguments)])
        task = dask.delayed(
            call, name=f"{getattr(function, '__name__', 'map').strip('_')}-{uuid.uuid4().hex}", traverse=False
        )
        return ClusterShards([task(*pieces) for pieces in zip(*paired, strict=True)])

    def persist(self) -> "ClusterShards[T]":
        return ClusterShards(dask.persist(*self._pieces))

    def keep(self, flags: Sequence[bool]) -> "ClusterShards[T]":
        return ClusterShards(list(compress(self._pieces, flags)))

    def gather(self) -> list[T]:
        return [_unwrap(piece) for piece in dask.compute(*self._pieces)]


_PIECE = Ellipsis


class _Call:
    """A function with its constant arguments, hidden from Dask, which would search them for tasks."""

    def __init__(self, function: Callable[..., Any], arguments: list[Any]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, *pieces: Any) -> Any:
        remaining = map(_unwrap, pieces)
        with one_blas_thread():
            return _Sized(self.function(*(next(remaining) if each is _PIECE else each for each in self.arguments)))


class _Sized:
    """A piece that tells Dask its true size, so that a full worker moves it to disk."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return _size(self.value, set())


def _unwrap(piece: Any) -> Any:
    return piece.value if isinstance(piece, _Sized) else piece


def _size(value: Any, seen: set[int]) -> int:
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, pd.DataFrame):
        return int(value.memory_usage().sum())
    if isinstance(value, tuple):
        return sum(_size(part, seen) for part in value)
    if is_dataclass(value) or sparse.issparse(value):
        return sum(_size(part, seen) for part in vars(value).values())
    return getattr(value, "nbytes", 0)


def shuffle_by_site(
    data: Any, date: Hashable, site: tuple[Hashable, ...], columns: Sequence[Hashable] | None
) -> Shards[pd.DataFrame]:
    """Bring each site's rows together, with only the `columns` that are needed (None is all)."""
    if date not in data.columns and date == "date" and has_dates_as_index(data._meta):
        data = data.map_partitions(pd.DataFrame.rename_axis, "date")
    if data.index.name is not None and data.index.name not in data.columns:
        data = data.reset_index()
    check_columns(data._meta, date, (*site, *(columns or ())))
    if columns is not None:
        data = data[[name for name in data.columns if name in (date, *site, *columns)]]
    together = data.shuffle(on=list(site), ignore_index=True) if site else data.repartition(npartitions=1)
    return ClusterShards(together.to_delayed())


def order_partitions(
    frames: Shards[pd.DataFrame], date: Hashable, site: tuple[Hashable, ...]
) -> tuple[Shards[Table], int]:
    """The partitions as daily tables with one origin, and the number of rows without a date."""
    sorted_frames = frames.map(_sort, date, site).persist()
    sizes, undated, origins = zip(*sorted_frames.collect(_extent), strict=True)
    if not any(sizes):
        raise DataError(f"No row has a date in column {date!r}.")
    origin = min(compress(origins, sizes))
    return sorted_frames.keep([size > 0 for size in sizes]).map(_with_origin, origin), sum(undated)


def _sort(frame: pd.DataFrame, date: Hashable, site: tuple[Hashable, ...]) -> tuple[Table | None, int]:
    if frame.empty or day_numbers(frame[date], date)[1].all():
        return None, len(frame)
    table = Table.daily(frame, date, site)
    return table, len(frame) - len(table)


def _extent(piece: tuple[Table | None, int]) -> tuple[int, int, int]:
    table, undated = piece
    return (0, undated, 0) if table is None else (len(table), undated, table.calendar.origin)


def _with_origin(piece: tuple[Table, int], origin: int) -> Table:
    return replace(piece[0], days=replace(piece[0].calendar, origin=origin))
