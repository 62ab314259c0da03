"""An exposure's distribution as a table of percentiles, which can leave a site when its days cannot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from envcc.engine.products import Array
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards

# Tenths in the tails, where a temperature study asks most.
PERCENTS: Array = np.concatenate([np.arange(50) / 10, np.arange(5, 95), np.arange(950, 1001) / 10])


@dataclass(frozen=True, eq=False)
class Distribution:
    """The exposure's `values` at `PERCENTS`, from `days` days. Between them it is linear."""

    values: Array
    days: int

    @classmethod
    def of(cls, sample: Sample) -> Self:
        return cls(sample.quantiles(PERCENTS / 100), sample.size)

    @classmethod
    def averaged(cls, sites: Sequence[Self]) -> Self:
        """Each percentile's mean over the sites."""
        return cls(np.mean([site.values for site in sites], axis=0), sum(site.days for site in sites))

    @classmethod
    def together(cls, sites: Sequence[Self]) -> Self:
        """That of all the sites' days."""
        every = np.concatenate([site.values for site in sites])
        grid, days = np.unique(np.quantile(every, np.linspace(0, 1, 2001))), sum(site.days for site in sites)
        percents = np.zeros(len(grid))
        for site in sites:
            percents += np.interp(grid, site.values, PERCENTS) * (site.days / days)
        return cls(np.interp(PERCENTS, percents, grid), days)

    def at(self, percents: Array) -> Array:
        return np.interp(percents, PERCENTS, self.values)

    def sample(self) -> Sample:
        """Made-up days with these percentiles."""
        return Sample(LocalShards([self.at(np.arange(10_001) / 100)]))
