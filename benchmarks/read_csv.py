"""Time `envcc.read_table` against `pandas.read_csv` on a CSV of 10 million rows. The target is a ratio of at most 2.

Run: python benchmarks/read_csv.py [ROWS]
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import envcc

DAYS = 5000
REPEATS = 7


def write(path, rows, european):
    """Daily series of many sites. The European form has a title, a note, decimal commas and day-first dates."""
    rng = np.random.default_rng(1)
    site, day = np.divmod(np.arange(rows), DAYS)
    dates = pd.date_range("2000-01-01", periods=DAYS).strftime("%d/%m/%Y" if european else "%Y-%m-%d")
    columns = {
        "date": pa.array(list(dates)).take(day),
        "site": pa.array([f"area{number}" for number in range(site[-1] + 1)]).take(site),
        "deaths": pa.array(rng.poisson(5, rows)),
        "pm10": pa.array(rng.gamma(4, 8, rows).round(4), mask=rng.random(rows) < 0.02),
        "temp": pa.array(rng.normal(12, 8, rows).round(1)),
    }
    sep = ";" if european else ","
    if european:
        columns |= {name: pc.replace_substring(columns[name].cast(pa.string()), ".", ",") for name in ("pm10", "temp")}
    with path.open("wb") as file:
        file.write((("Daily deaths\n" if european else "") + sep.join(columns) + "\n").encode())
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter=sep, quoting_style="none")
        pyarrow.csv.write_csv(pa.table(columns), file, options)
        file.write(b"Source: simulated\n" if european else b"")


def seconds(read):
    start = time.perf_counter()
    read()
    return time.perf_counter() - start


def main(rows):
    with tempfile.TemporaryDirectory() as folder:
        for form, options in {"plain": {}, "European": {"sep": ";", "decimal": ",", "skiprows": 1}}.items():
            path = Path(folder) / "series.csv"
            write(path, rows, european=bool(options))
            # pandas leaves the dates as text.
            readers = partial(pd.read_csv, path, **options), partial(envcc.read_table, path)
            np.testing.assert_allclose(*(read()["pm10"].sum() for read in readers))
            # In turns, so that a change in the machine's pace falls on both.
            theirs, ours = np.min([[seconds(read) for read in readers] for _ in range(REPEATS)], axis=0)
            print(
                f"{form}: {rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: "
                f"pandas {theirs:.2f} s, envcc {ours:.2f} s, ratio {ours / theirs:.2f}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
