"""Random-effects meta-analysis of the sites' estimates."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from envcc._arguments import check_option
from envcc.answers.effect import Effect
from envcc.answers.summary import number
from envcc.engine.products import Array
from envcc.errors import DataError, LeftOutWarning, counted, first_few, warn
from envcc.series.table import Table


@dataclass(frozen=True, repr=False)
class PooledEffect(Effect):
    """An `Effect` pooled over sites.

    Attributes:
        tau2: The variance of the true effects between sites.
        i2: The share of the estimates' variance that is between sites, from 0 to 1.
        q: Cochran's statistic.
        q_pvalue: Its p-value, against one effect for all sites.
        n_sites: The number of sites pooled.
    """

    tau2: float
    i2: float
    q: float
    q_pvalue: float
    n_sites: int

    def _facts(self) -> list[tuple[str, str]]:
        spread = (
            f"tau² = {number(self.tau2)}, I² = {self.i2:.0%}, Q = {number(self.q)} (p = {number(self.q_pvalue, 2)})"
        )
        return [*super()._facts(), ("Pooled over", counted(self.n_sites, "site")), ("Heterogeneity", spread)]


def pool(table: pd.DataFrame, *, method: str = "reml", alpha: float = 0.05) -> PooledEffect:
    """Pool the sites' estimates with the weights `1 / (se^2 + tau^2)`, as R's `metafor::rma`.

    `i2` is `tau^2 / (tau^2 + s^2)`, with the typical variance `s^2` of Higgins and Thompson (2002). The interval is
    normal, and so too narrow when the sites are few and differ.

    Args:
        table: From `by_site`, or any with `coef` and `se`. Rows without an estimate are left out, with a warning.
        method: How `tau^2` is estimated: `"reml"`, `"dl"` (DerSimonian and Laird 1986), or `"fixed"` at zero.
        alpha: One minus the level of the interval.
    """
    check_option("method", method, ("reml", "dl", "fixed"))
    rows = Table.plain(table)
    if "curve" in table.columns:
        raise DataError("The exposure is a curve in each site. Use envcc.pool_curves(table).")
    coef, se = rows.numbers("coef"), rows.numbers("se")
    if (se <= 0).any():
        raise DataError(f"The standard error 'se' is not positive in {rows.describe(se <= 0)}. Correct it.")
    fitted = fitted_sites(table, ~np.isnan(coef + se))
    coef, variance = coef[fitted], se[fitted] ** 2
    weight, freedom = 1 / variance, len(coef) - 1
    q, tau2, i2 = float(weight @ (coef - np.average(coef, weights=weight)) ** 2), 0.0, 0.0
    if freedom:
        typical = freedom / (weight.sum() - weight @ weight / weight.sum())
        moments = max(0.0, (q / freedom - 1) * typical)
        between = _reml(coef, variance) if method == "reml" else moments
        tau2, i2 = 0.0 if method == "fixed" else float(between), float(between / (between + typical))
    weight = 1 / (variance + tau2)
    return PooledEffect._wald(
        str(table.attrs.get("exposure", "the exposure")),
        table.attrs.get("per", np.nan),
        float(np.average(coef, weights=weight)),
        weight.sum() ** -0.5,
        alpha,
        tau2=tau2,
        i2=i2,
        q=q,
        q_pvalue=float(chdtrc(freedom, q)) if freedom else np.nan,
        n_sites=len(coef),
    )


def fitted_sites(table: pd.DataFrame, fitted: Array) -> Array:
    """`fitted`, once the rows without an estimate have been reported."""
    if not fitted.any():
        raise DataError("No site has an estimate to pool. See the column 'reason' of the table.")
    if not fitted.all():
        names = (table["site"] if "site" in table.columns else table.index)[~fitted]
        warn(f"Pooled without {counted(len(names), 'site')} that had no estimate: {first_few(names)}.", LeftOutWarning)
    return fitted


def _reml(coef: Array, variance: Array) -> float:
    """The highest of the restricted likelihood's maxima: there may be several."""
    from scipy.optimize import brentq

    def value_and_slope(tau2: float) -> tuple[float, float]:
        weight = 1 / (variance + tau2)
        squares = (coef - np.average(coef, weights=weight)) ** 2
        value = np.log(weight).sum() - np.log(weight.sum()) - weight @ squares
        return value, weight**2 @ (squares + 1 / weight.sum()) - weight.sum()

    grid = [0.0, *np.geomspace(variance.min() * 1e-4, 10 * (np.ptp(coef) ** 2 + variance.max()), 200)]
    peaks = [
        brentq(lambda tau2: value_and_slope(tau2)[1], low, high, xtol=high * 1e-13)
        for low, high in pairwise(grid)
        if value_and_slope(low)[1] > 0 >= value_and_slope(high)[1]
    ]
    return max([0.0, *peaks], key=lambda tau2: value_and_slope(tau2)[0])
