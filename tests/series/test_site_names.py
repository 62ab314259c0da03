"""One site in two spellings, in a frame that is passed straight to a function."""

import unicodedata

import dask
import dask.dataframe as dd
import pandas as pd
import pytest
from pytest import approx

import envcc

COMPOSED = "São Paulo"
DECOMPOSED = unicodedata.normalize("NFD", COMPOSED)


def cities(other=COMPOSED):
    city = envcc.datasets.synthetic().head(400)
    frame = pd.concat([city.assign(city=COMPOSED), city.assign(city="Lima")], ignore_index=True)
    frame.loc[1:399:3, "city"] = other
    return frame.assign(sex="f")


FORMS = {
    "text": lambda frame: frame,
    "categories": lambda frame: frame.astype({"city": "category"}),
    "index": lambda frame: frame.set_index(["city", "date"]),
    "one level": lambda frame: frame.set_index("city"),
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
    "shuffled dask": lambda frame: dd.from_pandas(frame.sample(frac=1, random_state=0, ignore_index=True), 8),
}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.parametrize("site", ["city", ["sex", "city"]], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_equivalent_unicode_is_one_site(form, site):
    frame, formula = cities(DECOMPOSED), "death ~ lag(pm10, 1)"
    expected = envcc.case_crossover(formula, cities(), site=site)
    fit = envcc.case_crossover(formula, FORMS[form](frame), site=site)
    assert (fit.n_days, fit.params.iloc[0]) == approx((expected.n_days, expected.params.iloc[0]))
    table = envcc.by_site(formula, FORMS[form](frame), site=site)
    assert table["n_days"].tolist() == [expected.n_days / 2] * 2
    assert frame["city"].nunique() == 3


@pytest.mark.parametrize("function", [envcc.case_crossover, envcc.by_site])
@pytest.mark.parametrize("form", ["text", "dask"])
def test_near_duplicates_are_named_once(form, function):
    with pytest.warns(envcc.DataWarning, match="'SAO PAULO' and 'São Paulo'") as caught:
        function("death ~ pm10", FORMS[form](cities("SAO PAULO")), site="city")
    assert len(caught) == 1


def test_cases_find_their_site_in_any_equivalent_spelling():
    days = cities().drop(columns="sex")
    cases = pd.DataFrame({"date": days["date"][:400], "city": [COMPOSED, DECOMPOSED] * 200})
    assert envcc.count_events(cases, days, site="city")["events"].sum() == 400
    assert envcc.link_cases(cases, cities(DECOMPOSED), site="city").n_cases == 400
    for function in (envcc.count_events, envcc.link_cases):
        with pytest.warns(envcc.DataWarning, match="several ways"):
            function(cities("são paulo")[::3], cities("são paulo"), site="city")


def test_a_subgroup_in_two_spellings_is_one_series():
    days = envcc.datasets.synthetic().head(400)[["date", "pm10"]].dropna()
    cases = days.sample(600, replace=True, random_state=0)[["date"]].assign(home=[COMPOSED, DECOMPOSED, "Lima"] * 200)
    assert len(envcc.count_events(cases, days, by="home")) == 2 * len(days)
    assert len(envcc.case_crossover("events ~ pm10 + pm10:home", envcc.link_cases(cases, days)).params) == 2
