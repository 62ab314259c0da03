"""The engine's safeguards and its less travelled branches, against direct computations."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import approx_fprime, minimize
from scipy.special import logsumexp, softmax

import envcc
from envcc.engine.batch import fit_calibrated, fit_fixed_count, fit_naive
from envcc.engine.covariance import DayTerms, Meat
from envcc.engine.huber import HUBER, HuberMoments, fit_huber
from envcc.engine.likelihood import Derivatives, Likelihood
from envcc.engine.newton import invert, newton
from envcc.engine.penalty import Smooth, assemble, penalize, tune
from envcc.engine.products import largest, weighted_cross, weighted_square
from envcc.engine.rank import find_rank
from envcc.engine.residuals import deviance, pearson
from envcc.engine.sandwich import excess_kurtosis, newey_west_reach, restore_absorbed, short_series_factor
from envcc.engine.seasons import STIFFNESS, SeasonalLikelihood, TimeSmooths, natural_b_splines
from envcc.engine.selection import Calibration, fixed_counts
from envcc.referents.sets import Sets

DAYS, SITE = 40, np.arange(40) // 20
HEADS = np.flatnonzero((np.arange(DAYS) % 20 >= 2) & (np.arange(DAYS) % 20 < 18))
SETS = Sets.from_referents(DAYS, np.tile(HEADS, 2), np.r_[HEADS - 2, HEADS + 2])
PENALTY = np.array([[30.0, -10], [-10, 50]])


def series(replicates=1):
    rng = np.random.default_rng(0)
    return rng.normal(size=(DAYS, 2)), rng.poisson(20, (DAYS, replicates)), rng.normal(0, 0.3, DAYS)


def day_scores(x, offset, beta):
    members = HEADS[:, None] + [0, -2, 2]
    return x[HEADS] - np.einsum("sm,smp->sp", softmax((x @ beta + offset)[members], axis=1), x[members])


def spread_within_sites(y, exponent):
    own = [HEADS[SITE[HEADS] == site] for site in (0, 1)]
    return np.concatenate([y[days].sum() * softmax(exponent[days]) for days in own])


@pytest.mark.parametrize("penalty", [None, PENALTY], ids=["plain", "penalized"])
def test_a_batch_solves_its_equations_and_has_their_variances(penalty):
    (x, y, offset), s = series(2), 0 * PENALTY if penalty is None else penalty
    likelihood = Likelihood.build(SETS, x, y, offset)
    naive = fit_naive(likelihood, penalty, np.array([0.1, -0.1]), tolerance=1e-8)
    bias = fit_fixed_count(likelihood, SITE, penalty, tolerance=1e-8)
    calibrated = fit_calibrated(likelihood, SITE, naive, penalty, tolerance=1e-8)
    for k, counts in enumerate(y.T):
        beta, scores = naive.beta[k], day_scores(x, offset, naive.beta[k])

        def score(b, counts=counts):
            return counts[HEADS] @ day_scores(x, offset, b) - s @ b

        def equation(b, counts=counts, beta=beta, scores=scores):
            return spread_within_sites(counts, x @ b + offset) @ scores + s @ (b - beta)

        assert score(beta) == approx(0, abs=1e-7)
        assert naive.covariance[k] == approx(np.linalg.inv(-approx_fprime(beta, score)), rel=1e-4)
        assert spread_within_sites(counts, offset) @ day_scores(x, offset, bias[k]) == approx(s @ bias[k], abs=1e-7)
        assert equation(calibrated.beta[k]) == approx(0, abs=1e-7)
        bread = np.linalg.inv(approx_fprime(calibrated.beta[k], equation))
        assert calibrated.covariance[k] == approx(bread @ ((scores.T * counts[HEADS]) @ scores + s) @ bread.T, rel=1e-4)


@pytest.mark.parametrize("own_offsets", [False, True])
@pytest.mark.parametrize("own_columns", [False, True])
@pytest.mark.parametrize("penalty", [None, PENALTY], ids=["plain", "penalized"])
def test_one_sites_replicates_share_a_bias_only_if_they_may(own_offsets, own_columns, penalty):
    (x, y, offset), site = series(2), np.zeros(DAYS, dtype=int)
    y[:, 1] = np.arange(DAYS) == 9
    xs, offsets = np.stack([x, x[::-1] if own_columns else x], 1), np.column_stack([offset, offset * (1 + own_offsets)])
    batch = Likelihood.build(SETS, xs if own_columns else x, y, offsets if own_offsets else offset)
    alone = [
        fit_fixed_count(Likelihood.build(SETS, xs[:, k], y[:, k], offsets[:, k]), site, penalty)[0] for k in (0, 1)
    ]
    assert fit_fixed_count(batch, site, penalty) == approx(np.array(alone), abs=1e-6)


@pytest.mark.parametrize("level", [0, 900, -900])
def test_fixed_counts_and_the_calibration_bear_any_level(level):
    (x, y, offset), baseline, beta = series(), np.sin(np.arange(DAYS)), np.array([0.2, -0.1])
    likelihood = Likelihood.build(SETS, x, y, offset + level * SITE)
    counts = fixed_counts(likelihood, SITE, baseline[:, None])[:, 0]
    assert counts[HEADS] == approx(spread_within_sites(y[:, 0], offset + baseline))
    assert not np.delete(counts, HEADS).any()
    equation = Calibration.build(likelihood, SITE, np.zeros((1, 2)), baseline[:, None]).evaluate(beta[None])
    expected = spread_within_sites(y[:, 0], x @ beta + offset + baseline) @ day_scores(x, offset, 0 * beta)
    assert -equation.score[0] == approx(expected)


def test_a_singular_matrix_does_not_cost_the_others_their_inverses():
    units = np.outer([1e-9, 1e9], [1e-9, 1e9])
    regular, nearly = np.array([[2.0, 1], [1, 1]]), np.array([[1, 1], [1, 1 + 1e-15]])
    inverses, exists = invert(np.array([regular * units, np.ones((2, 2)), nearly, np.zeros((2, 2)), [[1, 2], [2, 1]]]))
    assert exists.tolist() == [True, False, False, False, True]
    assert inverses[0] * units == approx(np.linalg.inv(regular))
    assert np.isnan(inverses[1:4]).all()


def test_newton_halves_the_steps_that_overshoot_in_some_replicates():
    tops = np.array([[0.3], [4.0], [-12.0]])

    def evaluate(beta):  # a full step from beyond 1 lands further from the top
        root = np.sqrt(1 + (beta - tops) ** 2)
        return Derivatives(-root[:, 0], (tops - beta) / root, root[:, :, None] ** -3)

    solution = newton(evaluate, np.zeros((3, 1)), np.ones((1, 1)), np.ones(3))
    assert solution.beta == approx(tops)
    assert solution.inverse.ravel() == approx([1, 1, 1])


def test_a_penalty_is_half_a_quadratic_form():
    beta, plain = np.array([[0.3, -0.2]]), Derivatives(np.array([5.0]), np.ones((1, 2)), np.eye(2)[None])
    assert penalize(plain, beta, PENALTY).value == approx(5 - beta[0] @ PENALTY @ beta[0] / 2)


@pytest.mark.parametrize("wanted", [(1.01, 5.9), (3, 2), (5.99, 1.5)])
def test_each_smooth_is_tuned_to_its_degrees_of_freedom(wanted):
    x = np.random.default_rng(0).normal(size=(50, 13)) * np.repeat([1, 1e3, 1e-3], [1, 6, 6])
    differences, information = np.diff(np.eye(7), 2, axis=0)[:, 1:], x.T @ x
    smooths = [
        Smooth(np.arange(6) + first, differences.T @ differences, df) for first, df in zip((1, 7), wanted, strict=True)
    ]
    shares = np.diag(np.linalg.solve(information + tune(information, smooths), information))
    assert (shares[0], shares[1:7].sum(), shares[7:].sum()) == approx((1, *wanted))
    assert np.diag(assemble(information, smooths))[1:7].sum() == approx(np.diag(information)[1:7].sum())


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_rank_does_not_depend_on_units_and_names_only_real_parts(unit):
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 200))
    x = np.column_stack([a * unit, b, 1e-13 * d * unit, 2 * a - 0.01 * b, c / unit, a + 1e-3 * d, 3 * c])
    span = np.abs(x).max(axis=0)
    rank = find_rank(x.T @ x, 200, span, span + 1e3 * unit * (np.arange(7) == 2))
    assert rank.kept.tolist() == [0, 1, 4, 5]
    assert rank.loadings[:, 3] == approx([2 / unit, -0.01, 0, 0], rel=1e-6, abs=0)
    assert rank.loadings[:, 6] == approx([0, 0, 3 * unit, 0], rel=1e-6, abs=0)
    steps = np.array([x[0] * (np.arange(7) != 2), x[0] * [1, 1, 0, 1.001, 1, 1, 1]])
    assert rank.reduce(steps)[0] == approx(x[0, rank.kept])
    assert np.isnan(rank.reduce(steps)[1]).all()


@pytest.mark.parametrize("shape", [(1, 1, 1), (700, 1, 3), (1031, 2, 1), (5, 300, 2), (4500, 1, 30)])
def test_products_in_runs_and_folds_are_the_plain_ones(shape):
    rng = np.random.default_rng(0)
    left, right, weights = rng.normal(size=shape), rng.normal(size=shape), rng.random(shape[:2])
    assert weighted_cross(left, weights, right) == approx(np.einsum("nbp,nb,nbq->bpq", left, weights, right))
    for row in (0, len(left) // 2, -1):
        left[row] = -2 * np.abs(left).max(axis=0)
        assert (largest(left) == np.abs(left).max(axis=0)).all()


def test_residuals_of_days_with_few_events_or_none_expected():
    counts, expected = np.array([0.0, 0, 1, 3]), np.array([0, 0.2, 0.7, 0.4])
    halves = stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, expected)
    assert deviance(counts, expected) == approx(np.sign(counts - expected) * np.sqrt(2 * halves))
    assert pearson(counts, expected) == approx([0, -(0.2**0.5), 0.3 / 0.7**0.5, 2.6 / 0.4**0.5])


def test_the_kurtosis_of_counts_is_scipys():
    means = np.array([0.3, 7])
    assert excess_kurtosis(means, 2.5) == approx(stats.nbinom.stats(means / 1.5, 1 / 2.5, moments="k"))
    assert excess_kurtosis(np.append(means, 0), 0.6) == approx([*stats.poisson.stats(means, moments="k"), 0])


def test_the_reach_and_the_allowances_for_few_days():
    assert [newey_west_reach(days) for days in (30, 365, 5114)] == [5, 11, 26]
    for days, reach, student in [(40, 5, 2.228139), (2, 5, 12.706205), (40, 0, 1.959964)]:  # t on 10, 1 and any df
        assert short_series_factor(days, reach) == approx((student / 1.959964) ** 2)
    time = np.arange(3)
    meat = Meat.of(DayTerms(time, time, np.ones((3, 1)), np.ones(3), np.array([1.0, 2, 3]), np.full(3, 2.0)), 0)
    assert (meat.effective_days, meat.variance_df) == approx((36 / 14, 36 / 20))


def test_hubers_moments_are_sums_over_the_counts():
    mu, counts = np.array([0.01, 0.4, 1.7, 2, 3.3, 25]), np.arange(120)[:, None]
    chance, residual, moments = stats.poisson.pmf(counts, mu), (counts - mu) / np.sqrt(mu), HuberMoments.at(mu)
    psi = np.clip(residual, -HUBER, HUBER)
    mean = (chance * psi).sum(axis=0)
    expected = [(chance * each).sum(axis=0) for each in (psi, (psi - mean) ** 2, psi * residual, psi == residual)]
    assert np.array([moments.mean, moments.variance, moments.slope, moments.inside]) == approx(np.array(expected))


@pytest.mark.parametrize("start", [800.0, -800.0])
def test_a_robust_fit_whose_means_overflow_or_vanish_fails_quietly(start):
    assert fit_huber(np.ones((5, 1)), np.arange(5.0), 0.0, np.array([start]), np.zeros((1, 1))) is None


@pytest.mark.parametrize("level", [0, 900])
def test_banded_smooths_of_several_sites_maximize_the_dense_likelihood(level):
    (x, y, offset), time = series(), np.arange(20.0)
    counts = np.where(np.arange(DAYS) < 8, 0, y[:, 0] // 9)  # without the stiffness the first coefficient runs off
    bases = [natural_b_splines(time, np.array(knots)) for knots in ([0.0, 3, 7, 12, 19], [0.0, 9, 19])]
    smooths, beta = TimeSmooths.build(bases), np.array([0.2, -0.1])
    basis, steps = smooths.basis.toarray(), np.delete(np.diff(np.eye(8), axis=0), 4, axis=0)
    stiffness, exponent = STIFFNESS * steps.T @ steps, x @ beta + offset

    def loss(g):
        mean = np.exp(exponent + basis @ g)
        return mean.sum() - counts @ np.log(mean) + g @ stiffness @ g / 2, basis.T @ (mean - counts) + stiffness @ g

    def curvature(g):
        return (basis.T * np.exp(exponent + basis @ g)) @ basis + stiffness

    best = minimize(loss, np.zeros(8), jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-11})
    likelihood = SeasonalLikelihood.build(Sets.from_strata(SITE), x, counts, offset + level * SITE, smooths=smooths)
    at, mean = likelihood.started().evaluate(beta[None]), np.exp(exponent + basis @ best.x)
    shared = (basis.T * mean) @ x
    assert at.value[0] == approx(-best.fun)
    assert at.score[0] == approx((counts - mean) @ x, abs=1e-6)
    assert at.information[0] == approx((x.T * mean) @ x - shared.T @ np.linalg.solve(curvature(best.x), shared))


def test_a_smooth_with_levels_fits_each_levels_total_and_a_site_without_events_has_none():
    counts, levels = np.where(SITE, 0, series()[1][:, 0] * (1 + np.arange(DAYS) % 3)), np.arange(DAYS) % 3 + 3 * SITE
    smooths = TimeSmooths.build([natural_b_splines(np.arange(20.0), np.array([0.0, 9, 19]))] * 2, levels)
    fit, columns = smooths.fit(counts, np.zeros(DAYS)), series()[0]
    assert np.bincount(levels, fit.mean) == approx(np.bincount(levels, counts), rel=1e-5)
    assert smooths.basis.T @ (counts - fit.mean) == approx(0, abs=1e-3)
    first = levels == 0
    centred = columns[first] - np.average(columns[first], axis=0, weights=fit.mean[first])
    assert smooths.within_levels(columns, fit.mean)[first] == approx(centred)


def counting(evaluate, calls):
    return lambda beta: calls.append(1) or evaluate(beta)


def test_newton_takes_its_last_short_step_unchecked():
    def poisson(beta):  # from zero the steps are 0.5, -0.09, -0.005, -1e-5 and -5e-11
        return Derivatives(1.5 * beta[:, 0] - np.exp(beta[:, 0]), 1.5 - np.exp(beta), np.exp(beta)[:, :, None])

    for tolerance, evaluations in [(1e-2, 3), (1e-4, 4), (3e-7, 5)]:
        solution = newton(
            counting(poisson, calls := []), np.zeros((1, 1)), np.ones((1, 1)), np.ones(1), None, tolerance
        )
        assert (len(calls), solution.beta.item()) == (evaluations, approx(np.log(1.5), abs=tolerance**2))


def test_newton_moves_the_predictor_by_at_most_ten_or_its_size():
    tried = []

    def parabola(beta):
        tried.append(beta.item())
        return Derivatives(-((beta[:, 0] + 35) ** 2) / 2, -35 - beta, np.ones((1, 1, 1)))

    newton(parabola, np.zeros((1, 1)), np.full((1, 1), 2.0), np.ones(1))
    assert tried == approx([0, -5, -10, -20, -35])


@pytest.mark.parametrize("information", [1e-6, 1e3])
def test_newton_settles_where_rounding_keeps_the_step_long(information):
    def jittery(beta):
        error = 1e-4 * (-1) ** len(calls)
        return Derivatives(np.zeros(1), information * (1 + error - beta), np.full((1, 1, 1), information))

    solution = newton(counting(jittery, calls := []), np.zeros((1, 1)), np.ones((1, 1)), np.array([information * 1e6]))
    assert (len(calls), solution.beta.item()) == (3, approx(1, abs=2e-4))


def test_newton_goes_on_over_a_flat_likelihood_while_the_variance_grows_and_stops_at_separation():
    def flat(beta):
        return Derivatives(
            -1e-13 * np.cosh(beta[:, 0] - 1), -1e-13 * np.sinh(beta - 1), 1e-13 * np.cosh(beta - 1)[None]
        )

    def separated(beta):
        tail = np.exp(-beta[0, 1])
        return Derivatives(-tail - beta[:, 0] ** 2 / 2, np.array([[-beta[0, 0], tail]]), np.diag([1, tail])[None])

    assert newton(flat, np.zeros((1, 1)), np.ones((1, 1)), np.ones(1)).beta.item() == approx(1, abs=1e-9)
    solution = newton(counting(separated, calls := []), np.array([[3.0, -1]]), np.ones((1, 2)), np.array([1e3]))
    assert (solution.converged[0], solution.culprit[0]) == (False, 1)
    assert len(calls) == 23  # a step of one each time, until exp(-b) is below 1e-12 an event
    assert np.isnan(solution.inverse).all()


def test_the_value_keeps_its_differences_when_exponents_are_shifted():
    (x, y, offset), beta = series(), np.array([[300.0, -200]])
    members = HEADS[:, None] + [0, -2, 2]
    x = np.cumsum(x, axis=0) / 30
    exponent = x @ beta[0] + offset + 400 * SITE
    expected = y[HEADS, 0] @ (x[HEADS] @ beta[0] - logsumexp(exponent[members], axis=1))
    assert Likelihood.build(SETS, x, y, offset + 400 * SITE).evaluate(beta).value[0] == approx(expected)
    assert Likelihood.build(SETS, x * 9, y).evaluate(beta).score[0] == approx(
        y[HEADS, 0] @ day_scores(x * 9, 0, beta[0])
    )


def test_a_batch_of_split_counts_has_the_sandwich_of_a_single_fit(city):
    fit = envcc.case_crossover("death ~ pm10", city[:200], envcc.SemiSymmetric(3))
    sets = fit.matched_sets()
    chance = np.exp(fit.params["pm10"] * sets["pm10"])
    chance /= chance.groupby(sets["set"]).transform("sum")
    sets["e"] = sets["pm10"] - (chance * sets["pm10"]).groupby(sets["set"]).transform("sum")
    days = sets[sets["case"] == 1].assign(score=lambda s: s["weight"] * s["e"]).groupby("date")[["score"]].sum()
    se = (
        np.sqrt((days["score"] ** 2 / city.set_index("date")["death"]).sum())
        / (sets["weight"] * chance * sets["e"] ** 2).sum()
    )
    (block,) = fit._inference.estimate.shards.gather()
    assert (fit.bse["pm10"], fit_naive(block).se.item()) == approx((se, se), rel=1e-3)


def test_the_last_step_of_a_smooth_is_taken():
    counts, basis = 1e9 * series()[1][:20, 0], natural_b_splines(np.arange(20.0), np.array([0.0, 9, 19]))
    for start in np.linspace(0, 1, 4):
        fit = TimeSmooths.build([basis]).fit(counts, np.zeros(20), np.array([start, 0, 0]))
        assert basis.T @ np.exp(basis @ fit.coefficients) == approx(basis.T @ counts, rel=1e-11)
        assert basis.T @ fit.mean == approx(basis.T @ counts, rel=1e-11)


@pytest.mark.parametrize("replicates", [1, 3])
def test_the_square_of_many_columns_that_replicates_share(replicates):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(50, 20)), rng.random((50, replicates))
    assert weighted_square(x[:, None], weights) == approx(np.einsum("np,nb,nq->bpq", x, weights, x))


def test_what_the_sets_absorb_is_restored_where_columns_repeat_each_other():
    for seed in range(5):
        root = np.random.default_rng(seed).normal(size=(6, 3))
        working, observed = root @ root.T, (root * [1, 2, 3]) @ root.T
        assert restore_absorbed(observed, working / 2, working) == approx(2 * observed)


@pytest.mark.parametrize(("column_sets", "weight_sets"), [(1, 1), (1, 2), (2, 1), (2, 2)])
@pytest.mark.parametrize("width", [2, 30])
def test_a_weighted_square_of_any_shape(column_sets, weight_sets, width):
    rng = np.random.default_rng(0)
    columns, weights = rng.normal(size=(50, column_sets, width)), rng.random((50, weight_sets))
    expected = (columns[..., None] * columns[:, :, None] * weights[..., None, None]).sum(axis=0)
    assert weighted_square(columns, weights) == approx(expected)
