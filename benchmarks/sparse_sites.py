"""How biased pooling is when sites have few events, and how often `pool` says so. Prints the table of docs/sites.md."""

import warnings

import numpy as np
import pandas as pd

import envcc
from envcc.errors import InferenceWarning

REPLICATES, DAYS, LOG_RATIO = 40, 730, np.log(1.1)
# The share of exposed days, or None for a normal exposure; the number of sites; their mean number of events.
STUDIES = [(0.03, 100, 55), (0.1, 100, 55), (0.03, 10, 55), (0.1, 10, 55), (0.03, 20, 1500), (None, 100, 55)]


def simulated_sites(share: float | None, sites: int, events: int, rng: np.random.Generator) -> pd.DataFrame:
    size = sites * DAYS
    x = rng.normal(size=size) if share is None else (rng.random(size) < share) * 1.0
    data = pd.DataFrame(
        {"site": np.arange(size) // DAYS, "x": x, "y": rng.poisson(events / DAYS * np.exp(LOG_RATIO * x))}
    )
    return data.assign(date=np.tile(pd.date_range("2010-01-01", periods=DAYS), sites))


def one_study(share: float | None, sites: int, events: int, rng: np.random.Generator) -> tuple[float, bool, bool]:
    data = simulated_sites(share, sites, events, rng)
    with warnings.catch_warnings(action="ignore"):
        table = envcc.by_site("y ~ x", data, site="site")
    with warnings.catch_warnings(action="always", record=True) as caught:
        pooled = envcc.pool(table)
    warned = any(warning.category is InferenceWarning for warning in caught)
    return (pooled.coef - LOG_RATIO) / pooled.se, pooled.low < LOG_RATIO < pooled.high, warned


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for share, sites, events in STUDIES:
        bias, covered, warned = np.mean([one_study(share, sites, events, rng) for _ in range(REPLICATES)], axis=0)
        exposure = "Normal" if share is None else f"{share:.0%} of days"
        print(f"| {exposure} | {sites} | {events:,} | {bias:.1f} | {covered:.0%} | {warned:.0%} |", flush=True)
