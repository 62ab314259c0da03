"""Time and memory of a list of cases with a cross-basis, also at ten times the cases and ten times the grid.

python benchmarks/case_list.py          the first row only
python benchmarks/case_list.py --all    every row; the largest grid needs about 5 GB

The time runs from the two frames to the estimates and their covariance. Memory is the most that was allocated beyond
those frames.
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import envcc

DAYS = 1826
FORMULA = "events ~ crossbasis(x, lag=7, argvar={'fun': 'ns', 'df': 3}, arglag={'fun': 'ns', 'df': 3})"
SHAPES = {  # the cases and the areas
    "100,000 cases, 9 million area-days": (100_000, 5_000),
    "10 × the cases": (1_000_000, 5_000),
    "10 × the grid": (100_000, 50_000),
}


def made_study(n_cases: int, areas: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Cases that fall at random on a grid of normal exposures."""
    rng, dates = np.random.default_rng(0), pd.date_range("2000-01-01", periods=DAYS).to_numpy()
    columns = {"area": np.arange(areas).repeat(DAYS), "date": np.tile(dates, areas), "x": rng.normal(size=areas * DAYS)}
    cases = pd.DataFrame({"area": rng.integers(areas, size=n_cases), "date": rng.choice(dates, n_cases)})
    return cases, pd.DataFrame(columns, copy=False)


def fit(cases: pd.DataFrame, exposures: pd.DataFrame) -> None:
    envcc.case_crossover(FORMULA, envcc.link_cases(cases, exposures, site="area"))


def measure(n_cases: int, areas: int, repeats: int = 5) -> tuple[float, float, int, int]:
    """The median seconds by the clock and of all processors, the bytes of the exposures, and those of the fit."""
    cases, exposures = made_study(n_cases, areas)
    tracemalloc.start()
    fit(cases, exposures)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    for _ in range(repeats):
        start = time.perf_counter(), time.process_time()
        fit(cases, exposures)
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    seconds, processor = np.median(times, axis=0)
    return seconds, processor, exposures.memory_usage().sum(), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--all", action="store_true")
    shapes = list(SHAPES.items())[: None if parser.parse_args().all else 1]
    warnings.simplefilter("ignore", envcc.LeftOutWarning)  # the cases of the first week lack their lags
    envcc.case_crossover("death ~ pm10", envcc.datasets.synthetic())  # imports are not the fit's memory
    print("| Data | Seconds | Ratio | CPU seconds | Frame MB | Fit MB | Frames |\n|---|---|---|---|---|---|---|")
    base = None
    for name, shape in shapes:
        seconds, processor, frame, peak = measure(*shape)
        base = base or seconds
        times = f"{seconds:.2f} | {seconds / base:.1f} | {processor:.2f}"
        print(f"| {name} | {times} | {frame / 1e6:.0f} | {peak / 1e6:.0f} | {peak / frame:.2f} |", flush=True)


if __name__ == "__main__":
    main()
