"""What the user asked for: a model and its data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from envcc.formula.expressions import compile_factor
from envcc.formula.parsing import Formula


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arguments that every function on a daily series shares.

    Attributes:
        has_per: Whether the user gave `per`.
        notes: What was skipped, averaged or added when the files were read.
        lags: The exposure's lags, where the options gave them and not a formula.
        same_day: In that case, the formula with the exposure at lag 0.
    """

    formula: str
    data: pd.DataFrame
    per: float | str = 1
    has_per: bool = False
    cov_type: str = "model"
    site: tuple[str, ...] = ()
    offset: str | None = None
    notes: tuple[str, ...] = ()
    lags: range | None = None
    same_day: str | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {"cov_type": self.cov_type, "site": list(self.site) or None, "offset": self.offset}

    @property
    def record(self) -> dict[str, Any]:
        """The model, for JSON."""
        return {"formula": self.formula, "cov_type": self.cov_type, "site": list(self.site), "offset": self.offset}

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The model, as labelled lines."""
        lines = {"Formula": self.formula, "Site": ", ".join(self.site), "Offset": self.offset}
        return [(label, text) for label, text in (lines | {"Standard errors": self.cov_type}).items() if text]

    @cached_property
    def parsed(self) -> Formula:
        return Formula.parse(self.formula, self.data.columns)

    @property
    def outcome_in_words(self) -> str:
        return self.parsed.name(self.parsed.response)

    @property
    def exposure(self) -> str:
        """The first term."""
        return self.parsed.name(*self.parsed.terms[0])

    @property
    def exposure_columns(self) -> list[str]:
        """The columns of the data that the first term reads."""
        return self.columns_of(*self.parsed.terms[0])

    @property
    def exposure_in_words(self) -> str:
        """`pm10 on the same day`, `pm10 averaged over lags 0 to 1`, or the term as it was written."""
        if self.lags is None:
            return self.exposure
        first, last, name = self.lags[0], self.lags[-1], self.exposure_columns[0]
        if first < last:
            return f"{name} averaged over lags {first} to {last}"
        return f"{name} at lag {first}" if first else f"{name} on the same day"

    @property
    def kindred_terms(self) -> list[tuple[str, ...]]:
        """The later terms that read the exposure too, as a square or an interaction does."""
        exposure, *others = self.parsed.terms
        inputs = compile_factor(exposure[0]).inputs
        return [term for term in others if any(inputs & compile_factor(factor).inputs for factor in term)]

    @property
    def bending_terms(self) -> list[tuple[str, ...]]:
        """Those of them that read nothing else, and so make one curve with it."""
        inputs = compile_factor(self.parsed.terms[0][0]).inputs
        return [term for term in self.kindred_terms if len(term) == 1 and compile_factor(term[0]).inputs == inputs]

    @property
    def caveat(self) -> str | None:
        """Why one coefficient is not the exposure's whole effect, if it is not."""
        names = ", ".join(self.parsed.name(*term) for term in self.kindred_terms)
        if not names:
            return None
        return f"The exposure also enters {names}, so the coefficient of {self.exposure} is not its whole effect."

    def columns_of(self, *factors: str) -> list[str]:
        return list(dict.fromkeys(name for factor in factors for name in self.parsed.placeholders(factor).values()))
