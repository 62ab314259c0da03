"""Pooled curves, shrunken curves, minima, lag-responses and burdens, against plain computations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.interpolate import BSpline
from scipy.stats import chi2

import envcc
from envcc import DataError
from envcc.pooling.meta import meta_analyse


def placed(temp):
    return np.array([temp.min(), temp.quantile(0.6), temp.max()])


def quadratic(values, knots):
    """R's bs(degree=2) with one knot."""
    return BSpline(np.repeat(knots, [3, 1, 3]), np.eye(4)[:, 1:], 2)(np.asarray(values, dtype=float))


def arrays(table):
    return np.array([c.params for c in table["curve"]]), np.array([c.cov_params() for c in table["curve"]])


def test_with_its_own_knots_a_site_has_its_own_fits_answers(cities, heat, own):
    fit, curve = envcc.case_crossover(heat, cities[cities["city"] == "c5"]), own["curve"][5]
    assert curve.curve([5, 30], center="min").to_numpy() == approx(fit.curve([5, 30], center="min").to_numpy())
    for cumulative in (False, True):
        ours, theirs = (each.lag_response(30, center=20, cumulative=cumulative) for each in (curve, fit))
        assert ours.to_numpy() == approx(theirs.to_numpy())
        assert ours.attrs == theirs.attrs
    ours, theirs = curve.minimum(seed=1), fit.minimum(seed=1)
    assert (ours.value, ours.searched) == (approx(theirs.value), approx(theirs.searched))
    assert (ours.low, ours.high, ours.percentile) == approx((theirs.low, theirs.high, theirs.percentile), abs=0.5)
    assert curve.percentiles([2.5, 99]) == approx(cities[cities["city"] == "c5"]["temp"].quantile([0.025, 0.99]))


def test_own_knots_leave_the_unit_of_a_scaled_exposure_common(cities):
    common, own = (envcc.by_site("death ~ scale(temp)", cities, site="city", knots=k) for k in ("common", "site"))
    assert own["coef"].tolist() == approx(common["coef"].tolist())


def test_the_second_stage_is_mixmetas_on_the_averaged_knots(cities, own):
    design = np.column_stack([np.ones(8), own["warmth"]])
    theirs = pytest.importorskip("mixmetapy").mixmeta(*(x * 30**k for k, x in enumerate(arrays(own), 1)), X=design)
    beta, covariance, psi = np.reshape(theirs.coef, (2, 3)) / 30, theirs.vcov / 900, np.squeeze(theirs.Psi) / 900
    pooled = envcc.pool_curves(own, predictors="warmth")
    knots = np.array([placed(days["temp"]) for _, days in cities.groupby("city")])
    for curve, warmth in ((pooled, own["warmth"].mean()), (pooled.predict({"warmth": 10})["curve"][0], 10)):
        row = np.kron([1, warmth], np.subtract(*quadratic([28, 15], knots.mean(axis=0))))
        expected = [row @ beta.ravel(), np.sqrt(row @ covariance @ row)]
        assert curve.curve(28, center=15).loc[0, ["coef", "se"]].tolist() == approx(expected, rel=2e-3)
    wald = beta[1] @ np.linalg.solve(covariance[3:, 3:], beta[1])
    assert pooled.term_tests().loc["warmth"].tolist() == approx([wald, 3, chi2.sf(wald, 3)], rel=0.01)
    (theta, within), x = (each[2] for each in arrays(own)), np.kron(design[2], np.eye(3))
    pull, row = psi @ np.linalg.inv(psi + within), np.subtract(*quadratic([25, 15], knots[2]))
    mean, variance = x @ beta.ravel() + pull @ (theta - x @ beta.ravel()), x @ covariance @ x.T + psi - pull @ psi
    shrunken = pooled.sites()["curve"][2].curve(25, center=15)
    assert shrunken.loc[0, ["coef", "se"]].tolist() == approx([row @ mean, np.sqrt(row @ variance @ row)], rel=2e-3)
    assert list(pooled.sites().columns) == list(own.columns)


def test_shrunken_minima_follow_each_citys_climate(own):
    alone, shrunken = (
        np.abs([curve.minimum(draws=2).value - 12 - 2 * k for k, curve in enumerate(table["curve"])]).mean()
        for table in (own, envcc.pool_curves(own).sites())
    )
    assert shrunken < min(alone, 0.75)


def test_the_pooled_percentiles_go_with_the_knots(cities, heat, own):
    each = cities.groupby("city")["temp"].quantile(0.99)
    assert envcc.pool_curves(own).percentiles(99) == approx([each.mean()])
    common = envcc.pool_curves(envcc.by_site("death ~ ns(temp, 2)", cities, site="city"))
    assert common.percentiles([1, 50, 99]) == approx(cities["temp"].quantile([0.01, 0.5, 0.99]), abs=0.15)


def test_a_minimum_on_the_edge_is_named_with_its_site(cities):
    rising = cities.assign(death=np.random.default_rng(1).poisson(50 * np.exp(0.02 * cities["temp"])))
    pooled = envcc.pool_curves(envcc.by_site("death ~ ns(temp, 2)", rising, site="city", knots="site"))
    with pytest.warns(envcc.InferenceWarning, match="lower edge"):
        assert pooled.minimum(draws=2).edge == "lower"
    with pytest.warns(envcc.InferenceWarning, match="In c0: .*lower edge.* and 5 more"):
        pooled.attributable(rising, center="min", draws=2)


def test_curves_of_one_coefficient_equal_the_scalar_pooling_within_regions(cities):
    table = envcc.by_site("death ~ ns(temp, 1)", cities, site="city", per=10).assign(region=list("aabbccdd"))
    scalar, pooled = envcc.pool(table, within="region"), envcc.pool_curves(table, within="region")
    assert pooled.curve(20, center=10).loc[0, ["coef", "se"]].tolist() == approx([scalar.coef, scalar.se], rel=1e-4)
    figures = ["coef", "se", "rr_low"]
    assert pooled.sites()[figures].to_numpy() == approx(scalar.sites()[figures].to_numpy(), rel=1e-4)
    assert "in 4 groups of region" in repr(pooled)


def test_a_figure_that_is_no_contrast_of_the_curve_is_not_shrunken(cities):
    with pytest.warns(envcc.ModifierWarning):
        table = envcc.by_site("death ~ temp + I(temp**2)", cities, site="city")
    assert envcc.pool_curves(table).sites()["coef"].isna().all()


def test_a_site_without_a_curve_keeps_its_row(cities):
    broken = cities.assign(death=cities["death"].mask(cities["city"] == "c1", 0))
    with pytest.warns(envcc.LeftOutWarning):
        table = envcc.by_site("death ~ ns(temp, 2)", broken, site="city", at=22, center=15, knots="site")
    with pytest.warns(envcc.LeftOutWarning, match="without 1 site"):
        pooled = envcc.pool_curves(table)
    sites = pooled.sites()
    assert sites["curve"].isna().tolist() == sites["coef"].isna().tolist() == [k == 1 for k in range(8)]
    assert sites["coef"][3] == approx(sites["curve"][3].curve(22, center=15)["coef"][0])
    with pytest.warns(envcc.LeftOutWarning, match="leaves out 1 site with no curve: c1"):
        assert len(pooled.attributable(broken, center=15, draws=2)) == 8


@pytest.mark.parametrize("question", [{"percentile": 99, "center": "min"}, {"at": 20, "center": 12}])
def test_the_pooled_lag_response_weighs_each_sites_own(question, cities, heat, own):
    pooled, sums = envcc.pool_curves(own, method="fixed"), []
    for (_, days), shrunken in zip(cities.groupby("city"), pooled.sites()["curve"], strict=True):
        fit = envcc.case_crossover(heat, days)
        center = shrunken.minimum(draws=2).value if question["center"] == "min" else 12
        values = [question.get("at", days["temp"].quantile(0.99)), center]
        rows = np.kron(np.subtract(*quadratic(values, placed(days["temp"]))), np.eye(2))
        precision = np.linalg.inv(rows @ fit.cov_params().to_numpy() @ rows.T)
        sums.append((precision, precision @ rows @ fit.params.to_numpy()))
    covariance, lags = np.linalg.inv(sum(each for each, _ in sums)), np.column_stack([np.ones(5), np.arange(5) / 4])
    table = pooled.lag_response(**question)
    assert table["coef"].tolist() == approx(lags @ covariance @ sum(each for _, each in sums))
    assert table["se"].tolist() == approx(np.sqrt(np.diag(lags @ covariance @ lags.T)))
    assert pooled.lag_response(**question, cumulative=True)["coef"].tolist() == approx(table["coef"].cumsum())


@pytest.mark.parametrize("between", [None, ("center", None)])
def test_the_burden_is_that_of_a_loop_over_days(between, cities, own):
    pooled = envcc.pool_curves(own, predictors="warmth")
    table = pooled.attributable(cities[::-1], center="min", between=between, draws=200, seed=1).set_index("site")
    for (name, days), curve in zip(cities.groupby("city"), pooled.sites()["curve"], strict=True):
        center, days = curve.minimum(draws=2).value, days.set_index("date").asfreq("D")
        later = days["death"].rolling(5).mean().shift(-4)
        temp = days["temp"][later.notna()].clip(lower=center if between else None)
        fraction = np.average(1 - 1 / curve.curve(temp, center=center)["rr"], weights=later.dropna())
        expected = [center, fraction, fraction * days["death"].sum()]
        assert table.loc[name, ["center", "fraction", "number"]].tolist() == approx(expected)
    assert table.loc["all", "number"] == approx(table["number"][:-1].sum())
    assert table.loc["all", "fraction"] == approx(table.loc["all", "number"] / cities["death"].sum())


@pytest.mark.parametrize(
    "term", ["crossbasis(temp, lag=[1, 3], argvar={'df': 2})", "ns(lag_mean(temp, 0, 2), 2)", "poly(temp, 2)"]
)
def test_copies_of_a_site_have_the_burden_of_their_joint_fit(term, cities):
    copies = pd.concat(cities[cities["city"] == "c3"].assign(city=name) for name in "abcd")
    pooled = envcc.pool_curves(envcc.by_site(f"death ~ {term}", copies, site="city"))
    options = {"center": 18, "direction": "forward", "draws": 4000, "seed": 1}
    joint = envcc.case_crossover(f"death ~ {term}", copies, site="city").attributable(**options)
    total, apart = (pooled.attributable(copies, **options, total=way).iloc[-1] for way in ("joint", "independent"))
    width = joint.number_high - joint.number_low
    assert total["number"] == approx(joint.number)
    assert total["number_high"] - total["number_low"] == approx(width, rel=0.07)
    assert apart["number_high"] - apart["number_low"] == approx(width / 2, rel=0.07)


def test_many_incomplete_days_are_reported(cities, own):
    days = cities.assign(temp=cities["temp"].mask((cities["city"] == "c4") & (cities["date"] < "2016")))
    with pytest.warns(envcc.LeftOutWarning, match="In c4: 5.% of the events"):
        envcc.pool_curves(own).attributable(days, center=15, draws=2)


def test_joint_errors_have_the_covariance_of_the_mixed_model_equations():
    rng, groups = np.random.default_rng(0), np.arange(9) // 3
    within = rng.uniform(0.5, 2, 9)
    fit = meta_analyse((rng.normal(0, 2, 9) + 4 * groups)[:, None], within[:, None, None], groups=groups)
    prior = fit.psi.item() * np.eye(9) + fit.psi_groups.item() * (groups[:, None] == groups) + 1e7
    expected = np.linalg.inv(np.linalg.inv(prior) + np.diag(1 / within))
    assert np.cov(fit.joint_errors(40_000, rng)[:, 0]) == approx(expected, abs=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_few_sites_that_differ_much_converge(seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(4, 7, 8)) * np.exp(rng.normal(0, 1, (1, 7, 1)))
    estimates = rng.normal(0, 500, (4, 7))
    fit = meta_analyse(estimates, roots @ roots.transpose(0, 2, 1))
    assert fit.psi == approx(np.cov(estimates.T), abs=0.02 * 500**2)


def test_separate_calls_pool_when_their_bases_agree(cities, heat, own):
    halves = [cities[cities["city"] < "c4"], cities[cities["city"] >= "c4"]]
    fixed = "death ~ ns(temp, knots=[15], boundary_knots=[-15, 45])"
    for formula, knots in ((heat, "site"), (fixed, "common"), ("death ~ ns(log(temp + 30), 2)", "site")):
        apart = pd.concat(envcc.by_site(formula, half, site="city", knots=knots) for half in halves)
        together = envcc.by_site(formula, cities, site="city", knots=knots)
        ours, theirs = (envcc.pool_curves(table).curve([5, 25], center=15) for table in (apart, together))
        assert ours.to_numpy() == approx(theirs.to_numpy())


@pytest.mark.parametrize(
    ("first", "second", "knots", "message"),
    [
        ("ns(temp, 2)", "ns(temp, 2)", "common", r"c0 has ns\(knots=\[.*but c4 has ns.*separate calls"),
        ("ns(temp, 2)", "ns(temp, 3)", "site", "as many knots"),
        ("ns(temp, 3)", "bs(temp, 3)", "site", "same kind"),
        (
            "crossbasis(temp, 2, {'df': 2})",
            "crossbasis(temp, 3, {'df': 2})",
            "site",
            "lags 0 to 2 but c4 has the lags 0 to 3",
        ),
        ("ns(temp - temp.mean(), 2)",) * 2 + ("site", r"temp.mean\(\)"),
    ],
)
def test_unequal_bases_are_refused(first, second, knots, message, cities):
    early = cities["city"] < "c4"
    parts = ((first, cities[early]), (second, cities[~early]))
    table = pd.concat(envcc.by_site(f"death ~ {term}", days, site="city", knots=knots) for term, days in parts)
    with pytest.raises(DataError, match=message):
        envcc.pool_curves(table)


def test_curves_at_different_modifiers_are_refused(cities):
    days = cities.assign(wet=np.arange(len(cities)) % 2)
    tables = [
        envcc.by_site(
            "death ~ ns(temp, 2) * wet", days[days["city"] == f"c{k}"], site="city", knots="site", given={"wet": k}
        )
        for k in (0, 1)
    ]
    with pytest.raises(DataError, match="wet = 0 but c1 has its curve at wet = 1"):
        envcc.pool_curves(pd.concat(tables))


def test_bad_input_is_named(cities, own):
    pooled = envcc.pool_curves(own)
    faults = {
        "'warmth' is missing for 1 site: c2": lambda: envcc.pool_curves(
            own.assign(warmth=own["warmth"].mask(own["site"] == "c2")), predictors="warmth"
        ),
        "8 sites cannot bear": lambda: envcc.pool_curves(own, predictors="site"),
        "pooled already": lambda: envcc.pool_curves(pooled.sites()),
        "do not outlast a CSV": lambda: envcc.pool_curves(own.astype({"curve": str})),
        "lack 1 site of those pooled: 'c7'": lambda: pooled.attributable(cities[cities["city"] != "c7"], center=15),
        "summed over its lags": lambda: pooled.attributable(cities, center=15, direction="backward"),
        r"negative \(-1\) at": lambda: pooled.attributable(cities.assign(death=-1), center=15),
        "In c0: No day": lambda: pooled.attributable(cities[::2], center=15),
        "either a value": lambda: pooled.lag_response(center=15),
        "nothing to pool": lambda: pooled.lag_response(15, center=15),
        "no lag-response": lambda: pooled.sites()["curve"][0].lag_response(20, center=15),
        "from 0 to 100": lambda: pooled.percentiles(101),
    }
    for message, call in faults.items():
        with pytest.raises(DataError, match=message):
            call()


def test_coefficients_from_elsewhere_pool_as_those_of_by_site(cities, own):
    (coef, vcov), expected = arrays(own), envcc.pool_curves(own)
    bases = [
        {"fun": "bs", "degree": 2, "knots": [knot], "Boundary.knots": [low, high]}
        for low, knot, high in (placed(days["temp"]) for _, days in cities.groupby("city"))
    ]
    table = pd.DataFrame({"site": own["site"], "coef": list(coef), "vcov": list(vcov)})
    packed = table.assign(vcov=[[each[i, j] for j in range(3) for i in range(j, 3)] for each in vcov], basis=bases)
    pooled, bare = pickle.loads(pickle.dumps(envcc.pool_curves(packed))), envcc.pool_curves(table)
    assert pooled.curve(28, center=15).to_numpy() == approx(expected.curve(28, center=15).to_numpy())
    assert pooled.minimum(draws=2).value == approx(expected.minimum(draws=2).value, abs=1e-3)
    burden = pooled.attributable(cities, center="min", outcome="death", exposure="temp", site="city", lag=4, draws=2)
    assert burden["number"].tolist() == approx(expected.attributable(cities, center="min", draws=2)["number"])
    assert bare.params.tolist() == approx(expected.params)
    assert bare.sites()["coef"][1] == approx(expected.sites()["curve"][1].params.to_numpy())
    faults = {
        "without their basis": lambda: bare.curve(20, center=10),
        "depends on data": lambda: envcc.pool_curves(table, basis={"fun": "ns", "df": 3}),
        "2 columns, but there are 3": lambda: envcc.pool_curves(table, basis={"knots": [1], "Boundary.knots": [0, 2]}),
        "In c0: .*not symmetric": lambda: envcc.pool_curves(table.assign(vcov=list(np.tril(vcov)))),
        "not positive definite for c0": lambda: envcc.pool_curves(table.assign(vcov=list(-vcov))),
        "outcome=, exposure=, site=": lambda: pooled.attributable(cities, center=15),
    }
    for message, call in faults.items():
        with pytest.raises(DataError, match=message):
            call()


def test_dask_gives_the_same_curves_and_burdens(cities, heat, own):
    frame = pytest.importorskip("dask.dataframe").from_pandas(cities, npartitions=2)
    ours = envcc.pool_curves(envcc.by_site(heat, frame, site="city", knots="site")).attributable(
        frame, center=15, draws=2
    )
    assert ours["number"].tolist() == approx(envcc.pool_curves(own).attributable(cities, center=15, draws=2)["number"])


def test_the_plot_draws_each_site_at_its_percentiles(own):
    pooled = envcc.pool_curves(own)
    ax = envcc.plot.site_curves(pooled, center="min")
    curve, (x, y) = pooled.sites()["curve"][0], ax.lines[0].get_xydata()[989]
    assert (x, y) == approx((pooled.percentiles(99)[0], curve.curve(curve.percentiles(99), center="min")["rr"][0]))
    envcc.plot.lag_response(pooled.lag_response(percentile=99, center="min"), ax=ax)
    assert "percentile 99 against the minimum" in ax.get_ylabel().replace("\n", " ")
