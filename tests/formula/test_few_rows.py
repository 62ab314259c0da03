"""A factor on a few rows equals the same rows of the whole factor, and so does where it is missing."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.formula.prepare import Request, daily_tables
from envcc.formula.rows import is_missing
from envcc.formula.sparse import SparseFactor

TERMS = [
    "lag_mean(x, 0, 1)",
    "lag_mean(x, 2, 8)",
    "lag_mean(x, -3, 1)",
    "lag(x, 1)",
    "scale(lag(x, -1))",
    "ns(lag_mean(x, 1, 3), 2)",
    "lag_mean(ps(x, 3), 0, 2)",
    "lag(lag(x, 2), 1)",
    "lag(crossbasis(x, lag=2, arglag={'df': 2}), 3)",
    "crossbasis(x, lag=[-1, 4], argvar={'df': 2}, arglag={'df': 3})",
    "crossbasis(x, lag=1, argvar={'fun': 'strata', 'breaks': [0]})",
    "crossbasis(x.round(), lag=1, argvar={'fun': 'integer', 'values': [-1, 0, 1]})",
    "bs(x, df=3, lower_bound=-1, upper_bound=1, extrapolation='na')",
]


@pytest.mark.parametrize("term", TERMS)
def test_through_gaps_and_into_a_site_whose_dates_follow_on(term):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": np.arange(150) // 50, "date": pd.date_range("2020-01-01", periods=150), "y": 1})
    data = data.assign(x=np.where(data.index.isin([20, 70, 73]), np.nan, rng.normal(size=150))).drop(
        index=[35, 120, 121]
    )
    request = Request.parse(f"y ~ {term}", data, site="site")
    tables, (factor,) = daily_tables(request, data)[0], request.formula.factors
    evaluator, (table,) = request.evaluator.learn((factor,), tables), tables.gather()
    whole, sparse = evaluator.value(table, factor), SparseFactor.of(evaluator, table, factor)
    missing = sparse.missing(is_missing(sparse.core), table.calendar)
    assert missing.tolist() == is_missing(whole).tolist()
    rows = np.flatnonzero(~missing & (rng.random(len(table)) < 0.3))
    assert sparse.at(rows, table.calendar) == approx(whole[rows])


def test_mostly_zero_counts_have_the_knots_of_all_days(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=800), "x": rng.normal(size=800)})
    data["y"] = (rng.random(800) < 0.05) * 1
    whole = envcc.case_crossover("y ~ ns(x, 5)", data)
    monkeypatch.setattr("envcc.models.few_events.FEWEST_ROWS", 0)
    assert envcc.case_crossover("y ~ ns(x, 5)", data).params.tolist() == approx(whole.params.tolist())
