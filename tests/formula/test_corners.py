"""Less usual spellings give the columns that pandas gives, and each limit lies where it is said to."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.errors import DataError, ModelWarning
from envcc.formula.expressions import grouping_columns
from envcc.formula.knots import equalknots, logknots
from envcc.formula.prepare import Request, prepare_series

RNG = np.random.default_rng(0)
DAYS = pd.DataFrame(
    {"date": pd.date_range("2020-01-01", periods=40), "y": RNG.poisson(9, 40), "x": RNG.permutation(40) / 2}
)
DAYS = DAYS.assign(z=RNG.normal(size=40), kind=RNG.choice(list("abc"), 40), flag=DAYS["x"] > 8)
DAYS.loc[5, "z"] = np.nan


def columns(terms):
    context = {"weights": [1, 2], "k": 2, "flat": lambda lags, intercept=False: np.full(len(lags), 1 + intercept)}
    prepared = prepare_series(Request.parse(f"y ~ {terms}", DAYS, context=context), DAYS)
    (rows,) = prepared.rows.gather()
    return pd.DataFrame(rows.matrix, np.asarray(rows.table.rows), prepared.layout.names)


def dummies(labels):
    return pd.get_dummies(labels.dropna(), drop_first=True)


SPELLINGS = {
    "lag(C(kind), 2)": lambda d: dummies(d["kind"].shift(2)),
    "lag(kind)": lambda d: dummies(d["kind"].shift(1)),
    "C(C(kind), levels=['c', 'b', 'a'])": lambda d: pd.get_dummies(d["kind"])[["b", "a"]],
    "C(z > 0, levels=[True, False])": lambda d: d["z"].dropna() <= 0,
    "C(lag(kind), levels=['c', 'b', 'a'])": lambda d: pd.get_dummies(d["kind"].shift().dropna())[["b", "a"]],
    "C(pd.cut(x, [-1, 8, 20]))": lambda d: d["x"] > 8,
    "I((z > 0).fillna(True) | flag)": lambda d: ~(d["z"] <= 0) | d["flag"],
    "C((z > 0).fillna(False))": lambda d: d["z"] > 0,
    "C(kind.fillna('a'))": lambda d: dummies(d["kind"]),
    "I(x * np.clip(2, 0, 5))": lambda d: 2 * d["x"],
    "I(x - np.nanmax(z))": lambda d: d["x"] - d["z"].max(),
    "I(x * np.array(weights).sum())": lambda d: 3 * d["x"],
    "crossbasis(x, lag=1, argvar={'fun': 'lin'}, arglag={'fun': flat})": lambda d: 2 * d["x"].rolling(2).sum(),
    "I(np.where(z > 0, 1, 0))": lambda d: d["z"].dropna() > 0,
    "I((z > 0).astype(int) - (z > 1).astype(float))": lambda d: d["z"].dropna().between(0, 1),
    "I((x * 100).astype('int8'))": lambda d: 100 * d["x"],
    "crossbasis(x, lag=0, argvar={'fun': 'integer', 'values': [3]})": lambda d: d["x"][d["x"] == 3] * 0 + 1,
    "crossbasis(x, lag=0, argvar={'fun': flat})": lambda d: d["x"] * 0 + 1,
    "crossbasis(x, lag=1, argvar={'fun': 'lin'}, arglag={'fun': 'strata', 'breaks': [1]})": lambda d: pd.concat(
        [d["x"].rolling(2).sum(), d["x"].shift()], axis=1
    ),
    "I(scale(x).clip(upper=1))": lambda d: ((d["x"] - d["x"].mean()) / d["x"].std()).clip(upper=1),
    "lag(flag, 3)": lambda d: d["flag"].shift(3),
    "lag_mean(x, 2, 2)": lambda d: d["x"].shift(2),
    "lag(x, k if k > 1 and not k > 5 else -k)": lambda d: d["x"].shift(2),
    "I(flag.add(flag))": lambda d: 2 * d["flag"],
    "I(np.sum([flag, flag, z > 0], axis=0))": lambda d: (2 * d["flag"] + (d["z"] > 0))[d["z"].notna()],
    "I(np.column_stack([x, z > 0]))": lambda d: pd.concat([d["x"], d["z"] > 0], axis=1)[d["z"].notna()],
    "I(z ** 0 + x)": lambda d: (d["x"] + 1)[d["z"].notna()],
    "I(flag & 1)": lambda d: d["flag"],
    "I(flag | 0)": lambda d: d["flag"],
    "I(flag ^ (x > 12))": lambda d: d["flag"] & (d["x"] <= 12),
    "I((z > 0).fillna(2))": lambda d: (d["z"] > 0).astype(float).mask(d["z"].isna(), 2),
    "I((z * 3).astype(int))": lambda d: np.trunc(d["z"] * 3),
    "I(np.where(flag, z.fillna(7), z))": lambda d: d["z"].mask(d["flag"], d["z"].fillna(7)),
    "I(np.add(flag, flag))": lambda d: 2 * d["flag"],
    "I(np.invert(flag))": lambda d: ~d["flag"],
    "I(np.select([z > 0, flag], [2, 1]))": lambda d: d["flag"].astype(float).mask(d["z"] > 0, 2)[d["z"].notna()],
    "I(lag_mean(x, 0, 1).clip(upper=9))": lambda d: d["x"].rolling(2).mean().clip(upper=9),
    "I(lag_mean(np.column_stack([x, -x]), 0, 1))": lambda d: pd.concat([d["x"], -d["x"]], axis=1).rolling(2).mean(),
    "crossbasis(z, lag=0, argvar={'fun': 'strata', 'breaks': {0}})": lambda d: d["z"].dropna() >= 0,
    "crossbasis(x, lag=0, argvar={'fun': 'strata', 'breaks': 7})": lambda d: d["x"] >= 7,
    "C((x % 2).astype(str))": lambda d: dummies(d["x"] % 2),
    "scale(x / 1000)": lambda d: (d["x"] - d["x"].mean()) / d["x"].std(),
    "I(1.0 * (poly(z, 2, raw=True) > 0.5))": lambda d: pd.concat([d["z"], d["z"] ** 2], axis=1).dropna() > 0.5,
    "exp10(z)": lambda d: 10 ** d["z"],
    "scale(x, center=False)": lambda d: d["x"] / np.sqrt((d["x"] ** 2).sum() / 39),
    "scale(x, center=3, scale=2)": lambda d: (d["x"] - 3) / 2,
    "standardize(x)": lambda d: (d["x"] - d["x"].mean()) / d["x"].std(ddof=0),
    "harmonic(date)": lambda d: pd.DataFrame({f: f(2 * np.pi * (d.index + 18262) / 365.25) for f in (np.sin, np.cos)}),
    "crossbasis(x, lag=1, argvar={'fun': 'poly'})": lambda d: d["x"].rolling(2).sum() / 19.5,
    "crossbasis(x, lag=0, argvar={'fun': 'integer', 'values': [3, 4]})": lambda d: d["x"][d["x"].isin([3, 4])] == 4,
    "bs(x, degree=0, knots=[7.2])": lambda d: d["x"] > 7.2,
    "bs(x, degree=1, lower_bound=2, upper_bound=12, extrapolation='clip')": lambda d: (d["x"].clip(2, 12) - 2) / 10,
    "bs(x, degree=1, lower_bound=2, upper_bound=12, extrapolation='na')": lambda d: (
        (d["x"][d["x"].between(2, 12)] - 2) / 10
    ),
    "bs(x, degree=1, lower_bound=2, upper_bound=12, extrapolation='zero')": lambda d: (
        (d["x"] - 2) / 10 * d["x"].between(2, 12)
    ),
}


@pytest.mark.parametrize("term", SPELLINGS)
def test_a_spelling(term):
    ours, expected = columns(term), pd.DataFrame(SPELLINGS[term](DAYS)).dropna().astype(float)
    assert ours.index.tolist() == expected.index.tolist()
    assert ours.to_numpy() == approx(expected.to_numpy())


WIDTHS = {
    "ns(x, 1)": 1,
    "ns(x / 1000, 2)": 2,
    "ps(x)": 12,
    "ps(x, 6)": 17,
    "bs(x, df=3)": 3,
    "bs(x, df=4, include_intercept=True)": 4,
    "bs(x, knots=[0, 19.5])": 5,
    "crossbasis(x, lag=0, argvar={'df': 1})": 1,
    "crossbasis(x, lag=0, argvar={'fun': 'ps', 'fx': True})": 10,
    "crossbasis(x, lag=0, argvar={'fun': 'cr', 'fx': True})": 10,
    "crossbasis(x, lag=0, argvar={'fun': 'cr', 'fx': True, 'df': 3})": 3,
    "crossbasis(x, lag=0, argvar={'fun': 'ps', 'fx': True, 'degree': 1, 'knots': [-1, 5, 9, 20], 'int': True})": 2,
    "crossbasis(x, lag=0, argvar={'fun': 'strata', 'breaks': [0, 19.5], 'ref': 3})": 2,
    "crossbasis(x, lag=1, arglag={'fun': 'integer'})": 2,
    "crossbasis(x, lag=[1, 1], arglag={'df': 3})": 1,
    "harmonic(date, 182)": 364,
}


@pytest.mark.parametrize("term", WIDTHS)
def test_the_number_of_columns_by_default_and_at_a_limit(term):
    assert columns(term).shape[1] == WIDTHS[term]


REFUSED = {
    "ns(x, 0)": "df",
    "ns(x, 1001)": "df",
    "ns(x, knots=[0])": "must lie between",
    "ns(x, knots=[19.5])": "must lie between",
    "ns(x, knots=['a'])": "must be numbers",
    "ns(x, knots=np.linspace(1, 2, 1001))": "the limit is 1,000",
    "ns(x, 2, boundary_knots=[30, 40])": "all of its values lie outside",
    "ns(x, 2, boundary_knots=[3, 3])": "two different numbers",
    "ns(x, 2, boundary_knots=[3])": "two different numbers",
    "ns(x, 2, boundary_knots=[3, 4, 5])": "two different numbers",
    "ns(kind, 2)": "number|text",
    "bs(x, df=4, knots=[3])": "either df or knots",
    "bs(x, df=2)": "df",
    "bs(x, df=3, include_intercept=True)": "df",
    "bs(x, degree=-1)": "degree",
    "bs(x, lower_bound=1)": "outside the bounds",
    "bs(x, upper_bound=19)": "outside the bounds",
    "ps(x, 1)": "above 1",
    "ps(x, 0.5)": "above 1",
    "scale(x, center=[])": "one number",
    "I(x ^ 2)": "not a power",
    "crossbasis(x, lag=0, argvar={'fun': 'bs', 'zzz': 4})": "no option",
    "ps(x, 250.5)": "at most 250",
    "scale(x, center=[1, 2])": "one number",
    "scale(x, scale=0)": "cannot be zero",
    "harmonic(date, 183)": "pairs",
    "lag_mean(x, 2, 1)": "last lag",
    "lag_mean(x, 1, 3662)": "last lag",
    "lag_mean(kind, 0, 1)": "needs numbers",
    "C(kind, 'b')": "contr.treatment",
    "C(kind, contr.treatment('d'))": "Cannot code",
    "I(1 < x < 5)": "one pair at a time",
    "I(x in weights)": "one pair at a time",
    "I(x.mean())": "one value for each row",
    "I(x[:5])": "one value for each row",
    "I(2 ^ x)": "not a power",
    "I(2 ^ 3)": "not a power",
    "crossbasis(x, lag=[1, 2, 3])": "first and the last",
    "crossbasis(x, lag=3661)": "lag",
    "crossbasis(x, lag=500, argvar={'df': 2}, arglag={'fun': 'integer'})": "1,002 columns",
    **{
        f"crossbasis(x, lag=0, argvar={options})": message
        for options, message in [
            ({"fun": "poly", "scale": 0}, "is zero"),
            ({"fun": "poly", "degree": 0}, "degree"),
            ({"fun": "bs", "degree": 0}, "degree"),
            ({"df": 0.5}, "df"),
            ({"knots": [19.5]}, "upper end"),
            ({"fun": "bs", "d": 4}, "no option 'd'"),
            ({"fun": "strata", "breaks": []}, "needs a break"),
            ({"fun": "strata", "breaks": [5], "ref": 3}, "ref"),
            ({"fun": "strata", "breaks": [5], "ref": -1}, "ref"),
            ({"fun": "thr", "thr_value": []}, "one threshold"),
            ({"fun": "ps"}, "without a penalty"),
            ({"fun": "cr"}, "without a penalty"),
            ({"fun": "ps", "fx": True, "degree": 0}, "degree"),
            ({"fun": "ps", "fx": True, "df": 2}, "df"),
            ({"fun": "ps", "fx": True, "df": 3, "intercept": True}, "df"),
            ({"fun": "ps", "fx": True, "knots": list(range(7))}, "at least 8"),
            ({"fun": "cr", "fx": True, "df": 2}, "df"),
            ({"fun": "cr", "fx": True, "knots": [1, 2]}, "three or more"),
            ({"fun": "cr", "fx": True, "knots": [1, 2, 2, 3]}, "all differ"),
        ]
    },
}


@pytest.mark.parametrize("term", REFUSED)
def test_a_term_just_past_a_limit_is_refused(term):
    with pytest.raises(DataError) as refusal:
        columns(term)
    assert re.search(REFUSED[term], str(refusal.value).replace(term, ""))  # the message quotes the term too


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("crossbasis(x, lag=0, argvar={'fun': 'bs', 'df': 2})", "cannot have df=2. It has 3"),
        ("crossbasis(x.clip(lower=15), lag=0, argvar={'fun': 'bs', 'df': 4})", "Place the knots"),
        ("crossbasis(x, lag=0, argvar={'fun': 'cr', 'fx': True, 'knots': [-9, -1, 5, 21, 30]})", r"19.5: -1, 21\."),
        ("crossbasis(x, lag=0, argvar={'fun': 'thr', 'thr_value': 20})", "threshold lies outside"),
        ("crossbasis(x.clip(upper=2), lag=0, argvar={'fun': 'bs', 'df': 4})", "range, 2, that knots fall there. Place"),
        ("cr(x, knots=[-3, 9], lower_bound=-5, upper_bound=25)", r"19.5: -3\."),
        ("ns(x.clip(upper=12), 4)", "leaves 3 of the 4"),
    ],
)
def test_a_basis_that_the_data_cannot_fill_warns(term, message):
    with pytest.warns(ModelWarning, match=message):
        columns(term)


def test_knot_functions_count_as_dlnm_does():
    assert equalknots([0, 12], fun="bs", df=5).tolist() == approx([4, 8])
    assert equalknots([0, 12], fun="strata").tolist() == approx([6])
    assert equalknots(12, df=4, intercept=True).tolist() == approx([4, 8])
    assert [len(logknots(9, fun=fun, df=6)) for fun in ("ns", "bs", "strata")] == [4, 2, 5]
    assert logknots([2, 5, 23], 3) == approx(2 + logknots(21, 3))
    for call in (
        lambda: equalknots([3, 3], 1),
        lambda: equalknots([np.nan], 1),
        lambda: logknots(9),
        lambda: logknots(9, 0),
    ):
        with pytest.raises((ValueError, DataError), match="knots"):
            call()


def test_columns_are_numbered_from_one_and_no_two_share_a_name():
    assert columns("ns(x, 2)").columns.tolist() == ["ns(x, 2)[1]", "ns(x, 2)[2]"]
    with pytest.raises(DataError, match="both be named"):
        envcc.case_crossover("y ~ kind + `kind[T.b]`", DAYS.assign(**{"kind[T.b]": DAYS["x"]}))


def test_the_groups_of_a_summary_are_read_from_its_call():
    sources = ["x.groupby(a).transform('mean')", "x.groupby([a, b])", "x.mean()"]
    assert [grouping_columns(source) for source in sources] == [["a"], ["a", "b"], []]


def test_a_knot_on_the_boundary_moves_an_eighth_of_the_way_to_the_next():
    values = DAYS["x"].clip(lower=8)
    second = values.quantile(2 / 3)
    with pytest.warns(ModelWarning, match="moved inside"):
        ours = columns("crossbasis(x.clip(lower=8), lag=0, argvar={'df': 3})")
    assert ours.to_numpy() == approx(
        columns(f"ns(x.clip(lower=8), knots=[{8 + (second - 8) / 8}, {second}])").to_numpy()
    )


def test_a_column_named_np_leaves_numpy_its_name():
    fit = envcc.case_crossover("y ~ np.sqrt(np)", DAYS.rename(columns={"x": "np"}))
    assert fit.params.tolist() == approx(envcc.case_crossover("y ~ sqrt(x)", DAYS).params.tolist())


@pytest.mark.parametrize("left", ["y + x", "y:x"])
def test_the_outcome_is_one_factor(left):
    with pytest.raises(DataError, match="one"):
        envcc.case_crossover(f"{left} ~ z", DAYS)


def test_long_negative_numbers_stay_apart_as_labels():
    labels = DAYS.assign(code=-(2**60) - DAYS.index % 3)
    assert len(envcc.case_crossover("y ~ x + C(code)", labels).params) == 3


def test_the_variables_of_an_unrelated_caller_are_not_seen():
    def caller():
        limit = 8  # noqa: F841
        return (lambda: inner)()()  # it encloses a function, but not the one that fits

    def inner():
        return envcc.case_crossover("y ~ I(x > limit)", DAYS)

    with pytest.raises(DataError, match="limit"):
        caller()


def test_a_summary_may_be_a_short_array():
    fit = envcc.case_crossover("y ~ I(np.digitize(x, x.quantile([0.25, 0.75])))", DAYS)
    assert fit.curve([19], center=1)["coef"][0] == approx(2 * fit.params.iloc[0])


def test_a_p_spline_is_zero_beyond_its_knots():
    term = "crossbasis(x, lag=0, argvar={'fun': 'ps', 'fx': True, 'degree': 1, 'knots': [2, 5, 9, 16], 'int': True})"
    with warnings.catch_warnings(action="ignore"):
        matrix = columns(term).to_numpy()
    hats = [np.interp(DAYS["x"], knots, [0, 1, 0]) for knots in ([2, 5, 9], [5, 9, 16])]
    assert matrix == approx(np.column_stack(hats))


def test_the_default_df_of_logknots_gives_strata_one_break():
    assert logknots(10, fun="strata", intercept=False).tolist() == approx(logknots(10, 1).tolist())
