"""The multivariate meta-analysis of the sites' exposure-response curves."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from envcc._arguments import check_option
from envcc._extras import require
from envcc.answers.summary import Summary, number
from envcc.errors import ConvergenceError, DataError, counted
from envcc.pooling.effects import fitted_sites
from envcc.pooling.site_curve import SiteCurve
from envcc.series.table import Table


@dataclass(frozen=True, repr=False, eq=False)
class PooledCurve(SiteCurve):
    """The mean curve over sites.

    Attributes:
        i2: The share of the variance that is between sites, `1 - df / q`, from 0 to 1.
        q: The multivariate Cochran statistic.
        q_pvalue: Its p-value, against one curve for all sites.
        n_sites: The number of sites pooled.
    """

    i2: float
    q: float
    q_pvalue: float
    n_sites: int

    def __repr__(self) -> str:
        spread = f"I² = {self.i2:.0%}, Q = {number(self.q)} (p = {number(self.q_pvalue, 2)})"
        facts = [("Pooled over", counted(self.n_sites, "site")), ("Heterogeneity", spread)]
        return str(Summary.build(f"Pooled curve of {self._basis.name}", facts))


def pool_curves(table: pd.DataFrame, *, method: str = "reml") -> PooledCurve:
    """Pool the sites' curves by multivariate meta-analysis (Gasparrini, Armstrong and Kenward 2012), with mixmetapy.

    The model is `theta_i ~ N(theta, S_i + Psi)`, where `theta_i` holds site `i`'s coefficients and `Psi` is free.

    Args:
        table: From `by_site` with a spline or cross-basis exposure.
        method: `"reml"`, `"ml"`, or `"fixed"` for `Psi = 0`.
    """
    check_option("method", method, ("reml", "ml", "fixed"))
    column = Table.plain(table).column("curve", "by_site makes it for a spline exposure. For a linear one use pool.")
    curves = list(column[fitted_sites(table, column.notna().to_numpy())])
    if len(curves) < 2:
        raise DataError("Only one site has a curve, so there is nothing to pool.")
    if len({curve._basis.identity for curve in curves}) > 1:
        raise DataError(
            "These curves have different bases. Either they come from separate calls of by_site, so that their knots "
            "differ: fit them in one. Or the exposure holds a summary such as temp.mean(): make it a column."
        )
    # Equal scales keep the optimizer's start and tolerance apt, whatever the exposure's unit.
    scale = np.sqrt(np.median([np.diag(curve._covariance) for curve in curves], axis=0)) * 30
    scales = np.outer(scale, scale)
    mixmeta = require("mixmetapy", "dlnm", "Pooling curves").mixmeta
    betas, covariances = np.array([c._beta for c in curves]), np.array([c._covariance for c in curves])
    pooled = mixmeta(betas / scale, covariances / scales, method=method)
    if not pooled.converged:
        raise ConvergenceError(f"Pooling {curves[0]._basis.name} does not converge. Use fewer df, or method='fixed'.")
    q, freedom, pvalue = (float(np.ravel(pooled.qtest()[key])[0]) for key in ("Q", "df", "pvalue"))
    beta, covariance, i2 = np.ravel(pooled.coef) * scale, pooled.vcov * scales, 1 - freedom / max(q, freedom)
    basis, extents = curves[0]._basis, [curve._basis.axis.extent for curve in curves if curve._basis.axis.extent]
    extent = (min(low for low, _ in extents), max(high for _, high in extents)) if extents else None
    return PooledCurve(
        replace(basis, axis=replace(basis.axis, extent=extent)), beta, covariance, i2, q, pvalue, len(curves)
    )
