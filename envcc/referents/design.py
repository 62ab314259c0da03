"""The protocol of a design, and the bridge from a user's own design to matched sets."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc.errors import DataError, first_few
from envcc.referents.sets import Sets
from envcc.series.calendar import Array
from envcc.series.table import Table


@runtime_checkable
class Design(Protocol):
    """A rule that picks referent days. Any object with this one method is a design.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> class YearBefore:
        ...     def referents(self, days):
        ...         return pd.DataFrame({"date": days["date"], "referent": days["date"] - pd.Timedelta(weeks=52)})
        >>> envcc.case_crossover("death ~ pm10", envcc.datasets.synthetic(), YearBefore()).n_days
        1053
    """

    def referents(self, days: pd.DataFrame) -> pd.DataFrame:
        """Pick the referents of one site's days.

        Args:
            days: The usable days of one site in date order, with the data's columns and the day in `date`. In an
                hourly series they are its hours, `date` holds their times, and a referent is any time in its hour.

        Returns:
            One row for each case day and referent, with the columns `date` and `referent`. A day with no row is not
            a case day. A referent that is not among `days` is left out, so a rule that needs pairs must check for them.
        """
        ...


class BuiltInDesign(ABC):
    """A design that makes the sets of many sites at once, and describes itself."""

    @property
    def matches_weekday(self) -> bool:
        """Whether the rule puts every referent on its case day's weekday. Not claimed for a user's own design."""
        return False

    @property
    def has_strata(self) -> bool:
        """Whether its sets are strata that lie in each site as they would if that site were all of the data."""
        return False

    @property
    def spacings(self) -> tuple[int, ...]:
        """The fixed numbers of days from a case day to its referents, in rising order; empty if there are none."""
        return ()

    @property
    def is_symmetric(self) -> bool:
        """Whether a set holds the days at each spacing both before and after its case day."""
        return False

    @property
    def spans_series(self) -> bool:
        """Whether a set is a site's whole series, so that the design controls for no season or trend."""
        return False

    @property
    def margins(self) -> tuple[int, int] | None:
        """How many calendar days at a site's start and end serve only as referents; None if not known beforehand."""
        return (0, 0)

    @property
    def matched_columns(self) -> tuple[str, ...]:
        """The columns in which a referent must be near its case day."""
        return ()

    @abstractmethod
    def describe_referents(self) -> str:
        """The rule and its source, to follow "The referents of a day were", without the last full stop."""

    @abstractmethod
    def make_sets(self, days: Table) -> Sets:
        """The matched sets of the usable days."""

    @property
    def columns_read(self) -> tuple[str, ...] | None:
        """The data's columns that the design reads; None if it may read any."""
        return self.matched_columns

    def alternatives(self) -> Iterator[tuple[str, "BuiltInDesign"]]:
        """Designs like this one, each with its difference in words, to offer when this one finds no set."""
        return iter(())

    def referents(self, days: pd.DataFrame) -> pd.DataFrame:
        """Each day's referents, with the columns `date` and `referent`. See `Design`."""
        table = Table.daily(days, "date", (), getattr(days, "attrs", {}).get("step", "day"))
        _, case, day, _ = self.make_sets(table).expand()
        dates = table.calendar.dates()
        return pd.DataFrame({"date": dates[case[case != day]], "referent": dates[day[case != day]]})


@dataclass(frozen=True)
class UsersDesign(BuiltInDesign):
    """Asks a user's design for one site's referents at a time."""

    design: Design

    def __str__(self) -> str:
        described = type(self.design).__str__ is not object.__str__ or type(self.design).__repr__ is not object.__repr__
        return str(self.design) if described else type(self.design).__name__

    @property
    def margins(self) -> None:
        return None

    def describe_referents(self) -> str:
        return f"those picked by our own rule ({self})"

    @property
    def columns_read(self) -> None:
        return None

    def make_sets(self, days: Table) -> Sets:
        starts = np.unique(days.calendar.site_starts()).tolist()
        pairs = [self._site_pairs(days.take(slice(start, stop))) + start for start, stop in pairwise(starts)]
        cases, referents = np.concatenate(pairs, axis=1)
        return Sets.from_referents(len(days), cases, referents)

    def _site_pairs(self, days: Table) -> Array:
        picked = self.design.referents(days.to_frame())
        if not isinstance(picked, pd.DataFrame) or not {"date", "referent"} <= set(picked.columns):
            raise DataError(f"{self}: referents() must return a DataFrame with the columns 'date' and 'referent'.")
        picked, index = picked.dropna(subset=["date", "referent"]), pd.Index(days.calendar.tick)
        if picked.empty:
            return np.empty((2, 0), dtype=int)
        case_days, referent_days = (days.calendar.ticks_of(picked[name], name)[0] for name in ("date", "referent"))
        cases, referents = index.get_indexer(case_days), index.get_indexer(referent_days)
        if (cases < 0).any():
            strangers = days.calendar.name_ticks(np.unique(case_days[cases < 0]))
            raise DataError(f"{self}: referents() returned case days that it was not given: {first_few(strangers)}.")
        return np.unique(np.stack([cases, referents])[:, (referents >= 0) & (referents != cases)], axis=1)


def as_design(design: object) -> BuiltInDesign:
    """A design that can make sets, or an error that lists the designs."""
    if isinstance(design, BuiltInDesign):
        return design
    if isinstance(design, Design) and not isinstance(design, type):
        return UsersDesign(design)
    raise DataError(
        f"{design!r} is not a design. Use envcc.TimeStratified(), SymmetricBidirectional(7), Unidirectional(7), "
        "SemiSymmetric(7), FullStratum(), or an object of your own with a method referents(days)."
    )


def named_designs(designs: Iterable[Design] | Mapping[str, Design] | Design) -> dict[str, Design]:
    """One design or several, each under a distinct name for a table's rows."""
    if isinstance(designs, Mapping):
        pairs = [(str(name), design) for name, design in designs.items()]
    else:
        pairs = [(str(as_design(design)), design) for design in several(designs)]
    if not pairs:
        raise DataError("No design was given. Give a list such as [envcc.TimeStratified()].")
    named: dict[str, Any] = {}
    for name, design in pairs:
        as_design(design)
        named[f"{name} (#{len(named) + 1})" if name in named else name] = design
    return named
