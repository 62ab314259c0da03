"""Less usual questions, against the coefficients or a refit with the columns made by hand; and those with no answer."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.errors import DataError, ExtrapolationWarning, InferenceWarning, LeftOutWarning, ModifierWarning


@pytest.fixture(scope="module")
def days():
    """Two years without a gap. Risk is least at 15 degrees, and rises with x."""
    rng, size = np.random.default_rng(2), 730
    temp, x, w = rng.uniform(0, 30, size), rng.gamma(4, 2, size), rng.uniform(1, 3, size)
    frame = pd.DataFrame({"date": pd.date_range("2019-01-01", periods=size), "temp": temp, "x": x, "w": w})
    frame["y"] = rng.poisson(200 * np.exp(0.001 * (temp - 15) ** 2 + 0.01 * x))
    return frame.assign(
        kind=rng.choice(["a", "b", "c"], size), flag=rng.integers(0, 2, size), rare=np.arange(size) % 9 == 0
    )


@pytest.fixture(scope="module")
def fit(days):
    fits = {}
    return lambda terms: fits.get(terms) or fits.setdefault(terms, envcc.case_crossover(f"y ~ {terms}", days))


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
    ("x + temp", lambda f: f.attributable(center=5, between=("low", 2)), "lower and an upper"),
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


def test_a_curve_warns_only_outside_the_data(fit, days):
    model, (low, high) = fit("ns(temp, 3)"), days["temp"].agg(["min", "max"])
    model.curve([low, high], center=15)
    for value in (low - 0.01, high + 0.01):
        with pytest.warns(ExtrapolationWarning):
            model.curve([value], center=15)


@pytest.mark.parametrize("term", ["lag_mean(ns(temp, 3), 1, 3)", "ns(lag_mean(temp, 1, 3), 3)"])
def test_a_minimum_is_sought_among_the_means_of_the_days_that_are_read(term, days):
    means = days["temp"].rolling(3).mean().shift(1)
    counts = np.random.default_rng(0).poisson(2000 * np.exp(0.002 * (means.fillna(15) - 15) ** 2))
    minimum = envcc.case_crossover(f"y ~ {term}", days.assign(y=counts)).minimum(draws=20, seed=0)
    assert minimum.searched == approx(np.nanpercentile(means, [1, 99]))
    assert minimum.percentile == approx(100 * (means.dropna() <= minimum.value).mean())


@pytest.mark.parametrize(("percentiles", "edge"), [((70, 100), "lower"), ((0, 30), "upper")])
def test_a_minimum_on_either_edge(percentiles, edge, fit, days):
    with pytest.warns(InferenceWarning, match=f"{edge} edge"):
        minimum = fit("ns(temp, 3)").minimum(percentiles=percentiles, draws=20, seed=0)
    assert minimum.searched == approx(np.percentile(days["temp"], percentiles))
    assert (minimum.edge, minimum.value) == (edge, minimum.searched[edge == "upper"])


def test_the_limits_of_a_minimum_are_those_of_the_drawn_vertices(fit):
    model = fit("temp + I(temp ** 2)")
    drawn = np.random.default_rng(0).multivariate_normal(model.params, model.cov_params(), 200_000)
    minimum = model.minimum(seed=3, alpha=0.2)
    assert minimum.value == approx(-model.params.iloc[0] / 2 / model.params.iloc[1], abs=5e-5)
    assert (minimum.low, minimum.high) == approx(np.quantile(-drawn[:, 0] / 2 / drawn[:, 1], [0.1, 0.9]), abs=0.035)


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


def test_a_burden_warns_when_a_quarter_of_the_events_lack_their_exposure(days):
    few, many = (days.assign(x=days["x"].mask(days.index % 100 < share)) for share in (21, 27))
    envcc.case_crossover("y ~ x", few).attributable(center=5, draws=2)
    share = many.loc[many["x"].isna(), "y"].sum() / many["y"].sum()
    with pytest.warns(LeftOutWarning, match=f"{share:.0%} of the events"):
        envcc.case_crossover("y ~ x", many).attributable(center=5, draws=2)


def test_a_year_without_events_has_no_burden_and_one_without_exposures_an_unknown_one(days):
    late = days["date"].dt.year == 2020
    table = envcc.case_crossover("y ~ x", days.assign(y=days["y"].mask(late, 0))).attributable(
        center=5, by="year", draws=2
    )
    assert table["number"][1] == 0
    assert np.isnan(table["fraction"][1])
    broken = days.assign(x=days["x"].mask(late), y=days["y"].mask(late, days.index == 500).astype(int))
    with pytest.warns(LeftOutWarning, match="1 of the groups"):
        table = envcc.case_crossover("y ~ x", broken).attributable(center=5, by="year", draws=2)
    assert table["number"].isna().tolist() == [False, True]
    model = envcc.case_crossover("y ~ x", broken.assign(x=days["x"]))
    single = -np.expm1(-model.params["x"] * (days["x"][500] - 5))
    assert model.attributable(center=5, by="year", draws=2)["fraction"][1] == approx(single)


def test_a_range_includes_its_ends_and_single_events_count(days):
    data = days.assign(x=days["x"].round(), y=days["y"] % 3)
    model = envcc.case_crossover("y ~ x", data)
    for low, high in [(6, 9), (7, 7)]:
        fractions = -np.expm1(-model.params["x"] * (data["x"] - 5)) * data["x"].between(low, high)
        burden = model.attributable(center=5, between=(low, high), draws=2)
        assert (burden.number, burden.events) == approx((fractions @ data["y"], data["y"].sum()))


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


@pytest.mark.parametrize(
    ("terms", "axis"),
    [
        ("w:ns(temp, 2)", "temp"),
        ("flag:temp", "temp"),
        ("kind:temp", "temp"),
        ("x + w:x", "x"),
        ("I(flag * temp)", "temp"),
    ],
)
def test_of_a_product_the_likeliest_exposure_is_the_axis(terms, axis, fit):
    with pytest.raises((ModifierWarning, DataError), match=rf"{axis}(, 2\))?\)? (at|has no effect)"):
        fit(terms).curve([5], center=6, term=terms.split(" + ")[-1])


def test_a_term_that_is_held_fixed_gets_the_advice_that_fits(fit):
    with pytest.warns(ModifierWarning, match=r"I\(x \*\* 2\) also reads .* was held.*Use curve"):
        assert fit("x + I(x ** 2)").effect().coef == approx(fit("x + I(x ** 2)").params["x"])
    with pytest.warns(ModifierWarning, match="also read the .* were held.*list the terms"):
        fit("x + lag_mean(x, 0, 1) + lag_mean(x, 0, 3)").effect()
    with pytest.warns(ModifierWarning, match=r"variable of temp \+ x.*Use curve"):
        fit("x + I(x ** 2) + temp").effect(["temp", "x"])


def test_leads_and_distant_lags_have_their_own_rows_in_a_lag_response(fit):
    model = fit("lag(x, -3) + lag(x) + lag_mean(x, 4, 5)")
    lead, first, mean = 2 * model.params
    table = model.lag_response(7, center=5, term=list(model.params.index))
    assert table["lag"].tolist() == list(range(-3, 6))
    assert table["coef"].tolist() == approx([lead, 0, 0, 0, first, 0, 0, mean / 2, mean / 2])
    assert fit("lag_mean(x, -7, -6)").lag_response(7, center=5)["coef"].tolist() == approx(
        [fit("lag_mean(x, -7, -6)").params.iloc[0]] * 2
    )
    assert fit("crossbasis(x, lag=[2, 2])").lag_response(6, center=5)["lag"].tolist() == [2]


def test_a_curve_by_group_is_labelled_and_equals_the_one_given_that_group(fit):
    model = fit("ns(temp, 2) + ns(temp, 2):kind + ns(temp, 2):w")
    table = model.curve([5, 25], center=15, by="kind", given={"w": 2}, alpha=0.1)
    assert table.attrs == {"alpha": 0.1, "center": 15, "variable": "temp", "given": "w = 2", "by": "kind"}
    assert table["group"].tolist() == list("aabbcc")
    assert table["se"][2:4].tolist() == approx(
        model.curve([5, 25], center=15, given={"w": 2, "kind": "b"})["se"].tolist()
    )
    groups = model.group_effects(at=25, center=15, given={"w": 2})
    assert groups["coef"].tolist() == approx(table["coef"][1::2].tolist())
    assert groups.loc[0, ["at", "center", "given"]].tolist() == [25, 15, "w = 2"]
    assert "each group has a curve of its own" in " ".join(model.summary().split())
    assert "group of kind, at w = 0" in fit("x + x:kind + x:w").summary()


def test_the_numbers_of_draws_are_the_documented_ones(fit):
    model = fit("ns(temp, 3)")
    assert model.attributable(center=15, seed=1) == model.attributable(center=15, seed=1, draws=1000)
    assert model.minimum(seed=1) == model.minimum(seed=1, draws=5000)


def test_the_limits_of_a_minimum_lie_on_a_grid_of_1001_points(fit):
    minimum = fit("ns(temp, 3)").minimum(seed=0, draws=41)
    steps = 1000 * (np.array([minimum.low, minimum.high]) - minimum.searched[0]) / np.ptp(minimum.searched)
    assert steps == approx(steps.round(), abs=1e-6)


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


def test_a_category_of_the_exposure_is_a_group_of_its_slope_and_a_part_of_its_curve(fit):
    model = fit("x + x:C(x > 8)")
    low, more = model.params
    assert model.group_effects()["coef"].tolist() == approx([low, low + more])
    assert "Effect per unit in each group" in model.summary()
    assert model.curve([6, 10], center=5)["coef"].tolist() == approx([low, 5 * low + 10 * more])
    for ask in (lambda: model.curve([6], center=5, by="C(x > 8)"), lambda: model.group_effects(at=6, center=5)):
        with pytest.raises(DataError, match="No category modifies"):
            ask()
    levels = fit("C(flag) + C(flag):kind + kind")
    assert levels.group_effects()["coef"].tolist() == approx(
        (levels.params.iloc[0] + np.r_[0, levels.params[1:3]]).tolist()
    )
    with pytest.raises(DataError, match="has levels"):
        levels.minimum()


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


@pytest.mark.parametrize("other", ["lag_mean(x, 0, 2)", "x"])
def test_a_term_that_reads_more_days_or_fewer_stays_out_of_a_curve(other, fit):
    model = fit(f"lag_mean(x, 0, 1) + {other}")
    with pytest.warns(ModifierWarning, match="held fixed"):
        assert model.curve([7], center=5)["coef"][0] == approx(2 * model.params.iloc[0])


def test_bands_have_a_curve_unless_they_depend_on_the_other_days(fit):
    model = fit("C(pd.cut(temp, [-1, 10, 20, 31]))")
    assert model.curve([15, 25], center=5)["coef"].tolist() == approx(model.params.tolist())
    for terms in (
        "C(pd.qcut(temp, 3))",
        "C(pd.cut(temp, 3, labels=False))",
        "I(temp.rank())",
        "I(temp.cummax() * temp)",
    ):
        with pytest.raises(DataError, match="whole column"):
            fit(terms).curve([15], center=5)


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("ns(lag(temp, 1), 2)", "lag(temp, 1)"),
        ("lag(ns(temp, 2), 1)", "temp"),
        ("np.log(lag_mean(temp, 0, 2))", "lag_mean(temp, 0, 2)"),
        ("ns(lag(lag(temp)), 2)", "lag(lag(temp))"),
        ("ns((temp + lag(temp)) / 2, 2)", "(temp + lag(temp)) / 2"),
        ("ns(np.sqrt(temp), 2)", "temp"),
        ("ns(temp * w, 2)", "temp * w"),
    ],
)
def test_an_axis_is_named_with_its_lags(term, label, fit):
    assert fit(term).curve([15], center=12).attrs["variable"] == label


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("ns(temp * w, 2)", "temp * w"),
        ("I(temp * w)", "temp * w"),
        ("ns(lag_mean(temp, 0, 1), 2)", "(temp + temp.shift()) / 2"),
    ],
)
def test_an_axis_that_is_an_expression_has_that_ones_range(term, values, fit, days):
    low, high = days.eval(values, engine="python").agg(["min", "max"])
    with pytest.warns(ExtrapolationWarning, match=f"^-5, 99 lie outside .* from {low:g} to {high:g}"):
        fit(term).curve([-5, 99, 15], center=12)


def test_a_burden_holds_other_lags_of_a_named_term_and_names_its_modifiers(fit, days):
    model = fit("x + x:flag + lag_mean(x, 0, 1)")
    with pytest.warns(ModifierWarning, match="held fixed"):
        burden = model.attributable(center=5, term="x", given={"flag": 1}, draws=2)
    assert burden.number == approx(days["y"] @ -np.expm1(-model.params[:2].sum() * (days["x"] - 5)))
    assert (burden.given, burden.variable, burden.between) == ("flag = 1", "x", (-np.inf, np.inf))
    with pytest.warns(ExtrapolationWarning):
        fit("x + temp").attributable(center=-1, draws=2)
