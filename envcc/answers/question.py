"""What a table follows through many fits: an increase in the exposure, or one point of its curve."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from envcc._arguments import read_per
from envcc.answers import curves, slopes
from envcc.answers.contrast import Contrast
from envcc.answers.contrasts import Contrasts
from envcc.answers.effect import finite_numbers
from envcc.answers.minimum import Center, read_center
from envcc.answers.modifiers import Given, Settings
from envcc.answers.naming import Choice
from envcc.errors import DataError


@dataclass(frozen=True)
class Question:
    """An increase of `per` or, if there is an `at`, that value against `center`; with the modifiers as `given`.

    A `center` of `"min"` is a fit's to find: `Answers.settled` puts the number in its place.
    """

    per: float | Literal["iqr"] = 1
    at: float | None = None
    center: Center | None = None
    given: Given = None

    @classmethod
    def read(cls, per: object = 1, at: object = None, center: object = None, given: Given = None) -> Self:
        if at is None and center is None:
            return cls(read_per(per), given=given)
        if at is None or center is None:
            raise DataError("at= and center= (--at and --center) go together: the answer is one against the other.")
        if read_per(per) != 1:
            raise DataError("per is for a slope, and at= and center= for a curve. Use one or the other.")
        at, center = float(finite_numbers("at", at, single=True)[0]), read_center(center)
        if at == center:
            raise DataError(f"at and center are both {at:g}, so there is nothing to compare. Change one.")
        return cls(1, at, center, given)

    def ask(self, model: Contrasts, choices: list[Choice] | None = None, more: Settings | None = None) -> "Asked":
        """Its contrast, by default for the exposure. `more` are settings beside `given`."""
        choices = choices or [Choice(model.fitted_layout.terms[0].name)]
        given = {**model.read(self.given), **(more or {})}
        if isinstance(self.center, str):
            raise DataError("center='min' needs one fitted curve, and here there is none. Give the centre as a number.")
        if self.at is not None and self.center is not None:
            return Asked(self, curves.curve(model, choices, np.array([self.at]), self.center, given))
        contrast = slopes.effect(model, choices, given)
        per = slopes.interquartile_range(model, choices, given) if self.per == "iqr" else self.per
        return Asked(replace(self, per=per), replace(contrast, weights=contrast.weights * per))


@dataclass(frozen=True)
class Asked:
    """A question whose `per` is a number, and its contrast."""

    question: Question
    contrast: Contrast

    @property
    def per(self) -> float:
        """NaN for a point of a curve."""
        return float(self.question.per) if self.question.at is None else np.nan

    @property
    def columns(self) -> dict[str, Any]:
        """What makes a table's figures comparable with another's. As columns, they outlast a file or a merge."""
        question = self.question
        size = {"per": self.per} if question.at is None else {"at": question.at, "center": question.center}
        return size | ({"given": self.contrast.given} if self.contrast.settings else {})

    @property
    def labels(self) -> dict[str, Any]:
        """For a table's `attrs`."""
        return {"exposure": self.contrast.term, "per": self.per, **self.columns}
