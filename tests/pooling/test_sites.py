"""Fits by site and their pooling."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.pooling import job
from envcc.pooling.job import Job

CROSS = "crossbasis(temp, lag=3, argvar={'fun': 'ns', 'df': 3}, arglag={'fun': 'ns', 'df': 2})"


@pytest.mark.parametrize("adjust", [None, "fixed-count", "calibrated"])
def test_each_row_is_that_site_alone(adjust, towns):
    formula, design = "death ~ lag(pm10, 1) + ns(temp, 3)", envcc.SymmetricBidirectional(7)
    table = envcc.by_site(formula, towns[::-1], design, site="town", per=10, adjust=adjust, cov_type="quasi")
    for (name, rows), row in zip(towns.groupby("town"), table.itertuples(), strict=True):
        fit = envcc.case_crossover(formula, rows, design, cov_type="quasi")
        effect = (fit.adjust(adjust) if adjust else fit).effect(per=10)
        assert (row.site, row.coef, row.se) == (name, approx(effect.coef), approx(effect.se))


@pytest.mark.parametrize("per", [1, "iqr"])
def test_a_site_that_fails_is_listed_and_the_rest_are_pooled(per, towns):
    north = towns[towns["town"] == "north"]
    broken = [north.assign(town="empty", death=0), pd.concat([north, north[:1]]).assign(town="twice")]
    with pytest.warns(envcc.EnvccWarning, match="2 sites could not be fitted: empty, twice"):
        table = envcc.by_site("death ~ pm10", pd.concat([towns, *broken]), site="town", per=per)
    reasons = table.set_index("site")["reason"]
    assert "no events" in reasons["empty"]
    assert "2015-01-01" in reasons["twice"]
    with pytest.warns(envcc.EnvccWarning, match="without 2 sites"):
        assert envcc.pool(table).n_sites == 2


def test_a_categorical_exposure_must_have_the_same_levels_everywhere(towns):
    high = towns["temp"] > 20
    coded, named = (envcc.by_site("death ~ hot", towns.assign(hot=hot), site="town") for hot in (high, high.map(str)))
    pd.testing.assert_frame_equal(coded, named)
    with pytest.raises(envcc.DataError, match="differ in the exposure's levels"):
        envcc.by_site("death ~ hot", towns.assign(hot=towns["town"].where(high, "no")), site="town")


def test_the_iqr_is_one_for_all_sites(towns):
    table = envcc.by_site("death ~ pm10", towns, site="town", per="iqr")
    assert table.attrs["per"] == approx(towns["pm10"].quantile(0.75) - towns["pm10"].quantile(0.25))


def test_a_fault_that_all_sites_share_is_an_error(towns):
    with pytest.raises(envcc.DataError, match=r"No site could be fitted.*no events"):
        envcc.by_site("death ~ pm10", towns.assign(death=0), site="town")
    with pytest.raises(envcc.DataError, match="no column 'population'"):
        envcc.by_site("death ~ pm10", towns, site="town", offset="population")


def test_pooling_does_not_depend_on_the_unit():
    table = pd.DataFrame({"coef": [1.0, 3, -1, 2.5], "se": [0.5, 1, 0.7, 0.2]})
    big, small = envcc.pool(table), envcc.pool(table * 1e-6)
    assert (small.coef * 1e6, small.tau2 * 1e12, small.i2) == approx((big.coef, big.tau2, big.i2))
    assert envcc.pool(table[:1]).se == approx(0.5)


@pytest.mark.parametrize("term", [CROSS, "ns(lag(temp, 1), 3)"])
def test_copies_of_one_site_pool_to_its_own_curve(term, city):
    at, formula = [-3, 10, 27], f"death ~ {term} + pm10"
    copies = pd.concat(city.assign(town=name) for name in "abcd")
    table = envcc.by_site(formula, copies, site="town")
    pooled, joint = (
        pickle.loads(pickle.dumps(envcc.pool_curves(table))),
        envcc.case_crossover(formula, copies, site="town"),
    )
    expected = joint.curve(at, center=18)
    assert pooled.curve(at, center=18).to_numpy() == approx(expected.to_numpy(), rel=1e-3)
    assert table["curve"][0].curve(at, center=18)["se"].tolist() == approx(2 * expected["se"])
    assert pooled.i2 == 0


def test_pooled_curves_of_one_coefficient_equal_the_scalar_pooling(city):
    rng = np.random.default_rng(2)
    data = pd.concat(
        city.assign(town=k, death=rng.poisson(50 * np.exp(rng.normal(0, 0.004) * city["temp"]))) for k in range(8)
    )
    scalar = envcc.pool(envcc.by_site("death ~ temp", data, site="town", per=10))
    curves = envcc.by_site("death ~ ns(temp, 1)", data, site="town")
    pooled = envcc.pool_curves(curves)
    assert pooled.curve(20, center=10).loc[0, ["coef", "se"]].tolist() == approx([scalar.coef, scalar.se], rel=1e-4)
    assert pooled.q == approx(scalar.q)
    assert 10 * envcc.pool(curves).coef == approx(scalar.coef)
    with pytest.raises(envcc.DataError, match="pool_curves"):
        envcc.pool(envcc.by_site("death ~ ns(temp, 2)", data, site="town"))
    warmer = data.assign(temp=data["temp"] + 1, town=data["town"] + 8)
    with pytest.raises(envcc.DataError, match="separate calls"):
        envcc.pool_curves(pd.concat([curves, envcc.by_site("death ~ ns(temp, 1)", warmer, site="town")]))


@pytest.mark.parametrize(
    ("terms", "design"),
    [
        ("pm10 + ns(lag(temp, 1), 3) + C(dow)", envcc.TimeStratified()),
        ("lag_mean(pm10, 0, 1) + crossbasis(temp, lag=2, argvar={'df': 2}) + rare_day", envcc.TimeStratified()),
        ("I(pm10 > 40) + harmonic(date, 1) + dow", envcc.TimeStratified(28, False, origin="2015-01-05")),
    ],
)
@pytest.mark.parametrize("cov_type", ["model", "quasi"])
def test_sites_fitted_in_one_batch_equal_their_own_fits(terms, design, cov_type, city, monkeypatch):
    rng, formula, options = np.random.default_rng(3), f"death ~ {terms}", {"cov_type": cov_type, "offset": "log_pop"}
    parts = [
        city[start:].sample(frac=0.9, random_state=start).assign(town=start, temp=lambda d, k=start: d["temp"] + k / 50)
        for start in range(0, 900, 150)
    ]
    data = pd.concat(parts).assign(death=lambda d: rng.poisson(20 * np.exp(d["town"] / 1e5 * d["temp"])))
    data["rare_day"] = (rng.random(len(data)) < 0.05) * (data["town"] != 300)  # so that one site drops a column
    alone, original = [], Job._alone
    monkeypatch.setattr(Job, "_alone", lambda job, table: alone.append(table) or original(job, table))
    table = envcc.by_site(formula, data, design, site="town", per=-10, **options)
    assert len(alone) == ("rare_day" in terms)
    for (_, rows), row in zip(data.groupby("town"), table.itertuples(), strict=True):
        fit = envcc.case_crossover(formula, rows, design, **options)
        effect = fit.effect(per=-10)
        assert (row.coef, row.se, row.low) == approx((effect.coef, effect.se, effect.low))
        assert (row.n_events, row.n_days) == (fit.n_events, fit.n_days)


def test_a_batch_leaves_each_fault_to_its_site(city):
    sound = [city.assign(town=name) for name in "abc"]
    faulty = {"d": {"death": 0}, "e": {"pm10": 5.0}, "f": {"death": (city["pm10"] == city["pm10"].max()) * 1}}
    data = pd.concat([*sound, *(city.assign(town=name, **change) for name, change in faulty.items())])
    with pytest.warns(envcc.LeftOutWarning, match="3 sites could not be fitted: d, e, f"):
        table = envcc.by_site("death ~ pm10", data, site="town")
    assert table["coef"][:3].tolist() == approx([envcc.case_crossover("death ~ pm10", city).effect().coef] * 3)
    assert all(map(str.__contains__, table["reason"][3:], ["no events", "does not vary", "does not converge"]))


@pytest.mark.parametrize("term", ["pm10:town", "pm10:C(town)"])
def test_a_site_that_is_the_modifier_is_its_own_group(term, towns):
    right = envcc.by_site("death ~ pm10", towns, site="town")["coef"].tolist()
    with pytest.warns(envcc.ModelWarning, match="was dropped"):
        assert envcc.by_site(f"death ~ pm10 + {term}", towns, site="town")["coef"].tolist() == approx(right)


def test_a_spline_beside_an_indicator_keeps_each_sites_knots(towns):
    formula = "death ~ I(temp > temp.quantile(0.9)) + ns(temp, 3)"
    with pytest.warns(envcc.ModifierWarning, match="held fixed"):
        table = envcc.by_site(formula, towns, site="town")
    alone = [envcc.case_crossover(formula, rows).params.iloc[0] for _, rows in towns.groupby("town")]
    assert (table["coef"].tolist(), "curve" in table) == (approx(alone), False)


@pytest.mark.parametrize("formula", ["events ~ temp", "events ~ temp + temp:old", "events ~ temp + temp:age"])
def test_linked_cases_are_fitted_by_site_and_not_by_subgroup(towns, formula):
    rng = np.random.default_rng(3)
    cases = towns.sample(1500, replace=True, random_state=1)[["town", "date"]]
    cases = cases.assign(old=rng.integers(0, 2, len(cases)), age=rng.integers(60, 90, len(cases)))
    weather = towns[["town", "date", "temp"]].dropna()
    cases = cases.merge(weather[["town", "date"]])
    given = {name: value for name, value in {"old": 1, "age": 70}.items() if name in formula} or None
    table = envcc.by_site(formula, envcc.link_cases(cases, weather, site="town"), given=given)
    alone = [
        envcc.case_crossover(formula, envcc.link_cases(own, weather[weather["town"] == town], site="town"))
        for town, own in cases.groupby("town")
    ]
    assert table["site"].tolist() == sorted(set(cases["town"]))
    assert table["coef"].tolist() == approx([fit.effect(given=given).coef for fit in alone])


def test_a_burden_from_a_column_for_each_lag_asks_for_the_daily_column(towns):
    data = towns.sort_values(["town", "date"]).dropna(subset="temp")
    data = data.set_index("date").groupby("town")[["temp", "death"]].resample("D").mean().reset_index()
    data = data.assign(**{f"t{lag}": data.groupby("town")["temp"].shift(lag) for lag in (1, 2)})
    basis = "lag=[1, 2], argvar={'knots': [10], 'Boundary.knots': [-5, 25]}"
    pooled = {
        exposure: envcc.pool_curves(envcc.by_site(f"death ~ crossbasis({exposure}, {basis})", data, site="town"))
        for exposure in ("temp", "[t1, t2]")
    }
    with pytest.raises(envcc.DataError, match="exposure="):
        pooled["[t1, t2]"].attributable(data, center=10)
    with warnings.catch_warnings(action="ignore", category=envcc.ExtrapolationWarning):
        listed = pooled["[t1, t2]"].attributable(data, center=10, exposure="temp", lag=[1, 2], seed=0)
        assert listed["number"].tolist() == approx(pooled["temp"].attributable(data, center=10)["number"].tolist())


@pytest.mark.parametrize("knots", ["common", "site"])
@pytest.mark.parametrize(
    ("terms", "asked"),
    [
        ("crossbasis(temp, lag=3, argvar={'df': 3}, arglag={'df': 2}) + ns(pm10, 2)", {}),
        ("ns(lag_mean(temp, 0, 2), 3) + C(date.dt.day_of_week)", {"at": 15, "center": 10}),
        ("crossbasis(temp, lag=2, argvar={'fun': 'lin'}) + pm10", {"per": 10}),
        ("bs(np.log(temp + 50), df=4)", {}),
        ("I(temp ** 2)", {"at": 15, "center": 10}),
    ],
)
def test_curves_from_a_batch_are_those_of_each_site_alone(towns, terms, asked, knots, monkeypatch):
    def table():
        return envcc.by_site(f"death ~ {terms}", towns, site="town", knots=knots, cov_type="quasi", **asked)

    with monkeypatch.context() as batched:
        batched.setattr(job, "LEAST_BATCH", 1)
        batched.setattr(job.Job, "_alone", None)
        together = table()
    monkeypatch.setattr(job, "LEAST_BATCH", np.inf)
    alone = table()
    pd.testing.assert_frame_equal(together.drop(columns="curve"), alone.drop(columns="curve"), rtol=1e-6)
    for ours, theirs in zip(together["curve"], alone["curve"], strict=True):
        points = theirs.percentiles([0, 10, 90, 100])
        assert ours.percentiles([0, 10, 90, 100]).tolist() == points.tolist()
        pd.testing.assert_frame_equal(*(each.curve(points[1:3], center=10) for each in (ours, theirs)), rtol=1e-6)


def test_a_covariates_columns_for_each_lag_take_each_sites_own_knots(towns, monkeypatch):
    formula, data = (
        "death ~ pm10 + crossbasis([temp, other], argvar={'df': 3})",
        towns.assign(other=towns["temp"].to_numpy()[::-1]),
    )
    monkeypatch.setattr(job, "LEAST_BATCH", 1)
    alone = [envcc.case_crossover(formula, rows).effect().coef for _, rows in data.groupby("town")]
    assert envcc.by_site(formula, data, site="town")["coef"].tolist() == approx(alone)
