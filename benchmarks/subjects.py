"""Time the bootstrap of `weighted_logit` against separate fits, and measure the memory of a large study.

Targets: 1,000 replicates take at most a twentieth of the time of 1,000 fits; 100,000 subjects with 90 periods each
fit within 4 GB.

Run: python benchmarks/subjects.py [CSV]

The CSV has the columns Pt_ID, event, ex and z, as `cases_tvc` of the R package CXOwt. Without one, a study of that
size is simulated.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import envcc

FORMULA = "event ~ ex + z"
REPLICATES = 1000
SUBJECTS, PERIODS = 100_000, 90
LARGE_FITS = {
    "mantel_haenszel": ("mantel_haenszel", "event ~ ex", {}),
    "check_dependence": ("check_dependence", "event ~ ex", {"threshold": 0.99}),
    "weighted_logit, 1,000 replicates": ("weighted_logit", FORMULA, {"seed": 1}),
    "weighted_logit with a continuous confounder too, 20 replicates": (
        "weighted_logit",
        f"{FORMULA} + dose",
        {"bootstrap": 20, "seed": 1},
    ),
    "vines_farrington": ("vines_farrington", FORMULA, {"period": "period"}),
    "case_time_control": ("case_time_control", f"{FORMULA} + dose", {"period": "period"}),
    "case_time_control, weighted, 20 replicates": (
        "case_time_control",
        f"{FORMULA} + dose",
        {"period": "period", "weighted": True, "bootstrap": 20, "seed": 1},
    ),
}


def study(subjects, periods, time_controls=False):
    """Drug use in spells, with a binary and a continuous confounder. The drug has no effect."""
    rng = np.random.default_rng(1)
    switches = rng.random((subjects, periods)) < 0.15
    switches[:, 0] = rng.random(subjects) < 0.5
    exposed = (switches.cumsum(axis=1) % 2).ravel()
    subject, period = np.divmod(np.arange(subjects * periods), periods)
    event = (period == periods - 1) & ~(time_controls & (subject % 2 == 1))
    columns = {"Pt_ID": subject, "period": period, "event": event.astype(int), "ex": exposed}
    confounded = rng.random(len(exposed)) < 0.2 + 0.2 * exposed
    return pd.DataFrame({**columns, "z": confounded.astype(int), "dose": rng.normal(size=len(exposed))})


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def bootstrap_speed(cases):
    """The separate fits are of samples that were copied beforehand, and the copying is not timed."""
    fit, rng = envcc.subjects.weighted_logit, np.random.default_rng(1)
    together = min(seconds(fit, FORMULA, cases, "Pt_ID", bootstrap=REPLICATES, seed=seed) for seed in range(5))
    rows, apart = list(cases.groupby("Pt_ID").indices.values()), 0.0
    for _ in range(REPLICATES):
        drawn = [rows[k] for k in rng.integers(len(rows), size=len(rows))]
        sample = cases.iloc[np.concatenate(drawn)].assign(Pt_ID=np.repeat(range(len(rows)), list(map(len, drawn))))
        apart += seconds(fit, FORMULA, sample, "Pt_ID", bootstrap=0)
    print(
        f"{len(rows)} subjects: {REPLICATES:,} replicates {together:.3f} s, {REPLICATES:,} fits {apart:.2f} s, "
        f"{apart / together:.0f} times faster"
    )


def large_fit(name, formula, options):
    data = study(SUBJECTS, PERIODS, time_controls=name == "case_time_control")
    if name == "vines_farrington":
        options = {**options, "population": data}
    elapsed = seconds(getattr(envcc.subjects, name), formula, data, "Pt_ID", **options)
    return elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main(path):
    bootstrap_speed(pd.read_csv(path) if path else study(92, 11))
    print(f"{SUBJECTS:,} subjects with {PERIODS} periods; the peak is that of a new process, with its data:")
    for label, arguments in LARGE_FITS.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            elapsed, peak = pool.submit(large_fit, *arguments).result()
        print(f"  {label}: {elapsed:.1f} s, {peak / 1e9:.2f} GB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
