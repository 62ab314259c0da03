"""An effect on the log scale with its interval, and tables of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from envcc._arguments import finite_number
from envcc.answers.summary import Summary, number
from envcc.engine.products import Array
from envcc.errors import DataError


def critical_value(alpha: float) -> float:
    return float(-ndtri(finite_number("alpha", alpha, above=0, below=1) / 2))


def two_sided_pvalue(coef: Any, se: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * ndtr(-np.abs(np.divide(coef, se)))


def ratio(log_value: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(log_value)


@dataclass(frozen=True, repr=False)
class Effect:
    """The effect of an increase of `per` in one term.

    Attributes:
        term: The term's name.
        per: The increase, in the term's units.
        coef: The log rate ratio.
        se: Its standard error.
        low: The lower end of its `1 - alpha` interval.
        high: The upper end.
        pvalue: Two-sided, against no effect.
        alpha: One minus the interval's level.
        given: The values of the modifiers at which it holds, in words; empty if the term has none.
    """

    term: str
    per: float
    coef: float
    se: float
    low: float
    high: float
    pvalue: float
    alpha: float
    given: str = field(default="", kw_only=True)

    @property
    def rr(self) -> float:
        """The rate ratio, `exp(coef)`."""
        return float(ratio(self.coef))

    @property
    def rr_low(self) -> float:
        """`exp(low)`."""
        return float(ratio(self.low))

    @property
    def rr_high(self) -> float:
        """`exp(high)`."""
        return float(ratio(self.high))

    @property
    def percent(self) -> float:
        """The percentage change in the rate, `100 (rr - 1)`."""
        return 100 * (self.rr - 1)

    def to_dict(self) -> dict[str, Any]:
        """Every attribute by name."""
        return {**vars(self), **{name: getattr(self, name) for name in ("rr", "rr_low", "rr_high", "percent")}}

    def _facts(self) -> list[tuple[str, str]]:
        level = f"{100 * (1 - self.alpha):g}% CI"
        changes = [100 * (value - 1) for value in (self.rr, self.rr_low, self.rr_high)]
        percents = [f"{change:,.0f}" if 100 <= change < 1e6 else number(change, 3) for change in changes]
        return [
            ("Rate ratio", f"{self.rr:.4f} ({level} {self.rr_low:.4f} to {self.rr_high:.4f})"),
            ("Change", f"{percents[0]}% ({percents[1]}% to {percents[2]}%)"),
            ("Log scale", f"{number(self.coef)} (SE {number(self.se)}), p = {number(self.pvalue, 2)}"),
        ]

    def _view(self) -> Summary:
        increase = "" if np.isnan(self.per) else f", per {self.per:g}"
        return Summary.build(
            f"Effect of {self.term}{increase}" + f", at {self.given}" * bool(self.given), self._facts()
        )

    def __repr__(self) -> str:
        return str(self._view())

    def _repr_html_(self) -> str:
        return self._view().as_html()


def wald_effect(term: str, per: float, coef: float, se: float, alpha: float, given: str = "") -> Effect:
    """The effect with the interval `coef ± z se`; both are already for an increase of `per`."""
    margin, pvalue = critical_value(alpha) * se, float(two_sided_pvalue(coef, se))
    low, high = float(coef - margin), float(coef + margin)
    return Effect(term, per, float(coef), float(se), low, high, pvalue, alpha, given=given)


def contrast_table(contrasts: Array, beta: Array, covariance: Array, alpha: float) -> pd.DataFrame:
    """`coef, se, low, high, rr, rr_low, rr_high` for each row of `contrasts`."""
    coef = contrasts @ beta
    se = np.sqrt(np.maximum(((contrasts @ covariance) * contrasts).sum(axis=1), 0))
    low, high = coef - critical_value(alpha) * se, coef + critical_value(alpha) * se
    logs = {"coef": coef, "se": se, "low": low, "high": high}
    return pd.DataFrame({**logs, "rr": ratio(coef), "rr_low": ratio(low), "rr_high": ratio(high)})


def curve_table(contrasts: pd.DataFrame, axis: str, points: Any, **labels: Any) -> pd.DataFrame:
    """A `contrast_table` as a curve along `axis`, with the `labels` that its plot shows."""
    table = contrasts.drop(columns=["low", "high"])
    table.insert(0, axis, points)
    table.attrs.update(labels)
    return table


def finite_numbers(name: str, values: Any, single: bool = False) -> Array:
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim > 1 or not np.isfinite(numbers).all() or (single and len(numbers) != 1):
        raise DataError(
            f"{name} must be {'one finite number' if single else 'finite numbers'}, in the variable's units."
        )
    return numbers
