"""Meta-analysis equals metafor's and mixmetapy's, and names what cannot be pooled."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx
from scipy.linalg import block_diag

import envcc
from envcc.errors import ExtrapolationWarning, InferenceWarning, LeftOutWarning
from envcc.pooling.meta import meta_analyse

METAFOR = json.loads((Path(__file__).parents[1] / "reference" / "pooling.json").read_text())


@pytest.fixture
def sites():
    return pd.DataFrame(METAFOR["sites"])


def near(expected):
    return approx(np.ravel(expected), rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("r", METAFOR["fits"], ids=lambda r: " ".join(r["options"].values()))
def test_pooling_is_metafors(r, sites):
    pooled = pickle.loads(pickle.dumps(envcc.pool(sites, **r["options"])))
    assert [pooled.coef, pooled.se, pooled.low, pooled.high] == near(r["mean"])
    assert [pooled.tau2, pooled.tau2_groups, pooled.q, pooled.q_pvalue] == near([*r["tau2"], r["q"], r["q_pvalue"]])
    ours = pooled.coefficients()[["coef", "se", "low", "pvalue"]].to_numpy().T.ravel()
    assert ours == near([r["beta"], r["se"], r["low"], r["pvalue"]])
    assert pooled.term_tests()[["statistic", "pvalue"]].to_numpy(dtype=float).ravel() == near(r["tests"])
    assert pooled.sites()["coef"].to_numpy() == near(r["shrunken"])
    if r["tests"]:
        assert pooled.predict(sites[:3])[["coef", "se"]].to_numpy().T.ravel() == near(
            [r["fitted"][:3], r["fitted_se"][:3]]
        )
    if "i2" in r:
        assert pooled.i2 == approx(r["i2"])
        # metafor shrinks the prediction's variance too, and mixmeta, which envcc follows, does not.
        kept = sites["se"] ** 2 / (sites["se"] ** 2 + pooled.tau2)
        variance = np.square(r["shrunken_se"]) + (1 - kept**2) * np.square(r["fitted_se"])
        assert pooled.sites()["se"].to_numpy() == near(np.sqrt(variance))


def curves(seed, sites=20, size=3, spread=1.0):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(sites, size, size + 3)) * rng.uniform(0.2, 0.6, (sites, 1, 1))
    design, groups = np.column_stack([np.ones(sites), rng.normal(size=sites)]), np.arange(sites) // 4
    true = spread * (rng.normal(size=(sites, size)) + rng.normal(size=(sites, size))[groups]) + design[:, 1:]
    estimates = true + (roots @ rng.normal(size=(sites, size + 3, 1)))[:, :, 0]
    return estimates, roots @ roots.transpose(0, 2, 1), design, groups


@pytest.mark.parametrize("method", ["reml", "ml", "fixed"])
@pytest.mark.parametrize("spread", [0.2, 1])
def test_several_outcomes_are_mixmetapys(method, spread):
    estimates, covariances, design, _ = curves(1, spread=spread)
    theirs = pytest.importorskip("mixmetapy").mixmeta(estimates, covariances, X=design, method=method)
    ours = meta_analyse(estimates, covariances, design, method=method)
    assert ours.beta.ravel() == approx(np.ravel(theirs.coef), abs=1e-4)
    assert ours.covariance == approx(theirs.vcov, abs=1e-4)
    assert ours.q == approx(np.ravel(theirs.qtest()["Q"])[0])


@pytest.mark.parametrize("seed", range(3))
def test_two_levels_of_several_outcomes_equal_the_dense_formulas(seed):
    estimates, covariances, design, groups = curves(seed, spread=seed / 2)
    fit = meta_analyse(estimates, covariances, design, groups)
    x, y = np.kron(design, np.eye(3)), estimates.ravel()

    def dense(psi, psi_groups):
        between = np.kron(np.eye(20), psi) + np.kron(groups[:, None] == groups, psi_groups)
        weight = np.linalg.inv(block_diag(*covariances) + between)
        covariance = np.linalg.inv(x.T @ weight @ x)
        residual = y - x @ covariance @ x.T @ weight @ y
        deviance = residual @ weight @ residual - np.linalg.slogdet(weight)[1] - np.linalg.slogdet(covariance)[1]
        spread = x @ covariance @ x.T + between - between @ weight @ between
        return deviance, covariance, y - residual + between @ weight @ residual, spread

    deviance, covariance, shrunken, spread = dense(fit.psi, fit.psi_groups)
    assert fit.covariance == approx(covariance)
    assert fit.sites()[0].ravel() == approx(shrunken)
    assert fit.sites()[1] == approx(np.einsum("ikil->ikl", spread.reshape(20, 3, 20, 3)))
    slope = fit.beta[1]
    assert fit.term_tests({"x": [1]}).iloc[0, 0] == approx(slope @ np.linalg.solve(covariance[3:, 3:], slope))
    for a, b, c, d in np.random.default_rng(0).normal(0, 0.01, (30, 4, 3, 3)):
        moved = [
            (np.eye(3) + e) @ psi @ (np.eye(3) + e).T + f @ f.T
            for psi, e, f in ((fit.psi, a, b), (fit.psi_groups, c, d))
        ]
        assert dense(*moved)[0] > deviance


@pytest.mark.parametrize("seed", range(4))
def test_the_fit_does_not_depend_on_the_outcomes_basis_or_the_predictors_unit(seed):
    estimates, covariances, design, _ = curves(seed, sites=8, size=5, spread=seed / 3)
    basis = np.random.default_rng(seed).normal(size=(5, 5)) * np.logspace(-4, 4, 5)[:, None]
    plain = meta_analyse(estimates, covariances, design)
    other = meta_analyse(estimates @ basis.T, basis @ covariances @ basis.T, design @ [[1, 1e6], [0, 1e3]])
    assert np.linalg.solve(basis, other.mean()[0]) == approx(plain.mean()[0], abs=1e-5)


def test_the_headline_is_the_effect_at_the_predictors_mean(sites):
    pooled = envcc.pool(sites, predictors="latitude")
    at_mean = pooled.predict({"latitude": sites["latitude"].mean()})
    assert (pooled.coef, pooled.se) == approx((at_mean["coef"][0], at_mean["se"][0]))
    assert envcc.pool(sites, predictors="I(latitude - 1000)").coef == approx(pooled.coef)
    assert "Mean effect" in repr(pooled)
    assert json.loads(json.dumps(pooled.to_dict()))["n_sites"] == 24


@pytest.mark.parametrize(
    ("name", "predictors"),
    [("PM2.5", "PM2.5"), ("PM2.5", "scale(`PM2.5`, ddof=0)"), ("scale", "poly(scale, 1)"), ("a b", "ns(`a b`, df=1)")],
)
def test_a_predictor_may_have_any_name(name, predictors, sites):
    plain = envcc.pool(sites, predictors="latitude").predict({"latitude": 50})
    pooled = envcc.pool(sites.rename(columns={"latitude": name}), predictors=predictors)
    assert pooled.predict({name: 50})["coef"][0] == approx(plain["coef"][0])


def test_shrunken_estimates_keep_the_tables_layout(towns):
    with warnings.catch_warnings(action="ignore", category=LeftOutWarning):
        table = envcc.by_site(
            "death ~ pm10", pd.concat([towns, towns[:90].assign(town="a", death=0)]), site="town", per=10
        )
        pooled = envcc.pool(table.set_axis([7, 7, 3]))
    shrunken = pooled.sites()
    assert list(shrunken.columns) == list(table.columns)
    assert shrunken["site"].tolist() == ["a", "north", "south"]
    assert shrunken["coef"].isna().tolist() == [True, False, False]
    assert (pooled.term, pooled.per) == ("pm10", 10)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"latitude": lambda t: t["latitude"].mask(t.index == 4)}, {"predictors": "I(latitude > 40)"}, "latitude.*s05"),
        ({"coast": lambda t: t["coast"].mask(t.index == 4)}, {"predictors": "C(coast)"}, "coast.*s05"),
        ({"x": ["n/a", *map(str, range(23))]}, {"predictors": "x"}, "n/a"),
        ({"x": range(24)}, {"predictors": "np.log(x)"}, "finite number for s01"),
        ({}, {"predictors": "latitud"}, "latitude"),
        ({}, {"predictors": "site"}, "24 sites cannot bear"),
        ({"x": 3}, {"predictors": "latitude + x"}, "x is the same in all sites"),
        ({}, {"predictors": "coef ~ latitude"}, "right side"),
        ({}, {"predictors": ["latitude"]}, "right side"),
        ({}, {"predictors": "latitude +* ("}, "Cannot read"),
        ({}, {"within": "site"}, "alone in its 'site'"),
        ({}, {"within": "country"}, "no column 'country'"),
        ({"state": "a"}, {"within": "state"}, "in one 'state'"),
        ({"state": lambda t: t["state"].mask(t.index == 4)}, {"within": "state"}, "state.*s05"),
        ({}, {"within": "state", "predictors": "state"}, "no variation between"),
        ({}, {"within": "state", "method": "dl"}, "reml"),
        ({}, {"within": "state", "method": "fixed"}, "reml"),
        ({}, {"interval": "knha"}, "hartung-knapp"),
        ({"per": [1] + [10] * 23}, {}, "per is 1 in s01 but 10 in s02.*multiply"),
        ({"at": [np.nan] + [25] * 23}, {}, "at is"),
        ({"center": range(24)}, {}, "center is"),
    ],
)
def test_what_cannot_be_pooled_is_named(change, options, message, sites):
    with pytest.raises(envcc.DataError, match=message):
        envcc.pool(sites.assign(**change), **options)


def test_a_site_without_an_estimate_needs_no_unit_or_predictor(sites):
    table = sites.assign(per=10, exposure="o3", coast=sites["coast"].astype("category").cat.add_categories("far"))
    table = table.convert_dtypes().mask(pd.Series(sites.index == 0), axis=0)
    with pytest.warns(LeftOutWarning):
        pooled = envcc.pool(table, predictors="latitude + coast", within="state")
    assert pooled.coef == approx(envcc.pool(sites[1:], predictors="latitude + coast", within="state").coef)
    assert (pooled.term, pooled.per) == ("o3", 10)


def test_a_prediction_names_what_the_sites_cannot_tell(sites):
    pooled = envcc.pool(sites, predictors="latitude + coast")
    with pytest.warns(ExtrapolationWarning, match="latitude = 80"):
        pooled.predict({"latitude": [40, 80], "coast": "west"})
    for at, message in [
        ({"latitude": 40}, "coast"),
        ({"latitude": 40, "coast": "south"}, "south"),
        ({"latitude": "high", "coast": "west"}, "numbers"),
        ({"latitude": 40, "coast": "west", "size": 3}, "'size' is no predictor"),
    ]:
        with pytest.raises(envcc.DataError, match=message):
            pooled.predict(at)
    with pytest.raises(envcc.DataError, match="at least 2"):
        envcc.pool(sites[:1], interval="hartung-knapp")


def two_by_two(sites, events, exposed):
    """Each site's estimate when a share of days is exposed and the rate ratio is 1.1."""
    rng = np.random.default_rng(0)
    total = rng.poisson(events, sites)
    hit = rng.binomial(total, 1.1 * exposed / (1 + 0.1 * exposed)).astype(float)
    hit[hit == 0] = np.nan
    coef = np.log(hit / (total - hit) * (1 - exposed) / exposed)
    return pd.DataFrame({"coef": coef, "se": np.sqrt(1 / hit + 1 / (total - hit)), "n_events": total})


@pytest.mark.filterwarnings("ignore::envcc.errors.LeftOutWarning")
def test_only_sparse_sites_are_sent_to_the_joint_fit():
    for sparse in (two_by_two(100, 55, 0.03), two_by_two(300, 100, 0.08)):
        with pytest.warns(InferenceWarning, match="case_crossover"):
            assert envcc.pool(sparse).low > np.log(1.1)
    for sound in (two_by_two(100, 55, 0.5), two_by_two(20, 5000, 0.03), two_by_two(5, 300, 0.1)):
        assert envcc.pool(sound).low < np.log(1.1)


def test_predictors_values_may_be_an_arrow_table():
    table = pd.DataFrame({"coef": [0.1, 0.2, 0.3, 0.4], "se": 0.1, "latitude": [30, 40, 50, 60]})
    predicted = envcc.pool(table, predictors="latitude").predict(pa.table({"latitude": [35, 55], "other": [1, 2]}))
    assert predicted["coef"].tolist() == approx([0.15, 0.35])


def test_a_code_in_a_predictor_is_named():
    table = pd.DataFrame({"coef": [0.1, 0.2, 0.3, 0.4, 0.2], "se": 0.1, "green": [30, 40, 50, -999, 35]})
    with pytest.warns(envcc.DataWarning, match="'green' is -999 at row 3"):
        envcc.pool(table, predictors="green")
