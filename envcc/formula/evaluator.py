"""Evaluates a formula's factors on a table, and names the cause when one cannot be."""

import builtins
import difflib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_string_dtype

from envcc._extras import MissingExtraError
from envcc.errors import DataError, calling_frame, missing_column
from envcc.formula.bases import LEARNERS, Basis
from envcc.formula.crossbasis import crossbasis
from envcc.formula.expressions import CALLED, LAGS, Expression, LearnedCall, compile_factor
from envcc.formula.parsing import Formula
from envcc.formula.terms import FUNCTIONS, HELPERS, VARIABLES, Categories, Lags, as_array, categories
from envcc.series.calendar import Array
from envcc.series.sample import Sample
from envcc.series.shards import Shards
from envcc.series.table import Table, as_floats, holds_numbers

Value = Array | Categories

LONGEST_CONSTANT = 200
R_HABITS = {
    "factor": "Write C(x).",
    "offset": "Name a column on the log scale with offset=.",
    "strata": "The design, or sets=, gives the strata.",
    "s": "Write ps(x, 4).",
    "pspline": "Write ps(x, 4).",
    "c": "Write a list, as in [10, 20].",
}
_FUNCTIONS = {**FUNCTIONS, **LEARNERS, "crossbasis": crossbasis}


@dataclass(frozen=True)
class Evaluator:
    """A formula with what it needs beside the data.

    Attributes:
        context: The caller's variables and functions that the formula names.
        learners: Functions that stand in for the usual ones, such as a P-spline for `ns`.
        bases: The learned bases, by the source of their calls.
    """

    formula: Formula
    context: Mapping[str, Any]
    learners: Mapping[str, Any] = field(default_factory=dict)
    bases: Mapping[str, Basis] = field(default_factory=dict)

    @classmethod
    def capture(cls, formula: Formula, available: list[Any]) -> "Evaluator":
        """Check every name in the formula, and take those that are not columns from the user's own code."""
        frame = calling_frame()[0]
        scope, context = {**frame.f_globals, **frame.f_locals}, {}
        for factor in (formula.response, *formula.factors):
            if _is_number(factor):
                raise DataError(f"{factor} in the formula is a number. For a column of that name, write `{factor}`.")
            for expression in cls(formula, {})._expressions(factor, available):
                for name in expression.functions - _FUNCTIONS.keys() - set(LAGS):
                    context[CALLED + name] = _function(name, scope)
                for name in sorted(expression.variables - VARIABLES.keys() - formula.placeholders(factor).keys()):
                    if name == "_sample":
                        continue
                    if not formula.placeholders(factor) or name not in scope or not _is_constant(scope[name]):
                        raise missing_column(name, available)
                    context[name] = scope[name]
        return cls(formula, context)

    def without_functions(self) -> "Evaluator":
        """What a fit keeps: the user's functions and modules may not pickle, and curves do not call them."""
        constants = {name: x for name, x in self.context.items() if not (callable(x) or isinstance(x, ModuleType))}
        return replace(self, context=constants)

    def learn(self, factors: tuple[str, ...], tables: Shards[Table]) -> "Evaluator":
        """Learn from all of the data each basis in `factors` that is not known yet."""
        learned = self
        for factor in factors:
            expression = compile_factor(factor)
            if not tables.is_local and expression.whole_column:
                raise self._needs_whole_column(expression.whole_column)
            for call in expression.learned:
                if call.key not in learned.bases:
                    learned = replace(learned, bases={**learned.bases, call.key: learned._learn(call, tables)})
        return learned

    def value(self, table: Table, factor: str) -> Value:
        """A factor on every row: floats with NaN where missing, as one column or several, or categories."""
        name = self.formula.name(factor)
        with self._explaining(factor, table):
            result = self._run(factor, table)
            if isinstance(result, Categories):
                return result
            if np.ndim(result) == 0 or len(result) != len(table):
                raise ValueError("it must give one value for each row")
        if np.ndim(result) == 2:
            table.refuse_infinite(numbers := as_array(result), name)
            return numbers
        values = result if isinstance(result, pd.Series) else pd.Series(result)
        is_text = is_string_dtype(values.dtype) or isinstance(values.dtype, pd.CategoricalDtype)
        if holds_numbers(values) or not is_text:
            return table.as_numbers(values, name)
        self._refuse_damaged_columns(factor, table)
        return categories(values)

    def numbers(self, table: Table, factor: str) -> Array:
        """A factor that must be one column of numbers."""
        with self._explaining(factor, table):
            result = self._run(factor, table)
            values = result if isinstance(result, pd.Series) else pd.Series(as_array(result))
        return table.as_numbers(values, self.formula.name(factor))

    def sustained(self, factor: str, values: Array) -> Value:
        """A factor of one column, were that column to stay at each of `values` for as long as any lag looks back."""
        columns = {placeholder: pd.Series(values) for placeholder in self.formula.placeholders(factor)}
        with self._explaining(factor, None):
            result = self._execute(factor, columns, Lags(lambda shift: np.arange(len(values))))
            return result if isinstance(result, Categories) else as_array(result)

    def _learn(self, call: LearnedCall, tables: Shards[Table]) -> Basis:
        sample = Sample(tables.map(self.numbers, call.variable))
        if not sample.size:
            raise DataError(f"{self.formula.name(call.variable)} is missing on every day. Remove or change its term.")
        table = None
        if self.formula.placeholders(call.learner):  # as in knots=np.nanquantile(temp, ...)
            if not tables.is_local:
                raise self._needs_whole_column(call.key)
            table = tables.gather()[0]
        with self._explaining(call.key, table):
            return self._run(call.learner, table, _sample=sample)

    def _run(self, source: str, table: Table | None, **extra: Any) -> Any:
        if table is None:
            return self._execute(source, extra, Lags(lambda shift: np.empty(0)))
        if name := self.formula.bare_column(source):
            return table.column(name)
        columns = {key: _widened(table, name) for key, name in self.formula.placeholders(source).items()}
        return self._execute(source, columns | extra, Lags(lambda shift: table.calendar.rows_at(shift)))

    def _execute(self, source: str, variables: dict[str, Any], lags: Lags) -> Any:
        def basis(key: str, values: Any) -> Any:
            columns = self.bases[key](as_array(values), lags)
            return pd.Series(columns, copy=False) if columns.ndim == 1 else columns

        functions = {**_FUNCTIONS, **self.learners, "lag": lags.lag, "lag_mean": lags.lag_mean}
        namespace = {CALLED + name: function for name, function in functions.items()}
        namespace |= {**self.context, **VARIABLES, **HELPERS, **variables, "_basis": basis}
        with np.errstate(invalid="raise", divide="ignore", over="ignore"):  # infinities are named with their dates
            return eval(compile_factor(source).code, namespace)

    @contextmanager
    def _explaining(self, source: str, table: Table | None) -> Iterator[None]:
        try:
            yield
        except (MissingExtraError, MemoryError):
            raise
        except Exception as error:
            if table is not None:
                self._refuse_damaged_columns(source, table)
            reason = str(error).rstrip(".")
            if isinstance(error, FloatingPointError):
                reason += ", such as the log or root of a negative number. Shift the values or set those to missing"
            raise DataError(f"Cannot compute {self.formula.name(source)}: {reason}.") from error

    def _refuse_damaged_columns(self, source: str, table: Table) -> None:
        for name in self.formula.placeholders(source).values():
            table.refuse_numbers_as_text(table.column(name), name)

    def _expressions(self, factor: str, available: list[Any]) -> list[Expression]:
        try:
            expression = compile_factor(factor)
            return [expression, *(compile_factor(call.learner) for call in expression.learned)]
        except (SyntaxError, ValueError) as error:
            if "(" not in factor and not self.formula.placeholders(factor):
                raise missing_column(factor, available) from None
            raise DataError(f"Cannot read {self.formula.name(factor)}: {error.args[0]}.") from None

    def _needs_whole_column(self, source: str) -> DataError:
        return DataError(
            f"{self.formula.name(source)} may depend on a whole column, which no partition of a Dask frame holds. "
            "Compute it first, as a column or a constant."
        )


def _widened(table: Table, name: str) -> pd.Series:
    """A column ready for arithmetic: small integer types would overflow silently."""
    values = table.column(name)
    if not holds_numbers(values) or is_bool_dtype(values):
        return values
    if is_integer_dtype(values) and not values.hasnans and max(-int(values.min()), int(values.max())) > 2**53:
        return values  # an identifier, which floats would blur
    table.refuse_infinite(numbers := as_floats(values), name)
    return pd.Series(numbers, copy=False)


def _function(name: str, scope: Mapping[str, Any]) -> Any:
    function = scope.get(name, getattr(builtins, name, None))
    if callable(function):
        return function
    known = [*LAGS, *_FUNCTIONS]
    nearest = difflib.get_close_matches(name.lower(), known, n=1)
    hint = R_HABITS.get(name) or (f"Did you mean {nearest[0]}()?" if nearest else f"Formulas know {', '.join(known)}.")
    raise DataError(f"There is no function {name}() for a formula. {hint}")


def _is_number(source: str) -> bool:
    return source.replace(".", "", 1).isdigit()


def _is_constant(value: Any) -> bool:
    """Rows are sorted before use, so a long array from outside the frame would not line up with them."""
    return not isinstance(value, list | tuple | np.ndarray | pd.Series | pd.DataFrame) or len(value) <= LONGEST_CONSTANT
