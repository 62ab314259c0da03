"""How often `fit.checks()` flags sound and troubled series, and what it costs. Counts are drawn on Chicago's exposures.

python benchmarks/checks.py [REPLICATES]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import envcc
from envcc import SymmetricBidirectional as Symmetric

CHICAGO = envcc.datasets.chicago()
CITY = CHICAGO[["date", "pm10", "o3", "temp"]].tail(2192).reset_index(drop=True)
WINTER = np.cos(2 * np.pi * (CITY["date"].dt.day_of_year.to_numpy() - 20) / 365.25)
WEEKEND = (CITY["date"].dt.day_of_week.to_numpy() > 4) * np.log(0.75)
PM10 = CITY["pm10"].fillna(35).to_numpy() - 35
NARROW = "y ~ pm10 + ns(temp, 4)"
WIDE = "y ~ crossbasis(temp, lag=21, argvar={'fun': 'ns', 'df': 4}, arglag={'fun': 'ns', 'df': 4})"


def draw(rng, log_rate=0.0, level=115, sites=1, shock=0.0, memory=0.7):
    shocks = shock * np.sqrt(1 - memory**2) * lfilter([1], [1, -memory], rng.normal(size=len(CITY)))
    rate = level * np.exp(log_rate + shocks)
    return pd.concat(CITY.assign(site=site, y=rng.poisson(rate)) for site in range(sites))


def fit(formula, design=None, method=None, **keywords):
    def run(data):
        naive = envcc.case_crossover(formula, data, design or envcc.TimeStratified(), **keywords)
        return naive.adjust(method) if method else naive

    return run


SOUND = {
    "time-stratified": (fit(NARROW), {}),
    "half an event a day": (fit(NARROW), {"level": 0.5}),
    "cross-basis": (fit(WIDE), {}),
    "cross-basis, hac": (fit(WIDE, cov_type="hac"), {}),
    "symmetric 10, fixed-count": (fit(NARROW, Symmetric(10), "fixed-count"), {}),
    "symmetric 6-14, calibrated": (fit(NARROW, Symmetric(range(6, 15)), "calibrated"), {}),
    "cross-basis, symmetric 10, fixed-count": (fit(WIDE, Symmetric(10), "fixed-count"), {}),
    "10 sites, a slope in each": (fit("y ~ temp + temp:C(site)", site="site"), {"sites": 10, "level": 10}),
    "Poisson regression": (partial(envcc.poisson_gam, NARROW), {}),
}
TROUBLED = {
    "season of 15%, temperature": ("season", fit("y ~ temp"), {"log_rate": 0.15 * WINTER}),
    "season of 15%, cross-basis": ("season", fit(WIDE), {"log_rate": 0.15 * WINTER}),
    "weekends 25% lower, spacing 10": ("weekday", fit(NARROW, Symmetric(10)), {"log_rate": WEEKEND}),
    "season of 30%, spacing 14": ("baseline", fit("y ~ temp", Symmetric(14), "calibrated"), {"log_rate": 0.3 * WINTER}),
    "10% per 10 of PM10": ("large effect", fit(NARROW, Symmetric(7), "fixed-count"), {"log_rate": 0.01 * PM10}),
    "daily shocks of SD 0.06": ("dispersion", fit(NARROW), {"shock": 0.06, "memory": 0}),
    "lasting shocks of SD 0.06": ("autocorrelation", fit("y ~ temp", cov_type="quasi"), {"shock": 0.06}),
    "20 sites share shocks of SD 0.05": (
        "shared shocks",
        fit("y ~ temp", site="site", cov_type="hac"),
        {"shock": 0.05, "sites": 20, "level": 20},
    ),
}


def flags(run, truth, replicates):
    rng = np.random.default_rng(1)
    return pd.DataFrame(run(draw(rng, **truth)).checks().set_index("check")["flagged"] for _ in range(replicates))


def cost(run):
    """The checks' time over the fit's, each the best of five."""
    data, times = CHICAGO.assign(y=CHICAGO["death"]), []
    for _ in range(5):
        start, result, middle = time.process_time(), run(data), time.process_time()
        result.checks()
        times.append((middle - start, time.process_time() - middle))
    fitting, checking = np.min(times, axis=0)
    return checking / fitting


if __name__ == "__main__":
    warnings.simplefilter("ignore", envcc.EnvccWarning)
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name, (run, truth) in SOUND.items():
        table = flags(run, truth, replicates)
        each = {check: share for check, share in table.mean().round(3).items() if share}
        price = "" if "sites" in truth else f"costs {cost(run):.1f} fits"
        print(f"{name}: {table.any(axis=1).mean():.1%} flagged {each} {price}", flush=True)
    for name, (check, run, truth) in TROUBLED.items():
        print(f"{name}: {check} flagged in {flags(run, truth, replicates)[check].mean():.1%}", flush=True)
