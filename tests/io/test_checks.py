"""What would bias a fit is named."""

import numpy as np
import pandas as pd
import pytest

from envcc import DataError, EnvccWarning, read_table
from envcc.io import (
    FileTable,
    Options,
    by_day,
    check_numbers,
    check_one_row_a_day,
    check_zero_days,
    fill_zero_days,
    find_column,
    load,
    parse_missing,
)


@pytest.mark.parametrize("row", [0, 40, 59])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("broken", "words among"),
        ("Suppressed", "suppressed"),
        ("<5", "beyond the limit"),
        (">500", "beyond the limit"),
        ("*", "words among"),
        ("<0.5", "detection limit"),
        ("12,5", "mixes decimal"),
        ("-999", "code for a missing"),
        ("-99.9", "code for a missing"),
        ("9999", "code for a missing"),
        ("inf", "infinite"),
    ],
)
def test_a_fault_is_named_with_its_line_and_a_way_out(row, cell, message, city, write):
    city["pm10"] = city["pm10"].astype(object).where(city.index != row, cell)
    path = write("Title\n" + city.to_csv(index=False))
    pattern = rf"'pm10' of table.csv .*{message}.*\(line {row + 3}\)"
    with pytest.warns(EnvccWarning, match=pattern):
        read_table(path)
    check_numbers(load(path), ["deaths", "in another file"])
    with pytest.raises(DataError, match=pattern):
        check_numbers(load(path), [" PM10"])
    cleaned = read_table(path, missing={"pm10": cell})["pm10"]
    assert cleaned.dtype == float
    assert list(np.flatnonzero(cleaned.isna())) == sorted([row, 7])


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [("deaths", "<5", "suppressed"), ("resp", "*", "suppressed"), ("gust", "<5", "beyond"), ("x", "<31", "beyond")],
)
def test_only_a_small_count_is_called_suppressed(name, cell, message, write):
    with pytest.warns(EnvccWarning, match=f"'{name}' .* {message}"):
        read_table(write(f"{name},period\n32,1 Hr\n{cell},1 Hr\n{cell},24 Hr\n53,1 Hr\n"))


@pytest.mark.parametrize("values", [[60, 85, 99, 99.9], [-9, -4, 3, 20], [850, 940, 999], [-200, -150, 0, 170]])
def test_a_value_among_its_like_is_no_code(values, write):
    assert list(read_table(write("x,y\n" + "".join(f"{value},1\n" for value in values)))["x"]) == values


def test_genuine_values_and_marks_for_one_column(write):
    path = write("x,y\n1,999\n999,990\n2,980\n")
    assert read_table(path, genuine=999)["x"][1] == 999
    frame = load(path, Options(missing=parse_missing(["X=999", "<=5"])), dated=False).frame
    assert (frame["x"].count(), frame["y"].count()) == (2, 3)
    assert parse_missing(["-9", "<=5", "n=<=5"]) == {None: ["-9", "<=5"], "n": ["<=5"]}
    with pytest.raises(DataError, match="no column 'z'"):
        read_table(path, missing={"z": 999})


def test_categories_pass_unless_numbers_are_required():
    table = FileTable(pd.DataFrame({"dow": ["Mon", "Tue"], "x": pd.Categorical(["1.5", "off"]), "no": np.nan}), "a")
    check_numbers(table, ["dow"])
    for columns, required, message in [([], ["dow"], "'Mon'"), (["x"], [], "'off'"), (["no"], [], "is empty")]:
        with pytest.raises(DataError, match=message):
            check_numbers(table, columns, required=required)


def test_names():
    assert find_column(" pm 2.5 (μg)", ["PM2.5 (µg)", "date"]) == "PM2.5 (µg)"
    assert find_column("T", ["t", "T"]) == "T"
    with pytest.raises(DataError, match="could be"):
        find_column("no", ["NO", "No"])


HOURS = "time,city,x,note\n" + "".join(
    f"2020-01-01 {hour}:00,{city},{value},{'ab'[hour % 2]}\n"
    for city, values in {"A": [1, 2, ""], "B": [10, 20, 60]}.items()
    for hour, value in enumerate(values)
)


def test_several_rows_a_day(write):
    path = write(HOURS)
    with pytest.raises(DataError, match=r"2020-01-01 \(line 2, line 3, line 4\).*by the hour.*--daily-mean"):
        check_one_row_a_day(load(path), "city")
    assert read_table(path, site="City", daily_mean=True)[["city", "x"]].to_numpy().tolist() == [["A", 1.5], ["B", 30]]
    assert "Left out 'note'" in by_day(load(path), "city").notes[-1]
    with pytest.raises(DataError, match="mean of counts"):
        by_day(load(path), outcome="x")
    with pytest.raises(DataError, match="would mix 'a', 'b'"):
        read_table(write(HOURS.replace("note", "Pollutant")), daily_mean=True)


def test_a_mean_does_not_hide_a_code(write):
    with pytest.warns(EnvccWarning, match="-999.*leaves this column out"):
        assert "x" not in read_table(write(HOURS.replace(",60,", ",-999,")), daily_mean=True)


def counts(mean, dates, site="A", seed=0):
    deaths = np.random.default_rng(seed).poisson(mean, len(dates))
    return pd.DataFrame({"site": site, "date": dates, "deaths": deaths, "year": dates.year})


@pytest.mark.parametrize("seed", range(5))
def test_zero_days_come_back_but_not_winters_or_years_a_site_lacks(seed, write):
    days = pd.date_range("2001-01-01", "2004-12-31")
    summers = days[days.month.isin([6, 7, 8])]
    whole = pd.concat(
        [counts(30, summers, "A", seed), counts(0.3, summers, "B", seed), counts(30, summers[:184], "C", seed)],
        ignore_index=True,
    )
    path = write(whole[whole["deaths"] > 0].to_csv(index=False))
    with pytest.raises(DataError, match=r"fill_zeros='deaths' \(--fill-zeros\)"):
        check_zero_days(load(path), "deaths", "site")
    pd.testing.assert_frame_equal(read_table(path, site="site", fill_zeros="deaths"), whole, check_dtype=False)


def test_gaps_are_not_zeros_where_counts_are_large_or_zeros_are_written():
    days = pd.date_range("2001-01-01", periods=700)
    for mean in (1, 30):
        assert check_zero_days(FileTable(counts(mean, days[days.day != 5]), "a"), "deaths") is None


def test_zero_days_with_a_column_for_each_age():
    frame = counts(0.5, pd.date_range("2001-01-01", periods=700))
    frame["old"] = np.random.default_rng(1).poisson(0.5, 700)
    with pytest.raises(DataError, match="omit the days"):
        check_zero_days(FileTable(frame.query("deaths + old > 0"), "a"), "old")


def test_empty_counts_that_may_be_zeros():
    frame = counts(1, pd.date_range("2001-01-01", periods=99)).replace({"deaths": {0: np.nan}})
    with pytest.warns(EnvccWarning, match="write 0 there"):
        check_zero_days(FileTable(frame, "a"), "deaths")


def test_added_days_without_an_exposure_are_reported(city):
    with pytest.warns(EnvccWarning, match="no value for 'pm10'"):
        assert fill_zero_days(FileTable(city.drop(index=3), "a"), "deaths").frame["deaths"][3] == 0
