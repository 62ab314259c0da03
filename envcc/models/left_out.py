"""The account of a fit's days and events: those that it used, and why it did not use the others."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import pandas as pd

from envcc.errors import counted, in_words
from envcc.formula.parsing import Formula
from envcc.formula.prepare import Prepared
from envcc.formula.readings import argument_of
from envcc.series.absences import NO_ROW, OUTSIDE

NO_REFERENTS = "to which the design gives no referents"
UNDATED = "without a date"


@dataclass(frozen=True)
class Loss:
    """What was left out for one reason. Cases and rows that never reached the calendar have no `days`.

    Attributes:
        events: None where the days have no counts.
        rows: For rows of a table of counts that never reached the calendar, their number.
    """

    reason: str
    days: int | None = None
    events: int | None = None
    rows: int | None = None

    def in_words(self, unit: str) -> str:
        """`28 days without pm10 (4,130 events)`, or `12 cases without a date`."""
        if self.days is None and self.rows is None:
            return f"{counted(self.events or 0, 'case')} {self.reason}"
        size = counted(self.rows or 0, "row") if self.days is None else counted(self.days, unit)
        return f"{size} {self.reason}" + ("" if self.events is None else f" ({counted(self.events, 'event')})")


@dataclass(frozen=True)
class Account:
    """Each day and event stands once: as used, or under its first reason.

    Attributes:
        unit: What `days` count: `day` or `hour`, or with several series `site-day` or `site-hour`.
    """

    unit: str
    used_days: int
    used_events: int
    losses: tuple[Loss, ...]

    @classmethod
    def of(cls, prepared: Prepared, tally: Counter[str], usable_events: int | None = None) -> Self:
        """`usable_events` is given where lagged residuals have cost the `tally` some of them."""
        request, lost = prepared.request, prepared.lost_cases
        usable_events = tally["all events"] if usable_events is None else usable_events
        losses = []
        if prepared.undated.rows:
            losses.append(Loss(UNDATED, events=prepared.undated.events, rows=prepared.undated.rows))
        if request.cases is not None:
            losses += [Loss(why, events=cases) for why, cases in request.cases.uncounted.items()]
        uncounted = (NO_ROW, OUTSIDE, f"without {prepared.outcome}")
        briefly = _brief_reasons(request.formula)
        losses += [
            Loss(briefly.get(why, why), days, None if why in uncounted else lost[why])
            for why, days in prepared.left_out.items()
        ]
        later = [
            Loss("without a lagged residual", prepared.n_usable - tally["usable"], usable_events - tally["all events"]),
            Loss(NO_REFERENTS, tally["usable"] - tally["heading"], tally["all events"] - tally["events"]),
        ]
        unit = f"site-{request.step}" if prepared.n_sites > 1 else request.step
        return cls(unit, tally["heading"], tally["events"], (*losses, *(loss for loss in later if loss.days)))

    def after(self, earlier: Iterable[Loss]) -> Self:
        """With what was lost before the data reached the fit."""
        return replace(self, losses=(*earlier, *self.losses))

    @property
    def events(self) -> int:
        return sum(loss.events or 0 for loss in self.losses)

    @property
    def days(self) -> int:
        return sum(loss.days or 0 for loss in self.losses)

    @property
    def total(self) -> str:
        """`6,752 of 14,165 events (47.7%)`."""
        every = self.events + self.used_events
        share = self.events / every
        percent = "under 0.1%" if 0 < share < 0.001 else "over 99.9%" if share > 0.999 else f"{share:.1%}"
        return f"{self.events:,} of {counted(every, 'event')} ({percent})"

    @property
    def lines(self) -> list[str]:
        """The total, if any event was left out, and each reason."""
        return [f"{self.total}:"] * bool(self.events) + [loss.in_words(self.unit) for loss in self.losses]

    @property
    def table(self) -> pd.DataFrame:
        rows = pd.DataFrame(map(asdict, self.losses), columns=["reason", "days", "events"])
        return rows.astype({"days": "Int64", "events": "Int64"})

    @property
    def record(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "events": self.events,
            "of_events": self.events + self.used_events,
            "days": self.days,
            "unit": self.unit,
            "reasons": [asdict(loss) for loss in self.losses],
        }


def data_facts(prepared: Prepared, tally: Counter[str], account: Account) -> list[tuple[str, str]]:
    """The lines of a summary on the events and days used, and on those left out."""
    request, unit = prepared.request, account.unit
    used = f"{counted(tally['events'], 'event')} on {counted(tally['heading'], unit)}"
    if request.cases is not None and request.cases.is_continuous:
        used += f", in {prepared.n_sites:,} series: one for each {' and '.join(map(str, request.series))} with a case"
    elif len(request.series) > 1 or request.series != request.site:  # subgroups are no sites
        used += f" in {prepared.n_sites:,} series, one for each {in_words(list(map(str, request.series)))}"
    elif request.series:
        used += f" in {counted(prepared.n_sites, 'site')} ({', '.join(map(str, request.series))})"
    if tally["idle"]:
        used += f"\n{counted(tally['idle'], unit)} of those lie in strata without events, and add nothing"
    if tally["referent only"]:
        used += f"\nas referents only, {tally['referent only']:,} of the {unit}s left out"
    offset = [] if request.offset is None else [("Offset", str(request.offset))]
    return [("Formula", request.formula.text), *offset, ("Used", used), left_out_fact(account)]


def left_out_fact(account: Account) -> tuple[str, str]:
    return "Left out", "\n".join(account.lines) or "nothing"


def _brief_reasons(formula: Formula) -> dict[str, str]:
    """A cross-basis is too long to spell out again."""
    return {
        f"without {formula.name(factor)}": f"without a lag of {formula.name(argument_of(factor))}"
        for factor in formula.factors
        if factor.startswith("crossbasis(")
    }
