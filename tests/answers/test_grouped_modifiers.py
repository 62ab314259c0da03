"""Modifiers whose levels are neither text nor numbers, and groups that have no events."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.formula.expressions import compile_factor


@pytest.mark.parametrize("modifier", ["band", "C(pd.cut(temp, [-50, 12, 50]))", "C(period)", "C(start)"])
def test_intervals_periods_and_dates_are_levels_as_text_is(city, modifier):
    city = city.dropna(subset="temp")
    warm = city["temp"] > 12
    start = pd.to_datetime(warm.map({False: "2001-01-01", True: "2002-01-01"}))
    data = city.assign(band=pd.cut(city["temp"], [-50, 12, 50]), start=start, period=start.dt.to_period("Y"))
    fit = envcc.case_crossover(f"death ~ pm10 + pm10:{modifier}", data)
    plain = envcc.case_crossover("death ~ pm10 + pm10:text", city.assign(text=np.where(warm, "warm", "cold")))
    groups = fit.group_effects()
    assert groups["coef"].tolist() == approx(plain.group_effects()["coef"].tolist())
    assert fit.effect(given={modifier: groups["group"][1]}).se == approx(plain.effect(given={"text": "warm"}).se)
    assert fit.attributable(center=30, draws=2).number == approx(plain.attributable(center=30, draws=2).number)


def test_only_a_cut_at_stated_edges_goes_row_by_row():
    assert not compile_factor("C(pd.cut(_column0_, bins=[0, 65, 120]))").whole_column
    assert compile_factor("C(pd.cut(_column0_, 3))").whole_column
    assert compile_factor("C(pd.cut(_column0_, [0, _column0_.median(), 120]))").whole_column


def test_a_site_without_events_does_not_stop_a_burden(towns):
    empty = towns[towns["town"] == "south"].assign(town="west", death=0)
    fit = envcc.case_crossover("death ~ pm10 + pm10:town", pd.concat([towns, empty]), site="town")
    without = envcc.case_crossover("death ~ pm10 + pm10:town", towns, site="town")
    assert fit.attributable(center=30, draws=2).number == approx(without.attributable(center=30, draws=2).number)


@pytest.mark.parametrize(
    ("modifier", "given"),
    [
        ("season", {"season": "winter"}),
        ("C(is_winter)", {"is_winter": True}),
        ("winter", {"winter": 1}),
        ("C(date.dt.month < 3)", {"date.dt.month < 3": True}),
    ],
)
def test_a_curve_far_beyond_its_groups_own_days_is_named(city, modifier, given):
    winter = city["date"].dt.month < 3
    data = city.assign(season=np.where(winter, "winter", "other"), is_winter=winter, winter=winter * 1)
    fit = envcc.case_crossover(f"death ~ temp + I(temp ** 2) + temp:{modifier}", data)
    own, every = data["temp"][winter], data["temp"]
    edge = own.max() + (every.max() - every.min()) / 10
    fit.curve([own.min(), edge - 0.01], center=own.median(), given=given)
    for at, center in ((edge + 0.01, own.median()), (own.median(), edge + 0.01)):
        with pytest.warns(envcc.ExtrapolationWarning, match=f"runs only from {own.min():.4g} to {own.max():.4g}:"):
            fit.curve([at], center=center, given=given)


def test_a_minimum_where_its_group_has_no_days_is_named(city):
    data = city.dropna(subset="temp").assign(cold=lambda days: days["temp"] < days["temp"].quantile(0.4))
    safest = np.where(data["cold"], data["temp"].quantile(0.9), data["temp"].quantile(0.7))
    data["death"] = np.random.default_rng(1).poisson(5000 * np.exp(0.002 * (data["temp"] - safest) ** 2))
    fit = envcc.case_crossover("death ~ (temp + I(temp ** 2)) * cold", data)
    assert fit.minimum(given={"cold": False}, draws=2).value == approx(safest.min(), abs=0.5)
    with pytest.warns(envcc.ExtrapolationWarning, match="Where cold = 1, temp runs only"):
        fit.minimum(given={"cold": True}, draws=2)


def test_one_value_of_a_measured_modifier_has_no_days_of_its_own(city):
    fit = envcc.case_crossover("death ~ temp + temp:pm10", city)
    curve = fit.curve(city["temp"].agg(["min", "max"]), center=10, given={"pm10": city["pm10"].dropna().iloc[0]})
    assert curve["se"].gt(0).all()


def test_the_checks_do_not_warn_of_points_that_they_chose(city):
    fit = envcc.case_crossover("death ~ ns(temp, 2) * winter", city.assign(winter=city["date"].dt.month < 3))
    assert fit.checks()["at"].notna().all()
    with pytest.warns(envcc.ExtrapolationWarning, match="Where winter = 1"):
        fit.checks(at=25, center=5)
