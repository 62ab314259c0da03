"""How a fit's time and memory grow at ten times the days, the sites and the events.

python benchmarks/growth.py

Memory is the most that the fit allocated beyond the frame.
"""

import tracemalloc
from functools import partial

import numpy as np
from workloads import many_sites, many_sites_formula, timed

import envcc

SHAPES = {
    "100 sites, 3,653 days, 5 events a day": {"sites": 100},
    "10 × the days": {"sites": 100, "days": 36530},
    "10 × the sites": {"sites": 1000},
    "10 × the events": {"sites": 100, "level": 50},
}


def main() -> None:
    print("| Design | Data | Seconds | Ratio | Frame MB | Fit MB | Ratio |\n|---|---|---|---|---|---|---|")
    for design in (envcc.TimeStratified(), envcc.SymmetricBidirectional(7)):
        base = None
        for name, shape in SHAPES.items():
            data = many_sites(**shape)
            fit = partial(envcc.case_crossover, many_sites_formula(), data, design, site="site")
            seconds = np.median(timed(fit, 7)[1])
            tracemalloc.start()
            fit()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            base = base or (seconds, peak)
            sizes = f"{data.memory_usage().sum() / 1e6:.0f} | {peak / 1e6:.0f} | {peak / base[1]:.1f}"
            print(f"| {design} | {name} | {seconds:.3f} | {seconds / base[0]:.1f} | {sizes} |", flush=True)


if __name__ == "__main__":
    main()
