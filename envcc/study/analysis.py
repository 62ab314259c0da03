"""What the user asked for: a model and its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from envcc.formula.parsing import Formula
from envcc.formula.readings import argument_of, basis_of


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arguments that every function on a daily series shares.

    Attributes:
        has_per: Whether the user gave `per`.
        given: The values of the modifiers.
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
    given: Mapping[str, str] | None = None
    notes: tuple[str, ...] = ()
    lags: range | None = None
    same_day: str | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {"cov_type": self.cov_type, "site": list(self.site) or None, "offset": self.offset, "context": {}}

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
            return self.unit
        first, last, name = self.lags[0], self.lags[-1], self.exposure_columns[0]
        if first < last:
            return f"{name} averaged over lags {first} to {last}"
        return f"{name} at lag {first}" if first else f"{name} on the same day"

    @property
    def unit(self) -> str:
        """What `per` counts: the exposure or, in a basis, its variable."""
        (factor, *others), name = self.parsed.terms[0], self.parsed.name
        return name(argument_of(factor)) if basis_of(factor) and not others else self.exposure

    def columns_of(self, *factors: str) -> list[str]:
        return list(dict.fromkeys(name for factor in factors for name in self.parsed.placeholders(factor).values()))
