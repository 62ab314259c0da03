"""Exact summaries of a column that may lie in many shards, without bringing the shards together."""

import copy
from collections.abc import Sequence

import numpy as np

from envcc.series.calendar import Array
from envcc.series.selection import order_statistics
from envcc.series.shards import Shards

CUTS = 1024
MOST_SORTED = 50_000
MOST_REPEATED = 30_000_000


class Sample:
    """The values of one variable in all of the data. Missing ones are left out; any other counts `copies` times."""

    def __init__(self, shards: Shards[Array], copies: int = 1) -> None:
        self._copies = copies
        self._present = shards.map(_present, shards.is_local).persist()
        self._extent: tuple[float, float] | None = None
        self.size: int = self._present.total(len) * copies
        self.is_local = shards.is_local

    def values(self) -> Array:
        values = np.sort(np.concatenate(self._present.gather()))
        return values.repeat(self._copies) if self._copies > 1 and self.size <= MOST_REPEATED else values

    def repeated(self, times: int) -> "Sample":
        more = copy.copy(self)
        more._copies, more.size = self._copies * times, self.size * times
        return more

    def between(self, low: float, high: float) -> "Sample":
        return Sample(self._present.map(_between, low, high), self._copies)

    def extent(self) -> tuple[float, float]:
        if self._extent is None:
            ends = np.concatenate(self._present.collect(_ends))
            self._extent = float(ends.min()), float(ends.max())
        return self._extent

    def mean(self) -> float:
        return float(self._present.total(np.sum)) * self._copies / self.size

    def std(self, ddof: float = 1) -> float:
        return float(np.sqrt(self._present.total(_squares_about, self.mean()) * self._copies / (self.size - ddof)))

    def quantiles(self, probabilities: Sequence[float] | Array) -> Array:
        """R's default quantiles, type 7."""
        position = np.asarray(probabilities, dtype=float) * (self.size - 1)
        ranks = np.concatenate([np.floor(position), np.ceil(position)]).astype(int)
        below, above = np.split(self._order_statistics(ranks // self._copies), 2)
        return below + (position - np.floor(position)) * (above - below)

    def _order_statistics(self, ranks: Array) -> Array:
        if not len(ranks):
            return np.empty(0)
        if self.is_local:
            shards = self._present.gather()
            if sum(map(len, shards)) > MOST_SORTED:
                return order_statistics(shards, ranks)
            return (shards[0] if len(shards) == 1 else np.sort(np.concatenate(shards)))[ranks]
        # Floats in order are integers in order, so seven rounds of counting close in on each value's 64 bits.
        brackets = [(-_INFINITY, _INFINITY)] * len(ranks)
        while any(high - low > 1 for low, high in brackets):
            cuts = [[low + (high - low) * step // CUTS for step in range(CUTS + 1)] for low, high in brackets]
            counts = self._present.total(np.searchsorted, _as_floats(cuts), "right")
            enough = (counts > ranks[:, None]).argmax(axis=1)
            brackets = [(row[first - 1], row[first]) for row, first in zip(cuts, enough, strict=True)]
        return _as_floats([[high for _, high in brackets]])[0] + 0.0


_INFINITY = int(np.array(np.inf).view(np.int64))


def _as_floats(ordinals: list[list[int]]) -> Array:
    signed = np.array(ordinals, dtype=np.int64)
    return np.copysign(np.abs(signed).view(np.float64), signed)


def _present(values: Array, is_local: bool) -> Array:
    """In order, unless there are so many in this process that they are better searched as they lie."""
    if is_local and len(values) > MOST_SORTED:
        present = values[~np.isnan(values)] if np.isnan(values.min()) else values
        return present if len(present) > MOST_SORTED else np.sort(present)
    ordered = np.sort(values)
    return ordered[: np.searchsorted(ordered, np.nan)]


def _ends(values: Array) -> Array:
    return np.array([values.min(), values.max()]) if len(values) > MOST_SORTED else np.append(values[:1], values[-1:])


def _between(values: Array, low: float, high: float) -> Array:
    return values[(values >= low) & (values <= high)]


def _squares_about(values: Array, mean: float) -> float:
    return float(((values - mean) ** 2).sum())
