"""Hourly series, held to a slow implementation that looks every hour up by its timestamp."""

import dask
import dask.dataframe as dd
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


def test_residuals_and_sets_carry_the_times_and_the_summary_counts_hours():
    frame = hourly(gaps=0)
    fit = case_crossover("y ~ x", frame.drop(index=[5, 6]), step="hour", cov_type="hac")
    assert fit.resid_pearson.index.isin(frame["date"]).all()
    assert fit.resid_pearson.index.is_unique
    sets = fit.matched_sets()
    assert sets["date"].dt.hour.groupby(sets["set"]).nunique().max() == 1
    assert "2 hours with no row" in str(fit.summary())
    assert "hac, over 144 hours" in str(fit.summary())


def test_lagged_residuals_are_those_of_the_hour_before():
    frame = hourly()
    first = case_crossover("y ~ x", frame, step="hour").resid_deviance
    frame["before"] = first.reindex(frame["date"] - HOUR).to_numpy()
    fit = case_crossover("y ~ x", frame, step="hour", autocorrelation=1)
    assert fit.params.to_numpy() == approx(case_crossover("y ~ x + before", frame, step="hour").params.to_numpy())


def test_shared_shocks_are_summed_by_the_hour():
    frame = hourly(days=90)
    twice = pd.concat([frame.assign(city="a"), frame.assign(city="b")])
    alone = case_crossover("y ~ x", frame, step="hour", cov_type="hac")
    both = case_crossover("y ~ x", twice, site="city", step="hour", cov_type="driscoll-kraay")
    assert both.bse.iloc[0] == approx(alone.bse.iloc[0], rel=0.01)


def test_a_cross_basis_and_its_labels_count_hours():
    frame = hourly()
    fit = case_crossover("y ~ crossbasis(x, lag=2, arglag=dict(fun='integer'))", frame, step="hour")
    lags = case_crossover("y ~ x + lag(x, 1) + lag(x, 2)", frame, step="hour")
    table = fit.lag_response(1, center=0)
    assert table["coef"].to_numpy() == approx(lags.params.to_numpy())
    assert envcc.plot.lag_response(table).get_xlabel().startswith("Lag (hours)")
    compared = envcc.compare_lags("y ~ x", frame, [0, 1], step="hour")
    assert envcc.plot.lags(compared).get_xlabel() == "Lag (hours)"


def test_dask_text_and_by_site_give_the_same_fit():
    frame = pd.concat([hourly(seed=seed).assign(city=city) for seed, city in enumerate("abc")], ignore_index=True)
    formula, options = "y ~ lag_mean(x, 0, 3) + x:I(date.dt.hour > 11)", {"site": "city", "step": "hour"}
    expected = case_crossover(formula, frame, SymmetricBidirectional(7), **options).adjust("calibrated")
    with dask.config.set(scheduler="sync"):
        spread = dd.from_pandas(frame, npartitions=4)
        fit = case_crossover(formula, spread, SymmetricBidirectional(7), **options).adjust("calibrated")
        assert fit.params.to_numpy() == approx(expected.params.to_numpy())
        table = envcc.by_site("y ~ lag(x, 1)", spread, **options)
    assert table["coef"][1] == approx(slow_estimate(hourly(seed=1), TimeStratified(), 1))
    plain = hourly("2021-06-01", None)
    as_text = case_crossover(formula, plain.astype({"date": str}), step="hour")
    assert as_text.params.to_numpy() == approx(case_crossover(formula, plain, step="hour").params.to_numpy())


def test_hourly_and_daily_slopes_do_not_pool_in_silence(tmp_path):
    hours = envcc.by_site("y ~ x", hourly().assign(city="Avon"), site="city", step="hour")
    daily = envcc.datasets.synthetic().rename(columns={"death": "y", "pm10": "x"})
    days = envcc.by_site("y ~ x", daily.assign(city="Brent"), site="city")
    envcc.save_sites(hours, tmp_path / "hours.json")
    for table in (hours, envcc.load_sites(tmp_path / "hours.json")):
        with pytest.warns(envcc.ModelWarning, match="of Avon and Brent, one is the effect of an hour's"):
            envcc.pool(pd.concat([table, days]))
    assert envcc.pool(pd.concat([hours, hours.assign(site="Clyde")])).coef == approx(hours["coef"][0])


def test_a_users_design_gets_and_returns_times():
    class Wrapped:
        def referents(self, days):
            return SymmetricBidirectional(7).referents(days)

    frame = hourly()
    expected = case_crossover("y ~ x", frame, SymmetricBidirectional(7), step="hour").params
    assert case_crossover("y ~ x", frame, Wrapped(), step="hour").params.to_numpy() == approx(expected.to_numpy())


@pytest.mark.parametrize("change", CHANGES)
def test_cases_are_counted_in_their_local_hour(change):
    frame = hourly(*CHANGES[change])
    starts = (frame["date"] - pd.to_timedelta(frame["date"].dt.minute, unit="min")).repeat(frame["y"])
    times = starts + pd.to_timedelta(np.random.default_rng(0).integers(0, 3600, len(starts)), unit="s")
    cases = pd.DataFrame({"date": times.dt.tz_convert("UTC") if times.dt.tz else times})
    assert envcc.count_events(cases, frame, step="hour")["events"].tolist() == frame["y"].tolist()
    linked = envcc.link_cases(cases, frame.drop(columns="y"), step="hour")
    for design in (TimeStratified(), SymmetricBidirectional(7)):
        with pytest.warns(envcc.LeftOutWarning, match="missing exposure"):
            fit = case_crossover("events ~ lag_mean(x, 0, 3)", linked, design, cov_type="hac").adjust("calibrated")
        counts = case_crossover("y ~ lag_mean(x, 0, 3)", frame, design, cov_type="hac", step="hour").adjust(
            "calibrated"
        )
        assert (fit.params.iloc[0], fit.bse.iloc[0]) == approx((counts.params.iloc[0], counts.bse.iloc[0]))


def test_the_periodogram_is_in_days():
    spectrum = envcc.periodogram(hourly("2021-06-01"), "x", step="hour", max_period=10)
    assert spectrum["period"][spectrum["power"].idxmax()] == approx(1, rel=0.01)
    assert spectrum["period"].max() == approx(10, rel=0.05)


def test_the_audit_keeps_the_daily_cycle():
    designs = [TimeStratified(), SymmetricBidirectional(7)]
    table = envcc.audit("y ~ x", hourly(), designs, effect=0.1, replicates=60, seed=1, step="hour")
    fair = table[(table["estimator"] == "calibrated")]
    assert (fair["bias"].abs() < 3 * fair["bias_mcse"]).all()
    assert fair["mean_se"].iloc[0] == approx(case_crossover("y ~ x", hourly(), step="hour").bse.iloc[0], rel=0.05)


def without_zone(frame):
    return frame.assign(date=frame["date"].dt.tz_localize(None))


def test_local_times_without_a_zone_at_the_changes_of_the_clocks():
    with pytest.raises(envcc.DataError, match=r"hour more than once: 2021-10-31 02:00.*tz_localize"):
        case_crossover("y ~ x", without_zone(hourly()), step="hour")
    with pytest.warns(envcc.DataWarning, match=r"daylight saving time skips \(2021-03-28 02:00\)"):
        case_crossover("y ~ lag(x, 2)", without_zone(hourly("2021-03-01", gaps=0)), step="hour")
    case_crossover("y ~ lag(x, 2)", hourly("2021-03-01", None, gaps=0).drop(index=100), step="hour")


def test_times_that_cannot_be_hours_are_refused():
    frame = hourly("2021-06-01")
    days = frame.assign(date=frame["date"].dt.normalize())
    with pytest.raises(envcc.DataError, match=r"carry hours.*step='hour'"):
        case_crossover("y ~ x", frame)
    with pytest.raises(envcc.DataError, match="only dates"):
        case_crossover("y ~ x", days, step="hour")
    with pytest.raises(envcc.DataError, match="only dates"):
        envcc.count_events(days, frame, step="hour")
    with pytest.raises(envcc.DataError, match="zone in one table"):
        envcc.count_events(without_zone(frame), frame, step="hour")
    with pytest.raises(envcc.DataError, match="one an hour"):
        case_crossover("y ~ x", pd.concat([frame, frame.assign(date=frame["date"] + HOUR / 2)]), step="hour")
    with pytest.raises(envcc.DataError, match="calendar shows days"):
        envcc.plot.calendar(TimeStratified(), data=frame)
    with pytest.raises(envcc.DataError, match="step='week' is not allowed"):
        case_crossover("y ~ x", frame, step="week")


def test_the_hour_as_the_site_is_warned_of():
    frame = hourly("2021-06-01", None, gaps=0)
    frame["hour"] = frame["slot"] = frame["date"].dt.hour
    for fit, site in ((case_crossover, "slot"), (envcc.by_site, "hour")):
        with pytest.warns(envcc.DataWarning, match="lags count days"):
            fit("y ~ lag(x, 1)", frame, site=site)


def test_hours_without_events_that_have_no_row_are_warned_of():
    frame = hourly(gaps=0)
    with pytest.warns(envcc.DataWarning, match=r"omit the hours without events.*2021-10-1\d \d\d:00"):
        case_crossover("y ~ x", frame[frame["y"] > 0], step="hour")


def test_predictions_criteria_and_burdens_go_by_the_hour():
    frame = hourly("2021-06-01", None, gaps=0)
    frame["before"] = frame["x"].shift(1)
    fit = case_crossover("y ~ lag(x, 1)", frame, step="hour")
    slots = frame.assign(date=frame["date"].dt.normalize(), slot=frame["date"].dt.hour)
    assert fit.qaic == approx(case_crossover("y ~ before", slots, site="slot").qaic)
    assert envcc.compare_models(["y ~ x", "y ~ lag(x, 1)"], frame, step="hour")["qaic"][1] == approx(fit.qaic)
    assert fit.predict(frame).dropna().to_numpy() == approx(fit.fittedvalues.to_numpy())
    fractions = 1 - np.exp(-fit.params.iloc[0] * frame["before"][1:])
    assert fit.attributable(center=0, seed=1).fraction == approx(np.average(fractions, weights=frame["y"][1:]))
