import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc

FORMULA = "events ~ crossbasis(temp, lag=2, argvar={'fun': 'ns', 'df': 2})"


@pytest.mark.parametrize("site", ["group", ["town", "group"]], ids=str)
def test_groups_of_linked_cases_have_pooled_burdens(towns, site):
    weather = towns[["town", "date", "temp"]].fillna({"temp": 10})
    cases = weather.sample(6000, replace=True, random_state=1)[["town", "date"]].assign(group=list("abc") * 2000)
    linked = envcc.link_cases(cases, weather, site="town")
    with pytest.warns(envcc.LeftOutWarning):
        pooled = envcc.pool_curves(envcc.by_site(FORMULA, linked, site=site, progress=False))
    burden = pooled.attributable(linked, center=12, draws=2)

    counts = envcc.count_events(cases, weather, site="town", by="group").set_index(["town", "group", "date"])
    later = [counts["events"].unstack([0, 1]).shift(-lag, "D").stack([0, 1]) for lag in range(3)]
    counts["later"] = (sum(later) / 3).reorder_levels([1, 2, 0])
    for curve, number, (_, rows) in zip(pooled.sites()["curve"], burden["number"], counts.groupby(site), strict=False):
        days = rows.dropna()
        fractions = 1 - 1 / curve.curve(days["temp"], center=12)["rr"]
        assert number == approx(np.average(fractions, weights=days["later"]) * rows["events"].sum())
    assert burden["events"].iloc[-1] == len(cases)


@pytest.mark.parametrize(("term", "lag"), [("pm10", 0), ("lag(pm10, 2)", [2, 2]), ("lag_mean(pm10, 0, 1)", 1)])
def test_a_pooled_slopes_burden_is_that_of_a_fit(city, term, lag):
    twins, asked = pd.concat(city.assign(town=name) for name in "ab"), {"center": 40, "between": (40, None), "seed": 1}
    table = envcc.by_site(f"death ~ {term} + temp", twins, site="town", per=10)
    burden = envcc.pool(table).attributable(twins, **asked)
    alone = envcc.case_crossover(f"death ~ {term} + temp", city).attributable(direction="forward", **asked)
    assert burden["number"].tolist() == approx([alone.number, alone.number, 2 * alone.number], rel=1e-5)
    width = (burden["fraction_high"] - burden["fraction_low"]).iloc[-1]
    assert width == approx((alone.fraction_high - alone.fraction_low) / np.sqrt(2), rel=0.15)

    with pytest.warns(envcc.ExtrapolationWarning, match="4000 lies outside"):
        envcc.pool(table).attributable(twins, center=4000, between=(4000, None))

    bare = envcc.pool(pd.DataFrame(table.to_dict()))
    with pytest.raises(envcc.DataError, match="outcome=, exposure=, site="):
        bare.attributable(twins, **asked)
    named = bare.attributable(twins, outcome="death", exposure="pm10", site="town", lag=lag, **asked)
    assert named["number"].tolist() == approx(burden["number"].tolist())


@pytest.mark.parametrize(
    ("terms", "asked"), [("np.log(pm10)", {}), ("pm10 + lag(pm10, 1)", {}), ("pm10", {"at": 50, "center": 30})]
)
def test_a_burden_takes_no_other_estimate_for_a_columns_slope(towns, terms, asked):
    pooled = envcc.pool(envcc.by_site(f"death ~ {terms}", towns, site="town", **asked))
    with pytest.raises(envcc.DataError, match=r"exposure=|pool_curves"):
        pooled.attributable(towns, center=40)


@pytest.mark.parametrize("site", ["sex", "region"])
def test_a_site_that_spans_the_partitions_of_linked_exposures_is_one_fit(city, site):
    dd = pytest.importorskip("dask.dataframe")
    days = city[["date", "temp"]].dropna()[:200]
    weather = pd.concat([days.assign(area=area, region=area % 2) for area in range(4)], ignore_index=True)
    cases = weather.sample(900, replace=True, random_state=1)[["area", "date"]].assign(sex=list("fmm") * 300)
    whole, apart = (
        envcc.by_site("events ~ temp", envcc.link_cases(cases, each, site="area"), site=site, progress=False)
        for each in (weather, dd.from_pandas(weather, 4))
    )
    pd.testing.assert_frame_equal(apart, whole)
