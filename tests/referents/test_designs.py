"""Designs as values, the days that they pick, and a user's own design."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import FullStratum, SemiSymmetric, SymmetricBidirectional, TimeStratified, Unidirectional
from envcc.cli.values import read_design


@pytest.mark.parametrize(
    ("design", "days"),
    [
        (TimeStratified(), [1, 22, 29]),
        (TimeStratified(exclude=7), [1, 29]),
        (TimeStratified(5, match_weekday=False), [11, 12, 13, 14]),
        (TimeStratified(match_weekday=False, match={"tenths": 0.1}), [14, 16]),
        (TimeStratified(match_weekday=False, match={"kind": 0}), [5, 25]),
        (SymmetricBidirectional([2, 7]), [13, 17]),
        (SymmetricBidirectional(2, trim=15), []),
        (Unidirectional([2, 7]), [13]),
        (Unidirectional([2, 7], "after"), [17, 22]),
        (SemiSymmetric(7), [22]),
        (FullStratum(), [day for day in range(1, 32) if day not in (8, 15)]),
    ],
    ids=str,
)
def test_the_referents_of_the_15th_when_the_8th_is_missing(design, days):
    month = pd.DataFrame({"date": pd.date_range("2021-03-01", "2021-03-31")}).drop(index=7)
    month = month.assign(tenths=month.index / 10 + 20, kind=(month.index % 10).map(str))
    picked = design.referents(month)
    assert picked.loc[picked["date"] == "2021-03-15", "referent"].dt.day.tolist() == days


def test_designs_are_immutable_values():
    assert SymmetricBidirectional(range(6, 9)) == SymmetricBidirectional([8, 7, 6.0, 6])
    assert (
        len({TimeStratified(match={"temp": 1}), TimeStratified(match={"temp": 1}), SemiSymmetric(), Unidirectional()})
        == 3
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        SymmetricBidirectional().spacing = 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: SymmetricBidirectional(0),
        lambda: SymmetricBidirectional(7.5),
        lambda: SymmetricBidirectional("7"),
        lambda: SymmetricBidirectional([]),
        lambda: SymmetricBidirectional(7, trim=-1),
        lambda: Unidirectional(7, "both"),
        lambda: TimeStratified("week"),
        lambda: TimeStratified(1),
        lambda: TimeStratified(match_weekday="no"),
        lambda: TimeStratified(match="temp"),
        lambda: TimeStratified(match={"temp": -1}),
    ],
)
def test_meaningless_arguments_are_refused(make):
    with pytest.raises(envcc.DataError):
        make()


class Monthly:
    def referents(self, days):
        days = days.assign(stratum=days["date"].dt.strftime("%Y-%m ") + days["dow"])
        return days.merge(days.rename(columns={"date": "referent"}), on="stratum")[["date", "referent"]]


class NextWeek:
    def referents(self, days):
        return pd.DataFrame({"date": days["date"], "referent": days["date"] + pd.Timedelta(days=7)})


@pytest.mark.parametrize(("own", "built_in"), [(Monthly(), TimeStratified()), (NextWeek(), Unidirectional(7, "after"))])
def test_a_users_design_gives_the_built_in_fit(own, built_in, towns):
    ours, theirs = (
        envcc.case_crossover("death ~ pm10", towns, design, site="town", cov_type="quasi") for design in (own, built_in)
    )
    assert type(own).__name__ in ours.summary()
    assert ours.adjust().effect().to_dict() == approx(theirs.adjust().effect().to_dict())


@pytest.mark.parametrize(
    ("referents", "message"),
    [
        (lambda self, days: [], "must return a DataFrame"),
        (
            lambda self, days: pd.DataFrame({"date": ["1999-01-01"], "referent": ["2015-01-01"]}),
            "not given: 1999-01-01",
        ),
    ],
)
def test_a_users_design_that_breaks_the_protocol(referents, message, city):
    with pytest.raises(envcc.DataError, match=message):
        envcc.case_crossover("death ~ pm10", city, type("Broken", (), {"referents": referents})())


@pytest.mark.parametrize("origin", ["2015-01-12", pd.Timestamp("2016-03-03 23:00", tz="America/Chicago"), "1960-01-01"])
def test_blocks_run_both_ways_from_their_origin(origin, city):
    pairs = envcc.TimeStratified(28, False, origin=origin).referents(city)
    block = (city["date"] - pd.Timestamp(str(origin)[:10])).dt.days // 28
    expected = city[["date"]].assign(block=block).merge(pd.DataFrame({"referent": city["date"], "block": block}))
    expected = expected.query("date != referent")[["date", "referent"]]
    assert pairs.astype(str).to_numpy().tolist() == expected.astype(str).to_numpy().tolist()


def test_an_origin_is_a_date_and_needs_blocks():
    design = envcc.TimeStratified(28, origin=np.datetime64("2002-01-05"))
    assert design == read_design("time-stratified:28,origin=2002-01-05")
    assert str(design) == "time-stratified (28 days from 2002-01-05)"
    for origin in ("05/01/2002", "2002-02-30", 20020105, "", pd.NaT, ["2002-01-05"]):
        with pytest.raises(envcc.DataError, match="is not a date"):
            envcc.TimeStratified(28, origin=origin)
    with pytest.raises(envcc.DataError, match="period=28"):
        envcc.TimeStratified(origin="2002-01-05")


@pytest.mark.parametrize(
    "text",
    [
        *("time-stratified", "time-stratified:28,match_weekday=false", "full-stratum", "symmetric:7,14,trim=20"),
        *("symmetric:6-8", "unidirectional:7", "unidirectional:3,after", "semi-symmetric:7"),
    ],
)
def test_what_a_design_says_of_itself_is_what_it_does(text):
    design, days = read_design(text), pd.date_range("2001-01-01", "2001-04-22")
    pairs = design.referents(pd.DataFrame({"date": days}))
    apart = (pairs["referent"] - pairs["date"]).dt.days
    assert design.matches_weekday == (apart % 7 == 0).all()
    assert design.margins == ((pairs["date"].min() - days[0]).days, (days[-1] - pairs["date"].max()).days)
    assert design.spacings in ((), tuple(np.unique(apart.abs())))
    assert design.is_symmetric == text.startswith("symmetric")
    assert text.partition(":")[0] in design.describe_referents()
