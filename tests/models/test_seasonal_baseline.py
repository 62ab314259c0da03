"""Both adjustments on the Poisson comparator's smooth of time."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.errors import InferenceWarning
from envcc.formula import prepare
from envcc.models.seasons import seasonal_baseline

DESIGN = envcc.SymmetricBidirectional(7)


def noiseless(data, effect):
    day = (data["date"] - data["date"].min()).dt.days
    season = 0.3 * np.cos(2 * np.pi * day / 365.25) + day / 1000
    return data.assign(y=np.round(1e3 * np.exp(season + data["log_pop"] + effect * data["pm10"].fillna(30))))


@pytest.mark.parametrize("terms", ["pm10 + ns(temp, 3)", "lag(pm10, 1) + ps(temp, 3)"])
@pytest.mark.parametrize("months", [range(1, 13), (6, 7, 8)])
def test_the_baseline_is_the_smooth_of_poisson_gam(terms, months, towns):
    data, options = towns[towns["date"].dt.month.isin(months)], {"site": "town", "offset": "log_pop"}
    fit = envcc.case_crossover(f"death ~ {terms}", data, DESIGN, **options)
    ours = np.concatenate(seasonal_baseline(fit._inference.estimate, fit._dated, 4).gather())[:, 0]
    comparator = envcc.poisson_gam(f"death ~ {terms}", data, **options)._inference.estimate
    (block,), of_time = comparator.shards.gather(), ["smooth of time" in name for name in comparator.names]
    difference = pd.Series(ours - block.raw_columns()[:, 0, of_time] @ comparator.beta[of_time])
    assert difference.groupby(block.calendar.site).std().max() < 1e-5


@pytest.mark.parametrize("design", [DESIGN, envcc.Unidirectional(7), envcc.TimeStratified()], ids=str)
@pytest.mark.parametrize("terms", ["pm10", "pm10 + harmonic(date, 2) + ps(temp, 3)"])
@pytest.mark.parametrize(("method", "effect"), [("fixed-count", 0), ("calibrated", 0.01)])
def test_a_season_and_a_trend_leave_no_bias(design, terms, method, effect, city):
    fit = envcc.case_crossover(f"y ~ {terms}", noiseless(city, effect), design, offset="log_pop")
    assert fit.adjust(method, df_per_year=24).effect().coef == approx(effect, abs=2e-6)
    if terms == "pm10":
        assert fit.adjust(method).effect().coef != approx(effect, abs=1e-5)


@pytest.mark.parametrize("method", ["fixed-count", "calibrated"])
def test_many_sparse_and_short_sites_in_any_shards(method, city, monkeypatch):
    rng, lengths = np.random.default_rng(0), [1, 2, 20, 60, *[800] * 12]
    data = pd.concat(
        city[:days].assign(area=k, y=rng.poisson([0.01, 0, 0.1, 5][k % 4], days)) for k, days in enumerate(lengths)
    )

    def adjusted(frame):
        fit = envcc.case_crossover("y ~ pm10 + temp", frame, DESIGN, site="area").adjust(method, 4)
        return [*fit.params, *fit.bse]

    whole = adjusted(data)
    assert adjusted(dd.from_pandas(data.reset_index(drop=True), npartitions=3)) == approx(whole, rel=1e-5)
    monkeypatch.setattr(prepare, "SHARD_ROWS", 1)
    assert adjusted(data) == approx(whole, rel=1e-5)


def test_the_baseline_is_named_checked_and_never_applied_twice(city):
    fit = envcc.case_crossover("death ~ pm10", city, DESIGN)
    seasonal = fit.adjust(df_per_year=4)
    assert "4 df a year" in seasonal.summary()
    assert seasonal.adjust(df_per_year=0).params.equals(fit.adjust().params)
    with pytest.raises(envcc.DataError, match="df_per_year must be"):
        fit.adjust(df_per_year=-1)
    with pytest.raises(envcc.DataError, match="1,460 degrees of freedom for time"):
        fit.adjust(df_per_year=365)
    with pytest.warns(InferenceWarning, match="poisson_gam"):
        envcc.case_crossover("death ~ pm10", city, envcc.FullStratum()).adjust(df_per_year=4)
