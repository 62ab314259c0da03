"""What the command line adds to a model, and how it shows the checks."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from cli.running import MODEL, refusal, run, save
from pytest import approx

import envcc
from envcc.cli.values import read_design
from envcc.report.flags import design_as_typed

FIT, WEEKDAY = f"fit city.csv {MODEL}", "C(date.dt.day_of_week)"


def test_season_adds_harmonics_whatever_the_date_is_called(data):
    save(data.rename(columns={"date": "Datum"}))
    record = run(f"{FIT} --covariate temp --adjust 'lag(temp, 1)' --season 2 --date Datum --json").json
    assert record["formula"] == "death ~ pm10 + temp + lag(temp, 1) + harmonic(date, 2)"
    assert record["naive"]["coef"] == approx(envcc.case_crossover(record["formula"], data).effect().coef)
    assert "+ harmonic(date, 2)" in refusal("fit city.csv --formula 'death ~ pm10' --season 2")
    assert "--season" in refusal(f"{FIT} --season -1")


@pytest.mark.parametrize(
    ("options", "is_added"),
    [
        (f"{MODEL} --design symmetric:10", True),
        (f"{MODEL} --design time-stratified:match_weekday=false", True),
        (f"{MODEL} --design symmetric:10 --covariate weekend", True),
        (f"{MODEL} --design symmetric:7,14", False),
        (MODEL, False),
        (f"{MODEL} --design symmetric:10 --covariate name", False),
        (f"{MODEL} --design symmetric:10 --covariate 'C(date.dt.weekday)'", False),
        ("--outcome death --exposure weekend --design symmetric:3", False),
        ("--formula 'death ~ pm10' --design symmetric:10", False),
    ],
)
def test_the_weekday_is_added_only_where_it_is_missing(options, is_added, data):
    save(data.assign(name=data["date"].dt.day_name(), weekend=(data["date"].dt.day_of_week > 4) * 1))
    record = run(f"fit city.csv {options} --json").json
    assert record["formula"].endswith(WEEKDAY) == record["weekday_added"] == is_added
    assert ("was added" in run(f"fit city.csv {options}").out) == is_added
    assert is_added or not record["dropped"]


@pytest.mark.parametrize("on_sundays", [0, np.nan])
@pytest.mark.parametrize("command", ["fit --design symmetric:3", "spacings --spacings 3,7"])
def test_a_weekday_that_cannot_be_fitted_is_left_out_with_a_warning(command, on_sundays, data):
    save(data.assign(death=data["death"].where(data["date"].dt.day_of_week < 6, on_sundays)))
    done = run(f"{command} city.csv {MODEL} --json")
    assert not done.json["weekday_added"]
    assert "weekday was left out" in done.err


def test_the_report_adds_it_only_for_the_designs_that_need_it(data):
    done = run(f"report city.csv {MODEL} --design time-stratified --design symmetric:10 --json")
    assert (done.json["estimate"]["formula"], done.json["estimate"]["dropped"]) == ("death ~ pm10", {})
    rows = {row["model"]: row["naive"] for row in done.json["designs"]}
    for design, terms in {"time-stratified": "pm10", "symmetric:10": f"pm10 + {WEEKDAY}"}.items():
        fit = envcc.case_crossover(f"death ~ {terms}", data, read_design(design))
        assert rows[str(fit.design)] == approx(fit.effect().coef)
    page = Path("city-report.html").read_text(encoding="utf-8")
    assert "weekday was added" in page
    assert "dropped" not in page + done.err


def test_a_seasonal_baseline_reaches_every_adjustment(data):
    fit = envcc.case_crossover("death ~ pm10", data, envcc.SymmetricBidirectional(7))
    expected = approx(fit.adjust(df_per_year=6).effect().coef)
    record = run(f"report city.csv {MODEL} --design symmetric:7 --df-per-year 6 --json").json
    assert record["estimate"]["adjusted"]["coef"] == expected == record["designs"][0]["adjusted"]
    spacings = run("spacings city.csv --formula 'death ~ pm10' --spacings 7 --df-per-year 6 --json").json
    assert spacings["rows"][0]["adjusted"] == expected
    assert "smooth of time has been removed" in " ".join(run(f"{FIT} --df-per-year 6").out.split())


def test_terminal_json_and_report_show_the_librarys_checks(data):
    rate = 200 * np.exp(0.5 * np.cos(2 * np.pi * data["date"].dt.day_of_year / 365.25))
    data = save(data.assign(death=np.random.default_rng(0).poisson(rate)))
    options = "city.csv --outcome death --exposure temp --per 10"
    expected = envcc.case_crossover("death ~ temp", data).checks(per=10)
    rows = run(f"fit {options} --json").json["checks"]
    assert [(row["flagged"], row["message"]) for row in rows] == list(
        expected[["flagged", "message"]].itertuples(index=False, name=None)
    )
    assert rows[0]["settings"] == {"term": "harmonic(date, 3)"}
    run(f"report {options}")
    for text in (" ".join(run(f"fit {options}").out.split()), Path("city-report.html").read_text(encoding="utf-8")):
        assert "Use --season 3." in text
        assert text.count(". With --") == expected["flagged"].sum()
    assert "None is flagged" in run(f"fit {options} --season 3").out
    assert "Add harmonic(date, 3)" in " ".join(run("fit city.csv --formula 'death ~ temp'").out.split())
    curve = run("fit city.csv --formula 'death ~ ns(temp, 3)' --at 0,5,20 --center 10 --json").json["checks"]
    assert [row["check"] for row in curve] == list(expected["check"])
    assert {row["at"] for row in curve} <= {0, 20}


@pytest.mark.parametrize(
    "text",
    [
        "time-stratified:28,match_weekday=false,exclude=3,origin=2001-01-01",
        "time-stratified:match=temp:1.5",
        "symmetric:6-8,trim=21",
        "unidirectional:3,after",
        "semi-symmetric:7",
        "full-stratum",
    ],
)
def test_a_design_is_spelled_as_it_is_read(text):
    assert read_design(design_as_typed(read_design(text))) == read_design(text)


def test_an_error_carries_the_designs_that_would_work(data):
    sparse = data.assign(pm10=data["pm10"].where(data.index % 6 == 0))
    with pytest.raises(envcc.DataError) as raised:
        envcc.case_crossover("death ~ pm10", sparse)
    designs = [remedy.settings["design"] for remedy in pickle.loads(pickle.dumps(raised.value)).remedies]
    assert designs == [envcc.TimeStratified(match_weekday=False), envcc.SymmetricBidirectional(6)]
