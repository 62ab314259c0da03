"""Each printed number is the attribute that it is labelled as, and each interval follows its level."""

import dataclasses
import inspect
import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import envcc
from envcc.answers.burden import Attributable
from envcc.answers.draws import with_draws, with_limits
from envcc.answers.effect import Effect
from envcc.answers.minimum import Minimum
from envcc.answers.summary import Summary, number
from envcc.models.fit import Fit
from envcc.pooling.curves import PooledCurve

MINIMUM = Minimum(18.25, 15.5, 21.75, 71.26, None, (-4.0, 29.0), "temp", 0.1)
BURDEN = Attributable(0.0712, 0.0501, 0.0934, 7120, 5010, 9340, 1e5, "temp", 18.0, (-np.inf, np.inf), "forward", 0.1)


def words(result):
    return " ".join(str(result).split())


def test_an_effect():
    effect = Effect("pm10", 10.0, np.log(1.5), 0.125, np.log(1.2), np.log(1.875), 0.00123, 0.1, given="age = old")
    assert (effect.rr, effect.rr_low, effect.rr_high, effect.percent) == approx((1.5, 1.2, 1.875, 50))
    for text in ("pm10, per 10, at age = old", "1.5000 (90% CI 1.2000 to 1.8750)", "50.0% (20.0% to 87.5%)"):
        assert text in words(effect)
    assert "0.4055 (SE 0.1250), p = 0.0012 " in words(effect) + " "
    assert "Effect of pm10 =" in words(dataclasses.replace(effect, per=np.nan, given=""))


def test_a_minimum():
    for text in ("18.25 (90% CI 15.5 to 21.75)", "Percentile 71.3", "-4 to 29", "curve of temp ="):
        assert text in words(MINIMUM)
    assert "temp, at age = old =" in words(dataclasses.replace(MINIMUM, given="age = old"))
    assert "Percentile" not in words(dataclasses.replace(MINIMUM, percentile=np.nan))
    assert MINIMUM.to_dict()["high"] == 21.75


@pytest.mark.parametrize(
    ("change", "is_edge", "is_open"),
    [
        ({}, False, False),
        ({"low": -4.0}, False, True),
        ({"high": 29.0}, False, True),
        ({"high": 29.0, "edge": "upper"}, True, False),
    ],
)
def test_a_minimum_says_when_it_or_its_interval_meets_an_edge(change, is_edge, is_open):
    text = words(dataclasses.replace(MINIMUM, **change))
    assert ("upper edge" in text, "no limit on that side" in text) == (is_edge, is_open)


@pytest.mark.parametrize(
    ("between", "text"),
    [((-np.inf, np.inf), "all"), ((-np.inf, 5), "up to 5"), ((25, np.inf), "from 25"), ((20, 25), "from 20 to 25")],
)
def test_a_burden(between, text):
    shown = words(dataclasses.replace(BURDEN, between=between))
    for part in ("7.12% (90% CI 5.01% to 9.34%)", "7,120 (5,010 to 9,340) of 100,000", f"{text}, against 18", "temp ="):
        assert part in shown
    assert "temp, at age = old =" in words(dataclasses.replace(BURDEN, given="age = old"))


def test_numbers_have_four_significant_digits():
    assert [number(x) for x in (0.0123456, 1234.4, 2, np.nan, "a")] == ["0.01235", "1234", "2.000", "", "a"]


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_a_fits_tables_follow_the_normal_distribution(alpha, towns):
    fit = envcc.case_crossover("death ~ pm10 + pm10:C(town) + temp", towns, site="town")
    coef, se, z = fit.params.to_numpy(), np.sqrt(np.diag(fit.cov_params())), stats.norm.isf(alpha / 2)
    expected = np.column_stack([coef, se, coef - z * se, coef + z * se, 2 * stats.norm.sf(np.abs(coef / se))])
    assert np.column_stack([fit.params, fit.bse, fit.conf_int(alpha), fit.pvalues]) == approx(expected)
    assert fit.tvalues.tolist() == approx(coef / se)

    summary = fit.summary(alpha)
    blocks = summary.as_csv().split("\r\n\r\n")
    coefficients, shown = (pd.read_csv(io.StringIO(block), index_col=0) for block in blocks[1:3])
    assert f"with {100 - 100 * alpha:.0f}% intervals" in summary
    assert coefficients[["coef", "se", "low", "high", "p"]].to_numpy() == approx(expected)
    assert coefficients["rr"].tolist() == approx(np.exp(coef), abs=5e-5)

    groups, south = fit.group_effects(alpha=alpha), fit.params.index.str.contains("south")
    rows = np.array([fit.params.index == "pm10", south | (fit.params.index == "pm10")]) * 1.0
    effect, spread = rows @ coef, np.sqrt(np.diag(rows @ fit.cov_params().to_numpy() @ rows.T))
    logs = np.column_stack(
        [effect, spread, effect - z * spread, effect + z * spread, 2 * stats.norm.sf(abs(effect / spread))]
    )
    assert groups[["coef", "se", "low", "high", "pvalue"]].to_numpy() == approx(logs)
    assert groups[["rr", "rr_low", "rr_high"]].to_numpy() == approx(np.exp(logs[:, [0, 2, 3]]))
    assert shown.to_numpy() == approx(logs)
    difference = groups[["difference", "difference_se", "difference_pvalue"]].to_numpy()
    assert np.isnan(difference[0]).all()
    assert difference[1] == approx(expected[south][0, [0, 1, 4]])
    assert groups["heterogeneity_pvalue"].tolist() == approx([difference[1, 2]] * 2)
    assert f"p = {difference[1, 2]:#.2g})" in summary


def test_draws_have_the_covariance_at_any_scale_and_rank():
    root = np.array([[2e-4, 0], [30, 40], [60, 80], [0, 0]])
    beta, noise = np.array([1.0, -2, 3, 4]), np.random.default_rng(0).standard_normal((50, 4))
    drawn = with_draws(beta, root @ root.T, 50, seed=0)
    assert drawn[0].tolist() == beta.tolist()
    used = np.linalg.lstsq(noise, drawn[1:] - beta, rcond=None)[0]
    assert noise @ used == approx(drawn[1:] - beta, abs=1e-9)
    assert used.T @ used == approx(root @ root.T)
    assert len(with_draws(beta, root @ root.T, 2, seed=None)) == 3


def test_limits_are_quantiles_of_the_draws_alone():
    assert with_limits(np.array([[500.0, *range(101)]]), 0.1)[:, 0] == approx([500, 5, 95])


def test_a_summary_lays_out_its_facts_tables_and_notes():
    table = pd.DataFrame({"coef": [0.5]}, ["x"])
    summary = Summary.build("Title", [("Used", "one\ntwo"), ("Left out", "none")], {"Caption": table}, ["a " * 56])
    lines = [
        "Title",
        "=====",
        "Used      one",
        "          two",
        "Left out  none",
        "",
        "Caption",
        "     coef",
        "x  0.5000",
    ]
    assert repr(summary).split("\n") == [*lines, "", "a " * 54 + "a", "a"]
    assert [table.data for table in summary.tables] == [
        [["Used", "one"], ["", "two"], ["Left out", "none"]],
        [["", "coef"], ["x", "0.5000"]],
    ]
    assert summary.as_csv().split("\r\n\r\n")[1:] == ["Caption,coef\r\nx,0.5", "Notes\r\n" + "a " * 56 + "\r\n"]
    assert "Notes" not in Summary.build("Title", [("Used", "one")]).as_csv()


def test_a_fits_summary_has_its_dispersion_its_bias_and_no_coefficients_of_a_smooth(city):
    naive = envcc.case_crossover("death ~ pm10 + ps(temp, 3)", city[:300], envcc.SymmetricBidirectional(7))
    adjusted = naive.adjust()
    assert f"Standard errors model Dispersion {naive.dispersion:#.4g} Checks" in words(naive.summary())
    assert "selection bias" in naive.summary()
    assert "Columns dropped" not in naive.summary()
    shown = pd.read_csv(io.StringIO(adjusted.summary().as_csv().split("\r\n\r\n")[1]), index_col=0)
    assert shown.index.tolist() == ["pm10"]
    ours, first = adjusted.params["pm10"], naive.params["pm10"]
    assert shown.iloc[0][["coef", "naive", "bias"]].tolist() == approx([ours, first, first - ours])


def test_changing_a_result_in_place_changes_no_other(towns):
    fit = envcc.case_crossover("death ~ ns(temp, 2)", towns, site="town")
    smooth = envcc.poisson_gam("death ~ temp", towns[:200])
    curve = envcc.by_site("death ~ ns(temp, 2)", towns, site="town")["curve"][0]
    for result in (fit, curve):
        before, matrix = result.cov_params().to_numpy().copy(), result.cov_params()
        matrix.iloc[0, 0] = 9
        assert (result.cov_params().to_numpy() == before).all()
    for params, later in [
        (fit.adjust().params, lambda: fit.fittedvalues),
        (fit.params, lambda: fit.fittedvalues),
        (smooth.params, lambda: smooth.fittedvalues),
        (curve.params, lambda: curve.params),
    ]:
        before = later().tolist()
        params.iloc[0] = 9
        assert later().tolist() == before


@pytest.mark.parametrize(("method", "draws"), [("minimum", 5000), ("attributable", 1000)])
def test_a_fit_and_a_pooled_curve_have_the_documented_number_of_draws(method, draws):
    for kind in (Fit, PooledCurve):
        assert inspect.signature(getattr(kind, method)).parameters["draws"].default == draws
