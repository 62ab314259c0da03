"""One model under several designs or lags, each with its selection bias."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import several, whole_number
from envcc.diagnostics.single_exposure import prepare_single_exposure, read_request, with_single_exposure
from envcc.errors import DataError, EnvccError, LeftOutWarning, warn
from envcc.formula.prepare import Prepared, daily_tables, prepare
from envcc.models import CaseCrossoverFit, SeriesFit
from envcc.models.crossover import DEFAULT_DESIGN, check_options, fit_design
from envcc.models.poisson import fit_poisson
from envcc.referents import Design, SymmetricBidirectional, TimeStratified
from envcc.referents.design import named_designs
from envcc.referents.spaced import read_spacings
from envcc.series.shards import one_blas_thread

COLUMNS = [
    "model",
    "naive",
    "bias",
    "adjusted",
    "se",
    "low",
    "high",
    "calibrated",
    "calibrated_se",
    "efficiency",
    "n_days",
]


def compare_designs(
    formula: str,
    data: pd.DataFrame,
    designs: Iterable[Design] | Mapping[str, Design],
    *,
    per: float | str = 1,
    cov_type: str = "model",
    date: Hashable = "date",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
) -> pd.DataFrame:
    """The exposure's effect under each design, before and after both adjustments.

    Args:
        formula: As in `case_crossover`. The exposure must be one column.
        data: One row for each day of each site.
        designs: The designs, or a mapping from the rows' names to them.
        per: The increase in the exposure, or `"iqr"`.
        cov_type: As in `case_crossover`.
        date: The date column.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.

    Returns:
        One row a design, on the log scale: `model`; the `naive` estimate, its fixed-count `bias` and their
        difference, `adjusted`, with its `se` and 95% interval `low` to `high`; `calibrated` and `calibrated_se`;
        `efficiency`, the variance of `poisson_gam` over the design's under the same `cov_type`; and `n_days`, the
        days that head a set.
    """
    named = named_designs(designs)
    comparison = _Comparison(prepare_single_exposure(formula, data, per, date, site, offset), cov_type, per)
    with one_blas_thread():
        return comparison.table([comparison.design_row(name, design) for name, design in named.items()])


def compare_spacings(
    formula: str,
    data: pd.DataFrame,
    spacings: Iterable[int],
    *,
    per: float | str = 1,
    cov_type: str = "model",
    date: Hashable = "date",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
) -> pd.DataFrame:
    """The table of Bateson and Schwartz (2001): each symmetric spacing, all of them pooled, and two comparators.

    Every symmetric model is trimmed by the largest spacing, as in the paper. The other arguments and the columns are
    those of `compare_designs`. A comparator that cannot be fitted gives a warning and a row of missing values.

    Returns:
        The rows `"symmetric 6"` and so on, `"pooled"`, `"time-stratified"` and `"poisson"`.
    """
    days = read_spacings(spacings)
    designs = {f"symmetric {k}": SymmetricBidirectional(k, days[-1]) for k in days}
    designs["pooled"] = SymmetricBidirectional(days)
    comparison = _Comparison(prepare_single_exposure(formula, data, per, date, site, offset), cov_type, per)
    with one_blas_thread():
        rows = [comparison.design_row(name, design) for name, design in designs.items()]
        stratified = _if_possible("time-stratified", lambda: comparison.design_row("time-stratified", TimeStratified()))
        return comparison.table([*rows, stratified], with_poisson=True)


def compare_lags(
    formula: str,
    data: pd.DataFrame,
    lags: Iterable[int],
    design: Design = DEFAULT_DESIGN,
    *,
    per: float | str = 1,
    cov_type: str = "model",
    date: Hashable = "date",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
) -> pd.DataFrame:
    """The effect with the exposure moved by each lag in turn, on the days that have it at every lag.

    A lag adds to any that the formula gives the exposure. A negative lag is a negative control: a later exposure
    cannot cause an earlier event, so an effect there points to confounding, or to the exposure's own autocorrelation.

    Returns:
        `lag` and the columns of `compare_designs`. `per="iqr"` is that of the first lag, for all of them.
    """
    shifts = [whole_number("A lag", lag) for lag in several(lags)]
    if not shifts:
        raise DataError("No lag was given. Give some, such as range(-2, 4).")
    request = read_request(formula, data, per, date, site, offset)
    moved = [request.formula.with_exposure_lagged(shift) for shift in shifts]
    exposures = tuple(each.terms[0][0] for each in moved)
    tables, parts = daily_tables(request, data), []
    with one_blas_thread():
        for shift, each in zip(shifts, moved, strict=True):
            shifted = replace(request, evaluator=replace(request.evaluator, formula=each), also_needed=exposures)
            comparison = _Comparison(with_single_exposure(prepare(shifted, *tables)), cov_type, per)
            parts.append(comparison.table([comparison.design_row(f"lag {shift}", design)]))
            per = comparison.per
    table = pd.concat(parts, ignore_index=True)
    table.insert(1, "lag", shifts)
    table.attrs = {**parts[0].attrs, "exposure": request.formula.name(*request.formula.terms[0])}
    return table


class _Comparison:
    """Fits that share one set of prepared columns and one `per`."""

    def __init__(self, prepared: Prepared, cov_type: str, per: float | str) -> None:
        check_options(cov_type)
        self.prepared, self.cov_type, self.per = prepared, cov_type, per

    def design_row(self, name: str, design: Design) -> dict[str, Any]:
        return self._row(name, fit_design(self.prepared, design, self.cov_type))

    def table(self, rows: list[dict[str, Any]], with_poisson: bool = False) -> pd.DataFrame:
        poisson = _if_possible("poisson", lambda: self._row("poisson", fit_poisson(self.prepared, self.cov_type)))
        rows = [{"n_days": 0, **row} for row in rows + [poisson] * with_poisson]
        for row in rows:
            row["efficiency"] = (poisson.get("se", np.nan) / row.get("se", np.nan)) ** 2
        table = pd.DataFrame(rows, columns=COLUMNS)
        table.attrs = {"exposure": self.prepared.layout.terms[0].name, "per": self.per, "cov_type": self.cov_type}
        return table

    def _row(self, name: str, fit: SeriesFit) -> dict[str, Any]:
        naive = adjusted = calibrated = fit.effect(per=self.per)
        self.per = naive.per
        if isinstance(fit, CaseCrossoverFit):
            adjusted, calibrated = (fit.adjust(method).effect(per=self.per) for method in ("fixed-count", "calibrated"))
        return {
            "model": name,
            "naive": naive.coef,
            "bias": naive.coef - adjusted.coef,
            "adjusted": adjusted.coef,
            "se": adjusted.se,
            "low": adjusted.low,
            "high": adjusted.high,
            "calibrated": calibrated.coef,
            "calibrated_se": calibrated.se,
            "n_days": fit.n_days,
        }


def _if_possible(name: str, make_row: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A comparator that the user did not ask for must not cost them the rows that they did."""
    try:
        return make_row()
    except EnvccError as error:
        warn(f"The {name} comparator could not be fitted, so its figures are missing. {error}", LeftOutWarning)
        return {"model": name}
