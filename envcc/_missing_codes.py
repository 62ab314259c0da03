"""Finds the numbers that stand for a missing value, such as -999: the one rule for files and for frames.

A code lies at an end of a column, apart from all its other values. One with customary digits need only lie well
apart. Any other must lie far apart, and be repeated where its neighbours are not, as a real extreme never is.
"""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

_NINES_AT_ANY_SCALE = re.compile(r"(0\.0*)?(9\.?){3,}0*")
_CUSTOMARY = {99, 777, 888, 998, 7777, 8888, 9998, 32767, 32768, 65535}
_CUSTOMARY_BELOW_ZERO = {-9, -9.9, -77, -88, -200}
_FILL_VALUES_FROM = 1e19  # gridded data use 1e20, 9.97e36 and the largest float
_MOST_CODES = 3  # at each end
_NEIGHBOURS = 5
_FEWEST_DISTINCT = 8  # fewer are levels or rare counts, whose spread says nothing
_SAMPLE = 4096
_GLIMPSE = 10

Ends = tuple[np.ndarray, np.ndarray, int]  # the outermost distinct values, their counts, and the number of rows


def find_codes(values: np.ndarray, genuine: Iterable[float] = ()) -> np.ndarray:
    """The distinct `values` that look like codes for a missing value, in order, other than those called `genuine`.

    NaN and infinities are passed over. A long, sound column costs two passes: its minimum and its maximum.
    """
    values = np.asarray(values).reshape(-1)
    if not len(values):
        return values
    step = len(values) // _SAMPLE + 1
    sample = np.sort(values[::step])
    sample = sample[: sample.searchsorted(np.nan)] if values.dtype.kind == "f" else sample
    is_whole = step == 1 and len(sample)
    low, high = (sample[0], sample[-1]) if is_whole else (np.fmin.reduce(values), np.fmax.reduce(values))
    if math.isnan(low) or (low >= 0 and high == 1):
        return values[:0]
    if math.isinf(low) or math.isinf(high):
        return find_codes(values[np.isfinite(values)], genuine)
    glimpse = sample[:_GLIMPSE].tolist() + sample[:: len(sample) // _GLIMPSE + 1].tolist() + sample[-_GLIMPSE:].tolist()
    if _has_sound_ends(sorted({low.item(), high.item(), *glimpse})):
        return values[:0]
    kept = {_shown(value) for value in genuine}
    seen, times = np.unique(sample, return_counts=True)
    if step > 1:
        seen = np.union1d(seen, [low, high])
        if not len(_apart(seen, None, len(values), kept)):  # the rows left out can only narrow a gap
            return values[:0]
        seen, times = _ends(values, seen)
    return _apart(seen, times, len(values), kept)


def column_ends(values: np.ndarray) -> Ends:
    """All that `find_codes_in_shards` needs of one shard of a column."""
    finite = values if np.isfinite(values).all() else values[np.isfinite(values)]
    if not len(finite):
        return finite, np.zeros(0, dtype=int), len(values)
    sampled = np.union1d(finite[:: len(finite) // _SAMPLE + 1], [finite.min(), finite.max()])
    seen, times = _ends(finite, sampled)
    place, depth = np.arange(len(seen)), _MOST_CODES + _NEIGHBOURS
    outer = (place < depth) | (place >= len(seen) - depth)
    return seen[outer], times[outer], len(values)


def find_codes_in_shards(shards: Sequence[Ends], genuine: Iterable[float] = ()) -> np.ndarray:
    """What `find_codes` gives for the shards put together."""
    values, times, rows = zip(*shards, strict=True)
    seen, place = np.unique(np.concatenate(values), return_inverse=True)
    if not len(seen) or (seen[0] >= 0 and seen[-1] == 1):
        return seen[:0]
    return _apart(seen, np.bincount(place, np.concatenate(times)), sum(rows), {_shown(value) for value in genuine})


def _ends(values: np.ndarray, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest distinct values and their counts, without sorting the middle or a heap of zeros."""
    low, high, depth = sampled[0], sampled[-1], _MOST_CODES + _NEIGHBOURS
    wanted = (values > low) & (values < high)
    if len(sampled) > 2 * depth:
        wanted &= (values <= sampled[depth]) | (values >= sampled[-depth - 1])
    seen, times = np.unique(values[wanted], return_counts=True)
    if low == high:
        return sampled, np.array([len(values)])
    return np.r_[low, seen, high], np.r_[np.count_nonzero(values == low), times, np.count_nonzero(values == high)]


def _apart(seen: np.ndarray, times: np.ndarray | None, rows: int, genuine: set[str]) -> np.ndarray:
    """The most values at the two ends of `seen` that are all codes beside the rest. Without `times`, that may be."""
    count = len(seen)
    if count <= _MOST_CODES and all(value <= -99 and _customary(value) for value in seen.tolist()):
        return seen[[_shown(value) not in genuine for value in seen.tolist()]]
    for below, above in sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        if not 0 < below + above < count:
            continue
        rest = slice(below, count - above)
        ends = [*range(below, 0, -1), *range(count - above + 1, count + 1)]
        if all(_is_code(end - 1, rest, seen, times, rows) and _shown(seen[end - 1]) not in genuine for end in ends):
            return np.r_[seen[:below], seen[count - above :]]
    return seen[:0]


def _has_sound_ends(seen: np.ndarray | list[float]) -> bool:
    """An end that is no code beside some of the inner values is none beside all of them."""
    inner = slice(_MOST_CODES, -_MOST_CODES)
    return len(seen) > 2 * _MOST_CODES and not any(_is_code(end, inner, seen, None, 0) for end in (0, -1))


def _is_code(at: int, rest: slice, seen: np.ndarray | list[float], times: np.ndarray | None, rows: int) -> bool:
    value, others = float(seen[at]), seen[rest]
    least, most = float(others[0]), float(others[-1])
    spread, gap = most - least, max(least - value, value - most)
    far = gap > 3 * spread
    if value > max(most, 0):
        if most < value / 2 and _customary(value):
            return True
        if value > 900 and most < 0.9 * value and _customary(value) and (times is None or times[at] > 2):
            return True
    elif value < min(2 * least, 0) and (value <= -50 or least >= 0 or far) and _customary(value):
        return True
    near = slice(_NEIGHBOURS) if value < least else slice(-_NEIGHBOURS, None)
    only_negative = value < 0 <= least and value == round(value, 3)
    if times is None:
        return far or only_negative
    if not (far or only_negative) or len(others) < _FEWEST_DISTINCT:
        return False
    # Sites that share an exposure repeat every value, a real extreme too, and so do populations and identifiers.
    rarest = times[rest][near].min()
    if times[at] < 2 * rarest:
        return False
    if value == 0:
        return bool(gap > 10 * spread and times[at] < rows / 4)
    if only_negative and times[at] > 2 and gap > 1.5 * np.ptp(others[near]):
        return True
    return bool(far and (rarest <= 3 or gap > 100 * spread))


def _customary(value: float) -> bool:
    text = _shown(abs(value))
    return (
        abs(value) in _CUSTOMARY
        or float(_shown(value)) in _CUSTOMARY_BELOW_ZERO
        or abs(value) >= _FILL_VALUES_FROM
        or bool(_NINES_AT_ANY_SCALE.fullmatch(f"{abs(value):.0f}" if "e+" in text else text))
    )


def _shown(value: float) -> str:
    """Seven digits, so that a code stored in single precision is the code that was typed."""
    return f"{value:.7g}"
