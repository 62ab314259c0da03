"""Parquet, Stata, SAS and R files, whose columns come with types."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from envcc.errors import DataError
from envcc.io import limits
from envcc.io.layout import Grid
from envcc.io.options import Options
from envcc.io.unpack import choose


def read_typed(data: bytes, kind: str, name: str, options: Options) -> Grid:
    """Read a file of the given kind. Text columns are handed on as text, to be typed as in CSV."""
    if kind == "parquet":
        frame = _parquet(data, name)
    elif kind == "stata":
        frame = _stata(data)
    elif kind == "r":
        frame = _r(data, name, options)
    else:
        frame = _sas(data) if kind == "sas7bdat" else _xport(data)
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


def _sas(data: bytes) -> pd.DataFrame:
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    class Reader(SAS7BDATReader):
        def _process_columntext_subheader(self, offset: int, length: int) -> None:
            # R's haven understates the length of this block, and pandas would cut the last names short.
            super()._process_columntext_subheader(offset, length)
            self.column_names_raw[-1] = self._read_bytes(offset + self._int_length, length - self._int_length)

    # Newer pandas keeps the parent's functions in a list, which an override does not reach.
    steps = getattr(Reader, "_subheader_processors", ())
    Reader._subheader_processors = [step and getattr(Reader, step.__name__) for step in steps]
    with Reader(io.BytesIO(data), encoding=None) as reader:
        return reader.read()


def _xport(data: bytes) -> pd.DataFrame:
    with pd.read_sas(io.BytesIO(data), format="xport", iterator=True, encoding=None) as reader:
        # pandas takes any eight blanks in the last 80 bytes for padding, and would lose rows that end in empty text.
        body, length = data[reader.record_start :], reader.record_length
        reader.nobs = max(-(-len(body.rstrip(b" ")) // length), (len(body) - 80) // length + 1)
        frame = reader.read()
        for field in reader.fields:
            label, form = field["name"].decode(), field["nform"].decode().upper()
            if field["ntype"] == "numeric":
                values = frame[label].mask(frame[label].abs() < 1e-78, 0.0)  # pandas reads zero as 5.4e-79
                is_time = form.startswith(("DATETIME", "E8601DT"))
                if is_time or form.startswith(("DATE", "YYMMDD", "DDMMYY", "MMDDYY", "E8601DA", "WORDDAT", "WEEKDAT")):
                    values = pd.to_datetime(values, unit="s" if is_time else "D", origin="1960-01-01")
                frame[label] = values
        return frame


def _r(data: bytes, name: str, options: Options) -> pd.DataFrame:
    import rdata

    def floats(values: Any) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)

    def days(values: Any, _: Mapping[str, Any]) -> pd.DatetimeIndex:
        return pd.to_datetime(np.floor(floats(values)), unit="D")

    def times(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
        zone = str(attributes.get("tzone", [""])[0]) or "UTC"
        return pd.to_datetime(floats(values), unit="s", utc=True).tz_convert(zone)

    def factor(values: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
        levels = pd.Categorical(attributes["levels"], pd.Series(attributes["levels"]).dropna())
        return levels.take(np.nan_to_num(floats(values)).astype(int) - 1, allow_fill=True)

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": days, "POSIXct": times}
    constructors |= {"factor": factor, "ordered": factor}
    parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
    content = rdata.conversion.convert(
        parsed, constructors, default_encoding=options.encoding or parsed.extra.encoding or "utf-8"
    )
    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError(f"{name} holds no data frame. Save one in R with saveRDS(as.data.frame(x), file).")
    return frames[choose(list(frames), [], name, options.sheet)]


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
