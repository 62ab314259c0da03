"""Hours, zones, validity flags, and what a day's readings become."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from envcc import DataError, DataWarning, LeftOutWarning, read_table
from envcc.io import check_one_row_a_day, load

# Madrid's clocks go back on 31 October.
TIMES = pd.date_range("2021-10-29", periods=96, freq="h", tz="UTC")
OZONE = np.random.default_rng(0).gamma(9, 5, 96).round(1)
ZONE = "Europe/Madrid"


@pytest.fixture
def hourly(write):
    def hourly(columns, times=TIMES, **more):
        frame = pd.DataFrame({name: times.strftime(form) for name, form in columns.items()})
        return write(frame.assign(**{"o3": OZONE} | more).to_csv(index=False))

    return hourly


IN_UTC = [
    {"time": "%Y-%m-%dT%H:%MZ"},
    {"datetime_utc": "%Y-%m-%d %H:%M"},
    {"Data": "%Y/%m/%d", "Hora": "%H%M UTC"},
    {"Data": "%d/%m/%Y", "HORA (UTC)": "%H:%M"},
    {"Date GMT": "%Y-%m-%d", "Time GMT": "%I:%M %p"},
    {"year": "%Y", "month": "%m", "day": "%d", "hour_utc": "%H"},
    {"date": "%Y%m%d", "UTC hour": "%H%M"},
]


@pytest.mark.parametrize("columns", IN_UTC)
def test_the_zone_moves_readings_to_their_local_day(columns, hourly):
    path, local = hourly(columns), TIMES.tz_convert(ZONE)
    expected = pd.Series(OZONE).groupby(local.date).mean()
    assert list(read_table(path, timezone=ZONE, daily_mean=True)["o3"]) == approx(list(expected))
    times = read_table(path, timezone=ZONE, step="hour")["date"]
    assert (list(times), str(times.dt.tz)) == (list(local), ZONE)
    with pytest.warns(DataWarning, match="UTC days"):
        read_table(path)


def test_a_zone_that_changes_nothing_says_so(hourly, city, write):
    path = hourly({"day": "%Y-%m-%d", "hour": "%H"})
    with pytest.warns(DataWarning, match="changes nothing.*--file-timezone"):
        read_table(path, timezone=ZONE)
    assert list(read_table(path, timezone=ZONE, file_timezone="UTC")["date"].dt.day) == list(TIMES.tz_convert(ZONE).day)
    with pytest.warns(DataWarning, match="changes nothing: no time of day"):
        read_table(write(city.assign(sunrise="07:12").to_csv(index=False)), timezone=ZONE)


def test_hours_that_run_to_24_close_their_day(write):
    path = write("Date,Time GMT,x\n" + "".join(f"2021-07-01,{hour:02}:00,{hour}\n" for hour in range(1, 25)))
    assert list(read_table(path, timezone="UTC", daily_mean=True)["x"]) == [12.5]
    assert list(read_table(path, timezone="Europe/London", daily_mean=True)["x"]) == [12, 24]
    assert read_table(path, timezone="UTC", step="hour")["date"].iloc[-1] == pd.Timestamp("2021-07-02", tz="UTC")


def test_an_hour_column_by_name_and_its_bad_cells(hourly, write):
    path = hourly({"d": "%Y-%m-%d", "slot": "%H"})
    assert list(read_table(path, date=["d", "slot"], step="hour")["date"]) == list(TIMES.tz_localize(None))
    with pytest.raises(DataError, match="no time of day"):
        read_table(path, step="hour")
    with pytest.raises(DataError, match=r"not hours: '31' \(line 3\)"):
        read_table(write("d,h\n2021-01-01,1\n2021-01-01,31\n"), date="d,h", step="hour")


def test_local_times_across_the_change_of_the_clocks(hourly, tmp_path):
    local = TIMES.tz_convert(ZONE)
    for form in ("%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S%z"):
        assert list(read_table(hourly({"t": form}, local), step="hour", timezone=ZONE)["date"]) == list(local)
    with pytest.raises(DataError, match="several offsets"):
        read_table(hourly({"t": form}, local), step="hour")
    with pytest.raises(DataError, match="does not follow the clocks"):
        read_table(hourly({"t": "%Y-%m-%d %H:%M"}), step="hour", timezone=ZONE)
    pd.DataFrame({"t": local, "o3": OZONE}).to_parquet(tmp_path / "a.parquet")
    assert str(read_table(tmp_path / "a.parquet", step="hour")["date"].dt.tz) == ZONE


@pytest.mark.parametrize("seed", range(3))
def test_daily_statistics_against_loops(seed, hourly):
    rng = np.random.default_rng(seed)
    ozone = np.where(rng.random(96) < 0.15, np.nan, OZONE)
    ozone[24:44] = np.nan
    path, days = hourly({"time": "%Y-%m-%d %H:%M"}, o3=ozone, temp=OZONE), ozone.reshape(4, 24)
    windows = [[day[start : start + 8] for start in range(17)] for day in days]
    highest = [max((np.nanmean(w) for w in day if np.isfinite(w).sum() >= 6), default=np.nan) for day in windows]
    with pytest.warns(LeftOutWarning, match="6 of 8 hours.*'o3' on 1 day"):
        frame = read_table(path, daily={"O3": "max8h"})
    np.testing.assert_allclose(frame["o3"], highest)
    np.testing.assert_allclose(frame["temp"], OZONE.reshape(4, 24).mean(axis=1))
    np.testing.assert_allclose(read_table(path, daily="max")["o3"], np.nanmax(days, axis=1))
    with pytest.warns(LeftOutWarning, match="fewer than 12 readings"):
        means = read_table(path, daily_mean=True, min_readings=12)["o3"]
    np.testing.assert_allclose(means, np.where([1, 0, 1, 1], np.nanmean(days, axis=1), np.nan))


def test_the_highest_mean_by_site_in_any_order_of_rows(write):
    frame = pd.DataFrame({"time": TIMES.tz_localize(None), "site": "a", "o3": OZONE})
    both = pd.concat([frame, frame.assign(site="b", o3=2 * OZONE)]).sample(frac=1, random_state=0)
    days = read_table(write(both.to_csv(index=False)), site="site", daily="max8h")
    expected = [pd.Series(day).rolling(8).mean().max() for day in OZONE.reshape(4, 24)]
    np.testing.assert_allclose(days["o3"], [*expected, *np.multiply(2, expected)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"daily": "median"}, "max8h"),
        ({"daily": {"no2": "max"}}, "no column 'no2'"),
        ({"daily": "max8h"}, "needs the hour"),
        ({"daily": "max", "daily_mean": True}, "two things"),
        ({"min_readings": 18}, "needs daily_mean"),
        ({"keep": "o3"}, "as in keep="),
        ({"keep": {"valid": 1}}, "no column 'valid'"),
        ({"keep": {"kind": "Z"}}, "No row has 'Z'.*'x'"),
        ({"file_timezone": "UTC"}, "needs the place"),
    ],
)
def test_options_that_cannot_be_served(options, message, hourly):
    with pytest.raises(DataError, match=message):
        read_table(hourly({"date": "%Y-%m-%d"}, kind="x"), **options)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Válido", "Sim", "Não"),
        ("Validity", 1, -99),
        ("is_valid", True, False),
        ("qc_flag", 0, 3),
        ("O3 Status", "V", "S"),
        ("Qualifier", None, "IT"),
        ("remark", "ok", "Invalid"),
    ],
)
def test_a_validity_flag_is_named_and_obeyed(name, good, bad, hourly):
    invalid = np.arange(96) % 24 == 5
    path = hourly({"time": "%Y-%m-%d %H:%M"}, **{name: [bad if each else good for each in invalid]})
    with pytest.warns(DataWarning, match=f"'{name}'.*keep={{'{name}': '{'' if good is None else good}'}}"):
        read_table(path, daily_mean=True)
    kept = read_table(path, daily_mean=True, keep={name: good})
    np.testing.assert_allclose(kept["o3"], OZONE[~invalid].reshape(4, 23).mean(axis=1))
    assert len(read_table(path, keep={name: [good, bad]})) == 96


def test_what_is_no_validity_flag(city, write):
    half = np.arange(60) % 2
    others = {"pm10 flag": np.where(city["pm10"].isna(), "M", ""), "temp": 3.5, "temp flag": "", "holiday_flag": half}
    assert (
        len(read_table(write(city.assign(**others, marital_status=half, air_quality=half).to_csv(index=False)))) == 60
    )


def test_invalid_days_do_not_become_zeros(write):
    with pytest.raises(DataError, match="count of zero"):
        read_table(write("date,n,valid\n2021-01-01,1,y\n2021-01-02,4,n\n"), keep={"valid": "y"}, fill_zeros="n")


def test_one_pollutant_of_a_long_file(write):
    path = write("date,what,value\n" + "".join(f"2021-01-01,{row}\n" for row in ("O3,40", "wind,NW", "NO2,9", "O3,60")))
    assert list(read_table(path, keep={"What": "o3"}, daily_mean=True)["value"]) == [50]
    with pytest.raises(DataError, match="--keep what=O3"):
        check_one_row_a_day(load(path))


@pytest.mark.parametrize(
    ("header", "cells", "advice", "unfit"),
    [
        ("HORA,x", ["8,1", "16,2", "24,3"], "--daily-mean", "--site"),
        ("hour,town,x", ["8,a,1", "9,a,2", "8,b,3", "9,b,4"], "--daily-mean.*--site 'town'", "--site 'hour'"),
        ("x,town", ["1,a", "2,b"], "--site 'town'", "envcc count"),
        ("age,deaths", ["young,1", "old,2"], "--site 'age'", "envcc count"),
        ("sex,age", ["f,71", "f,71", "m,80"], "envcc count", "--daily-mean"),
    ],
)
def test_advice_on_several_rows_a_day_fits_the_file(header, cells, advice, unfit, write):
    path = write(f"date,{header}\n" + "".join(f"2021-01-0{day},{row}\n" for day in (1, 2, 3) for row in cells))
    with pytest.raises(DataError, match=advice) as refusal:
        check_one_row_a_day(load(path))
    assert unfit not in str(refusal.value)


def test_too_few_readings_count_even_if_they_are_all_alike(write):
    path = write("date,station,x\n2021-01-01,7,20\n2021-01-01,7,20\n2021-01-02,7,21\n")
    with pytest.warns(LeftOutWarning, match="missing: 'x' on 1 day"):
        np.testing.assert_array_equal(read_table(path, daily_mean=True, min_readings=2)["x"], [20, np.nan])
