"""Meta-analysis on arrays, for any number of outcomes, with predictors and one level above the sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from envcc.engine.products import Array, root, symmetric
from envcc.errors import DataError, counted, first_few
from envcc.pooling.variances import Stage, Weighted, most_likely

Method = Literal["reml", "ml", "dl", "fixed"]


@dataclass(frozen=True, eq=False)
class MetaAnalysis:
    """`theta_i ~ N(x_i beta + u_g, S_i + Psi)` with `u_g ~ N(0, Psi_g)` (Sera and others 2019), for k outcomes.

    Attributes:
        beta: Predictors by k.
        covariance: That of `beta.ravel()`.
        psi: The covariance between sites, within their groups if they have any.
        psi_groups: That between groups, or zeros.
        q: Cochran's statistic for what the predictors leave, on `q_df` degrees of freedom.
        i2: For one outcome `tau^2 / (tau^2 + s^2)`, with both levels in `tau^2` and the typical variance `s^2` of
            Higgins and Thompson (2002). For several, and for a fixed effect, `1 - q_df / q`.
        shrunken: Each site's best linear unbiased prediction, sites by k.
        column_df: The degrees of freedom of each predictor's t: infinite without Hartung and Knapp's correction.
    """

    design: Array
    beta: Array
    covariance: Array
    psi: Array
    psi_groups: Array
    q: float
    q_df: int
    i2: float
    shrunken: Array
    column_df: Array
    _own_covariances: Array
    _fit: Weighted
    _unit: Array

    @property
    def q_pvalue(self) -> float:
        return float(chdtrc(self.q_df, self.q)) if self.q_df else np.nan

    def predict(self, rows: Array) -> tuple[Array, Array]:
        """The mean outcomes at rows of the design, and their covariances: rows by k, and rows by k by k."""
        blocks = self.covariance.reshape(*self.beta.shape, *self.beta.shape)
        return rows @ self.beta, np.einsum("ip,pkql,iq->ikl", rows, blocks, rows, optimize=True)

    def mean(self) -> tuple[Array, Array]:
        """The mean of the sites' predictions, and its covariance. It does not depend on how predictors are coded."""
        means, covariances = self.predict(self.design.mean(axis=0, keepdims=True))
        return means[0], covariances[0]

    def sites(self) -> tuple[Array, Array]:
        """The shrunken estimates, with the covariances `x_i V x_i' + Psi - Psi (Psi + S_i)^-1 Psi`."""
        return self.shrunken, self.predict(self.design)[1] + self._own_covariances

    def joint_errors(self, draws: int, rng: np.random.Generator) -> Array:
        """Draws of all sites' true outcomes less their shrunken estimates: sites by k by draws.

        The sites share the error of `beta` and of their group. So whole studies are drawn from the model, and shrunken.
        """
        fit, stage = self._fit, self._fit.stage

        def normal(covariance: Array, count: int) -> Array:
            return root(covariance) @ rng.normal(size=(count, len(fit.psi), draws))

        true = normal(fit.psi, len(self.design))
        if stage.groups is not None:
            true += normal(fit.psi_groups, stage.groups.max() + 1)[stage.groups]
        return self._unit @ (true - fit.shrink(true + normal(stage.covariances, len(true))))

    def term_tests(self, terms: Mapping[str, Sequence[int]]) -> pd.DataFrame:
        """Wald tests that a term's columns have no effect on any outcome: F, if `column_df` is finite."""
        rows, positions = [], np.arange(self.beta.size).reshape(self.beta.shape)
        for columns in map(list, terms.values()):
            own = positions[columns].ravel()
            block = self.covariance[np.ix_(own, own)]
            se, df, df_resid = np.sqrt(np.diag(block)), len(own), self.column_df[columns].min()
            z = self.beta.ravel()[own] / se if se.all() else None
            wald = np.nan if z is None else z @ np.linalg.solve(block / np.outer(se, se), z)
            is_normal = np.isinf(df_resid)
            rows.append((wald, df, chdtrc(df, wald)) if is_normal else (wald / df, df, fdtrc(df, df_resid, wald / df)))
        return pd.DataFrame(rows, pd.Index(list(terms), name="term"), ["statistic", "df", "pvalue"])


def meta_analyse(
    estimates: Array,
    covariances: Array,
    design: Array | None = None,
    groups: Array | None = None,
    *,
    method: Method = "reml",
    hartung_knapp: bool = False,
    names: pd.Index | None = None,
) -> MetaAnalysis:
    """Fit the model of `MetaAnalysis`.

    Args:
        estimates: Sites by k.
        covariances: Sites by k by k.
        design: Sites by predictors, of full rank and with its own intercept. By default the intercept alone.
        groups: Each site's group, numbered from zero without gaps.
        method: `"dl"` serves one outcome without groups.
        hartung_knapp: Scale the covariance by the weighted residuals' mean square, and use t and F. With groups,
            for which that scaling is not defined, only use t and F.
        names: The sites, for an error.
    """
    sites, size = estimates.shape
    design = np.ones((sites, 1)) if design is None else design
    column_df = _degrees_of_freedom(design, groups, hartung_knapp)
    if method == "dl" and (size > 1 or groups is not None):
        raise DataError("method='dl' estimates a single variance between sites. Use method='reml'.")
    # The search runs where the predictors are orthogonal and a typical site's covariance is the identity.
    unit = _typical_root(covariances := symmetric(covariances), names)
    to_unit, (orthogonal, triangle) = np.linalg.inv(unit), np.linalg.qr(design)
    blocks = np.kron(orthogonal[:, None, :], np.eye(size))
    stage = Stage(estimates @ to_unit.T, to_unit @ covariances @ to_unit.T, blocks, groups)
    none = np.zeros((size, size))
    fit = fixed = Weighted(stage, none, none)
    q, q_df = fixed.squares, (sites - design.shape[1]) * size
    i2 = 1 - q_df / max(q, q_df) if q_df else 0.0
    if q_df and method != "fixed":
        typical = q_df / np.trace(fixed.residual_precision())
        if method == "dl":
            fit = Weighted(stage, none + max(0.0, q / q_df - 1) * typical, none)
        else:
            fit = most_likely(fixed, method == "reml")
        if size == 1:
            between = (fit.psi + fit.psi_groups).item()
            i2 = between / (between + typical)
    back, (shrunken, own) = np.kron(np.linalg.inv(triangle), unit), _shrink(fit)
    return MetaAnalysis(
        design,
        (back @ fit.beta).reshape(-1, size),
        back @ fit.covariance @ back.T * (fit.squares / q_df if hartung_knapp and groups is None else 1.0),
        unit @ fit.psi @ unit.T,
        unit @ fit.psi_groups @ unit.T,
        q if q_df else 0.0,
        q_df,
        float(i2),
        shrunken @ unit.T,
        column_df if hartung_knapp else np.full(len(column_df), np.inf),
        unit @ own @ unit.T,
        fit,
        unit,
    )


def _shrink(fit: Weighted) -> tuple[Array, Array]:
    """Each site's expected outcomes given all estimates, and their covariances were `beta` known."""
    stage, psi = fit.stage, fit.psi
    kept = np.eye(len(psi)) - psi @ fit.weights
    covariances = kept @ psi
    if stage.groups is not None:
        covariances += kept @ fit.unknown[stage.groups] @ kept.transpose(0, 2, 1)
    return fit.shrink(stage.estimates[:, :, None])[:, :, 0], covariances


def _typical_root(covariances: Array, names: pd.Index | None) -> Array:
    """A square root of the harmonic mean, which a vague site hardly moves."""
    spreads = np.sqrt(np.maximum(np.einsum("ikk->ik", covariances), np.finfo(float).tiny))
    correlations = covariances / (spreads[:, :, None] * spreads[:, None, :])
    if len(faulty := np.flatnonzero(~(np.linalg.eigvalsh(np.nan_to_num(correlations))[:, 0] > 0))):
        where = f"the sites at positions {first_few(faulty)}" if names is None else first_few(names[faulty])
        raise DataError(f"The covariance is not positive definite for {where}. Correct it, or leave them out.")
    scale = np.median(spreads, axis=0)
    precision = np.linalg.inv(covariances / np.outer(scale, scale)).mean(axis=0)
    return scale[:, None] * np.linalg.cholesky(symmetric(np.linalg.inv(precision)))


def _degrees_of_freedom(design: Array, groups: Array | None, hartung_knapp: bool) -> Array:
    """Sites less coefficients; but groups less coefficients, and at least one, for what is constant in a group."""
    sites, width = design.shape
    if sites <= width and (width > 1 or hartung_knapp):
        needs = "these predictors" if width > 1 else "interval='hartung-knapp'"
        raise DataError(f"{counted(sites, 'site')} cannot bear {needs}: that takes at least {width + 1}.")
    if groups is None:
        return np.full(width, float(sites - width))
    first = np.unique(groups, return_index=True)[1]
    is_shared = (design == design[first][groups]).all(axis=0)
    return np.where(is_shared, max(1.0, len(first) - width), sites - width)
