"""Files that other programs wrote, files that hold several tables, and the limits."""

import datetime
import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from envcc import DataError, EnvccWarning, read_table
from envcc.io import limits, load

DATA = Path(__file__).parent / "data"
FROM_R = "table.txt table_tab.txt table_comma.txt table_blank.txt table.csv table2.csv city.rds tibble.rds tokyo.rds"


@pytest.mark.parametrize("name", [*FROM_R.split(), "city.rda", "city.dta", "city.xpt", "city.sas7bdat"])
def test_what_r_writes(name):
    frame = read_table(DATA / name)
    assert list(frame) == ["date", "place", "deaths", "pm10"]
    assert list(frame["date"]) == list(pd.date_range("2020-02-27", periods=5))
    assert list(frame["place"][:4]) == ["València", "São Paulo", 'the "old" town', "Zürich"]
    assert pd.isna(frame["place"][4])
    np.testing.assert_array_equal(frame["deaths"], [3, 0, np.nan, 12, 5])
    np.testing.assert_array_equal(frame["pm10"], [12.5, np.nan, 0, 7.125, 40])


def test_r_objects():
    with pytest.raises(DataError, match=r"'city', 'other'.*--sheet"):
        read_table(DATA / "two.rda")
    assert list(read_table(DATA / "two.rda", sheet="other")["x"]) == [1, 2]
    with pytest.raises(DataError, match="no data frame"):
        read_table(DATA / "title.rds")


def test_sheets(city, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Daily deaths", "Released 2024"]}).to_excel(book, sheet_name="Cover", index=False)
        city.to_excel(book, sheet_name="Data", index=False)
    assert_frame_equal(read_table(path), city)
    with pd.ExcelWriter(path, mode="a") as book:
        city[:20].to_excel(book, sheet_name="More", index=False)
    with pytest.raises(DataError, match="several tables"):
        read_table(path)
    assert len(read_table(path, sheet=" more")) == 20
    with pytest.raises(DataError, match="nothing named 'Less'"):
        read_table(path, sheet="Less")


def test_a_sheet_with_mixed_cells_and_the_1904_system(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1)
    for row in [["Title"], ["Day", "PM\n10", "o3"], [42369, 1.234, "1,5"], [42370, "2.5", "#N/A"], ["Total", 3.734]]:
        book.active.append(row)
    book.save(tmp_path / "mac.xlsx")
    table = load(tmp_path / "mac.xlsx")
    assert list(table.frame["date"]) == list(pd.date_range("2020-01-01", periods=2))
    assert list(table.frame["PM 10"]) == [1.234, 2.5]
    np.testing.assert_array_equal(table.frame["o3"], [1.5, np.nan])
    assert table.place(1) == "row 4"


def test_text_in_a_sheet_that_could_be_either_number_is_asked_about(tmp_path):
    pd.DataFrame({"n": ["1.113", "987"], "x": [1.5, 1.234]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.warns(EnvccWarning, match="--decimal"):
        read_table(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", decimal=",").to_numpy().tolist() == [[1113, 1.5], [987, 1.234]]


def test_archive_members(city, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for member in ("d/a.csv", "__MACOSX/d/._a.csv", "README.txt"):
            archive.writestr(member, city.to_csv(index=False))
    assert_frame_equal(read_table(tmp_path / "a.zip"), city)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", "x,y\n1,2\n")
    with pytest.raises(DataError, match="several tables"):
        read_table(tmp_path / "a.zip")
    assert list(read_table(tmp_path / "a.zip", sheet="b.csv")) == ["x", "y"]


def test_parquet_with_dates_as_its_index(city, tmp_path):
    city.set_index("date").rename_axis(None).tz_localize("Asia/Tokyo").to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_table(tmp_path / "a.parquet"), city)


def test_stata_labels_name_categories_but_do_not_hide_a_code(tmp_path):
    frame = pd.DataFrame({"sex": [1, 2, 1], "pm10": [12, -999, 14], "temp": np.float32([1, -99.9, 2])})
    frame.to_stata(tmp_path / "a.dta", value_labels={"sex": {1: "m", 2: "f"}, "pm10": {-999: "off"}}, write_index=False)
    with pytest.warns(EnvccWarning, match=r"-999 \(row 2\)"):
        read = read_table(tmp_path / "a.dta", missing=-99.9)
    assert list(read["sex"]) == ["m", "f", "m"]
    assert list(read["temp"].isna()) == [False, True, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"date,deaths\n", "no rows"),
        (b"2020-01-01,3\n2020-01-02,4\n", "no row of column names"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "old .* Excel"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (b'[{"date": "2020-01-01"}]', "JSON"),
        (bytes(range(256)) * 9, "not text"),
        (gzip.compress(b"a,b\n1,2\n" * 99)[:-12], "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_what_is_not_a_table(content, message, write):
    with pytest.raises(DataError, match=message):
        read_table(write(content))


def test_what_is_not_a_file(tmp_path):
    for path, message in [(tmp_path / "no.csv", "Cannot read"), (tmp_path, "Cannot read"), (3, "path of a file")]:
        with pytest.raises(DataError, match=message):
            read_table(path)


@pytest.mark.parametrize(
    "option",
    [{"decimal": ";"}, {"sep": ",,"}, {"encoding": "x"}, {"timezone": "Mars"}, {"origin": "x"}, {"dayfirst": "yes"}],
)
def test_unknown_options(option, write):
    with pytest.raises(DataError, match=f"{next(iter(option))}=.*Use one"):
        read_table(write("a,b\n1,2\n"), **option)


@pytest.mark.parametrize(
    ("limit", "value", "name", "message"),
    [
        ("MAX_BYTES", 900, "a.csv", "GiB unpacked"),
        ("MAX_BYTES", 900, "a.csv.gz", "GiB unpacked"),
        ("MAX_BYTES", 900, "a.csv.zip", "GiB unpacked"),
        ("MAX_WORKBOOK_BYTES", 900, "a.xlsx", "GiB unpacked"),
        ("MAX_ROWS", 50, "a.csv", "rows, and the limit is 50"),
        ("MAX_CELLS", 100, "a.parquet", "180 cells"),
        ("MAX_COLUMNS", 2, "a.xlsx", "3 columns"),
    ],
)
def test_limits(limit, value, name, message, city, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    save = {"a.xlsx": city.to_excel, "a.parquet": city.to_parquet}.get(name, city.to_csv)
    save(tmp_path / name, index=False)
    with pytest.raises(DataError, match=message):
        read_table(tmp_path / name)


def test_too_wide_too_long_and_too_tightly_packed(write, monkeypatch):
    with pytest.raises(DataError, match="10,001 columns"):
        read_table(write("a," * 10_000 + "a\n"))
    with pytest.raises(DataError, match="line longer"):
        read_table(write("a" * (limits.MAX_LINE_BYTES + 1)))
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 1000)
    with pytest.raises(DataError, match="500 times"):
        read_table(write(gzip.compress(b"0" * 10**6)))
