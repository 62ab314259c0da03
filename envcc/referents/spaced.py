"""Designs whose referents lie a fixed number of days from the case day."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from envcc._arguments import check_option, several, whole_number
from envcc.errors import DataError, counted, in_words
from envcc.referents.design import BuiltInDesign
from envcc.referents.sets import Sets
from envcc.series.calendar import MAX_SPAN, Array
from envcc.series.table import Table

LONGEST_SUGGESTED = 42


def read_spacings(spacing: int | Iterable[int]) -> tuple[int, ...]:
    """One spacing or several, as distinct whole numbers in rising order."""
    given = several(spacing)
    if not given:
        raise DataError("No spacing was given. Give a number of days, such as 7, or several, such as [7, 14].")
    return tuple(sorted({whole_number("A spacing", days, 1, MAX_SPAN) for days in given}))


@dataclass(frozen=True)
class SpacedDesign(BuiltInDesign):
    spacing: int | Iterable[int] = 7

    def __post_init__(self) -> None:
        spacings = read_spacings(self.spacing)
        object.__setattr__(self, "spacing", spacings[0] if len(spacings) == 1 else spacings)
        if (trim := getattr(self, "trim", None)) is not None:
            object.__setattr__(self, "trim", whole_number("trim", trim, 0, MAX_SPAN))

    @property
    def spacings(self) -> tuple[int, ...]:
        return read_spacings(self.spacing)

    @property
    def matches_weekday(self) -> bool:
        return all(days % 7 == 0 for days in self.spacings)

    @property
    def _days_in_words(self) -> str:
        return f"those {in_words([*map(str, self.spacings[:-1]), counted(self.spacings[-1], 'day')])}"

    @property
    def _margin(self) -> int:
        """How many calendar days at an end of a site head no set."""
        return max(self.spacings[-1], getattr(self, "trim", None) or 0)

    def _describe(self, kind: str) -> str:
        days = self.spacings
        is_run = len(days) > 2 and days[-1] - days[0] == len(days) - 1
        text = f"{kind} {days[0]}-{days[-1]}" if is_run else f"{kind} {', '.join(map(str, days))}"
        return text if self._margin == days[-1] else f"{text} (trim {self._margin})"

    def alternatives(self) -> Iterator[tuple[str, BuiltInDesign]]:
        return ((f"spacing={days}", replace(self, spacing=days)) for days in range(1, LONGEST_SUGGESTED + 1))


@dataclass(frozen=True)
class SymmetricBidirectional(SpacedDesign):
    """Referents `spacing` days before and after the case day (Bateson and Schwartz 1999).

    A pair is used only when both of its days are usable. The sets overlap, so the estimate has a selection bias:
    see `adjust()`.

    Args:
        spacing: A number of days, or several for one pair each.
        trim: The first and last `max(spacing, trim)` calendar days of a site are not case days.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> days = pd.DataFrame({"date": pd.date_range("2021-01-01", "2021-03-31")})
        >>> pairs = envcc.SymmetricBidirectional([7, 14]).referents(days)
        >>> sorted(pairs["referent"][pairs["date"] == "2021-02-15"].dt.strftime("%m-%d"))
        ['02-01', '02-08', '02-22', '03-01']
    """

    trim: int | None = None

    def __str__(self) -> str:
        return self._describe("symmetric")

    @property
    def is_symmetric(self) -> bool:
        return True

    @property
    def margins(self) -> tuple[int, int]:
        return (self._margin, self._margin)

    def describe_referents(self) -> str:
        return (
            f"{self._days_in_words} before and after it, in pairs (symmetric bidirectional design; Bateson and "
            f"Schwartz 1999). The first and last {counted(self._margin, 'day')} were not case days"
        )

    def make_sets(self, days: Table) -> Sets:
        calendar = days.calendar
        eligible = (calendar.days_from_start() >= self._margin) & (calendar.days_to_end() >= self._margin)
        cases: list[Array] = []
        referents: list[Array] = []
        for spacing in self.spacings:
            before, after = calendar.rows_days_later(-spacing), calendar.rows_days_later(spacing)
            paired = np.flatnonzero(eligible & (before >= 0) & (after >= 0))
            cases += [paired, paired]
            referents += [before[paired], after[paired]]
        return Sets.from_referents(len(days), np.concatenate(cases), np.concatenate(referents))


@dataclass(frozen=True)
class Unidirectional(SpacedDesign):
    """Referents on one side of the case day only. A trend in the exposure biases it: see `adjust()`.

    Args:
        spacing: A number of days, or several.
        direction: `"before"` or `"after"` the case day.
        trim: The first (for `"after"`, the last) `max(spacing, trim)` calendar days of a site are not case days.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> days = pd.DataFrame({"date": pd.date_range("2021-01-01", "2021-03-31")})
        >>> pairs = envcc.Unidirectional([7, 14]).referents(days)
        >>> sorted(pairs["referent"][pairs["date"] == "2021-02-15"].dt.strftime("%m-%d"))
        ['02-01', '02-08']
    """

    direction: Literal["before", "after"] = "before"
    trim: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option("direction", self.direction, ("before", "after"))

    def __str__(self) -> str:
        return self._describe("unidirectional" if self.direction == "before" else "unidirectional after")

    @property
    def margins(self) -> tuple[int, int]:
        return (self._margin, 0) if self.direction == "before" else (0, self._margin)

    def describe_referents(self) -> str:
        end = f"{'first' if self.direction == 'before' else 'last'} {counted(self._margin, 'day')}"
        return f"{self._days_in_words} {self.direction} it (unidirectional design). The {end} were not case days"

    def make_sets(self, days: Table) -> Sets:
        calendar, looks_back = days.calendar, self.direction == "before"
        eligible = (calendar.days_from_start() if looks_back else calendar.days_to_end()) >= self._margin
        referents = np.stack(
            [calendar.rows_days_later(-spacing if looks_back else spacing) for spacing in self.spacings]
        )
        found = eligible & (referents >= 0)
        return Sets.from_referents(len(days), np.nonzero(found)[1], referents[found])


@dataclass(frozen=True)
class SemiSymmetric(SpacedDesign):
    """One referent before or after the case day at random (Navidi and Weinhandl 2002), with the choice averaged out.

    Day `t` is the case day of `{t, t - k}` and `{t, t + k}`, each with half of its count, where both days are usable.
    There is no selection bias. Each count enters twice, so even `cov_type="model"` is a sandwich.

    Args:
        spacing: A number of days `k`, or several, which then share the count equally.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> days = pd.DataFrame({"date": pd.date_range("2021-01-01", "2021-03-31")})
        >>> pairs = envcc.SemiSymmetric(7).referents(days)
        >>> sorted(pairs["referent"][pairs["date"] == "2021-02-15"].dt.strftime("%m-%d"))
        ['02-08', '02-22']
    """

    def __str__(self) -> str:
        return self._describe("semi-symmetric")

    def describe_referents(self) -> str:
        source = "semi-symmetric design; Navidi and Weinhandl 2002"
        return f"{self._days_in_words} before or after it, with the choice of side averaged out ({source})"

    def make_sets(self, days: Table) -> Sets:
        later = np.stack([days.calendar.rows_days_later(spacing) for spacing in self.spacings])
        return Sets.from_pairs(len(days), np.nonzero(later >= 0)[1], later[later >= 0], 0.5 / len(later))
