"""Evaluates a formula's factors on a table or on a made-up history, and names the cause when one cannot be."""

import builtins
import difflib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_string_dtype

from envcc._extras import MissingExtraError
from envcc.errors import DataError, missing_column
from envcc.formula.bases import LEARNERS, Basis
from envcc.formula.crossbasis import crossbasis
from envcc.formula.expressions import CALLED, LAGS, Expression, LearnedCall, compile_factor, grouping_columns
from envcc.formula.operators import Operators, is_identifier
from envcc.formula.parsing import Formula
from envcc.formula.scope import Context, read_scope
from envcc.formula.terms import FUNCTIONS, VARIABLES, Categories, Lags, as_array, categories
from envcc.series.calendar import Array
from envcc.series.sample import Sample
from envcc.series.shards import Shards
from envcc.series.table import Table, as_floats, holds_numbers

Value = Array | Categories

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
        extents: The lowest and highest value from which each was learned.
        constants: The value in the data of each summary of a column, such as `temp.mean()`, by its source.
    """

    formula: Formula
    context: Mapping[str, Any]
    learners: Mapping[str, Any] = field(default_factory=dict)
    bases: Mapping[str, Basis] = field(default_factory=dict)
    extents: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def capture(cls, formula: Formula, available: list[Any], context: Mapping[str, Any] | None = None) -> "Evaluator":
        """Check every name in the formula, and take those that are not columns from `context` or the user's code."""
        scope, kept = read_scope(context), Context()
        for factor in (formula.response, *formula.factors):
            if _is_number(factor):
                raise DataError(f"{factor} in the formula is a number. For a column of that name, write `{factor}`.")
            columns = formula.placeholders(factor)
            for expression in cls(formula, {})._expressions(factor, available):
                for name in expression.functions - _FUNCTIONS.keys() - set(LAGS):
                    kept[CALLED + name] = _function(name, scope)
                for name in sorted(expression.variables - VARIABLES.keys() - columns.keys() - {"_sample"}):
                    if not columns or name not in scope:
                        raise missing_column(name, available)
                    kept.keep(name, scope[name])
        return cls(formula, kept)

    def learn(
        self, factors: tuple[str, ...], tables: Shards[Table], site: Sequence[Hashable] = (), copies: int = 1
    ) -> "Evaluator":
        """Learn each basis in `factors` that is not known yet, from data that hold each row `copies` times."""
        learned = self
        for factor in factors:
            expression = compile_factor(factor)
            for part in () if tables.is_local else expression.whole_column:
                if not site or not set(site) <= set(map(self.formula.bare_column, grouping_columns(part))):
                    raise self._needs_whole_column(part)
            for call in expression.learned:
                if call.key not in learned.bases:
                    learned = learned._with_basis(call, tables, copies)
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
        if not _is_text(values):
            return table.as_numbers(values, name)
        self._refuse_damaged_columns(factor, table)
        return categories(values)

    def numbers(self, table: Table, factor: str) -> Array:
        """A factor that must be one column of numbers."""
        with self._explaining(factor, table):
            result = self._run(factor, table)
            values = result if isinstance(result, pd.Series) else pd.Series(as_array(result))
        return table.as_numbers(values, self.formula.name(factor))

    def with_constants(self, table: Table) -> "Evaluator":
        """With each summary of a column held at its value in `table`, so that a made-up history does not move it."""
        constants = {}
        for factor in self.formula.factors:
            for source in compile_factor(factor).whole_column:
                try:
                    value = self._run(source, table)
                except NameError:  # a part of a comprehension or a lambda
                    continue
                is_array = isinstance(value, pd.Series | np.ndarray) and value.shape[:1] != (len(table),)
                if is_array or np.isscalar(value) or isinstance(value, pd.Timestamp):
                    constants[source] = value
        return replace(self, constants=constants)

    def constant(self, source: str, **functions: Any) -> Any:
        """The value of source that reads no column, or only summaries of one."""
        named = {CALLED + name: function for name, function in functions.items()}
        return self._execute(source, named, Lags(np.empty), Operators(0, False), self.constants)

    def on_history(
        self, source: str, history: Mapping[str, pd.Series], steady: bool = True, table: Table | None = None
    ) -> Value:
        """A factor, were each of the columns or expressions in `history` to have those values. NaN where it has none.

        If `steady`, each row is a history of its own, which stays at its value for as long as any lag looks back.
        Otherwise the rows are consecutive days. With a `table` they are its days, and other columns are as it has them.
        """
        rows = np.arange(len(next(iter(history.values())) if table is None else table))

        def rows_at(shift: int) -> Array:
            if table is not None and not steady:
                return table.calendar.rows_at(shift)
            return rows if steady else np.where((rows + shift >= 0) & (rows + shift < len(rows)), rows + shift, -1)

        with self._explaining(source, None):
            operators, replaced = Operators(len(rows), False), {**self.constants, **history}
            names = self.formula.placeholders(source).items()
            columns = {} if table is None else {key: _widened(table, name) for key, name in names}
            result = self._execute(source, columns, Lags(rows_at), operators, replaced, invalid="ignore")
            if isinstance(result, Categories):
                return result
            values = pd.Series(result) if np.ndim(result) == 1 else result
            are_levels = isinstance(values, pd.Series) and not holds_numbers(values)  # intervals and periods too
            return categories(values) if are_levels else as_array(values)

    def basis_from(self, call: LearnedCall, sample: Sample, table: Table | None = None) -> Basis:
        """`table` is for settings that read a column, as in `knots=np.nanquantile(temp, ...)`."""
        if not sample.size:
            raise DataError(f"{self.formula.name(call.variable)} is missing on every day. Remove or change its term.")
        with self._explaining(call.key, table):
            return self._run(call.learner, table, _sample=sample)

    def _with_basis(self, call: LearnedCall, tables: Shards[Table], copies: int) -> "Evaluator":
        if (reads_columns := bool(self.formula.placeholders(call.learner))) and not tables.is_local:
            raise self._needs_whole_column(call.key)
        sample = Sample(tables.map(self.numbers, call.variable), copies)
        basis = self.basis_from(call, sample, tables.gather()[0] if reads_columns else None)
        return replace(self, bases={**self.bases, call.key: basis}, extents={**self.extents, call.key: sample.extent()})

    def _run(self, source: str, table: Table | None, **extra: Any) -> Any:
        if table is None:
            return self._execute(source, extra, Lags(np.empty), Operators(0, False))
        if name := self.formula.bare_column(source):
            return table.column(name)
        method = compile_factor(source).runs_down_rows
        if method and table.days is not None and len(table.days.first) > 1:
            raise ValueError(f"{method} would run from one site into the next. Compute it for each site, as a column")
        columns = {key: _widened(table, name) for key, name in self.formula.placeholders(source).items()}
        lags = Lags(lambda shift: table.calendar.rows_at(shift))
        return self._execute(source, columns | extra, lags, Operators(len(table), True))

    def _execute(
        self,
        source: str,
        variables: Mapping[str, Any],
        lags: Lags,
        operators: Operators,
        replaced: Mapping[str, Any] | None = None,
        invalid: Literal["raise", "ignore"] = "raise",
    ) -> Any:
        def basis(key: str, values: Any) -> Any:
            columns = self.bases[key](as_array(values), lags)
            return pd.Series(columns, copy=False) if columns.ndim == 1 else columns

        replaced = replaced or {}
        functions = {**_FUNCTIONS, **self.learners, "lag": lags.lag, "lag_mean": lags.lag_mean}
        namespace = {CALLED + name: function for name, function in functions.items()}
        namespace |= {**self.context, **VARIABLES, **operators.by_name(), **variables}
        namespace |= {"_basis": basis, "_replaced": replaced.__getitem__}
        with np.errstate(invalid=invalid, divide="ignore", over="ignore"):  # infinities are named with their dates
            return eval(compile_factor(source, frozenset(replaced)).code, namespace)

    @contextmanager
    def _explaining(self, source: str, table: Table | None) -> Iterator[None]:
        try:
            yield
        except (MissingExtraError, MemoryError):
            raise
        except Exception as error:
            if table is not None:
                self._refuse_damaged_columns(source, table)
            reason = self.formula.name(str(error)).replace(CALLED, "").rstrip(".")
            if isinstance(error, FloatingPointError):
                reason += ", such as the log or root of a negative number. Shift the values or set those to missing"
            raise DataError(f"Cannot compute {self.formula.name(source)}: {reason}.") from error

    def _refuse_damaged_columns(self, source: str, table: Table) -> None:
        sites = () if table.days is None or table.days.sites is None else table.days.sites.names
        for name in self.formula.placeholders(source).values():
            if name not in sites:  # a site's code is a label, whatever it looks like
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
    if not holds_numbers(values) or is_bool_dtype(values) or is_identifier(values):
        return values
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


def _is_text(values: pd.Series) -> bool:
    is_text = is_string_dtype(values.dtype) or isinstance(values.dtype, pd.CategoricalDtype)
    return is_text and not holds_numbers(values)
