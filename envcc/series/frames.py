"""The kinds of frame that a user may pass: pandas, Dask, and whatever narwhals reads, such as Polars and Arrow."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable
from typing import Any, Protocol

import pandas as pd

from envcc.errors import DataError

_ONLY_SOME_TAKE_DASK = "Only case_crossover and by_site take a Dask DataFrame."
_COPIES = int(pd.__version__.partition(".")[0]) < 3  # from pandas 3, a frame is copied when either side writes to it


class Frame(Protocol):
    """A pandas, Polars, Arrow or Dask frame, or linked cases. Each function says if it takes Dask."""

    @property
    def columns(self) -> object: ...


class StandIn(ABC):
    """Data that stand for a frame, and make it only on demand."""

    @property
    @abstractmethod
    def columns(self) -> list[Hashable]:
        """What a formula can name."""

    @property
    @abstractmethod
    def is_local(self) -> bool:
        """Whether this process holds the data."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The frame."""


def own_copy(frame: pd.DataFrame, needed: Collection[Hashable] | None = None) -> pd.DataFrame:
    """A frame that does not change when this one does. Where that takes a real copy, it has only what is `needed`."""
    if not _COPIES:
        return frame.copy(deep=False)
    return (frame if needed is None else only_columns(frame, needed)).copy()


def only_columns(frame: pd.DataFrame, names: Collection[Hashable]) -> pd.DataFrame:
    return frame.loc[:, frame.columns.isin(names)]


def is_dask_frame(data: object) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "columns")


def check_frame(data: object) -> None:
    """Refuse what is not a frame that this process can hold."""
    if isinstance(data, StandIn):
        if not data.is_local:
            raise DataError(f"{_ONLY_SOME_TAKE_DASK} Link the cases to exposures.compute(), or to a part of it.")
    elif not isinstance(data, pd.DataFrame):
        _foreign(data)


def as_pandas(data: object) -> pd.DataFrame:
    """A pandas frame as it is, or a copy of any other kind as one."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, StandIn):
        check_frame(data)
        return data.to_frame()
    import narwhals as nw

    foreign = _foreign(data)
    whole = foreign.collect() if isinstance(foreign, nw.LazyFrame) else foreign
    frame = _with_signed_codes(whole.to_arrow()).to_pandas(date_as_object=False)
    if whole.implementation.is_polars():
        # Only an Enum has an order of its own. A Categorical's levels come as they were met, and sort as text does.
        for name in (name for name, dtype in whole.schema.items() if dtype == nw.Categorical):
            frame[name] = frame[name].cat.set_categories(frame[name].cat.categories.sort_values())
    return frame


def _with_signed_codes(table: Any) -> Any:
    """Polars numbers its categories with unsigned integers, which older releases of PyArrow cannot hand to pandas."""
    import pyarrow as pa

    for place, column in enumerate(table.schema):
        if pa.types.is_dictionary(kind := column.type) and pa.types.is_unsigned_integer(kind.index_type):
            signed = table.column(place).cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
            table = table.set_column(place, column.name, signed)
    return table


def column_names(data: Any) -> list[Hashable]:
    """What can be read as a column: the named levels of the index too, and an index of dates as `date`."""
    if isinstance(data, StandIn):
        return data.columns
    frame = data._meta if is_dask_frame(data) else data
    if not isinstance(frame, pd.DataFrame):
        return list(_foreign(frame).collect_schema().names())
    names = [*frame.columns, *(name for name in frame.index.names if name is not None)]
    return [*names, "date"] if "date" not in names and has_dates_as_index(frame) else names


def has_dates_as_index(frame: pd.DataFrame) -> bool:
    return isinstance(frame.index, pd.PeriodIndex) or frame.index.dtype.kind == "M"


def _foreign(data: Any) -> Any:
    if is_dask_frame(data):
        raise DataError(f"{_ONLY_SOME_TAKE_DASK} Pass data.compute(), or a part of it.")
    import narwhals as nw

    try:
        return nw.from_native(data)
    except TypeError:
        raise DataError(
            f"The data must be a pandas DataFrame, or a Polars or Arrow table, not {type(data).__name__}. "
            "envcc.read_table loads one from a file."
        ) from None
    except nw.exceptions.DuplicateError:
        raise DataError("The data have more than one column of one name. Rename or drop all but one.") from None
