"""The variance of the score from each day's residual, without and with Newey-West weights."""

import math

import numpy as np
from scipy import linalg
from scipy.special import ndtri, stdtrit

from envcc.engine.products import NULL_EIGENVALUE, Array, sandwich
from envcc.engine.residuals import Residuals

LEAST_RETAINED = 0.05


def newey_west_reach(days: int) -> int:
    """The last lag with any weight. It grows as the cube root of the series' length (Newey and West 1987)."""
    return math.ceil(1.5 * days ** (1 / 3))


def short_series_factor(days: float, reach: int) -> float:
    """A Newey-West variance has only about `1.5 days / (reach + 1)` degrees of freedom.

    This factor on it widens a normal 95% interval to Student's.
    """
    return float(stdtrit(max(1.0, 1.5 * days / (reach + 1)), 0.975) / ndtri(0.975)) ** 2 if reach else 1.0


def newey_west(terms: Array, time: Array, reach: int) -> Array:
    """`sum_t sum_s max(0, 1 - |time_t - time_s| / (reach + 1)) u_t u_s'`, as the sum of squares of moving sums."""
    if not reach:
        return terms.T @ terms
    width = reach + 1
    position = width + np.concatenate([[0], np.minimum(np.diff(time), width).cumsum()])
    running = np.zeros((position[-1] + width, terms.shape[1]))
    running[position] = terms
    running = running.cumsum(axis=0)
    windows = running[width:] - running[:-width]
    return windows.T @ windows / width


def working_variance(residuals: Residuals, scores: Array) -> Array:
    """`sum_t m_t e_t e_t'`: the variance of the score if the working Poisson means were true."""
    return (scores.T * residuals.working) @ scores


def stretched_terms(residuals: Residuals, scores: Array, working_inverse: Array) -> Array:
    """`u_t`: `e_t` times the residual, stretched by what the regression took from it (MacKinnon and White 1985)."""
    leverage = residuals.working * ((scores @ working_inverse) * scores).sum(axis=1)
    left = 1 - leverage / np.where(residuals.retained > 0, residuals.retained, np.inf)
    return scores * (residuals.raw / np.sqrt(np.maximum(left, LEAST_RETAINED)))[:, None]


def excess_kurtosis(means: Array, dispersion: float) -> Array:
    """That of negative binomial counts whose variance is `dispersion` times these means; Poisson at 1 or below."""
    phi = max(dispersion, 1.0)
    return (1 + 6 * phi * (phi - 1)) / (phi * np.where(means > 0, means, np.inf))


def expected_products(residuals: Residuals, scores: Array, time: Array, reach: int) -> Array:
    """What `newey_west` of the terms would average under the working means. Pairs of sites add nothing to it."""
    covariance = residuals.covariance_within(time, reach)
    covariance.data *= np.maximum(0, 1 - np.abs(time[covariance.row] - time[covariance.col]) / (reach + 1))
    return scores.T @ (covariance @ scores)


def clustered_variance(terms: Array, clusters: Array) -> Array:
    """`sum_g U_g U_g' G / (G - 1)`, with `U_g` the sum of a cluster's terms. Clusters are numbered from zero."""
    sums = np.column_stack([np.bincount(clusters, column) for column in terms.T])
    return sums.T @ sums * len(sums) / (len(sums) - 1)


def restore_absorbed(observed: Array, expected: Array, working: Array) -> Array:
    """Undo what the sets' own levels absorb of the residuals.

    Returns `T observed T'`, with `T` such that `T expected T' = working`. That is unbiased for independent Poisson
    counts under any design and any weights, in the manner of Bell and McCaffrey (2002), and stays positive.
    """
    scale = np.sqrt(np.diag(working))
    scales = np.outer(scale, scale)
    size, axes = linalg.eigh(working / np.where(scales > 0, scales, np.inf))
    present = size > NULL_EIGENVALUE * size[-1]  # a penalty can keep columns that the data do not tell apart
    whiten = (axes[:, present] / np.sqrt(size[present])).T / np.where(scale > 0, scale, np.inf)
    colour = axes[:, present] * np.sqrt(size[present]) * scale[:, None]
    retained, directions = linalg.eigh(sandwich(whiten, expected))
    stretch = (directions / np.sqrt(np.maximum(retained, LEAST_RETAINED))) @ directions.T
    return sandwich(colour @ stretch @ whiten, observed)
