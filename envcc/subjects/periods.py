"""One row for each subject and period becomes checked arrays, with an account of what was left out."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import DataError, LeftOutWarning, counted, warn
from envcc.formula.layout import Layout, Term
from envcc.formula.observed import Observed
from envcc.formula.prepare import Request, prepare
from envcc.formula.terms import Categories
from envcc.series.shards import LocalShards
from envcc.subjects.checks import Names, NotEstimableError, SubjectTable


@dataclass(frozen=True)
class Periods:
    """The rows that have every column of a formula.

    Attributes:
        table: Every row, usable or not.
        subject: Each usable row's subject.
        at_case: Whether it is the subject's case period, or a time control's stand-in for one.
        is_case: For each subject, whether it had the event.
        used: For each subject, whether it takes part.
    """

    table: SubjectTable
    layout: Layout
    observed: Observed
    matrix: Array
    subject: Array
    at_case: Array
    is_case: Array
    used: Array
    left_out: tuple[str, ...]

    @classmethod
    def read(
        cls,
        formula: str,
        data: pd.DataFrame,
        subject: Names,
        period: Hashable = None,
        *,
        time_controls: bool = False,
        context: Mapping[str, Any] | None = None,
    ) -> Self:
        """With a `period`, its highest value in a subject is the case period. Without, the event marks it."""
        table = SubjectTable.of(data, subject)
        request = Request.parse(formula, data, context=context)
        prepared = prepare(request, LocalShards([table]))
        evaluator = prepared.layout.evaluator
        event = _events(table, evaluator.numbers(table, request.formula.response), prepared.outcome)
        at_case = event if period is None else table.is_last(period)
        if (early := event & ~at_case).any():
            raise DataError(
                f"The event of {table.describe(early)} is not in the highest {period!r}. Number the periods forward "
                "in time, and remove those after the event."
            )
        is_case = table.count(event) > 0
        if (alone := (table.count() == 1) & (is_case | time_controls)).any():
            raise DataError(
                f"There is no control period for {table.name(alone)}, only one row each. Add their control periods "
                f"or remove them, and check that {subject!r} identifies the subjects."
            )
        (rows,) = prepared.rows.gather()
        usable = slice(None) if len(rows.table) == len(table) else np.asarray(rows.table.rows)
        left_out = tuple(f"{counted(n, 'row')} {why}" for why, n in prepared.left_out.items())
        arrays = rows.matrix, table.subject[usable], at_case[usable], is_case, np.ones_like(is_case)
        periods = cls(table, prepared.layout, prepared.observed, *arrays, left_out)
        if not time_controls:
            periods = periods.without(~is_case, "without an event", "For time controls, use case_time_control.")
        incomplete = (periods.count(periods.at_case) == 0) | (periods.count(~periods.at_case) == 0)
        return periods.without(
            incomplete, "with missing values in the case period or in every control period", "Fill them in if you can."
        )

    @property
    def exposure(self) -> str:
        return self.layout.terms[0].name

    def count(self, where: Array | slice = slice(None)) -> Array:
        """Each subject's number of usable rows among `where`."""
        return np.bincount(self.subject[where], minlength=len(self.used))

    def at_case_period(self, values: Array) -> Array:
        """Each subject's value in its case period."""
        own = np.zeros(len(self.used), dtype=values.dtype)
        own[self.subject[self.at_case]] = values[self.at_case]
        return own

    def without(self, subjects: Array, why: str, advice: str | None = None) -> Self:
        """Leave some subjects out and say so in the summary; with `advice`, in a warning too."""
        if not (lost := subjects & self.used).any():
            return self
        account = f"{counted(lost.sum(), 'subject')} {why}"
        if advice:
            warn(f"Left out {account}: {self.table.name(lost)}. {advice}", LeftOutWarning)
        return replace(self, used=self.used & ~lost, left_out=(*self.left_out, account))

    def binary_exposure(self) -> Array:
        """Whether each usable row is exposed."""
        return as_binary(self.matrix[:, self.layout.terms[0].span], self.subject, self.table, self.exposure)

    def interactions(self) -> list[Term]:
        """The other terms that contain the exposure."""
        exposure, *others = self.layout.terms
        return [term for term in others if set(exposure.factors) <= set(term.factors)]

    def refuse_constant_modifiers(self) -> None:
        """Shared weights would pass off a group's more frequent exposure as a larger effect."""
        for term in self.interactions():
            for factor in set(term.factors) - set(self.layout.terms[0].factors):
                value = self.layout.evaluator.value(self.table, factor)
                if isinstance(value, Categories):
                    value = np.where(value.codes < 0, np.nan, value.codes)
                if pd.DataFrame(value).groupby(self.table.subject).nunique().to_numpy().max() <= 1:
                    raise DataError(
                        f"{term.name} cannot be fitted: {self.layout.evaluator.formula.name(factor)} is constant "
                        "within subjects, and each of its groups needs weights of its own. Fit each group by itself, "
                        "or use case_time_control."
                    )

    def require_discordance(self, exposure: Array, among: Array, noun: str = "subject", where: str = "") -> None:
        """A finite estimate needs case periods both above and below some control period of the same subject."""
        own, counts = self.at_case_period(exposure)[self.subject], (self.used & among)[self.subject]
        higher, lower = ((own > exposure) & counts).any(), ((own < exposure) & counts).any()
        if not higher and not lower:
            raise NotEstimableError.because(
                self.exposure,
                f"no {noun}{where} is discordant, that is, exposed otherwise in the case period than in a control "
                "period. Add subjects or control periods.",
            )
        if not (higher and lower):
            raise NotEstimableError.because(
                self.exposure,
                f"no {noun}{where} is {'less' if higher else 'more'} exposed in the case period than in a control "
                f"period, so the ratio is {'infinite' if higher else 'zero'}. Add subjects or control periods.",
            )

    def facts(self) -> list[tuple[str, str]]:
        used = counted((self.used & self.is_case).sum(), "case")
        if controls := (self.used & ~self.is_case).sum():
            used += f" and {counted(controls, 'time control')}"
        return [
            ("Formula", self.layout.evaluator.formula.text),
            ("Used", f"{used}, with {counted(self.count()[self.used].sum(), 'period')} in all"),
            ("Left out", "\n".join(self.left_out) or "nothing"),
        ]


@dataclass(frozen=True)
class Pattern:
    """What each subject's periods say of a binary exposure."""

    exposed_at_case: Array
    n_exposed: Array
    n_unexposed: Array

    @classmethod
    def of(cls, periods: Periods, exposed: Array) -> Self:
        return cls(periods.at_case_period(exposed), periods.count(exposed), periods.count(~exposed))

    @property
    def varies(self) -> Array:
        return (self.n_exposed > 0) & (self.n_unexposed > 0)


def as_binary(columns: Array, subject: Array, table: SubjectTable, name: str, what: str = "exposure") -> Array:
    """The columns of one term as true and false. `subject` numbers their rows."""
    first = columns[:, 0]
    if (other := ((first != 0) & (first != 1)) | columns[:, 1:].any(axis=1)).any():
        found = f"is {first[other][0]:g}" if columns.shape[1] == 1 else "has more than two levels"
        raise DataError(
            f"The {what} {name!r} must be binary, 1 for exposed and 0 for unexposed, but {found} for "
            f"{table.name(np.unique(subject[other]))}. Recode it, as in I(dose > 0), or use envcc.conditional_logit."
        )
    return first == 1


def _events(table: SubjectTable, outcome: Array, name: str) -> Array:
    if (other := outcome > 1).any():
        raise DataError(
            f"{name!r} must be 1 in the case period and 0 in the others, but is {outcome[other][0]:g} for "
            f"{table.describe(other)}. Recode it."
        )
    event = outcome == 1
    if not event.any():
        raise DataError(f"{name!r} is never 1, so there is no case period. Set it to 1 in the period of each event.")
    if (repeated := table.count(event) > 1).any():
        raise DataError(
            f"{name!r} marks two or more case periods for {table.name(repeated)}. Keep the first event, or give "
            "each event and its control periods an identifier of their own."
        )
    return event
