"""Each fault is named with its column, its dates and a way out."""

import numpy as np
import pandas as pd
import pytest

import envcc
from envcc import DataError, SymmetricBidirectional

FORMULA = "death ~ pm10 + ns(temp, 3)"


def spoiled(data, column, value):
    return data.assign(**{column: [value if row == 4 else old for row, old in enumerate(data[column])]})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: pd.concat([d, d[4:5]]), "more than once: 2015-01-05.*site="),
        (lambda d: spoiled(d, "death", -2), "'death' is negative .* 2015-01-05"),
        (lambda d: spoiled(d, "death", 2.5), "'death' is not a whole number .* 2015-01-05"),
        (lambda d: spoiled(d, "death", np.inf), "'death' is infinite at 2015-01-05"),
        (lambda d: spoiled(d, "death", "<5"), "'death' has text .*'<5' at 2015-01-05"),
        (lambda d: spoiled(d, "temp", -np.inf), "'temp' is infinite at 2015-01-05"),
        (lambda d: spoiled(d, "temp", "warm"), "'temp' has text .*'warm' at 2015-01-05"),
        (lambda d: spoiled(d, "pm10", "n.d."), "'pm10' has text .*'n.d.' at 2015-01-05"),
        (lambda d: d.assign(pm10=d["pm10"].map("{}".format).str.replace(".", ",")), "'pm10' has text"),
        (lambda d: d.dropna().astype({"pm10": str}), "'pm10' holds numbers as text"),
        (lambda d: d.rename(columns={"pm10": "PM10 "}), "no column 'pm10'. Did you mean 'PM10 '"),
        (lambda d: d.rename(columns={"temp": "tmp"}), "no column 'temp'. Did you mean 'tmp'"),
        (lambda d: d.rename(columns={"date": "day"}), "no column 'date'.*date="),
        (lambda d: d.rename(columns={"rhum": "pm10"}), "more than one column named 'pm10'"),
        (lambda d: d.assign(death=0), "'death' has no events"),
        (lambda d: d.assign(pm10=np.nan), "1,433 without pm10"),
        (lambda d: d.assign(temp=np.nan), "temp is missing on every day"),
        (lambda d: d.assign(temp=3), r"ns\(temp, 3\).*only one value"),
        (lambda d: d.assign(pm10=d["date"].dt.month * 0.1 + 1e6), "exposure 'pm10' does not vary"),
        (lambda d: spoiled(d.assign(date=d["date"].dt.date.map(str)), "date", "0215-01-05"), "300 years.*0215-01-05"),
        (lambda d: d.assign(date=d["date"].dt.strftime("%d/%m/%Y")), "no date like.*01/01/2015.*read_table"),
        (lambda d: d.assign(date=range(len(d))), "'date' holds no dates"),
        (lambda d: d[:0], "no rows"),
        (lambda d: d.to_dict(), "must be a pandas DataFrame"),
    ],
)
def test_faults_in_the_data(spoil, message, city):
    with pytest.raises(DataError, match=message):
        envcc.case_crossover(FORMULA, spoil(city))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: envcc.case_crossover(FORMULA, d, cov_type="HC0"), "'model', 'quasi', 'robust', 'hac'"),
        (lambda d: envcc.case_crossover(FORMULA, d, autocorrelation=-1), "from 0 to 60"),
        (lambda d: envcc.case_crossover(FORMULA, d, "symmetric"), "is not a design"),
        (lambda d: envcc.case_crossover(FORMULA, d, envcc.TimeStratified), "is not a design"),
        (lambda d: envcc.case_crossover(FORMULA, d, site="twn"), "no column 'twn'"),
        (lambda d: envcc.case_crossover(FORMULA, spoiled(d, "dow", None), site="dow"), "'dow' is missing in row 4"),
        (lambda d: envcc.case_crossover(FORMULA, d, offset=d["log_pop"]), "by its name"),
        (lambda d: envcc.case_crossover(FORMULA, d).adjust("both"), "'fixed-count', 'calibrated'"),
        (lambda d: envcc.case_crossover(FORMULA, d).effect(per="sd"), "or 'iqr'"),
        (lambda d: envcc.case_crossover(FORMULA, d).effect(per=0), "other than zero"),
        (lambda d: envcc.case_crossover(FORMULA, d).effect(alpha=95), "above 0 and below 1"),
        (lambda d: envcc.case_crossover(FORMULA, d).effect("temp"), r"3 columns.*curve\(\)"),
        (lambda d: envcc.case_crossover(FORMULA, d).effect("o3"), "'pm10', 'ns"),
        (lambda d: envcc.case_crossover(FORMULA, d).curve([1, np.nan], center=2), "finite"),
        (lambda d: envcc.case_crossover(FORMULA, d).group_effects(), "No category modifies pm10"),
        (lambda d: envcc.case_crossover(FORMULA, d).lag_response(1, center=2), "no crossbasis"),
        (lambda d: envcc.case_crossover("death ~ pm10 + ps(temp, 3):rhum", d), "a term of its own"),
        (lambda d: envcc.case_crossover(FORMULA, d.assign(death=3), cov_type="quasi"), "fits the counts exactly"),
        (lambda d: envcc.poisson_gam("death ~ pm10", d[:2], robust=True), "fits the counts exactly"),
        (lambda d: envcc.poisson_gam(FORMULA, d, smoother="loess"), "'natural', 'penalized'"),
        (lambda d: envcc.poisson_gam(FORMULA, d, robust="yes"), "False, True"),
        (lambda d: envcc.poisson_gam(FORMULA, d, df_per_year=-1), "at least 0 and at most 365"),
    ],
)
def test_faults_in_the_options(call, message, city):
    with pytest.raises(DataError, match=message):
        call(city)


def test_every_sixth_day_says_which_spacings_work(city):
    sparse = city.assign(pm10=city["pm10"].where((city["date"] - city["date"][0]).dt.days % 6 == 0))
    with pytest.raises(DataError, match="would work: spacing=6, 12, 18"):
        envcc.case_crossover(FORMULA, sparse, SymmetricBidirectional(7))
    with pytest.raises(DataError, match=r"match_weekday=False; or SymmetricBidirectional with spacing=6, 12"):
        envcc.case_crossover(FORMULA, sparse)


def test_rows_without_a_date_are_reported(city):
    with pytest.warns(envcc.EnvccWarning, match="1 row without a date") as caught:
        fit = envcc.case_crossover(FORMULA, spoiled(city, "date", pd.NaT))
    assert caught[0].filename == __file__
    assert "1 row without a date" in fit.summary()


@pytest.mark.parametrize("design", [envcc.TimeStratified(), SymmetricBidirectional(7), envcc.FullStratum()], ids=str)
@pytest.mark.parametrize("size", [1, 1_000_000])
@pytest.mark.parametrize("kind", ["only then", "never then", "by a combination"])
def test_separation_names_its_term(design, size, kind, city):
    flag = (city.index % 40 == 20).astype(int)
    death = size * city["death"] * (flag if kind == "only then" else 1 - flag)
    data = city.assign(death=death, flag=flag + city["rhum"] * (kind == "by a combination"))
    with pytest.raises(envcc.ConvergenceError, match="'flag'|'rhum'" if kind == "by a combination" else "'flag'"):
        envcc.case_crossover("death ~ pm10 + rhum + flag", data, design)


def test_a_huge_but_finite_effect_is_no_separation(city):
    flag = (city.index % 40 == 20).astype(int)
    fit = envcc.case_crossover(
        "death ~ flag", city.assign(death=np.where(flag, 10**7, 1), flag=flag), envcc.FullStratum()
    )
    assert fit.effect().rr == pytest.approx(1e7)


def test_a_code_for_missing_values_is_pointed_out(city):
    with pytest.warns(envcc.EnvccWarning, match="'pm10' is -999 at 2015-01-05"):
        envcc.case_crossover("death ~ lag(pm10, 1)", spoiled(city, "pm10", -999))


def test_a_repeat_of_the_exposure_is_not_dropped_quietly(city):
    with pytest.warns(envcc.EnvccWarning, match="exposure 'temp' is not its own effect"):
        envcc.case_crossover("death ~ temp + ns(temp, 3)", city)


def test_a_sandwich_on_a_few_exposed_days_warns(city):
    with pytest.warns(envcc.EnvccWarning, match="rests on about [2-5] days"):
        envcc.case_crossover("death ~ smog", city.assign(smog=city.index.isin([100, 500, 900])), cov_type="robust")
