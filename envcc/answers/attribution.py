"""One fit's burden: its columns on the real history against those on the centred one, summed over the days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from envcc._arguments import check_option, several
from envcc.answers.answering import Answers, Estimable
from envcc.answers.burden import (
    DIRECTIONS,
    Attributable,
    Direction,
    Range,
    Tally,
    burden_table,
    later_counts,
    read_range,
    within,
)
from envcc.answers.contrast import Contrast, announce
from envcc.answers.contrasts import Contrasts
from envcc.answers.curves import curve, sweeps_of
from envcc.answers.draws import Seed, with_draws
from envcc.answers.histories import Histories, every_reader
from envcc.answers.minimum import Center, read_center
from envcc.answers.modifiers import Given, Settings, describe
from envcc.answers.naming import Choice, Terms
from envcc.errors import DataError, LeftOutWarning, ModifierWarning, warn
from envcc.formula.observed import ObservedRows
from envcc.series.calendar import Array, Calendar, number_labels

Split = Literal["range", "site", "year"]

SPLITS = ("range", "site", "year")
BOTH_SIDES: Mapping[str, Range] = {"below": (None, "center"), "above": ("center", None)}
NOTABLE_INCOMPLETE = 0.25


def attributable(
    answers: Answers,
    terms: Terms,
    center: object,
    between: Range | Mapping[str, Range] | None,
    direction: Direction,
    by: Split | Sequence[Split] | None,
    given: Given,
    draws: int,
    seed: Seed,
    alpha: float,
) -> Attributable | pd.DataFrame:
    check_option("direction", direction, DIRECTIONS)
    splits = _read_splits(by, between)
    if (model := answers.model) is None or not all(model.observed.shards.collect(_is_series)):
        raise DataError(
            "attributable() needs a series of counts and exposures, and this fit has none: matched sets or subjects "
            "do not say how many events each day had. Fit the series with case_crossover or poisson_gam."
        )
    settings = model.read(given)
    choices = every_reader(model, settings) if terms is None else answers.choose(terms)
    histories = Histories.of(model, choices, settings, whole=terms is None)
    level = _level(answers, read_center(center), choices, settings)
    named = between if isinstance(between, Mapping) else BOTH_SIDES if "range" in splits else {"": between}
    ranges = {name: read_range(each, level) for name, each in named.items()}
    contrast = _what_is_asked(model, histories, choices, settings, level)
    announce([contrast])

    kept = np.flatnonzero(np.isin(answers.estimable.rank.kept, histories.positions))
    coefficients = with_draws(answers.beta[kept], answers.covariance[np.ix_(kept, kept)], draws, seed)
    counting = _Counting(histories, answers.estimable, contrast.term, level, direction, coefficients, splits)
    shards = model.observed.shards.collect(counting.tallies, list(ranges.values()))
    groups, tallies = _joined(shards)
    _check_complete(sum(shard.complete for shard in shards), tallies[0], contrast.term, level)

    tables = [burden_table(tally.numbers(), tally.events, alpha) for tally in tallies]
    label = model.evaluator.formula.name(histories.exposure)
    labels = {"variable": label, "center": level, "direction": direction, "alpha": alpha, "given": contrast.given}
    if not splits:
        return Attributable(**tables[0].iloc[0].to_dict(), between=ranges[""], **labels)  # type: ignore[arg-type]
    rows = [
        pd.concat([groups.assign(range=name)[splits], table], axis=1)
        for name, table in zip(ranges, tables, strict=True)
    ]
    table = pd.concat(rows, ignore_index=True)
    table.attrs = labels | {"between": ranges if "range" in splits else ranges[""], "by": splits}
    return table


@dataclass(frozen=True)
class _Shard:
    """Some whole sites: the labels of their groups, a tally for each range, and the events of the complete days."""

    groups: pd.DataFrame
    tallies: list[Tally]
    complete: float


@dataclass(frozen=True)
class _Counting:
    histories: Histories
    estimable: Estimable
    name: str
    center: float
    direction: Direction
    coefficients: Array
    splits: list[str]

    def tallies(self, days: ObservedRows, ranges: Sequence[tuple[float, float]]) -> _Shard:
        histories, table, counts, steady = self.histories, days.table, days.counts, self.direction == "forward"
        assert counts is not None
        exposures, (codes, groups) = histories.exposures(table), _groups(table.calendar, self.splits)
        weights = later_counts(counts, table.calendar, histories.lags) if steady else counts
        centered, tallies = histories.columns(table, np.full(len(table), self.center), steady), []
        for between in ranges:
            rows = histories.columns(table, within(exposures, between, self.center), steady) - centered
            complete = np.isfinite(rows).all(axis=1) & ~np.isnan(weights)
            kept = self._kept(rows, complete & (weights > 0))
            tallies.append(Tally.of(kept, np.where(complete, weights, np.nan), counts, self.coefficients, codes))
        return _Shard(groups, tallies, float(np.nansum(counts[complete])))

    def _kept(self, rows: Array, weighed: Array) -> Array:
        """The columns that have a coefficient, once no day that has a weight has proved to need another."""
        positions, kept = self.histories.positions, self.estimable.rank.kept
        if self.estimable.dropped and weighed.any():
            # Being estimable is linear, so one mixture of the days tells of them all.
            mixture = np.zeros((1, positions.max() + 1))
            mixture[0, positions] = np.random.default_rng(0).random(weighed.sum()) @ rows[weighed]
            self.estimable.one(Contrast(mixture, self.name))
        order = np.argsort(positions)
        return rows[:, order[np.isin(positions[order], kept)]]


def _read_splits(by: object, between: object) -> list[str]:
    splits = several(by)
    for split in splits:
        check_option("by", split, SPLITS)
    if isinstance(between, Mapping):
        if not between:
            raise DataError("between names no range. Give some, as {'heat': ('center', None)}, or leave it out.")
        splits = splits if "range" in splits else ["range", *splits]
    elif between is not None and "range" in splits:
        raise DataError("With by='range', name the ranges, as between={'mild': (20, 25), 'hot': (25, None)}.")
    return list(dict.fromkeys(splits))


def _level(answers: Answers, center: Center, choices: list[Choice], given: Settings) -> float:
    level = answers.centered(center, choices, given)
    if center == "min":
        contrast = curve(answers.regression("attributable"), choices, np.array([level]), level, given)
        if contrast.unchosen:
            warn(
                f"The centre, {level:.4g}, is the minimum at {describe(contrast.unchosen)}, and other days have other "
                "minima. Choose one with center=fit.minimum(given=...).value.",
                ModifierWarning,
            )
    return level


def _is_series(days: ObservedRows) -> bool:
    return days.table.days is not None and days.counts is not None


def _what_is_asked(
    model: Contrasts, histories: Histories, choices: Sequence[Choice], given: Settings, center: float
) -> Contrast:
    """A contrast without weights, for its name and its warnings."""
    sweeps, moved = sweeps_of(model, choices, given), {term.name for term in histories.terms}
    held = tuple(name for term, sweep, _ in sweeps for name in model.held(term, sweep, given, moved))
    cautions = tuple(histories.axis.beyond_the_data(np.array([center])))
    return model.checked(Contrast(np.empty(0), histories.axis.label, histories.given, held, cautions=cautions), given)


def _groups(calendar: Calendar, splits: Sequence[str]) -> tuple[Array, pd.DataFrame]:
    """Each day's group, and the groups' `site` and `year`. Those that do not split them are constant."""
    if "site" in splits and calendar.sites is None:
        raise DataError("by='site' needs a fit with sites. Fit with site=, or leave it out.")
    none = np.zeros(len(calendar.site), dtype=int)
    site = calendar.site if "site" in splits else none
    year = calendar.dates().year.to_numpy(dtype=int) if "year" in splits else none
    codes, labels = number_labels([pd.Series(site, name="site"), pd.Series(year, name="year")])
    groups = labels.to_frame(index=False)
    if "site" in splits and calendar.sites is not None:
        groups["site"] = calendar.sites.to_flat_index()[groups["site"].to_numpy()]
    return codes, groups


def _joined(shards: Sequence[_Shard]) -> tuple[pd.DataFrame, list[Tally]]:
    """The shards' groups in order, and for each range their sums."""
    groups = pd.concat([shard.groups for shard in shards], ignore_index=True)
    codes, labels = number_labels([groups["site"], groups["year"]])

    def total(parts: Sequence[Array]) -> Array:
        sums = np.zeros((len(labels), *parts[0].shape[1:]))
        np.add.at(sums, codes, np.concatenate(parts))
        return sums

    by_range = zip(*(shard.tallies for shard in shards), strict=True)
    tallies = [Tally(*(total([vars(each)[name] for each in own]) for name in vars(own[0]))) for own in by_range]
    return labels.to_frame(index=False), tallies


def _check_complete(complete: float, tally: Tally, name: str, center: float) -> None:
    if not tally.weight.any():
        raise DataError(
            f"No day has its events and a whole history of {name} to compare with {center:g}. Choose a centre at "
            "which the terms have a value or, in a short or broken series, direction='backward'."
        )
    if (share := 1 - complete / tally.events.sum()) > NOTABLE_INCOMPLETE:
        warn(
            f"{share:.0%} of the events fall on days that lack part of their history of {name}, or of their later "
            "counts. The fraction is that of the other days, and the number applies it to all events.",
            LeftOutWarning,
        )
    if lacking := int(((tally.weight == 0) & (tally.events > 0)).sum()):
        warn(f"{lacking} of the groups have no day with a whole history of {name}, and so no burden.", LeftOutWarning)
