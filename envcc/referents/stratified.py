"""Designs that divide the calendar into strata before looking at the events."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from envcc._arguments import whole_number
from envcc.errors import DataError, counted
from envcc.referents.design import BuiltInDesign
from envcc.referents.sets import Sets
from envcc.series.calendar import MAX_SPAN, Array, day_numbers
from envcc.series.table import Table


@dataclass(frozen=True)
class TimeStratified(BuiltInDesign):
    """Referents are the other days of the case day's stratum (Lumley and Levy 2000).

    Without `exclude` and `match` the strata partition the days: there is no selection bias, and the fit is the
    conditional Poisson model. With either, the sets overlap: see `adjust()`.

    Args:
        period: `"month"` for calendar months, or a number of days for blocks counted from `origin`.
        match_weekday: Use only days on the case day's weekday.
        exclude: Use only days more than this many days from the case day.
        match: Use only days near the case day in some columns: `{"temp": 1}` means within 1 of its `temp`.
            A tolerance of 0 asks for equal values, and serves for text too.
        origin: A date on which a block starts, such as `"2002-01-05"`; by default the data's first date. Blocks run
            back from it as well as forward.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> days = pd.DataFrame({"date": pd.date_range("2021-01-01", "2021-03-31")})
        >>> pairs = envcc.TimeStratified().referents(days)
        >>> sorted(pairs["referent"][pairs["date"] == "2021-02-15"].dt.strftime("%m-%d"))
        ['02-01', '02-08', '02-22']
        >>> print(envcc.TimeStratified(28, origin="2002-01-05"))
        time-stratified (28 days from 2002-01-05)
    """

    period: Literal["month"] | int = "month"
    match_weekday: bool = True
    exclude: int = 0
    match: Mapping[str, float] | None = None
    origin: str | datetime.date | np.datetime64 | None = None

    def __post_init__(self) -> None:
        if isinstance(self.period, str) and self.period != "month":
            raise DataError(f"period={self.period!r} is not allowed. Use 'month' or a number of days, such as 28.")
        if self.period != "month":
            object.__setattr__(self, "period", whole_number("period", self.period, 2, MAX_SPAN))
        if not isinstance(self.match_weekday, bool | np.bool_):
            raise DataError(f"match_weekday={self.match_weekday!r} is not allowed. Use True or False.")
        object.__setattr__(self, "exclude", whole_number("exclude", self.exclude, 0))
        if self.match is not None:
            is_mapping = isinstance(self.match, Mapping)
            if not is_mapping or not all(isinstance(x, Real) and float(x) >= 0 for x in self.match.values()):
                raise DataError(f"match={self.match!r} must give columns tolerances of 0 or more, as {{'temp': 1}}.")
            object.__setattr__(self, "match", _Tolerances(self.match) or None)
        if self.origin is not None:
            if self.period == "month":
                raise DataError("origin= is where blocks of days start. Give their length too, as in period=28.")
            object.__setattr__(self, "origin", _read_origin(self.origin))

    def __str__(self) -> str:
        details = [
            "" if self.period == "month" else self._blocks,
            "" if self.match_weekday else "any weekday",
            f"exclude {self.exclude}" if self.exclude else "",
            *(f"{name} within {tolerance:g}" for name, tolerance in (self.match or {}).items()),
        ]
        return f"time-stratified ({', '.join(filter(None, details))})" if any(details) else "time-stratified"

    @property
    def has_strata(self) -> bool:
        return not self.exclude and not self.match and (self.period == "month" or self.origin is not None)

    @property
    def matches_weekday(self) -> bool:
        return bool(self.match_weekday)

    @property
    def matched_columns(self) -> tuple[str, ...]:
        return tuple(self.match or ())

    def describe_referents(self) -> str:
        period = "calendar month" if self.period == "month" else f"block of {self._blocks}"
        parts = [f"the other days of its {period}"]
        if self.match_weekday:
            parts.append("on the same weekday")
        if self.exclude:
            parts.append(f"more than {counted(self.exclude, 'day')} away")
        for name, tolerance in (self.match or {}).items():
            parts.append(f"within {tolerance:g} of its {name}" if tolerance else f"with the same {name}")
        return f"{', '.join(parts)} (time-stratified design; Lumley and Levy 2000)"

    @property
    def _blocks(self) -> str:
        return f"{self.period} days" + ("" if self.origin is None else f" from {self.origin}")

    def alternatives(self) -> Iterator[tuple[str, BuiltInDesign]]:
        yield "match_weekday=False", replace(self, match_weekday=False)
        yield "exclude=0", replace(self, exclude=0)
        yield "match=None", replace(self, match=None)

    def make_sets(self, days: Table) -> Sets:
        calendar = days.calendar
        origin = calendar.origin if self.origin is None else np.array(self.origin, dtype="M8[D]").astype(int).item()
        block = calendar.months() if isinstance(self.period, str) else (calendar.day - origin) // self.period
        strata = np.zeros(len(days), dtype=np.intp)
        np.cumsum((block[1:] != block[:-1]) | (calendar.site[1:] != calendar.site[:-1]), out=strata[1:])
        if self.match_weekday:
            strata = strata * 7 + calendar.day % 7
        strata = calendar.by_time_of_day(strata)
        if not self.exclude and not self.match:
            return Sets.from_strata(strata)
        first, second = _pairs_within(strata)
        allowed = calendar.day[second] - calendar.day[first] > (self.exclude or -1)  # the clocks can repeat an hour
        for name, tolerance in (self.match or {}).items():
            values = days.numbers(name) if tolerance else days.codes(name)
            # 20.1 - 19.1 is a hair above 1 in binary, and the user means it to match.
            allowed &= np.abs(values[first] - values[second]) <= tolerance * (1 + 1e-9)
        first, second = first[allowed], second[allowed]
        return Sets.from_referents(len(days), np.concatenate([first, second]), np.concatenate([second, first]))


@dataclass(frozen=True)
class FullStratum(BuiltInDesign):
    """Every other day of the site is a referent (Navidi 1998). It controls for neither season nor trend.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> formula = "death ~ pm10 + ns(temp, 4) + harmonic(date, 3) + C(dow)"
        >>> fit = envcc.case_crossover(formula, city, envcc.FullStratum())
        >>> round(fit.effect(per=10).rr, 4)
        1.0095
    """

    def __str__(self) -> str:
        return "full-stratum"

    @property
    def has_strata(self) -> bool:
        return True

    @property
    def spans_series(self) -> bool:
        return True

    def describe_referents(self) -> str:
        return "all other days of the series (full-stratum design; Navidi 1998)"

    def make_sets(self, days: Table) -> Sets:
        return Sets.from_strata(days.calendar.series())


class _Tolerances(Mapping[str, float]):
    """A mapping that cannot change, so that its design can be hashed."""

    def __init__(self, tolerances: Mapping[str, float]) -> None:
        self._tolerances = dict(tolerances)

    def __getitem__(self, name: str) -> float:
        return self._tolerances[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tolerances)

    def __len__(self) -> int:
        return len(self._tolerances)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(self._tolerances)


def _read_origin(origin: object) -> str:
    """A date as ISO text, so that equal designs compare and print alike."""
    try:
        day, missing = day_numbers(pd.Series([origin]), "origin")
        if not missing[0]:
            return str(day.astype("M8[D]")[0])
    except (DataError, TypeError):
        pass
    raise DataError(f"origin={origin!r} is not a date. Write it as in '2002-01-05'.")


def _pairs_within(strata: Array) -> Array:
    """Every pair of rows in one stratum, the earlier first."""
    order = np.argsort(strata, kind="stable")
    ordered = strata[order]
    pairs = [np.empty((2, 0), dtype=np.intp)]
    for gap in range(1, np.bincount(strata).max()):
        same = ordered[gap:] == ordered[:-gap]
        pairs.append(np.stack([order[:-gap][same], order[gap:][same]]))
    return np.concatenate(pairs, axis=1)
