"""Stacking, joining from Python, and sites that are spelled in two ways."""

import unicodedata

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from envcc import DataError, DataWarning, LeftOutWarning, join_tables, read_table


def test_files_stack_whatever_their_format_and_order_of_columns(city, tmp_path):
    city[:20].to_csv(tmp_path / "St. Louis.csv.gz", index=False)
    city[20:].iloc[:, ::-1].rename(columns=str.upper).to_excel(tmp_path / "york.xlsx", index=False)
    stacked = read_table(sorted(tmp_path.iterdir()))
    assert_frame_equal(stacked, city.assign(file=["St. Louis"] * 20 + ["york"] * 40))


def test_files_of_one_name_go_by_their_folders(city, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        city.to_csv(tmp_path / folder / "data.csv", index=False)
    assert set(read_table(tmp_path.glob("*/data.csv"))["file"]) == {"a/data", "b/data"}


def test_a_fault_in_a_stack_names_its_file_and_line(write):
    paths = [write("id,x\n06037,1\n06037,2\n", "a.csv"), write("id,x\n17031,3\n17031,off\n", "b.csv")]
    with pytest.warns(DataWarning, match=r"'off' \(line 3 of b.csv\)"):
        assert list(read_table(paths)["id"]) == ["06037", "06037", "17031", "17031"]


def test_files_that_do_not_stack(city, write):
    deaths, air, both = (
        write(city[["date", *c]].to_csv(index=False), f"{len(c)}{c[0]}")
        for c in (["deaths"], ["pm10"], ["deaths", "pm10"])
    )
    for paths, message in [([deaths, air], "join_tables"), ([air, air], "twice"), ([], "empty")]:
        with pytest.raises(DataError, match=message):
            read_table(paths)
    with pytest.warns(DataWarning, match="1deaths lacks 'pm10'"):
        assert read_table([deaths, both])["pm10"].count() == 59
    with pytest.raises(DataError, match="1deaths has no column 'pm10'"):
        read_table([deaths, both], keep={"pm10": None})


def test_hours_of_one_day_in_two_files(write):
    paths = [write(f"time,x,ok\n2021-01-01 0{n}:00,{n},y\n2021-01-01 1{n}:00,50,n\n", f"{n}.csv") for n in (2, 4)]
    assert list(read_table(paths, keep={"ok": "y"}, daily_mean=True)["x"]) == [3]


def test_joining_frames_and_files(city, write):
    deaths, air = city[["date", "deaths"]].assign(town="St Louis"), city[["date", "pm10"]].assign(town="ST. LOUIS")
    before = air.copy()
    assert_frame_equal(join_tables(deaths, air, site="town").drop(columns="town"), city)
    assert_frame_equal(air, before)
    assert_frame_equal(join_tables(deaths, write(air.to_csv(index=False)), site="town").drop(columns="town"), city)
    with pytest.warns(LeftOutWarning, match="Only in table 1: 2 days"):
        assert len(join_tables(deaths[5:], air[:58], site="town", max_lag=3)) == 58
    with pytest.raises(DataError, match="Table 2 needs a column 'date'"):
        join_tables(deaths, air.astype({"date": str}))


@pytest.mark.parametrize("other", [unicodedata.normalize("NFD", "São Paulo"), "\uff33ão Paulo", "São\xa0Paulo"])
@pytest.mark.parametrize("kind", [str, "category"])
def test_equivalent_unicode_is_one_site(other, kind, tmp_path):
    pd.DataFrame({"town": [other, "São Paulo"], "n": 1}).astype({"town": kind}).to_parquet(tmp_path / "a")
    assert list(read_table(tmp_path / "a")["town"]) == ["São Paulo"] * 2


@pytest.mark.parametrize("other", ["ST LEO", "St. Leo", "St Léo", "St-Leo"])
def test_near_duplicates_are_named_and_left_apart(other, write):
    with pytest.warns(DataWarning, match=f"'St Leo' and '{other}'"):
        assert read_table(write(f"where,n\nSt Leo,1\n{other},2\n"), site="where")["where"].nunique() == 2


def test_sites_that_differ_are_not_accused(write):
    names = ["Zone 1.1", "Zone 11", "<65", "65+", "65", "A1-12", "A11-2", "Z 101", "Z 1.01"]
    assert list(read_table(write("city,n\n" + "".join(f"{name},1\n" for name in names)))["city"]) == names
