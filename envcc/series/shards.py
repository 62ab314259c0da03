"""A shard is a part of the data that holds whole sites. Estimators ask each for small sums, and add them up."""

import functools
import operator
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import compress
from typing import Any, Generic, TypeVar

T = TypeVar("T")
U = TypeVar("U")

MAX_THREADS = 8

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


class Shards(ABC, Generic[T]):
    """The shards, in this process or on a cluster. A function is called as `function(shard, *arguments)`."""

    is_local: bool

    @abstractmethod
    def __len__(self) -> int:
        """The number of shards."""

    @abstractmethod
    def map(self, function: Callable[..., U], *arguments: Any) -> "Shards[U]":
        """New shards beside these, computed afresh at each use until `persist`. `Shards` as arguments are paired up."""

    @abstractmethod
    def persist(self) -> "Shards[T]":
        """Compute the shards once, and keep each where it is."""

    @abstractmethod
    def keep(self, flags: Sequence[bool]) -> "Shards[T]":
        """Only the shards whose flag is true."""

    @abstractmethod
    def gather(self) -> list[T]:
        """Bring the shards to the caller."""

    def is_reachable(self) -> bool:
        """Whether work on the shards would be done, and not fail or wait for a cluster that has gone."""
        return True

    def collect(self, function: Callable[..., U], *arguments: Any) -> list[U]:
        return self.map(function, *arguments).gather()

    def total(self, function: Callable[..., U], *arguments: Any) -> U:
        return functools.reduce(operator.add, self.collect(function, *arguments))


class LocalShards(Shards[T]):
    """Shards in memory. NumPy releases the interpreter's lock, so threads share the work."""

    is_local = True

    def __init__(self, shards: Sequence[T]) -> None:
        self._shards = list(shards)

    def __len__(self) -> int:
        return len(self._shards)

    def map(self, function: Callable[..., U], *arguments: Any) -> "LocalShards[U]":
        def paired(number: int) -> list[Any]:
            return [each._shards[number] if isinstance(each, LocalShards) else each for each in (self, *arguments)]

        pending: list[Any] = [Pending(function, paired(number)) for number in range(len(self._shards))]
        return LocalShards(pending)

    def persist(self) -> "LocalShards[T]":
        return LocalShards(self.gather())

    def keep(self, flags: Sequence[bool]) -> "LocalShards[T]":
        return LocalShards(list(compress(self._shards, flags)))

    def gather(self) -> list[T]:
        if len(self._shards) == 1 or not any(isinstance(shard, Pending) for shard in self._shards):
            return [resolve(shard) for shard in self._shards]
        with one_blas_thread(), ThreadPoolExecutor(min(MAX_THREADS, available_cores())) as pool:
            return list(pool.map(resolve, self._shards))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from starting threads of its own, which only contend with ours on such narrow matrices."""
    with _blas_lock:  # the limit is the whole process's, so the first thread in sets it and the last out lifts it
        _blas_limits.append(_blas_limits[0] if _blas_limits else _blas_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()


@functools.cache
def _blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Pending:
    """A call that is yet to be made. Its arguments may be such calls too."""

    def __init__(self, function: Callable[..., Any], arguments: list[Any]) -> None:
        self.function, self.arguments = function, arguments


def resolve(shard: Any) -> Any:
    return shard.function(*map(resolve, shard.arguments)) if isinstance(shard, Pending) else shard
