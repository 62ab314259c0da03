"""A formula gives the columns that a slow, obvious construction gives."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import envcc
from envcc.formula.parsing import quote
from envcc.formula.prepare import Request, prepare_series


def columns(formula, data, **options):
    prepared = prepare_series(Request.parse(formula, data, **options), data)
    (rows,) = prepared.rows.gather()
    return pd.DataFrame(rows.matrix, rows.table.calendar.index(), prepared.layout.names)


@pytest.mark.parametrize("k", [-9, -1, 0, 1, 30])
def test_lags_go_by_the_calendar_within_a_site(k, towns):
    ours = columns(f"death ~ lag(temp, {k}) + lag_mean(rhum, {k}, {k + 1})", towns, site="town")
    lookup = towns.set_index(["town", "date"])

    def earlier(name, days):
        return lookup[name].reindex([(town, date - pd.Timedelta(days=days)) for town, date in lookup.index]).to_numpy()

    slow = pd.DataFrame(
        {0: earlier("temp", k), 1: (earlier("rhum", k) + earlier("rhum", k + 1)) / 2}, lookup.index
    ).dropna()
    assert ours.index.tolist() == slow.index.tolist()
    assert ours.to_numpy() == approx(slow.to_numpy())


@pytest.mark.parametrize(
    "terms",
    [
        "pm10 * C(dow)",
        "pm10:dow",
        "C(dow, contr.sum) + temp:rhum",
        "C(dow, Treatment('Sunday')) * C(rare)",
        "bs(temp, df=5) + np.log(pm10)",
        "poly(temp, 3) + scale(rhum) + center(pm10)",
    ],
)
def test_columns_and_their_names_are_formulaics(terms, city):
    data = city.dropna()
    theirs, ours = formulaic.model_matrix(terms, data).drop(columns="Intercept"), columns(f"death ~ {terms}", data)
    assert sorted(ours.columns) == sorted(theirs.columns)
    assert ours[theirs.columns].to_numpy() == approx(theirs.to_numpy(dtype=float))


def test_the_exposure_is_the_first_term_written(city):
    assert envcc.case_crossover("death ~ 0 + pm10:temp + rhum + temp", city).effect().term == "pm10:temp"


@pytest.mark.parametrize(
    "term",
    [
        "I(pm10 > 40)",
        "np.where(pm10 > 40, 1, 0)",
        "C(pm10 > 40)",
        "I((pm10 > 40).astype(int))",
        "C((pm10 > 40).astype(str))",
        "I(pm10.between(40.05, 999))",
        "I(~(pm10 <= 40))",
    ],
)
def test_a_comparison_with_a_missing_value_is_missing(term, city):
    assert columns(f"death ~ {term}", city).iloc[:, 0].tolist() == (city["pm10"].dropna() > 40).tolist()


def test_arithmetic_does_not_wrap_or_saturate(city):
    ours = columns(
        "death ~ I(small ** 2) + I((temp > 0) + (temp > 10))", city.assign(small=city["rhum"].astype("int8"))
    )
    assert ours.iloc[:, 0].tolist() == (city["rhum"] ** 2).tolist()
    assert set(ours.iloc[:, 1]) == {0, 1, 2}


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.text(min_size=1, max_size=12)
    | st.sampled_from(["lag", "np", "C", "Q", "in", "PM2.5", "µg", "तापमान", "1", "_column0_", "a`b", "exit()", "None"])
)
def test_any_column_name_stays_a_name(name):
    data = pd.DataFrame({"date": pd.date_range("2020", periods=4), "death": 1, name: [1.0, 2, 4, 8]})
    ours = columns(f"death ~ {quote(name)} + lag(np.log2({quote(name)}), 1)", data)
    assert ours.columns[0] == name
    assert ours.to_numpy().tolist() == [[2, 0], [4, 1], [8, 2]]


def test_dotted_names_dates_and_the_callers_constants(city):
    knots = [5, 15]  # noqa: F841 (the formula reads it)
    formula = "death ~ lag(PM2.5, 0) + ns(temp, knots=knots) + C(date.dt.quarter)"
    fit = envcc.case_crossover(formula, city.rename(columns={"pm10": "PM2.5"}), envcc.FullStratum())
    assert fit.params.index[[0, 3, 4]].tolist() == [
        "lag(`PM2.5`, 0)",
        "ns(temp, knots=knots)[3]",
        "C(date.dt.quarter)[T.2]",
    ]


def test_a_callers_variable_may_share_a_functions_name(city):
    lag = 2
    named, written = envcc.case_crossover("death ~ lag(pm10, lag)", city), columns(f"death ~ lag(pm10, {lag})", city)
    assert named.effect(per="iqr").per == approx(np.ptp(written.quantile([0.25, 0.75])))


def test_a_callers_array_never_stands_in_for_a_column(city):
    ozone = city["pm10"].to_numpy()  # noqa: F841 (the formula must not read it)
    for term in ("ozone", "I(temp * ozone)"):
        with pytest.raises(envcc.DataError, match="no column 'ozone'"):
            envcc.case_crossover(f"death ~ {term}", city)


def test_knots_that_fall_on_the_boundary_are_reported(city):
    with pytest.warns(envcc.EnvccWarning, match="leaves 2 of the 4"):
        assert columns("death ~ ns(rain, 4)", city.assign(rain=(city["rhum"] - 73).clip(lower=0))).shape[1] == 2


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("pm10", "one outcome"),
        ("1 ~ pm10", "is a number"),
        ("death ~ .", "Write the terms out"),
        ("death ~ 1", "needs an exposure"),
        ("death + rare ~ pm10", "exactly one outcome"),
        ("death ~ pm10 | dow", "site="),
        ("death ~ pm10 +", "Cannot read"),
        ("death ~ ns(temp, 4", "Cannot read"),
        ("death ~ pm10 / 10", r"I\(pm10 / 10\)"),
        ("death ~ pm10 + temp^2", r"I\(temp \*\* 2\)"),
        ("death ~ I(temp ^ 2)", r"Write \*\*"),
        ("death ~ pm10.shift(1)", "goes by row"),
        ("death ~ pm10 + death", "both the outcome and a term"),
        ("death ~ pm10 + factor(dow)", r"Write C\(x\)"),
        ("death ~ pm10 + offset(log_pop)", "offset="),
        ("death ~ Lag(pm10, 1)", r"Did you mean lag\(\)"),
        ("death ~ lag(pm10, 1.5)", "whole number"),
        ("death ~ lag_mean(pm10, 3, 1)", "from 3"),
        ("death ~ ns(temp)", "either df or knots"),
        ("death ~ ns(temp, knots=[90])", "between the boundary knots"),
        ("death ~ ps(temp, 1)", "above 1"),
        ("death ~ np.log(temp)", "negative number"),
        ("death ~ np.log(rare)", "infinite at 2015"),
        ("death ~ pm10 + date", "'date' must hold numbers"),
        ("death ~ pm10 + C(date)", "limit is 1,000"),
        ("death ~ pm10 + C(dow, levels=['Monday'])", "lacks 'Thursday'"),
        ("death ~ pm10 + all", "no column 'all'"),
        ("death ~ crossbasis(temp, lag=3, argvar={'fun': 'ps'})", "without a penalty"),
    ],
)
def test_a_formula_that_cannot_mean_what_was_meant(formula, message, city):
    with pytest.raises(envcc.DataError, match=message):
        columns(formula, city)
