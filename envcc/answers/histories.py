"""The formula's own columns on the days of the data, with one variable changed and all else as it was."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from envcc.answers.axis import Axis
from envcc.answers.contrasts import Contrasts
from envcc.answers.curves import sweeps_of
from envcc.answers.modifiers import Settings, encode
from envcc.answers.naming import Choice
from envcc.answers.sweep import Sweep, needs_whole_column
from envcc.formula.evaluator import Evaluator, Value
from envcc.formula.layout import Term, multiply
from envcc.formula.readings import readings
from envcc.series.calendar import Array
from envcc.series.table import Table


@dataclass(frozen=True)
class Histories:
    """It holds no data, so it can go to wherever the days are.

    Attributes:
        exposure: What is changed: the daily variable or, under a curve of its mean over some days, that mean. Such a
            curve gives no single day an effect of its own.
        lags: The days on which the terms read it.
        terms: The terms that change with it.
        given: The modifiers that are held. The others keep each day's own value.
    """

    evaluator: Evaluator
    axis: Axis
    exposure: str
    lags: frozenset[int]
    terms: tuple[Term, ...]
    given: Settings

    @classmethod
    def of(cls, model: Contrasts, choices: Sequence[Choice], given: Settings, whole: bool = False) -> Self:
        """If `whole`, the terms that read the variable beside another, or in a difference, change too."""
        evaluator, sweeps = model.evaluator, sweeps_of(model, choices, given)
        terms, (_, first, axis) = tuple(term for _, sweep, _ in sweeps for term in sweep.terms), sweeps[0]
        if whole:
            terms += _other_readers(model, terms, axis, given)
        factors = [factor for term in terms for factor in term.factors]
        exposure = axis.variable
        if _bends(first, axis) and not any(exposure in readings(evaluator, each, [axis.measure]) for each in factors):
            exposure = axis.measure
        lags = frozenset(lag for each in factors for lag in readings(evaluator, each, [exposure]).get(exposure, ()))
        read = {source for each in factors for source in readings(evaluator, each, given)}
        return cls(evaluator, axis, exposure, lags, terms, {key: given[key] for key in given if key in read})

    @property
    def positions(self) -> Array:
        """Where the terms' columns stand among the model's."""
        return np.concatenate([np.arange(term.span.start, term.span.stop) for term in self.terms])

    def exposures(self, table: Table) -> Array:
        return self.evaluator.numbers(table, self.exposure)

    def columns(self, table: Table, exposures: Array, steady: bool) -> Array:
        """The terms' columns with these exposures. If `steady`, each day's has lasted as long as any lag looks back."""
        held = {key: each.value.repeat(len(table)) for key, each in self.given.items() if each.value is not None}
        history = {key: each.reset_index(drop=True) for key, each in held.items()}
        history[self.exposure] = pd.Series(exposures)

        def value(factor: str) -> Value:
            if not (changed := readings(self.evaluator, factor, history).keys() & history.keys()):
                return self.evaluator.value(table, factor)
            return self.evaluator.on_history(factor, history, steady and self.exposure in changed, table)

        values = {factor: value(factor) for factor in {factor for term in self.terms for factor in term.factors}}
        return np.hstack([multiply([encode(e, values[e.factor]) for e in term.encodings]) for term in self.terms])


def every_reader(model: Contrasts, given: Settings) -> list[Choice]:
    """The exposure, and each other term of its curve, at any lag. A lead is a control, and no cause."""
    first, *others = model.layout.terms
    variable = model.axis(first, given).variable

    def moves(term: Term) -> bool:
        lead = model.lead(term, given).factor
        return _reads_the_past(model, lead, variable) and model.axis(term, given).variable == variable

    return [Choice(term.name) for term in (first, *filter(moves, others))]


def _other_readers(model: Contrasts, known: Sequence[Term], axis: Axis, given: Settings) -> tuple[Term, ...]:
    found, names = {}, {term.name for term in known}
    for term, factor in model.kin(axis.variable):
        if term.name not in names and _reads_the_past(model, factor, axis.variable):
            sweep = Sweep.build(model.layout, model.observed, factor, axis.variable, given)
            if sweep.depends_on_other_rows(factor, axis.probes):
                raise needs_whole_column(model.evaluator.formula.name(factor))
            found[term.name] = term
    return tuple(found.values())


def _reads_the_past(model: Contrasts, factor: str, variable: str) -> bool:
    return any(lag >= 0 for lag in readings(model.evaluator, factor, [variable]).get(variable, ()))


def _bends(sweep: Sweep, axis: Axis) -> bool:
    points = np.linspace(axis.probes.min(), axis.probes.max(), len(axis.probes))
    values = [sweep.value(factor, points) for factor in sweep.moving]
    return not all(
        isinstance(each, np.ndarray) and np.abs(np.diff(each, 2, axis=0)).max(initial=0) <= 1e-9 * np.abs(each).max()
        for each in values
    )
