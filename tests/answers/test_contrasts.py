"""Answers against arithmetic on the coefficients, or against the same model with plain columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import envcc
from envcc import case_crossover


@pytest.fixture
def days(city):
    warm = city["date"].dt.month.between(5, 9)
    return city.assign(warm=warm * 1, season=np.where(warm, "warm", "cold"))


def pair(result):
    return (result["coef"].iloc[0], result["se"].iloc[0]) if hasattr(result, "iloc") else (result.coef, result.se)


def combined(fit, weights):
    weights = np.pad(weights, (0, len(fit.params) - len(weights)))
    return weights @ fit.params, np.sqrt(weights @ fit.cov_params() @ weights)


@pytest.mark.parametrize(
    ("term", "plain"),
    [
        ("crossbasis(pm10, lag=3)", "lag_mean(pm10, 0, 3)"),
        ("crossbasis(np.log(pm10), lag=[2, 4])", "lag_mean(np.log(pm10), 2, 4)"),
        ("lag(ns(pm10, 1), 1)", "lag(pm10, 1)"),
        ("bs(pm10, df=1, degree=1)", "pm10"),
    ],
)
def test_a_linear_basis_is_in_the_units_of_its_variable(term, plain, city):
    ours, right = (case_crossover(f"death ~ {each}", city).effect(per=10) for each in (term, plain))
    assert pair(ours) == approx(pair(right))


def test_a_distributed_lag_is_the_sum_of_its_lags(city):
    terms = ["pm10", "lag(pm10, 1)", "lag(pm10, 2)"]
    apart = case_crossover(f"death ~ {' + '.join(terms)}", city)
    together = case_crossover("death ~ crossbasis(pm10, lag=2, argvar={'fun': 'lin'}, arglag={'fun': 'integer'})", city)
    right = combined(apart, [10, 10, 10])
    assert pair(apart.effect(terms, per=10)) == approx(right)
    assert pair(together.effect(per=10)) == approx(right)
    assert pair(apart.curve([40], center=30, term=terms)) == approx(right)
    assert apart.lag_response(40, center=30, term=terms)["coef"].tolist() == approx((10 * apart.params).tolist())
    with pytest.raises(envcc.DataError, match="each term once"):
        apart.effect(["pm10", "pm10"])


@pytest.mark.parametrize(
    ("terms", "given", "weights"),
    [
        ("pm10 + I(pm10 * warm)", {"warm": 1}, [1, 1]),
        ("pm10 + pm10:warm", {"warm": True}, [1, 1]),
        ("I(pm10 / 10) + I(pm10 * warm)", {"warm": 1}, [1, 10]),
        ("np.log(pm10) + I(np.log(pm10) * (season == 'warm'))", {"season": "warm"}, [1, 1]),
        ("pm10 + pm10:C(date.dt.month.between(5, 9))", {"date": "2015-07-01"}, [1, 1]),
        ("pm10 + pm10:I(date.dt.month > 6)", {"date.dt.month": 7}, [1, 1]),
        ("pm10 + pm10:lag(temp, 1) + pm10:C(season)", {"temp": 20, "season": "warm"}, [1, 20, 1]),
        ("pm10 + pm10:I(temp > temp.median())", {"temp": 25}, [1, 1]),
        ("C(pm10 > 40) + C(pm10 > 40):rhum + rhum", {"rhum": 70}, [1, 70]),
        ("temp + temp:C(temp > 15)", {"temp": 20}, [1, 1]),
    ],
)
def test_an_effect_at_given_values(terms, given, weights, days):
    fit = case_crossover(f"death ~ {terms}", days, envcc.FullStratum())
    assert pair(fit.effect(given=given)) == approx(combined(fit, weights))


@pytest.mark.parametrize(
    ("modifier", "words"),
    [
        ("C(season)", "season = cold"),
        ("C(season, contr.treatment('warm'))", "season = warm"),
        ("C(season, contr.sum)", "season = the mean of its levels"),
        ("center(rhum)", "center(rhum) = 0"),
        ("warm", "warm = 0"),
    ],
)
def test_a_modifier_that_is_not_given_is_named(modifier, words, days):
    fit = case_crossover(f"death ~ pm10 + pm10:{modifier}", days)
    with pytest.warns(envcc.ModifierWarning, match="given="):
        effect = fit.effect()
    with pytest.warns(envcc.ModifierWarning, match="given="):
        curve = fit.curve([31], center=30)
    assert pair(effect) == approx(combined(fit, [1]))
    assert pair(curve) == approx(combined(fit, [1]))
    assert effect.given == curve.attrs["given"] == words
    assert words in repr(effect)


@pytest.mark.parametrize(
    ("given", "problem", "message"),
    [
        ({"season": "Warm"}, envcc.DataError, "never 'Warm'.*'cold', 'warm'"),
        ({"age": 3}, envcc.DataError, "no term of the formula reads"),
        ({"season": ["warm"]}, envcc.DataError, "one value"),
        ({"season": "warm", "rhum": "wet"}, envcc.DataError, "a number for 'rhum'"),
        ({"season": "warm", "rhum": 700}, envcc.ExtrapolationWarning, "rhum = 700 lies outside"),
        ({"season": "warm", "rhum": 70, "temp": 5}, envcc.ModifierWarning, "temp does not modify"),
    ],
)
def test_a_given_value_that_cannot_be_meant(given, problem, message, days):
    with pytest.raises(problem, match=message):
        case_crossover("death ~ pm10 + pm10:season + pm10:rhum + temp", days).effect(given=given)


@pytest.mark.parametrize("other", ["I(temp ** 2)", "lag_mean(temp, 0, 3)", "I(temp * lag(temp, 1))", "C(temp > 20)"])
def test_a_term_that_is_held_fixed_is_named(other, city):
    fit = case_crossover(f"death ~ temp + {other}", city)
    with pytest.warns(envcc.ModifierWarning, match="held fixed"):
        assert pair(fit.effect()) == approx(combined(fit, [1]))


@pytest.mark.parametrize("change", ["temp - lag(temp, 1)", "temp - lag_mean(temp, 1, 3)", "temp - rhum / 5"])
def test_a_curve_of_a_difference_runs_along_it(change, city):
    daily = city.set_index("date").asfreq("D")
    values = {
        "temp - lag(temp, 1)": daily["temp"].diff(),
        "temp - lag_mean(temp, 1, 3)": daily["temp"] - daily["temp"].rolling(3).mean().shift(),
        "temp - rhum / 5": daily["temp"] - daily["rhum"] / 5,
    }
    right = case_crossover("death ~ ns(z, 3)", daily.assign(z=values[change])).curve([4], center=-1)
    curve = case_crossover(f"death ~ ns({change}, 3)", daily).curve([4], center=-1)
    assert pair(curve) == approx(pair(right))
    assert curve.attrs["variable"] == change


def test_a_summary_of_a_column_keeps_its_value_in_the_data(city):
    right = case_crossover("death ~ ns(temp, 3)", city).curve([25], center=10)
    fit = case_crossover("death ~ ns((temp - temp.mean()) / np.nanstd(temp), 3)", city)
    assert pair(fit.curve([25], center=10)) == approx(pair(right))


def test_the_range_is_that_of_the_axis(city):
    fit, hottest = case_crossover("death ~ ns(lag_mean(temp, 0, 6), 3)", city), city["temp"].max()
    with pytest.warns(envcc.ExtrapolationWarning, match=r"lag_mean\(temp, 0, 6\) runs from"):
        fit.curve([hottest], center=15)
    assert len(case_crossover("death ~ crossbasis(temp, lag=6)", city).curve([hottest], center=15)) == 1


def test_the_interquartile_range_is_the_exposures(days):
    iqr = stats.iqr(days["pm10"].dropna())
    assert case_crossover("death ~ pm10:warm", days).effect(per="iqr").per == approx(iqr)
    assert case_crossover("death ~ C(season):pm10", days).group_effects(per="iqr")["per"].tolist() == approx([iqr] * 2)


def test_groups_of_a_modifier_that_is_0_or_1(days):
    fits = (case_crossover(f"death ~ pm10 + {term}", days) for term in ("I(pm10 * warm)", "pm10:season"))
    coded, named = (fit.group_effects().iloc[:, 1:].to_numpy() for fit in fits)
    assert coded == approx(named, nan_ok=True)


def test_answers_outlast_the_frame_the_scope_and_a_pickle(city):
    limits, data = [18], city.copy()
    heat = lambda x, limit: np.maximum(x - limit, 0)  # noqa: E731, F841 (the formula reads it)
    fit = case_crossover("death ~ heat(temp, limits[0])", data)
    limits[0] = 0
    data.loc[:, "temp"] = 0.0
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert pair(each.curve([28], center=5)) == approx(combined(fit, [10]))
        assert each.effect(per="iqr").per == approx(stats.iqr(np.maximum(city["temp"] - 18, 0)))


def test_sites_are_compared_in_one_group(towns):
    data = towns.assign(part="q" + towns["date"].dt.quarter.astype(str))
    data, formula = data[(data["town"] == "north") | (data["part"] != "q1")], "death ~ pm10 + pm10:C(part)"
    with pytest.warns(envcc.EnvccWarning) as warned:
        table = envcc.by_site(formula, data, site="town")
    assert {each.category for each in warned} == {envcc.ModifierWarning, envcc.LeftOutWarning}
    assert (table["coef"].isna().tolist(), set(table["given"])) == ([False, True], {"part = q1"})
    assert "never 'q1'" in table["reason"][1]
    third, summers = envcc.by_site(formula, data, site="town", given={"part": "q3"}), data[data["part"] == "q3"]
    alone = [case_crossover("death ~ pm10", rows).effect().coef for _, rows in summers.groupby("town")]
    assert third["coef"].tolist() == approx(alone)
    assert envcc.pool(third).given == "part = q3"
    with pytest.raises(envcc.DataError, match="given is part = q1"):
        envcc.pool(pd.concat([table[:1], third[1:]]))


@pytest.mark.parametrize("terms", ["ns(temp, 3) * C(odd)", "temp + I(temp ** 2) + I(temp * odd)", "ns(temp, 2):C(odd)"])
def test_a_sites_curve_is_its_fits(terms, city):
    data, given = city.assign(odd=city["date"].dt.year % 2), {"odd": 1}
    right = case_crossover(f"death ~ {terms}", data).curve([25], center=10, given=given)
    copies = pd.concat(data.assign(town=name) for name in "ab")
    table = envcc.by_site(f"death ~ {terms}", copies, site="town", given=given, at=25, center=10)
    assert pair(table) == approx(pair(right))
    assert pair(table["curve"][1].curve([25], center=10)) == approx(pair(right))


def test_tables_in_different_units_do_not_pool_even_from_a_file(towns, tmp_path):
    tables = [envcc.by_site("death ~ pm10", towns, site="town", per=per) for per in (1, 10)]
    pd.concat(tables).to_csv(tmp_path / "sites.csv")
    with pytest.raises(envcc.DataError, match="per is 1"):
        envcc.pool(pd.read_csv(tmp_path / "sites.csv"))
    with pytest.warns(envcc.ModelWarning, match="exposure is pm10 in north but o3"):
        envcc.pool(tables[0].assign(exposure=["pm10", "o3"]))


@pytest.mark.parametrize("level", ["town.map(limits)", "temp.groupby(town).transform('median')"])
def test_a_term_may_read_the_site(level, towns):
    limits, point = towns.groupby("town")["temp"].median(), {"site": "town", "at": 8, "center": 0}
    right = envcc.by_site("death ~ ns(z, 2)", towns.assign(z=towns["temp"] - towns["town"].map(limits)), **point)
    assert envcc.by_site(f"death ~ ns(temp - {level}, 2)", towns, **point)["coef"].tolist() == approx(
        list(right["coef"])
    )


def test_lags_move_the_variable_in_every_term_and_leave_the_modifier(days):
    daily = days.set_index("date").asfreq("D")
    formula = "death ~ ns({0}, 2) + I({0} * warm) + lag({0}, 1)"
    right = case_crossover(formula.format("z"), daily.assign(z=daily["temp"].shift(2)))
    table = envcc.compare_lags(formula.format("temp"), daily, [2], at=25, center=10, given={"warm": 1})
    assert table["naive"][0] == approx(right.curve([25], center=10, given={"warm": 1})["coef"][0])


def test_a_curve_gets_the_bias_by_length_and_the_audit(city):
    formula, design, point = "death ~ ns(temp, 3)", envcc.SymmetricBidirectional(7), {"at": 26, "center": 15}
    right = case_crossover(formula, city, design).adjust().curve([26], center=15)
    row = envcc.bias_by_length(formula, city, design, [1461 - 14], **point).iloc[0]
    assert (row["adjusted"], row["se"]) == approx(pair(right))
    simulation = {"effect": 0.3, "replicates": 200, "seed": 1, "df_per_year": 0}
    audit = envcc.audit(formula, city, [envcc.TimeStratified()], **simulation, **point)
    assert abs(audit["bias"][0]) < 4 * audit["bias_mcse"][0] < 0.02
    assert audit["coverage"][0] > 0.9


def test_lags_in_a_comprehension_are_found(city):
    fit, right = (
        case_crossover(f"death ~ ns({mean}, 2)", city).lag_response(25, center=10)
        for mean in ("sum(lag(temp, k) for k in range(1, 4)) / 3", "lag_mean(temp, 1, 3)")
    )
    assert fit.to_numpy() == approx(right.to_numpy())


def test_a_curve_of_arithmetic_on_several_columns(days):
    split = case_crossover("death ~ I(temp * warm) + I(temp * (1 - warm))", days)
    with pytest.warns(envcc.ModifierWarning, match="warm = 0"):
        assert pair(split.curve([12], center=10)) == approx(combined(split, [0, 2]))
    with pytest.warns(envcc.ExtrapolationWarning, match="pm10 / rhum runs from"):
        case_crossover("death ~ I(pm10 / rhum)", days).curve([50], center=1)


def test_a_sites_code_is_a_label_whatever_it_looks_like(towns):
    coded = towns.assign(town=towns["town"].map({"north": "001", "south": "002"}))
    ours, right = (case_crossover("death ~ pm10:town", rows, site="town").params for rows in (coded, towns))
    assert ours.tolist() == approx(right.tolist())
