"""A few order statistics of many values, without sorting or copying them (after Floyd and Rivest 1975)."""

from collections.abc import Sequence

import numpy as np

from envcc.series.calendar import Array
from envcc.series.shards import LocalShards

CACHED_VALUES = 1 << 16
VALUES_A_TASK = 1 << 21
MOST_BRACKETS = 12
STANDARD_ERRORS = 4


def order_statistics(pieces: Sequence[Array], ranks: Array) -> Array:
    """The values that would stand at `ranks`, were the pieces joined and sorted. None may be NaN.

    A random few of the values bracket each rank, and one pass counts those below a bracket and keeps those in it.
    The result is exact: if a bracket misses, everything is sorted.
    """
    size = sum(map(len, pieces))
    brackets = _brackets(pieces, np.unique(ranks) / size, size)
    if len(brackets) <= MOST_BRACKETS:
        tasks = LocalShards([run for piece in pieces for run in _runs(piece, VALUES_A_TASK)])
        found, parts = np.full(len(ranks), np.nan), tasks.collect(_split, brackets)
        for number in range(len(brackets)):
            inside = np.concatenate([run for _, runs in parts for run in runs[number]])
            places = ranks - sum(below[number] for below, _ in parts)
            if (held := (places >= 0) & (places < len(inside))).any():
                found[held] = np.partition(inside, places[held])[places[held]]
        if not np.isnan(found).any():
            return found
    return np.sort(np.concatenate(pieces))[ranks]


def _brackets(pieces: Sequence[Array], shares: Array, size: int) -> list[tuple[float, float]]:
    """Ranges of values that are very likely to hold these rising shares of all. Those that overlap are joined."""
    rng, step = np.random.default_rng(0), max(1, int(size ** (1 / 3)))
    drawn = [piece[rng.integers(len(piece), size=len(piece) // step)] for piece in pieces if len(piece)]
    few = np.sort(np.concatenate([[-np.inf, np.inf], *drawn]))
    margin = STANDARD_ERRORS * np.sqrt(shares * (1 - shares) * len(few)) + 8
    places = np.clip([shares * len(few) - margin, shares * len(few) + margin], 0, len(few) - 1).astype(int)
    brackets: list[tuple[float, float]] = []
    for low, high in few[places.T].tolist():
        if brackets and low <= brackets[-1][1]:
            low = min(low, brackets.pop()[0])
        brackets.append((low, high))
    return brackets


def _split(values: Array, brackets: Sequence[tuple[float, float]]) -> tuple[list[int], list[list[Array]]]:
    below, inside = [0] * len(brackets), [list[Array]() for _ in brackets]
    for run in _runs(values, CACHED_VALUES):
        for number, (low, high) in enumerate(brackets):
            is_below = run < low
            below[number] += int(np.count_nonzero(is_below))
            inside[number].append(run.compress((run <= high) ^ is_below))
    return below, inside


def _runs(values: Array, length: int) -> list[Array]:
    return [values[start : start + length] for start in range(0, len(values), length)]
