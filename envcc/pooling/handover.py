"""What a site's fit hands to the second stage: its curve's coefficients, and what they mean."""

import ast
import contextlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from envcc.answers.answering import Answers
from envcc.answers.axis import Axis
from envcc.answers.contrast import Contrast
from envcc.answers.sweep import Sweep
from envcc.engine.products import Array, sandwich
from envcc.errors import DataError
from envcc.formula.bases import PenalizedSpline
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import LAGS, called, is_column, parse
from envcc.formula.readings import basis_of, readings
from envcc.formula.shapes import KINDS, Powers
from envcc.formula.terms import Lags
from envcc.pooling.curve_basis import Computed, Part
from envcc.series.table import Table


@dataclass(frozen=True, eq=False)
class Surface:
    """A cross-basis's own coefficients, in the order of its columns. `lag_weights` has a row for each lag."""

    lag_weights: Array
    beta: Array
    covariance: Array

    def along_lags(self, difference: Array) -> tuple[Array, Array]:
        """The lag-response's coefficients and covariance for a difference of the exposure's basis."""
        weights = np.kron(difference[None], np.eye(self.lag_weights.shape[1]))
        return weights @ self.beta, sandwich(weights, self.covariance)


@dataclass(frozen=True, eq=False)
class Reading:
    """A column's name, to be averaged over `lags`; or an expression with the evaluator that computes it."""

    source: Hashable
    evaluator: Evaluator | None = None
    lags: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, source: str, evaluator: Evaluator) -> Self:
        if column := evaluator.formula.bare_column(source):
            return cls(column)
        call = parse(source)
        if isinstance(call, ast.Call) and called(call) in LAGS and is_column(inner := ast.unparse(call.args[0])):
            return cls(evaluator.formula.bare_column(inner), lags=tuple(sorted(readings(evaluator, source)[inner])))
        return cls(source, evaluator)

    @property
    def columns(self) -> list[Hashable]:
        return [*self.evaluator.formula.placeholders(str(self.source)).values()] if self.evaluator else [self.source]

    def numbers(self, table: Table) -> Array:
        if self.evaluator is not None:
            return self.evaluator.numbers(table, str(self.source))
        values, shifter = table.numbers(self.source), Lags(table.calendar.rows_at)
        return np.mean([shifter.shifted(values, lag) for lag in self.lags], axis=0)

    def __str__(self) -> str:
        return str(self.source) if self.evaluator is None else self.evaluator.formula.name(str(self.source))


@dataclass(frozen=True, eq=False)
class Origin:
    """Where in the data the first stage found each thing. None stands for what is not known."""

    outcome: Reading | None = None
    exposure: Reading | None = None
    lags: tuple[int, ...] | None = None  # the later days whose counts a day's exposure bears on
    date: Hashable = "date"
    site: tuple[Hashable, ...] = ()


def reduced(answers: Answers, name: str, sweep: Sweep, axis: Axis) -> tuple[tuple[Part, ...], Array, Surface | None]:
    """The curve's parts, the weights that give its coefficients from the fit's, and its surface if it has one.

    A cross-basis is summed over its lags (Gasparrini and Armstrong 2013).
    """
    evaluator, widths = sweep.evaluator, _widths(sweep)

    def weights(factor: str, reduction: Array) -> Array:
        values = {each: np.zeros((len(reduction), width)) for each, width in widths.items()}
        rows = sweep.matrix(values | {factor: reduction}, len(reduction))
        if not rows.any():
            return rows[:0]
        if not np.isnan(kept := answers.estimable.reduce(Contrast(rows, name, sweep.settings))).any():
            return kept
        return np.array([answers.estimable.one(Contrast(row[None], name, sweep.settings)) for row in rows])

    parts, rows = {}, []
    for factor, width in widths.items():
        basis = evaluator.bases.get(factor)
        reduction = basis.sum_over_lags() if isinstance(basis, CrossBasis) else None
        if len(own := weights(factor, np.eye(width) if reduction is None else reduction)):
            parts[factor] = _part(sweep, axis, factor, reduction)
            rows.append(own)
    if not rows:
        raise Contrast(np.empty(0), name, sweep.settings).vanishes()
    surface, (factor, *others) = None, parts
    if not others and isinstance(cross := evaluator.bases.get(factor), CrossBasis) and sweep.lags == set(cross.lags):
        with contextlib.suppress(DataError):  # the sum over the lags may be estimable alone
            every = weights(factor, np.eye(widths[factor]))
            surface = Surface(cross.lag_weights(), every @ answers.beta, sandwich(every, answers.covariance))
    return tuple(parts.values()), np.vstack(rows), surface


def _widths(sweep: Sweep) -> dict[str, int]:
    """The number of columns of each factor that moves."""
    encodings = {each.factor: each for term in sweep.terms for each in term.encodings}
    for term in sweep.terms:
        moving = [factor for factor in term.factors if factor in sweep.moving]
        if len(moving) > 1 or encodings[moving[0]].levels is not None:
            raise DataError(f"To be pooled, a curve must be a sum of splines and arithmetic. Remove {term.name}.")
        if isinstance(sweep.evaluator.bases.get(basis_of(moving[0]) or ""), PenalizedSpline):
            raise DataError(f"Penalized coefficients cannot be pooled. Write {term.name} with ns().")
    return {factor: len(encodings[factor].names) for factor in sweep.moving}


def _part(sweep: Sweep, axis: Axis, factor: str, reduction: Array | None) -> Part:
    """As plain numbers, where the factor allows."""
    basis, call = sweep.evaluator.bases.get(factor), parse(factor)
    shape: Any = basis.by_value if isinstance(basis, CrossBasis) else basis
    if isinstance(call, ast.Call) and type(shape) in KINDS.values():
        argument = call.args[0]
        if _is_variable(argument, axis.variable):
            return Part(shape)
        if not isinstance(argument, ast.List):
            return Part(shape, Computed(sweep, ast.unparse(argument)))
    return Part(Powers()) if _is_variable(call, axis.variable) else Part(None, Computed(sweep, factor, reduction))


def _is_variable(node: ast.expr, variable: str) -> bool:
    """Whether it equals the variable on a history that stays at one value."""
    if ast.unparse(node) == variable:
        return True
    return isinstance(node, ast.Call) and called(node) in (*LAGS, "I") and _is_variable(node.args[0], variable)
