"""Every estimator against the output of R, stored in tests/reference."""

import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import SemiSymmetric, SymmetricBidirectional, TimeStratified, Unidirectional

TERMS = "lag_mean(pm10, 0, 1) + ns(temp, 3) + lag(rhum, 2)"
CASES = {
    "stratified": (TimeStratified(), {}),
    "blocks": (TimeStratified(21, match_weekday=False, exclude=3), {}),
    "matched": (TimeStratified(match_weekday=False, match={"temp": 2.05}), {}),
    "symmetric": (SymmetricBidirectional(6, trim=20), {}),
    "pooled": (SymmetricBidirectional([7, 10, 14]), {}),
    "before": (Unidirectional([7, 14]), {}),
    "after": (Unidirectional(5, "after"), {}),
    "semi": (SemiSymmetric(7), {}),
    "rare": (SymmetricBidirectional(7), {}),
    "offset": (SymmetricBidirectional(8), {"offset": "log_pop"}),
    "towns": (SymmetricBidirectional(7), {"offset": "log_pop", "site": "town"}),
    "town_blocks": (TimeStratified(28), {"site": "town"}),
}


def close(values):
    return approx(values, rel=1e-6, abs=1e-10)


def assert_same(fit, expected):
    size = len(expected["params"])
    assert fit.params.tolist()[:size] == close(expected["params"])
    assert fit.bse.tolist()[:size] == close(expected["bse"])


@pytest.mark.parametrize("name", CASES)
def test_clogit_with_both_adjustments(name, r, city, towns):
    (design, options), expected = CASES[name], r["crossover"][name]
    outcome = "rare" if name == "rare" else "death"
    fit = envcc.case_crossover(f"{outcome} ~ {TERMS}", towns if "site" in options else city, design, **options)
    assert fit.params.tolist() == close(expected["params"])
    if name != "semi":  # its variance is a sandwich, which clogit does not give
        assert fit.bse.tolist() == close(expected["bse"])
    assert (fit.n_events, fit.n_days) == (expected["n_events"], expected["n_days"])
    assert fit.adjust().bias.tolist() == close(expected["bias"])
    assert fit.adjust("calibrated").params.tolist() == close(expected["calibrated"])


@pytest.mark.parametrize(
    ("name", "outcome", "lags"), [("noisy", "noisy", 0), ("rare", "rare", 0), ("autocorrelation", "noisy", 2)]
)
def test_gnm_quasipoisson(name, outcome, lags, r, city):
    fit = envcc.case_crossover(f"{outcome} ~ {TERMS}", city, cov_type="quasi", autocorrelation=lags)
    assert_same(fit, r["quasi"][name])
    assert fit.dispersion == close(r["quasi"][name]["dispersion"])


def test_gnm_residuals(r, city):
    fit = envcc.case_crossover(f"noisy ~ {TERMS}", city)
    assert fit.fittedvalues.index[0] == pd.Timestamp("2015-01-03")
    for name, ours in {
        "fitted": fit.fittedvalues,
        "deviance": fit.resid_deviance,
        "pearson": fit.resid_pearson,
    }.items():
        assert ours.tolist()[:8] == close(r["residuals"][name])


def test_glm(r, city):
    fit = envcc.poisson_gam(f"noisy ~ {TERMS}", city, offset="log_pop")
    assert_same(fit, r["poisson"])
    assert fit.dispersion == close(r["poisson"]["dispersion"])
    robust = envcc.poisson_gam(f"noisy ~ {TERMS}", city, offset="log_pop", cov_type="robust")
    assert robust.bse.tolist()[:5] == approx(r["poisson"]["hc2"], rel=1e-4)


@pytest.mark.parametrize("outcome", ["noisy", "rare"])
def test_glmrob(outcome, r, city):
    assert_same(envcc.poisson_gam(f"{outcome} ~ {TERMS}", city, robust=True, cov_type="model"), r["huber"][outcome])


def test_cross_basis_built_by_hand_in_r(r, city):
    formula = "death ~ crossbasis(temp, lag=6, argvar={'fun': 'ns', 'df': 3}, arglag={'fun': 'ns', 'df': 3})"
    fit = envcc.case_crossover(formula, city, cov_type="quasi")
    with pytest.warns(envcc.ExtrapolationWarning, match="-12 lies outside"):
        curve = fit.curve([-12, 5, 28], center=18)
    for name, table in {"curve": curve, "lags": fit.lag_response(28, center=18)}.items():
        assert table["coef"].tolist() == close(r["crossbasis"][name]["coef"])
        assert table["se"].tolist() == close(r["crossbasis"][name]["se"])


def test_clogit_on_users_sets_with_several_cases(r, city):
    data = city.assign(set=city.index // 6, case=(city["death"] % 3 == 0).astype(int), weight=1 + city["death"] % 4)
    assert_same(
        envcc.conditional_logit("case ~ pm10 + temp", data, "set", weights="weight", offset="log_pop", ties="breslow"),
        r["logit"],
    )


@pytest.mark.parametrize(("method", "name"), [("reml", "REML"), ("dl", "DL"), ("fixed", "FE")])
def test_metafor(method, name, r):
    pooled = envcc.pool(pd.DataFrame({key: r["pool"][key] for key in ("coef", "se")}), method=method)
    assert {key: getattr(pooled, key) for key in r["pool"][name]} == close(r["pool"][name])
