"""Normal draws of the coefficients, for the answers that are not linear in them."""

import numpy as np

from envcc._arguments import finite_number, whole_number
from envcc.engine.products import Array, root
from envcc.errors import DataError

Seed = int | np.random.Generator | None

NUMBERS_AT_ONCE = 1 << 19
MAX_DRAWS = 100_000


def with_draws(beta: Array, covariance: Array, draws: int, seed: Seed) -> Array:
    """A row of `beta`, and then a row for each draw from `N(beta, covariance)`."""
    draws = whole_number("draws", draws, 2, MAX_DRAWS)
    if not (seed is None or isinstance(seed, np.random.Generator)):
        whole_number("seed", seed, 0)
        seed = int(seed)
    if not np.isfinite(covariance).all():
        raise DataError("These coefficients have no finite covariance to draw from. Fit with cov_type='model'.")
    normal = np.random.default_rng(seed).standard_normal((draws, len(beta)))
    return np.vstack([beta, beta + normal @ root(covariance).T])


def with_limits(values: Array, alpha: float) -> Array:
    """For values of the rows of `with_draws`, along the last axis: the estimate, and its lower and upper limit."""
    tail = finite_number("alpha", alpha, above=0, below=1) / 2
    return np.array([values[..., 0], *np.quantile(values[..., 1:], [tail, 1 - tail], axis=-1)])
