"""What must not change a result, and what must always hold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import FullStratum, SemiSymmetric, SymmetricBidirectional, TimeStratified, Unidirectional
from envcc.formula import prepare

FORMULA = "death ~ lag(pm10, 1) + ns(temp, 3) + rhum"
DESIGNS = [TimeStratified(), SymmetricBidirectional([6, 7]), Unidirectional(7), SemiSymmetric(7), FullStratum()]
every_design = pytest.mark.parametrize("design", DESIGNS, ids=str)


def figures(fit, per=1):
    effects = [each.effect(per=per) for each in (fit, fit.adjust(), fit.adjust("calibrated"))]
    return [figure for effect in effects for figure in (effect.coef, effect.se)] + [fit.dispersion]


@every_design
@pytest.mark.parametrize("cov_type", ["model", "quasi", "hac"])
def test_row_order_scale_and_origin_change_nothing(design, cov_type, towns):
    moved = towns.assign(pm10=towns["pm10"] / 1e7, temp=towns["temp"] * 1e5 - 3, rhum=towns["rhum"] + 1e6)
    moved["rhum"] += 1e7 * (moved["town"] == "south")
    moved = moved.sample(frac=1, random_state=1)
    untouched = moved.copy()
    plain, other = (envcc.case_crossover(FORMULA, d, design, site="town", cov_type=cov_type) for d in (towns, moved))
    assert figures(other, per=1e-7) == approx(figures(plain), rel=1e-6)
    pd.testing.assert_frame_equal(moved, untouched)


@every_design
def test_an_absent_row_is_a_missing_day(design, city):
    blanks = city.set_index("date").asfreq("D").reset_index()
    formula = "death ~ lag(lag_mean(pm10, 1, 2), 1) + temp"
    assert figures(envcc.case_crossover(formula, blanks, design)) == approx(
        figures(envcc.case_crossover(formula, city, design))
    )


@every_design
def test_splitting_into_shards_changes_nothing(design, towns, monkeypatch):
    options = {"site": "town", "cov_type": "hac", "offset": "log_pop", "autocorrelation": 1}
    whole = envcc.case_crossover(FORMULA, towns, design, **options)
    poisson = envcc.poisson_gam(FORMULA, towns, site="town", offset="log_pop")
    monkeypatch.setattr(prepare, "SHARD_ROWS", 100)
    split = envcc.case_crossover(FORMULA, towns, design, **options)
    assert figures(split) == approx(figures(whole), rel=1e-8)
    pd.testing.assert_series_equal(split.resid_pearson, whole.resid_pearson)
    pd.testing.assert_frame_equal(split.matched_sets(), whole.matched_sets())
    pd.testing.assert_series_equal(
        envcc.poisson_gam(FORMULA, towns, site="town", offset="log_pop").params, poisson.params
    )


@pytest.mark.parametrize(
    "design", [TimeStratified(), TimeStratified(exclude=3), TimeStratified(10, False), FullStratum()], ids=str
)
def test_a_partition_has_no_selection_bias(design, city):
    fit = envcc.case_crossover(FORMULA, city, design)
    assert (fit.adjust().bias == 0).all()
    pd.testing.assert_series_equal(fit.adjust("calibrated").bse, fit.bse)
    assert envcc.case_crossover(FORMULA, city.assign(death=5), design).params.tolist() == approx([0] * 5, abs=1e-12)


@every_design
@pytest.mark.parametrize("effect", [-0.03, 0.02])
def test_calibration_recovers_any_effect_from_its_expected_counts(design, effect, towns):
    level = np.where(towns["town"] == "north", 1e9, 1e7)
    data = towns.assign(death=np.round(level * np.exp(effect * towns["pm10"] + towns["log_pop"] - 7)))
    fit = envcc.case_crossover("death ~ pm10 + temp", data, design, site="town", offset="log_pop")
    assert fit.adjust("calibrated").params.tolist() == approx([effect, 0], abs=1e-7)


@every_design
def test_matched_sets_refit_to_the_same_coefficients(design, city):
    fit = envcc.case_crossover("death ~ pm10 + temp", city[:200], design, offset="log_pop")
    again = envcc.conditional_logit("case ~ pm10 + temp", fit.matched_sets(), "set", weights="weight", offset="log_pop")
    assert again.params.tolist() == approx(fit.params.tolist())


@every_design
def test_a_fit_survives_pickling_and_later_changes_to_the_frame(design, city):
    city = city.dropna().astype({"death": float})
    fit = envcc.case_crossover("death ~ pm10 + ps(temp, 3) + C(dow)", city, design, offset="log_pop")
    before = figures(pickle.loads(pickle.dumps(fit)))
    city.loc[:, ["pm10", "death", "log_pop"]] = 1.0
    assert figures(fit) == before


def test_fitted_counts_add_up_and_residuals_are_standard_beside_gaps(city):
    fit = envcc.case_crossover(FORMULA, city, SymmetricBidirectional(7))
    assert fit.fittedvalues.sum() == approx(fit.n_events)
    assert len(fit.resid_pearson) == fit.n_days
    assert fit.resid_pearson.abs().max() < 3.5


def test_adjusting_twice_subtracts_once(city):
    adjusted = envcc.case_crossover(FORMULA, city, SymmetricBidirectional(7)).adjust()
    pd.testing.assert_series_equal(adjusted.adjust().params, adjusted.params)
    pd.testing.assert_series_equal(adjusted.naive.params - adjusted.bias, adjusted.params)


@pytest.mark.parametrize(
    "spell",
    [
        lambda d: d.set_index("date"),
        lambda d: d.set_index("date").rename_axis(None),
        lambda d: d.assign(date=d["date"].dt.strftime("%Y-%m-%d")),
        lambda d: d.assign(date=d["date"].dt.date),
        lambda d: d.assign(date=d["date"].dt.to_period("D")),
        lambda d: d.assign(date=(d["date"] + pd.Timedelta(hours=23)).dt.tz_localize("America/Chicago")),
        lambda d: d.assign(date=d["date"].astype("M8[s]")).convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.set_index(np.zeros(len(d))),
    ],
)
def test_dates_and_numbers_may_come_in_any_type(spell, city):
    expected = figures(envcc.case_crossover(FORMULA, city))
    assert figures(envcc.case_crossover(FORMULA, spell(city))) == approx(expected)


def test_dates_before_1970_fall_in_the_right_strata(city):
    earlier = city.assign(date=city["date"] - pd.DateOffset(years=56) + pd.Timedelta(hours=5))
    assert figures(envcc.case_crossover(FORMULA, earlier)) == approx(figures(envcc.case_crossover(FORMULA, city)))


def test_several_site_columns_are_one_site(towns):
    towns = towns.assign(half=towns["date"].dt.month > 6)
    joined = towns.assign(both=towns["town"] + towns["half"].astype(str))
    fit = envcc.case_crossover(FORMULA, towns, site=["town", "half"])
    assert figures(fit) == approx(figures(envcc.case_crossover(FORMULA, joined, site="both")))
    assert fit.fittedvalues.index.names == ["town", "half", "date"]
