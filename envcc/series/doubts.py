"""Faults that a series can have and still be fitted, each named in a `DataWarning`.

Each shard of the data gives a few figures, and the verdict rests on them all, so the split into shards cannot change
it. The rows are read again only to describe a fault.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc._missing_codes import Ends, column_ends, find_codes, find_codes_in_shards
from envcc._zero_days import Gaps, Zeros, absent_days_are_zeros, covered_days, empty_counts_are_zeros, on_schedule
from envcc.errors import DataWarning, counted, first_few, warn
from envcc.series.calendar import Array, Calendar, Step
from envcc.series.shards import Shards
from envcc.series.sites import NAMES_CHECKED, hours_as_sites, near_duplicate_sites
from envcc.series.storage import as_floats, holds_numbers
from envcc.series.table import Table

LARGEST_LOGARITHM = 35  # the world's person-seconds in a day
WIDE_OFFSET = 3  # on the log scale, a twentyfold range within one site
FEWEST_STEPS = 6
MONTH = 365.25 / 12

Shard = tuple[Table, Array]  # rows and their counts

_said: WeakKeyDictionary[Shards[Table], set[str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Roles:
    """The names of a model's outcome, offset, date and sites, and of the columns that it takes for measurements."""

    outcome: str
    offset: Hashable
    measured: tuple[Hashable, ...]
    date: Hashable
    site: tuple[Hashable, ...]


@dataclass(frozen=True)
class Signs:
    """What one shard shows.

    Attributes:
        columns: Each measured column, or only its ends where the data lie in several shards.
        offset: Its lowest and highest value, whether all are whole, and whether it varies more than counts allow.
        zeros: None where there is no calendar, or the user has settled the days without a row.
        coarse: The sites whose rows are whole weeks, or whole months, apart.
        names: The sites' labels, unless those have been checked already.
        on_hours: The messages on hours that are taken for sites, or that the clocks skipped.
    """

    columns: Mapping[Hashable, Array | Ends]
    genuine: tuple[float, ...]
    offset: tuple[float, float, bool, bool] | None
    zeros: Zeros | None
    coarse: Mapping[str, list[str]]
    n_sites: int
    step: Step = "day"
    names: pd.Index | None = None
    on_hours: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Table, counts: Array, offset: Array | None, roles: Roles, is_whole: bool) -> Self:
        read = {name: as_floats(values) for name in roles.measured if holds_numbers(values := table.column(name))}
        columns = {name: values if is_whole else column_ends(values) for name, values in read.items()}
        genuine = tuple(several(table.frame.attrs.get("genuine", ())))
        if table.days is None:
            return cls(columns, genuine, _offset_signs(offset, counts, None), None, {}, 1)
        starts = table.days.site_starts()
        zeros = Zeros.of(counts, starts) if table.frame.attrs.get("fill_zeros") is not False else None
        coarse = _coarse_sites(table.days, counts, starts)
        names = None if table.frame.attrs.get(NAMES_CHECKED) else table.days.sites
        of_calendar = len(starts) - 1, table.days.step, names, tuple(_on_hours(table, starts, roles))
        return cls(columns, genuine, _offset_signs(offset, counts, starts), zeros, coarse, *of_calendar)


def raise_doubts(signs: Sequence[Signs], shards: Shards[Shard], roles: Roles, tables: Shards[Table]) -> None:
    """Warn of each fault, once for these `tables` however many models a comparison fits to them."""
    codes = dict(_codes(signs, roles))
    messages = [_code_message(name, found, shards.total(_rows_with, name, found)) for name, found in codes.items()]
    messages += [] if roles.offset in codes else _offset_not_logged(signs, roles.offset)
    messages += [*_coarse_rows(signs)] or _lost_zeros(signs, shards, roles.outcome)
    messages += next((each.on_hours for each in signs if each.on_hours), ())
    if names := [each.names for each in signs if each.names is not None]:
        messages += near_duplicate_sites(names[0].append(names[1:]))
    for message in messages:
        if message not in _said.setdefault(tables, set()):
            _said[tables].add(message)
            warn(message, DataWarning)


def warn_of_codes(rows: Table, measured: Sequence[Hashable], called: str) -> None:
    """The same doubt of a table that is no series, such as a list of cases. `called` is its name in the message."""
    genuine = several(rows.frame.attrs.get("genuine", ()))
    for name in measured:
        if holds_numbers(column := rows.column(name)) and len(found := find_codes(as_floats(column), genuine)):
            warn(_code_message(name, found, _places(rows, np.isin(as_floats(column), found)), called), DataWarning)


@dataclass(frozen=True)
class _Places:
    """A number of rows, and the earliest few as a message shows them. The shards' add up."""

    number: int
    earliest: list[tuple[int, str]]

    @classmethod
    def of(cls, calendar: Calendar, site: Array, day: Array) -> Self:
        early = np.flatnonzero(day <= np.partition(day, 2)[2]) if len(day) > 3 else np.arange(len(day))
        dates = calendar.name_ticks(day[early])
        if calendar.sites is not None:
            dates = [f"{date} ({label})" for date, label in zip(dates, calendar.sites[site[early]], strict=True)]
        return cls(len(day), sorted(zip(day[early].tolist(), dates, strict=True))[:3])

    def __add__(self, other: "_Places") -> "_Places":
        return _Places(self.number + other.number, sorted(self.earliest + other.earliest)[:3])

    def __str__(self) -> str:
        return first_few((text for _, text in self.earliest), self.number)


def _places(table: Table, where: Array) -> _Places:
    if table.days is not None:
        return _Places.of(table.days, table.days.site[where], table.days.tick[where])
    rows = np.flatnonzero(where)
    return _Places(len(rows), [(row, f"row {table.frame.index[table.rows[row]]}") for row in rows[:3]])


def _codes(signs: Sequence[Signs], roles: Roles) -> Iterator[tuple[Hashable, Array]]:
    for name in roles.measured:
        parts = [each.columns[name] for each in signs if name in each.columns]
        if ends := [part for part in parts if isinstance(part, tuple)]:
            found = find_codes_in_shards(ends, signs[0].genuine)
        else:
            found = find_codes(np.asarray(parts[0] if parts else ()), signs[0].genuine)
        if len(found):
            yield name, found


def _code_message(name: Hashable, found: Array, places: _Places, frame: str = "data") -> str:
    shown = [f"{code:.7g}" for code in found]
    return (
        f"{name!r} is {' or '.join(shown)} at {places}, and was fitted as a "
        "measurement. If that is a code for a missing value, replace it with NaN. If it is real, set "
        f"{frame}.attrs['genuine'] = [{', '.join(shown)}] (--genuine={shown[0]})."
    )


def _rows_with(shard: Shard, name: Hashable, codes: Array) -> _Places:
    return _places(shard[0], np.isin(as_floats(shard[0].column(name)), codes))


def _offset_signs(offset: Array | None, counts: Array, starts: Array | None) -> tuple[float, float, bool, bool] | None:
    if offset is None or np.isnan(low := np.fmin.reduce(offset)):
        return None
    high, is_whole = np.fmax.reduce(offset), bool(low % 1 == 0 and not (np.floor(offset) < offset).any())
    too_wide = False
    if starts is not None and high - low > WIDE_OFFSET:
        wide = np.fmax.reduceat(offset, starts[:-1]) - np.fmin.reduceat(offset, starts[:-1]) > WIDE_OFFSET
        sites = (slice(starts[site], starts[site + 1]) for site in np.flatnonzero(wide))
        too_wide = any(_outruns_counts(offset[rows], counts[rows]) for rows in sites)
    return low, high, is_whole, too_wide


def _outruns_counts(offset: Array, counts: Array) -> bool:
    """Counts whose mean is proportional to exp(offset) vary, relative to their mean, at least as much as it does."""
    both = ~np.isnan(offset + counts)
    if both.sum() < 30 or not counts[both].any():
        return False
    size, counts = np.exp(offset[both] - offset[both].max()), counts[both]
    return bool(size.std() / size.mean() > 2 * counts.std() / counts.mean() + 0.25)


def _offset_not_logged(signs: Sequence[Signs], name: Hashable) -> Iterator[str]:
    if not (offsets := [each.offset for each in signs if each.offset is not None]):
        return
    lows, highs, whole, too_wide = zip(*offsets, strict=True)
    low, high = min(lows), max(highs)
    if max(high, -low) > LARGEST_LOGARITHM or (0 < low < high and (all(whole) or any(too_wide))):
        values = f"is {low:,.7g}" if low == high else f"runs from {low:,.7g} to {high:,.7g}"
        yield (
            f"The offset {name!r} {values}, and does not look like a logarithm. An offset enters the model as it is: "
            "give a column that holds the log of the population or expected count."
        )


def _coarse_sites(calendar: Calendar, counts: Array, starts: Array) -> dict[str, list[str]]:
    """The sites in which nine in ten steps from one count to the next are whole weeks, or else whole months."""
    absent = np.isnan(counts)
    if len(starts) == 2 and 6 * (len(counts) - np.count_nonzero(absent) - 1) > calendar.last[0] - calendar.first[0]:
        return {}  # one daily series, at the least cost
    sizes = np.diff(starts) - (np.add.reduceat(absent, starts[:-1], dtype=int) if absent.any() else 0)
    sparse = (sizes > FEWEST_STEPS) & (calendar.last - calendar.first >= 6 * (sizes - 1))
    if not sparse.any():
        return {}
    rows = np.flatnonzero(sparse[calendar.site] & ~absent)
    same = np.diff(calendar.site[rows]) == 0
    site, step = calendar.site[rows[1:]][same], np.diff(calendar.day[rows])[same]
    fits = {"weeks": step % 7 == 0, "months": np.abs(step - MONTH * np.maximum(np.rint(step / MONTH), 1)) < 2.5}
    found = {}
    for unit, whole in fits.items():
        coarse = sparse & (np.bincount(site[whole], minlength=len(sizes)) >= 0.9 * (sizes - 1))
        if coarse.any():
            found[unit] = [""] if calendar.sites is None else [str(label) for label in calendar.sites[coarse]]
            sparse &= ~coarse
    return found


def _coarse_rows(signs: Sequence[Signs]) -> Iterator[str]:
    for unit in ("weeks", "months"):
        if sites := sorted(site for each in signs for site in each.coarse.get(unit, ())):
            where = "" if len(sites) == sum(each.n_sites for each in signs) else f" in {first_few(sites)}"
            yield (
                f"The rows seem to be {unit}{where}: the counts are whole {unit} apart. Each row is taken for one day, "
                "so lags and spacings count days, and a set has few referents or none. Use daily counts."
            )


def _on_hours(table: Table, starts: Array, roles: Roles) -> Iterator[str]:
    calendar, date = table.calendar, roles.date
    if calendar.clock is not None and len(skipped := calendar.clock.skipped_by_clocks(calendar.site)):
        yield (
            f"The times in {date!r} have no zone, and lack the hours that daylight saving time skips "
            f"({first_few(calendar.name_ticks(skipped))}). A lag across a change of the clocks is then an hour off. "
            "Give them their zone, as with .dt.tz_localize('Europe/Madrid', ambiguous='infer') (--timezone "
            "Europe/Madrid)."
        )
    if calendar.clock is None and calendar.sites is not None:
        firsts = table.take(starts[:-1][np.diff(starts) > 0])
        yield from hours_as_sites(
            calendar.sites[firsts.calendar.site], roles.site, calendar.step, partial(firsts.dates, date)
        )


def _lost_zeros(signs: Sequence[Signs], shards: Shards[Shard], outcome: str) -> Iterator[str]:
    zeros = [each.zeros for each in signs if each.zeros is not None]
    if len(zeros) < len(signs) or not any(each.expected.any() for each in zeros):
        return
    any_present = any(each.present.any() for each in zeros)
    expected = sum(each.expected[each.suspects(any_present)].sum() for each in zeros)
    if not expected:
        return
    covered = covered_days(np.unique(np.concatenate(shards.collect(_days_seen))))
    absent, empty = (
        sum(places, _Places(0, []))
        for places in zip(*shards.collect(_days_without_counts, covered, any_present), strict=True)
    )
    step = signs[0].step
    lost = [f"{counted(absent.number, step)} with no row ({absent})"] * absent_days_are_zeros(expected, absent.number)
    lost += [f"{counted(empty.number, step)} with no count ({empty})"] * empty_counts_are_zeros(expected, empty.number)
    if lost:
        yield (
            f"The data seem to omit the {step}s without events: {outcome!r} is often 1 and never 0"
            f"{' in some sites' * any_present}, with {' and '.join(lost)}. Leaving zeros out biases a fit toward no "
            f"effect. Give those {step}s their exposures and a count of zero, or, if they were not observed, set "
            "data.attrs['fill_zeros'] = False (--no-fill-zeros)."
        )


def _days_seen(shard: Shard) -> Array:
    return np.unique(shard[0].calendar.tick)


def _days_without_counts(shard: Shard, covered: Array, any_present: bool) -> tuple[_Places, _Places]:
    """In the suspect sites, the days that have no row and those whose count is missing."""
    (table, counts), calendar = shard, shard[0].calendar
    suspects = Zeros.of(counts, calendar.site_starts()).suspects(any_present)
    gapped = suspects & (np.diff(calendar.site_starts()) < len(covered))
    rows = calendar.take(np.flatnonzero(gapped[calendar.site]))
    site, place = Gaps.within(covered, rows.site, rows.tick).days()
    due = on_schedule(calendar.site, calendar.tick, site, covered[place]) if len(site) else slice(None)
    empty = np.isnan(counts) & suspects[calendar.site]
    return _Places.of(calendar, site[due], covered[place][due]), _places(table, empty)
