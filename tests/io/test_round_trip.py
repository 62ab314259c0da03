"""A table written in any supported form reads back equal."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rdata
from pandas.testing import assert_frame_equal
from writers import WRITERS

from envcc import DataError, read_table

DATE_FORMS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d-%b-%y", "%b %d, %Y"),
    *("%d/%m/%y", "%A, %d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 11:59 PM"),
]
PLACES = ["València", "São Paulo", "Zürich", "Cook, IL", 'the "old" town', "a;b", "Total Springs"]


def table(rng):
    size = int(rng.integers(35, 90))
    start = pd.Timestamp("1975-01-01") + pd.Timedelta(days=int(rng.integers(17_000)))
    frame = pd.DataFrame(
        {
            "date": pd.to_datetime(pd.date_range(start, periods=size).strftime("%Y-%m-%d")),
            "place": list(rng.choice(PLACES, size)),
            "deaths": rng.poisson(rng.choice([0.5, 30, 2000]), size),
            "pm10": np.where(rng.random(size) < 0.15, np.nan, rng.gamma(4, 8, size).round(rng.integers(1, 6))),
            "temp": rng.normal(3, 8, size).round(2),
        }
    )
    return frame[list(rng.permutation(frame.columns))]


@pytest.mark.parametrize("seed", range(150))
def test_text(seed, write, monkeypatch):
    if seed % 2:
        monkeypatch.setattr("envcc.io.unpack.MAPPED_BYTES", 0)
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    frame, sep, end = table(rng), pick(",", ";", "\t", "|"), pick("\n", "\r\n", "\r")
    names = {name: pick(name, f" {name} ") for name in frame} | {"date": pick("date", "DATE", "Fecha", "when")}
    text = frame.rename(columns=names).to_csv(
        sep=sep,
        index=pick(False, False, True),
        decimal=pick(".", ","),
        date_format=pick(*DATE_FORMS),
        na_rep=pick("", "NA", ".", "n/a", "NULL", "-", "#N/A"),
        quoting=pick(0, 1),
        lineterminator=end,
    )
    above = pick("", f"Daily deaths, 2002{end}{end}", f"Station:{sep}12{end}Exported:{sep}2024-05-01{end}", f"# a{end}")
    below = pick("", end * 2, f"{sep * 4}{end}" * 2, f"{end}Source: the registry, 2024; provisional{end}")
    content = (above + text + below).encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"))
    pack = pick(bytes, bytes, gzip.compress, bz2.compress, lzma.compress, lambda b: pa.compress(b, "zstd", True))
    assert_frame_equal(read_table(write(pack(content))), frame, check_exact=True)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_other_formats(name, seed, tmp_path, monkeypatch):
    if seed % 2:
        monkeypatch.setattr("envcc.io.unpack.MAPPED_BYTES", 0)
    if name == "a.rds" and not hasattr(rdata, "write_rds"):
        pytest.skip("this rdata only reads")
    frame = table(np.random.default_rng(seed))
    WRITERS[name](frame, tmp_path / name)
    assert_frame_equal(read_table(tmp_path / name), frame, check_dtype=not name.endswith(("xpt", "sav")), rtol=1e-14)


@pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
@pytest.mark.parametrize("seed", range(100))
def test_a_damaged_text_file_is_read_or_refused_by_name(seed, write):
    rng = np.random.default_rng(seed)
    content = bytearray(table(rng).iloc[: rng.integers(1, 30)].to_csv(index=False).encode())
    for place in rng.integers(len(content), size=rng.integers(1, 12)):
        content[place] = rng.choice(list(b'",;\n\r -.9x\xe9'))
    try:
        outcome = len(read_table(write(bytes(content))))
    except DataError as error:
        outcome = "table.csv" in str(error) and error.__cause__ is None
    assert outcome
