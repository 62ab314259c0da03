"""The user's own variables and functions that a formula names."""

import copy
import pickle
from collections.abc import Mapping
from types import CodeType, FrameType
from typing import Any

import numpy as np
import pandas as pd

from envcc.errors import DataError, calling_frame

# A fit that one of these calls, as in `groupby(...).apply(...)`, was written further up.
_GO_BETWEENS = frozenset(
    ("envcc", "functools", "contextlib", "pandas", "numpy", "joblib", "concurrent", "threading", "multiprocessing")
) | {"dask", "distributed", "toolz", "tqdm", "timeit"}


class Context(dict[str, Any]):
    """What a fit keeps of the scope. It pickles, lambdas too; a value that cannot is left behind."""

    def keep(self, name: str, value: Any) -> None:
        """Containers are copied, so that the answers do not change when the user's variable does."""
        self[name] = copy.copy(value) if isinstance(value, list | dict | set | np.ndarray | pd.Series) else value

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        packed = {}
        for name, value in self.items():
            try:
                packed[name] = cloudpickle.dumps(value)
            except (TypeError, pickle.PicklingError):
                continue
        return _unpack, (packed,)


def _unpack(packed: Mapping[str, bytes]) -> Context:
    return Context({name: pickle.loads(value) for name, value in packed.items()})


def read_scope(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """`context`, or without one the names that Python would see at the line that called envcc."""
    if context is not None:
        if not isinstance(context, Mapping):
            raise DataError(f"context must map names to values, as {{'knots': [10, 20]}}, not {context!r}.")
        return {"pd": pd, **context}
    frame: FrameType | None = calling_frame()[0]
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _GO_BETWEENS:
        frame = frame.f_back
    if frame is None:
        return {"pd": pd}
    # A comprehension or an inner function holds only those of the enclosing variables that its own code names.
    names, inner, outer = dict(frame.f_locals), frame.f_code, frame.f_back
    while outer is not None:
        if outer.f_globals is frame.f_globals and _encloses(outer.f_code, inner):
            names, inner = {**outer.f_locals, **names}, outer.f_code
        outer = outer.f_back
    return {"pd": pd, **frame.f_globals, **names}


def _encloses(outer: CodeType, inner: CodeType) -> bool:
    return any(each is inner or _encloses(each, inner) for each in outer.co_consts if isinstance(each, CodeType))
