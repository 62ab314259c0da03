"""The same values give the same result, however a column stores them."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_complex_dtype, is_numeric_dtype

NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
CACHED_ROWS = 16_384


def holds_numbers(values: pd.Series) -> bool:
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return infer_dtype(values.dropna()) in NUMBER_KINDS if dtype.kind == "O" else dtype.kind in "biuf"
    is_category = isinstance(dtype, pd.CategoricalDtype)
    return not is_category and not is_complex_dtype(values) and (is_numeric_dtype(values) or is_bool_dtype(values))


def holds_times(dtype: Any) -> bool:
    """Whether a column of this type has times of day of its own."""
    if isinstance(dtype, pd.ArrowDtype):
        return hasattr(dtype.pyarrow_dtype, "tz")
    return dtype.kind == "M"


def as_floats(values: pd.Series) -> np.ndarray:
    """Numbers as 64-bit floats, with NaN for a missing one."""
    if isinstance(dtype := values.dtype, np.dtype) and (dtype.kind in "biu" or dtype == np.float64):
        return np.asarray(values.values, dtype=float)
    values = in_plain_storage(values)
    if values.dtype == object:
        return values.where(values.notna(), np.nan).to_numpy(dtype=float)
    if isinstance(values.dtype, np.dtype):
        return values.to_numpy().astype(float, copy=False)
    return values.astype("Float64").to_numpy(dtype=float, na_value=np.nan)


def in_plain_storage(values: pd.Series) -> pd.Series:
    """A column out of the storage types whose arithmetic, comparisons or calendar differ from the usual ones'."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.ArrowDtype):
        values = _out_of_arrow(values)
    stored = getattr(values.dtype, "numpy_dtype", values.dtype)
    if not (isinstance(stored, np.dtype) and stored.kind == "f" and stored.itemsize < 8):
        return values
    narrow = values.to_numpy() if stored is values.dtype else values.to_numpy(dtype=stored, na_value=np.nan)
    return pd.Series(as_decimals(narrow), index=values.index, name=values.name, copy=False)


def as_decimals(narrow: np.ndarray) -> np.ndarray:
    """Narrow floats as the shortest decimals that they stand for: 20.1, where a cast gives 20.100000381469727.

    Of the decimals whose last place is coarser than a float's spacing, at most one rounds to it. Failing that one,
    the nearest with one more place does.
    """
    scales, bits = _scales(narrow.dtype), narrow.view(f"u{narrow.itemsize}")
    wide, shift = np.empty(len(narrow)), np.finfo(narrow.dtype).nmant
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(narrow), CACHED_ROWS):
            rows = slice(start, start + CACHED_ROWS)
            exact, scale = narrow[rows].astype(float), scales.take(bits[rows] >> shift)
            short = np.rint(exact * scale) / scale
            scale *= 10
            wide[rows] = np.where(short.astype(narrow.dtype) == narrow[rows], short, np.rint(exact * scale) / scale)
    return wide


@functools.cache
def _scales(dtype: np.dtype) -> np.ndarray:
    """For each sign and binary exponent, ten to the decimal places that the type tells apart. Whole numbers stay."""
    info = np.finfo(dtype)
    spacing = np.maximum(np.arange(2**info.nexp), 1) + info.minexp - 1 - info.nmant
    return np.tile([float(10 ** max(int(-power * np.log10(2)), 0)) for power in spacing], 2)


def _out_of_arrow(values: pd.Series) -> pd.Series:
    import pyarrow as pa

    array = pa.array(values)
    if pa.types.is_dictionary(array.type) and not array.type.ordered:
        decoded = pd.arrays.ArrowExtensionArray(array.cast(array.type.value_type))
        return _out_of_arrow(pd.Series(decoded, index=values.index, name=values.name))
    if pa.types.is_decimal(array.type):  # by way of text, because Arrow's own cast misses the nearest float
        array = array.cast(pa.string()).cast(pa.float64())
    elif not (pa.types.is_timestamp(array.type) or pa.types.is_floating(array.type) or hasattr(array.type, "ordered")):
        return values
    # pandas 2 drops a zoned Arrow timestamp's zone without leaving UTC, and takes an Arrow NaN for a value.
    return array.to_pandas().set_axis(values.index).rename(values.name)
