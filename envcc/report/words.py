"""What a study's things are called, and how its effects are written."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from envcc.answers.effect import critical_value, ratio
from envcc.errors import in_words
from envcc.formula.readings import readings
from envcc.report.cells import ABSENT, decimals_for, fixed, increase
from envcc.study.analysis import Analysis
from envcc.study.findings import Findings

Scale = Literal["percent", "ratio"]
Row = Mapping[Hashable, Any] | Mapping[str, Any]

SHORT_NAME = 3
# As the plots' legends and `adjust` name them.
ESTIMATOR_NAMES = {"naive": "naive", "adjusted": "fixed-count", "calibrated": "calibrated"}


@dataclass(frozen=True)
class Words:
    """A row is one of a study's tables, whose first columns say which answer it belongs to."""

    analysis: Analysis
    findings: Findings | None
    chosen_scale: Scale | None = None

    @classmethod
    def of(cls, findings: Findings) -> "Words":
        return cls(findings.analysis, findings)

    @property
    def scale(self) -> Scale:
        """By custom a percent change for a slope, and a rate ratio for the rest."""
        is_slope = self.findings is None or self.findings.exposure.kind == "slope"
        return self.chosen_scale or ("percent" if is_slope else "ratio")

    @property
    def quantity(self) -> str:
        return "Percent change" if self.scale == "percent" else "Rate ratio"

    @property
    def outcome(self) -> str:
        """A column called `all` or `y` is quoted, so that it reads as a name."""
        name = self.analysis.outcome_in_words
        return f"“{name}”" if len(name) <= SHORT_NAME and name.isascii() and not self.is_label(name) else name

    @property
    def exposure(self) -> str:
        """Without its lags."""
        return self.analysis.exposure_label if self.findings is None else self.label(self.findings.exposure.name)

    @property
    def column(self) -> str | None:
        return self.analysis.exposure_column if self.findings is None else self.findings.exposure.column

    @property
    def unit(self) -> str:
        return self.analysis.names.unit(self.column)

    @property
    def timed_exposure(self) -> str:
        """`PM10 on the same day`, or `PM10 averaged over lags 0 to 1`. A distributed lag has `summed` instead."""
        if self.findings is None:
            return self.analysis.exposure_in_words
        exposure, step = self.findings.exposure, self.analysis.step
        if exposure.is_distributed or exposure.column is None or not exposure.lags:
            return self.exposure
        (first, last), counted_in = (exposure.lags[0], exposure.lags[-1]), f" (in {step}s)" * (step != "day")
        if first < last:
            mean = "averaged " * ("lag_mean(" in exposure.lead.factor)
            return f"{self.exposure} {mean}over lags {first} to {last}{counted_in}"
        same = "on the same day" if step == "day" else f"in the same {step}"
        return f"{self.exposure} at lag {first}{counted_in}" if first else f"{self.exposure} {same}"

    @property
    def summed(self) -> str:
        """`, summed over lags 0 to 21 days`, for a distributed lag."""
        lags = self.findings.exposure.lags if self.findings and self.findings.exposure.is_distributed else ()
        return f", summed over lags {lags[0]} to {lags[-1]} {self.analysis.step}s" if len(lags) > 1 else ""

    @property
    def plotted(self) -> dict[str, Any]:
        """The options of a plot."""
        exposure = self.exposure if self.is_label(self.exposure) else None
        return {"scale": self.scale, "exposure": exposure, "unit": self.unit or None, "outcome": self.outcome}

    def is_label(self, text: str) -> bool:
        return text in self.analysis.names.labels.values()

    def heading(self, text: str) -> str:
        """With a capital if it begins with a label. A column's own name keeps its spelling."""
        return capital(text) if text.startswith(tuple(self.analysis.names.labels.values())) else text

    def reason(self, reason: str) -> str:
        """Why days were left out, with what a term reads in place of its code."""
        assert self.findings is not None
        evaluator = self.findings.model.evaluator
        for factor in evaluator.formula.factors:
            if reason == f"without {evaluator.formula.name(factor)}":
                read = readings(evaluator, factor).items()
                return "without " + " or ".join(self.label(evaluator.formula.name(x)) + _at_lags(k) for x, k in read)
        opening = next((each for each in ("without a lag of ", "without ") if reason.startswith(each)), "")
        return opening + self.label(reason.removeprefix(opening))

    def label(self, column: str) -> str:
        return self.analysis.names.label(column)

    def value(self, value: float) -> str:
        """A place on a curve's axis. One that was typed keeps its digits."""
        curve = self.findings.curve if self.findings else None
        if curve is None or value in curve.typed:
            return f"{value:g}"
        return fixed(value, max(0, 2 - math.floor(math.log10(curve.extent[1] - curve.extent[0] or 1))))

    def amount(self, value: float) -> str:
        return self.analysis.names.amount(self.value(value), self.column)

    def increase(self, per: float, exposure: str) -> str:
        """`10 µg/m³ of PM10`, or `10 units of pm10`."""
        per = float(f"{per:.4g}") if self.analysis.per == "iqr" else per
        return f"{self.amount(per)} of {exposure}" if self.unit else increase(per, exposure)

    def contrast(self, per: float | None = None) -> str:
        """What the effects are of, for a caption: `per 10 µg/m³ of PM10 on the same day`."""
        findings, exposure = self.findings, self.timed_exposure
        if findings and findings.curve:
            return f"for {exposure}, against {self.center}{self.summed}"
        per = float(findings.listed[0].per if findings else per or self.analysis.per)
        if findings and findings.exposure.lead.levels is not None:
            return f"for {exposure}"
        if findings and findings.exposure.is_binary and per == 1:
            return f"for {exposure}, 1 against 0{self.summed}"
        return f"per {self.increase(per, exposure)}{self.summed}"

    def caption(self, per: float | None = None) -> str:
        quantity = "Percent change in the rate" if self.scale == "percent" else "Rate ratio"
        return f"{quantity} of {self.outcome} {self.contrast(per)}"

    @property
    def center(self) -> str:
        """`its median (17.7 °C)`."""
        assert self.findings is not None
        curve = self.findings.curve
        assert curve is not None
        if isinstance(curve.center, str):
            return "each group's minimum"
        if curve.lender is not None:
            return f"{self.amount(curve.center)} (the minimum where {self.group(curve.lender.keys, ' is')})"
        if curve.basis == "chosen":
            return self.amount(curve.center)
        kind = "its median" if curve.basis == "median" else "the minimum of the curve"
        return f"{kind} ({self.amount(curve.center)})"

    def group(self, row: Row, verb: str = ":") -> str:
        """`age: 65+`, or with the verb `is`, `age is 65+`. Empty for everybody."""
        if not _has(row, "modifier"):
            return ""
        level = row["group"]
        if _has(row, "group_percentile"):
            level = (
                f"{self.analysis.names.amount(level, row['modifier'])} ({ordinal(row['group_percentile'])} percentile)"
            )
        return f"{self.label(row['modifier'])}{verb} {level}"

    def point(self, row: Row) -> str:
        """`29.6 °C`, or a category's level. Empty for a slope."""
        return self.amount(row["at"]) if _has(row, "at") else row["level"] if _has(row, "level") else ""

    def rank(self, row: Row) -> str:
        """`99th`. Empty for a value of a curve that lies beyond the data."""
        assert self.findings is not None
        assert self.findings.curve is not None
        low, high = self.findings.curve.extent
        return ordinal(row["percentile"]) if low <= row["at"] <= high else ""

    def target(self, row: Row) -> str:
        point = f"at {self.point(row)}" if _has(row, "at") else self.point(row)
        return ", ".join(filter(None, [self.group(row), point]))

    def where(self, row: Row) -> str:
        """` at 29.6 °C where age is 65+`, to follow a figure in a sentence."""
        point = f" {'at' if _has(row, 'at') else 'for'} {self.point(row)}" * bool(self.point(row))
        return point + f" where {self.group(row, ' is')}" * _has(row, "modifier")

    def naming(self, rows: Iterable[Row]) -> dict[str, list[str]]:
        """The columns of a table that say which answer each row belongs to."""
        rows = list(rows)
        columns = {"Group": [self.group(row) for row in rows], self.heading(self.exposure): list(map(self.point, rows))}
        return {heading: texts for heading, texts in columns.items() if any(texts)}

    def places(self, errors: Iterable[float]) -> int:
        """The decimals for effects with these standard errors. Those beside a curve's centre must not set them."""
        typical = pd.Series([error for error in errors if error > 0], dtype=float).quantile(0.25)
        places = decimals_for([critical_value(0.05) * typical], least=2)
        return max(places - 2, 1) if self.scale == "percent" else places

    def effect(self, coef: float, places: int) -> str:
        return fixed(100 * (ratio(coef) - 1) if self.scale == "percent" else ratio(coef), places)

    def interval(self, coef: float, se: float, places: int) -> str:
        """`1.2 (0.3, 2.1)`."""
        if pd.isna(coef):
            return ABSENT
        middle, low, high = (self.effect(value, places) for value in limits(coef, se))
        return f"{middle} ({low}, {high})"

    def intervals(self, table: pd.DataFrame, places: int, coef: str = "coef", se: str = "se") -> list[str]:
        return [self.interval(*pair, places) for pair in zip(table[coef], table[se], strict=True)]

    def settings(self, values: Mapping[str, Any]) -> str:
        """`sex is f and temperature is 20 °C`."""
        amount = self.analysis.names.amount
        return in_words(
            [
                f"{self.label(name)} is {amount(x if isinstance(x, float) else str(x), name)}"
                for name, x in values.items()
            ]
        )

    def held(self) -> str:
        """A sentence on the modifiers that stay at one value."""
        groups = self.findings.groups if self.findings else ()
        values = {name: value for group in groups for name, value in group.held.items()}
        if not values:
            return ""
        settings = self.settings(values)
        if len({group.modifier for group in groups}) > 1:
            return f"While one modifier varies, the others are held: {settings}."
        return f"This holds where {settings}."


def limits(coef: float, se: float) -> tuple[float, float, float]:
    return coef, coef - critical_value(0.05) * se, coef + critical_value(0.05) * se


def comparatives(rows: Iterable[Row]) -> list[str]:
    """`1.2% higher (95% CI 0.3% lower to 2.7% higher)` for each row's `coef` and `se`, all to the same decimals."""
    every = [[100 * (ratio(value) - 1) for value in limits(row["coef"], row["se"])] for row in rows]
    places = decimals_for(((high - low) / 2 for _, low, high in every), least=1)
    return [higher_or_lower(middle, low, high, places) for middle, low, high in every]


def higher_or_lower(percent: float, low: float, high: float, places: int) -> str:
    """Words carry the signs, which a reader outside the field may overlook."""
    size, first, last = (f"{fixed(abs(each), places)}%" for each in (percent, low, high))
    way = "lower" if percent < 0 else "higher"
    if low < 0 < high:
        return f"{size} {way} (95% CI {first} lower to {last} higher)"
    return f"{size} {way} (95% CI {f'{last} to {first}' if percent < 0 else f'{first} to {last}'})"


def short_pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3 if value < 0.1 else 2)


def p_is(value: float) -> str:
    """`p = 0.41`, or `p < 0.001`."""
    return "p < 0.001" if value < 0.001 else f"p = {short_pvalue(value)}"


def ordinal(percentile: float) -> str:
    """`99th`. Near either end it keeps a decimal, so that it is not rounded to the 100th."""
    if (whole := round(percentile)) in (0, 100) and whole != round(percentile, 1):
        return f"{percentile:.1f}th"
    return f"{whole}{'th' if whole in (11, 12, 13) else {1: 'st', 2: 'nd', 3: 'rd'}.get(whole % 10, 'th')}"


def capital(text: str) -> str:
    """Unless its first word has a spelling of its own, as pH and pm10 have."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first.isalpha() and first.islower() else text


def _at_lags(lags: Collection[int]) -> str:
    first, last = min(lags), max(lags)
    return f" at some lag from {first} to {last}" if first < last else f" at lag {first}" * bool(first)


def _has(row: Row, name: str) -> bool:
    return name in row and not pd.isna(row[name])
