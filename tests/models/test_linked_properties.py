"""On random studies, linked cases give what the table of their counts gives, and account for every case."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import envcc
from envcc.models import few_events
from envcc.series import subgroups

pytestmark = pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
STUDIES = int(os.environ.get("ENVCC_STUDIES", "24"))
EXPOSURES = [
    "x",
    "lag(x, 2)",
    "lag(x, -1)",
    "lag_mean(x, 1, 3)",
    "ns(lag_mean(x, 0, 1), 2)",
    "lag_mean(ns(x, 2), -1, 1)",
    "crossbasis(x, lag=4, argvar={'df': 2}, arglag={'df': 2})",
    "crossbasis(lag(x, 1), lag=[1, 2], argvar={'fun': 'poly', 'degree': 2})",
    "crossbasis([x, z], argvar={'df': 2})",
]
COVARIATES = ["", "z", "ns(z, 2)", "C(z > 0)", "lag(z, 9)", "C(date.dt.day % 2)", "I(x * z)"]
MODIFIERS = {"": [], "old": ["old"], "C(sex)": ["sex"], "scale(band)": ["band"]}
DESIGNS = [
    envcc.TimeStratified(),
    envcc.TimeStratified(match_weekday=False),
    envcc.TimeStratified(21, exclude=3, match_weekday=False),
    envcc.TimeStratified(match={"z": 1.5}),
    envcc.SymmetricBidirectional([7, 14]),
    envcc.Unidirectional(7),
    envcc.SemiSymmetric(7),
    envcc.FullStratum(),
]


def random_study(rng, step):
    """Sites of different spans, with gaps and missing values, and cases of which some have no exposure."""
    frames = []
    for area in range(rng.integers(1, 5)):
        start = pd.Timestamp("2021-03-01") + pd.Timedelta(days=int(rng.integers(10)))
        hours = pd.date_range(start, periods=24 * rng.integers(45, 55), freq="h", tz="Europe/Madrid")
        dates = hours if step == "hour" else pd.date_range(start, periods=rng.integers(150, 300))
        frames.append(pd.DataFrame({"area": area, "date": dates}))
    days = pd.concat(frames, ignore_index=True)
    days[["x", "z"]] = np.where(
        rng.random((len(days), 2)) < rng.choice([0, 0.01]), np.nan, rng.normal(size=(len(days), 2))
    )
    cases = days.sample(500, replace=True, random_state=rng)[["area", "date"]]
    cases = cases.assign(old=rng.integers(2, size=500), sex=rng.choice(["f", "m"], 500), band=rng.integers(6, size=500))
    cases["date"] += pd.to_timedelta(rng.integers(60, size=500), "min")
    return cases, days.sample(frac=rng.choice([1, 0.99]), random_state=rng)


@pytest.mark.parametrize("seed", range(STUDIES))
def test_the_list_and_its_counts_agree(seed, monkeypatch):
    rng, step = np.random.default_rng(seed), "hour" if seed % 3 == 0 else "day"
    monkeypatch.setattr(few_events, "STRETCH_ROWS", rng.choice([1, 400, 10**6]))
    monkeypatch.setattr(subgroups, "MOST_CROSSED_ROWS", rng.choice([0, 10**8]))
    (cases, days), design = random_study(rng, step), DESIGNS[seed % len(DESIGNS)]
    exposure, covariate, modifier = (rng.choice(list(each)) for each in (EXPOSURES, COVARIATES, MODIFIERS))
    covariate = "" if "[x, z]" in exposure else covariate
    formula = "events ~ " + " + ".join(filter(None, [exposure, modifier and f"{exposure}:{modifier}", covariate]))
    by, cov_type = MODIFIERS[modifier], str(rng.choice(["model", "quasi", "robust", "hac", "driscoll-kraay"]))

    fit = envcc.case_crossover(
        formula, envcc.link_cases(cases, days, site="area", step=step), design, cov_type=cov_type
    )
    counts = envcc.count_events(cases, days, site="area", by=by, step=step)
    right = envcc.case_crossover(formula, counts, design, cov_type=cov_type, site=["area", *by], step=step)
    for ours, theirs in ((fit, right), (fit.adjust("calibrated"), right.adjust("calibrated"))):
        assert_allclose(ours.params, theirs.params, rtol=1e-5, atol=1e-7)
        assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-5, atol=1e-9)
    assert (fit.n_events, fit.llf) == pytest.approx((right.n_events, right.llf))
    assert fit.n_events + fit.left_out["events"].sum() == len(cases)


@pytest.mark.parametrize("seed", range(STUDIES // 2))
def test_mostly_zero_counts_give_what_every_day_gives(seed, monkeypatch):
    rng, step = np.random.default_rng(seed), "hour" if seed % 3 == 0 else "day"
    counts = envcc.count_events(*random_study(rng, step), site="area", step=step)
    counts["events"] = counts["events"].where(rng.random(len(counts)) > 0.02)
    counts.loc[counts["date"] < counts["date"].quantile(0.05), "events"] = np.nan
    formula, design = f"events ~ {rng.choice(EXPOSURES[:-1])} + {rng.choice(COVARIATES[1:])}", DESIGNS[seed % 7]
    right = envcc.case_crossover(formula, counts, design, cov_type="hac", site="area", step=step)
    for name, value in {"FEWEST_ROWS": 0, "MOST_EVENTS_A_SET": np.inf, "STRETCH_ROWS": 400}.items():
        monkeypatch.setattr(few_events, name, value)
    fit = envcc.case_crossover(formula, counts, design, cov_type="hac", site="area", step=step)
    assert fit._inference.estimate.eventful is not None
    assert_allclose([fit.params, fit.bse], [right.params, right.bse], rtol=1e-5, atol=1e-7)
    assert (fit.n_days, fit.llf) == pytest.approx((right.n_days, right.llf))
    pd.testing.assert_frame_equal(fit.left_out, right.left_out)
