"""Less usual curves, minima and burdens, against the coefficients or a sum over the days."""

import numpy as np
import pytest
from pytest import approx

import envcc
from envcc.errors import DataError, ExtrapolationWarning, InferenceWarning, LeftOutWarning, ModifierWarning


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
    assert str(fit("ns(temp, 2) + ns(temp, 2):kind + ns(temp, 2):C(flag)").summary()).count("as a modifier") == 2
    assert "group of kind, at w = 0" in fit("x + x:kind + x:w").summary()


def test_the_numbers_of_draws_are_the_documented_ones(fit):
    model = fit("ns(temp, 3)")
    assert model.attributable(center=15, seed=1) == model.attributable(center=15, seed=1, draws=1000)
    assert model.minimum(seed=1) == model.minimum(seed=1, draws=5000)


def test_the_limits_of_a_minimum_lie_on_a_grid_of_1001_points(fit):
    minimum = fit("ns(temp, 3)").minimum(seed=0, draws=41)
    steps = 1000 * (np.array([minimum.low, minimum.high]) - minimum.searched[0]) / np.ptp(minimum.searched)
    assert steps == approx(steps.round(), abs=1e-6)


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


def test_a_burden_changes_a_term_that_reads_today_beside_another_variable(fit, days):
    model = fit("lag(x, 1) + I(x * w) + lag(x, -1)")
    change = model.params.iloc[0] * (days["x"].shift() - 5) + model.params.iloc[1] * (days["x"] - 5) * days["w"]
    assert model.attributable(center=5, draws=2).fraction == approx(
        np.average(-np.expm1(-change[1:]), weights=days["y"][1:])
    )
    table = model.attributable(center=5, by=["range", "year"], draws=2)
    assert table[["range", "year"]].to_records().tolist() == [
        (0, "below", 2019),
        (1, "below", 2020),
        (2, "above", 2019),
        (3, "above", 2020),
    ]
    assert table.attrs["between"] == {"below": (-np.inf, 5), "above": (5, np.inf)}


def test_the_minimum_of_a_level_stretch_is_nearest_the_middle_of_the_search(fit):
    minimum = fit("crossbasis(temp, lag=2, argvar={'fun': 'thr', 'thr_value': [7, 23]})").minimum(draws=2)
    assert minimum.searched == approx(fit("ns(temp, 3)").minimum(draws=2).searched)
    assert minimum.value == approx(np.mean(minimum.searched))


def test_a_curve_runs_along_its_variable_in_any_unit(days):
    tiny = days.assign(temp=days["temp"] / 1e9)
    model = envcc.case_crossover("y ~ ns(temp * 0.75, 3)", tiny)
    assert model.minimum(draws=2).searched == approx(np.percentile(tiny["temp"], [1, 99]), rel=1e-9, abs=0)
    with pytest.warns(ExtrapolationWarning):
        model.curve([31e-9], center=15e-9)


def test_a_burden_changes_a_difference_of_the_exposure_too(fit, days):
    model = fit("x + ns((x - lag(x)) / 2, 1)")
    change = model.predict(days, which="linear") - model.predict(days.assign(x=5.0), which="linear")
    assert model.attributable(center=5, draws=2).fraction == approx(
        np.average(-np.expm1(-change[1:]), weights=days["y"][1:])
    )
