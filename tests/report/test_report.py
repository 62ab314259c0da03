import hashlib
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import MODEL, refusal, run, save
from pytest import approx

import envcc
from envcc.report.coverage import Coverage
from envcc.report.methods import methods
from envcc.report.wording import sentence
from envcc.study.analysis import Analysis
from envcc.study.comparisons import USUAL_DESIGNS
from envcc.study.findings import find

PARTS = ["estimate", "data", "designs", "lags", "periodogram", "residuals", "methods", "references", "provenance"]


def parts(path="city-report.html"):
    """Each section's text."""
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', Path(path).read_text(encoding="utf-8"), re.S)
    return {key: html.unescape(re.sub(r"<[^>]*>", "", body.replace("</t", " </t"))) for key, body in found}


def test_the_page_holds_the_librarys_figures(data):
    line = f"report city.csv {MODEL} --lags 0-1 --adjust 'ns(temp, 3)' --per 10 --json"
    line += " --design symmetric:3 --design full-stratum"
    record, page = run(line).json, parts()
    others = "ns(temp, 3) + C(date.dt.day_of_week)"
    formula, design = f"death ~ lag_mean(pm10, 0, 1) + {others}", envcc.SymmetricBidirectional(3)
    effect = envcc.case_crossover(formula, data, design).adjust().effect(per=10)
    assert (list(page), record["not_computed"]) == (PARTS, {})
    assert record["estimate"]["adjusted"] == approx(effect.to_dict())
    assert f"{effect.percent:+.1f}% in the rate of death" in page["estimate"]
    designs = envcc.compare_designs(formula, data, [design, envcc.FullStratum(), *USUAL_DESIGNS], per=10)
    lags = envcc.compare_lags(f"death ~ pm10 + {others}", data, range(-2, 4), design, per=10)
    for key, table in {"designs": designs, "lags": lags}.items():
        pd.testing.assert_frame_equal(pd.DataFrame(record[key]), table, check_dtype=False)
        assert all(f"{row.adjusted:z.4f} ({row.low:z.4f}, {row.high:z.4f})" in page[key] for row in table.itertuples())
    assert shlex.join(["envcc", *shlex.split(line)]) in page["provenance"]
    assert f"envcc {envcc.__version__}" in page["provenance"]
    assert hashlib.sha256(Path("city.csv").read_bytes()).hexdigest() in page["provenance"]


AWKWARD = {
    "every sixth day": (
        lambda data: data.assign(pm10=data["pm10"].where(data.index % 6 == 0)),
        MODEL,
        {"estimate": "--design symmetric:6", "lags": "every lag", "residuals": "estimate", "methods": "estimate"},
    ),
    "summers": (lambda data: data[data["date"].dt.month.between(6, 8)], MODEL, {}),
    "sites": (
        lambda data: data.assign(town=data.index % 2, date=data["date"].iloc[data.index // 2].array),
        f"{MODEL} --site town",
        {},
    ),
    "three weeks": (lambda data: data.head(21), MODEL, {}),
    "five days": (
        lambda data: data.head(5),
        f"{MODEL} --design symmetric:1",
        {"lags": "every lag", "periodogram": "8 days"},
    ),
    "spline": (lambda data: data, "--formula 'death ~ ns(temp, 4)'", {}),
    "square": (lambda data: data, "--formula 'death ~ temp + I(temp ** 2)'", {}),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_get_a_page_that_says_what_is_missing(case, data):
    change, options, reasons = AWKWARD[case]
    save(change(data))
    done, page = run(f"report city.csv {options} --json"), parts()
    assert (
        set(done.json["not_computed"]) == {key for key in page if "could not be computed" in page[key]} == set(reasons)
    )
    assert all(reason in page[key] and reason in done.err for key, reason in reasons.items())


def test_designs_that_fail_leave_the_others(data):
    save(data.assign(pm10=data["pm10"].where(data.index % 6 == 0)))
    rows = run(f"report city.csv {MODEL} --design symmetric:6 --json").json["designs"]
    assert [row["model"] for row in rows] == ["symmetric 6", "symmetric 6-14", "time-stratified (any weekday)"]
    assert "No row for symmetric 7" in parts()["designs"]


def test_notes_and_warnings_are_on_the_page(city):
    save(city[["date", "noisy"]])
    save(city[["date", "pm10"]].iloc[3:], "air.csv")
    run("report city.csv --join air.csv --outcome noisy --exposure pm10")
    assert "Only in city.csv: 3 days" in parts()["data"]
    assert "overdispersed" in parts()["estimate"]


def test_no_events_and_an_input_as_the_page_are_refused(data):
    save(data.assign(death=0), "city.html")
    assert "no events" in refusal(f"report city.html {MODEL}")
    assert "it is an input" in refusal(f"report city.html {MODEL} -o city.html")


def test_gaps_are_counted_by_the_calendar_within_each_site():
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=20), "death": 1, "pm10": 5.0})
    north = days.assign(town="north", pm10=np.where(days.index < 2, np.nan, 5)).drop(range(10, 13))
    south = days.assign(town="south", death=np.where(days.index < 5, np.nan, 1))
    coverage = Coverage(Analysis("death ~ pm10", pd.concat([north, south], ignore_index=True), site=("town",)))
    summary, gaps, sites = coverage.tables()
    assert "35 site-days, of which 3 have no row" in coverage.sentence()
    assert summary.rows[1][:3] == ("pm10", "30", "5 (14.3%)")
    assert gaps.rows == [("north", "2020-01-11", "2020-01-13", "3"), ("north", "2020-01-01", "2020-01-02", "2")]
    assert sites.rows == [("north", "2020-01-01", "2020-01-20", "15"), ("south", "2020-01-06", "2020-01-20", "15")]


@pytest.mark.parametrize(
    ("design", "phrase", "is_adjusted"),
    [
        (envcc.TimeStratified(), "calendar month, on the same weekday", False),
        (envcc.TimeStratified(28, False, 2, {"temp": 3}), "28 days, more than 2 days away, within 3 of its temp", True),
        (envcc.SymmetricBidirectional([7, 14], 21), "those 7 and 14 days before and after it", True),
        (envcc.Unidirectional(1, "after"), "those 1 day after it", True),
        (envcc.SemiSymmetric(7), "before or after", False),
        (envcc.FullStratum(), "all other days", False),
    ],
)
@pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
def test_the_methods_say_what_was_done(design, phrase, is_adjusted, data):
    text = methods(find(Analysis("death ~ pm10 + ns(temp, 3)", data, cov_type="quasi"), design))
    assert all(words in text for words in (phrase, "ns(temp, 3)", "overdispersion"))
    assert ("subtracted the selection bias" in text) == is_adjusted


@pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
def test_the_sentence_gives_the_calibrated_estimate_where_it_differs(data):
    cycle = np.cos(2 * np.pi * data.index / 28) + np.random.default_rng(0).normal(size=len(data))
    for log_rr, differs in {0.0: False, 0.5: True}.items():
        frame = data.assign(x=cycle, death=np.random.default_rng(1).poisson(100 * np.exp(log_rr * cycle)))
        assert (
            "calibrated" in sentence(find(Analysis("death ~ x", frame), envcc.SymmetricBidirectional(14)))
        ) == differs
