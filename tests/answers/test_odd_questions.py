"""Less usual questions, against the coefficients or a refit with the columns made by hand; and those with no answer."""

import numpy as np
import pytest
from pytest import approx

import envcc
from envcc.errors import DataError, ExtrapolationWarning, LeftOutWarning, ModifierWarning


def iqr(values):
    return np.subtract(*np.nanpercentile(values, [75, 25]))


REFUSED = [
    ("kind + x", lambda f: f.curve([1], center=0), "not a term of a number"),
    ("x + temp", lambda f: f.curve([5], center=6, term=["x", "temp"]), "must read one variable"),
    ("x + temp", lambda f: f.effect(["x", "temp"], per="iqr"), "different variables"),
    ("x + temp", lambda f: f.effect(["x", "x"]), "each term once"),
    ("x + temp", lambda f: f.effect([]), "each term once"),
    ("x + temp", lambda f: f.effect(given=["temp"]), "must map"),
    ("x + temp", lambda f: f.effect(given={"temp": [1, 2]}), "one value"),
    ("x + temp", lambda f: f.effect(given={"temp": np.nan}), "one value"),
    ("x + temp", lambda f: f.effect(given={"temp": "warm"}), "a number"),
    ("x + temp", lambda f: f.curve([[1, 2]], center=6), "finite numbers"),
    ("x + temp", lambda f: f.curve([1, np.inf], center=6), "finite numbers"),
    ("x + temp", lambda f: f.curve([5], center=[6, 7]), "one finite number"),
    ("x + temp", lambda f: f.curve([5], center="max"), "one finite number"),
    ("x + temp", lambda f: f.lag_response([5, 6], center=7), "one finite number"),
    ("x + temp", lambda f: f.lag_response(5, center=7), "reads one day"),
    ("x + temp", lambda f: f.lag_surface([], center=7), "no value"),
    ("x + temp", lambda f: f.group_effects(), "No category modifies"),
    ("x + temp", lambda f: f.checks(at=5), "go together"),
    ("x + temp", lambda f: f.checks(center=5), "go together"),
    ("x + temp", lambda f: f.checks(at=5, center=5), "nothing to compare"),
    ("x + temp", lambda f: f.checks(at=6, center=5, per=2), "one or the other"),
    ("x + temp", lambda f: f.checks(at=6, center=5, per=0.5), "one or the other"),
    ("x + temp", lambda f: f.effect(alpha=1), "alpha"),
    ("x + temp", lambda f: f.effect(alpha=0), "alpha"),
    ("x + temp", lambda f: f.attributable(center=5, alpha=1, draws=2), "alpha"),
    ("x + temp", lambda f: f.attributable(center=5, alpha=0, draws=2), "alpha"),
    ("x + temp", lambda f: f.attributable(center=5, draws=1), "draws"),
    ("x + temp", lambda f: f.attributable(center=5, seed=-1), "seed"),
    ("x + temp", lambda f: f.attributable(center=5, between={}), "names no range"),
    ("x + temp", lambda f: f.attributable(center=5, between=(1, 2), by="range"), "name the ranges"),
    ("x + temp", lambda f: f.attributable(center=5, between=(1, 2, 3)), "lower and an upper"),
    ("x + temp", lambda f: f.attributable(center=5, between=(1,)), "lower and an upper"),
    ("x + temp", lambda f: f.attributable(center=5, between=("low", 9)), "lower and an upper"),
    *(
        ("ns(temp, 3)", lambda f, ends=ends: f.minimum(percentiles=ends), "rising pair")
        for ends in [(-0.5, 50), (50, 100.5), (50, 50), (60, 50), (1, 50, 99), (50,)]
    ),
    ("np.log(x)", lambda f: f.curve([-1, 3], center=5), r"no value at -1\. Choose other values\."),
    ("np.log(x) + np.log(x):w", lambda f: f.curve([0], center=5, given={"w": 2}), "no value at 0 with w = 2.*given="),
    ("I(rare * 1.0)", lambda f: f.effect(per="iqr"), "range of .* is zero"),
    ("I(rare * 1.0)", lambda f: f.minimum(percentiles=(1, 50)), "on all the days searched"),
    ("ns(x, 2):w", lambda f: f.curve([5], center=6), "no effect in this model at w = 0"),
    ("x:w + temp:flag", lambda f: f.effect("x:w", given={"flag": 1}), "no effect"),
    ("x + x:np.log(w)", lambda f: f.effect(given={"w": -1}), "no value at w = -1"),
    ("x + x:ns(w, 2)", lambda f: f.effect(given={"ns(w, 2)": 1}), "has 2 columns"),
    ("x + x:I(w.rank())", lambda f: f.effect(given={"w": 2}), "whole column"),
    ("x + x:C(date.dt.year)", lambda f: f.effect(given={"date": "soon"}), "a date"),
    ("x + x:C(date.dt.year)", lambda f: f.effect(given={"date": "2030-01-01"}), "never 2030"),
    ("x + I((x * w).rank())", lambda f: f.attributable(center=5), "whole column"),
    ("x + x:kind + x:C(flag)", lambda f: f.group_effects(), "Set by="),
]


@pytest.mark.parametrize(("terms", "ask", "message"), REFUSED, ids=[f"{k}-{row[2]}" for k, row in enumerate(REFUSED)])
def test_a_question_without_an_answer_is_refused(terms, ask, message, fit):
    with pytest.raises(DataError, match=message):
        ask(fit(terms))


def test_one_column_of_a_term_has_its_own_effect_and_range(fit, days):
    spline = fit("x + ns(temp, 3)")
    columns = spline.matched_sets().query("case == 1")
    for name in spline.params.index[1:]:
        effect, size = spline.effect(name, per="iqr"), iqr(columns[name])
        assert (effect.per, effect.coef, effect.se) == approx(
            (size, size * spline.params[name], size * spline.bse[name])
        )
    levels = fit("kind + x")
    assert [levels.effect(name).coef for name in levels.params.index] == approx(levels.params.tolist())
    assert fit("C(flag) + x").effect(per="iqr").per == 1


def test_the_slope_above_a_threshold_is_its_coefficient(fit):
    hinge = fit("crossbasis(temp, lag=0, argvar={'fun': 'thr', 'thr_value': 20}) + x")
    assert hinge.effect(per=2).coef == approx(2 * hinge.params.iloc[0])
    assert {"at", "center"} <= set(hinge.checks())
    with pytest.raises(DataError, match="not a straight line"):
        fit("crossbasis(temp, lag=1, argvar={'fun': 'thr', 'thr_value': 20})").effect()


def test_a_label_inside_arithmetic_is_a_modifier(fit):
    model = fit("x + I(x * (kind == 'b'))")
    base, more = model.params
    with pytest.warns(ModifierWarning, match="kind = a.*'kind': 'c'.*group_effects"):
        assert model.effect().coef == approx(base)
    assert model.group_effects()["coef"].tolist() == approx([base, base + more, base])


def test_a_modifier_that_is_a_condition_or_is_coded_about_its_mean(fit):
    model = fit("x + x:I(w > 2)")
    assert model.group_effects()["coef"].tolist() == approx(model.params.cumsum().tolist())
    model = fit("x + x:flag")
    assert [model.effect(given={"flag": word}).coef for word in ("false", "True")] == approx(
        model.params.cumsum().tolist()
    )
    model = fit("x + x:C(kind, contr.sum)")
    with pytest.warns(ModifierWarning, match="mean of its levels"):
        assert model.effect().coef == approx(model.group_effects()["coef"].mean())


def test_a_given_value_warns_only_outside_the_data(fit, days):
    model, (low, high) = fit("x + x:w"), days["w"].agg(["min", "max"])
    for value in (low, high):
        assert model.effect(given={"w": value}).coef == approx(model.params @ [1, value])
    for value in (low - 0.01, high + 0.01):
        with pytest.warns(ExtrapolationWarning, match="outside the data"):
            model.effect(given={"w": value})


def test_a_dropped_covariate_that_repeats_the_exposure_leaves_its_coefficient(days):
    with pytest.warns(envcc.ModelWarning, match="was dropped"):
        model = envcc.case_crossover("y ~ temp + I(temp ** 2) + twice + x", days.assign(twice=2 * days["temp"]))
    plain = envcc.case_crossover("y ~ temp + I(temp ** 2) + x", days)
    assert model.minimum(draws=2).value == approx(plain.minimum(draws=2).value)
    assert model.effect("x").se == approx(plain.effect("x").se)
    with pytest.raises(DataError, match="'twice' was dropped"):
        model.effect("twice")


def test_a_column_that_the_estimator_adds_has_only_its_own_effect(days):
    model = envcc.poisson_gam("y ~ x", days, df_per_year=1)
    name = model.params.index[-1]
    assert model.effect(name, per=3).coef == approx(3 * model.params[name])
    for question, message in [({"per": "iqr"}, "continuous exposure"), ({"given": {"x": 1}}, "Nothing modifies")]:
        with pytest.raises(DataError, match=message):
            model.effect(name, **question)
    with pytest.raises(DataError, match="several columns"):
        model.effect("smooth of time")


@pytest.mark.parametrize(
    ("terms", "given", "moved", "step"),
    [
        ("flag:x + w", {"flag": 1}, "x", lambda b: b.iloc[0]),
        ("kind:x + w", {"kind": "b"}, "x", lambda b: b.iloc[1]),
        ("w:x + temp", {"w": 2}, "x", lambda b: 2 * b.iloc[0]),
        ("x + w:x", {"w": 2}, "x", lambda b: b @ [1, 2]),
    ],
)
def test_of_a_product_the_measurement_that_is_not_given_moves(terms, given, moved, step, fit):
    effect = fit(terms).effect(given=given)
    assert (effect.term, effect.coef) == (moved, approx(step(fit(terms).params)))


def test_a_term_that_is_held_fixed_gets_the_advice_that_fits(fit):
    with pytest.warns(ModifierWarning, match=r"I\(x \*\* 2\) also reads .* was held.*Use curve"):
        assert fit("x + I(x ** 2)").effect().coef == approx(fit("x + I(x ** 2)").params["x"])
    with pytest.warns(ModifierWarning, match="also read the .* were held.*list the terms"):
        fit("x + lag_mean(x, 0, 1) + lag_mean(x, 0, 3)").effect()
    with pytest.warns(ModifierWarning, match=r"variable of temp \+ x.*Use curve"):
        fit("x + I(x ** 2) + temp").effect(["temp", "x"])


@pytest.mark.parametrize("modifier", ["rare", "C(rare)", "C(flag == 1)"])
def test_a_truth_value_may_be_given_in_any_spelling(modifier, fit):
    model, name = fit(f"x + x:{modifier}"), modifier.removeprefix("C(").removesuffix(")")
    for spellings, expected in zip(
        [(False, "False", "false", 0), (True, "True", "true", 1)], model.params.cumsum(), strict=True
    ):
        assert [model.effect(given={name: each}).coef for each in spellings] == approx([expected] * 4)
    for stranger in ("all", "yes"):
        with pytest.raises(DataError, match=stranger):
            model.effect(given={name: stranger})


def test_a_number_that_is_a_level_may_be_given_as_text_and_a_name_without_its_spaces(fit):
    model = fit("x + x:C(date.dt.year) + x:I(w / 2)")
    effect = model.effect(given={"date.dt.year": "2020", "w/2": 1.25})
    assert (effect.coef, effect.given) == (approx(model.params @ [1, 1, 1.25]), "date.dt.year = 2020, w / 2 = 1.25")
    assert model.effect("x:I(w/2)", given={"date": "2019-05-01", "w": 2}).coef == approx(model.params @ [1, 0, 1])
    assert fit("kind + x").effect("kind[ T.c ]").coef == approx(fit("kind + x").params["kind[T.c]"])


@pytest.mark.parametrize(
    ("terms", "weights"),
    [
        ("I(x / 10) + x:w", [1, 20]),
        ("I(x / 10) + I(x * 2):w", [1, 40]),
        ("np.negative(x) + x:w", [1, -2]),
        ("I(flag / 4) + flag:w", [1, 8]),
        ("I(x + temp) + I(x + temp):w", [1, 2]),
        ("I(x * w) + temp", [2, 0]),
    ],
)
def test_a_term_takes_part_in_whatever_unit_it_has_the_variable(terms, weights, fit):
    assert fit(terms).effect(given={"w": 2}).coef == approx(fit(terms).params @ weights)


def test_an_effect_that_needs_a_dropped_column_names_that_one(days):
    data = days.assign(month=days["date"].dt.month, x=days["x"].mask(days["kind"] == "c", 0))
    model = envcc.case_crossover("y ~ x + month + x:kind", data)
    with pytest.raises(DataError, match=r"of month cannot be estimated\. 'month' was dropped"):
        model.effect("month")
    with pytest.raises(DataError, match=r"of x at kind = c cannot be estimated\. 'x:kind\[T.c\]' was dropped"):
        model.effect(given={"kind": "c"})
    with pytest.warns(LeftOutWarning, match="Some rows are missing"):
        groups = model.group_effects()
    assert groups["coef"].isna().tolist() == [False, False, True]
    assert groups["heterogeneity_pvalue"][0] == approx(model.pvalues["x:kind[T.b]"])


def test_a_users_own_contrasts_have_their_blank_row_as_the_reference(fit):
    model = fit("x + x:C(kind, [[1, 0], [1, 1], [0, 0]])")
    with pytest.warns(ModifierWarning, match="kind = c"):
        assert model.effect().coef == approx(model.params["x"])
    with pytest.warns(ModifierWarning, match="kind = b"):
        assert fit("ns(x, 1):C(kind, Treatment('b'))").curve([6], center=5).attrs["given"] == "kind = b"
