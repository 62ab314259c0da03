"""Counts about given means, with a chosen overdispersion and correlation from day to day."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq

from envcc.engine.products import Array

MOST_PERSISTENCE = 0.95
FORGOTTEN_DAYS = 200  # even the most persistent shock has faded by then
LEAST_MEAN = 1e-9


@dataclass(frozen=True)
class Noise:
    """`y_t ~ Poisson(m_t exp(s_t z_t - s_t^2 / 2))`, with `z` a standard normal AR(1) series in each site.

    With `s_t^2 = log(1 + (dispersion - 1) / m_t)` the mean is `m_t` and the variance `dispersion * m_t`. Consecutive
    counts have the correlation `m_t (exp(persistence s_t^2) - 1) / dispersion`.

    Attributes:
        autocorrelation: The mean of that correlation: the one asked for, or the most that the dispersion allows.
        position: Each day's place in `z`, which runs on through gaps.
    """

    means: Array
    dispersion: float
    autocorrelation: float
    persistence: float
    spread: Array
    position: Array

    @classmethod
    def build(cls, means: Array, time: Array, dispersion: float, autocorrelation: float) -> Self:
        """`time` counts days within a site, and puts sites out of each other's reach."""
        live = means > LEAST_MEAN
        variance = np.log1p((dispersion - 1) / np.where(live, means, np.inf))

        def correlation(persistence: float) -> float:
            return float((means * np.expm1(persistence * variance))[live].mean() / dispersion)

        reached = min(autocorrelation, correlation(MOST_PERSISTENCE))
        persistence = brentq(lambda each: correlation(each) - reached, 0, MOST_PERSISTENCE) if reached else 0.0
        steps = np.minimum(np.diff(time, prepend=time[0] - FORGOTTEN_DAYS), FORGOTTEN_DAYS)
        return cls(means, dispersion, reached, persistence, np.sqrt(variance), steps.cumsum())

    def draw(self, rng: np.random.Generator) -> Array:
        if self.dispersion == 1:
            return rng.poisson(self.means)
        from scipy.signal import lfilter  # slow to import

        innovations = rng.normal(size=self.position[-1] + 1)
        shocks = lfilter([np.sqrt(1 - self.persistence**2)], [1, -self.persistence], innovations)[self.position]
        return rng.poisson(self.means * np.exp(self.spread * shocks - self.spread**2 / 2))
