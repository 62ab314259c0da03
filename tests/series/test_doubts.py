"""Faults of the data are named by every function that fits a series, however the rows are split. Sound data are not."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import envcc
from envcc._missing_codes import column_ends, find_codes, find_codes_in_shards

DAYS = pd.date_range("2001-01-01", "2003-12-31")
SUMMERS = DAYS[DAYS.month.isin([6, 7, 8])]


def series(mean, dates=DAYS, sites="a", seed=0):
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([list(sites), dates], names=["site", "date"]).to_frame(index=False)
    return data.assign(y=rng.poisson(mean, len(data)), x=rng.gamma(6, 5, len(data)).round(1), size=8.5)


def said(data, fit=envcc.case_crossover, formula="y ~ x", **options):
    with warnings.catch_warnings(record=True) as caught, dask.config.set(scheduler="sync"):
        warnings.simplefilter("always")
        try:
            fit(formula, data, site="site", offset="size", **options)
        except envcc.DataError as error:
            if "no usable set" not in str(error) and "No row has" not in str(error):
                raise
    return [str(each.message) for each in caught if each.category is envcc.DataWarning]


def coded(data, name, code):
    return data.assign(**{name: data[name].mask(data.index % 301 == 7, code)})


FAULTS = {
    r"days with no row \(2001-01-0": series(0.5, sites="abc").query("y > 0"),
    r"days with no row \(2001-06-0": series(0.3, SUMMERS, "abcd").query("y > 0"),
    "with no count": series(1, sites="ab").replace({"y": {0: np.nan}}),
    r"in some sites.*\(b\)": series(1, sites="abc").query("y > 0 or site != 'b'"),
    "never 0, with": series(1, DAYS[::6], "ab").query("y > 0"),
    r"'x' is 9999 at 2001-01-08 \(a\)": coded(series(9, sites="abc"), "x", 9999),
    "'y' is 999 ": coded(series(9, sites="ab"), "y", 999),
    "'size' is -99 ": coded(series(9, sites="ab"), "size", -99),
    "'size' is 5,000, .* log": series(9, sites="ab").assign(size=5000),
    "'size' runs from 2 .* log": series(9, sites="ab").assign(size=lambda data: 2 + data["date"].dt.year % 2),
    "'size' .* log": series(20, sites="ab").assign(size=lambda data: 20 + 3 * np.cos(data.index / 58)),
    "to be weeks:": series(70, DAYS[::7].delete([5, 6, 40]), "ab"),
    "to be weeks in b:": series(30, sites="abc").query("site != 'b' or date.dt.day_of_week == 0"),
    "whole weeks apart": series(70).assign(y=lambda data: data["y"].where(data.index % 7 == 0)),
    "to be months:": series(300, DAYS[DAYS.is_month_end], "ab"),
}
SOUND = {
    "rare": series(0.1, sites="abc"),
    "summers": series(0.5, SUMMERS, "abc"),
    "large counts with gaps": series(40, sites="ab").sample(frac=0.7, random_state=0),
    "small counts with gaps": series(1, sites="ab").sample(frac=0.7, random_state=0),
    "every sixth row": series(3, DAYS[::6], "ab"),
    "every third row, and by chance no zero": series(3, DAYS[::3]).replace({"y": {0: 1}}),
    "every sixth reading": series(3).assign(x=lambda data: data["x"].where(data.index % 6 == 0)),
    "a town beside a city": pd.concat([series(1), series(500, sites="b")], ignore_index=True),
    "a population that swells": series(30 * np.exp(2 * np.cos(np.arange(len(DAYS)) / 58))).assign(
        size=lambda data: 9 + 2 * np.cos(data.index / 58)
    ),
}


@pytest.mark.parametrize("pattern", FAULTS)
def test_a_fault_is_named_once_and_alike_in_any_split(pattern):
    data = FAULTS[pattern]
    (message,) = said(data)
    assert pd.Series([message]).str.contains(pattern).all(), message
    assert said(dd.from_pandas(data.sample(frac=1, random_state=0), npartitions=3, sort=False)) == [message]


@pytest.mark.parametrize("kind", SOUND)
def test_sound_data_are_quiet(kind):
    assert said(SOUND[kind]) == said(dd.from_pandas(SOUND[kind], npartitions=2)) == []


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (envcc.poisson_gam, {}),
        (envcc.by_site, {}),
        (envcc.compare_designs, {"designs": [envcc.TimeStratified()]}),
        (envcc.compare_spacings, {"spacings": [7]}),
        (envcc.compare_lags, {"lags": [0, 1]}),
        (envcc.audit, {"designs": [envcc.TimeStratified()], "replicates": 2, "seed": 0}),
    ],
)
def test_every_function_says_it_once(fit, options):
    (message,) = said(series(1.5).query("y > 0"), fit, **options)
    assert "without events" in message


def test_weeks_are_named_when_a_lag_leaves_no_row():
    assert "weeks" in said(series(70, DAYS[::7]), formula="y ~ lag(x, 1)")[0]


def test_the_user_can_settle_a_doubt():
    data = coded(series(1), "x", 999).query("y > 0")
    assert len(said(data)) == 2
    data.attrs = {"genuine": [999], "fill_zeros": False}
    assert said(data) == []


def test_a_category_is_no_measurement():
    assert said(series(9).assign(kind=np.resize([1, 2, 99], len(DAYS))), formula="y ~ x + C(kind)") == []


@pytest.mark.parametrize("seed", range(40))
def test_codes_in_pieces_are_those_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    values = rng.gamma(4, 5, rng.choice([12, 300, 20_000])).round(rng.integers(-1, 3))
    for code in rng.choice([np.nan, -1, -7, 0, 99, 999, 4321, -999], 3):
        values[rng.integers(len(values), size=rng.integers(5))] = code
    pieces = np.split(values, np.sort(rng.integers(len(values), size=4)))
    assert find_codes_in_shards([column_ends(piece) for piece in pieces]).tolist() == find_codes(values).tolist()
