import csv
import io
import os

import pandas as pd
import pytest

from envcc import DataError
from envcc.io import csv_bytes, write_output


def test_an_input_is_never_replaced(write, tmp_path):
    source = write("data")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("table.csv", "soft", "hard", f"../{tmp_path.name}/table.csv"):
        with pytest.raises(DataError, match="it is an input"):
            write_output(tmp_path / name, "result", [source])
    assert source.read_text() == "data"


def test_a_failure_leaves_the_earlier_file_and_nothing_else(write, tmp_path, monkeypatch):
    path = write("earlier")
    write_output(path, "µ")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DataError, match="No space"):
        write_output(path, "later")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text(encoding="utf-8") == "µ"


def test_places_that_cannot_be_written(tmp_path):
    for path, message in [(tmp_path, "is a folder"), (tmp_path / "no" / "a.csv", "folder does not exist")]:
        with pytest.raises(DataError, match=message):
            write_output(path, b"")


def test_cells_stay_text_and_numbers_stay_numbers():
    frame = pd.DataFrame({"=A1": ["=1+1", " @SUM(1)", "-x", "-2", "µ\r=1"], "coef": -0.5})
    rows = list(csv.reader(io.StringIO(csv_bytes(frame).decode("utf-8-sig"), newline="")))
    assert [row[0] for row in rows] == ["'=A1", "'=1+1", "' @SUM(1)", "'-x", "-2", "µ\r=1"]
    assert rows[1][1] == "-0.5"
    assert frame.iloc[0, 0] == "=1+1"
