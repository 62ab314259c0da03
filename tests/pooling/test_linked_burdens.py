import numpy as np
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
