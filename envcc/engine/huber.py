"""The robust Poisson regression of Cantoni and Ronchetti (2001), as R's `glmrob(method = "Mqle")`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from envcc.engine.products import Array

HUBER = 1.345
MAX_ITERATIONS = 500


@dataclass(frozen=True)
class HuberMoments:
    """For Poisson counts with these means and `psi = clip(r, -c, c)` of the Pearson residual `r`.

    Attributes:
        mean: `E psi`, which is subtracted to keep the estimate consistent.
        variance: `Var psi`.
        slope: `E (psi r)`.
        inside: `P(|r| <= c)`.
    """

    mean: Array
    variance: Array
    slope: Array
    inside: Array

    @classmethod
    def at(cls, mu: Array) -> "HuberMoments":
        root = np.sqrt(mu)
        low, high = np.floor(mu - HUBER * root), np.floor(mu + HUBER * root)
        below, above = _cdf(low, mu), 1 - _cdf(high, mu)
        at_low, at_high, inside = _pmf(low, mu), _pmf(high, mu), 1 - below - above
        mean = HUBER * (above - below) + root * (at_low - at_high)
        # E[r^2; low < y <= high], by y p(y) = mu p(y - 1).
        squares = inside + (low - mu) * at_low - (high - mu) * at_high + at_low - at_high
        variance = HUBER**2 * (below + above) + squares - mean**2
        return cls(mean, variance, HUBER * root * (at_low + at_high) + squares, inside)


@dataclass(frozen=True)
class HuberFit:
    """`beta`, the fitted counts, the Pearson residuals, `psi - E psi`, and the moments of `psi`."""

    beta: Array
    mu: Array
    pearson: Array
    centred: Array
    moments: HuberMoments


def fit_huber(columns: Array, counts: Array, offset: Array | float, start: Array, penalty: Array) -> HuberFit | None:
    """Solve `sum_t (psi_t - E psi_t) sqrt(mu_t) x_t = S b` by Fisher scoring. None if that does not converge."""
    beta = start
    for _ in range(MAX_ITERATIONS):
        with np.errstate(over="ignore"):
            mu = np.exp(columns @ beta + offset)
        if not (np.isfinite(mu) & (mu > 0)).all():
            return None
        moments, pearson = HuberMoments.at(mu), (counts - mu) / np.sqrt(mu)
        centred = np.clip(pearson, -HUBER, HUBER) - moments.mean
        bread = (columns.T * (moments.slope * mu)) @ columns + penalty
        step = np.linalg.solve(bread, columns.T @ (centred * np.sqrt(mu)) - penalty @ beta)
        if np.abs(columns @ step).max() < 1e-9:
            return HuberFit(beta, mu, pearson, centred, moments)
        beta = beta + step
    return None


def _cdf(k: Array, mu: Array) -> Array:
    return np.where(k < 0, 0.0, pdtr(np.maximum(k, 0), mu))


def _pmf(k: Array, mu: Array) -> Array:
    count = np.maximum(k, 0)
    return np.where(k < 0, 0.0, np.exp(xlogy(count, mu) - mu - gammaln(count + 1)))
