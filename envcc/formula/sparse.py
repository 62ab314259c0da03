"""A factor on a few rows of a long table. Where it is missing is found without computing its lags or its basis."""

import ast
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from envcc.formula.bases import Basis, PenalizedSpline, Standardized
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.evaluator import Evaluator, Value
from envcc.formula.expressions import LAGS, called, parse
from envcc.formula.readings import readings
from envcc.formula.rows import take
from envcc.formula.shapes import Levels, Shape
from envcc.formula.terms import Categories, Lags
from envcc.series.calendar import Array, Calendar
from envcc.series.table import Table


@dataclass(frozen=True)
class Layer:
    """A basis, a mean over `lags`, or a cross-basis. It is missing just where its argument is, at any of its lags."""

    basis: Basis | None
    lags: range = range(1)


@dataclass(frozen=True)
class SparseFactor:
    """A factor as `layers`, outermost first, around a `core` that has been computed on every row."""

    layers: tuple[Layer, ...]
    core: Value

    @classmethod
    def of(cls, evaluator: Evaluator, table: Table, factor: str) -> Self:
        layers, source = [], factor
        while (layer := _outer_layer(evaluator, source)) is not None:
            layers.append(layer[0])
            source = layer[1]
        core = evaluator.value(table, source)
        if layers and isinstance(core, Categories):
            return cls((), evaluator.value(table, factor))
        return cls(tuple(layers), core)

    def missing(self, gaps: Array, calendar: Calendar) -> Array:
        """Where the factor is missing, if its core is at `gaps`."""
        for lags in (layer.lags for layer in reversed(self.layers) if layer.lags != range(1)):
            gaps = _breaks_run(gaps, calendar, len(lags))
            if lags[0]:
                newest = calendar.rows_at(-lags[0])
                gaps = (newest < 0) | gaps[newest]
        return gaps

    def at(self, rows: Array, calendar: Calendar) -> Value:
        """The value on these rows, which must rise and all have one. So each window is a run of adjacent rows."""
        if not self.layers:
            return take(self.core, rows)
        layer, inner = self.layers[0], replace(self, layers=self.layers[1:])
        if layer.basis is not None and not isinstance(layer.basis, CrossBasis):
            return layer.basis(np.asarray(inner.at(rows, calendar)), Lags(np.empty))
        first, span = layer.lags[0], len(layer.lags)
        newest = calendar.rows_of(calendar.site[rows], calendar.tick[rows] - first) if first else rows
        added = np.minimum(np.diff(newest, prepend=-span), span)  # each window's rows beyond the one before
        ends = np.cumsum(added) - 1
        values = np.asarray(inner.at(np.arange(ends[-1] + 1) + np.repeat(newest - ends, added), calendar))
        if layer.basis is not None:
            return layer.basis.of_runs(values, ends - (span - 1))
        return np.asarray(sum(values[ends - back] for back in range(span))) / span


def _breaks_run(gaps: Array, calendar: Calendar, span: int) -> Array:
    """Whether the `span` steps that end with each row lack a row, or have one of the `gaps`."""
    back, broken, covered = span - 1, gaps.copy(), 1
    while covered < span:
        shift = min(covered, span - covered)
        broken[shift:] = broken[shift:] | broken[:-shift]
        covered += shift
    if back:
        tick, site = calendar.tick, calendar.site
        broken[:back] = True
        broken[back:] |= (tick[back:] - tick[:-back] != back) | (site[back:] != site[:-back])
    return broken


def _outer_layer(evaluator: Evaluator, source: str) -> tuple[Layer, str] | None:
    node = parse(source)
    if not isinstance(node, ast.Call) or not node.args:
        return None
    inner, basis = ast.unparse(node.args[0]), evaluator.bases.get(ast.unparse(node))
    if isinstance(node.args[0], ast.List):
        return None
    if isinstance(basis, CrossBasis):
        return (Layer(basis, basis.lags), inner) if _is_total(basis.by_value) else None
    if basis is not None:
        return (Layer(basis), inner) if _is_total(basis) else None
    # A lag of a lag needs no row for the day between them, so those stay together.
    if called(node) in LAGS and not any(called(part) in LAGS for part in ast.walk(node.args[0])):
        evaluator.on_history(source, {inner: pd.Series([0.0])})  # refuses lags that are no whole numbers
        if lags := readings(evaluator, source, [inner]).get(inner):
            return Layer(None, range(min(lags), max(lags) + 1)), inner
    return None


def _is_total(basis: object) -> bool:
    """Whether it has a value for every number."""
    is_known = isinstance(basis, Shape | Standardized | PenalizedSpline) and not isinstance(basis, Levels)
    return is_known and getattr(basis, "beyond", None) != "na"
