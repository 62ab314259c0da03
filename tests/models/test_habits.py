"""statsmodels' names on a fit, against R (tests/reference/make_likelihoods.R) and plain algebra."""

import csv
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import envcc
from envcc import DataError, InferenceWarning, case_crossover, conditional_logit, poisson_gam

R = json.loads((Path(__file__).parents[1] / "reference" / "likelihoods.json").read_text())


@pytest.fixture
def people():
    data = envcc.datasets.synthetic()
    row = np.arange(len(data))
    case = ((data["death"] + row // 300) % 5 < 1 + row // 400).astype(int)
    return data.assign(shift=row % 7 / 5, set=np.floor(row**0.7), case=case, weight=1 + row % 3)


@pytest.fixture
def days(people):
    days = people.iloc[:400].drop(index=range(35, 59))
    return days.assign(death=days["death"] // 8, shift=days["shift"] * days["temp"] / 50)


def figures(fit, names):
    return {name: getattr(fit, name) for name in names}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("breslow", {"ties": "breslow"}),
        ("exact", {"ties": "exact"}),
        ("weighted", {"ties": "breslow", "weights": "weight"}),
    ],
)
def test_matched_sets_have_the_likelihood_of_clogit(people, name, options):
    fit = conditional_logit("case ~ pm10 + temp", people, "set", offset="shift", **options)
    assert figures(fit, R[name]) == approx(R[name], rel=1e-9)


@pytest.mark.parametrize("size", [2, 6])
def test_an_exact_set_with_a_weight_counts_that_many_times(people, size):
    people = people.iloc[:240].assign(set=np.arange(240) // size, case=np.arange(240) % 2, weight=2)
    once, twice = (conditional_logit("case ~ temp", people, "set", ties="exact", weights=w) for w in (None, "weight"))
    assert twice.llf == approx(2 * once.llf)


def test_a_series_has_the_likelihood_of_clogit_and_the_deviance_of_gnm(days):
    fit = case_crossover("death ~ pm10 + temp", days, offset="shift", cov_type="quasi")
    assert figures(fit, R["stratified"]) == approx(R["stratified"], rel=1e-9)
    gnm = dict(R["gnm"])
    assert len(days.dropna()) - fit.nobs == gnm.pop("alone") > 0
    assert figures(fit, gnm) == approx(gnm, rel=1e-7)
    assert fit.pearson_chi2 == approx(fit.scale * fit.df_resid)
    assert fit.resid.to_numpy() == approx(days.set_index("date")["death"].sub(fit.predict()).dropna().to_numpy())


def test_overlapping_sets_have_a_likelihood_to_print_and_no_criterion(days):
    fit = case_crossover("death ~ pm10 + temp", days, envcc.Unidirectional(7), offset="shift")
    assert fit.llf == fit.adjust().llf
    for name in ("aic", "bic", "qaic"):
        with pytest.warns(InferenceWarning, match="overlap"):
            assert np.isnan(getattr(fit, name))
    assert fit.llf == approx(R["earlier"]["llf"], rel=1e-9)


def test_the_poisson_model_has_the_figures_of_glm(days):
    fit, glm = poisson_gam("death ~ pm10 + temp", days, df_per_year=0, offset="shift"), dict(R["glm"])
    assert fit.predict(days.assign(pm10=days["pm10"] / 2)).sum() == approx(glm.pop("halved"))
    assert figures(fit, glm) == approx(glm, rel=1e-8)
    with pytest.warns(InferenceWarning, match="robust"):
        assert np.isnan(poisson_gam("death ~ pm10", days, robust=True).aic)


def test_term_tests_are_walds(city):
    fit = case_crossover("death ~ pm10 + ns(temp, 3) + ps(rhum, 3) + C(dow)", city, cov_type="quasi")
    table, own = fit.term_tests(), fit.params.index[1:4]
    statistic = fit.params[own] @ np.linalg.solve(fit.cov_params().loc[own, own], fit.params[own])
    assert table.loc["ns(temp, 3)"].tolist() == approx([statistic, 3, stats.chi2.sf(statistic, 3)])
    assert table.loc["pm10", "pvalue"] == approx(fit.pvalues["pm10"])
    assert table.loc[["ps(rhum, 3)", "C(dow)"], "pvalue"].isna().all()


def test_linear_hypotheses(city):
    fit = case_crossover("death ~ pm10 + lag(pm10, 1) + ns(temp, 2)", city).adjust()
    total = fit.effect(["pm10", "lag(pm10, 1)"])
    test = fit.t_test("pm10 + lag(pm10, 1) = 0")
    assert np.ravel(test.conf_int()) == approx([total.low, total.high])
    joint = fit.term_tests().loc["ns(temp, 2)", "statistic"]
    assert fit.wald_test("ns(temp, 2)[1] = 0, ns(temp, 2)[2] = 0").statistic == approx(joint)
    assert fit.f_test(np.eye(4)[2:]).pvalue == approx(stats.f.sf(joint / 2, 2, fit.df_resid), abs=0)
    for wrong in ("ozone = 0", [1, 0]):
        with pytest.raises(DataError, match="The coefficients are 'pm10'"):
            fit.wald_test(wrong)


@pytest.mark.parametrize("model", [case_crossover, poisson_gam])
def test_predictions_keep_the_fit_s_knots_and_the_rows_order(towns, model):
    fit = model("death ~ lag(pm10, 1) + ns(temp, 3) + I(rhum - rhum.mean())", towns, site="town", offset="log_pop")
    some = towns.iloc[100:900].sample(frac=1, random_state=1)
    fitted = fit.fittedvalues.reindex(pd.MultiIndex.from_frame(some[["town", "date"]])).to_numpy()
    same, raised = fit.predict(some), fit.predict(some.assign(pm10=some["pm10"] + 10))
    assert same.index.equals(some.index)
    assert (known := same.notna()).mean() > 0.9
    assert same[known].to_numpy() == approx(fitted[known])
    assert (raised / same)[known].to_numpy() == approx(fit.effect(per=10).rr)
    later = some.assign(date=some["date"] + pd.Timedelta(days=5000))
    assert fit.predict(later, which="linear").equals(fit.predict(some, which="linear"))
    with pytest.raises(DataError, match="None of these days"):
        fit.predict(later)


def test_matched_sets_predict_log_odds(people):
    fit = conditional_logit("case ~ temp", people, "set", ties="exact", offset="shift")
    linear = people["temp"] * fit.params["temp"] + people["shift"]
    assert fit.predict(people, which="linear").to_numpy() == approx(linear.to_numpy())
    with pytest.raises(DataError, match="no absolute risk"):
        fit.predict()
    with pytest.raises(AttributeError, match="a fit to a series"):
        fit.deviance  # noqa: B018


def test_exports_keep_a_user_s_text_as_text(city):
    name = r"=a_b, 5% $\input{x}$"
    summary = case_crossover(f"death ~ `{name}`", city.rename(columns={"pm10": name})).summary()
    latex = pickle.loads(pickle.dumps(summary)).as_latex()
    assert r"=a\_b, 5\% \textdollar{}\textbackslash{}input\{x\}\textdollar{}" in latex
    assert r"\input" not in latex
    (row,) = [row for row in csv.reader(io.StringIO(summary.as_csv())) if row[:1] == [f"'{name}"]]
    assert float(row[1]) == case_crossover("death ~ pm10", city).params["pm10"]
    assert "coef" in str(summary.tables[1])


@pytest.mark.parametrize(
    ("name", "advice"), [("coef", "params"), ("llr_pvalue", "compare_models"), ("pvalue", "pvalues"), ("zzz", "It has")]
)
def test_another_habit_is_told_the_way(city, name, advice):
    with pytest.raises(AttributeError, match=advice):
        getattr(case_crossover("death ~ pm10", city), name)
