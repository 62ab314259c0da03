"""Each site's exposure-response curve, and their multivariate meta-analysis."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc._arguments import check_option
from envcc._extras import require
from envcc.answers.contrasts import curve_factors, curve_rows, curve_variable
from envcc.answers.effect import contrast_table, curve_table, finite_numbers
from envcc.answers.summary import Summary, number
from envcc.engine.products import Array, sandwich
from envcc.errors import ConvergenceError, DataError, counted
from envcc.formula.bases import PenalizedSpline, Standardized
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.layout import Layout
from envcc.models.fit import Fit
from envcc.pooling.effects import fitted_sites
from envcc.series.table import Table


@dataclass(frozen=True, repr=False, eq=False)
class SiteCurve:
    """A curve's coefficients. A cross-basis is first summed over its lags (Gasparrini and Armstrong 2013)."""

    _layout: Layout
    _batch: str
    _beta: Array
    _covariance: Array

    @staticmethod
    def describes(layout: Layout) -> bool:
        """Whether the exposure is a spline or a cross-basis."""
        basis = layout.basis(layout.terms[0])
        return basis is not None and not isinstance(basis, Standardized)

    @classmethod
    def of(cls, fit: Fit, layout: Layout, batch: str) -> Self:
        """`batch` is the same for the curves that share their knots."""
        exposure = layout.terms[0]
        if isinstance(layout.basis(exposure), PenalizedSpline):
            raise DataError(f"Penalized coefficients cannot be pooled. Write the exposure {exposure.name} with ns().")
        factors = curve_factors(layout, exposure)
        for term in layout.terms[1:]:
            if any(encoding.factor in factors for encoding in term.encodings):
                raise DataError(f"To be pooled, the curve must be one term. Remove {term.name}.")
        alone = Layout(layout.evaluator, [exposure])
        reduction, own_columns = _reduction(alone), exposure.span
        return cls(
            alone,
            batch,
            reduction @ fit.params.to_numpy()[own_columns],
            sandwich(reduction, fit._covariance[own_columns, own_columns]),
        )

    def curve(self, at: Any, *, center: float, alpha: float = 0.05) -> pd.DataFrame:
        """The curve, as a fit's `curve` gives it."""
        at, center = finite_numbers("at", at), finite_numbers("center", center, single=True)[0]
        term = self._layout.terms[0]
        contrasts = curve_rows(self._layout, term, at, center) @ np.linalg.pinv(_reduction(self._layout))
        table = contrast_table(contrasts, self._beta, self._covariance, alpha)
        return curve_table(
            table, "value", at, variable=curve_variable(self._layout, term), center=float(center), alpha=alpha
        )

    def __repr__(self) -> str:
        return f"<curve of {counted(len(self._beta), 'coefficient')}>"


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
        return str(Summary.build(f"Pooled curve of {self._layout.terms[0].name}", facts))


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
    if len({curve._batch for curve in curves}) > 1:
        raise DataError("These curves come from separate calls of by_site, so their knots differ. Fit them in one.")
    # Equal scales keep the optimizer's start and tolerance apt, whatever the exposure's unit.
    scale = np.sqrt(np.median([np.diag(curve._covariance) for curve in curves], axis=0)) * 30
    scales = np.outer(scale, scale)
    mixmeta = require("mixmetapy", "dlnm", "Pooling curves").mixmeta
    betas, covariances = np.array([c._beta for c in curves]), np.array([c._covariance for c in curves])
    pooled = mixmeta(betas / scale, covariances / scales, method=method)
    if not pooled.converged:
        raise ConvergenceError(
            f"Pooling {curves[0]._layout.terms[0].name} does not converge. Use fewer df, or method='fixed'."
        )
    q, freedom, pvalue = (float(np.ravel(pooled.qtest()[key])[0]) for key in ("Q", "df", "pvalue"))
    beta, covariance, i2 = np.ravel(pooled.coef) * scale, pooled.vcov * scales, 1 - freedom / max(q, freedom)
    return PooledCurve(curves[0]._layout, curves[0]._batch, beta, covariance, i2, q, pvalue, len(curves))


def _reduction(layout: Layout) -> Array:
    basis = layout.basis(layout.terms[0])
    return basis.sum_over_lags() if isinstance(basis, CrossBasis) else np.eye(len(layout.names))
