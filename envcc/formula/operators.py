"""Python's operators and calls on columns. A missing value stays missing, and a truth value adds up as 0 or 1."""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_float_dtype, is_integer_dtype, pandas_dtype

from envcc.formula.terms import as_array
from envcc.series.calendar import Array
from envcc.series.table import as_floats, holds_numbers

_ARITHMETIC: dict[str, Any] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "MatMult": operator.matmul,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "USub": operator.neg,
    "UAdd": operator.pos,
}
_LOGIC: dict[str, Any] = {
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
    "Invert": operator.inv,
}
_COMPARISONS: dict[str, Any] = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}
_METHODS_OF_ARITHMETIC = frozenset(("add", "sub", "mul", "div", "pow"))


class Operators:
    """The helpers that compiled factors call, for columns of `rows` values.

    `are_data` is false for made-up histories, whose length may be that of a list from outside by chance.
    """

    def __init__(self, rows: int, are_data: bool) -> None:
        self._rows, self._are_data = rows, are_data

    def by_name(self) -> dict[str, Any]:
        return {
            "_operate": self.operate,
            "_row_wise": self.row_wise,
            "_from_outside": self.from_outside,
            "_method": _method,
            "_side_by_side": _side_by_side,
            "_every_value": lambda columns: _side_by_side(*columns).ravel(),
        }

    def operate(self, name: str, *operands: Any) -> Any:
        operands = tuple(map(self._column, operands))
        if name in _COMPARISONS:
            return self._missing_with(_COMPARISONS[name](*operands), operands)
        if name in _LOGIC:
            return self._missing_with(_LOGIC[name](*(_truth(operand, name) for operand in operands)), operands)
        result = _ARITHMETIC[name](*map(_number, operands))
        return self._missing_with(result, operands) if name == "Pow" else result  # NaN ** 0 is 1

    def row_wise(self, function: Callable[..., Any], keeps_missing: bool) -> Callable[..., Any]:
        """`function`, with a result that is missing where an argument is, unless the call handles that by name."""

        def call(*arguments: Any, **options: Any) -> Any:
            arguments = tuple(map(self._column, arguments))
            if function is np.where and len(arguments) == 3:
                result = self._missing_with(np.where(*map(_without_gaps, arguments)), arguments[:1])
                if not keeps_missing:  # only the branch that is taken counts
                    taken = np.where(_without_gaps(arguments[0]), *map(pd.isna, arguments[1:]))
                    return self._missing_with(result, [pd.Series(np.where(taken, np.nan, 0.0))])
            elif not keeps_missing:
                return self._column(function(*arguments, **options))
            elif function is np.select:
                result = function(*map(_without_gaps, arguments), **options)
            else:
                adds_up = function in (np.add, np.subtract, np.negative, np.multiply, np.sum, np.mean, sum)
                result = function(*(map(_number, arguments) if adds_up else arguments), **options)
            if isinstance(result, list) and len(result) == self._rows:
                result = pd.Series(result)
            return self._missing_with(result, [*arguments, *options.values()])

        return call

    def from_outside(self, value: Any, source: str, aligns: bool) -> Any:
        """Rows are sorted before use, so values for each row from outside the frame would not line up with them."""
        is_pandas = isinstance(value, pd.Series | pd.DataFrame)
        has_rows = is_pandas or isinstance(value, list | tuple | pd.Index) or getattr(value, "ndim", 0) > 0
        if (is_pandas and aligns) or (has_rows and self._are_data and len(value) == self._rows > 1):
            raise ValueError(
                f"there is no column {source!r}, and values from outside the data would not line up with its rows, "
                "which are sorted by site and date. Add them to the data as a column"
            )
        return value

    def _column(self, value: Any) -> Any:
        """An array with a value for each row as a Series, and truth values with gaps in one type."""
        is_array = isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray)
        if is_array and value.shape == (self._rows,) and self._rows > 1:
            value = pd.Series(value, copy=False)
        if isinstance(value, pd.Series) and value.dtype == object and infer_dtype(value.dropna()) == "boolean":
            return value.astype("boolean")
        return value

    def _missing_with(self, result: Any, operands: Iterable[Any]) -> Any:
        gaps = [np.asarray(pd.isna(each)).reshape(self._rows, -1).any(axis=1) for each in self._columns_in(operands)]
        if not gaps or getattr(result, "shape", ())[:1] != (self._rows,):
            return result
        result, missing = self._column(result), np.any(gaps, axis=0)
        if not missing.any():
            return result
        if not isinstance(result, pd.Series):
            return np.where(missing[:, None], np.nan, result) if np.ndim(result) == 2 else result
        return (result.astype("boolean") if is_bool_dtype(result) else result).mask(missing)

    def _columns_in(self, operands: Iterable[Any]) -> Iterator[Any]:
        for operand in operands:
            if isinstance(operand, list | tuple):
                yield from self._columns_in(operand)
            elif isinstance(operand, pd.Series | np.ndarray) and operand.shape[:1] == (self._rows,):
                yield operand


def is_identifier(values: pd.Series) -> bool:
    """Whole numbers so long that floats would blur them."""
    return is_integer_dtype(values) and not values.hasnans and max(-int(values.min()), int(values.max())) > 2**53


def _method(path: str) -> Callable[..., Any]:
    def call(receiver: Any, *arguments: Any, **options: Any) -> Any:
        if path == "astype" and isinstance(receiver, pd.Series):
            return _astype(receiver, *arguments, **options)
        if path in _METHODS_OF_ARITHMETIC:
            receiver, arguments = _number(receiver), tuple(map(_number, arguments))
        if path == "fillna" and isinstance(receiver, pd.Series) and not any(isinstance(x, bool) for x in arguments):
            receiver = _number(receiver)
        return operator.attrgetter(path)(receiver)(*arguments, **options)

    return call


def _astype(values: pd.Series, dtype: Any) -> pd.Series:
    kind = pandas_dtype(dtype)
    if is_integer_dtype(kind) or is_float_dtype(kind):  # floats keep the gaps, and cannot overflow
        numbers = as_floats(values if holds_numbers(values) else values.astype(object).astype("Float64"))
        return pd.Series(np.trunc(numbers) if is_integer_dtype(kind) else numbers)
    present = values.dropna()
    if is_float_dtype(present) and (present % 1 == 0).all():  # whole numbers are floats here, but 1990 is no '1990.0'
        present = present.astype("int64")
    return present.astype(dtype).reindex(values.index)


def _number(value: Any) -> Any:
    if isinstance(value, list) and any(isinstance(each, pd.Series) for each in value):
        return [_number(each) for each in value]
    if isinstance(value, pd.Series) and holds_numbers(value) and value.dtype != float and not is_identifier(value):
        return pd.Series(as_floats(value), value.index)
    return value


def _truth(value: Any, operation: str) -> Any:
    """0 and 1 serve as false and true."""
    if not isinstance(value, pd.Series) or is_bool_dtype(value):
        return bool(value) if np.ndim(value) == 0 and value in (0, 1) else value
    if not holds_numbers(value) or not value.dropna().isin([0, 1]).all():
        power = "^ is not a power in Python. Write ** instead"
        raise ValueError(power if operation == "BitXor" else "&, | and ~ need conditions, as in (x > 1) & (x < 5)")
    return pd.Series(as_floats(value)).astype("boolean")


def _without_gaps(value: Any) -> Any:
    """NumPy cannot take a missing truth value. The result is masked there afterwards."""
    if isinstance(value, list | tuple):
        return [_without_gaps(each) for each in value]
    if isinstance(value, pd.Series) and is_bool_dtype(value):
        return value.fillna(False).to_numpy(dtype=bool)
    return value


def _side_by_side(*columns: Any) -> Array:
    return np.column_stack([as_array(column) for column in columns])
