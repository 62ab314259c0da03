import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.answers.question import Question
from envcc.diagnostics.baseline import Baseline
from envcc.diagnostics.questions import prepare_question
from envcc.formula.prepare import Request
from envcc.simulate.noise import Noise
from envcc.simulate.replicates import stream

FORMULA = "death ~ pm10 + temp"
SYMMETRIC = envcc.SymmetricBidirectional(7)


class WeekBefore:
    def referents(self, days):
        return pd.DataFrame({"date": days["date"], "referent": days["date"] - pd.Timedelta(days=7)})


def slow_audit(formula, data, design, effect, replicates, seed, cov_type="model", **options):
    """Each replicate as a frame of its own, through the public estimators."""
    baseline, keys = envcc.poisson_gam(formula + " + C(date.dt.day_of_week)", data, **options), ["town", "date"]
    days = data.merge(baseline.fittedvalues.rename_axis(keys[-1 - ("site" in options) :]).reset_index())
    days = days.sort_values(keys)
    risk = days["fitted"] * np.exp((effect / 10 - baseline.effect().coef) * days["pm10"])
    means = risk / risk.groupby(days["town"]).transform("sum") * days.groupby("town")["death"].transform("sum")
    results = []
    for replicate in range(replicates):
        drawn = days[keys].assign(death=stream(seed, replicate).poisson(means))
        drawn = data.drop(columns="death").merge(drawn, how="left")
        fit = envcc.case_crossover(formula, drawn, design, cov_type=cov_type, **options)
        effects = [each.effect(per=10) for each in (fit, fit.adjust(), fit.adjust("calibrated"))]
        results.append([[e.coef - effect, e.se, e.low <= effect <= e.high, e.pvalue < 0.05] for e in effects])
    results = np.array(results)
    return np.column_stack([results.mean(axis=0), results[:, :, 0].std(axis=0, ddof=1)])


@pytest.mark.parametrize("design", [SYMMETRIC, envcc.TimeStratified(), envcc.SemiSymmetric(7), WeekBefore()], ids=type)
@pytest.mark.parametrize("options", [{}, {"site": "town", "offset": "log_pop"}], ids=["one site", "two sites"])
def test_the_batches_give_what_single_fits_do(city, towns, design, options):
    data, formula = towns if options else city.assign(town="all"), FORMULA + " + C(dow)"
    table = envcc.audit(formula, data, [design], effect=0.03, per=10, replicates=4, seed=5, **options)
    expected = slow_audit(formula, data, design, 0.03, 4, 5, **options)
    assert table["estimator"].tolist() == ["naive", "fixed-count", "calibrated"]
    assert table[["bias", "mean_se", "coverage", "power", "sd"]].to_numpy() == approx(expected, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("design", "cov_type"),
    [(SYMMETRIC, "hac"), (envcc.TimeStratified(), "driscoll-kraay"), (envcc.SemiSymmetric(7), "quasi")],
    ids=str,
)
def test_other_standard_errors_are_those_of_single_fits(towns, design, cov_type):
    options = {"site": "town", "offset": "log_pop", "cov_type": cov_type}
    table = envcc.audit(FORMULA, towns, [design], effect=0.03, per=10, replicates=3, seed=5, **options)
    expected = slow_audit(FORMULA, towns, design, 0.03, 3, 5, **options)
    assert table[["bias", "mean_se", "coverage", "power", "sd"]].to_numpy() == approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("sunday", [0.7, 0], ids=["quiet", "shut"])
def test_a_weekday_that_the_model_lacks_shows(city, sunday):
    is_sunday = city["date"].dt.day_of_week == 6
    data = city.assign(
        death=(city["death"] * np.where(is_sunday, sunday, 1)).round(), pm10=city["pm10"] - 9 * is_sunday
    )
    table = envcc.audit(FORMULA, data, [envcc.SymmetricBidirectional(10), SYMMETRIC], replicates=40, seed=1)
    assert table["coverage"][:3].max() < 0.2
    assert table["coverage"][5] > 0.85


@pytest.mark.parametrize("level", [0.5, 80])
def test_the_noise_has_the_moments_asked_for_and_none_across_a_gap(level):
    time = np.flatnonzero(np.arange(600_000) % 300 < 100)
    means = level * (1 + 0.3 * np.cos(time / 50))
    residuals = (Noise.build(means, time, 2, 0.3).draw(np.random.default_rng(1)) - means) / np.sqrt(2 * means)
    products, adjacent = residuals[1:] * residuals[:-1], np.diff(time) == 1
    assert (residuals.mean(), residuals.var(), products[adjacent].mean()) == approx((0, 1, 0.3), abs=0.04)
    assert products[~adjacent].mean() == approx(0, abs=0.07)


def test_the_fitted_scatter_is_the_real_counts_and_hac_copes_with_it(city):
    time = (city["date"] - city["date"][0]).dt.days.to_numpy()
    data = city.assign(death=Noise.build(np.full(len(city), 50.0), time, 3, 0.4).draw(np.random.default_rng(1)))
    options = {"autocorrelation": "fitted", "replicates": 150, "seed": 1}
    model, hac = (envcc.audit(FORMULA, data, envcc.TimeStratified(), cov_type=c, **options) for c in ("model", "hac"))
    assert model.attrs["dispersion"] == approx(envcc.poisson_gam(FORMULA + " + C(dow)", data).dispersion)
    assert model.attrs["autocorrelation"] == approx(0.4, abs=0.08)
    assert model["coverage"][0] < 0.75 < 0.88 < hac["coverage"][0]


def test_a_penalty_tuned_once_is_as_good_as_one_for_each_replicate(city):
    data, formula = city.assign(town="all"), "death ~ pm10 + ps(temp, 4)"
    table = envcc.audit(formula, data, SYMMETRIC, effect=0.03, per=10, replicates=3, seed=5)
    expected = slow_audit(formula, data, SYMMETRIC, 0.03, 3, 5)
    assert table[["bias", "mean_se"]].to_numpy() == approx(expected[:, :2], abs=1e-5)


def test_calibrated_intervals_cover_and_false_alarms_are_nominal(city):
    table = envcc.audit(FORMULA, city, {"week": SYMMETRIC}, per="iqr", replicates=600, seed=1)
    row = table.set_index(["design", "estimator"]).loc["week", "calibrated"]
    assert row["coverage"] == approx(0.95, abs=0.03)
    assert row["power"] == approx(1 - row["coverage"])
    assert row["mean_se"] == approx(row["sd"], abs=3 * row["sd_mcse"])
    assert row["bias_mcse"] == approx(row["sd"] / 600**0.5)


def test_a_seed_fixes_the_table_whatever_the_workers_and_the_other_designs(city):
    before = city.copy()
    alone = envcc.audit(FORMULA, city, [SYMMETRIC], replicates=300, workers=1)
    designs, seed = [SYMMETRIC, envcc.TimeStratified()], alone.attrs["seed"]
    together = envcc.audit(FORMULA, city, designs, replicates=300, seed=seed, workers=3)
    pd.testing.assert_frame_equal(alone, together[:3], check_exact=True)
    pd.testing.assert_frame_equal(city, before)


@pytest.mark.parametrize("number", [4, 12], ids=["jointly", "in two steps"])
def test_the_baseline_recovers_each_sites_season_and_takes_the_chosen_effect(city, number):
    data = pd.concat((city.dropna().assign(town=n) for n in range(number)), ignore_index=True)
    season = 0.2 * np.cos(2 * np.pi * data["date"].dt.day_of_year / 365.25 + data["town"])
    rate = (data["town"] % 4) * np.exp(data["log_pop"] + season + 0.01 * data["temp"])
    data["death"] = (rate * np.exp(0.002 * data["pm10"])).round()
    expected = rate * np.exp(0.005 * data["pm10"])
    expected *= (data["death"].groupby(data["town"]).sum() / expected.groupby(data["town"]).sum())[data["town"]].values
    prepared, asked = prepare_question(Request.parse(FORMULA, data, "date", "town", "log_pop"), data, Question(10))
    means = Baseline.fit(prepared, 8).true_means(0.05, asked).counts
    assert means == approx(expected.fillna(0).to_numpy(), rel=0.02)


def test_failed_replicates_are_counted(city):
    data = city.assign(storm=(city.index % 200 == 50).astype(int))
    data["few"] = (city.index % 4 == 0).astype(int) + (city.index == 50)
    with pytest.warns(envcc.EnvccWarning, match=r"did not converge: \d+ of 100 for design time-stratified"):
        table = envcc.audit("few ~ storm", data, envcc.TimeStratified(), replicates=100, seed=1, df_per_year=0)
    assert table["failed"].between(3, 50).all()
    assert table["sd"].lt(2).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formula": "death ~ ns(pm10, 3)"}, "3 columns"),
        ({"formula": "death ~ I(date.dt.day_of_week == 0)"}, "symmetric 7 design cannot be audited"),
        ({"designs": []}, "No design"),
        ({"designs": ["symmetric"]}, "not a design"),
        ({"effect": np.nan}, "effect must be"),
        ({"effect": 1.05}, "log rate ratio"),
        ({"replicates": 1}, "replicates must be"),
        ({"per": 0}, "per=0"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"cov_type": "sandwich"}, "cov_type="),
        ({"dispersion": 0.5}, "dispersion must be"),
        ({"dispersion": "auto"}, "'fitted'"),
        ({"autocorrelation": 1}, "autocorrelation must be"),
        ({"dispersion": 1.25, "autocorrelation": 0.5}, "at most 0.19"),
        ({"df_per_year": -1}, "df_per_year must be"),
    ],
)
def test_bad_input_is_explained(city, changes, message):
    with pytest.raises(envcc.DataError, match=message):
        envcc.audit(**{"formula": FORMULA, "data": city, "designs": [SYMMETRIC], "replicates": 5} | changes)
