"""A design applied to the usable days: each shard becomes a likelihood on a calendar."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from envcc.engine.likelihood import Likelihood
from envcc.errors import DataError, Remedy, counted, first_few
from envcc.formula.prepare import Rows
from envcc.referents.design import BuiltInDesign
from envcc.referents.spaced import SymmetricBidirectional
from envcc.series.calendar import STEPS_A_DAY, Calendar, Step
from envcc.series.shards import Shards


@dataclass(frozen=True)
class DatedLikelihood(Likelihood):
    """The likelihood of some whole sites, with the dates of its days."""

    calendar: Calendar


@dataclass(frozen=True)
class Matching:
    """The shards of a design, the rows that they came from, and what they hold.

    Attributes:
        tally: The days that are `usable` and `heading` a set, their `events`, the `idle` days that head only sets
            without events, and the `referent only` days; and the shards whose sets are `overlapping`, `split` their
            counts or are `biased`, and those of each step.
        eventful: Blocks of just the sets that have events, if `shards` are only made on demand.
    """

    rows: Shards[Rows]
    shards: Shards[DatedLikelihood]
    tally: Counter[str]
    eventful: Shards[DatedLikelihood] | None = None

    @property
    def step(self) -> Step:
        return _step(self.tally)


def _step(tally: Counter[str]) -> Step:
    return max(STEPS_A_DAY, key=tally.__getitem__)


def match(rows: Shards[Rows], design: BuiltInDesign, outcome: str) -> Matching:
    """Build and keep the shards, or say why the design finds nothing to fit."""
    built: Shards[Any] = rows.map(_build, design).persist()
    tallies = built.collect(_tally)
    tally = sum(tallies, Counter[str]())
    if not tally["events"]:
        raise _nothing_to_fit(rows, design, outcome, tally)
    has_days = [shard["usable"] > 0 for shard in tallies]
    shards = built.keep(has_days)
    if 0 < tally["overlapping"] < sum(has_days):
        shards = shards.map(_as_overlapping).persist()
        tally = sum(shards.collect(_tally), Counter[str]())
    return Matching(rows.keep(has_days), shards, tally)


def match_on_demand(rows: Shards[Rows], design: BuiltInDesign, tally: Counter[str], eventful: Matching) -> Matching:
    """The matching of rows whose `tally` is known, with that of their sets that have events."""
    shards: Shards[Any] = rows.map(_build, design)
    if tally["overlapping"]:
        return Matching(rows, shards.map(_as_overlapping), tally, eventful.shards)
    return Matching(rows, shards, tally + Counter(idle=tally["heading"] - eventful.tally["heading"]), eventful.shards)


def _build(rows: Rows, design: BuiltInDesign) -> DatedLikelihood | None:
    if not len(rows.table):
        return None
    return DatedLikelihood.build(
        design.make_sets(rows.table), rows.matrix, rows.counts, rows.offset, calendar=rows.table.calendar
    )


def _as_overlapping(shard: DatedLikelihood) -> DatedLikelihood:
    """A set for each day that heads one, as these sites would have in one shard with those whose sets overlap.

    Residuals and the dispersion are defined differently on a partition, so all shards must be of one kind.
    """
    sets = shard.sets
    if not sets.are_strata:
        return shard
    heading = np.flatnonzero(sets.share)
    members = sparse.csr_array(sets.members)[sets.groups[heading]]
    heads = sparse.csr_array((np.ones(len(heading)), heading, np.arange(len(heading) + 1)), members.shape)
    return shard.with_counts(shard.counts, replace(sets, members=members, heads=heads, are_strata=False))


def _tally(shard: DatedLikelihood | None) -> Counter[str]:
    if shard is None:
        return Counter()
    sets, counts = shard.sets, shard.counts[:, 0]
    heading = sets.share > 0
    return Counter(
        {
            shard.calendar.step: 1,
            "usable": len(counts),
            "heading": int(heading.sum()),
            "events": int(counts @ heading),
            "all events": int(counts.sum()),
            "idle": int((heading & (shard.set_counts[sets.groups, 0] == 0)).sum()) if sets.are_strata else 0,
            "referent only": 0 if sets.are_strata else int((~heading & (sets.members.sum(axis=0) > 0)).sum()),
            "overlapping": int(not sets.are_strata),
            "split": int(sets.splits_counts),
            "biased": int(sets.has_selection_bias),
        }
    )


def _nothing_to_fit(rows: Shards[Rows], design: BuiltInDesign, outcome: str, tally: Counter[str]) -> DataError:
    if not tally["all events"]:
        return DataError(f"The outcome {outcome!r} has no events on the days that have every term. Check the column.")
    candidates = {"": list(design.alternatives())}
    if not design.spacings:
        candidates["SymmetricBidirectional with "] = list(SymmetricBidirectional().alternatives())
    ways, remedies = [], []
    for prefix, alternatives in candidates.items():
        works = rows.total(_events_in_sets, [alternative for _, alternative in alternatives]) > 0
        if working := dict(compress(alternatives, works)):
            ways.append(prefix + first_few(working, shown=7).replace(", spacing=", ", "))
            # Of many spacings the shortest will do.
            shown = list(working.values())[: 1 if alternatives[0][1].spacings else None]
            remedies += [Remedy({"design": each}) for each in shown]
    usable = counted(tally["usable"], _step(tally))
    problem = f"has no event of {outcome!r} in any set" if tally["heading"] else "finds no usable set"
    return DataError(
        f"The {design} design {problem} among the {usable} with the outcome and every term. "
        + (f"These would work: {'; or '.join(ways)}." if ways else "The series is too short or has too many gaps."),
        remedies=remedies,
    )


def _events_in_sets(rows: Rows, designs: list[BuiltInDesign]) -> np.ndarray:
    return np.array([rows.counts @ design.make_sets(rows.table).share if len(rows.table) else 0 for design in designs])
