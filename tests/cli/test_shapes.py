"""The options that build a curve, a distributed lag or a modifier, against formulas that are written out."""

import numpy as np
import pandas as pd
import pytest
from cli.running import MODEL, refusal, run, save
from pytest import approx

import envcc

pytestmark = pytest.mark.filterwarnings("ignore::envcc.errors.EnvccWarning")
HEAT = "--outcome death --exposure temp"


@pytest.mark.parametrize(
    ("options", "term"),
    [
        ("--exposure-df 3", "ns(temp, 3)"),
        ("--lags 0-2 --knot-percentiles 10,75", "ns(mean, knots=of_mean)"),
        ("--max-lag 7 --exposure-df 3 --lag-df 4", "crossbasis(temp, 7, {'df': 3}, {'df': 4})"),
        ("--max-lag 7 --knot-percentiles 10,75 --lag-logknots 1", "crossbasis(temp, 7, {'knots': own}, {'knots': k})"),
    ],
)
def test_a_curve(options, term, data):
    data = data.assign(mean=data["temp"].rolling(3).mean())
    knots = {"own": np.nanpercentile(data["temp"], [10, 75]), "of_mean": np.nanpercentile(data["mean"], [10, 75])}
    fit = envcc.case_crossover(f"death ~ {term}", data, context=knots | {"k": [np.sqrt(7 / np.e)]})
    row = run(f"fit city.csv {HEAT} {options} --at 25 --center 10 --json").json["rows"][0]
    assert (row["coef"], row["se"]) == approx(tuple(fit.curve([25], center=10).loc[0, ["coef", "se"]]))


def test_a_straight_exposure_has_an_effect_at_each_lag_and_gets_the_weekday(data):
    terms = ["temp", "lag(temp, 1)", "lag(temp, 2)"]
    formula = f"death ~ {' + '.join(terms)} + C(date.dt.day_of_week)"
    right = envcc.case_crossover(formula, data, envcc.SymmetricBidirectional(5)).params[terms].sum()
    done = run(f"fit city.csv {HEAT} --max-lag 2 --design symmetric:5 --json")
    assert done.json["naive"]["coef"] == approx(right)
    assert "crossbasis(temp, lag=2" in run(f"fit city.csv {HEAT} --max-lag 2").out


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--max-lag 7 --lags 0-1", "--lags and --max-lag"),
        ("--exposure-df 3 --knot-percentiles 50", "Give one"),
        ("--lag-df 3", "--max-lag 21"),
        ("--max-lag 2 --lag-df 4", "--lag-df"),
        ("--max-lag 2 --lag-logknots 3", "too few"),
        ("--max-lag 0", "--max-lag"),
        ("--exposure-df 1", "--exposure-df"),
        ("--knot-percentiles 0.1,0.9", "as in 10,75,90"),
        ("--knot-percentiles 90,10", "rising"),
        ("--modifier pm10", "not the date, outcome or exposure"),
        ("--modifier temp:a", "as in age:65,75"),
        ("--modifier tmp:5", "Did you mean 'temp'"),
    ],
)
def test_refusals(options, said):
    assert said in refusal(f"fit city.csv {MODEL} {options}")


def test_a_formula_takes_no_shape():
    assert "cannot go with --max-lag" in refusal("fit city.csv --formula 'death ~ pm10' --max-lag 3")


def test_modifiers(data):
    data = save(pd.concat([data.head(365).assign(age=1), data.tail(365).assign(age=2)]))

    def built(options):
        return run(f"fit city.csv {MODEL} {options} --json").json

    assert built("--site age --modifier AGE")["formula"] == "death ~ pm10 + pm10:C(age)"
    assert built("--modifier temp")["formula"] == "death ~ pm10 + pm10:temp + temp"
    warm = data.assign(warm=(data["temp"] >= 20).astype(float).where(data["temp"].notna()))
    right = envcc.case_crossover("death ~ pm10 * warm + temp", warm).effect(given={"warm": 1})
    assert built("--modifier temp:20 --covariate temp --given temp=20+")["naive"]["coef"] == approx(right.coef)


def test_a_curve_gets_its_minimum_and_burden_and_keeps_the_median_as_its_centre(data):
    rate = 30 * np.exp(((data["temp"].fillna(15) - 15) / 30) ** 2)
    data = save(data.assign(death=np.random.default_rng(0).poisson(rate)))
    fit = envcc.case_crossover("death ~ ns(temp, 3)", data)
    minimum, burden = fit.minimum(seed=1), fit.attributable(center="min", seed=1)
    line = f"fit city.csv {HEAT} --exposure-df 3"
    got, text = run(f"{line} --json").json, " ".join(run(line).out.split())
    assert (got["center"], got["minimum"]["value"]) == approx((data["temp"].median(), minimum.value))
    assert (got["attributable"]["fraction"], got["attributable"]["number"]) == approx((burden.fraction, burden.number))
    assert f"lowest with temp on the same day at {minimum.value:.1f}" in text
    assert f"attributes {100 * burden.fraction:.2f}%" in text
    assert "naive" not in text
    assert run(f"{line} --center min --json").json["center"] == approx(minimum.value)
    assert run(f"{line} --center 5 --json").json["attributable"]["number"] == approx(fit.attributable(center=5).number)


def test_every_group_is_named_and_their_difference_tested(data):
    data = save(pd.concat([data.head(365).assign(age="old"), data.tail(365).assign(age="young")]))
    line = f"fit city.csv {MODEL} --site age --modifier age"
    pvalue = envcc.case_crossover("death ~ pm10 + pm10:C(age)", data, site="age").pvalues.iloc[1]
    assert run(f"{line} --json").json["differences"][0]["pvalue"] == approx(pvalue)
    done = run(line)
    assert all(part in " ".join(done.out.split()) for part in ("age: old", "age: young", "test of a difference"))
    assert "whole effect" not in done.err
