"""100 million site-days from Parquet, on a local Dask cluster of two workers with 4 GB each.

python benchmarks/national.py [millions of rows]

The files and what the workers spill take about 15 GB of the temporary folder.
"""

import math
import sys
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import psutil
from distributed import Client
from workloads import PLANTED, many_sites, many_sites_formula

import envcc

DAYS, COLUMNS, SITES_A_FILE = 3653, 3, 125


def write_files(folder: Path, sites: int) -> None:
    for first in range(0, sites, SITES_A_FILE):
        many_sites(min(SITES_A_FILE, sites - first), DAYS, COLUMNS, 1, first).to_parquet(folder / f"{first}.parquet")


def watch(processes: dict[str, psutil.Process], peaks: dict[str, int], stop: threading.Event) -> None:
    while not stop.wait(0.1):
        for name, process in processes.items():
            peaks[name] = max(peaks.get(name, 0), process.memory_info().rss)


def main(millions: float = 100) -> None:
    sites = math.ceil(millions * 1e6 / DAYS)
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), sites)
        with Client(
            n_workers=2, threads_per_worker=1, memory_limit="4GB", host="127.0.0.1", dashboard_address=None
        ) as client:
            pids = {f"worker {name}": nanny.pid for name, nanny in client.cluster.workers.items()}
            processes = {name: psutil.Process(pid) for name, pid in {**pids, "client and scheduler": None}.items()}
            peaks, stop = {}, threading.Event()
            watcher = threading.Thread(target=watch, args=(processes, peaks, stop))
            watcher.start()
            start = time.perf_counter()
            try:
                fit = envcc.case_crossover(many_sites_formula(COLUMNS), dd.read_parquet(folder), site="site")
            finally:
                stop.set()
                watcher.join()
            seconds, effect = time.perf_counter() - start, fit.effect()
            restarts = sum(not process.is_running() for process in processes.values())
    print(f"{sites * DAYS:,} site-days, {fit.n_events:,} events: {seconds:.0f} s, {restarts} workers restarted")
    print(f"planted {PLANTED}, found {effect.coef:.5f} ({effect.low:.5f} to {effect.high:.5f})")
    print("peak GB:", ", ".join(f"{name} {peak / 1e9:.2f}" for name, peak in peaks.items()))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
