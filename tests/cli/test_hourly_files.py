"""Hourly files, across the night on which the clocks go back."""

from pathlib import Path

import pandas as pd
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
