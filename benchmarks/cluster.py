"""What Dask costs: one fit from the same Parquet files, by pandas and by a local cluster on the same two cores.

python benchmarks/cluster.py [millions of rows]
"""

import math
import sys
import tempfile
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from distributed import Client
from national import COLUMNS, DAYS, write_files
from workloads import many_sites_formula, timed

import envcc


def seconds(read) -> float:
    return min(timed(lambda: envcc.case_crossover(many_sites_formula(COLUMNS), read(), site="site"), 3)[1])


def main(millions: float = 20) -> None:
    with tempfile.TemporaryDirectory() as by_site, tempfile.TemporaryDirectory() as by_date:
        write_files(Path(by_site), math.ceil(millions * 1e6 / DAYS))
        everything = pd.read_parquet(by_site)
        for quarter, rows in everything.groupby(everything["date"].dt.to_period("Q")):
            rows.to_parquet(Path(by_date) / f"{quarter}.parquet", index=False)
        del everything
        print("| Files | pandas, seconds | Dask, seconds | Ratio |\n|---|---|---|---|")
        for name, folder in {"Whole sites in each": by_site, "A quarter of a year in each": by_date}.items():
            in_memory = seconds(lambda folder=folder: pd.read_parquet(folder))
            with Client(
                n_workers=2, threads_per_worker=1, memory_limit="4GB", host="127.0.0.1", dashboard_address=None
            ):
                on_cluster = seconds(lambda folder=folder: dd.read_parquet(folder))
            print(f"| {name} | {in_memory:.1f} | {on_cluster:.1f} | {on_cluster / in_memory:.1f} |", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
