"""The functions of a formula that need nothing learned: lags and categories."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, ContrastsRegistry, CustomContrasts, TreatmentContrasts
from formulaic.transforms.patsy_compat import PATSY_COMPAT_TRANSFORMS
from pandas.api.types import is_bool_dtype

from envcc._arguments import whole_number
from envcc.errors import first_few
from envcc.formula.harmonics import harmonic
from envcc.formula.knots import MAX_LAG_WINDOW, equalknots, logknots
from envcc.series.calendar import MAX_SPAN, Array
from envcc.series.table import as_floats, holds_numbers


@dataclass(frozen=True)
class Categories:
    """A categorical factor: each row's position in `levels`, or -1. `is_ordered` keeps that order of the levels."""

    codes: Array
    levels: list[Any]
    is_ordered: bool
    contrasts: Contrasts

    def labels(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, pd.Index(self.levels, tupleize_cols=False))


def categories(values: Any, contrasts: Any = None, *, levels: Sequence[Any] | None = None) -> Categories:
    """`C(x)`: one column for each level but the first. `contrasts` is one of formulaic's, or a matrix."""
    values = values.labels() if isinstance(values, Categories) else values
    values = pd.Series(values)
    contrasts = TreatmentContrasts() if contrasts is None else contrasts() if callable(contrasts) else contrasts
    if isinstance(contrasts, dict | list | np.ndarray):
        contrasts = CustomContrasts(contrasts)
    if not isinstance(contrasts, Contrasts):
        raise ValueError("to choose the reference level, write C(x, contr.treatment('level'))")
    levels = None if levels is None else np.asarray(levels, dtype=object).tolist()
    if levels is None and isinstance(values.dtype, pd.CategoricalDtype):
        return Categories(values.cat.codes.to_numpy(), values.cat.categories.tolist(), True, contrasts)
    codes, found = pd.factorize(values)
    present = [int(level) if isinstance(level, float) and level.is_integer() else level for level in found.tolist()]
    if levels is None:
        return Categories(codes, present, False, contrasts)
    if strangers := [repr(level) for level in present if level not in levels]:
        raise ValueError(f"levels= lacks {first_few(strangers)}. Add them, or remove their rows")
    return Categories(np.array([*map(list(levels).index, present), -1])[codes], list(levels), True, contrasts)


class Lags:
    """`lag` and `lag_mean`, given the row that lies a number of days from each row."""

    def __init__(self, rows_at: Callable[[int], Array]) -> None:
        self._rows_at = rows_at
        self._made: dict[int, tuple[Any, Any, int, Array]] = {}

    def lag(self, values: Any, k: int = 1) -> Any:
        """The value `k` days earlier; later if `k` is negative."""
        k = whole_number("The lag", k, -MAX_SPAN, MAX_SPAN)
        return self._window(values, k, np.ones(1))

    def lag_mean(self, values: Any, first: int, last: int) -> Any:
        """The mean over lags `first` to `last`, missing when any of them is."""
        first = whole_number("The first lag", first, -MAX_SPAN, MAX_SPAN)
        last = whole_number("The last lag", last, first, first + MAX_LAG_WINDOW)
        return self._window(values, first, np.ones(last - first + 1))

    def rows_back(self, days: int) -> Array:
        """The row that lies `days` before each row, or -1."""
        return self._rows_at(-days)

    def shifted(self, values: Any, days: int) -> Any:
        if not days:
            return values
        rows = self._rows_at(-days)
        if isinstance(values, Categories):
            return replace(values, codes=np.where(rows < 0, -1, values.codes[rows]))
        if isinstance(values, pd.Series):
            filled = values.astype("boolean") if is_bool_dtype(values) else values
            return pd.Series(filled.array.take(rows, allow_fill=True), copy=False)
        taken = np.asarray(values, dtype=float).take(rows, axis=0)
        taken[rows < 0] = np.nan
        return taken

    def _window(self, values: Any, first: int, weights: Array) -> Any:
        """The weighted mean over the lags from `first` on."""
        if id(values) in self._made:  # a lag of a lag must not need a row for the day in between
            _, values, inner_first, inner_weights = self._made[id(values)]
            first, weights = first + inner_first, np.convolve(weights, inner_weights)
        if len(weights) == 1:
            result = self.shifted(values, first)
        else:
            numbers = as_array(values)
            parts = (self.shifted(numbers, days) for days in range(first, first + len(weights)))
            result = sum(part if w == 1 else w * part for w, part in zip(weights, parts, strict=True)) / weights.sum()
            result = pd.Series(result, copy=False) if numbers.ndim == 1 else result
        if result is not values:
            self._made[id(result)] = (result, values, first, weights)
        return result


def as_array(values: Any) -> Array:
    """A numeric value of an expression as floats."""
    if isinstance(values, Categories) or (isinstance(values, pd.Series) and not holds_numbers(values)):
        raise ValueError("it needs numbers")
    return as_floats(values) if isinstance(values, pd.Series) else np.asarray(values, dtype=float)


_CONTRASTS = {name: PATSY_COMPAT_TRANSFORMS[name] for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff")}
FUNCTIONS: dict[str, Any] = {
    "C": categories,
    "harmonic": harmonic,
    "I": lambda values: values,
    "logknots": logknots,
    "equalknots": equalknots,
    **_CONTRASTS,
    "exp10": lambda values: np.power(10.0, values),
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "exp2", "sqrt")},
}
VARIABLES: dict[str, Any] = {
    "np": np,
    "contr": ContrastsRegistry,
    "int": int,
    "float": float,
    "str": str,
    "bool": bool,
    **_CONTRASTS,
}
