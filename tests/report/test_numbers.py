"""Every number in a report's sentences and tables, against the library's own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import run, save
from pytest import approx
from report.reading import Page, percents, percents_of, ratios, ratios_of, shows

import envcc
from envcc.study.comparisons import USUAL_DESIGNS

pytestmark = [pytest.mark.usefixtures("undrawn"), pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")]

WEEKDAY, SYMMETRIC = "C(date.dt.day_of_week)", envcc.SymmetricBidirectional(7)
HEAT = "death ~ crossbasis(temp, lag=%d, argvar={'fun': 'ns', 'df': 3}, arglag={'fun': 'poly', 'degree': 1})"


def with_counts(frame, log_rate, noise=0.0):
    rng = np.random.default_rng(0)
    return frame.assign(death=rng.poisson(np.exp(log_rate + noise * rng.normal(size=len(frame)))))


def test_a_slope_under_overlapping_sets(monkeypatch):
    monkeypatch.setattr("envcc.study.sensitivity.MOST_PLACEBOS", 20)
    data = envcc.datasets.synthetic()[["date", "pm10", "temp"]]
    data = save(with_counts(data, 5 + 0.002 * data["pm10"].fillna(30), noise=0.08))
    options = "--outcome death --exposure pm10 --lags 0-1 --covariate temp --per 10 --design symmetric:7"
    record, page = run(f"report city.csv {options} --json").json, Page()
    formula = "death ~ lag_mean(pm10, 0, 1) + temp"

    def effect(formula=formula, design=SYMMETRIC, **options):
        return envcc.case_crossover(formula, data, design, **options).adjust().effect(per=10)

    fit = envcc.case_crossover(formula, data, SYMMETRIC)
    naive, main, calibrated = (each.effect(per=10) for each in (fit, fit.adjust(), fit.adjust("calibrated")))
    shows(page.lead, 10, 0, 1, percents_of(main))
    total, lost = data["death"].sum(), data["death"].sum() - fit.n_events
    bias = naive.coef - main.coef
    assert abs(bias) > 2e-4  # so that its sign shows
    shows(
        page.paragraphs("estimate")[0],
        fit.n_events,
        fit.n_days,
        7,
        lost,
        total,
        100 * lost / total,
        bias,
        percents_of(calibrated),
    )
    large_effect, dispersion, *_ = page.paragraphs("estimate", "caution")
    shows(large_effect, percents_of(calibrated))
    shows(dispersion, fit.dispersion, percents_of(effect(cov_type="quasi")))
    (row,) = page.table("estimate")
    assert list(row)[1:] == [*(f"{name} (95% CI)" for name in ("Fixed-count", "Naive", "Calibrated")), "p"]
    assert (row.pop("p"), main.pvalue < 0.001) == ("<0.001", True)
    shows(row, 7, *map(percents_of, (main, naive, calibrated)))

    designs = envcc.compare_designs(
        f"{formula} + {WEEKDAY}", data, dict.fromkeys([SYMMETRIC, *USUAL_DESIGNS]).keys(), per=10
    )
    lags = envcc.compare_lags("death ~ pm10 + temp", data, range(-2, 4), SYMMETRIC, per=10)
    for key, table in {"designs": designs, "lags": lags}.items():
        pd.testing.assert_frame_equal(pd.DataFrame(record[key]), table, check_dtype=False)
    for row, own in zip(page.table("designs"), designs.itertuples(), strict=True):
        assert row.pop("Design") == own.model
        others = 100 * np.expm1([own.bias, own.naive, own.calibrated] if own.model.startswith("symmetric") else [])
        shows(row, percents(own.adjusted, own.se), others, 100 * own.efficiency, own.n_days)
    shows(page.paragraphs("lags")[0], 7, lags["n_days"][0])
    for row, own in zip(page.table("lags"), lags.itertuples(), strict=True):
        shows(row, own.lag, percents(own.adjusted, own.se))

    varied = {"": percents_of(main), **{row.model: percents(row.adjusted, row.se) for row in designs[1:].itertuples()}}
    poisson = envcc.poisson_gam(f"{formula} + {WEEKDAY}", data, df_per_year=8, cov_type="model")
    refits = {
        "lag 0": effect("death ~ pm10 + temp"),
        "lag 1": effect("death ~ lag(pm10, 1) + temp"),
        "mean of lags 0 to 3": effect("death ~ lag_mean(pm10, 0, 3) + temp"),
        "with three harmonics of the year": effect(f"{formula} + harmonic(date, 3)"),
        "time-stratified, in strata of 14 days": effect(design=envcc.TimeStratified(14)),
        "Poisson regression, 8 df of time a year": poisson.effect(per=10),
        "allowing for overdispersion": effect(cov_type="quasi"),
        "allowing for autocorrelation too": effect(cov_type="hac"),
    }
    varied |= {name: percents_of(each) for name, each in refits.items()}
    placebos = envcc.placebo(formula, data, [SYMMETRIC], per=10, replicates=20, seed=1).iloc[1]
    varied["share with p < 0.05"] = alarms = [100 * placebos["false_alarms"], placebos["placebos"]]
    assert [row["Variant"] for row in page.table("sensitivity")] == list(varied)
    for row, expected in zip(page.table("sensitivity"), varied.values(), strict=True):
        shows(row["Percent change (95% CI)"], expected)
    shows(page.paragraphs("sensitivity")[1], 0.05, 5, alarms, 5)

    for row, name in zip(page.table("data"), ("death", "pm10", "temp"), strict=True):
        values, missing = data[name], data[name].isna()
        figures = values.count(), missing.sum(), 100 * missing.mean(), values.mean()
        shows(row, figures, values.quantile([0, 0.25, 0.5, 0.75, 1]))
    left_out = [(int(row["Days"]), int(row["Events"].replace(",", ""))) for row in page.table("data", 1)]
    assert np.sum(left_out, axis=0).tolist() == [len(data) - fit.n_days, lost]
    assert record["estimate"]["left_out"]["events"] == lost
    for row, peak in zip(page.table("periodogram"), record["periodogram"], strict=True):
        spectrum = envcc.periodogram(data, row["Column"]).set_index("period")["power"]
        through = (1 - np.cos(2 * np.pi * 7 / peak["period"])) / 2
        shows(row, peak["period"], 100 * spectrum[peak["period"]], 100 * through)
    shows(page.paragraphs("residuals")[0], fit.dispersion, 1)
    assert f"{fit.n_events:,} events on {fit.n_days:,} days" in page.text("methods")


@pytest.fixture
def hot(data):
    return save(with_counts(data, 5 + 0.001 * (data["temp"].fillna(12) - 12) ** 2))


def test_a_curve_is_calibrated_centred_on_its_minimum_and_summed(hot):
    record = run(
        "report city.csv --design symmetric:7 --label temp=heat --unit temp=°C --json --formula", HEAT % 6
    ).json
    page, naive = Page(), envcc.case_crossover(HEAT % 6, hot, SYMMETRIC)
    fit = naive.adjust("calibrated")
    least, percentiles = fit.minimum(seed=1), [1, 10, 25, 75, 90, 99]
    at = [float(f"{value:.4g}") for value in np.nanpercentile(hot["temp"], percentiles)]
    curves = [each.curve(at, center=least.value) for each in (fit, naive, naive.adjust())]
    cold, *_, warm = curves[0].itertuples()
    where = [least.value, least.low, least.high]
    shows(page.lead, where, at[-1], 99, percents_of(warm), at[0], 1, percents_of(cold), 6, 0, 6)
    assert all(words in page.lead for words in ("summed over", "heat at", "°C"))
    shows(page.paragraphs("estimate")[1], where, least.percentile)
    for place, row in enumerate(page.table("estimate")):
        shows(row, at[place], percentiles[place], *(ratios_of(curve.iloc[place]) for curve in curves))
    assert (record["estimate"]["center"], record["minimum"]["low"]) == approx((least.value, least.low))

    ranges = [(None, None), (None, "center"), ("center", None)]
    burdens = [fit.attributable(center=least.value, between=each, seed=1) for each in ranges]
    shares = [100 * np.array([each.fraction, each.fraction_low, each.fraction_high]) for each in burdens]
    shows(page.paragraphs("attributable")[0], shares[0], burdens[0].events, least.value, *shares[1:])
    for row, share, each in zip(page.table("attributable"), shares, burdens, strict=True):
        shows(row, least.value, share, each.number, each.number_low, each.number_high)
    assert record["attributable"]["fraction"] == approx(burdens[0].fraction)

    by_lag = [fit.lag_response(value, center=least.value) for value in (at[-1], at[0])]
    for lag, row in enumerate(page.table("lags")):
        shows(row, lag, *(ratios_of(table.iloc[lag]) for table in by_lag))
    rows = {(row.pop("Heat"), row.pop("Design")): row for row in page.table("designs")}
    own = envcc.compare_designs(HEAT % 6, hot, [envcc.SymmetricBidirectional(14)], at=at[0], center=least.value).iloc[0]
    figures = np.exp([own["bias"], own["naive"], own["adjusted"]]), 100 * own["efficiency"], own["n_days"]
    shows(rows[f"{at[0]:.1f} °C", "symmetric 14"], ratios(own["calibrated"], own["calibrated_se"]), *figures)
    varied = {row.pop("Variant"): row for row in page.table("sensitivity")}
    for last in (4, 8):
        other = envcc.case_crossover(HEAT % last, hot, SYMMETRIC).adjust("calibrated")
        shows(
            varied[f"lags 0 to {last}"], *map(ratios_of, other.curve([at[-1], at[0]], center=least.value).itertuples())
        )
    assert "No placebos were fitted" in page.text("sensitivity")
    assert (record["not_computed"], record["placebos"]) == ({}, None)


def test_a_curve_that_only_rises_is_centred_on_its_median(data):
    data = with_counts(data, 5 + 0.02 * data["temp"].fillna(12))
    study = envcc.run_study("death ~ ns(temp, 2)", data)
    assert study.estimates["center"].tolist() == approx([data["temp"].median()] * 6)
    envcc.write_report(study, "city-report.html")
    assert "no turning point" in Page().text("estimate")


@pytest.fixture
def ages(data):
    slopes = {"young": (0.001, 8), "old": (0.003, 16)}
    days = data[["date", "pm10", "temp"]].dropna()
    ages = pd.concat([days.assign(age=name, slope=slope, best=best) for name, (slope, best) in slopes.items()])
    return with_counts(ages, 5 + ages["slope"] * ages["pm10"] + 0.001 * (ages["temp"] - ages["best"]) ** 2)


def test_every_group_is_named_in_every_part(ages):
    formula, options = "death ~ pm10 * C(age) + ns(temp, 3)", {"site": "age", "per": 10}
    envcc.write_report(envcc.run_study(formula, ages, labels={"age": "age band"}, **options), "city-report.html")
    page, fit = Page(), envcc.case_crossover(formula, ages, site="age")
    groups = fit.group_effects(per=10)
    assert groups["heterogeneity_pvalue"][0] < 0.001
    shows(page.lead, 10, *map(percents_of, groups.itertuples()), 0.001)
    assert "where age band is old and" in page.lead
    assert "differs by age band" in page.lead
    test = fit.term_tests().loc["pm10:C(age)"]
    shows(page.table("estimate", 1)[0], test["statistic"], test["df"], 0.001)
    for place, own in enumerate(groups.itertuples()):
        name, given = f"age band: {own.group}", {"age": own.group}
        assert page.table("estimate")[place]["Group"] == name
        shows(page.table("estimate")[place]["Percent change (95% CI)"], percents_of(own))
        shows(page.table("sensitivity")[0][f"{name} (95% CI)"], percents_of(own))
        lag = envcc.compare_lags(formula, ages, range(-2, 4), given=given, **options).iloc[3]
        shows(page.table("lags")[3][f"{name} (95% CI)"], percents(lag["adjusted"], lag["se"]))
        design = envcc.compare_designs(formula, ages, [SYMMETRIC], given=given, **options).iloc[0]
        (row,) = (row for row in page.table("designs") if (row["Group"], row["Design"]) == (name, "symmetric 7"))
        shows(row["Estimate (95% CI)"], percents(design["adjusted"], design["se"]))
        site, days = page.table("data", 1)[place], ages[ages["age"] == own.group]
        assert site["Age band"] == own.group
        shows(
            f"{site['Complete days']} {site['Events']} {site['Mean pm10']}",
            len(days),
            days["death"].sum(),
            days["pm10"].mean(),
        )
    assert "naive" not in page.text("estimate").lower()


def test_each_groups_curve_has_its_own_minimum_and_burden(ages):
    formula = "death ~ ns(temp, 3) * C(age)"
    envcc.write_report(study := envcc.run_study(formula, ages, site="age"), "city-report.html")
    page, fit = Page(), envcc.case_crossover(formula, ages, site="age")
    test = fit.term_tests().loc["ns(temp, 3):C(age)"]
    shows(page.table("estimate", 2)[0], test["statistic"], test["df"], 0.001)
    top = study.estimates["at"].max()
    at_the_top = fit.group_effects(at=top, center="min")
    assert study.differences["pvalue"][1] == approx(at_the_top["heterogeneity_pvalue"][0])
    assert study.estimates.query("at == @top")["coef"].tolist() == approx(at_the_top["coef"].tolist())
    for place, name in enumerate(["old", "young"]):
        least = fit.minimum(given={"age": name}, seed=1)
        shows(page.table("estimate", 1)[place], least.value, least.low, least.high, least.percentile)
        own = fit.attributable(center=least.value, by="site", seed=1).set_index("site").loc[name]
        row = page.table("attributable")[3 * place]
        assert row["Group"] == f"age: {name}"
        shows(row["Events (95% CI)"], own[["number", "number_low", "number_high"]])


def test_a_group_without_a_turning_point_takes_anothers_minimum(ages):
    ages = with_counts(ages, 5 + 0.001 * (ages["temp"] - np.where(ages["age"] == "old", 16, 60)) ** 2)
    study = envcc.run_study("death ~ ns(temp, 3) * C(age)", ages, site="age")
    assert study.estimates["center"].unique().tolist() == approx([study.fit.minimum(given={"age": "old"}).value])
    envcc.write_report(study, "city-report.html")
    assert "the minimum where age is old" in Page().lead


def test_a_measured_modifier_is_given_at_percentiles(data):
    formula, data = "death ~ pm10 * temp", data.dropna()
    envcc.write_report(envcc.run_study(formula, data, per=10), "city-report.html", scale="ratio")
    page, fit = Page(), envcc.case_crossover(formula, data)
    for row, percentile in zip(page.table("estimate"), (10, 50, 90), strict=True):
        value = float(f"{np.percentile(data['temp'], percentile):.4g}")
        effect = fit.effect(per=10, given={"temp": value})
        shows(row, value, percentile, ratios_of(effect), effect.pvalue)
    shows(page.table("estimate", 1)[0], fit.term_tests().loc["pm10:temp"])
    assert "not its whole effect" not in Path("city-report.html").read_text(encoding="utf-8")


def test_a_category_has_each_level_in_every_part(data):
    data = data.assign(air=pd.cut(data["pm10"], [0, 20, 40, 999], labels=["clean", "fair", "poor"]))
    envcc.write_report(study := envcc.run_study("death ~ air", data), "city-report.html")
    fit, lagged = (envcc.case_crossover(f"death ~ {term}", data) for term in ("air", "lag(air, 1)"))
    varied = {row.pop("Variant"): row for row in Page().table("sensitivity")}
    assert list(varied[""])[1:] == ["fair against clean (95% CI)", "poor against clean (95% CI)"]
    for name, each in {"": fit, "lag 1": lagged}.items():
        shows(varied[name], *map(ratios, each.params, each.bse))
    assert study.not_computed == {}


def test_a_straight_distributed_lag_is_split_among_its_lags(data):
    formula = "death ~ crossbasis(pm10, lag=2, argvar={'fun': 'lin'}, arglag={'fun': 'integer'})"
    page = Page(envcc.write_report(study := envcc.run_study(formula, data, per=10), "page.html"))
    fit = envcc.case_crossover(formula, data)
    shows(page.lead, 10, percents_of(fit.effect(per=10)), 2, 0, 2)
    for lag, row in enumerate(page.table("lags")):
        shows(row, lag, percents(10 * fit.params.iloc[lag], 10 * fit.bse.iloc[lag]))
    assert study.lags["lag"].tolist() == list(range(-2, 4))


def test_the_methods_give_the_knots_and_the_data_each_groups_events(data):
    data = data.dropna().assign(damp=lambda days: (days["rhum"] > 70).astype(int))
    page = Page(envcc.write_report(envcc.run_study("death ~ pm10 * damp + ns(temp, 3)", data), "page.html"))
    spline = page.text("methods").partition("spline of temp")[2].partition(")")[0]
    shows(spline, 3, data["temp"].quantile([1 / 3, 2 / 3]))
    for row, (damp, days) in zip(page.table("data", 1), data.groupby("damp"), strict=True):
        shows(row, damp, len(days), days["death"].sum(), days["pm10"].mean())
