"""Summaries, effects, curves and groups."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import envcc


def test_the_summary_accounts_for_every_day(city):
    fit = envcc.case_crossover("death ~ pm10 + C(dow)", city, envcc.SymmetricBidirectional(7))
    text = fit.summary()
    used = {"symmetric 7", f"{fit.n_events:,} events on {fit.n_days:,} days", "28 days with no row in the data"}
    assert all(part in text for part in [*used, f"{city['pm10'].isna().sum()} days without pm10", "adjust()"])
    assert "C(dow)[T.Monday] does not vary" in text
    listed = [line[17:].split()[0] for line in text.splitlines() if line[17:].split()[1:2] in (["days"], ["day"])]
    assert fit.n_days + sum(map(int, listed)) == 1461


def test_the_summary_names_the_option_that_the_residuals_call_for(city):
    wave = city.assign(death=np.round(city["death"] * (1 + 0.25 * np.sin(city.index / 2.5))))
    assert "cov_type" not in envcc.case_crossover("death ~ pm10 + ns(temp, 3)", city).summary()
    assert 'cov_type="quasi"' in envcc.case_crossover("noisy ~ pm10", city).summary()
    assert 'cov_type="hac"' in envcc.case_crossover("death ~ pm10", wave, cov_type="quasi").summary()


def test_names_stay_text_in_a_notebook_and_a_terminal(city):
    fit = envcc.case_crossover("death ~ `<b>\x1b[1mx`", city.rename(columns={"pm10": "<b>\x1b[1mx"}))
    assert "<b>" not in fit._repr_html_() + fit.effect()._repr_html_()
    assert "&lt;b&gt;" in fit._repr_html_()
    assert "\x1b" not in repr(fit)


def test_an_effect_is_its_coefficient_rescaled(city):
    fit = envcc.case_crossover("death ~ pm10 + lag(temp, 1)", city)
    coef, se, effect = fit.params["pm10"], fit.bse["pm10"], fit.effect(per=-10, alpha=0.1)
    assert (effect.low, effect.high) == approx(stats.norm.interval(0.9, -10 * coef, 10 * se))
    assert (effect.percent, effect.pvalue) == approx((100 * np.expm1(-10 * coef), 2 * stats.norm.sf(coef / se)))
    assert fit.conf_int().loc["pm10"].tolist() == approx(stats.norm.interval(0.95, coef, se))
    assert fit.effect("temp") == fit.effect("lag(temp,1)") == fit.effect("lag(temp, 1)")
    assert envcc.case_crossover("death ~ pm10", city).effect(per="iqr").per == approx(stats.iqr(city["pm10"].dropna()))


def test_the_synthetic_city_gives_its_known_effect():
    effect = envcc.case_crossover("death ~ pm10 + ns(temp, 4)", envcc.datasets.synthetic()).effect(per=10)
    assert effect.low < 0.01 < effect.high


def test_a_curve_joins_the_terms_of_one_variable_at_one_lag(city):
    fit = envcc.case_crossover("death ~ temp + I(temp ** 2) + lag(temp, 1)", city)
    curve, contrast = fit.curve([0, 18, 30], center=18), np.array([12, 30**2 - 18**2, 0])
    assert curve.columns.tolist() == ["value", "coef", "se", "rr", "rr_low", "rr_high"]
    assert curve.loc[1, ["coef", "se"]].tolist() == [0, 0]
    assert curve.loc[2, "coef"] == approx(contrast @ fit.params)
    assert curve.loc[2, "se"] ** 2 == approx(contrast @ fit.cov_params() @ contrast)


@pytest.mark.parametrize(
    "term", ["ns(lag_mean(temp, 0, 0), 8)", "ps(temp, 9)", "poly(temp, 2)", "bs(temp, df=4)", "ns(scale(temp), 8)"]
)
def test_every_basis_recovers_a_known_curve(term, city):
    data = city.assign(death=np.round(1e6 * np.exp(0.001 * (city["temp"] - 15) ** 2)))
    at = np.array([0.0, 10, 25])
    curve = envcc.case_crossover(f"death ~ {term} + pm10", data, envcc.FullStratum()).curve(at, center=15)
    assert curve["coef"].tolist() == approx(0.001 * (at - 15) ** 2, abs=0.004)


def test_a_covariates_curve_allows_for_a_dropped_column(city):
    data = city.assign(death=np.round(1e6 * np.exp(0.02 * city["temp"])))
    fit = envcc.case_crossover("death ~ pm10 + cr(temp, df=4)", data)
    assert len(fit.dropped) == 1
    assert fit.curve([0, 25], center=15, term="temp")["coef"].tolist() == approx([-0.3, 0.2], abs=1e-5)


def test_a_curve_refuses_what_it_cannot_compute_anew(city):
    with pytest.raises(envcc.DataError, match="whole column"):
        envcc.case_crossover("death ~ I(temp.rank())", city).curve([1, 2], center=0)


@pytest.mark.parametrize("terms", ["pm10 + pm10:C(town)", "pm10:town", "pm10 * C(town, contr.sum)"])
def test_group_effects_equal_separate_fits(terms, towns):
    table = envcc.case_crossover(f"death ~ {terms}", towns, site="town").group_effects(per=10)
    north, south = (envcc.case_crossover("death ~ pm10", rows).effect(per=10) for _, rows in towns.groupby("town"))
    assert table["group"].tolist() == ["north", "south"]
    assert table[["coef", "se"]].to_numpy().ravel().tolist() == approx([north.coef, north.se, south.coef, south.se])
    pvalue = 2 * stats.norm.sf(abs(south.coef - north.coef) / np.hypot(north.se, south.se))
    assert table.loc[1, ["difference_pvalue", "heterogeneity_pvalue"]].tolist() == approx([pvalue, pvalue])


def test_a_group_without_events_has_no_effect(towns):
    empty = towns[towns["town"] == "north"].assign(town="west", death=0)
    fit = envcc.case_crossover("death ~ pm10 + pm10:C(town)", pd.concat([towns, empty]), site="town")
    with pytest.warns(envcc.EnvccWarning, match="dropped columns"):
        assert fit.group_effects()["coef"].isna().tolist() == [False, False, True]


def test_a_column_named_like_ours_keeps_its_values_in_the_matched_sets(city):
    sets = envcc.case_crossover("death ~ weight", city.rename(columns={"pm10": "weight"})).matched_sets()
    assert sets.columns.tolist() == ["set", "date", "case", "weight", "weight_"]
    assert sets["weight_"].tolist() == approx(city.set_index("date").loc[sets["date"], "pm10"].tolist())
