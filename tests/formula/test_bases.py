"""Bases give dlnmpy's and formulaic's columns, and a cross-basis is the sum that defines it."""

import dataclasses
import json
import pickle
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.errors import ModelWarning
from envcc.formula.bases import LEARNERS
from envcc.formula.crossbasis import crossbasis
from envcc.formula.knots import equalknots, logknots
from envcc.formula.terms import Lags
from envcc.series.calendar import order_days
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards

X = np.random.default_rng(0).gamma(4, 3, 300).round()
BEYOND = np.array([-20.0, 0, 12.5, 80])
MARGINS = [
    {},
    {"df": 4},
    {"df": 3, "intercept": True},
    {"df": 3, "int": False, "cen": 4},
    {"knots": pd.Series([7, 4])},
    {"knots": 5, "df": 9},
    {"df": 3, "Boundary.knots": [9, 3]},
    {"knots": np.array([5, 5]), "bound": (3, 9)},
    {"fun": "bs"},
    {"fun": "bs", "df": 6, "degree": 2},
    {"fun": "bs", "degree": 1, "knots": [5], "Boundary_knots": [3, 9]},
    {"fun": "bs", "knots": [3, 5], "boundary_knots": [3, 9]},
    {"fun": "lin"},
    {"fun": "lin", "intercept": True},
    {"fun": "poly", "degree": 3},
    {"fun": "poly", "degree": 2, "scale": 5, "intercept": False},
    {"fun": "strata"},
    {"fun": "strata", "df": 3, "ref": 2},
    {"fun": "strata", "breaks": [7, 4, 4], "ref": 0},
    {"fun": "strata", "breaks": 4, "ref": 0, "intercept": True},
    {"fun": "thr"},
    {"fun": "thr", "thr.value": [7, 4]},
    {"fun": "thr", "thr": [4, 7], "side": "l"},
    {"fun": "thr", "thr_value": 5, "side": "d", "intercept": True},
    {"fun": "integer"},
    {"fun": "integer", "intercept": False},
    {"fun": "ps", "fx": True, "df": 6},
    {"fun": "ps", "fx": True, "df": 5, "degree": 2, "knots": [3, 9], "diff": 1},
    {"fun": "ps", "fx": True, "knots": np.arange(-6, 20, 2)},
    {"fun": "cr", "fx": True, "df": 4},
    {"fun": "cr", "fx": True, "knots": [9, 3, 5]},
]


def sample(values):
    return Sample(LocalShards([np.asarray(values, dtype=float)]))


def lags_of(day, site=0):
    return Lags(order_days(np.asarray(day), np.broadcast_to(site, len(day)), None, "date")[0].rows_at)


def same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("options", MARGINS, ids=lambda options: " ".join(str(options).split()))
@pytest.mark.parametrize("margin", ["argvar", "arglag"])
def test_a_cross_basis_is_dlnmpys(margin, options):
    dlnmpy = pytest.importorskip("dlnmpy")
    arguments = {"lag": [2, 11], "argvar": {"df": 2}, "arglag": {"df": 3}, margin: options}
    theirs, ours = dlnmpy.crossbasis(X, **arguments), crossbasis(sample(X), **arguments)
    same(pickle.loads(pickle.dumps(ours))(X, lags_of(np.arange(len(X)))), theirs.matrix)
    assert ours.fields() == list(theirs.colnames)
    same(ours.by_value(np.append(BEYOND, X)), theirs.basis_var(np.append(BEYOND, X)))
    for basis in (ours.by_value, ours.by_lag_basis):
        assert json.loads(json.dumps(dataclasses.asdict(basis)))["kind"] == basis.kind


@pytest.mark.parametrize("fun", ["ns", "bs"])
@pytest.mark.parametrize("sign", [1, -1])
def test_knots_that_fall_on_the_boundary_move_as_dlnmpys(fun, sign):
    dlnmpy, rain = pytest.importorskip("dlnmpy"), sign * np.maximum(X - 11, 0)
    with warnings.catch_warnings(action="ignore"):
        theirs = dlnmpy.onebasis(rain, fun, df=6).matrix
    with pytest.warns(ModelWarning, match="moved inside"):
        same(crossbasis(sample(rain), 0, {"fun": fun, "df": 6}).by_value(rain), theirs)


def test_a_users_own_function_keeps_what_it_learned():
    def halves(x, top=None):
        top = x.max() if top is None else top
        return np.column_stack([x / top, (x / top) ** 2]), {"top": top}

    same(crossbasis(sample(X), 2, {"fun": halves}).by_value(np.array([X.max() / 2])), [[0.5, 0.25]])


@pytest.mark.parametrize("lag", [0, 5, -3, [2, 4], [3, 3], (-2, 3), np.int64(2), np.array([1, 9]), 400], ids=str)
def test_a_cross_basis_follows_the_calendar_through_gaps_and_sites(lag):
    rng = np.random.default_rng(1)
    site, day = np.divmod(np.sort(rng.choice(330, len(X), replace=False)), 110)
    values = np.where(rng.random(len(X)) < 0.02, np.nan, X)
    basis = crossbasis(sample(values), lag, {"df": 3, "intercept": True}, {"fun": "lin"})
    lookup = dict(zip(zip(site, day, strict=True), values, strict=True))
    slow = [
        (basis.by_value([lookup.get((s, d - k), np.nan) for k in basis.lags]).T @ basis.lag_weights()).ravel()
        for s, d in lookup
    ]
    same(basis(values, lags_of(day, site)), slow)


def test_a_cross_basis_takes_rows_in_any_arrangement():
    basis = crossbasis(sample(X), [1, 4], {"df": 2}, {"df": 3})
    sustained = basis(BEYOND, Lags(lambda shift: np.arange(len(BEYOND))))
    same(sustained, basis.by_value(BEYOND) @ basis.sum_over_lags())
    backwards = Lags(lambda shift: np.where(np.arange(300) - shift < 300, np.arange(300) - shift, -1))
    same(basis(X[::-1], backwards)[::-1], basis(X, lags_of(np.arange(300))))


@pytest.mark.parametrize(
    "term",
    [
        "scale(x)",
        "scale(x, scale=10)",
        "scale(x, center=5)",
        "scale(x, center=False, ddof=0)",
        "scale(x, 0, 1)",
        "scale(x, 1, -2.5)",
        "center(x)",
        "standardize(x, rescale=False)",
        "standardize(x, 3, True, 2)",
        "bs(x)",
        "bs(x, 6)",
        "bs(x, df=3, degree=0)",
        "bs(x, knots=[8, 14], degree=2, lower_bound=-5)",
        *(f"bs(x, 5, lower_bound=5, upper_bound=20, extrapolation='{how}')" for how in ("extend", "clip", "zero")),
        "bs(x, 5, upper_bound=20, extrapolation='na')",
        "bs(x, knots=[5, 20], lower_bound=5, upper_bound=20, extrapolation='clip', include_intercept=True)",
        "poly(x, 3)",
        "poly(x, 2, raw=True)",
        "cr(x, 4, extrapolation='raise')",
        "cc(x, 4, constraints='center')",
    ],
)
def test_transforms_are_formulaics(term):
    theirs = formulaic.model_matrix(f"0 + {term}", pd.DataFrame({"x": X}), na_action="ignore").to_numpy()
    basis = eval(term, {**LEARNERS, "x": sample([np.nan, *X])})
    ours = basis(np.array([*X, np.nan, 500]), None).reshape(len(X) + 2, -1)
    same(ours[:-2], theirs)
    assert np.isnan(ours[-2]).all()
    assert np.isfinite(ours[-1]).all() != ("'na'" in term)


@pytest.mark.parametrize(
    ("lag", "options"),
    [(21, {"nk": 3}), ([2, 21], {"nk": 2}), (-10, {"nk": 1}), (X, {"df": 5}), ([0, 30], {"fun": "bs", "df": 6})],
)
def test_knot_functions_are_dlnmpys(lag, options):
    dlnmpy = pytest.importorskip("dlnmpy")
    assert logknots(lag, **options) == approx(dlnmpy.logknots(lag, **options))
    assert equalknots(pd.Series([*X, None], dtype="Float64"), **options) == approx(dlnmpy.equalknots(X, **options))


def test_knot_functions_serve_in_a_formula():
    data = envcc.datasets.synthetic()
    data.loc[5, "temp"] = np.nan
    term = "death ~ crossbasis(temp, lag=9, argvar={{'knots': {}}}, arglag={{'knots': {}}})"
    even = np.linspace(data["temp"].min(), data["temp"].max(), 4)[1:3].tolist()
    spelled_out = envcc.case_crossover(term.format(even, np.exp((1 + np.log(9)) / 2 - 1)), data)
    fit = envcc.case_crossover(term.format("equalknots(temp, 2)", "logknots(9, 1)"), data)
    assert fit.params.to_numpy() == approx(spelled_out.params.to_numpy())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("crossbasis(temp, lag=3, argvar={'knots': [10, 75, 90]})", "range .* 75.* 90"),
        ("crossbasis(temp, lag=3, arglag={'fun': 'bs', 'knots': [5]})", "range 0 to 3"),
        ("ns(temp, knots=[20], boundary_knots=[0, 15])", "range 0 to 15"),
        ("bs(temp, knots=[75])", "range"),
        ("bs(temp, 4, upper_bound=10)", "outside the bounds"),
        ("crossbasis(temp, lag=[4, 2])", "the first and the last"),
        ("crossbasis(temp, lag=3, argvar={'fun': 'lin', 'df': 2})", "no option 'df'"),
        ("crossbasis(temp, lag=3, argvar={'fun': 'spline'})", "'ns', 'bs'"),
        ("crossbasis(temp, lag=3, argvar={'knots': [np.nan]})", "nanquantile"),
        ("crossbasis(temp, lag=3, arglag={'fun': 'integer', 'values': [0, 1]})", "every lag"),
        ("crossbasis(temp, lag=3, arglag={'knots': logknots(3)})", "number of knots"),
        ("scale(temp, scale=0)", "zero"),
    ],
)
def test_a_basis_that_cannot_be_built_says_why(term, message):
    with pytest.raises(envcc.DataError, match=message):
        envcc.case_crossover(f"death ~ {term}", envcc.datasets.synthetic())


@pytest.mark.parametrize(
    "term",
    [
        "ns(x, knots=[10, 75], boundary_knots=[0, 100])",
        "bs(x, knots=[75], upper_bound=100)",
        "cr(x, knots=[10, 75], upper_bound=100)",
        "crossbasis(x, 2, {'knots': [75], 'Boundary.knots': [0, 100]})",
        "crossbasis(x, 2, {'fun': 'thr', 'thr_value': 75})",
        "crossbasis(x, 2, {'fun': 'strata', 'breaks': [10, 75]})",
    ],
)
def test_a_knot_inside_the_boundary_but_outside_the_data_is_named(term):
    with pytest.warns(ModelWarning, match="outside the range .*: 75"):
        eval(term, {**LEARNERS, "crossbasis": crossbasis, "x": sample(X)})


@pytest.mark.parametrize(
    "term",
    ["bs(temp, 5)", "crossbasis(temp, [2, 4], {'df': 3, 'Boundary.knots': [0, 25]}, {'fun': 'integer'})"],
)
def test_dask_learns_the_same_basis(term, towns):
    dask = pytest.importorskip("dask.dataframe")
    fits = [envcc.case_crossover(f"death ~ {term}", data, site="town") for data in (towns, dask.from_pandas(towns, 3))]
    assert fits[1].params.to_numpy() == approx(fits[0].params.to_numpy())
