"""Shards that stay on the workers of a Dask cluster."""

import sys
import uuid
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from itertools import compress
from typing import Any

import pandas as pd
from scipy import sparse

from envcc._extras import require
from envcc.errors import EnvccError
from envcc.series.allocator import reusing_memory
from envcc.series.shards import Pending, Shards, T, U, one_blas_thread, resolve

dask = require("dask", "dask", "A Dask DataFrame")

PATIENCE = 5  # seconds


class ClusterShards(Shards[T]):
    """Shards as Dask tasks. The scheduler keeps how each was made, and makes it again if its worker is lost.

    The calls that lead from kept shards to a result run as one task, since a task costs more than most of them.
    """

    is_local = False

    def __init__(self, shards: Sequence[Any] | None) -> None:
        self._tasks = None if shards is None else list(shards)

    def __len__(self) -> int:
        return len(self.shards)

    def __reduce__(self) -> tuple[Any, ...]:
        return ClusterShards, (None,)

    @property
    def shards(self) -> list[Any]:
        """Each a Dask task or future, or a `Pending` call on some."""
        if self._tasks is None:
            raise EnvccError("This fit's rows stayed on its Dask cluster when it was pickled. Fit the model again.")
        return self._tasks

    def is_reachable(self) -> bool:
        if self._tasks is None:
            return False
        if (distributed := sys.modules.get("distributed")) is None:
            return True
        kept = [task for task in self._tasks if not isinstance(task, Pending)]
        return all(map(_has_workers, {future.client for future in distributed.futures_of(kept)}))

    def map(self, function: Callable[..., U], *arguments: Any) -> "ClusterShards[U]":
        def paired(number: int) -> list[Any]:
            return [each.shards[number] if isinstance(each, ClusterShards) else each for each in (self, *arguments)]

        return ClusterShards([Pending(function, paired(number)) for number in range(len(self))])

    def persist(self) -> "ClusterShards[T]":
        return ClusterShards(dask.persist(*map(as_task, self.shards)))

    def keep(self, flags: Sequence[bool]) -> "ClusterShards[T]":
        return ClusterShards(list(compress(self.shards, flags)))

    def gather(self) -> list[T]:
        return [_unwrap(shard) for shard in dask.compute(*map(as_task, self.shards))]


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.sync(client.scheduler.ncores, callback_timeout=PATIENCE))
    except Exception:  # Dask has no one error for a lost cluster
        return False


def as_task(shard: Any) -> Any:
    """A shard as one Dask task."""
    if not isinstance(shard, Pending):
        return shard
    inputs: list[Any] = []
    call = _Call(_set_inputs_aside(shard, inputs))
    name = f"{getattr(shard.function, '__name__', 'map').strip('_')}-{uuid.uuid4().hex}"
    return dask.delayed(call, name=name, traverse=False)(*inputs, dask_key_name=name + "0")


class _Input(int):
    """The position of a shard among a task's arguments."""


def _set_inputs_aside(part: Any, inputs: list[Any]) -> Any:
    if isinstance(part, Pending):
        return Pending(part.function, [_set_inputs_aside(each, inputs) for each in part.arguments])
    if type(part).__module__.partition(".")[0] not in ("dask", "distributed"):
        return part
    inputs.append(part)
    return _Input(len(inputs) - 1)


def _with_inputs(part: Any, inputs: Sequence[Any]) -> Any:
    if isinstance(part, Pending):
        return Pending(part.function, [_with_inputs(each, inputs) for each in part.arguments])
    return _unwrap(inputs[part]) if isinstance(part, _Input) else part


class _Call:
    """Calls with their constant arguments, hidden from Dask, which would search them for tasks."""

    def __init__(self, pending: Pending) -> None:
        self.pending = pending

    def __call__(self, *inputs: Any) -> Any:
        with one_blas_thread(), reusing_memory():
            return _Sized(resolve(_with_inputs(self.pending, inputs)))


class _Sized:
    """A shard that tells Dask its true size, so that a full worker moves it to disk."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return _size(self.value, set())


def _unwrap(shard: Any) -> Any:
    return shard.value if isinstance(shard, _Sized) else shard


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
