"""Hourly files, across the night on which the clocks go back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import MODEL, refusal, run, save
from pytest import approx
from series.test_hourly import hourly, without_zone

import envcc

HOURLY = "--outcome y --exposure x --step hour"
ZONE = "--timezone Europe/Madrid"


def test_files_in_other_zones_and_minutes_are_joined_by_the_hour():
    frame = hourly()
    save(without_zone(frame[["date", "y"]].iloc[30:]), "calls.csv")
    save(frame[["date", "x"]].assign(date=frame["date"].dt.tz_convert("UTC") + pd.Timedelta(minutes=53)), "air.csv")
    done = run(f"fit calls.csv --join air.csv {HOURLY} {ZONE} --lags 0-3 --json")
    counted = frame.assign(y=frame["y"].iloc[30:])
    expected = envcc.case_crossover("y ~ lag_mean(x, 0, 3)", counted, step="hour")
    assert (done.json["naive"]["coef"], done.json["n_days"]) == approx((expected.params.iloc[0], expected.n_days))
    assert "hours matched" in done.err
    assert "Only in air.csv: 30 hours (2021-10-10 02:00" in done.err


def test_cases_are_counted_and_fitted():
    frame = hourly()
    save(pd.DataFrame({"time": frame["date"].repeat(frame["y"]) + pd.Timedelta(minutes=20), "age": 70}), "cases.csv")
    save(without_zone(frame[["date", "x"]]), "air.csv")
    assert run(f"count cases.csv --join air.csv --step hour {ZONE} -o counts.csv").code == 0
    found = run(f"fit counts.csv --outcome events --exposure x --step hour {ZONE} --json").json
    assert found["naive"]["coef"] == approx(envcc.case_crossover("y ~ x", frame, step="hour").params.iloc[0])


def test_every_part_of_the_report_speaks_of_hours():
    save(hourly(), "hours.csv")
    assert run(f"report hours.csv {HOURLY} {ZONE} -o page.html --json").json["not_computed"] == {}
    page = Path("page.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("1,080 hours", "hourly counts", "in the same hour"))


def test_refusals_name_the_way_out():
    save(without_zone(hourly()), "hours.csv")
    assert "--step hour" in refusal("fit hours.csv --outcome y --exposure x")
    assert "2021-10-31 02:00" in (message := refusal(f"fit hours.csv {HOURLY}"))
    assert "--timezone" in message
    assert "cannot go with --step hour" in refusal(f"fit hours.csv {HOURLY} --daily-mean")
    assert "cannot go with --step hour" in refusal(f"fit hours.csv {HOURLY} {ZONE} --fill-zeros")
    assert "no time of day" in refusal(f"fit city.csv {MODEL} --step hour")
    assert "day or hour" in refusal(f"fit city.csv {MODEL} --step week")


def test_near_duplicate_sites_are_named_once(data):
    save(pd.concat([data.assign(city="St Louis"), data.assign(city="ST. LOUIS")]))
    assert run(f"fit city.csv {MODEL} --site city").err.count("several ways") == 1


@pytest.mark.parametrize("start", ["2021-03-07", "2021-10-10"])
@pytest.mark.parametrize("written", ["local", "offset", "utc"])
def test_cases_meet_their_own_hour_across_both_changes_of_the_clocks(start, written):
    rng = np.random.default_rng(0)
    times = pd.date_range(start, periods=45 * 24, freq="h", tz="Europe/Madrid")
    frame = pd.DataFrame({"date": times, "x": rng.normal(size=len(times)), "y": rng.poisson(2, len(times))})
    first, second = (times.tz_localize(None).duplicated(keep=keep) for keep in ("last", "first"))
    frame.loc[first | second, "y"] = 3
    onsets = frame["date"].repeat(frame["y"]) + pd.Timedelta(minutes=59)
    onsets = {"local": onsets.dt.tz_localize(None), "offset": onsets, "utc": onsets.dt.tz_convert("UTC")}[written]
    save(pd.DataFrame({"time": onsets.sample(frac=1, random_state=0), "age": 70}), "cases.csv")
    save(without_zone(frame[["date", "x"]]), "air.csv")
    done = run(f"fit cases.csv --cases --join air.csv --exposure x --lags 2 --step hour {ZONE} --json")
    found, is_open = done.json, written == "local" and first.any()
    assert ("6 times in an hour that the clocks repeat" in done.err) == is_open
    if is_open:
        frame.loc[first, "y"], frame.loc[second, "y"] = 6, 0
    frame = frame.assign(x=frame["x"].shift(2), month=times.month, weekday=times.day_of_week, hour=times.hour).dropna()
    cases = frame.loc[frame.index.repeat(frame["y"])].reset_index(drop=True).reset_index()
    sets = cases.merge(frame, on=["month", "weekday", "hour"])
    right = envcc.conditional_logit(
        "case ~ x_y", sets.assign(case=1 * (sets["date_x"] == sets["date_y"])), sets="index"
    )
    assert (found["naive"]["coef"], found["naive"]["se"]) == approx((right.params.iloc[0], right.bse.iloc[0]))
    assert found["left_out"]["of_events"] == len(onsets)
