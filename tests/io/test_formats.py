"""Files that other programs wrote, files that hold several tables, and the limits."""

import datetime
import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from pandas.testing import assert_frame_equal
from writers import WRITERS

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
        (b"\xd0\xcf\x11\xe0" + bytes(50), "damaged"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (b'[{"date": "2020-01-01"}]', "JSON"),
        (bytes(range(256)) * 9, "not text"),
        (gzip.compress(b"a,b\n1,2\n" * 99, mtime=0)[:-12], "damaged"),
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
        ("MAX_COLUMNS", 2, "a.xlsx", "4 columns"),
        ("MAX_WORKBOOK_BYTES", 900, "a.xls", "GiB unpacked"),
        ("MAX_WORKBOOK_BYTES", 900, "a.ods", "GiB unpacked"),
        ("MAX_ROWS", 50, "a.xls", "rows, and the limit is 50"),
        ("MAX_ROWS", 50, "a.ods", "rows, and the limit is 50"),
        ("MAX_CELLS", 100, "a.sav", "180 cells"),
        ("MAX_ROWS", 50, "a.xpt", "rows, and the limit is 50"),
    ],
)
def test_limits(limit, value, name, message, city, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    WRITERS.get(name, lambda frame, path: frame.to_csv(path, index=False))(city, tmp_path / name)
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


@pytest.mark.parametrize(
    ("title", "rows"),
    [("A note\n" * 1200, 60), ("A note, with a comma\n" * 1200, 20_000), (("long " * 200 + "\n") * 400, 60)],
    ids=["many lines", "many lines with commas", "long lines"],
)
def test_a_header_too_far_down_names_the_limit(title, rows, write):
    with pytest.raises(DataError, match="1,000 lines or 256 KiB, which is the limit"):
        read_table(write(title + "date,n\n" + "2020-01-01,3\n" * rows))


def test_a_header_too_far_down_a_sheet_names_the_limit(city, tmp_path):
    city.to_excel(tmp_path / "a.xlsx", startrow=1100, index=False)
    with pytest.raises(DataError, match=r"1,000 lines .* limit"):
        read_table(tmp_path / "a.xlsx")


def test_a_cell_that_an_ods_file_repeats_without_end(city, tmp_path):
    city.head(2).to_excel(tmp_path / "a.ods", index=False, engine="odf")
    with zipfile.ZipFile(tmp_path / "a.ods") as small, zipfile.ZipFile(tmp_path / "b.ods", "w") as large:
        for member in small.namelist():
            repeated = b'<table:table-row table:number-rows-repeated="900000000"><table:table-cell '
            large.writestr(member, small.read(member).replace(b"<table:table-row><table:table-cell ", repeated))
    with pytest.raises(DataError, match="rows, and the limit"):
        read_table(tmp_path / "b.ods")


def test_an_xls_file_that_counts_from_1904(tmp_path):
    book = xlwt.Workbook()
    book.dates_1904 = True
    sheet = book.add_sheet("Data")
    book.add_sheet("Empty")
    for row, values in enumerate([["Day", "n"], [42369, 1], [42370, 2]]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(str(tmp_path / "mac.xls"))
    assert list(read_table(tmp_path / "mac.xls")["date"]) == list(pd.date_range("2020-01-01", periods=2))


def test_spss_labels_and_declared_missing_values(tmp_path):
    frame = pd.DataFrame({"sex": [1, 2, 1], "pm10": [12, 888, 14]})
    labels = {"sex": {1: "m", 2: "f"}, "pm10": {888: "off"}}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"pm10": [888]})
    read = read_table(tmp_path / "a.sav")
    assert list(read["sex"]) == ["m", "f", "m"]
    np.testing.assert_array_equal(read["pm10"], [12, np.nan, 14])


def test_a_portable_spss_file(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"X": [1.5, 2], "Y": [3, 4]}), tmp_path / "a.por")
    assert read_table(tmp_path / "a.por").to_numpy().tolist() == [[1.5, 3], [2, 4]]


@pytest.mark.skipif(not hasattr(rdata, "write_rda"), reason="this rdata only reads")
def test_an_r_list_of_cities(tmp_path):
    cities = {name: pd.DataFrame({"day": [43904.0, 43905], "n": [n, n + 1]}) for name, n in (("bath", 1), ("york", 5))}
    notes = pd.DataFrame({"height": [20.0, 15]})
    rdata.write_rda(tmp_path / "a.rda", {"cities": cities, "notes": notes})
    with pytest.raises(DataError, match="several tables: 'cities', 'notes'"):
        read_table(tmp_path / "a.rda")
    stacked = read_table(tmp_path / "a.rda", sheet="cities")
    assert stacked[["site", "n"]].to_numpy().tolist() == [["bath", 1], ["bath", 2], ["york", 5], ["york", 6]]
    assert list(read_table(tmp_path / "a.rda", sheet="cities$york")["n"]) == [5, 6]
    rdata.write_rds(tmp_path / "a.rds", cities)
    assert_frame_equal(read_table(tmp_path / "a.rds"), stacked)
    assert list(read_table(tmp_path / "a.rds", sheet="york")["n"]) == [5, 6]
    rdata.write_rds(tmp_path / "b.rds", {"data": list(cities.values()), "notes": notes})
    assert list(read_table(tmp_path / "b.rds", sheet="data")["site"]) == [1, 1, 2, 2]


@pytest.mark.parametrize("note", ["Hinweise.txt", "info.csv", "map.png"])
def test_a_note_in_an_archive_is_no_table(note, city, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(note, "About the data\n\nMade on 5 March 2021, from 3 stations.\nValues may change.\n")
        archive.writestr("a.txt", city.to_string(index=False))
    assert_frame_equal(read_table(tmp_path / "a.zip"), city)
