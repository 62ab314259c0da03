"""Groups that are not the only series, the placebos' caution, and the words of the opening."""

import numpy as np
import pandas as pd
import pytest
from cli.running import run, save
from pytest import approx
from report.reading import Page, percents_of, shows

import envcc
from envcc.report.wording import answer
from envcc.report.words import higher_or_lower
from envcc.study.analysis import Analysis
from envcc.study.burden import attributable_table
from envcc.study.findings import find
from envcc.study.sensitivity import are_too_many, placebo_remedy, placebo_table

pytestmark = [pytest.mark.usefixtures("undrawn"), pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")]


def burden(formula, data, center=None, **options):
    findings = find(Analysis(formula, data, **options), envcc.TimeStratified(), center=center, seeks_minimum=True)
    return findings.fit, attributable_table(findings).query("range == 'all'")


def with_deaths(frame, best):
    log_rate = 4 + 0.001 * (frame["temp"] - best) ** 2
    return frame.assign(death=np.random.default_rng(0).poisson(np.exp(log_rate)))


@pytest.fixture
def days(data):
    return data[["date", "temp"]].dropna()


@pytest.fixture
def towns_by_age(days):
    frame = pd.concat([days.assign(town=town, age=age) for town in ("Ayr", "Bath") for age in ("old", "young")])
    return with_deaths(frame, np.where(frame["age"] == "old", 16, 8))


def test_a_groups_burden_is_that_of_its_series(towns_by_age):
    fit, table = burden("death ~ ns(temp, 3) * C(age)", towns_by_age, site=("town", "age"))
    assert table["group"].tolist() == ["old", "young"]
    for row in table.itertuples():
        assert row.center == approx(fit.minimum(given={"age": row.group}).value)
        by_site = fit.attributable(center=row.center, by="site")
        own = by_site[[age == row.group for _, age in by_site["site"]]]
        assert (row.number, row.events) == approx((own["number"].sum(), own["events"].sum()))
    assert "in 4 series, one for each town and age" in " ".join(str(fit.summary()).split())


def test_a_modifier_of_days_splits_the_burden(days):
    days = with_deaths(days, 12).assign(weekend=days["date"].dt.day_of_week > 4)
    fit, table = burden("death ~ ns(temp, 3) * weekend", days, center=12)
    *groups, everybody = table.itertuples()
    assert [row.group for row in groups] == [False, True]
    assert everybody.number == approx(fit.attributable(center=12).number)
    for row in groups:
        own = days[days["weekend"] == row.group]
        ratios = fit.curve(own["temp"], center=12, given={"weekend": row.group})["rr"].to_numpy()
        assert (row.number, row.events) == approx(((own["death"] * (1 - 1 / ratios)).sum(), own["death"].sum()))


def test_the_burden_of_cases_is_split_by_their_own_column(days):
    cases = days.sample(3000, replace=True, random_state=1)[["date"]].assign(sex=["f", "m", "m"] * 1000)
    fit, table = burden(formula := "events ~ ns(temp, 2) * C(sex)", envcc.link_cases(cases, days), center=12)
    counts = envcc.count_events(cases, days, by="sex")
    by_site = envcc.case_crossover(formula, counts, site="sex").attributable(center=12, by="site", seed=1)
    assert table["events"].tolist() == [1000, 2000, 3000]
    assert table["number_high"][:2].tolist() == approx(by_site["number_high"].tolist())
    assert "in 2 series, one for each sex" in " ".join(str(fit.summary()).split())


def test_towns_by_age_are_named_in_the_title_the_burden_and_the_residuals(towns_by_age):
    study = envcc.run_study("death ~ ns(temp, 2) * C(age)", towns_by_age, site=["town", "age"], center=12)
    page = Page(envcc.write_report(study, "page.html"))
    assert "by “age”, in Ayr and Bath" in page.title
    assert [text[:12] for text in page.paragraphs("attributable")] == ["The model at", "Where age is", "Where age is"]
    assert "Each group's mean Pearson residual" in page.text("residuals")


def test_placebos_that_share_a_season_with_the_counts_raise_a_caution(monkeypatch):
    monkeypatch.setattr("envcc.study.sensitivity.MOST_PLACEBOS", 20)
    data = envcc.datasets.synthetic()[["date", "temp"]]
    season = np.cos(2 * np.pi * (data["date"].dt.day_of_year - 20) / 365.25)
    save(data := data.assign(death=np.random.default_rng(0).poisson(np.exp(6 + 0.5 * season))))
    done = run("report city.csv --outcome death --exposure temp --json")
    (row,), caution = done.json["placebos"], Page().paragraphs("estimate", "caution")[-1]
    remedied = envcc.case_crossover("death ~ temp + harmonic(date, 3)", data).effect()
    assert row["flagged"]
    shows(caution, 100 * row["false_alarms"], row["placebos"], 5, 3, percents_of(remedied), 3)
    assert "Use --season 3" in caution
    smoothed = find(Analysis("death ~ temp", data, df_per_year=4), envcc.TimeStratified())
    assert not placebo_table(smoothed)["flagged"].any()
    done = run("report city.csv --outcome death --exposure temp --season 3 --json")
    assert (done.json["placebos"][0]["flagged"], "placebo" in Page().text("estimate")) == (False, False)


def test_a_few_placebos_need_a_higher_share():
    flagged = are_too_many(pd.Series([0.35, 0.4, 0.25, 0.26]), pd.Series([20, 20, 200, 200]))
    assert flagged.tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("terms", "cov_type", "bias", "setting"),
    [
        ("temp", "model", 0.4, "cov_type"),
        ("temp", "hac", 0.4, "term"),
        ("temp + harmonic(date, 2)", "model", -1, "design"),
    ],
)
def test_the_placebos_remedy_is_one_that_the_model_lacks(terms, cov_type, bias, setting, data):
    findings = find(Analysis(f"death ~ {terms}", data, cov_type=cov_type), envcc.TimeStratified())
    assert list(placebo_remedy(findings, {"bias": bias, "mean_se": 1})[2].settings) == [setting]


def test_words_carry_the_signs():
    assert higher_or_lower(14, -4.7, 36.5, 1) == "14.0% higher (95% CI 4.7% lower to 36.5% higher)"
    assert higher_or_lower(-7, -12, -2, 0) == "7% lower (95% CI 2% to 12%)"


def test_a_check_does_not_spell_out_a_cross_basis(data):
    fit = envcc.case_crossover("death ~ crossbasis(pm10, lag=2)", data)
    assert "per 10 of pm10 over all its lags goes from" in fit.checks(per=10)["message"][0]


def test_only_the_widest_flagged_errors_are_advised(data):
    rng = np.random.default_rng(0)
    waves = np.convolve(rng.normal(size=len(data)), np.ones(4), "same")
    save(data.assign(death=rng.poisson(np.exp(5 + 0.1 * waves))))
    text = " ".join(run("fit city.csv --outcome death --exposure temp").out.split())
    assert "The next remedy covers this too" in text
    assert ("Use --cov-type quasi" in text, "Use --cov-type hac" in text) == (False, True)


def test_each_modifiers_sentence_says_where_the_other_is_held(towns_by_age):
    formula = "death ~ temp + temp:C(age) + temp:C(town)"
    findings = find(Analysis(formula, towns_by_age, site=("town", "age")), envcc.TimeStratified())
    by_age, by_town, *_ = answer(findings).split(". ")
    assert by_age.endswith("where age is young, provided that town is Ayr")
    assert by_town.endswith("where town is Bath, provided that age is old")
    shows(by_town, *(percents_of(findings.fit.effect(given={"age": "old", "town": x})) for x in ("Ayr", "Bath")))


def test_winter_is_not_followed_to_the_hottest_days(days):
    days = with_deaths(days, 12).assign(winter=days["date"].dt.month.isin([12, 1, 2]))
    study = envcc.run_study("death ~ ns(temp, 2) * winter", days, center=5)
    page, winter = Page(envcc.write_report(study, "page.html")), days.loc[days["winter"], "temp"]
    top = study.sensitivity[study.sensitivity["at"] > 5]
    assert (set(top["group"]), study.differences["at"].count(), study.not_computed) == ({False}, 0, {})
    rows = study.estimates
    own = days.groupby("winter")["temp"].agg(["min", "max"]).to_numpy()[rows["group"].astype(int)]
    beyond = ~rows["at"].between(own[:, 0], own[:, 1])
    assert ["beyond its days" in row["Percentile"] for row in page.table("estimate")] == beyond.tolist()
    (caution,) = (text for text in page.paragraphs("estimate", "caution") if "winter = 1, temp runs only" in text)
    shows(caution, 1, winter.min(), winter.max())


def test_a_group_without_an_estimate_does_not_cost_the_others_their_burden(days):
    days = with_deaths(days, 12)[days["date"] < "2016-01-04"]
    with pytest.warns(envcc.EnvccWarning, match="No attributable events for date.dt.year = 2016"):
        _, table = burden("death ~ ns(temp, 2) * C(date.dt.year)", days, center=12)
    assert table["events"].tolist() == [days.loc[days["date"] < "2016", "death"].sum()]
