"""Standard errors against slow formulas and against the spread of simulated estimates."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.engine.covariance import COVARIANCES, DayTerms
from envcc.engine.sandwich import newey_west

DESIGNS = [envcc.TimeStratified(), envcc.SymmetricBidirectional(7), envcc.Unidirectional(7), envcc.SemiSymmetric(7)]


def test_newey_west_weights_go_by_calendar_days():
    rng = np.random.default_rng(0)
    time, terms = np.cumsum(rng.choice([1, 1, 1, 3, 40], 80)), rng.normal(size=(80, 3))
    weights = np.maximum(0, 1 - np.abs(time[:, None] - time) / 6)
    assert newey_west(terms, time, 5) == approx(terms.T @ weights @ terms)


def test_sandwiches_on_overlapping_sets_follow_their_formulas(city):
    fit = envcc.case_crossover("noisy ~ pm10", city, envcc.SymmetricBidirectional([3, 7]), cov_type="quasi")
    sets, calibrated = fit.matched_sets(), fit.adjust("calibrated")
    risk = np.exp(fit.params["pm10"] * sets["pm10"])
    chance = risk / risk.groupby(sets["set"]).transform("sum")
    sets["e"] = sets["pm10"] - (chance * sets["pm10"]).groupby(sets["set"]).transform("sum")
    cases = sets[sets["case"] == 1]
    meat = fit.dispersion * (cases["weight"] * cases["e"] ** 2).sum()
    assert fit.bse["pm10"] == approx(np.sqrt(meat) / (sets["weight"] * chance * sets["e"] ** 2).sum())

    def equation(b):
        return np.average(cases["e"], weights=np.exp(b * cases["pm10"])) * fit.n_events

    b = calibrated.params["pm10"]
    assert calibrated.bse["pm10"] == approx(np.sqrt(meat) * 2e-7 / (equation(b + 1e-7) - equation(b - 1e-7)))


@pytest.mark.parametrize("design", DESIGNS[1:], ids=str)
@pytest.mark.parametrize(("level", "effect"), [(0.3, 0.01), (200, 0.03)])
def test_the_dispersion_of_overlapping_sets_is_unbiased(design, level, effect, city):
    rng, data = np.random.default_rng(3), city.dropna()
    mean = level * np.exp(effect * (data["pm10"].clip(upper=60) - 30))
    stack = pd.concat(data.assign(copy=k, y=rng.negative_binomial(mean, 0.5)) for k in range(60))
    assert envcc.case_crossover("y ~ pm10.clip(upper=60)", stack, design, site="copy").dispersion == approx(2, rel=0.04)


@pytest.mark.parametrize("design", [*DESIGNS, envcc.FullStratum()], ids=str)
def test_hac_errors_match_the_exact_variance_of_correlated_counts(design, city):
    """With a tiny effect the estimate is linear in the counts, so many copies of the city measure its spread."""
    rng, data, copies = np.random.default_rng(5), city.dropna(), 150
    shocks = rng.normal(size=(copies, 1463))
    day = (data["date"] - data["date"].min()).dt.days.to_numpy()
    counts = np.round(1e4 + 100 * (shocks[:, day] + shocks[:, day + 1] + shocks[:, day + 2]))
    stack = pd.concat(data.assign(copy=k, y=y) for k, y in enumerate(counts))
    fit = envcc.case_crossover("y ~ pm10", stack, design, site="copy", cov_type="hac")

    data.attrs["fill_zeros"] = False
    sets = envcc.case_crossover("y ~ pm10", data.assign(y=1), design).matched_sets()
    sets["e"] = sets["pm10"] - sets.groupby("set")["pm10"].transform("mean")
    information = 1e4 * (sets["weight"] * sets["e"] ** 2).groupby(sets["set"]).mean().sum()
    scores = (sets["weight"] * sets["e"] * sets["case"]).groupby(sets["date"]).sum().asfreq("D", fill_value=0)
    exact = 100 * np.linalg.norm(np.convolve(scores, [1, 1, 1])) / information / np.sqrt(copies)
    assert fit.bse["pm10"] == approx(exact, rel=0.06)


def every_estimator(data, **options):
    for design in [*DESIGNS, envcc.FullStratum()]:
        fit = envcc.case_crossover("noisy ~ pm10 + temp", data, design, **options)
        yield from (fit, fit.adjust(), fit.adjust("calibrated"))
    for robust in (False, True):
        yield envcc.poisson_gam("noisy ~ pm10 + temp", data, robust=robust, **options)


def test_driscoll_kraay_is_hac_for_one_site_and_copies_of_it_add_nothing(city):
    copies = pd.concat(city.assign(copy=k) for k in range(3))
    for hac, alone, copied in zip(
        every_estimator(city, cov_type="hac"),
        every_estimator(city, cov_type="driscoll-kraay"),
        every_estimator(copies, cov_type="driscoll-kraay", site="copy"),
        strict=True,
    ):
        assert alone.bse.to_numpy() == approx(hac.bse.to_numpy())
        assert copied.bse["pm10"] == approx(hac.bse["pm10"], rel=0.01)


def test_driscoll_kraay_sums_by_calendar_date_across_shards():
    rng, kind = np.random.default_rng(0), COVARIANCES["driscoll-kraay"]
    days = [np.sort(rng.choice(90, 40, replace=False)) + start for start in (-20, 0, 300)]
    terms = rng.normal(size=(3, 40, 2))
    parts = [kind.reduce(DayTerms(d, d, u, *np.ones((3, 40))), 5) for d, u in zip(days, terms, strict=True)]
    day, stacked = np.concatenate(days), np.concatenate(terms)
    meat = kind.combine(parts, 5)
    assert meat.products == approx(stacked.T @ np.maximum(0, 1 - np.abs(day[:, None] - day) / 6) @ stacked)
    assert meat.freedom == len(set(day))
