"""However the sites are split into shards, every result is the same."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.formula import prepare
from envcc.models.inference import COV_TYPES

DESIGNS = [
    envcc.TimeStratified(match={"level": 1}),
    envcc.TimeStratified(exclude=7),
    envcc.SymmetricBidirectional(7),
    envcc.SemiSymmetric(7),
    envcc.TimeStratified(),
]


def unlike_sites(seed):
    """Under `match=`, sets that overlap, partitions with and without lone days, no sets at all, and no events."""
    rng, parts = np.random.default_rng(seed), []
    kinds = {"overlap": 200, "whole": 150, "lone": 120, "short": 5, "silent": 60, "overlap too": 90}
    for site, days in kinds.items():
        level = {"whole": 0.0, "lone": 9.0 * (rng.random(days) < 0.2)}.get(site, rng.normal(size=days))
        x, dates = rng.normal(size=days), pd.date_range("2020-01-01", periods=days) + pd.Timedelta(days=days // 3)
        y = rng.poisson(np.exp(2 + 0.2 * x + 0.3 * rng.normal(size=days))) * (site != "silent")
        columns = {"site": site, "date": dates, "x": x, "z": rng.normal(size=days), "level": level, "y": y}
        parts.append(pd.DataFrame(columns).assign(size=rng.normal(0, 0.1, days))[rng.random(days) > 0.05])
    return pd.concat(parts, ignore_index=True)


def results(data, design, terms="x + z", **options):
    fit = envcc.case_crossover(f"y ~ {terms}", data, design, site="site", offset="size", **options)
    fits = [fit, fit.adjust(), fit.adjust("calibrated")]
    numbers = [fit.dispersion, fit.n_days, fit.n_events, len(fit.matched_sets()), fit.matched_sets()["set"].max()]
    series = [fit.resid_pearson, fit.fittedvalues, *(part for each in fits for part in (each.params, each.bse))]
    return np.concatenate([numbers, *series]), str(fit.summary())


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize(
    "options",
    [*({"cov_type": name} for name in COV_TYPES), {"autocorrelation": 1, "terms": "x + ps(z, 3)", "cov_type": "quasi"}],
    ids=str,
)
def test_a_shard_for_each_site_changes_nothing(design, options, monkeypatch):
    data = unlike_sites(seed=len(str(options)))
    whole, summary = results(data, design, **options)
    monkeypatch.setattr(prepare, "SHARD_ROWS", 1)
    split, split_summary = results(data, design, **options)
    assert split == approx(whole, rel=1e-6, abs=1e-8)
    assert split_summary == summary


def test_nor_do_dask_partitions():
    data = unlike_sites(seed=0)
    whole, split = (
        results(frame, DESIGNS[0], cov_type="driscoll-kraay") for frame in (data, dd.from_pandas(data, npartitions=9))
    )
    assert split[0] == approx(whole[0], rel=1e-6, abs=1e-8)
    assert split[1] == whole[1]
