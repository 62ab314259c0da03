"""The data that the benchmarks share, and the measuring of time and memory (Linux only)."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

PLANTED = 0.02


def many_sites(sites: int, days: int = 3653, columns: int = 8, level: float = 5, first_site: int = 0) -> pd.DataFrame:
    """Sites of unequal size with a seasonal rate, where `x0` has the log rate ratio `PLANTED`."""
    rng = np.random.default_rng(first_site)
    date = pd.date_range("1990-01-01", periods=days).to_numpy()
    frame = {"site": np.repeat(np.arange(first_site, first_site + sites), days), "date": np.tile(date, sites)}
    frame |= {f"x{number}": rng.normal(size=sites * days) for number in range(columns)}
    rate = np.outer(level * rng.lognormal(0, 0.5, sites), np.exp(0.1 * np.cos(np.arange(days) * 2 * np.pi / 365.25)))
    frame["y"] = rng.poisson(rate.ravel() * np.exp(PLANTED * frame["x0"]))
    return pd.DataFrame(frame, copy=False)


def many_sites_formula(columns: int = 8) -> str:
    return "y ~ " + " + ".join(f"x{number}" for number in range(columns))


def memory(field: str = "VmHWM") -> int:
    """This process's peak resident memory in bytes, or with `VmRSS` its present one."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def timed(work: Callable[[], Any], runs: int) -> tuple[Any, list[float]]:
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, seconds
