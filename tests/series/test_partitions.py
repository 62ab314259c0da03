"""Any split into partitions or blocks gives the same fit, tallies and warnings, and moves no more than it must."""

import warnings
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import envcc
from envcc.formula import prepare

DESIGNS = [
    envcc.TimeStratified(),
    envcc.TimeStratified(20, False),
    envcc.TimeStratified(28, match={"z": 1}, origin="2001-01-09"),
    envcc.SymmetricBidirectional(7),
    envcc.SemiSymmetric(3),
]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def areas(rng):
    """Sites of two keys in order, with gaps, codes, rows without a date, and a site that has no usable row."""
    dates = [pd.date_range("2001-01-01", periods=150)[rng.integers(40) : -rng.integers(1, 40)] for _ in range(8)]
    data = pd.concat(pd.DataFrame({"date": own, "area": k // 2, "sex": "fm"[k % 2]}) for k, own in enumerate(dates))
    data = data[rng.random(len(data)) > 0.05].reset_index(drop=True)
    x, z = rng.normal(size=(2, len(data))).round(1).astype("float32")
    data = data.assign(y=rng.poisson(2, len(data)), x=x, z=z + data["area"], kind=rng.choice(list("pq"), len(data)))
    data.loc[data.index[-9:], "kind"] = "r"
    data.loc[(data["area"] == 1) & (data["sex"] == "m"), "x"] = np.nan
    data.loc[rng.choice(len(data), 3), "date"] = pd.NaT
    data.loc[rng.choice(len(data), 3), "z"] = 999
    return data.query("y > 0") if rng.random() < 0.5 else data


def cut(data, rows):
    parts = [data.iloc[start:stop] for start, stop in pairwise([0, *rows, len(data)])]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=data.iloc[:0], verify_meta=False)


def splits(data, rng):
    starts = np.flatnonzero(data["area"].diff() > 0)
    return {
        "whole sites": cut(data, [0, *starts]),
        "straddling": cut(data, starts + rng.integers(-30, 30, len(starts))),
        "by date": cut(data.sort_values("date"), rng.integers(30, 60) * np.arange(1, 4) + [100, 200, 300]),
    }


def outcome(job, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", envcc.EnvccWarning)
        return job(data), sorted(str(each.message) for each in caught if issubclass(each.category, envcc.EnvccWarning))


@pytest.mark.parametrize("seed", range(len(DESIGNS)))
def test_the_split_changes_nothing(seed, monkeypatch):
    def fit(data):
        formula = "y ~ lag(x, 1) + ns(z.clip(-9, 9), 2) + kind + I(date.dt.day > 15)"
        return envcc.case_crossover(formula, data, DESIGNS[seed], site=["area", "sex"])

    rng = np.random.default_rng(seed)
    whole, said = outcome(fit, data := areas(rng))
    assert any("999" in message for message in said)
    monkeypatch.setattr(prepare, "SHARD_ROWS", 150)
    for split in (data, *splits(data, rng).values()):
        other, other_said = outcome(fit, split)
        assert other_said == said
        assert str(other.summary()) == str(whole.summary())
        pd.testing.assert_frame_equal(other.cov_params(), whole.cov_params(), rtol=1e-7)
        pd.testing.assert_series_equal(other.fittedvalues, whole.fittedvalues, rtol=1e-7, check_index_type=False)


def test_by_site_is_the_same_in_any_split():
    def fit(data):
        return envcc.by_site("y ~ x", data, site=["area", "sex"])

    rng = np.random.default_rng(0)
    whole, _ = outcome(fit, data := areas(rng))
    for split in splits(data, rng).values():
        pd.testing.assert_frame_equal(outcome(fit, split)[0], whole)


@pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
def test_only_scattered_sites_are_shuffled(monkeypatch):
    shuffled, shuffle = [], dd.DataFrame.shuffle
    monkeypatch.setattr(dd.DataFrame, "shuffle", lambda *given, **more: shuffled.append(1) or shuffle(*given, **more))
    rng = np.random.default_rng(1)
    for name, split in splits(areas(rng), rng).items():
        envcc.case_crossover("y ~ x", split, site=["area", "sex"])
        assert len(shuffled) == (name == "by date")


def test_a_day_repeated_in_another_partition_is_found():
    data = areas(np.random.default_rng(2)).dropna(subset="date")
    split = cut(pd.concat([data, data.iloc[:1]]), np.flatnonzero(data["area"].diff() > 0))
    with pytest.raises(envcc.DataError, match="more than once in one site"):
        envcc.case_crossover("y ~ x", split, site=["area", "sex"])


def test_partitions_may_have_their_own_categories(towns):
    split = dd.from_pandas(towns, npartitions=3).astype({"town": "category"})
    fits = [envcc.case_crossover("death ~ lag(pm10, 1)", data, site="town") for data in (towns, split)]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


def test_a_doubt_can_be_settled_for_a_dask_frame_too():
    data = dd.from_pandas(areas(np.random.default_rng(2)).dropna().query("y > 0"), npartitions=3)
    data.attrs = {"genuine": [999], "fill_zeros": False}
    assert outcome(lambda data: envcc.case_crossover("y ~ x + z", data, site=["area", "sex"]), data)[1] == []
