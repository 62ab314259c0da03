"""The Poisson likelihood with each site's smooth of time maximized out, at a cost that is linear in the sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from envcc.engine.likelihood import Derivatives, Likelihood
from envcc.engine.products import Array

BANDS = 4  # a cubic B-spline overlaps three others on each side
# On the differences of neighbouring coefficients. It is nothing beside one event, and keeps a smooth finite across a
# gap or a stretch without events.
STIFFNESS = 1e-4
MAX_STEPS = 200
GAIN_PER_EVENT = 1e-13
NEXT_TO_NO_EVENTS = 1e-9


def natural_b_splines(days: Array, knots: Array) -> Any:
    """A sparse basis of the natural cubic splines, constants included. `knots` include both boundary knots.

    With no knots there is only the constant. Each row sums to one.
    """
    if not len(knots):
        return sparse.csr_array(np.ones((len(days), 1)))
    padded, size = np.concatenate([[knots[0]] * 3, knots, [knots[-1]] * 3]), len(knots)
    # Having no curvature at an end makes the outermost coefficient a combination of the next two.
    left = (padded[4] - knots[0]) / (padded[5] - knots[0])
    right = (knots[-1] - padded[-5]) / (knots[-1] - padded[-6])
    weights = np.concatenate([[1 + left, -left], np.ones(size), [-right, 1 + right]])
    columns = np.concatenate([[0, 1], np.arange(size), [size - 2, size - 1]])
    natural = sparse.csr_array((weights, columns, np.concatenate([[0], np.arange(2, size + 3), [size + 4]])))
    return BSpline.design_matrix(days, padded, 3) @ natural


@dataclass(frozen=True)
class TimeSmooths:
    """The smooths `B g` of some sites, side by side, so that `B' diag(mu) B` is one banded matrix.

    Attributes:
        basis: The sparse `B`.
        products: Takes `mu` to the lower bands of `B' diag(mu) B`.
        starts: The first day of each site; `sizes` its number of coefficients.
        springs: The stiffness between each coefficient and the next: zero between sites.
        levels: For sites that are split into groups of rows with a free level each, the group of each row.
    """

    basis: Any
    products: Any
    starts: Array
    sizes: Array
    springs: Array
    levels: Array | None = None

    @classmethod
    def build(cls, bases: Sequence[Any], levels: Array | None = None) -> Self:
        """From each site's `natural_b_splines`."""
        days, sizes = np.array([basis.shape for basis in bases]).T
        basis = bases[0] if len(bases) == 1 else sparse.block_diag(bases, format="csr")
        rows = sparse.vstack([sparse.csr_array(basis.T), sparse.csr_array((BANDS, days.sum()))], format="csr")
        width, springs = sizes.sum(), np.full(sizes.sum(), STIFFNESS)
        products = sparse.vstack([rows[:width].multiply(rows[gap : gap + width]) for gap in range(BANDS)], format="csr")
        springs[sizes.cumsum() - 1] = 0
        return cls(basis, products, days.cumsum() - days, sizes, springs, levels)

    def fit(self, counts: Array, exponent: Array, start: Array | None = None) -> "FittedSmooths":
        """Maximize the Poisson likelihood of `log mu = exponent + B g`, and any levels, over `g` and them in turn."""
        fit = self._newton(counts, exponent, start)
        if self.levels is None:
            return fit
        events = np.bincount(self.levels, counts) + NEXT_TO_NO_EVENTS
        for _ in range(MAX_STEPS):
            change = np.log(events / (np.bincount(self.levels, fit.mean) + NEXT_TO_NO_EVENTS))
            if events @ change**2 < GAIN_PER_EVENT * events.sum():
                break
            exponent = exponent + change[self.levels]
            fit = self._newton(counts, exponent, fit.coefficients)
        return fit

    def within_levels(self, columns: Array, mean: Array) -> Array:
        """The columns less their weighted mean in each level, which is all but orthogonal to a smooth."""
        if self.levels is None:
            return columns
        summing = sparse.csc_array((mean, self.levels, np.arange(len(mean) + 1)))
        return columns - (summing @ columns / (summing.sum(axis=1)[:, None] + NEXT_TO_NO_EVENTS))[self.levels]

    def _newton(self, counts: Array, exponent: Array, start: Array | None) -> "FittedSmooths":
        days, events = np.diff(self.starts, append=len(counts)), np.add.reduceat(counts, self.starts)
        g = np.zeros(self.sizes.sum()) if start is None else start
        log_mean = exponent + self.basis @ g
        top = np.maximum.reduceat(log_mean, self.starts)
        level = top + np.log(np.add.reduceat(np.exp(log_mean - top.repeat(days)), self.starts))
        g = g + (np.log(np.where(events > 0, events, 1)) - level).repeat(self.sizes)
        has_events, idle = (events > 0).repeat(days), (events == 0).repeat(self.sizes)

        def evaluate(g: Array) -> tuple[float, Array]:
            log_mean = exponent + self.basis @ g
            with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is halved
                mean = np.exp(log_mean) * has_events
                return counts @ log_mean - mean.sum() - self.springs[:-1] @ np.diff(g) ** 2 / 2, mean

        (value, mean), noise = evaluate(g), GAIN_PER_EVENT * max(events.sum(), 1)
        for _ in range(MAX_STEPS):
            bands = (self.products @ mean).reshape(BANDS, -1)
            bands[0] += self.springs + np.roll(self.springs, 1) + idle
            bands[1] -= self.springs
            pull = self.springs * (np.roll(g, -1) - g)
            score = self.basis.T @ (counts - mean) + pull - np.roll(pull, 1)
            step = solveh_banded(bands, score, lower=True)
            if score @ step < noise:
                break
            while not (trial := evaluate(g + step))[0] >= value - 100 * noise and step.any():
                step /= 2
            g, (value, mean) = g + step, trial
        return FittedSmooths(g + step, mean * (1 + self.basis @ step), value, bands)


@dataclass(frozen=True)
class FittedSmooths:
    """The coefficients `g`, the fitted counts, the log-likelihood, and the lower bands of the information on `g`."""

    coefficients: Array
    mean: Array
    value: float
    bands: Array


@dataclass(frozen=True)
class SeasonalLikelihood(Likelihood):
    """The profile likelihood of `b` in `log E y_t = x_t'b + s(t) + offset_t`, for a single fit. Each site is one set.

    With `W = diag(mu)`, its information is `X'WX - X'WB (B'WB)^-1 B'WX`.
    """

    smooths: TimeSmooths
    start: Array | None = None

    def started(self) -> Self:
        """With the smooths at `b = 0` kept, for every later fit of them to start from."""
        return replace(self, start=self._fit(np.zeros(self.totals.shape)).coefficients)

    def evaluate(self, beta: Array) -> Derivatives:
        fit = self._fit(beta)
        columns = self.smooths.within_levels(self.columns[:, 0], fit.mean)
        weighted = columns * fit.mean[:, None]
        shared = self.smooths.basis.T @ weighted
        information = columns.T @ weighted - shared.T @ solveh_banded(fit.bands, shared, lower=True)
        return Derivatives(np.array([fit.value]), ((self.counts[:, 0] - fit.mean) @ columns)[None], information[None])

    def smooth(self, beta: Array) -> Array:
        """`s(t)`, with each site's level in it."""
        return self.smooths.basis @ self._fit(beta).coefficients

    def _fit(self, beta: Array) -> FittedSmooths:
        exponent = self.columns[:, 0] @ beta[0] + (0 if self.offset is None else self.offset[:, 0])
        return self.smooths.fit(self.counts[:, 0], exponent, self.start)
