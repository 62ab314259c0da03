"""A two-stage study in words: the names of things, its numbers as text, and its opening sentences."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from envcc.errors import counted, in_words
from envcc.report.cells import decimals_for, fixed, interval
from envcc.report.words import Scale, higher_or_lower, ordinal, p_is
from envcc.study.analysis import Analysis
from envcc.study.two_stage import TwoStageStudy
from envcc.study.two_stage_parts import distributed_lags
from envcc.study.two_stage_pooled import PooledSites

MOST_SITES_IN_WORDS = 4


@dataclass(frozen=True, eq=False)
class PooledWords:
    """How one study is written about. Its `scale` is by default percent change for a slope, and ratios for a curve."""

    study: TwoStageStudy
    chosen_scale: Scale | None = None

    @property
    def scale(self) -> Scale:
        return self.chosen_scale or ("ratio" if self.study.is_curve or self.contrasted_levels else "percent")

    @property
    def contrasted_levels(self) -> str:
        """`yes against no`, if the exposure is a category."""
        first = self.study.first
        return first.exposure.levels[0] if first and first.exposure.kind == "columns" else ""

    @property
    def analysis(self) -> Analysis | None:
        return self.study.first.analysis if self.study.first else None

    @property
    def step(self) -> str:
        return self.analysis.step if self.analysis else "day"

    @property
    def outcome(self) -> str:
        return self.analysis.outcome_in_words if self.analysis else "events"

    @property
    def events(self) -> str:
        """The outcome as a plural, which a column's name need not be."""
        return self.outcome if self.is_label(self.outcome) else "events"

    def is_label(self, text: str) -> bool:
        return self.analysis is not None and text in self.analysis.names.labels.values()

    @property
    def exposure(self) -> str:
        """Without its lags."""
        if self.analysis:
            return self.analysis.exposure_label
        group = self.study.groups[0]
        return group.minimum.variable if group.minimum else str(group.pooled.term)  # type: ignore[union-attr]

    @property
    def unit(self) -> str:
        return self.analysis.names.unit(self.analysis.exposure_column) if self.analysis else ""

    @property
    def for_plots(self) -> dict[str, Any]:
        exposure = self.exposure if self.is_label(self.exposure) or not self.study.is_curve else None
        return {"scale": self.scale, "exposure": exposure, "unit": self.unit or None, "outcome": self.outcome}

    @property
    def quantity(self) -> str:
        return "Percent change" if self.scale == "percent" else "Rate ratio"

    @cached_property
    def lags(self) -> list[int]:
        return distributed_lags(self.study)

    @property
    def summed(self) -> str:
        """`, summed over lags of 0 to 21 days`."""
        return f", summed over lags of {self.lags[0]} to {self.lags[-1]} {self.step}s" if self.lags else ""

    @property
    def held(self) -> str:
        """`, at imd = 14`: the modifiers that do not make the groups."""
        first, given = self.study.first, self.study.groups[0].table.reindex(columns=["given"])["given"].dropna()
        grouping = tuple(f"{name} = " for name in (first.modifiers if first else ()))
        settings = re.split(r", (?=[^,=]+ = )", str(given.iloc[0])) if len(given) else []
        others = ", ".join(setting for setting in settings if not setting.startswith(grouping))
        return f", at {others}" * bool(others)

    @property
    def increase(self) -> str:
        """What a slope is the effect of: `an increase of 10 µg/m³ in PM10 on the same day`."""
        per = self.study.groups[0].table.reindex(columns=["per"])["per"].dropna()
        exposure = self.analysis.exposure_in_words if self.analysis and not self.lags else self.exposure
        if per.empty or self.contrasted_levels:
            return exposure + f" ({self.contrasted_levels})" * bool(self.contrasted_levels)
        size = self.amount(per.iloc[0]) if self.unit else f"{per.iloc[0]:g} unit{'s' * int(per.iloc[0] != 1)}"
        is_range = self.analysis is not None and self.analysis.per == "iqr"
        return f"an increase of {size}{' (the interquartile range)' * is_range} in {exposure}"

    def caption(self, minimum: str = "the minimum") -> str:
        """What a table's figures are. `minimum` says whose, if that is the reference."""
        quantity = f"{'Percent change in the rate' if self.scale == 'percent' else 'Rate ratio'} of {self.outcome}"
        of = f"by {self.exposure}, against {self.reference(minimum)}" if self.study.is_curve else f"for {self.increase}"
        return f"{quantity} {of}{self.summed}{self.held}"

    def reference(self, minimum: str = "the minimum") -> str:
        center = self.study.groups[0].center
        return minimum if center is None or isinstance(center, str) else self.amount(center)

    @cached_property
    def value_places(self) -> int:
        """Decimals that tell a hundredth of the exposure's range."""
        pooled: Any = self.study.groups[0].pooled
        return decimals_for([np.ptp(pooled.percentiles([1, 99])) / 10], least=0)

    def value(self, value: float) -> str:
        """A value of a curve's exposure that was found, and not typed."""
        return fixed(value, self.value_places)

    def amount(self, value: float | str) -> str:
        number = value if isinstance(value, str) else f"{value:g}"
        return self.analysis.exposure_amount(number) if self.analysis else number

    def point(self, row: pd.Series) -> str:
        """`21.4 °C (the 99th percentile)`, or a value that was typed."""
        if pd.isna(row["percentile"]):
            return self.amount(row["value"])
        return f"{self.amount(self.value(row['value']))} (the {ordinal(row['percentile'])} percentile)"

    def end(self, group: PooledSites, end: int, is_sites: bool = False) -> str:
        """The heading of one end of a curve. `is_sites` is for the ends of the sites' own curves."""
        if is_sites and group.at is None:
            return f"{ordinal(group.site_points['percentile'].iloc[end])} percentile"
        row = group.extremes.iloc[end]
        return self.amount(row["value"] if pd.isna(row["percentile"]) else self.value(row["value"]))

    def estimates(self, rows: pd.DataFrame, prefix: str = "", like: pd.DataFrame | None = None) -> list[str]:
        """`0.52 (0.21, 0.83)` for each row, with the decimals that the rows, or those of `like`, call for."""
        _, low, high = map(self._scaled, _limits(rows, prefix) if like is None else _limits(like, ""))
        margins = (high - low)[high > low] / 2
        places = decimals_for([margins.median()] if len(margins) else [], least=1 if self.scale == "percent" else 2)
        figures = zip(*map(self._scaled, _limits(rows, prefix)), strict=True)
        return [interval(value, low, high, places) for value, low, high in figures]

    def _scaled(self, ratio: Any) -> Any:
        return 100 * (ratio - 1) if self.scale == "percent" else ratio


def change(row: pd.Series, rate: str = "rate") -> str:
    """`a rate of deaths that was 1.2% higher (95% CI 0.3% lower to 2.7% higher)`."""
    middle, low, high = (100 * (row[name] - 1) for name in ("rr", "rr_low", "rr_high"))
    places = min(decimals_for([(high - low) / 2], least=1), 1 if high - low > 4 else 12)
    return f"a {rate} that was {higher_or_lower(middle, low, high, places)}"


def leads(words: PooledWords) -> list[str]:
    """The answer, for a reader outside the field: a paragraph for each group."""
    return [_lead(words, group) for group in words.study.groups]


def _lead(words: PooledWords, group: PooledSites) -> str:
    where = f"across {sites_in_words(group)}"
    where = f"In the group {group.group}, {where}" if group.group else "A" + where[1:]
    rate, more = f"rate of {words.outcome}", words.summed + words.held
    if group.minimum is None:
        row = group.points.iloc[0]
        chance = " That is compatible with no effect." * bool(row["rr_low"] < 1 < row["rr_high"])
        return f"{where}, {words.increase} was associated with {change(row, rate)}{more}.{chance}"
    minimum, ends = group.minimum, [row for _, row in group.ends.iloc[::-1].iterrows()]
    lowest = f"the {rate} was lowest with {words.exposure} at {words.amount(words.value(minimum.value))}"
    if minimum.edge:
        lowest += f", the {minimum.edge} end of the range that was searched, so it may fall further"
    else:
        lowest += f" (95% CI {words.value(minimum.low)} to {words.value(minimum.high)})"
    value = "a value of " * (not words.unit)
    against = "that" if group.center == "min" else value + words.reference()
    effects = [
        f"{value}{words.point(row)} {'was associated ' * (not place)}with {change(row)}"
        for place, row in enumerate(ends)
    ]
    return f"{where}, {lowest}." + f" Against {against}, {', and '.join(effects)}{more}." * bool(effects)


def sites_in_words(group: PooledSites) -> str:
    """`Leeds, York and Hull`, or `10 sites`."""
    names = [name for name in group.names if name not in dict(group.failed)]
    are_words = len(names) <= MOST_SITES_IN_WORDS and all(name[:1].isalpha() and "," not in name for name in names)
    return in_words(names) if are_words else counted(group.pooled.n_sites, "site")


def heterogeneity(words: PooledWords, group: PooledSites, names_group: bool = True) -> str:
    """Whether the sites differ, and what the predictors explain."""
    pooled, things = group.pooled, "curves" if group.is_curve else "effects"
    start = f"In the group {group.group}, the" if group.group and names_group else "The"
    plain = group.without_predictors if group.pooling.predictors else pooled
    verdict = "differ by more than" if plain.q_pvalue < 0.05 else "do not clearly differ by more than"
    text = f"{start} sites' {things} {verdict} chance explains (I² = {plain.i2:.0%}, {p_is(plain.q_pvalue)})."
    if not group.pooling.predictors:
        return text
    tests = [f"{label(words, term)} ({p_is(p)})" for term, p in pooled.term_tests()["pvalue"].items()]
    return f"{text} With the predictor{'s' * (len(tests) > 1)} {in_words(tests)}, I² is {pooled.i2:.0%}."


def label(words: PooledWords, term: object) -> str:
    return words.analysis.names.label(str(term)) if words.analysis else str(term)


def _limits(rows: pd.DataFrame, prefix: str) -> list[pd.Series]:
    return [rows[prefix + name] for name in ("rr", "rr_low", "rr_high")]
