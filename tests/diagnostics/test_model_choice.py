import numpy as np
import pytest
from pytest import approx

import envcc
from envcc import DataError, case_crossover, compare_models

CURVE = "death ~ ns(temp, 3) + pm10"


def test_every_model_is_fitted_to_the_days_that_all_have(towns):
    formulas = {"today": "death ~ pm10", "past": "death ~ temp + lag(pm10, 3)"}
    table = compare_models(formulas, towns, per=10, site="town", cov_type="quasi").set_index("model")
    earlier = towns[["town", "date", "pm10"]].assign(date=towns["date"] + np.timedelta64(3, "D"))
    shared = towns.merge(earlier, on=["town", "date"], suffixes=("", "_3")).dropna(subset=["pm10", "pm10_3"])
    for name, formula in {"today": "death ~ pm10", "past": "death ~ temp + pm10_3"}.items():
        fit = case_crossover(formula, shared, site="town", cov_type="quasi")
        effect = fit.effect(per=10)
        expected = [fit.deviance, fit.aic, fit.qaic, fit.n_days, effect.coef, effect.se]
        assert table.loc[name, ["deviance", "aic", "qaic", "n_days", "coef", "se"]].tolist() == approx(expected)
    assert table.loc["today", "days_lost"] == towns["pm10"].count() - len(shared)


def test_a_curve_has_an_answer_only_at_a_value(city):
    formulas = [CURVE, "death ~ temp + I(temp ** 2) + pm10"]
    assert compare_models(formulas, city)["coef"].isna().all()
    table, center = compare_models(formulas, city, at=-5, center="min"), case_crossover(CURVE, city).minimum().value
    assert table["center"].tolist() == approx([center] * 2)
    assert table["coef"][1] == approx(case_crossover(formulas[1], city).curve([-5], center=center)["coef"][0])


def test_given_goes_to_the_models_that_have_the_modifier(city):
    table = compare_models(["death ~ pm10", "death ~ pm10 * rhum"], city, given={"rhum": 70})
    assert table["coef"][1] == approx(case_crossover("death ~ pm10 * rhum", city).effect(given={"rhum": 70}).coef)


def test_overlapping_sets_have_no_criteria_and_one_warning(city):
    with pytest.warns(envcc.InferenceWarning, match="overlap") as caught:
        table = compare_models(["death ~ pm10", "death ~ pm10 + temp"], city, envcc.SymmetricBidirectional(7))
    assert len(caught) == 1
    assert table[["aic", "qaic"]].isna().all(axis=None)
    assert table["coef"].notna().all()


@pytest.mark.parametrize(
    ("formulas", "message"),
    [([], "No formula"), (["death ~ pm10", "noisy ~ pm10"], "one outcome"), (["death ~ C(dow)"], "In the model")],
)
def test_bad_input_is_named(city, formulas, message):
    with pytest.raises(DataError, match=message):
        compare_models(formulas, city)


@pytest.mark.parametrize(
    ("function", "arguments", "options"),
    [
        (envcc.compare_designs, [[envcc.SymmetricBidirectional(7)]], {}),
        (envcc.compare_spacings, [[7]], {}),
        (envcc.compare_lags, [[0, 1]], {}),
        (envcc.bias_by_length, [envcc.SymmetricBidirectional(7), [900]], {}),
        (envcc.audit, [[envcc.TimeStratified()]], {"replicates": 4, "seed": 1}),
    ],
)
def test_a_table_holds_the_minimum_of_the_time_stratified_fit(city, function, arguments, options):
    center = case_crossover(CURVE, city).minimum().value
    found, held = (function(CURVE, city, *arguments, at=-5, center=each, **options) for each in ("min", center))
    assert found.equals(held)
    assert found.attrs["center"] == center


def test_linked_cases_are_split_alike_for_every_model(city):
    days = city[["date", "temp"]]
    cases = days[["date"]].sample(600, replace=True, random_state=1).assign(sex=["f", "m"] * 300)
    formulas, given = ["events ~ temp", "events ~ temp + temp:C(sex)"], {"sex": "m"}
    linked, counts = envcc.link_cases(cases, days), envcc.count_events(cases, days, by="sex")
    figures = ["deviance", "qaic", "coef", "n_days"]
    expected = compare_models(formulas, counts, site="sex", given=given)[figures].to_numpy()
    assert compare_models(formulas, linked, given=given)[figures].to_numpy() == approx(expected)
    fit = case_crossover(formulas[1], linked)
    assert fit.predict(linked).sum() == approx(fit.n_events)
