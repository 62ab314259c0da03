"""The comparison tables hold what the single fits give."""

import pytest
from pytest import approx

import envcc
from envcc import SymmetricBidirectional, TimeStratified

FORMULA = "noisy ~ pm10 + ns(temp, 3)"


@pytest.mark.parametrize("cov_type", ["model", "hac"])
def test_a_row_is_its_fit(cov_type, towns):
    options = {"site": "town", "offset": "log_pop", "cov_type": cov_type}
    table = envcc.compare_spacings(FORMULA, towns, [9, 5], per=10, **options).set_index("model")
    fit = envcc.case_crossover(FORMULA, towns, SymmetricBidirectional(5, trim=9), **options)
    naive, adjusted, calibrated = (each.effect(per=10) for each in (fit, fit.adjust(), fit.adjust("calibrated")))
    efficiency = (envcc.poisson_gam(FORMULA, towns, **options).effect(per=10).se / naive.se) ** 2
    assert table.index.tolist() == ["symmetric 5", "symmetric 9", "pooled", "time-stratified", "poisson"]
    fixed_count = [naive.coef, naive.coef - adjusted.coef, adjusted.coef, naive.se, adjusted.low, adjusted.high]
    assert table.iloc[0].tolist() == approx([*fixed_count, calibrated.coef, calibrated.se, efficiency, fit.n_days])


def test_designs_that_print_alike_keep_their_rows(city):
    table = envcc.compare_designs(FORMULA, city, [TimeStratified(), SymmetricBidirectional([7, 14]), TimeStratified()])
    assert table["model"].tolist() == ["time-stratified", "symmetric 7, 14", "time-stratified (#3)"]


def test_lags_share_their_days(city):
    table = envcc.compare_lags("death ~ lag(pm10, 1) + temp", city, [-2, 0]).set_index("lag")
    daily = city.set_index("date").asfreq("D")
    both = daily.assign(lead=daily["pm10"].shift(-1), before=daily["pm10"].shift(1)).dropna(subset=["lead", "before"])
    slow = [envcc.case_crossover(f"death ~ {name} + temp", both).effect().coef for name in ("lead", "before")]
    assert table["naive"].tolist() == approx(slow)


def test_a_comparator_that_cannot_be_fitted_leaves_the_rest(city):
    sparse = city[(city["date"] - city["date"][0]).dt.days % 6 == 0]
    with pytest.warns(envcc.EnvccWarning, match="time-stratified comparator"):
        table = envcc.compare_spacings(FORMULA, sparse, [6, 12])
    assert table["adjusted"].isna().tolist() == [False, False, False, True, False]
    with pytest.raises(envcc.DataError, match="spacing=6, 12"):
        envcc.compare_spacings(FORMULA, sparse, [6, 7])


def test_a_spline_exposure_is_refused(city):
    with pytest.raises(envcc.DataError, match="has 3 columns"):
        envcc.compare_designs("death ~ ns(temp, 3)", city, [TimeStratified()])
