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
