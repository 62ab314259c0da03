"""Parquet, Stata, SAS, SPSS and R files, whose columns come with types."""

import codecs
import io
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from envcc.io import limits
from envcc.io.layout import Grid
from envcc.io.options import Options
from envcc.io.r_files import read_r


def read_typed(data: bytes, kind: str, name: str, options: Options) -> Grid:
    """Read a file of the given kind. Text columns are handed on as text, to be typed as in CSV."""
    if kind == "parquet":
        frame = _parquet(data, name)
    elif kind == "stata":
        frame = _stata(data)
    elif kind == "r":
        frame = read_r(data, name, options)
    else:
        frame = _readstat(data, kind, name, options.encoding)
    limits.check_shape(name, *frame.shape)
    columns = [_plain(values.reset_index(drop=True), options.encoding) for _, values in frame.items()]
    return Grid([str(label) for label in frame.columns], columns, np.arange(1, len(frame) + 1))


def _parquet(data: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    limits.check_shape(name, about.num_rows, about.num_columns)
    limits.check_size(name, sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
    frame = file.read().to_pandas(date_as_object=False)
    is_data = any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    return frame.reset_index(allow_duplicates=True) if is_data else frame


def _stata(data: bytes) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    try:
        labelled = pd.read_stata(io.BytesIO(data), order_categoricals=False)
    except ValueError:  # two codes share a label
        return frame
    for label, values in labelled.items():
        # A measurement with a label on one code, such as -999, stays a number.
        if isinstance(values.dtype, pd.CategoricalDtype) and all(isinstance(v, str) for v in values.cat.categories):
            frame[label] = values
    return frame


def _readstat(data: bytes, kind: str, name: str, encoding: str | None) -> pd.DataFrame:
    """SAS and SPSS. The values that an SPSS file declares missing are missing."""
    import pyreadstat

    def read(**options: Any) -> tuple[Any, Any]:
        reader = partial(getattr(pyreadstat, f"read_{kind}"), dates_as_pandas_datetime=True, **options)
        if encoding and kind != "por":
            return reader(io.BytesIO(data), encoding=codecs.lookup(encoding).name.replace("_", "-"))
        try:
            return reader(io.BytesIO(data))
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if kind == "por":
                raise
            return reader(io.BytesIO(data), encoding="WINDOWS-1252")  # a transport file does not state its encoding

    _, about = read(metadataonly=True)
    rows, columns = about.number_rows or 0, max(about.number_columns, 1)
    limits.check_shape(name, rows, columns)
    limits.check_size(name, rows * columns * limits.BYTES_PER_CELL, len(data))
    frame, about = read(row_limit=0 if rows > 0 else min(limits.MAX_ROWS, limits.MAX_CELLS // columns) + 1)
    for label, names in about.variable_value_labels.items():
        # As for Stata, a measurement with a label on one code stays a number.
        if frame[label].dropna().isin(list(names)).all() and len(set(names.values())) == len(names):
            frame[label] = pd.Categorical(frame[label].map(names), list(names.values())).remove_unused_categories()
    return frame


def _plain(values: pd.Series, encoding: str | None) -> pd.Series | pa.ChunkedArray:
    """NumPy numbers of full width, dates and categories as they are, and anything else as text."""
    kind = values.dtype.kind
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if isinstance(values.dtype, pd.CategoricalDtype) or kind in "Mm":
        return values
    if kind == "f" or (kind in "iub" and values.hasnans):
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    if kind in "iub":
        return values.astype(bool if kind == "b" else np.int64)
    if (content := pd.api.types.infer_dtype(values)) == "decimal":
        return values.astype(float)
    if content != "string":
        values = values.map(lambda value: _text(value, encoding), na_action="ignore").astype(object)
    text = pa.array(values, pa.string(), from_pandas=True)
    return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])


def _text(value: object, encoding: str | None) -> str:
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return value.decode("cp1252", errors="replace")
