"""Every variance against the formulas of docs/methods.md, written with dense matrices and general solvers."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from pygam.utils import b_spline_basis
from pytest import approx
from scipy import linalg, optimize, stats
from scipy.sparse.csgraph import connected_components

import envcc

REACH = 9  # 1.5 * 170^(1/3) = 8.3, rounded up
HUBER = 1.345
TERMS = {"line": "y ~ x + z", "smooth": "y ~ x + ps(z, 3)"}
DESIGNS = {"strata": envcc.TimeStratified(), "symmetric": envcc.SymmetricBidirectional(4)}
COV_TYPES = ["model", "quasi", "robust", "hac", "driscoll-kraay"]


@pytest.fixture(scope="module")
def data():
    """Two sites of 170 and 120 days that partly overlap, with absent days, overdispersion and shared shocks."""
    rng = np.random.default_rng(8)
    day, site = np.r_[0:170, 90:210], np.repeat([0, 1], [170, 120])
    x, z = rng.normal(size=(2, 290))
    shock = np.convolve(rng.normal(0, 0.07, 212), np.ones(3), "valid")[day]
    y = rng.poisson(np.exp(3.9 - 0.6 * site + 0.1 * x + 0.1 * np.sin(2 * z) + shock))
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta(day, "D")
    frame = pd.DataFrame({"site": site, "day": day, "date": dates, "x": x, "z": z, "y": y})
    return frame[np.arange(290) % 31 != 20].reset_index(drop=True)


def columns_and_roughness(data, terms):
    if terms == "line":
        return data[["x", "z"]].to_numpy(), np.zeros((2, 2))
    basis = b_spline_basis(data["z"].to_numpy(), [data["z"].min(), data["z"].max()], 13, sparse=False, periodic=False)
    differences = np.diff(np.eye(13), 2, axis=0)[:, 1:]
    return np.column_stack([data["x"], basis[:, 1:]]), linalg.block_diag(0, differences.T @ differences)


def pairs(values):
    return np.subtract.outer(np.asarray(values), np.asarray(values))


def members_of(data, design):
    """Row t marks the days of the set that day t heads."""
    apart, same_site = pairs(data["day"]), pairs(data["site"]) == 0
    if design == "strata":
        return same_site & (apart % 7 == 0) & (pairs(data["date"].dt.month) == 0)
    if design == "sites":
        return same_site
    members = same_site & np.isin(apart, [-4, 0, 4])
    return members & (members.sum(axis=1) == 3)[:, None]


def chances(members, x, beta):
    risks = members * np.exp(x @ beta)
    return risks / np.maximum(risks.sum(axis=1, keepdims=True), 1e-300)


def maximize(members, weights, totals, x, penalty):
    """Newton's method on `totals'b - sum_t weights_t log sum_s members_ts exp(x_s'b) - b'Sb / 2`."""
    beta = np.zeros(x.shape[1])
    for _ in range(12):
        chance = chances(members, x, beta)
        means = chance @ x
        information = (x.T * (weights @ chance)) @ x - (means.T * weights) @ means
        penalty_now = penalty(information)
        beta = beta + np.linalg.solve(information + penalty_now, totals - weights @ means - penalty_now @ beta)
    return beta, information, penalty_now


def tuned(roughness):
    """The penalty that leaves one degree of freedom for x and three for the smooth."""

    def penalty(information):
        def excess(log_strength):
            return np.trace(np.linalg.solve(information + np.exp(log_strength) * roughness, information)) - 4

        return roughness * np.exp(optimize.brentq(excess, 0, 15)) if roughness.any() else roughness

    return penalty


def weights_and_widening(data, cov_type, freedom, residual_df):
    if cov_type == "robust":
        return np.eye(len(data)), 1
    weights = np.maximum(0, 1 - np.abs(pairs(data["day"])) / (REACH + 1))
    if cov_type == "hac":
        weights = weights * (pairs(data["site"]) == 0)
    else:
        residual_df *= pd.Series(freedom)[freedom > 0].groupby(data["day"]).mean().sum() / freedom.sum()
    return weights, (stats.t.ppf(0.975, 1.5 * residual_df / (REACH + 1)) / stats.norm.ppf(0.975)) ** 2


@pytest.fixture(scope="module", params=[(design, terms) for design in DESIGNS for terms in TERMS], ids="-".join)
def crossover(request, data):
    """The design and the terms, with the coefficients, the dispersion and each covariance that they should give."""
    design, terms = request.param
    (x, roughness), y, members = columns_and_roughness(data, terms), data["y"].to_numpy(), members_of(data, design)
    heads = members.any(axis=1)
    beta, information, penalty = maximize(members, y * heads, (y * heads) @ x, x, tuned(roughness))
    bread, scores = np.linalg.inv(information + penalty), (x - chances(members, x, beta) @ x) * heads[:, None]

    unbiased = beta
    if design == "symmetric":
        uses = (members @ y).sum() / (y * heads).sum()
        unbiased = maximize(members, members @ y, (members.sum(axis=0) * y) @ x, x, lambda _: uses * penalty)[0]
    operator = np.diag(heads * 1.0) - np.diag(chances(members, x, unbiased))[:, None] * members
    linked = pairs(connected_components(members)[1]) == 0
    residuals, working = operator @ y, np.diag(chances(linked, x, unbiased)) * (linked @ y)
    covariance = (operator * working) @ operator.T
    freedom = np.diag(covariance) / working
    residual_df = freedom.sum() - np.trace(bread @ information)
    if design == "strata":
        dispersion = (residuals**2 / working).sum() / residual_df
        expected = {"model": bread, "quasi": dispersion * bread}
    else:
        dispersion = residuals @ residuals / (operator**2 @ y).sum() * freedom.sum() / residual_df
        expected = {"model": bread, "quasi": dispersion * bread @ ((scores.T * y) @ scores + penalty) @ bread}

    poisson = (scores.T * working) @ scores
    leverage = working * np.diag(scores @ np.linalg.solve(poisson + penalty, scores.T))
    parts = scores * (residuals / np.sqrt(np.maximum(1 - leverage / np.where(heads, freedom, 1), 0.05)))[:, None]
    for cov_type in COV_TYPES[2:]:
        weights, widening = weights_and_widening(data, cov_type, freedom, residual_df)
        restore = linalg.sqrtm(poisson @ np.linalg.inv(scores.T @ (weights * covariance) @ scores))
        meat = widening * restore @ parts.T @ weights @ parts @ restore.T
        expected[cov_type] = bread @ (meat + dispersion * penalty) @ bread
    return design, terms, beta, dispersion, expected


def assert_covariance(fit, expected):
    scales = np.outer(*[np.sqrt(np.diag(expected))] * 2)
    assert fit.cov_params().to_numpy() / scales == approx(expected / scales, abs=1e-5)


@pytest.mark.parametrize("cov_type", COV_TYPES)
def test_a_case_crossover_fit(cov_type, crossover, data):
    design, terms, beta, dispersion, expected = crossover
    fit = envcc.case_crossover(TERMS[terms], data, DESIGNS[design], site="site", cov_type=cov_type)
    assert fit.params.tolist() == approx(beta, abs=1e-7)
    assert fit.dispersion == approx(dispersion)
    assert_covariance(fit, expected[cov_type])


def test_the_summary_gives_the_reach_in_days_or_hours(data):
    hourly = data.loc[data.index.repeat(24)].reset_index(drop=True)
    hourly["date"] += pd.to_timedelta(hourly.index % 24, "h")
    for rows, step, reach in ((data, "day", REACH), (hourly, "hour", 24 * REACH)):
        fit = envcc.case_crossover("y ~ x", rows, site="site", cov_type="hac", step=step)
        assert re.search(rf"\b{reach} {step}s", str(fit.summary()))


@pytest.fixture(scope="module", params=TERMS)
def huber(request, data):
    """The terms, with the robust coefficients and each covariance. Poisson expectations are sums over the counts."""
    (own, roughness), y = columns_and_roughness(data, request.param), data["y"].to_numpy()
    start, information, penalty = maximize(members_of(data, "sites"), y, y @ own, own, tuned(roughness))
    size, x, counts = own.shape[1], np.column_stack([own, np.eye(2)[data["site"]]]), np.arange(160)[:, None]
    residual_df = len(y) - 2 - np.trace(np.linalg.solve(information + penalty, information))
    penalty = linalg.block_diag(math.erf(HUBER / math.sqrt(2)) * penalty, np.zeros((2, 2)))

    beta = np.r_[start, np.log(data.groupby("site")["y"].sum() / np.bincount(data["site"], np.exp(own @ start)))]
    for _ in range(25):
        mu = np.exp(x @ beta)
        chance, possible, pearson = stats.poisson.pmf(counts, mu), (counts - mu) / mu**0.5, (y - mu) / mu**0.5
        psi = np.clip(possible, -HUBER, HUBER)
        mean = (chance * psi).sum(axis=0)
        centred, slopes = np.clip(pearson, -HUBER, HUBER) - mean, (chance * psi * possible).sum(axis=0)
        parts, slope = x * (centred * mu**0.5)[:, None], (x.T * (slopes * mu)) @ x
        inside = (x.T * (mu * (np.abs(pearson) <= HUBER))) @ x
        beta = beta + np.linalg.solve(inside + penalty, parts.sum(axis=0) - penalty @ beta)

    squares, correction = (chance * psi**2).sum(axis=0), (mean * mu**0.5) @ x
    bread = np.linalg.inv(slope + penalty)
    expected = {
        "model": bread @ ((x.T * (squares * mu)) @ x - np.outer(correction, correction) / len(y) + penalty) @ bread
    }
    unclipped = (np.abs(pearson) <= HUBER).sum() / chance[np.abs(possible) <= HUBER].sum()
    spread = centred @ centred / (squares - mean**2).sum() * len(y) / residual_df
    meats = {"quasi": spread * (x.T * ((squares - mean**2) * mu)) @ x}
    for cov_type in COV_TYPES[2:]:
        weights, widening = weights_and_widening(data, cov_type, np.ones(len(y)), residual_df)
        meats[cov_type] = widening * parts.T @ weights @ parts * len(y) / residual_df
    bread = np.linalg.inv(unclipped * slope + penalty)
    expected |= {cov_type: bread @ (meat + spread * penalty) @ bread for cov_type, meat in meats.items()}
    expected = {cov_type: matrix[:size, :size] for cov_type, matrix in expected.items()}
    return request.param, beta[:size], pearson @ pearson / residual_df, mu, expected


@pytest.mark.filterwarnings("ignore:robust=True takes all but a few counts")
@pytest.mark.parametrize("cov_type", COV_TYPES)
def test_the_robust_poisson_fit(cov_type, huber, data):
    terms, beta, dispersion, fitted, expected = huber
    fit = envcc.poisson_gam(TERMS[terms], data, site="site", df_per_year=0, robust=True, cov_type=cov_type)
    assert fit.params.tolist() == approx(beta, abs=1e-7)
    assert fit.dispersion == approx(dispersion)
    assert fit.fittedvalues.tolist() == approx(fitted)
    assert_covariance(fit, expected[cov_type])
