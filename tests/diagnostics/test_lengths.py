import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc

FORMULA = "death ~ pm10 + temp + C(dow)"


class WeekEachSide:
    def referents(self, days):
        week = pd.Timedelta(days=7)
        dates = days["date"][(days["date"] - week).isin(days["date"]) & (days["date"] + week).isin(days["date"])]
        return pd.concat(pd.DataFrame({"date": dates, "referent": dates + shift}) for shift in (week, -week))


def refit(formula, data, design, **options):
    fit = envcc.case_crossover(formula, data, design, **options)
    naive, adjusted = fit.effect(per=-10), fit.adjust().effect(per=-10)
    return [naive.coef, naive.coef - adjusted.coef, adjusted.coef, naive.se, fit.n_days]


@pytest.mark.parametrize(
    ("design", "margins"),
    [
        (envcc.SymmetricBidirectional(7), 14),
        (envcc.SymmetricBidirectional([6, 9], trim=20), 40),
        (envcc.Unidirectional([7, 14]), 14),
        (envcc.Unidirectional(7, "after"), 7),
        (envcc.TimeStratified(), 0),
        (envcc.TimeStratified(match_weekday=False, exclude=2), 0),
        (envcc.SemiSymmetric(7), 0),
        (envcc.FullStratum(), 0),
    ],
    ids=str,
)
def test_a_length_is_a_study_that_ended_earlier(towns, design, margins):
    options = {"site": "town", "offset": "log_pop"}
    table = envcc.bias_by_length(FORMULA, towns, design, [400, 99], per=-10, **options).set_index("length")
    age = (towns["date"] - towns.groupby("town")["date"].transform("min")).dt.days
    for length in (99, 400):
        assert table.loc[length].tolist() == approx(
            refit(FORMULA, towns[age < length + margins], design, **options), abs=1e-8
        )


def test_the_full_length_is_the_whole_fit_with_a_penalized_spline(city):
    formula, design = "death ~ pm10 + ps(temp, 4)", envcc.SymmetricBidirectional(14)
    table = envcc.bias_by_length(formula, city, design, [1461 - 28], per=-10)
    assert table.iloc[0, 1:].tolist() == approx(refit(formula, city, design), abs=1e-8)


def test_a_users_design_matches_the_built_in_one(city):
    data = city.assign(pm10=city["pm10"].fillna(30))
    own, built_in = (
        envcc.bias_by_length(FORMULA, data, design, [60, 700, 1447], workers=workers)
        for design, workers in ((WeekEachSide(), 1), (envcc.SymmetricBidirectional(7), 2))
    )
    pd.testing.assert_frame_equal(own, built_in)


def test_iqr_is_that_of_the_whole_series(city):
    table = envcc.bias_by_length(FORMULA, city, envcc.TimeStratified(), [200], per="iqr")
    assert table.attrs["per"] == approx(np.diff(city["pm10"].quantile([0.25, 0.75]))[0])


def test_lengths_that_cannot_be_fitted_are_reported(city):
    with pytest.warns(envcc.EnvccWarning, match="1 length could not be fitted: 3"):
        table = envcc.bias_by_length(FORMULA, city, envcc.TimeStratified(), [3, 300])
    assert table["naive"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("formula", "lengths", "message"),
    [
        (FORMULA, [100, 1500], "needs a series of 1,528 days.*1,433 or less"),
        (FORMULA, [], "No length"),
        (FORMULA, [0], "A length must be"),
        (FORMULA, [1], "Ask for longer lengths"),
        ("death ~ ns(pm10, 3)", [100], "3 columns"),
    ],
)
def test_bad_input_is_explained(city, formula, lengths, message):
    with pytest.raises(envcc.DataError, match=message):
        envcc.bias_by_length(formula, city, envcc.SymmetricBidirectional(14), lengths)
