import hashlib
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import MODEL, refusal, run, save
from pytest import approx
from report.reading import Page

import envcc
from envcc.report.wording import sentence
from envcc.study.analysis import Analysis
from envcc.study.findings import find
from envcc.study.overview import Overview
from envcc.study.progress import steps_shown
from envcc.study.variants import other_lags, other_season

pytestmark = [pytest.mark.usefixtures("undrawn"), pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")]

PARTS = "estimate lags sensitivity designs data periodogram residuals methods references provenance"


def page_of(formula, data, *design, **options):
    envcc.write_report(envcc.run_study(formula, data, *design, **options), "page.html")
    return Page("page.html")


def test_the_page_says_how_it_was_made_and_saves_a_manuscript():
    line = f"report city.csv {MODEL} --label death=deaths --label pm10=PM10 --save paper --figure-format svg"
    done, page = run(line), Page()
    assert (list(page.sections), " ".join(done.out.split())) == (PARTS.split(), page.lead)
    assert page.title == "Short-term association of PM10 with deaths, 2015–2016"
    assert shlex.join(["envcc", *shlex.split(line)]) in page.text("provenance")
    assert f"envcc {envcc.__version__}" in page.text("provenance")
    assert hashlib.sha256(Path("city.csv").read_bytes()).hexdigest() in page.text("provenance")
    assert {"draft.docx", "table-sensitivity.tex", "figure-lags.svg"} <= {path.name for path in Path("paper").iterdir()}
    cited = [paper.split()[0] for paper in page.paragraphs("references", "reference")]
    assert cited == ["Bateson", "Lu", "Lumley", "Maclure"]
    assert "adjusted" not in page.markup.lower()  # the page calls that estimator fixed-count


NEEDS_ESTIMATE = dict.fromkeys(("sensitivity", "residuals", "methods"), "estimate")
AWKWARD = {
    "every sixth day": (
        lambda data: data.assign(pm10=data["pm10"].where(data.index % 6 == 0)),
        MODEL,
        {"estimate": "--design symmetric:6", "lags": "every lag", **NEEDS_ESTIMATE},
    ),
    "three weeks": (lambda data: data.head(21), MODEL, {}),
    "five days": (
        lambda data: data.head(5),
        f"{MODEL} --design symmetric:1",
        {"lags": "every lag", "periodogram": "8 days"},
    ),
    "square": (lambda data: data, "--formula 'death ~ temp + I(temp ** 2)'", {}),
    "threshold": (
        lambda data: data,
        "--formula 'death ~ I(np.maximum(temp - 20, 0)) + I(np.maximum(temp - 25, 0))'",
        {},
    ),
    "two modifiers": (lambda data: data, "--formula 'death ~ pm10 * (C(temp > 15) + rhum)' --per iqr", {}),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_get_a_page_that_says_what_is_missing(case, data):
    change, options, reasons = AWKWARD[case]
    save(change(data))
    done, page = run(f"report city.csv {options} --json"), Page()
    failed = {key for key in page.sections if page.paragraphs(key, "failure")}
    assert set(done.json["not_computed"]) == failed == set(reasons)
    assert all(reason in page.text(key) and reason in done.err for key, reason in reasons.items())


def test_designs_that_fail_leave_the_others(data):
    save(data.assign(pm10=data["pm10"].where(data.index % 6 == 0)))
    rows = run(f"report city.csv {MODEL} --design symmetric:6 --json").json["designs"]
    assert [row["model"] for row in rows] == ["symmetric 6", "symmetric 6-14", "time-stratified (any weekday)"]
    assert "No row for symmetric 7" in Page().text("designs")


def test_notes_and_warnings_are_on_the_page(city):
    save(city[["date", "noisy"]])
    save(city[["date", "pm10"]].iloc[3:], "air.csv")
    run("report city.csv --join air.csv --outcome noisy --exposure pm10")
    assert "Only in city.csv: 3 days" in Page().text("data")
    assert "overdispersed" in Page().text("estimate")


def test_what_cannot_give_a_page_is_refused_before_the_work(data):
    assert "not a folder" in refusal(f"report city.csv {MODEL} --save city.csv")
    assert not Path("city-report.html").exists()
    save(data.assign(death=0), "city.html")
    assert "no events" in refusal(f"report city.html {MODEL}")
    assert "it is an input" in refusal(f"report city.html {MODEL} -o city.html")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"labels": {"pm25": "x"}}, "pm25"),
        ({"units": {"pm10": 3}}, "units must map"),
        ({"at": 3}, "for a curve"),
        ({"compare": ["symmetric"]}, "not a design"),
        ({"date": "day"}, "no column 'day'"),
        ({"design": envcc.SymmetricBidirectional(500)}, "symmetric 500"),
    ],
)
def test_python_refuses_bad_options(options, words, data):
    with pytest.raises(envcc.DataError, match=words):
        envcc.run_study("death ~ pm10", data, **options)


def test_python_takes_another_date_column_and_the_callers_variables(data):
    knots, frame = [5, 15], data.rename(columns={"date": "day"})
    study = envcc.run_study("death ~ pm10 + ns(temp, knots=knots)", frame, date="day")
    expected = envcc.case_crossover("death ~ pm10 + ns(temp, knots=k)", data, context={"k": knots}).effect().coef
    assert (study.estimates["coef"].item(), study.not_computed) == (approx(expected), {})
    assert (study.sensitivity["problem"] == "").all()
    assert "date" not in frame
    with pytest.raises(envcc.DataError, match=r"ends in \.html"):
        envcc.write_report(study, "page.pdf")


def test_gaps_are_counted_by_the_calendar_within_each_site():
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=20), "death": 1, "pm10": 5.0})
    north = days.assign(town="north", pm10=np.where(days.index < 2, np.nan, 5)).drop(range(10, 13))
    south = days.assign(town="south", death=np.where(days.index < 5, np.nan, 1))
    overview = Overview.of(Analysis("death ~ pm10", pd.concat([north, south], ignore_index=True), site=("town",)))
    assert (overview.steps, overview.absent) == (35, 3)
    assert overview.columns.iloc[1, :3].tolist() == ["pm10", 30, 5]
    gaps = [["north", "2020-01-11", "2020-01-13", 3], ["north", "2020-01-01", "2020-01-02", 2]]
    assert overview.gaps.to_numpy().tolist() == gaps
    sites = [["north", "2020-01-01", "2020-01-20", 20, 15, 17, 5], ["south", "2020-01-06", "2020-01-20", 15, 15, 15, 5]]
    assert overview.sites.to_numpy().tolist() == sites


def test_the_winters_of_several_towns_summers_are_not_missing(data):
    summers = data[data["date"].dt.month.between(6, 8)].fillna(20)
    towns = pd.concat([summers.assign(town="Ayr"), summers.drop(summers.index[5]).assign(town="Bath")])
    page = page_of("death ~ pm10", towns, site="town")
    assert page.title.endswith("in Ayr and Bath, 2015–2016")
    assert "June, July and August only" in page.text("methods")
    assert "(Ayr and Bath): 368 site-days, of which 1 has no row" in page.text("data")
    assert page.table("data", -1) == [{"Site": "Bath", "From": "2015-06-06", "To": "2015-06-06", "Days": "1"}]


def test_years_without_counts_are_not_claimed():
    days = envcc.datasets.synthetic()
    page = page_of("death ~ pm10", days[days["date"].dt.year.isin([2015, 2018]) & (days["date"].dt.month == 7)])
    assert page.title.endswith(", 2015 and 2018")
    assert "in July of 2015 and 2018 only" in page.text("methods")


def test_linked_cases_are_studied_in_their_own_groups(data):
    days = data[["date", "pm10"]].dropna()
    cases = days.sample(3000, replace=True, random_state=1)[["date"]].assign(sex=["f", "m", "m"] * 1000)
    linked = envcc.link_cases(cases, days)
    study = envcc.run_study("events ~ pm10 * C(sex)", linked)
    expected = envcc.case_crossover("events ~ pm10 * C(sex)", linked).group_effects()
    assert (study.estimates["coef"].tolist(), study.not_computed) == (approx(expected["coef"].tolist()), {})
    page = Page(envcc.write_report(study, "page.html"))
    assert [(row["sex"], row["Events"]) for row in page.table("data", 1)] == [("f", "1,000"), ("m", "2,000")]
    assert "list of cases" in page.text("methods")


class Yesterday:
    __hash__ = None

    def referents(self, days):
        return pd.DataFrame({"date": days["date"], "referent": days["date"] - pd.Timedelta(days=1)})


@pytest.mark.parametrize(
    ("design", "phrase", "is_adjusted"),
    [
        (
            envcc.TimeStratified(28, False, 2, {"rhum": 30}),
            "28 days, more than 2 days away, within 30 of its rhum",
            True,
        ),
        (envcc.SemiSymmetric(7), "before or after", False),
        (envcc.FullStratum(), "all other days", False),
        (Yesterday(), "our own rule (Yesterday)", True),
    ],
)
def test_the_methods_say_what_was_done(design, phrase, is_adjusted, data):
    page = page_of("death ~ pm10 + ns(temp, 3)", data.head(200), design, cov_type="quasi")
    text = page.text("methods")
    assert all(words in text for words in (phrase, "natural cubic spline of temp (3 degrees", "overdispersion"))
    assert ("subtracted the selection bias" in text) == ("naive" in page.text("estimate").lower()) == is_adjusted
    assert ("Navidi and Weinhandl" in text) == ("Weinhandl" in page.text("references"))
    assert "could not be computed" not in page.markup
    assert "object at" not in page.markup


@pytest.mark.parametrize(
    ("terms", "lags", "expected"),
    [
        ("ns(lag(`a b`, 2), 3) + temp", (0, 3), "ns(lag_mean(`a b`, 0, 3), 3) + temp"),
        ("`a b` + I(`a b` ** 2)", (1, 1), "lag(`a b`, 1) + I(lag(`a b`, 1) ** 2)"),
        (
            "crossbasis(temp, 9, arglag={'knots': logknots(9, 1)})",
            (0, 6),
            "crossbasis(temp, 6, arglag={'knots': logknots(6, 1)})",
        ),
        ("crossbasis(temp, lag=[2, 9])", (2, 12), "crossbasis(temp, lag=[2, 12])"),
        ("temp + lag(temp, 1)", (0, 1), None),
        ("I(temp - lag(temp, 1))", (0, 0), None),
    ],
)
def test_other_lags_move_the_exposure_in_every_term(terms, lags, expected, data):
    findings = find(Analysis(f"death ~ {terms}", data.rename(columns={"pm10": "a b"})), envcc.TimeStratified())
    assert other_lags(findings).get(lags) == (expected and f"death ~ {expected}")


def test_a_model_with_harmonics_is_tried_without_them(data):
    assert other_season(Analysis("death ~ pm10 + harmonic(date, 2) + temp", data).parsed)[1] == "death ~ pm10 + temp"


def test_the_sentence_gives_the_calibrated_estimate_where_it_differs(data):
    cycle = np.cos(2 * np.pi * data.index / 28) + np.random.default_rng(0).normal(size=len(data))
    for log_rr, differs in {0.0: False, 0.5: True}.items():
        frame = data.assign(x=cycle, death=np.random.default_rng(1).poisson(100 * np.exp(log_rr * cycle)))
        findings = find(Analysis("death ~ x", frame), envcc.SymmetricBidirectional(14))
        calibrated = findings.fit.adjust("calibrated").effect().percent
        assert (f"differs: the rate is {calibrated:.1f}% higher" in sentence(findings)) == differs


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(is_terminal, capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with steps_shown(True) as begin:
        begin("Comparing designs")
    assert ("Comparing designs" in capsys.readouterr().err) == is_terminal
