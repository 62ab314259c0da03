"""What a series is warned of, a list of cases is too."""

import warnings

import numpy as np
import pandas as pd
import pytest

import envcc


@pytest.fixture
def tables():
    rng = np.random.default_rng(1)
    air = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=400), "pm10": rng.gamma(5, 4, 400)})
    return air.sample(300, replace=True, random_state=1)[["date"]].assign(age=rng.uniform(40, 90, 300)), air


def test_a_code_in_a_cases_own_column_is_named(tables):
    cases, air = tables
    cases = cases.assign(age=cases["age"].mask(cases["age"] > 88, 999), area=np.resize([1, 2, 999], len(cases)))
    with pytest.warns(envcc.DataWarning, match="'age' is 999 at row"):
        envcc.case_crossover("events ~ pm10 + pm10:age", envcc.link_cases(cases, air))
    with warnings.catch_warnings():
        warnings.simplefilter("error", envcc.DataWarning)
        envcc.case_crossover("events ~ pm10 + pm10:C(area)", envcc.link_cases(cases, air))
        cases.attrs["genuine"] = [999]
        envcc.case_crossover("events ~ pm10 + pm10:age", envcc.link_cases(cases, air))


def test_exposures_of_the_case_days_alone_are_named(tables):
    cases, air = tables
    with pytest.warns(envcc.DataWarning, match="omit the days without a case"):
        envcc.link_cases(cases, air[air["date"].isin(cases["date"])])
    with warnings.catch_warnings():
        warnings.simplefilter("error", envcc.DataWarning)
        gapped = air[air.index % 9 > 0]
        envcc.link_cases(gapped.loc[gapped.index.repeat(12), ["date"]], gapped)
