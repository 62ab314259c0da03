"""A column of numbers cut into bands, such as ages at 65 and 75."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from envcc.errors import DataError, DataWarning, first_few, warn
from envcc.io.checks import check_numbers
from envcc.io.table import FileTable, quoted


def in_bands(table: FileTable, name: str, cuts: Sequence[float], genuine: Sequence[float] = ()) -> pd.Series:
    """Each cut, of a rising list, begins a band. A missing value stays missing.

    The labels are `0 to 64`, `65 to 74` and `75+`, or `65 to <75` where there are fractions.
    """
    check_numbers(table, (), required=[name], genuine=genuine)
    column = table.frame[name]
    values = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    if column.dtype.kind in "bMm" or values.count() < column.count():
        raise DataError(f"Bands need numbers, and column {quoted(name)} of {table.name} has none. Leave the cuts out.")
    labels = _labels(cuts, values.dropna().to_numpy())
    codes = np.where(values.isna(), -1, np.searchsorted(cuts, values, side="right"))
    if empty := [label for code, label in enumerate(labels) if not (codes == code).any()]:
        warn(
            f"No row of {table.name} has {quoted(name)} in {first_few(map(repr, empty))}: it runs from "
            f"{values.min():g} to {values.max():g}. Check the cuts.",
            DataWarning,
        )
    return pd.Series(pd.Categorical.from_codes(codes, labels), column.index).cat.remove_unused_categories()


def _labels(cuts: Sequence[float], values: np.ndarray) -> list[str]:
    """A file keeps no order of categories, so zeros pad the numbers if the labels would not sort as text."""
    is_whole = not (values % 1).any() and not any(cut % 1 for cut in cuts)
    from_zero = values.min() >= 0 and cuts[0] > 0

    def written(width: int) -> list[str]:
        def number(value: float) -> str:
            whole, point, fraction = f"{value:.12g}".partition(".")
            return whole.zfill(width) + point + fraction

        def band(low: float, high: float) -> str:
            if not is_whole:
                return f"{number(low)} to <{number(high)}"
            return f"{number(low)} to {number(high - 1)}" if high - low > 1 else f"{number(low)} only"

        first = band(0, cuts[0]) if from_zero else f"below {number(cuts[0])}"
        return [first, *(band(*ends) for ends in pairwise(cuts)), f"{number(cuts[-1])}+"]

    plain = written(0)
    return plain if plain == sorted(plain) or not from_zero else written(len(f"{int(cuts[-1])}"))
