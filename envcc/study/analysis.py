"""What the user asked for: a model and its data."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from envcc._arguments import Per
from envcc.errors import collecting_warnings
from envcc.formula.parsing import Formula
from envcc.formula.readings import argument_of, basis_of
from envcc.models.checks.more_terms import weekday_term
from envcc.models.left_out import Loss
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import Step
from envcc.series.linked import LinkedCases, frames_of, linkage_of
from envcc.study.names import Names
from envcc.study.weekday import takes_weekday

WEEKDAY_ADDED = f"{weekday_term()} was added, for the comparisons that do not match on it"


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arguments that every function on a daily series shares.

    Attributes:
        has_per: Whether the user gave `per`.
        given: The values of the modifiers.
        notes: What was skipped, averaged or added when the files were read.
        lags: The exposure's lags, where the options gave them and not a formula.
        same_day: In that case, the formula with the exposure at lag 0.
        has_added_weekday: `for_designs` has put the weekday at the end of both.
        df_per_year: The flexibility of the adjustments' seasonal baseline, if they have one.
        names: The columns' labels and units, which everything `in_words` uses.
        lost: The rows and events that were left out when the files were read.
        max_lag: The last lag of a distributed lag that the options gave. It has no `lags`.
    """

    formula: str
    data: pd.DataFrame | LinkedCases
    per: Per = 1
    has_per: bool = False
    cov_type: str = "model"
    site: tuple[str, ...] = ()
    offset: str | None = None
    given: Mapping[str, object] | None = None
    notes: tuple[str, ...] = ()
    lags: range | None = None
    same_day: str | None = None
    has_added_weekday: bool = False
    df_per_year: float | None = None
    step: Step = "day"
    names: Names = field(default_factory=Names)
    lost: tuple[Loss, ...] = ()
    max_lag: int | None = None
    context: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_from_options(self) -> bool:
        """Whether options built the formula, so that options can change it."""
        return self.lags is not None or self.max_lag is not None

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The data as a table. Cases are counted by day, in the subgroups of `site` but not of their other columns."""
        return self.frame_with(self.site)

    def frame_with(self, columns: Sequence[str]) -> pd.DataFrame:
        """The data as a table, with cases counted apart by those of `columns` that are their own."""
        if not isinstance(self.data, LinkedCases):
            return self.data
        with collecting_warnings():  # a fit gives them
            (frame,) = frames_of(self.data, linkage_of(self.data, columns).own).gather()
        return frame

    def for_designs(self, designs: Iterable[Design]) -> Self:
        """With the weekday if one of the designs needs it, and else without. A user's own formula stays."""
        unmatched = [design for design in designs if not as_design(design).matches_weekday]
        where = {name: value for name, value in self.keywords.items() if name != "cov_type"}
        term = f" + {weekday_term()}"
        without = self.formula.removesuffix(term) if self.has_added_weekday else self.formula
        needed = bool(self.is_from_options and unmatched and takes_weekday(without, self.data, unmatched, where))
        if needed == self.has_added_weekday:
            return self

        def changed(formula: str) -> str:
            return formula + term if needed else formula.removesuffix(term)

        same_day = self.same_day and changed(self.same_day)
        return replace(self, formula=changed(self.formula), same_day=same_day, has_added_weekday=needed)

    @property
    def keywords(self) -> dict[str, Any]:
        where = {"site": list(self.site) or None, "offset": self.offset, "step": self.step}
        return {"cov_type": self.cov_type, **where, "context": self.context}

    @property
    def record(self) -> dict[str, Any]:
        """The model, for JSON."""
        return {
            "formula": self.formula,
            "cov_type": self.cov_type,
            "site": list(self.site),
            "offset": self.offset,
            "step": self.step,
            "weekday_added": self.has_added_weekday,
        }

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The model, as labelled lines."""
        lines = {"Formula": self.formula, **self.additions, "Site": ", ".join(self.site), "Offset": self.offset}
        lines["Step"] = None if self.step == "day" else f"one {self.step}"
        return [(label, text) for label, text in (lines | {"Standard errors": self.cov_type}).items() if text]

    @property
    def additions(self) -> dict[str, str]:
        """The lines on what a fit's own summary does not know."""
        baseline = self.df_per_year and f"a smooth of time with {self.df_per_year:g} df a year, in the adjustments"
        return {"Weekday": WEEKDAY_ADDED * self.has_added_weekday, "Baseline": baseline or ""}

    @cached_property
    def parsed(self) -> Formula:
        return Formula.parse(self.formula, self.data.columns)

    @property
    def outcome_in_words(self) -> str:
        return self.names.label(self.parsed.name(self.parsed.response))

    @property
    def exposure(self) -> str:
        """The first term."""
        return self.parsed.name(*self.parsed.terms[0])

    @property
    def exposure_columns(self) -> list[str]:
        """The columns of the data that the first term reads."""
        return self.columns_of(*self.parsed.terms[0])

    @property
    def exposure_column(self) -> str | None:
        """The column on whose scale `per`, `at` and `center` are. A term such as `log(pm10)` has none."""
        factor, *others = self.parsed.terms[0]
        node = ast.parse(argument_of(factor), mode="eval").body
        while isinstance(node, ast.Call) and node.args and _is_lag(node):
            node = node.args[0]
        return None if others or not isinstance(node, ast.Name) else self.parsed.placeholders(factor).get(node.id)

    @property
    def exposure_label(self) -> str:
        """`PM10`, without its lags; for a term such as `log(pm10)`, the term."""
        return self.unit if self.exposure_column is None else self.names.label(self.exposure_column)

    @property
    def exposure_axis(self) -> str:
        """`PM10 (µg/m³)`."""
        return self.unit if self.exposure_column is None else self.names.axis(self.exposure_column)

    def exposure_amount(self, value: float | str) -> str:
        """`10 µg/m³`, or `10` where the exposure's scale has no unit."""
        return self.names.amount(value, self.exposure_column)

    @property
    def exposure_in_words(self) -> str:
        """`pm10 on the same day`, `pm10 averaged over lags 0 to 1`, or the term as it was written."""
        if self.lags is None:
            return self.names.label(self.unit)
        first, last, name = self.lags[0], self.lags[-1], self.exposure_label
        unit, same = (
            ("", "on the same day") if self.step == "day" else (f" (in {self.step}s)", f"in the same {self.step}")
        )
        if first < last:
            return f"{name} averaged over lags {first} to {last}{unit}"
        return f"{name} at lag {first}{unit}" if first else f"{name} {same}"

    @property
    def unit(self) -> str:
        """What `per` counts: the exposure or, in a basis, its variable."""
        (factor, *others), name = self.parsed.terms[0], self.parsed.name
        return name(argument_of(factor)) if basis_of(factor) and not others else self.exposure

    def columns_of(self, *factors: str) -> list[str]:
        return list(dict.fromkeys(name for factor in factors for name in self.parsed.placeholders(factor).values()))


def _is_lag(call: ast.Call) -> bool:
    return isinstance(call.func, ast.Name) and call.func.id in ("lag", "lag_mean")
