"""For generated formulas, each answer is that of plain columns, and the difference of two predictions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.formula.prepare import Request, prepare_series

COVARIATES = " + pm10 + rhum + I(kind == 'b') + I(kind == 'c')"
SPLINE = "ns({}, knots=[8, 18], boundary_knots=[-10, 32])"


@dataclass
class Window:
    lags: list
    spellings: list


WINDOWS = [
    Window([0], ["{}", "lag({}, 0)", "lag(lag({}, 2), -2)"]),
    Window([1], ["lag({}, 1)", "lag({})", "lag({}, k=one)", "lag_mean({}, 1, 1)"]),
    Window([0, 1], ["lag_mean({}, 0, 1)", "(({0} + lag({0}, 1)) / 2)"]),
    Window([2, 3, 4], ["lag_mean({}, 2, 4)", "lag(lag_mean({}, 0, 2), 2)", "lag_mean(lag({}, 1), 1, 3)"]),
]
# Each shape as terms of the mean over the window. The first spelling is the plain one.
SHAPES = {
    "line": [["I({})"], ["ns({}, 1)"], ["poly({}, 1)"], ["crossbasis({}, lag=0)"]],
    "square": [["I({})", "I({} ** 2)"], ["poly({}, 2)"], ["I({} / 10)", "pow({}, 2)"], ["scale({})", "np.square({})"]],
    "spline": [[SPLINE], [f"I(2 * {SPLINE})"]],
    "hinge": [["I({})", "np.maximum({} - 18, 0)"], ["I({})", "abs({} - 18)"], ["I({})", "hinge({})"]],
}
MODIFIERS = {
    None: ["{0}"],
    "kind": ["{0} + {0}:C(kind)", "{0}:kind", "{0} + {0}:C(kind, contr.sum)", "{0} + C(kind, Treatment('b')):{0}"],
    "rhum": ["{0} + {0}:rhum", "{0} + {0}:center(rhum)", "{0} + I(rhum / 100):{0}"],
}
GIVEN = {None: None, "kind": {"kind": "c"}, "rhum": {"rhum": 75}}
CONTEXT = {"one": 1, "hinge": lambda x: np.where(x > 18, x - 18, 0)}
DESIGNS = [envcc.TimeStratified(), envcc.SymmetricBidirectional(7), envcc.SemiSymmetric(7)]


def pick(rng, options):
    return options[rng.integers(len(options))]


def pair(result):
    return (result["coef"].iloc[0], result["se"].iloc[0]) if hasattr(result, "iloc") else (result.coef, result.se)


def predicted_change(fit, formula, data, lags, at, center, given):
    """The linear predictor of one real day, after the frame itself was changed on the days that it reads."""
    learned = prepare_series(Request.parse(formula, data, site="town", context=CONTEXT), data)
    day = pd.Timestamp("2015-05-20")

    def row(value):
        changed = data.copy()
        changed.loc[changed["date"].isin(day - pd.to_timedelta(lags, "D")), "temp"] = value
        for name, setting in (given or {}).items():
            changed.loc[changed["date"] == day, name] = setting
        (rows,) = prepare_series(Request(learned.layout.evaluator, site=("town",)), changed).rows.gather()
        return pd.DataFrame(rows.matrix, rows.table.calendar.index(), learned.layout.names).loc[("north", day)]

    change = (row(at) - row(center))[fit.params.index]
    return change @ fit.params, np.sqrt(change @ fit.cov_params() @ change)


@pytest.mark.parametrize("seed", range(36))
def test_an_answer_does_not_depend_on_the_spelling(seed, towns):
    rng = np.random.default_rng(seed)
    window, shape, modifier = pick(rng, WINDOWS), list(SHAPES)[seed % 4], list(MODIFIERS)[seed % 3]
    data = towns.assign(kind=np.array(list("abc"))[towns["date"].dt.day_of_year // 10 % 3]).sample(
        frac=1, random_state=seed
    )
    lookup = data.set_index(["town", "date"])["temp"]
    earlier = [lookup.reindex(zip(data["town"], data["date"] - pd.Timedelta(days=k), strict=True)) for k in window.lags]
    data["z"] = np.mean(earlier, axis=0)
    pattern, given, design = pick(rng, MODIFIERS[modifier]), GIVEN[modifier], pick(rng, DESIGNS)
    terms = [term.replace("{}", pick(rng, window.spellings).format("temp")) for term in pick(rng, SHAPES[shape])]
    formula = "death ~ " + " + ".join(map(pattern.format, terms)) + COVARIATES
    plain = "death ~ " + " + ".join(MODIFIERS[modifier][0].format(t.format("z")) for t in SHAPES[shape][0]) + COVARIATES
    fit, right = (
        envcc.case_crossover(each, data, design, site="town", context=CONTEXT).adjust("calibrated")
        for each in (formula, plain)
    )

    answer = pair(fit.curve([24], center=5, given=given))
    assert answer == approx(pair(right.curve([24], center=5, given=given)), rel=1e-5), formula
    assert answer == approx(predicted_change(fit, formula, data, window.lags, 24, 5, given)), formula
    if shape == "line":
        assert answer == approx(pair(fit.effect(per=19, given=given)))
        assert pair(fit.effect(per="iqr", given=given)) == approx(pair(right.effect(per="iqr", given=given)), rel=1e-5)
    if modifier == "kind":
        assert answer == approx(pair(fit.group_effects(at=24, center=5).iloc[2:]))
        assert answer == approx(pair(fit.curve([24], center=5, by="kind").iloc[2:]))
    if seed % 2:
        options = {"at": 24, "center": 5, "given": given, "site": "town", "context": CONTEXT}
        row = envcc.compare_designs(formula, data, [design], **options).iloc[0]
        assert answer == approx((row["calibrated"], row["calibrated_se"]))


@pytest.mark.parametrize(
    "term",
    [
        "crossbasis(temp, lag=[1, 4], argvar={'df': 3}, arglag={'fun': 'poly', 'degree': 2})",
        "lag(crossbasis(np.log(temp + 20), lag=3, arglag={'df': 2}), 1)",
        "ns(lag_mean(temp, 1, 4), 3)",
    ],
)
def test_a_lag_response_is_the_change_from_one_day(term, towns):
    formula, data = f"death ~ {term} + {term}:rhum", towns.copy()
    data.loc[data["date"].between("2015-05-10", "2015-05-20"), "temp"] = 12.0
    fit, given = envcc.case_crossover(formula, data, site="town"), {"rhum": 60}
    table = fit.lag_response(22, center=12, given=given)
    assert table["lag"].tolist() == [1, 2, 3, 4]
    for row in table.itertuples():
        assert (row.coef, row.se) == approx(predicted_change(fit, formula, data, [row.lag], 22, 12, given))
    if "crossbasis" in term:
        total = fit.lag_response(22, center=12, given=given, cumulative=True).iloc[-1:]
        assert pair(total) == approx(pair(fit.curve([22], center=12, given=given)))
