"""The likelihood of a meta-analysis, and the variances between sites and between groups that maximize it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from envcc.engine.products import Array
from envcc.errors import ConvergenceError

SLOPE_TOLERANCE = 1e-5  # per site, on a scale where a typical site's covariance is the identity
NEGLIGIBLE = 1e-10
CLIMBS, STEPS = 8, 600


@dataclass(frozen=True)
class Stage:
    """A first stage's results: `estimates` is sites by k, and `design` is sites by k by coefficients."""

    estimates: Array
    covariances: Array
    design: Array
    groups: Array | None

    def group_sums(self, values: Array) -> Array:
        assert self.groups is not None
        sums = np.zeros((self.groups.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.groups, values)
        return sums


class Weighted:
    """Generalized least squares at given variances: `psi` between sites, and `psi_groups` between their groups.

    A group's covariance is block diagonal plus a term that all its sites share, so Woodbury's identity inverts it with
    k by k matrices alone.

    Attributes:
        weights: `(S_i + psi)^-1`.
        unknown: For each group, the covariance of its own effect given its sites' residuals.
        pulls: The residuals, multiplied by the inverse of their covariance.
        squares: The weighted sum of squared residuals.
    """

    def __init__(self, stage: Stage, psi: Array, psi_groups: Array) -> None:
        self.stage, self.psi, self.psi_groups = stage, psi, psi_groups
        self.weights = np.linalg.inv(stage.covariances + psi)
        self._log_determinant = -np.linalg.slogdet(self.weights)[1].sum()
        if stage.groups is not None:
            self._group_weights = stage.group_sums(self.weights)
            inflation = np.eye(len(psi)) + psi_groups @ self._group_weights
            self.unknown = np.linalg.inv(inflation) @ psi_groups
            self._log_determinant += np.linalg.slogdet(inflation)[1].sum()
        self._weighted_design = self._weigh(stage.design)
        flat = self._weighted_design.reshape(stage.estimates.size, -1)
        self.covariance = np.linalg.inv(flat.T @ stage.design.reshape(flat.shape))
        self.beta = self.covariance @ (flat.T @ stage.estimates.ravel())
        residuals = stage.estimates - stage.design @ self.beta
        self.pulls = self._weigh(residuals[:, :, None])[:, :, 0]
        self.squares = max(0.0, float(np.vdot(residuals, self.pulls)))

    def deviance(self, restricted: bool) -> float:
        """Minus twice the log-likelihood, without its constant."""
        return self._log_determinant + self.squares - restricted * np.linalg.slogdet(self.covariance)[1]

    def slopes(self, restricted: bool) -> list[Array]:
        """The deviance's derivatives by `psi` and, with groups, by `psi_groups`."""
        stage = self.stage
        levels = [(self._precision, self.pulls, self._weighted_design)]
        if stage.groups is not None:
            sums = self._group_weights
            precision = (sums - sums @ self.unknown @ sums).sum(axis=0)
            levels.append((precision, stage.group_sums(self.pulls), stage.group_sums(self._weighted_design)))
        return [
            precision - pulls.T @ pulls - restricted * self._absorbed(design) for precision, pulls, design in levels
        ]

    def shrink(self, estimates: Array) -> Array:
        """The best linear unbiased predictions from any estimates, which are sites by k by studies."""
        stage = self.stage
        means = stage.design @ (self.covariance @ np.tensordot(self._weighted_design, estimates, axes=([0, 1], [0, 1])))
        pulls = self._weigh(estimates - means)
        if stage.groups is not None:
            means += (self.psi_groups @ stage.group_sums(pulls))[stage.groups]
        return means + self.psi @ pulls

    def residual_precision(self) -> Array:
        """The sum over sites of the diagonal blocks of `P = W - W X (X' W X)^-1 X' W`."""
        return self._precision - self._absorbed(self._weighted_design)

    @cached_property
    def _precision(self) -> Array:
        if self.stage.groups is None:
            return self.weights.sum(axis=0)
        return (self.weights - self.weights @ self.unknown[self.stage.groups] @ self.weights).sum(axis=0)

    def _absorbed(self, design: Array) -> Array:
        return np.tensordot(design @ self.covariance, design, axes=([0, 2], [0, 2]))

    def _weigh(self, columns: Array) -> Array:
        weighted = self.weights @ columns
        if self.stage.groups is None:
            return weighted
        return weighted - self.weights @ (self.unknown @ self.stage.group_sums(weighted))[self.stage.groups]


def most_likely(fixed: Weighted, restricted: bool) -> Weighted:
    """The fit at the REML or ML variances. `fixed` is the fit without any, on the scale of `SLOPE_TOLERANCE`."""
    stage = fixed.stage
    if stage.groups is None and len(fixed.psi) == 1:
        peaks = _peaks_of_one_variance(fixed, restricted)
    else:
        spread = np.sqrt(max(1.0, fixed.squares / stage.estimates.size))
        starts = product([spread, spread / 20], repeat=1 if stage.groups is None else 2)
        peaks = [fit for start in starts if (fit := _peak_from(stage, start, restricted))]
    if not peaks:
        raise ConvergenceError("The variance between sites does not converge. Use fewer df, or method='fixed'.")
    return min(peaks, key=lambda fit: fit.deviance(restricted))


def _peaks_of_one_variance(fixed: Weighted, restricted: bool) -> list[Weighted]:
    """There may be several, so the slope is scanned for every change of sign."""
    from scipy.optimize import brentq

    def fit(tau2: float) -> Weighted:
        return Weighted(fixed.stage, np.full((1, 1), tau2), fixed.psi_groups)

    def slope(tau2: float) -> float:
        return fit(tau2).slopes(restricted)[0].item()

    variances = fixed.stage.covariances
    grid = [0.0, *np.geomspace(variances.min() * 1e-4, 10 * (fixed.squares + 1) * variances.max(), 150)]
    return [fixed] + [
        fit(brentq(slope, low, high, xtol=high * 1e-13))
        for (low, before), (high, after) in pairwise(zip(grid, map(slope, grid), strict=True))
        if before < 0 <= after
    ]


def _peak_from(stage: Stage, start: tuple[float, ...], restricted: bool) -> Weighted | None:
    """Few sites that differ much have a variance that is huge in some directions and zero in the others.

    A climb stalls on so narrow a ridge, so each further one runs on the scale that the last one found.
    """
    identity = np.eye(stage.estimates.shape[1])
    roots, scales = np.multiply.outer(start, identity), np.array([identity] * len(start))
    for _ in range(CLIMBS):
        roots = _climb(stage, roots, scales, restricted)
        if _is_peak(fit := _fit_at(stage, roots), restricted):
            return fit
        scales = np.array([_scale(root @ root.T) for root in roots])
        roots = roots + scales * 1e-3  # a variance of exactly zero has no slope to leave by
    return None


def _climb(stage: Stage, roots: Array, scales: Array, restricted: bool) -> Array:
    """Each variance is `R R'` with a full square `R`, which unlike a triangle reaches a singular one from any side."""
    from scipy.optimize import minimize

    def deviance(flat: Array) -> tuple[float, Array]:
        at = _fit_at(stage, tried := scales @ flat.reshape(roots.shape))
        return at.deviance(restricted), (2 * scales @ np.array(at.slopes(restricted)) @ tried).ravel()

    options = {"ftol": 0, "gtol": 1e-9, "maxiter": STEPS, "maxcor": 30}
    found = minimize(deviance, np.linalg.solve(scales, roots).ravel(), jac=True, method="L-BFGS-B", options=options)
    directions, spreads, _ = np.linalg.svd(scales @ found.x.reshape(roots.shape))
    return directions * np.where(spreads**2 > NEGLIGIBLE, spreads, 0.0)[:, None, :]


def _fit_at(stage: Stage, roots: Array) -> Weighted:
    variances = roots @ roots.transpose(0, 2, 1)
    return Weighted(stage, variances[0], variances[1] if len(roots) > 1 else np.zeros_like(variances[0]))


def _scale(variance: Array) -> Array:
    """The symmetric root of a typical site's whole covariance."""
    sizes, axes = np.linalg.eigh(variance)
    return axes * np.sqrt(1 + np.maximum(sizes, 0)) @ axes.T


def _is_peak(fit: Weighted, restricted: bool) -> bool:
    """No more variance in any direction would help, nor less where there is some. An optimizer's flag cannot say."""
    tolerance = SLOPE_TOLERANCE * len(fit.pulls)
    for slope, variance in zip(fit.slopes(restricted), (fit.psi, fit.psi_groups), strict=False):
        scale = _scale(variance)
        toward_less = scale @ slope @ variance @ np.linalg.inv(scale)
        if not (np.linalg.eigvalsh(scale @ slope @ scale).min() > -tolerance and np.abs(toward_less).max() < tolerance):
            return False
    return True
