"""Designs as values, the days that they pick, and a user's own design."""

import dataclasses

import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import FullStratum, SemiSymmetric, SymmetricBidirectional, TimeStratified, Unidirectional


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
