"""Answers that few formulas ask for, against the coefficients or the same model in plain columns."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.errors import DataError, ExtrapolationWarning, ModifierWarning


def test_a_copy_that_the_estimator_added_has_the_range_of_its_original():
    rng = np.random.default_rng(0)
    periods = pd.DataFrame({"id": np.arange(200).repeat(3), "period": [0, 1, 2] * 200, "x": rng.gamma(2, size=600)})
    periods["case"] = (periods["period"] == 2) & (periods["id"] < 100)
    fit = envcc.subjects.case_time_control("case ~ x", periods, "id", "period")
    spread = np.subtract(*np.percentile(periods["x"], [75, 25]))
    assert fit.effect(fit.params.index[1], per="iqr").coef == approx(fit.params.iloc[1] * spread)


def test_the_range_of_matched_sets_is_that_of_the_sets_that_count():
    rng = np.random.default_rng(0)
    sets = pd.DataFrame({"set": np.arange(60).repeat(2), "case": [1, 0] * 40 + [0, 0] * 20, "x": rng.normal(size=120)})
    sets.loc[80:, "x"] += 50
    fit = envcc.conditional_logit("case ~ x", sets, "set")
    assert fit.effect(per="iqr").per == approx(np.subtract(*np.percentile(sets["x"][:80], [75, 25])))


@pytest.mark.parametrize("level", [1, 2])
def test_each_column_of_a_category_is_its_own_level_against_the_first(level, fit):
    fitted = fit("kind + x")
    effect = fitted.effect(fitted.params.index[level - 1])
    assert (effect.coef, effect.se) == approx((fitted.params.iloc[level - 1], fitted.bse.iloc[level - 1]))


@pytest.mark.parametrize("terms", ["kind + x", "I(np.column_stack([x, temp])) + w"])
def test_several_columns_have_no_single_effect(terms, fit):
    with pytest.raises(DataError, match="has 2 columns, so no single effect"):
        fit(terms).effect()


@pytest.mark.parametrize(("first", "last"), [(-3, -1), (-1, 6), (9, 10)])
def test_the_lag_response_of_leads_and_of_far_lags(first, last, fit):
    fitted = fit(f"crossbasis(x, lag=[{first}, {last}], argvar={{'fun': 'lin'}}, arglag={{'fun': 'integer'}})")
    table = fitted.lag_response(9, center=7)
    assert table["lag"].tolist() == list(range(first, last + 1))
    assert table["coef"].tolist() == approx((2 * fitted.params).tolist())


def test_a_term_whose_columns_were_all_dropped_has_no_test(fit):
    assert fit("x + date.dt.year").term_tests().iloc[1].tolist() == approx([np.nan, 0, np.nan], nan_ok=True)


def test_a_prediction_leaves_out_a_dropped_column(days, fit):
    fitted = fit("x + date.dt.year")
    assert fitted.predict(days, which="linear").tolist() == approx((fitted.params["x"] * days["x"]).tolist())


def test_curves_by_group_lead_with_the_group_and_name_what_else_is_held(fit):
    fitted = fit("ns(temp, 2) * kind + ns(temp, 2):w")
    table = fitted.curve([5, 25], center=15, by="kind", given={"w": 2})
    assert table.columns[:3].tolist() == ["group", "value", "coef"]
    assert table.attrs["given"] == "w = 2"
    assert table["coef"][4:].tolist() == approx(
        fitted.curve([5, 25], center=15, given={"w": 2, "kind": "c"})["coef"].tolist()
    )


def test_the_minimum_of_a_group_that_lost_a_column_is_refused(days):
    flat = days.assign(temp=days["temp"].mask(days["kind"] == "c", np.where(days["temp"] > 15, 20, 10)))
    with pytest.raises(DataError, match=r"\[2\]:kind\[T.c\]' was dropped"):
        envcc.case_crossover("y ~ ns(temp, 3) * kind", flat).minimum(given={"kind": "c"})


def test_a_minimum_has_a_95_percent_interval_of_5000_draws(fit):
    fitted = fit("ns(temp, 3)")
    assert fitted.minimum(seed=1) == fitted.minimum(seed=1, draws=5000, alpha=0.05)


@pytest.mark.parametrize("call", ["checks", "lag_response"])
def test_at_is_one_value(call, fit):
    with pytest.raises(DataError, match="one finite number"):
        getattr(fit("crossbasis(x, lag=2)"), call)(at=[5, 6], center=7)


def test_a_curve_that_is_zero_at_a_modifiers_default_says_so(fit):
    with pytest.raises(DataError, match="given"):
        fit("ns(temp, 2):w").curve([5], center=15)
    with pytest.warns(ModifierWarning):
        assert fit("ns(temp, 2) * w").curve([5], center=15)["se"][0] > 0


def test_a_modifier_of_several_columns_is_given_by_its_variable(fit):
    with pytest.raises(DataError, match="name the variable"):
        fit("x * ns(w, 2)").effect(given={"ns(w, 2)": 1})


@pytest.mark.parametrize("term", ["I(x.rank())", "C(pd.qcut(x, 3, labels=False))", "I(x.rank() > 300)"])
def test_a_term_that_depends_on_the_other_days_has_no_curve(term, fit):
    with pytest.raises(DataError, match="whole column"):
        fit(term).curve([9], center=5)


@pytest.mark.parametrize(
    "function", [lambda t: (t > 20) & (t.shift() > 20), lambda t: (t > 20).groupby((t <= 20).cumsum()).cumsum()]
)
def test_a_users_function_of_the_rows_before_has_no_curve(function, days):
    fitted = envcc.case_crossover("y ~ wave(temp)", days, context={"wave": function})
    assert fitted.effect().coef == fitted.params.iloc[0]
    with pytest.raises(DataError, match="whole column"):
        fitted.curve([29], center=5)


def test_a_value_that_cannot_be_pickled_leaves_the_others(days):
    context = {"lock": threading.Lock(), "limit": 12}
    fitted = envcc.case_crossover("y ~ I(w * (lock is not None)) + I(x > limit)", days, context=context)
    curve = pickle.loads(pickle.dumps(fitted)).curve([13], center=11, term="I(x > limit)")
    assert curve["coef"][0] == approx(fitted.params.iloc[1])


def test_the_checks_follow_a_rare_exposure_to_its_highest_value(days):
    rare = days.assign(x=np.where(days.index % 150 == 7, days["x"].round(), 0.0))
    for sign in (1, -1):
        row = envcc.case_crossover("y ~ x + I(x ** 2)", rare.assign(x=sign * rare["x"])).checks().iloc[0]
        assert (row["at"], row["center"]) == (sign * rare["x"].max(), 0)


def test_the_checks_follow_the_first_column_where_the_formula_has_no_answer(fit):
    fitted = fit("poly(x.rank(), 2) + w")
    row = fitted.checks().set_index("check").loc["dispersion"]
    assert (row["term"], row["per"], row["coef"]) == (fitted.params.index[0], 1, approx(fitted.params.iloc[0]))


@pytest.mark.parametrize("terms", ["x:flag", "ns(x, 2):flag"])
def test_the_checks_follow_the_group_in_which_the_exposure_acts(terms, fit):
    fitted = fit(terms)
    row = fitted.checks().set_index("check").loc["dispersion"]
    if "ns" in terms:
        assert row["coef"] == approx(fitted.curve([row["at"]], center=row["center"], given={"flag": 1})["coef"][0])
    else:
        assert row["coef"] == approx(fitted.params.iloc[0])


def test_the_summary_prints_each_coefficient_with_its_own_limits(days):
    fitted = envcc.case_crossover("y ~ x + temp", days.assign(size=0.0), offset="size")
    lines = str(fitted.summary(alpha=0.2)).splitlines()
    (row,) = (line.split() for line in lines if line.startswith("x "))
    coef, se = fitted.params["x"], fitted.bse["x"]
    assert list(map(float, row[1:5])) == approx([coef, se, coef - 1.28155 * se, coef + 1.28155 * se], rel=1e-3)
    assert row[-1] == f"{np.exp(coef):.4f}"
    assert ["Offset", "size"] in [line.split() for line in lines]


def test_the_range_of_one_column_among_several(days, fit):
    fitted = fit("I(np.column_stack([x, temp])) + w")
    assert fitted.effect(fitted.params.index[1], per="iqr").per == approx(np.ptp(days["temp"].quantile([0.25, 0.75])))
    assert fit("lag(x, 1) + w").effect("lag(x, 1)", per="iqr").per == approx(
        np.ptp(days["x"][:-1].quantile([0.25, 0.75]))
    )


@pytest.mark.parametrize("center", ["mode", [5, 6]])
def test_a_centre_is_one_number_or_the_minimum(center, fit):
    with pytest.raises(DataError, match="one finite number"):
        fit("ns(temp, 3)").attributable(center=center)


@pytest.mark.parametrize("end", [0, -1])
def test_the_very_end_of_the_data_is_beyond_a_group_in_the_middle(end, days):
    middle = days.assign(mild=days["temp"].between(10, 20) & (days.index % 2 == 0))
    fitted, at = envcc.case_crossover("y ~ temp * mild", middle), days["temp"].sort_values().iloc[end]
    with pytest.warns(ExtrapolationWarning, match="Where mild = 1, temp runs only from 10"):
        fitted.curve([at], center=15, given={"mild": True})


def test_a_value_outside_all_data_is_named_once(days):
    fitted = envcc.case_crossover("y ~ temp * kind", days)
    with pytest.warns(ExtrapolationWarning) as caught:
        fitted.curve([-20, 50], center=15, given={"kind": "b"})
    assert len(caught) == 1


def test_a_measured_modifier_gives_no_groups_and_a_given_one_no_more(fit):
    with pytest.raises(DataError, match="No category modifies"):
        fit("x * w").group_effects()
    table = fit("x * kind + x:flag").group_effects(given={"kind": "b"})
    assert table["group"].tolist() == [0, 1]


def test_a_burden_by_year_sums_the_sites_and_one_by_site_needs_none(days, fit):
    two = pd.concat([days.assign(site="a"), days.assign(site="b")])
    options = {"center": 5, "by": "year", "draws": 2}
    table, one = (
        envcc.case_crossover("y ~ x", two, site="site").attributable(**options),
        fit("x").attributable(**options),
    )
    assert table["year"].tolist() == [2019, 2020]
    assert table["number"].tolist() == approx((2 * one["number"]).tolist())


def test_a_categorys_own_order_chooses_the_reference(days):
    ordered = days.assign(kind=pd.Categorical(days["kind"], ["c", "a", "b"]))
    assert envcc.case_crossover("y ~ kind", ordered).params.index.tolist() == ["kind[T.a]", "kind[T.b]"]


def test_the_checks_hold_a_modifier_at_the_median_of_the_fitted_days(days):
    gaps = days.assign(x=days["x"].mask(days["w"] > 2.5))
    row = envcc.case_crossover("y ~ x * w", gaps).checks().iloc[0]
    assert row["given"] == f"w = {gaps.dropna()['w'].median():.4g}"


def test_the_checks_follow_each_level_of_a_measurement_cut_into_bands(fit):
    fitted = fit("C(pd.cut(temp, [-1, 10, 20, 31]))")
    row = fitted.checks().set_index("check").loc["dispersion"]
    assert row["coef"] == approx(fitted.params[row["term"]])


def test_groups_that_share_one_difference_are_tested_on_one_degree_of_freedom(days):
    fitted = envcc.case_crossover("y ~ x + I(x * step)", days.assign(step=days.index % 3))
    rows = np.array([[0, 1], [0, 2]])
    assert fitted._answers.joint_test(rows) == approx((fitted.tvalues.iloc[1] ** 2, 1, fitted.pvalues.iloc[1]))


def test_a_product_with_a_given_factor_runs_along_the_other(fit):
    fitted = fit("I(temp * w)")
    table = fitted.curve([20], center=15, given={"w": 2})
    assert (table.attrs["variable"], table["coef"][0]) == ("temp", approx(10 * fitted.params.iloc[0]))


def test_a_list_from_the_context_may_be_as_long_as_the_points_asked_for(days):
    fitted = envcc.case_crossover("y ~ I(np.digitize(temp, edges))", days, context={"edges": [10, 20]})
    assert fitted.curve([25], center=5)["coef"][0] == approx(2 * fitted.params.iloc[0])


def test_a_value_picked_from_a_column_is_held_in_a_curve(days, fit):
    fitted = fit("I(np.maximum(temp - temp[3], 0))")
    assert fitted.curve([29], center=0.5)["coef"][0] == approx(fitted.params.iloc[0] * (29 - max(days["temp"][3], 0.5)))
