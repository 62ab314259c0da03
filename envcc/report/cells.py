"""Tables of results as text, the same for a terminal and for a page."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

ABSENT = "n/a"
LEAST_DECIMALS, MOST_DECIMALS = 4, 12


@dataclass(frozen=True)
class Cells:
    """Columns of text under their headings. The first `labels` of them name the rows."""

    caption: str
    columns: Mapping[str, Sequence[str]]
    labels: int = 1

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def decimals_for(errors: Iterable[float], least: int = LEAST_DECIMALS) -> int:
    """Enough decimals to show two digits of the smallest standard error."""
    smallest = min((error for error in errors if 0 < error < math.inf), default=1)
    return min(max(least, 1 - math.floor(math.log10(smallest))), MOST_DECIMALS)


def fixed(value: float, decimals: int) -> str:
    if pd.isna(value):
        return ABSENT
    return f"{value:z.{decimals}f}" if abs(value) < 1e6 else f"{value:.3g}"


def interval(value: float, low: float, high: float, decimals: int) -> str:
    if pd.isna(value):
        return ABSENT
    return f"{fixed(value, decimals)} ({fixed(low, decimals)}, {fixed(high, decimals)})"


def with_minus_signs(text: str) -> str:
    """For typesetting, where a line may break after a hyphen and part a number from its sign."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "\N{MINUS SIGN}", text)


def percentage(share: float) -> str:
    return ABSENT if pd.isna(share) else f"{100 * share:.1f}%"


def pvalue(value: float) -> str:
    return "<0.0001" if value < 0.0001 else fixed(value, 4)


def increase(per: float, exposure: str) -> str:
    """`10 units of pm10`."""
    return f"{per:g} unit{'' if per == 1 else 's'} of {exposure}"


def contrast_in_words(labels: Mapping[Any, Any]) -> str:
    """`per 10 units of pm10` or `of ns(temp, 3) at 30 against 20`, from a table's `attrs`."""
    given = f", at {labels['given']}" if "given" in labels else ""
    if "at" in labels:
        return f"for {labels['exposure']} at {labels['at']:g} against {labels['center']:g}{given}"
    return f"per {increase(labels['per'], labels['exposure'])}{given}"
