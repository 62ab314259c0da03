"""A Dask frame on a local cluster gives what pandas gives."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client
from pytest import approx

import envcc
from envcc.series.cluster import ClusterShards
from envcc.series.sample import Sample

CROSS = "crossbasis(temp, lag=3, argvar={'fun': 'bs', 'df': 4, 'degree': 2}, arglag={'fun': 'ns', 'df': 2})"


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        yield client


@pytest.fixture
def region(towns):
    """Sites that differ in their dates, their range of temperature and their levels, and one that has no use."""
    later = towns.assign(
        town=towns["town"] + " hills", temp=towns["temp"] - 9, date=towns["date"] + pd.Timedelta(days=45)
    )
    later["dow"] = later["dow"].mask(later.index % 10 == 0, "Holiday")
    return (
        pd.concat([towns, later, towns[:3].assign(town="tiny")]).sample(frac=1, random_state=0).reset_index(drop=True)
    )


def scattered(frame):
    return dd.from_pandas(frame, npartitions=6, sort=False)


@pytest.mark.parametrize(
    ("terms", "design", "options"),
    [
        ("lag_mean(pm10, 0, 1) + ns(lag(temp, 1), 4) + C(dow)", envcc.TimeStratified(20, False), {"cov_type": "quasi"}),
        ("scale(pm10) + ps(temp, 3)", envcc.SymmetricBidirectional(7), {"cov_type": "hac", "offset": "log_pop"}),
        (f"pm10 + {CROSS}", envcc.TimeStratified(match={"rhum": 15}), {"autocorrelation": 1}),
    ],
)
def test_knots_levels_and_scales_are_global(terms, design, options, region, client):
    fits = [
        envcc.case_crossover(f"death ~ {terms}", data, design, site="town", **options)
        for data in (region, scattered(region))
    ]
    for local, remote in (fits, [fit.adjust() for fit in fits], [fit.adjust("calibrated") for fit in fits]):
        pd.testing.assert_series_equal(remote.params, local.params, rtol=1e-6, atol=1e-10)
        pd.testing.assert_series_equal(remote.bse, local.bse, rtol=1e-6)
    assert fits[1].summary() == fits[0].summary()
    assert fits[1].effect(per="iqr").per == approx(fits[0].effect(per="iqr").per)
    pd.testing.assert_series_equal(fits[1].resid_deviance, fits[0].resid_deviance)


def test_a_single_series_needs_no_site(city, client):
    local, remote = (envcc.case_crossover("death ~ lag(pm10, 1)", data) for data in (city, scattered(city)))
    pd.testing.assert_series_equal(remote.params, local.params)


def test_by_site(region, client):
    with pytest.warns(envcc.EnvccWarning, match="tiny"):
        local, remote = (
            envcc.by_site("death ~ scale(pm10) + ns(temp, 2)", data, site="town")
            for data in (region, scattered(region))
        )
    pd.testing.assert_frame_equal(remote, local)


def test_quantiles_across_partitions_are_exact(client):
    values = np.concatenate([np.random.default_rng(0).standard_cauchy(997), [0, 0, -0.0, 1e-300, np.nan]])
    sample, levels = Sample(ClusterShards(client.scatter(np.array_split(values, 3)))), [0, 0.25, 1 / 3, 0.5, 1]
    assert sample.quantiles(levels) == approx(np.nanquantile(values, levels), rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("death ~ I(pm10 - pm10.mean())", {"site": "town"}, "whole column"),
        ("death ~ pm10 + ns(temp, knots=np.nanquantile(temp, [0.5]))", {"site": "town"}, "whole column"),
        ("death ~ pm10 + poly(temp, 2)", {"site": "town"}, "cannot be learned from a Dask frame"),
        ("death ~ pm10", {}, "site="),
        ("death ~ pm10", {"site": "dow"}, "more than once in one site"),
        ("temp ~ pm10", {"site": "town"}, "'temp' is (negative|not a whole number)"),
    ],
)
def test_faults_reach_the_caller(formula, options, message, region, client):
    with pytest.raises(envcc.DataError, match=message):
        envcc.case_crossover(formula, scattered(region), **options)


def test_a_pickled_fit_keeps_its_figures_and_not_its_rows(region, client):
    fit = envcc.case_crossover("death ~ pm10", scattered(region), envcc.SymmetricBidirectional(7), site="town")
    assert "could not be run" in pickle.loads(pickle.dumps(fit)).summary()
    summary, copy = fit.summary(), pickle.loads(pickle.dumps(fit))
    assert copy.summary() == summary
    with pytest.raises(envcc.EnvccError, match="stayed on its Dask cluster"):
        copy.adjust()


def test_a_summary_outlives_its_cluster(region):
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        fit = envcc.case_crossover("death ~ ns(temp, 3)", scattered(region), site="town")
    assert "could not be run" in fit.summary()


def test_losing_a_worker_in_the_middle_of_a_fit_changes_nothing(region, client, monkeypatch):
    formula, design = "death ~ pm10 + ns(temp, 3)", envcc.SymmetricBidirectional(7)
    expected = envcc.case_crossover(formula, region, design, site="town").adjust()
    total, evaluations, ended = ClusterShards.total, [], []

    def total_with_a_death(shards, function, *arguments):
        evaluations.append("evaluate" in function.__name__)
        if sum(evaluations) == 2 and not ended:
            holding = client.has_what()
            ended.append(max(holding, key=lambda address: len(holding[address])))
            nanny = next(each for each in client.cluster.workers.values() if each.worker_address == ended[0])
            psutil.Process(nanny.pid).kill()
        return total(shards, function, *arguments)

    monkeypatch.setattr(ClusterShards, "total", total_with_a_death)
    fit = envcc.case_crossover(formula, scattered(region), design, site="town").adjust()
    assert ended[0] not in client.has_what()
    pd.testing.assert_series_equal(fit.params, expected.params, rtol=1e-9)
