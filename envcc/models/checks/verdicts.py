"""Trials meet answers: which checks are flagged, and in what words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from envcc.answers.summary import number
from envcc.engine.products import Array
from envcc.models.checks.questions import Followed
from envcc.models.checks.trials import Trial

COLUMNS = ["check", "flagged", "message", "remedy", "settings", "coef", "se"]
NOTABLE_SHIFT = 0.5
NOTABLE_WIDENING = 1.1
CHANCE_Z = 2.6


@dataclass(frozen=True)
class Verdict:
    """One check on one answer. `size` is 1 where the change begins to matter."""

    trial: Trial
    followed: Followed
    before: tuple[float, float]
    after: tuple[float, float] = (np.nan, np.nan)
    size: float = 0.0
    flagged: bool = False

    @property
    def message(self) -> str:
        trial = self.trial
        if trial.has_failed:
            return f"{trial.trouble + ' ' if self.flagged else ''}The remedy could not be tried. {trial.instead}"
        if trial.instead:
            return trial.instead
        (coef, se), (new_coef, new_se) = (map(_figure, pair) for pair in (self.before, self.after))
        if trial.moves_estimate:
            change = f"log rate ratio {self.followed.words} goes from {coef} (SE {se}) to {new_coef} (SE {new_se})"
        else:
            change = f"standard error {self.followed.words} goes from {se} to {new_se}"
        if self.flagged:
            return f"{trial.trouble} With {trial.remedy.code}, the {change}."
        return f"With {trial.remedy.code}, the {change}. {self._why_not_flagged}"

    @property
    def _why_not_flagged(self) -> str:
        if self.size >= 1:
            return "That is within chance." if self.trial.is_clear else "The residuals give no clear sign of a need."
        if not self.trial.moves_estimate and self.after[1] >= NOTABLE_WIDENING * self.before[1]:
            return "A check that is flagged above accounts for that."
        return "That is no cause for doubt."

    @property
    def row(self) -> dict[str, Any]:
        remedy = self.trial.remedy
        values = [self.trial.check, self.flagged, self.message, str(remedy), dict(remedy.settings), *self.after]
        return dict(zip(COLUMNS, values, strict=True)) | self.followed.columns


def judge(trials: Sequence[Trial], answers: Sequence[Followed], beta: Array, covariance: Array) -> pd.DataFrame:
    """One row a check, on the answer that its remedy changes most."""
    rows, before = [], [_answer(each, beta, covariance) for each in answers]
    # The remedies for the errors include one another, so each is held to what the flagged ones before it give.
    widest = [se for _, se in before]
    for trial in trials:
        verdicts = [_verdict(trial, *each) for each in zip(answers, before, widest, strict=True)]
        if not trial.moves_estimate:
            widest = [
                np.fmax(se, each.after[1]) if each.flagged else se for se, each in zip(widest, verdicts, strict=True)
            ]
        rows.append(max(verdicts, key=lambda each: (each.flagged, round(each.size, 6))).row)  # noise breaks no tie
    return pd.DataFrame(rows)


def no_checks() -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS).astype({"flagged": bool, "coef": float, "se": float})


def _verdict(trial: Trial, followed: Followed, before: tuple[float, float], widest: float) -> Verdict:
    if trial.beta is None or trial.covariance is None or not before[1] > 0:
        return Verdict(trial, followed, before, flagged=bool(trial.is_flagged))
    after, is_clear = _answer(followed, trial.beta, trial.covariance), trial.is_clear
    if trial.moves_estimate:
        shift = abs(after[0] - before[0])
        size = shift / (NOTABLE_SHIFT * before[1])
        if trial.chance is not None:
            is_clear = shift > CHANCE_Z * _answer(followed, trial.beta, trial.chance)[1]
    else:
        size = after[1] / (NOTABLE_WIDENING * widest)
    return Verdict(trial, followed, before, after, size, bool(trial.is_flagged or (size >= 1 and is_clear)))


def _answer(followed: Followed, beta: Array, covariance: Array) -> tuple[float, float]:
    weights = followed.weights
    return float(weights @ beta), float(np.sqrt(max(weights @ covariance @ weights, 0)))


def _figure(value: float) -> str:
    return number(value, 3)
