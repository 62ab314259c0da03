"""Finds each case's row of the exposures, and accounts for the cases that have none."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Self

import numpy as np
import pandas as pd

from envcc.errors import DataError, DataWarning, LeftOutWarning, counted, first_few, warn
from envcc.series.calendar import Array, Calendar, number_labels
from envcc.series.sites import find_sites
from envcc.series.storage import in_plain_storage
from envcc.series.table import Table

OUTCOME = "events"
MAX_ROWS = 200_000_000
NO_ROW = "with no exposure row"
UNLIKELY_EXPECTED_CASES = 20


@dataclass(frozen=True)
class Onsets:
    """When and where each case occurred.

    Attributes:
        tick: The step of the exposures' calendar; it has no meaning where `undated`.
        site: Each case's position in `sites`, or -1. Without sites it is 0.
    """

    tick: Array
    undated: Array
    site: Array
    sites: pd.Index | None

    @classmethod
    def of(
        cls, cases: Table, date: Hashable, sites: Sequence[Hashable], calendar: Calendar, zone: tzinfo | None
    ) -> Self:
        """`calendar` and `zone` are those of the exposures."""
        tick, undated = calendar.ticks_of(cases.dates(date), date)
        if calendar.clock is None and zone is not None and zone_of(cases, date) is not None:
            _warn_of_other_days(in_plain_storage(cases.dates(date)), zone)
        if not sites:
            return cls(tick, undated, np.zeros(len(cases), dtype=int), None)
        return cls(tick, undated, *number_labels([cases.column(name) for name in sites]))

    def rows_in(self, calendar: Calendar) -> Array:
        """The row of each case, or -1."""
        site = self.site
        if calendar.sites is not None and self.sites is not None:
            site = np.append(find_sites(calendar.sites, self.sites), -1)[site]
        return np.where(self.undated, -1, calendar.rows_of(site, self.tick))

    def rows_outside(self, calendar: Calendar) -> int:
        """The number of rows before the first case or after the last."""
        if not len(ticks := self.tick[~self.undated]):
            return 0
        return int(np.count_nonzero(calendar.tick < ticks.min()) + np.count_nonzero(calendar.tick > ticks.max()))

    def report(self, uncounted: Mapping[str, Array], calendar: Calendar) -> dict[str, int]:
        """Warn of the cases that could not be counted, and give their numbers by reason."""
        numbers = {reason: int(where.sum()) for reason, where in uncounted.items() if where.any()}
        parts = [f"{number:,} {reason}" for reason, number in numbers.items()]
        if len(examples := np.flatnonzero(uncounted[NO_ROW])[:3]):
            shown = zip(calendar.name_ticks(self.tick[examples]), self.site[examples], strict=True)
            parts[-1] += f", such as {first_few(dict.fromkeys(day + self._place(site) for day, site in shown))}"
        if (lost := sum(numbers.values())) == len(self.tick):
            raise DataError(
                f"No case could be counted ({'; '.join(parts) or 'the list is empty'}). "
                "Check that both tables cover the same dates and spell the sites alike."
            )
        if parts:
            message = f"Of {counted(len(self.tick), 'case')}, {lost:,} could not be counted: {'; '.join(parts)}."
            warn(message, LeftOutWarning)
        return numbers

    def warn_of_empty_ends(self, outside: int, rows: int, n_cases: int, calendar: Calendar) -> None:
        """Days outside the period of the case list would get counts of zero that were never observed."""
        if n_cases * outside / (rows - outside) > UNLIKELY_EXPECTED_CASES:
            ticks = self.tick[~self.undated]
            start, end = calendar.name_ticks(np.array([ticks.min(), ticks.max()]))
            warn(
                f"The cases run from {start} to {end}, and {counted(outside, 'exposure row')} outside that got a "
                "count of 0. If no cases were collected then, leave out those rows, but for the days that lags read, "
                "or set their counts to missing: as zeros they bias a fit.",
                DataWarning,
            )

    def _place(self, site: int) -> str:
        if self.sites is None:
            return ""
        if site < 0:
            return " without a site"
        (label,) = self.sites[[site]].tolist()
        return "".join(f" {part!r}" for part in (label if self.sites.nlevels > 1 else [label]))


def zone_of(table: Table, date: Hashable) -> tzinfo | None:
    return getattr(in_plain_storage(table.take(slice(1)).dates(date)).dtype, "tz", None)


def _warn_of_other_days(times: pd.Series, zone: tzinfo) -> None:
    """Either zone may be only that of the storage, so neither table is converted."""
    own, theirs = (each.dt.tz_localize(None).dt.normalize() for each in (times, times.dt.tz_convert(zone)))
    if moved := int(((own != theirs) & times.notna()).sum()):
        warn(
            f"The cases' times are in {times.dt.tz} and the exposures' in {zone}, where {counted(moved, 'case')} would "
            f"fall on another day. The days of {times.dt.tz} were used. If that is not the place's own zone, convert "
            f"the cases' times, as with .dt.tz_convert({str(zone)!r}); if it is, drop the exposures' zone.",
            DataWarning,
        )


def refuse_taken_names(names: Sequence[Hashable], exposures: Sequence[Hashable]) -> None:
    if taken := [name for name in names if name in exposures]:
        raise DataError(
            f"The exposure table already has a column {taken[0]!r}. Rename it, or, if it says which exposures belong "
            "to a case, name it in site=."
        )
