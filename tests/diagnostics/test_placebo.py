import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.simulate.years import Years

STRATIFIED, SYMMETRIC = envcc.TimeStratified(), envcc.SymmetricBidirectional(7)
POLYNOMIALS = "argvar={'fun': 'poly', 'degree': 2}, arglag={'fun': 'poly', 'degree': 1}"


def numbered(dates):
    return dates.to_numpy().astype("M8[D]").astype(int)


def series(years, seed=1, **labels):
    rng, date = np.random.default_rng(seed), pd.date_range("2001-01-01", f"{2000 + years}-12-31")
    season = np.cos(2 * np.pi * date.day_of_year.to_numpy() / 365.25)
    temp = 12 - 10 * season + rng.normal(0, 2, len(date))
    data = pd.DataFrame({"date": date, "temp": temp, "wind": rng.gamma(3, size=len(date)), **labels})
    data["log_pop"] = rng.normal(0, 0.02, len(date))
    return data.assign(death=rng.poisson(200 * np.exp(0.3 * season + data["log_pop"])))


@pytest.fixture(scope="module")
def towns():
    """Five years of two towns, with missing values and absent days."""
    data = pd.concat([series(5, 1, town="north"), series(5, 2, town="south")[40:]], ignore_index=True)
    data["temp"] = data["temp"].mask(data.index % 71 == 3)
    return data[data.index % 97 != 5].reset_index(drop=True)


def slow_placebos(formula, copy, data, design, answer, cov_type):
    """Each placebo as columns of a frame, `p0` to `p2` for its lags, through the public estimators."""
    usable = envcc.case_crossover(formula, data, envcc.FullStratum(), site="town").fittedvalues.index
    years, real = Years.of(numbered(usable.get_level_values("date"))), data.set_index(["town", "date"])["temp"]
    results = []
    for exchange in years.exchanges(3, seed=7):
        source = pd.to_datetime(years.source_days(numbered(data["date"]), exchange), unit="D")
        dates = {f"p{k}": source - pd.Timedelta(days=k) for k in range(3)}
        frame = data.assign(**{p: real.reindex([data["town"], dates[p]]).to_numpy() for p in dates})
        fit = envcc.case_crossover(
            f"{formula} + {copy}", frame, design, cov_type=cov_type, site="town", offset="log_pop"
        )
        results.append([answer(each) for each in (fit, fit.adjust(), fit.adjust("calibrated"))])
    coef, se = np.array(results).transpose(2, 0, 1)
    return np.column_stack([(np.abs(coef) > 1.959964 * se).mean(0), coef.mean(0), coef.std(0, ddof=1), se.mean(0)])


def slope(term, **options):
    return lambda fit: (fit.effect(term, per=5, **options).coef, fit.effect(term, per=5, **options).se)


def point(term):
    return lambda fit: fit.curve([20], center=12, term=term)[["coef", "se"]].iloc[0].tolist()


def over_all_lags(fit):
    """20 against 12, on the four columns that span a cross-basis of `POLYNOMIALS`."""
    weights = 3 * np.array([8, 8, 20**2 - 12**2, 20**2 - 12**2])
    return weights @ fit.params.iloc[-4:], np.sqrt(weights @ fit.cov_params().iloc[-4:, -4:] @ weights)


CASES = {
    "lags": ("lag_mean(temp, 0, 1) + ns(wind, 2)", "I((p0 + p1) / 2)", slope("I((p0 + p1) / 2)"), {"per": 5}),
    "a second lag": ("temp + lag(temp, 2)", "p0 + p2", slope("p0"), {"per": 5}),
    "a group": (
        "temp + temp:C(town)",
        "p0 + p0:C(town)",
        slope("p0", given={"town": "south"}),
        {"per": 5, "given": {"town": "south"}},
    ),
    "a daily modifier": (
        "temp * wind",
        "p0 + p0:wind",
        slope("p0", given={"wind": 4}),
        {"per": 5, "given": {"wind": 4}},
    ),
    "a curve": ("temp + I(temp ** 2)", "p0 + I(p0 ** 2)", point("p0"), {"at": 20, "center": 12}),
    "a cross-basis": (
        f"crossbasis(temp, lag=2, {POLYNOMIALS})",
        "I(p0 + p1 + p2) + I(p1 + 2 * p2) + I(p0**2 + p1**2 + p2**2) + I(p1**2 + 2 * p2**2)",
        over_all_lags,
        {"at": 20, "center": 12},
    ),
}
RUNS = [
    ("lags", STRATIFIED, "model", False),
    ("lags", SYMMETRIC, "hac", False),
    ("lags", envcc.SemiSymmetric(7), "robust", True),
    ("a second lag", envcc.SymmetricBidirectional([6, 9]), "quasi", True),
    ("a group", STRATIFIED, "driscoll-kraay", False),
    ("a daily modifier", SYMMETRIC, "model", False),
    ("a curve", STRATIFIED, "quasi", True),
    ("a cross-basis", SYMMETRIC, "driscoll-kraay", False),
]


@pytest.mark.parametrize(("case", "design", "cov_type", "summers"), RUNS, ids=str)
def test_each_replicate_is_the_real_model_plus_the_placebo(towns, case, design, cov_type, summers):
    terms, copy, answer, question = CASES[case]
    data, before = towns[towns["date"].dt.month.between(5, 9)] if summers else towns, towns.copy()
    options = {"cov_type": cov_type, "site": "town", "offset": "log_pop"}
    table = envcc.placebo(f"death ~ {terms}", data, design, replicates=3, seed=7, **question, **options)
    expected = slow_placebos(f"death ~ {terms}", copy, data, design, answer, cov_type)
    assert table[["false_alarms", "bias", "sd", "mean_se"]].to_numpy() == approx(expected, rel=1e-5)
    real = envcc.compare_designs(f"death ~ {terms}", data, design, **question, **options)
    assert table["coef"].tolist() == approx(real[["naive", "adjusted", "calibrated"]].iloc[0].tolist())
    assert table["events_kept"].between(0.7, 0.99).all()
    pd.testing.assert_frame_equal(towns, before)


@pytest.mark.parametrize(
    ("start", "end", "months", "full"),
    [
        ("2001-01-01", "2009-12-31", range(1, 13), 9),
        ("2001-03-17", "2007-04-30", range(1, 13), 6),
        ("2001-07-10", "2006-12-31", [6, 7, 8], 6),
        ("2001-11-01", "2006-03-31", [11, 12, 1, 2, 3], 5),
        ("1961-01-01", "1964-12-31", range(1, 13), 4),
    ],
)
def test_a_placebo_keeps_season_and_weekday_and_no_year_stays(start, end, months, full):
    dates = pd.date_range(start, end)
    days = numbered(dates[dates.month.isin(months)])
    years = Years.of(days)
    exchanges = years.exchanges(60, seed=1)
    assert (len(years.full), len(set(exchanges))) == (full, min(60, {4: 9, 5: 44}.get(full, 60)))
    for exchange in exchanges:
        sources = years.source_days(days, exchange)
        away = (sources - days) / 365.25
        assert sorted(exchange) == list(range(full))
        assert not ((sources - days) % 7).any()
        assert np.abs(away).min() > 0.99
        assert np.abs(away - away.round()).max() * 365.25 <= 3.5 + 1e-9
        assert np.isin(sources, days).mean() > 0.85


def test_the_season_raises_false_alarms_until_it_is_modelled():
    data, options = series(8), {"offset": "log_pop", "replicates": 60, "seed": 1}
    plain, sound = (
        envcc.placebo(f"death ~ temp{t}", data, STRATIFIED, **options) for t in ("", " + harmonic(date, 1)")
    )
    assert plain["false_alarms"][0] == 1
    assert plain["false_alarms_mcse"][0] > 0.02
    assert plain["bias"][0] < 0
    assert sound["false_alarms"][0] < 0.15


def test_an_hourly_placebo_keeps_the_hour():
    date, rng = pd.date_range("2001-01-01", "2004-12-31 23:00", freq="h"), np.random.default_rng(1)
    data = pd.DataFrame({"date": date, "temp": rng.normal(size=len(date)), "death": rng.poisson(3, len(date))})
    data = data[date.month == 7]
    table = envcc.placebo("death ~ temp", data, STRATIFIED, step="hour", replicates=2, seed=7)
    days, coefs = numbered(data["date"]), []
    for exchange in (years := Years.of(days)).exchanges(2, seed=7):
        source = data["date"] + pd.to_timedelta(years.source_days(days, exchange) - days, unit="D")
        frame = data.assign(other=data.set_index("date")["temp"].reindex(source).to_numpy())
        coefs.append(envcc.case_crossover("death ~ other + temp", frame, step="hour").effect().coef)
    assert table["bias"][0] == approx(np.mean(coefs))


def test_few_years_give_each_placebo_once():
    with pytest.warns(envcc.InferenceWarning, match="4 years give only 9 distinct placebos.*too few"):
        table = envcc.placebo("death ~ temp", series(4), STRATIFIED)
    assert (table.attrs["replicates"], table["placebos"][0]) == (9, 9)


def test_a_seed_fixes_the_table_whatever_the_workers_and_the_other_designs():
    alone = envcc.placebo("death ~ temp", series(9), SYMMETRIC, replicates=4, workers=1)
    options = {"replicates": 4, "seed": alone.attrs["seed"], "workers": 2}
    together = envcc.placebo("death ~ temp", series(9), [SYMMETRIC, STRATIFIED], **options)
    pd.testing.assert_frame_equal(alone, together[:3], check_exact=True)


def test_placebos_that_lose_most_days_say_so():
    data = series(6)
    data["temp"] = data["temp"].where(np.random.default_rng(1).random(len(data)) < 0.5)
    with pytest.warns(envcc.LeftOutWarning, match=r"keep on average \d+% of the events"):
        envcc.placebo("death ~ temp", data, STRATIFIED, replicates=3, seed=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": series(3)}, "at least 4 years.*have 3 years"),
        ({"data": series(4)[:1150]}, "at least 4 years.*have 3 years"),
        ({"formula": "death ~ I(date.dt.day == 1)"}, "reads only the date"),
        (
            {
                "formula": "death ~ cycle",
                "data": series(4).assign(cycle=np.arange(1461) % 7),
                "designs": envcc.FullStratum(),
            },
            "None of 3 placebos",
        ),
        ({"formula": "death ~ cycle", "data": series(4).assign(cycle=np.arange(1461) % 7)}, "real model cannot"),
        ({"formula": "death ~ ns(temp, 3)"}, "at= and center="),
        ({"cov_type": "sandwich"}, "cov_type="),
        ({"replicates": 1}, "replicates must be"),
    ],
)
def test_bad_input_is_explained(changes, message):
    with pytest.raises(envcc.DataError, match=message):
        envcc.placebo(
            **{"formula": "death ~ temp", "data": series(4), "designs": STRATIFIED, "replicates": 3} | changes
        )
