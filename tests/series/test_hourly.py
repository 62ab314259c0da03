"""Hourly series, held to a slow implementation that looks every hour up by its timestamp."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import envcc
from envcc import FullStratum, SemiSymmetric, SymmetricBidirectional, TimeStratified, Unidirectional, case_crossover

HOUR = pd.Timedelta(hours=1)
CHANGES = {
    "spring": ("2021-03-01", "Europe/Madrid"),
    "autumn": ("2021-10-10", "Europe/Madrid"),
    "half-hour zone": ("2021-03-10 00:30", "Australia/Adelaide"),
    "past the hour": ("2021-10-20 00:53", "America/New_York"),
    "no zone": ("2021-06-10", None),
}


def hourly(start="2021-10-10", zone="Europe/Madrid", days=45, seed=0, gaps=0.03):
    """Counts and an exposure that share a daily cycle, with a log rate ratio of 0.1."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(start, periods=24 * days, freq="h", tz=zone and "UTC")
    times = times.tz_convert(zone) if zone else times
    cycle = np.sin(2 * np.pi * times.hour.to_numpy() / 24)
    x = 2 * cycle + np.convolve(rng.normal(size=len(times) + 5), np.ones(6) / 2, "valid")
    frame = pd.DataFrame({"date": times, "x": x, "y": rng.poisson(3 * np.exp(0.1 * x + cycle))})
    return frame[(rng.random(len(frame)) > gaps) | (times.day_of_week == 6)].reset_index(drop=True)


def slow_estimate(frame, design, lag):
    exposure = dict(zip(frame["date"], frame["x"], strict=True))
    rows = [
        (time.date(), time.hour, exposure[time - lag * HOUR], count)
        for time, count in zip(frame["date"], frame["y"], strict=True)
        if time - lag * HOUR in exposure
    ]
    start, end, sets = frame["date"].iloc[0].date(), frame["date"].iloc[-1].date(), []
    for case in rows:
        day, hour, x, count = case
        alike = [(row[0], (row[0] - day).days, row[2]) for row in rows if row[1] == hour and row is not case]
        at = {apart: value for _, apart, value in reversed(alike)}
        if isinstance(design, TimeStratified):
            strata = [(apart, value) for other, apart, value in alike if other.month == day.month and apart % 7 == 0]
            referents = [value for apart, value in strata if not design.exclude or abs(apart) > design.exclude]
        elif isinstance(design, FullStratum):
            referents = [value for _, _, value in alike]
        elif isinstance(design, Unidirectional):
            referents = [at[-7]] if -7 in at else []
        elif isinstance(design, SemiSymmetric):
            later = next((row for row in rows if row[1] == hour and (row[0] - day).days == 7), None)
            sets += [(x, count, [x, later[2]]), (later[2], later[3], [x, later[2]])] if later else []
            continue
        else:
            inside = (day - start).days >= 7 and (end - day).days >= 7
            referents = [at[-7], at[7]] if inside and -7 in at and 7 in at else []
        sets.append((x, count, [x, *referents]))

    def score(beta):
        return sum(count * (x - np.average(xs, weights=np.exp(beta * np.array(xs)))) for x, count, xs in sets)

    return brentq(score, -1, 1)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "design",
    [
        TimeStratified(),
        TimeStratified(exclude=7),
        FullStratum(),
        SymmetricBidirectional(7),
        Unidirectional(7),
        SemiSymmetric(7),
    ],
    ids=str,
)
def test_lags_count_elapsed_hours_and_referents_share_the_local_hour(change, design):
    frame = hourly(*CHANGES[change], days=36)
    fit = case_crossover("y ~ lag(x, 3)", frame.sample(frac=1, random_state=0), design, step="hour")
    assert fit.params.iloc[0] == approx(slow_estimate(frame, design, 3), rel=1e-6)


@pytest.mark.parametrize("method", ["fixed-count", "calibrated"])
@pytest.mark.parametrize("cov_type", ["model", "quasi", "robust"])
def test_without_lags_each_hour_of_the_day_is_a_series_of_its_own(method, cov_type):
    frame, design = hourly("2021-06-01", None, gaps=0), SymmetricBidirectional(7)
    frame["slot"] = frame["date"].dt.hour
    fit = case_crossover("y ~ x", frame, design, step="hour", cov_type=cov_type).adjust(method)
    days = frame.assign(date=frame["date"].dt.normalize())
    expected = case_crossover("y ~ x", days, design, site="slot", cov_type=cov_type).adjust(method)
    assert (fit.params.iloc[0], fit.bse.iloc[0]) == approx((expected.params.iloc[0], expected.bse.iloc[0]))


def test_the_poisson_model_has_a_level_for_each_hour_of_the_day():
    import statsmodels.api as sm

    frame = hourly()
    fit = envcc.poisson_gam("y ~ x", frame, step="hour", df_per_year=8)
    day = (frame["date"].dt.tz_localize(None).dt.normalize() - pd.Timestamp("2021-10-10")).dt.days
    columns = np.column_stack([frame["x"], day, pd.get_dummies(frame["date"].dt.hour)]).astype(float)
    expected = sm.GLM(frame["y"].to_numpy(), columns, sm.families.Poisson()).fit(scale="X2")
    assert (fit.params.iloc[0], fit.bse.iloc[0]) == approx((expected.params[0], expected.bse[0]), rel=1e-5)


def test_the_seasonal_baseline_is_the_poisson_models():
    frame = hourly(days=120)
    frame["y"] = np.random.default_rng(1).poisson(frame["y"] * np.exp(np.sin(frame.index / 500)))
    with pytest.warns(envcc.InferenceWarning, match="full-stratum"):
        fit = case_crossover("y ~ x", frame, FullStratum(), step="hour").adjust("calibrated", df_per_year=12)
    expected = envcc.poisson_gam("y ~ x", frame, step="hour", df_per_year=12)
    assert fit.params.iloc[0] == approx(expected.params.iloc[0], rel=1e-4)
