"""The checks of a fit: what they flag, and that a remedy's estimate is the one that applying it gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import SymmetricBidirectional, TimeStratified, case_crossover, poisson_gam
from envcc.errors import DataError, ExtrapolationWarning, InferenceWarning
from envcc.models import series_fit

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["season", "weekday", "baseline", "large effect", "dispersion", "autocorrelation", "shared shocks"]
WEEK = np.log([1.1, 1.03, 1, 1, 1, 0.78, 0.75])
CURVE = "y ~ crossbasis(temp, lag=3, argvar={'fun': 'ns', 'df': 3})"


def persistent(rng, size, memory=0.7):
    return pd.Series(rng.normal(size=size)).ewm(alpha=1 - memory).mean().pipe(lambda x: x / x.std()).to_numpy()


def towns(sites=1, season=0.0, week=0.0, shock=0.0, effect=0.0, seed=0, level=60):
    """Four years in which the sites share their weather, and `x` is lower at weekends."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2010-01-01", periods=1461)
    angle, weekday = 2 * np.pi * np.arange(len(dates)) / 365.25, WEEK[dates.day_of_week]
    temp = 10 - 10 * np.cos(angle) + 2 * persistent(rng, len(dates))
    x = persistent(rng, len(dates)) + 2 * weekday
    log_rate = season * np.cos(angle) + week * weekday + shock * persistent(rng, len(dates)) + effect * x
    one = pd.DataFrame({"date": dates, "temp": temp, "x": np.where(rng.random(len(x)) < 0.05, np.nan, x)})
    parts = (
        one.assign(town=f"t{k}", imd=10.0 + k, size=0.1 * k, y=rng.poisson(level * np.exp(log_rate)))
        for k in range(sites)
    )
    return pd.concat(parts, ignore_index=True)


def flagged(fit, **question):
    table = fit.checks(**question)
    return set(table.loc[table["flagged"], "check"])


def fitted(formula, data, term=None, method=None, df_per_year=None, model=case_crossover, **keywords):
    fit = model(f"{formula} + {term}" if term else formula, data, **keywords)
    return fit.adjust(method, df_per_year) if method else fit


@pytest.mark.filterwarnings("ignore::envcc.errors.InferenceWarning")
@pytest.mark.parametrize(
    ("formula", "sites", "keywords"),
    [
        ("y ~ temp + x", 1, {}),
        ("y ~ x + harmonic(date, 1)", 3, {"design": TimeStratified(match_weekday=False), "offset": "size"}),
        ("y ~ lag_mean(x, 0, 1)", 2, {"design": SymmetricBidirectional(10), "method": "fixed-count"}),
        ("y ~ x", 2, {"design": SymmetricBidirectional(10), "method": "calibrated", "cov_type": "robust"}),
        ("y ~ x", 1, {"design": SymmetricBidirectional(5), "method": "fixed-count", "df_per_year": 6}),
        ("y ~ x", 1, {"design": SymmetricBidirectional(5), "method": "calibrated", "df_per_year": 6}),
        ("y ~ x", 1, {"design": envcc.SemiSymmetric(4), "cov_type": "quasi"}),
        ("y ~ temp", 2, {"design": TimeStratified(match_weekday=False), "autocorrelation": 2}),
        ("y ~ x + ps(temp, 4)", 1, {"design": TimeStratified(match_weekday=False)}),
        (CURVE, 1, {"design": SymmetricBidirectional(10), "method": "fixed-count"}),
        (CURVE, 1, {"cov_type": "hac"}),
        ("y ~ x + x:C(town)", 3, {}),
        ("y ~ x + temp", 2, {"model": poisson_gam}),
        ("y ~ x", 1, {"model": poisson_gam, "robust": True}),
    ],
)
def test_the_estimate_under_a_remedy_is_what_applying_it_gives(formula, sites, keywords):
    data, keywords = towns(sites, season=0.3, week=1, shock=0.1, effect=0.1), {"site": "town", **keywords}
    table = fitted(formula, data, **keywords).checks().dropna(subset="coef")
    assert len(table) >= 4
    for row in table.to_dict("records"):
        if "method" not in keywords and row["check"] in ("baseline", "large effect"):
            pytest.fail("an adjustment was tried on a fit that has none")
        other = fitted(formula, data, **keywords | row["settings"])
        given = dict([row["given"].split(" = ")]) if "given" in row else None
        if "at" in row:
            coef, se = other.curve([row["at"]], center=row["center"]).loc[0, ["coef", "se"]]
        else:
            coef, se = other.effect(given=given).coef, other.effect(given=given).se
        assert (row["coef"], row["se"]) == approx((coef, se), abs=0.03 * se), row["check"]


def test_sound_data_are_seldom_flagged():
    designs = [TimeStratified(), SymmetricBidirectional(10)]
    fits = (fitted("y ~ x + temp", towns(seed=s), design=designs[s % 2], method="fixed-count") for s in range(30))
    assert sum(bool(flagged(fit)) for fit in fits) <= 3


@pytest.mark.parametrize(
    ("check", "formula", "trouble", "keywords"),
    [
        ("season", "y ~ temp", {"season": 0.4}, {}),
        ("weekday", "y ~ x", {"week": 1}, {"design": SymmetricBidirectional(10)}),
        ("weekday", "y ~ x", {"week": 1}, {"model": poisson_gam}),
        (
            "baseline",
            "y ~ temp",
            {"season": 0.5, "level": 1e4},
            {"design": envcc.Unidirectional(7), "method": "calibrated"},
        ),
        ("large effect", "y ~ x", {"effect": 0.5}, {"design": SymmetricBidirectional(7), "method": "fixed-count"}),
        ("dispersion", "y ~ x", {"shock": 0.15}, {}),
        ("autocorrelation", "y ~ x", {"shock": 0.15}, {"cov_type": "quasi"}),
        ("shared shocks", "y ~ x", {"shock": 0.05, "sites": 10}, {"cov_type": "hac"}),
    ],
)
def test_a_trouble_is_flagged_until_its_remedy_is_applied(check, formula, trouble, keywords):
    data, keywords = towns(**trouble), {"site": "town", **keywords}
    fit = fitted(formula, data, **keywords)
    row = fit.checks().set_index("check").loc[check]
    assert row["flagged"]
    assert row["remedy"] in " ".join(str(fit.summary()).split())
    assert check not in flagged(fitted(formula, data, **keywords | row["settings"]))


def test_the_robust_fit_is_flagged_where_it_warns():
    with pytest.warns(InferenceWarning, match="robust=True"):
        fit = poisson_gam("y ~ x", towns(shock=0.6, level=3), robust=True)
    assert "robust fit" in flagged(fit)
    assert "robust fit" not in flagged(poisson_gam("y ~ x", towns(), robust=True))


def test_a_curve_is_checked_at_both_ends_or_where_asked():
    data = towns(season=0.4)
    fit = case_crossover("y ~ ns(temp, 3)", data)
    center, *ends = (float(f"{value:.4g}") for value in data["temp"].quantile([0.5, 0.01, 0.99]))
    each = [fit.checks(at=end, center=center).iloc[0] for end in ends]
    shifts = [abs(row.coef - (own := fit.curve([row["at"]], center=center)).coef[0]) / own.se[0] for row in each]
    season = fit.checks().iloc[0]
    assert season["at"] == ends[np.argmax(shifts)]
    assert f"temp at {season['at']:g} against {center:g}" in season["message"]
    with pytest.raises(DataError, match="gives a curve"):
        fit.checks(per=10)
    with pytest.warns(ExtrapolationWarning):
        fit.checks(at=99, center=10)


def test_modifiers_and_levels_are_filled_in_and_named():
    data = towns(3)
    fit = case_crossover("y ~ x + x:imd", data, site="town")
    assert set(fit.checks()["given"]) == {"imd = 11"}
    assert fit.checks(per=2, given={"imd": 12})["coef"][1] == approx(fit.effect(per=2, given={"imd": 12}).coef)
    data["band"] = pd.cut(data["temp"], 3, labels=list("abc"))
    assert set(case_crossover("y ~ band", data, site="town").checks()["term"]) <= {"band[T.b]", "band[T.c]"}


def test_an_exposure_that_is_a_weekday_has_no_weekday_remedy():
    data = towns(week=1).assign(weekend=lambda d: (d["date"].dt.day_of_week > 4) * 1)
    row = case_crossover("y ~ weekend", data, SymmetricBidirectional(3)).checks().iloc[1]
    assert not row["flagged"]
    assert "cannot be told apart" in row["message"]


def test_a_weekday_without_events_is_flagged():
    data = towns().assign(y=lambda d: d["y"] * (d["date"].dt.day_of_week < 6))
    assert "weekday" in flagged(case_crossover("y ~ x", data, SymmetricBidirectional(3)))


def test_the_remedy_names_the_users_date_column():
    data = towns().rename(columns={"date": "the day"})
    for term in case_crossover("y ~ x", data, date="the day").checks()["settings"][:2]:
        assert "`the day`" in term["term"]
        case_crossover(f"y ~ x + {term['term']}", data, date="the day")


def test_they_run_once_and_only_when_asked(monkeypatch):
    calls, run = [], series_fit.run_trials
    monkeypatch.setattr(series_fit, "run_trials", lambda subject: calls.append(1) or run(subject))
    envcc.by_site("y ~ x", towns(2), site="town")
    fit = case_crossover("y ~ x", towns())
    fit.adjust().effect()
    assert not calls
    fit.checks()["settings"][0].clear()
    assert fit.checks(per=10)["settings"][0]
    assert list(pickle.loads(pickle.dumps(fit)).checks()["check"]) == NAMES
    assert "none flagged" in fit.summary()
    assert len(calls) == 1


def test_on_dask_they_agree_and_a_summary_outlives_the_rows():
    dd = pytest.importorskip("dask.dataframe")
    data, keywords = towns(4, season=0.3, shock=0.2), {"design": SymmetricBidirectional(10), "site": "town"}
    here = case_crossover(CURVE, data, **keywords).adjust().checks()
    fit = case_crossover(CURVE, dd.from_pandas(data, npartitions=4), **keywords).adjust()
    unchecked = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(fit.checks(), here, rtol=1e-4)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).checks(), here, rtol=1e-4)
    assert "could not be run" in unchecked.summary()
    assert flagged(unchecked) == {"dispersion", "autocorrelation"}


def test_a_fit_that_is_not_of_a_series_has_no_rows():
    rows = pd.DataFrame({"set": [1, 1, 2, 2, 3, 3], "y": [1, 0] * 3, "x": [1, 0, 0, 1, 2, 0]})
    fit = envcc.conditional_logit("y ~ x", rows, "set")
    assert not flagged(fit)
    assert {"check", "flagged", "message", "coef", "se"} <= set(fit.checks())


def test_each_site_can_be_adjusted_on_a_seasonal_baseline():
    data, design = towns(2, season=0.4), SymmetricBidirectional(14)
    table = envcc.by_site("y ~ temp", data, design, site="town", adjust="calibrated", df_per_year=4)
    alone = case_crossover("y ~ temp", data[data["town"] == "t1"], design).adjust("calibrated", 4)
    assert table["coef"][1] == approx(alone.effect().coef)
    with pytest.raises(DataError, match="adjust="):
        envcc.by_site("y ~ temp", data, design, site="town", df_per_year=4)


def test_linked_cases_are_checked_as_their_series_is():
    days = towns(season=0.4, level=3).drop(columns="x")
    linked = envcc.link_cases(days.loc[days.index.repeat(days["y"]), ["date"]], days[["date", "temp"]])
    ours, series = case_crossover("events ~ temp", linked).checks(), case_crossover("y ~ temp", days).checks()
    assert ours["coef"][0] == approx(series["coef"][0], abs=0.03 * series["se"][0])
