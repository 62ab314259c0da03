import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from envcc import DataError, join_tables
from envcc.io import FileTable, join


def test_split_files_join_to_the_whole(city):
    air = FileTable(city[["date", "pm10"]].sample(frac=1, random_state=0), "air.csv")
    table, [match] = join(FileTable(city[["date", "deaths"]], "deaths.csv"), [air])
    assert_frame_equal(table.frame, city)
    assert str(match) == "air.csv: 60 days matched deaths.csv."


def test_unmatched_days_are_reported_and_lags_reach_earlier_days(city):
    deaths, air = (
        FileTable(city[["date", "deaths"]][5:], "deaths.csv"),
        FileTable(city[["date", "pm10"]][:58], "air.csv"),
    )
    table, [match] = join(deaths, [air], max_lag=2)
    assert (match.matched, len(match.absent), len(match.extra)) == (53, 2, 5)
    assert "Only in deaths.csv: 2 days (2020-02-16, 2020-02-17)" in table.notes[-1]
    np.testing.assert_array_equal(table.frame["pm10"], [*city["pm10"][3:58], np.nan, np.nan])
    assert list(table.frame["deaths"].isna()[:3]) == [True, True, False]


@pytest.mark.parametrize("max_lag", [0, 1])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["Bath", "York"], [" YORK", "bath", "Hull"]),
        ([6037, 17031], ["17031", "06037", "x"]),
        (["01", "02"], [2, 1, 3]),
    ],
)
def test_sites_match_however_spelled_and_a_file_without_them_serves_all(ours, theirs, max_lag):
    day = pd.Timestamp("2020-01-01")
    deaths = FileTable(pd.DataFrame({"site": ours, "date": day, "n": [1, 2]}), "a")
    air = FileTable(pd.DataFrame({"SITE": theirs, "date": day, "x": [20, 10, 30]}), "b")
    weather = FileTable(pd.DataFrame({"date": [day], "t": [5]}), "c")
    table, matches = join(deaths, [air, weather], "Site", max_lag=max_lag)
    assert table.frame[["site", "n", "x", "t"]].to_numpy().tolist() == [[ours[0], 1, 10, 5], [ours[1], 2, 20, 5]]
    assert [len(match.extra) for match in matches] == [1, 0]


def test_a_column_in_two_files(city):
    table, _ = join(
        FileTable(city, "a"), [FileTable(city.assign(pm10=1.0), "b"), FileTable(city.assign(pm10=2.0), "c")]
    )
    assert list(table.frame) == ["date", "deaths", "pm10 (a)", "pm10 (b)", "pm10 (c)"]


def test_files_for_successive_years_complete_each_other(city):
    parts = [FileTable(city[["date", "pm10"]][rows], "air") for rows in (slice(0, 12), slice(12, 60))]
    assert_frame_equal(join(FileTable(city[["date", "deaths"]], "a"), parts)[0].frame, city)


def test_refused(city):
    with pytest.raises(DataError, match="no day in common: a runs from 2019-12-20"):
        join(FileTable(city[:9], "a"), [FileTable(city[9:], "b")])
    with pytest.raises(DataError, match="b has several rows"):
        join(FileTable(city, "a"), [FileTable(pd.concat([city, city]), "b")])


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_polars_and_arrow_tables_join(library):
    make = getattr(pytest.importorskip(library), {"polars": "DataFrame", "pyarrow": "table"}[library])
    days = list(pd.date_range("2020-01-01", periods=3).date)
    joined = join_tables(make({"date": days, "y": [1, 2, 3]}), make({"date": days[::-1], "x": [0.3, 0.2, 0.1]}))
    assert joined[["y", "x"]].to_numpy().tolist() == [[1, 0.1], [2, 0.2], [3, 0.3]]
