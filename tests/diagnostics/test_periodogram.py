import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import lombscargle

import envcc
from envcc.diagnostics.spectrum import share_let_through, strongest_periods


def cycles(*periods, days=1200, seed=0):
    day = np.arange(days)
    values = sum(np.cos(2 * np.pi * day / period) / rank for rank, period in enumerate(periods, 1))
    noise = np.random.default_rng(seed).normal(0, 0.3, days)
    return pd.DataFrame({"date": pd.date_range("2001-01-01", periods=days), "x": values + noise + day / 50})


def detrended(data):
    day = data.index.to_numpy(dtype=float)
    return day, data["x"].to_numpy() - np.polyval(np.polyfit(day, data["x"], 1), day)


def peak(spectrum):
    return spectrum.set_index("period")["power"].idxmax()


@pytest.mark.parametrize("seed", range(4))
def test_power_is_the_r_squared_of_a_sinusoid_whatever_the_gaps(seed):
    data = cycles(23, days=200, seed=seed).sample(frac=1 - seed / 4, random_state=seed)
    spectrum, (day, values) = envcc.periodogram(data, "x"), detrended(data)
    waves = (np.column_stack([day**0, np.cos(w * day), np.sin(w * day)]) for w in 2 * np.pi / spectrum["period"])
    unexplained = np.array([np.linalg.lstsq(columns, values, rcond=None)[1][0] for columns in waves])
    assert spectrum["power"].to_numpy() == approx(1 - unexplained / (values @ values), abs=1e-9)


@pytest.mark.skipif("floating_mean" not in lombscargle.__doc__, reason="needs SciPy 1.15")
def test_power_is_scipys_lomb_scargle():
    data = cycles(23, days=500).sample(frac=0.6, random_state=0)
    spectrum = envcc.periodogram(data, "x")
    frequencies = 2 * np.pi / spectrum["period"].to_numpy()
    expected = lombscargle(*detrended(data), frequencies, normalize=True, floating_mean=True)
    assert spectrum["power"].to_numpy() == approx(expected, abs=1e-10)


def test_every_sixth_day_shows_no_alias():
    data = cycles(40)
    absent, blank = data[::6], data.assign(x=data["x"].where(data.index % 6 == 0))
    spectrum = envcc.periodogram(absent, "x")
    assert 12 < spectrum["period"].min() < 12.1
    assert peak(spectrum) == approx(40, abs=0.3)
    pd.testing.assert_frame_equal(spectrum, envcc.periodogram(blank, "x"))


def test_two_days_a_week_resolve_only_what_weekly_values_do():
    data = cycles(40, days=1199)
    assert envcc.periodogram(data[data.index % 7 < 2], "x")["period"].min() > 14


def test_summers_alone_keep_their_short_periods():
    data = cycles(5, days=2000)
    assert peak(envcc.periodogram(data[data["date"].dt.month.between(6, 8)], "x")) == approx(5, abs=0.02)


def test_sites_are_detrended_alone_and_averaged():
    north, south = cycles(23), cycles(9, seed=1).assign(x=lambda frame: 1e6 - 50 * frame["x"])
    both = pd.concat([north.assign(town="north"), south.assign(town="south")]).rename(columns={"date": "day"})
    expected = (envcc.periodogram(north, "x")["power"] + envcc.periodogram(south, "x")["power"]) / 2
    assert envcc.periodogram(both, "x", site="town", date="day")["power"].to_numpy() == approx(expected, abs=1e-8)


def test_a_site_without_values_is_reported():
    both = pd.concat([cycles(23).assign(town="north"), cycles(9).assign(town="south", x=np.nan)])
    with pytest.warns(envcc.EnvccWarning, match="leaves out 1 site: south"):
        assert peak(envcc.periodogram(both, "x", site="town")) == approx(23, abs=0.2)


def test_an_offset_turns_counts_into_rates():
    data = cycles(23).assign(log_pop=lambda frame: np.cos(frame.index))
    scaled = data.assign(x=data["x"] * np.exp(data["log_pop"]))
    pd.testing.assert_frame_equal(envcc.periodogram(scaled, "x", offset="log_pop"), envcc.periodogram(data, "x"))


def test_the_strongest_periods_skip_side_lobes():
    found = strongest_periods(envcc.periodogram(cycles(100, 7, 23), "x"), 3)
    assert found["period"].tolist() == approx([100, 7, 23], rel=0.02)


def test_a_spacing_cancels_its_own_period_and_passes_twice_that():
    assert share_let_through(7, np.array([3.5, 7, 14, 28])) == approx([0, 0, 1, 0.5])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (cycles(7, days=100), {"max_period": 60}, "at least 120 days"),
        (cycles(7, days=5), {}, "needs 8 days"),
        (cycles(7)[::6], {"max_period": 10}, "every 6 days.*above 12"),
        (cycles(7).assign(x=3.0), {}, "constant"),
        (cycles(7).assign(x="high"), {}, "must hold numbers"),
        (cycles(7).drop(columns="x"), {}, "no column 'x'"),
        (cycles(7), {"max_period": "60"}, "max_period"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises(envcc.DataError, match=message):
        envcc.periodogram(data, "x", **options)
