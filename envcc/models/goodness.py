"""How well a model fits: its log-likelihood and the sums behind the information criteria."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.models.estimation import Estimate, evaluate_shard


@dataclass(frozen=True)
class Goodness:
    """Sums over the rows of a fit, at the maximum of its likelihood.

    Attributes:
        conditional: The conditional log-likelihood, with its offsets.
        poisson: `sum log Poisson(y; mu)`, in which a day alone in its stratum has `mu = y`. For a partition only.
        rows: The rows, with those that head no set.
        strata: The groups of linked rows, with those that have no events.
    """

    conditional: float
    poisson: float
    rows: int
    strata: int

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        conditional, poisson, rows, strata = estimate.shards.total(_sums, estimate.beta[None]).tolist()
        return cls(conditional, poisson, int(rows), int(strata))


def poisson_likelihood(counts: Array, means: Array) -> float:
    return float((xlogy(counts, means) - means - gammaln(counts + 1)).sum())


def _sums(shard: Likelihood, beta: Array) -> Array:
    counts, share = shard.counts[:, 0], shard.sets.share
    offsets = 0.0 if shard.offset is None else (counts * share) @ shard.offset[:, 0]
    poisson = poisson_likelihood(counts, np.where(share > 0, shard.expected(beta)[:, 0], counts))
    return np.array([evaluate_shard(shard, beta).value[0] + offsets, poisson, len(counts), shard.sets.groups.max() + 1])
