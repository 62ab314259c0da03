"""Tables of results as text, the same for a terminal and for a page."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from envcc.models import Effect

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


def comparison(table: pd.DataFrame, per: str | None = None, decimals: int | None = None, label: str = "Model") -> Cells:
    """A table of `compare_designs`, `compare_spacings` or `compare_lags`."""
    places = decimals or decimals_for(table["se"])

    def with_intervals(coef: str, se: str) -> list[str]:
        effects = (Effect._wald("", 1, *row, alpha=0.05) for row in zip(table[coef], table[se], strict=True))
        return [interval(effect.coef, effect.low, effect.high, places) for effect in effects]

    return Cells(
        f"Log rate ratio {f'per {per}' if per else contrast_in_words(table.attrs)}:",
        {
            label: list(table["model"]),
            "Naive (95% CI)": with_intervals("naive", "se"),
            "Bias": [fixed(bias, places) for bias in table["bias"]],
            "Adjusted (95% CI)": with_intervals("adjusted", "se"),
            "Calibrated (95% CI)": with_intervals("calibrated", "calibrated_se"),
            "Efficiency": list(map(percentage, table["efficiency"])),
            f"{table.attrs.get('step', 'day').capitalize()}s": [f"{days:,}" for days in table["n_days"]],
        },
    )


HOW_TO_READ = (
    "Naive is the conditional logistic estimate. Bias is what the same sets give when every day has the same count. "
    "Adjusted is naive less bias; calibrated also holds for large effects. Efficiency is against a Poisson regression."
)
