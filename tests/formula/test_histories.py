"""A cross-basis of one column for each lag gives the answers of the series that the columns came from."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import envcc

pytestmark = pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
BASES = "argvar={'knots': [-0.5, 0.6], 'Boundary.knots': [-3, 3]}, arglag={'df': 3}"


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(3)
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=500), "x": rng.normal(size=500)})
    days["y"] = rng.poisson(np.exp(0.15 * days["x"].shift(1, fill_value=0) ** 2))
    days.loc[200, "x"] = np.nan
    return days.assign(old=days["date"].dt.month % 2, **{f"x{k}": days["x"].shift(k) for k in range(6)})


@pytest.fixture(scope="module")
def sets(days):
    days = days.assign(stratum=days["date"].dt.strftime("%Y %m %a"))
    cases = days.loc[days.index.repeat(days["y"]), ["stratum", "date"]].rename(columns={"date": "onset"})
    sets = cases.assign(id=range(len(cases))).merge(days, on="stratum").sample(frac=1, random_state=0)
    return sets.assign(case=1 * (sets["date"] == sets["onset"]))


@pytest.mark.parametrize(("columns", "lag"), [("[x0, x1, x2, x3]", 3), ("[x2, x3, x4, x5], lag=[2, 5]", [2, 5])])
@pytest.mark.parametrize("terms", ["{0}", "{0} + {0}:old", "{0}:C(old)"])
def test_the_answers_are_those_of_the_series(days, sets, columns, lag, terms):
    fit = envcc.conditional_logit("case ~ " + terms.format(f"crossbasis({columns}, {BASES})"), sets, "id")
    right = envcc.case_crossover("y ~ " + terms.format(f"crossbasis(x, lag={lag}, {BASES})"), days)
    fit, given = pickle.loads(pickle.dumps(fit)), {"old": 1} if "old" in terms else None
    assert_allclose(fit.params, right.params, rtol=1e-6)
    for answer in (
        lambda each: each.curve([-2, 1], center=0, given=given),
        lambda each: each.lag_response(2, center=0, given=given),
        lambda each: each.lag_response(2, center=0, by="old" if given else None, cumulative=True),
    ):
        pd.testing.assert_frame_equal(answer(fit), answer(right), rtol=1e-5)
    ours, theirs = (each.minimum(given=given, seed=1, percentiles=(0, 100)) for each in (fit, right))
    assert ours.value == pytest.approx(theirs.value, abs=1e-3)
    assert ours.percentile == pytest.approx(100 * (sets[columns[1:3]].dropna() <= ours.value).mean())


def test_a_linear_history_has_one_effect(sets):
    fit = envcc.conditional_logit("case ~ crossbasis([x0, x1], argvar={'fun': 'lin'})", sets, "id")
    right = envcc.conditional_logit("case ~ I((x0 + x1) / 2)", sets, "id")
    assert (fit.effect(per=2).coef, fit.effect(per=2).se) == pytest.approx(
        (right.effect(per=2).coef, right.effect(per=2).se)
    )
    assert_allclose(fit.predict(sets, which="linear"), right.predict(sets, which="linear"), rtol=1e-6)


@pytest.mark.parametrize("knots", ["'df': 3", "'knots': np.nanquantile([x0, 2 * x1], [1 / 3, 2 / 3])"])
def test_knots_come_from_every_column(sets, knots):
    values = np.concatenate([sets["x0"], 2 * sets["x1"]])
    placed = f"'knots': {np.nanquantile(values, [1 / 3, 2 / 3]).tolist()}"
    placed += f", 'Boundary.knots': [{np.nanmin(values)}, {np.nanmax(values)}]"
    fits = [
        envcc.conditional_logit(f"case ~ crossbasis([x0, 2 * x1], argvar={{{each}}})", sets, "id")
        for each in (knots, placed)
    ]
    assert_allclose(fits[0].params, fits[1].params, rtol=1e-6)


def test_a_series_takes_them_too_but_has_no_burden(days):
    fit = envcc.case_crossover(f"y ~ crossbasis([x0, x1, x2], {BASES})", days)
    assert_allclose(fit.params, envcc.case_crossover(f"y ~ crossbasis(x, 2, {BASES})", days).params)
    with pytest.raises(envcc.DataError, match="a column for each lag"):
        fit.attributable(center=0)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("crossbasis([x0, x1], lag=3)", "need 4 columns, and the list has 2"),
        ("crossbasis([x0, x0])", "a different column for each lag"),
        ("crossbasis([x0])", "a different column for each lag"),
        ("crossbasis([x0, stratum])", "stratum"),
        ("crossbasis([x0, x9])", "x9"),
        ("ns([x0, x1], 3)", "only crossbasis"),
        ("crossbasis(x0)", "needs the last lag"),
        ("crossbasis(x0, lag=1)", r"crossbasis\(\[x0, x1"),
    ],
)
def test_what_is_no_history_is_refused(sets, term, message):
    with pytest.raises(envcc.DataError, match=message):
        envcc.conditional_logit(f"case ~ {term}", sets, "id")
