"""Times the long diagnostics. Run: python benchmarks/diagnostics.py"""

import time
from functools import partial

import envcc

FORMULA = "death ~ lag_mean(pm10, 0, 1) + ns(temp, 4) + ns(lag(temp, 1), 4) + ns(rhum, 4) + C(dow)"


def main():
    data, chicago, simulate = envcc.datasets.cook_county(), envcc.datasets.chicago(), envcc.simulate
    spaced, pooled = envcc.SymmetricBidirectional(14), envcc.SymmetricBidirectional(range(6, 15))
    runs = {
        "Figure 1, 28,000 fits": lambda: simulate.spacing_study(range(1, 29), seed=1),
        "Figure 2, one series at 1,034 lengths": lambda: simulate.length_study(range(7, 1041), seed=1),
        "Figure 9, 360 lengths": lambda: envcc.bias_by_length(FORMULA, data, spaced, range(1805, 2165)),
        "periodogram of 14 years": lambda: envcc.periodogram(chicago, "pm10"),
    }
    for design in (envcc.TimeStratified(), spaced, pooled):
        runs[f"audit of {design}, 1,000 replicates"] = lambda each=design: envcc.audit(FORMULA, data, each, seed=1)
    ozone = "death ~ lag_mean(o3, 0, 1) + ns(temp, 4) + harmonic(date, 3)"
    for kind in ("model", "quasi", "robust", "hac", "driscoll-kraay"):
        runs[f"1,000 placebos of 14 years, {kind}"] = partial(
            envcc.placebo, ozone, chicago, envcc.TimeStratified(), cov_type=kind, seed=1
        )
    for name, run in runs.items():
        wall, processor = time.perf_counter(), time.process_time()
        run()
        print(f"{name:<46}{time.perf_counter() - wall:6.2f} s, {time.process_time() - processor:6.2f} s of processor")


if __name__ == "__main__":
    main()
