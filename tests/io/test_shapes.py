"""Headers of several rows, blocks under titles, and days across the columns."""

import numpy as np
import pandas as pd
import pytest

from envcc import DataError, DataWarning, LeftOutWarning, read_table

DAYS = pd.date_range("2021-03-13", periods=6)


def rows(*values):
    return "".join(f"{day:%d/%m/%Y}," + ",".join(str(v + at) for v in values) + "\n" for at, day in enumerate(DAYS))


@pytest.mark.parametrize(
    "header",
    [
        "Daily means\n,Bath,,York,\nDate,NO2,O3,NO2,O3",
        ",Bath,Bath,York,York\nDate,NO2,O3,NO2,O3\n,ppb,ppb,ppb,ppb",
        "Site,Bath,,York,\nLatitude,51.4,,53.9,\nZone,South,,North,\nDate,NO2,O3,NO2,O3",
        "Date,Bath,,York,\n,NO2,O3,NO2,O3",
        "Date,Bath,Bath,York,York\n,NO2,O3,NO2,O3",
        "Date,Bath,Bath,York,York\n,NO2,O3,NO2,O3\n,ppb,ppb,ppb,ppb",
        ",Bath,Bath,York,York\n,NO2,O3,NO2,O3\ndate,,,,",
    ],
)
def test_a_header_of_several_rows(header, write):
    frame = read_table(write(f"{header}\n{rows(10, 20, 30, 40)}"))
    assert frame.iloc[0].to_dict() == {"date": DAYS[0], "Bath NO2": 10, "Bath O3": 20, "York NO2": 30, "York O3": 40}
    assert len(frame) == 6


def test_labels_under_the_header_name_only_the_columns_that_need_them(write):
    frame = read_table(write("Date,Temp,Temp,Rain\n,,series,\n" + rows(10, 20, 30)))
    assert list(frame) == ["date", "Temp", "Temp series", "Rain"]


BATH, YORK, HEADER = rows(10, 20), rows(30, 40), "Date,NO2,O3\n"


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize(
    "text",
    [
        f"Report\nBath\n{HEADER}{BATH}York\n{HEADER}{YORK}",
        f"Report\n,Bath,\n{HEADER},ppb,ppb\n{BATH}Mean,12,22\n\n,York,\n{HEADER},ppb,ppb\n{YORK}Mean,32,42\n",
        f"Station:,Bath\nHeight:,20\n{HEADER}{BATH}\nStation:,York\nHeight:,15\n{HEADER}{YORK}",
        f"Station: Bath\nDaily means\n\n{HEADER}{BATH}\nStation: York\nDaily means\n\n{HEADER}{YORK}",
        f"Bath\n{HEADER}{BATH}York\nDate,O3,NO2\n{rows(40, 30)}",
        f"{HEADER}Bath,,\n{BATH}York,,\n{YORK}",
        f"{HEADER},Bath,\n{BATH},York,\n{YORK}",
        f"Bath,,\n{HEADER}{BATH}York,,\n{YORK}",
    ],
    ids=range(8),
)
def test_blocks_keep_their_titles(text, name, write):
    path = write(text, name)
    if name == "a.xlsx":
        pd.DataFrame([[*line.split(","), "", ""][:3] for line in text.splitlines()]).to_excel(
            path, header=False, index=False
        )
    assert read_table(path).to_dict("list") == {
        "date": [*DAYS, *DAYS],
        "NO2": [*range(10, 16), *range(30, 36)],
        "O3": [*range(20, 26), *range(40, 46)],
        "block": ["Bath"] * 6 + ["York"] * 6,
    }


def test_a_block_with_a_column_of_its_own(write):
    frame = read_table(write(f"Bath\n{HEADER}{BATH}York\nDate,CO,NO2\n{YORK}"))
    np.testing.assert_array_equal(frame.loc[6, ["NO2", "O3", "CO"]].astype(float), [40, np.nan, 30])


def test_pages_are_no_blocks_and_a_bad_date_is_no_title(write):
    assert "block" not in read_table(write(f"Page 1\n{HEADER}{BATH}Page 2\n{HEADER}{YORK}"))
    with pytest.raises(DataError, match="'unknown'"):
        read_table(write(f"Report\nBath\n{HEADER}{BATH}unknown,1,2\nYork\n{HEADER}{YORK}"))


@pytest.fixture
def long():
    dates = pd.to_datetime(pd.date_range("2019-01-01", "2020-12-31").strftime("%Y-%m-%d"))
    return pd.DataFrame({"date": dates, "value": np.random.default_rng(0).poisson(90, len(dates))})


def wide(long, index, columns):
    index = {name: long["date"].dt.strftime(form) for name, form in index.items()}
    leap = long["date"].map(lambda day: day.replace(year=2020)).sort_values()
    table = long.assign(**index, at=long["date"].dt.strftime(columns)).pivot(index=list(index), columns="at")["value"]
    return table[leap.dt.strftime(columns).unique()].astype("Int64")


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        ({"Jahr": "%Y"}, "%d.%m."),
        ({"": "%Y"}, "%b %d"),
        ({"year": "%Y"}, "%m/%d"),
        ({"year": "%Y"}, "2020-%m-%d"),
        ({"year": "%Y", "month": "%m"}, "%d"),
        ({"ANO": "%Y", "MES": "%B"}, "D%d"),
        ({"period": "%Y-%m"}, "Day %d"),
        ({"year": "%Y", "day": "%d"}, "%b"),
    ],
)
def test_days_across_the_columns(index, columns, long, write):
    table = wide(long, index, columns)
    frame = read_table(write("Deaths\n" + table.assign(Total=table.sum(axis=1)).to_csv(na_rep="X")))
    pd.testing.assert_frame_equal(frame.sort_values("date", ignore_index=True), long)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_whole_dates_across_and_sites_down(name, tmp_path):
    table = pd.DataFrame([["Bath", *range(6)], ["York", *range(6, 12)]], columns=["town", *DAYS.strftime("%m/%d/%y")])
    {"a.csv": table.to_csv, "a.xlsx": table.to_excel, "a.parquet": table.to_parquet}[name](tmp_path / name, index=False)
    assert read_table(tmp_path / name).to_dict("list") == {
        "date": [*DAYS, *DAYS],
        "town": ["Bath"] * 6 + ["York"] * 6,
        "value": list(range(12)),
    }


def test_the_year_in_the_title_or_nowhere(write):
    text = f"town,{','.join(DAYS.strftime('%d.%m.'))}\nBath,1,2,3,4,5,6\n"
    assert list(read_table(write(f"Deaths in 2021\nPublished 2024\n{text}"))["date"]) == list(DAYS)
    frame = read_table(write(f"Deaths in 2021\n{text}Deaths in 2022\n{text}"))
    assert list(frame["date"].dt.year) == [2021] * 6 + [2022] * 6
    with pytest.raises(DataError, match="no year"):
        read_table(write(text))


def test_a_flag_beside_each_day_and_a_value_on_30_february(write):
    header = "year,month," + ",".join(f"D{day:02},V{day:02}" for day in range(1, 32))
    path = write(f"{header}\n2021,2," + ",".join(f"{day},{'NV'[day != 3]}" for day in range(1, 32)))
    with pytest.warns(LeftOutWarning, match="3 values on days that do not exist"):
        assert list(read_table(path, keep={"V": "V"})["value"]) == [1, 2, *range(4, 29)]
    with pytest.warns(LeftOutWarning), pytest.warns(DataWarning, match="--keep V=V"):
        read_table(path)


def test_columns_that_only_look_like_days_stay(long, write):
    dummies = pd.get_dummies(long["date"].dt.strftime("%b"), dtype=int)[long["date"].dt.strftime("%b").unique()]
    dated = long.assign(year=long["date"].dt.year, day=long["date"].dt.day)
    assert read_table(write(dated.join(dummies).to_csv(index=False))).shape == (731, 16)
    subjects = pd.DataFrame(np.ones((4, 28), int), columns=[f"day{day}" for day in range(1, 29)])
    assert read_table(write(subjects.to_csv(index=False))).shape == (4, 28)


def test_years_above_their_days_and_days_over_new_year(write):
    days = ",".join(f"{day:02}.03." for day in range(8, 14))
    frame = read_table(write(f",2020,,,,,,2021\ntown,{days},{days}\nBath" + ",1" * 12))
    assert list(frame["date"]) == [*pd.date_range("2020-03-08", periods=6), *pd.date_range("2021-03-08", periods=6)]
    winter = ",".join(pd.date_range("2020-12-27", periods=10).strftime("%d.%m."))
    with pytest.raises(DataError, match="New Year"):
        read_table(write(f"year,{winter}\n2020" + ",1" * 10))


@pytest.mark.parametrize(("early", "late"), [("a;2020-01-01;;", "a;2020-01-02;1,5;2,5"), ("a;b;;", "a;b;1,5;2,5")])
def test_readings_that_start_late_are_not_a_header_too_far_down(early, late, write):
    assert read_table(write("site;day;x;y\n" + f"{early}\n" * 1500 + f"{late}\n" * 50))["x"].sum() == 75


def test_a_spreadsheets_numbers_for_days_across(write):
    frame = read_table(write("town," + ",".join(map(str, range(43904, 43912))) + "\nBath" + ",1" * 8))
    assert list(frame["date"]) == list(pd.date_range("2020-03-14", periods=8))
