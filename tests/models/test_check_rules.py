"""The checks' statistics against their formulas, and their verdicts on each side of the documented thresholds."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import envcc
from envcc.errors import Remedy
from envcc.models.checks.more_terms import DateTerm, weekday_columns, widen
from envcc.models.checks.questions import Followed
from envcc.models.checks.trials import Trial
from envcc.models.checks.verdicts import judge

ANSWER = Followed(np.array([2.0]), "per 2 of x", {"term": "x"})


def trial(coef=1.0, se=0.2, chance=None, **more):
    """A remedy for an answer of 1 with a standard error of 0.2."""
    chance = None if chance is None else np.array([[chance**2 / 4]])
    figures = {"beta": np.array([coef / 2]), "covariance": np.array([[se**2 / 4]]), "chance": chance}
    return Trial("check", Remedy({"cov_type": "hac"}), "Trouble.", moves_estimate=coef != 1, **figures, **more)


def verdicts(*trials):
    return judge(trials, [ANSWER], np.array([0.5]), np.array([[0.01]]))


@pytest.mark.parametrize(
    ("tried", "flagged", "ending"),
    [
        (trial(1.099), False, "from 1.00 (SE 0.200) to 1.10 (SE 0.200). That is no cause for doubt."),
        (trial(1.101), True, "to 1.10 (SE 0.200)."),
        (trial(0.899), True, "to 0.899 (SE 0.200)."),
        (trial(1.05, 0.5), False, "That is no cause for doubt."),
        (trial(1.13, chance=0.0505), False, "That is within chance."),
        (trial(1.13, chance=0.0495), True, "to 1.13 (SE 0.200)."),
        (trial(se=0.219), False, "standard error per 2 of x goes from 0.200 to 0.219. That is no cause for doubt."),
        (trial(se=0.221), True, "from 0.200 to 0.221."),
        (trial(se=0.3, is_clear=False), False, "The residuals give no clear sign of a need."),
        (trial(is_flagged=True), True, "from 0.200 to 0.200."),
    ],
)
def test_a_change_must_matter_and_be_beyond_chance(tried, flagged, ending):
    row = verdicts(tried).iloc[0]
    assert (row["flagged"], row["message"].startswith("Trouble.")) == (flagged, flagged)
    assert row["message"].endswith(ending)


def test_a_wider_error_is_held_to_the_flagged_ones_before_it():
    table = verdicts(trial(2, 0.9), trial(se=0.5, is_clear=False), trial(se=0.3), trial(se=0.32), trial(se=0.34))
    assert table["flagged"].tolist() == [True, False, True, False, True]
    assert table["message"][3].endswith("flagged above accounts for that.")


def test_a_remedy_that_was_not_tried_has_no_figures():
    untried = [
        Trial("check", Remedy({}), "Trouble.", instead="Why.", has_failed=True, is_flagged=flag) for flag in (0, 1)
    ]
    table = verdicts(*untried, Trial("check", Remedy({}), instead="No need."))
    assert table["message"].tolist() == [
        *(f"{x}The remedy could not be tried. Why." for x in ("", "Trouble. ")),
        "No need.",
    ]
    assert table["flagged"].tolist() == [False, True, False]
    assert table[["coef", "se"]].isna().all(axis=None)


def sites(shock, seed=0):
    rng, dates = np.random.default_rng(seed), pd.date_range("2020-01-01", periods=400)
    shared = np.convolve(rng.normal(0, shock, 401), [1, 1], "valid")
    frames = [pd.DataFrame({"site": k, "date": dates, "x": rng.normal(size=400), "shared": shared}) for k in range(3)]
    data = pd.concat(frames, ignore_index=True).drop(index=[17, 18, 430])
    return data.assign(y=rng.poisson(50 * np.exp(0.1 * data["x"] + data["shared"])))


def trials_of(fit):
    return {each.check: each for each in fit._trials}


@pytest.mark.parametrize("shock", [0, 0.025, 0.035, 0.045, 0.055, 0.08])
def test_the_signs_in_the_residuals(shock):
    idle = sites(0).query("site == 0").assign(site=3, y=0)
    fit = envcc.case_crossover("y ~ x", pd.concat([sites(shock), idle]), envcc.FullStratum(), site="site")
    residuals, found = fit.resid_pearson.unstack("site").asfreq("D").to_numpy()[:, :3], trials_of(fit)
    assert found["dispersion"].is_clear == ((fit.dispersion - 1) / np.sqrt(2 / fit.df_resid) > 3)

    today, yesterday = residuals[1:], residuals[:-1]
    paired = ~np.isnan(today + yesterday)
    serial = np.nansum(today * yesterday) / np.nansum((today**2 + yesterday**2) / 2)
    assert f"({serial:.2f})" in found["autocorrelation"].trouble
    assert found["autocorrelation"].is_clear == (serial * np.sqrt(paired.sum()) > 3)

    one, other = residuals[:, [0, 0, 1]], residuals[:, [1, 2, 2]]
    products = one * other
    expected = (
        np.nansum(products) / np.nansum((one**2 + other**2) / 2),
        np.nansum(products) / np.nansum(products**2) ** 0.5,
    )
    assert fit._inference.correlation_between_sites() == approx(expected)
    assert found["shared shocks"].is_clear == (expected[1] > 3)


@pytest.mark.parametrize(("cov_type", "shock"), [("model", 0.1), ("model", 0), ("quasi", 0.1)])
def test_chance_is_the_variance_that_the_new_term_adds(cov_type, shock):
    """Hausman's: for an efficient fit and a wider one, the variance of their difference is that of their variances."""
    data, options = sites(shock, seed=3), {"design": envcc.FullStratum(), "site": "site"}
    data["x"] += data["date"].dt.day_of_week
    plain, wider = (envcc.case_crossover(f, data, **options) for f in ("y ~ x", "y ~ x + C(date.dt.day_of_week)"))
    fit = envcc.case_crossover("y ~ x", data, **options, cov_type=cov_type)
    narrow = np.linalg.inv(wider.cov_params())[0, 0] ** -1
    scale = max(plain.dispersion, 1) if cov_type == "model" else wider.dispersion
    assert trials_of(fit)["weekday"].chance.item() == approx(scale * (wider.bse["x"] ** 2 - narrow), rel=0.01)


def test_the_score_test_of_a_term_is_near_its_likelihood_ratio_test():
    data, options = sites(0), {"design": envcc.FullStratum(), "site": "site"}
    terms = "y ~ x + I(date.dt.day_of_week == 2)", "y ~ x + C(date.dt.day_of_week)"
    plain, wider = (envcc.case_crossover(each, data, **options) for each in terms)
    widened = widen(plain._inference.estimate, DateTerm("weekday", 6, weekday_columns))
    assert widened.added == 5
    assert widened.estimate.df.sum() == len(wider.params)
    assert widened.pvalue(2) == approx(stats.chi2.sf(wider.llf - plain.llf, 5), rel=0.01)


def test_each_row_says_why_it_does_not_apply():
    data, design = sites(0).query("site == 0"), envcc.SymmetricBidirectional(7)
    naive = envcc.case_crossover("y ~ x + harmonic(date, 3)", data, design, cov_type="driscoll-kraay")
    expected = ["already has three", "matches on the weekday", "see adjust()", "see adjust()", "for overdispersion"]
    expected += ["allow for autocorrelation", "allow for shocks"]
    assert all(part in message for part, message in zip(expected, naive.checks()["message"], strict=True))
    adjusted = naive.adjust("calibrated", 2).checks().set_index("check")
    assert adjusted["settings"]["baseline"] == {"df_per_year": 2}
    assert "holds for large effects" in adjusted["message"]["large effect"]
    plain = envcc.case_crossover("y ~ x", data).checks().set_index("check")
    assert plain["message"][["baseline", "shared shocks"]].tolist() == [
        "There is no selection bias to adjust for.",
        "There is only one site.",
    ]
    assert plain["settings"]["baseline"] == {"df_per_year": 4}


def test_a_curve_whose_median_is_an_end_is_checked_at_the_other():
    data = sites(0).query("site == 0")
    for sign in (1, -1):
        rain = data.assign(x=sign * np.maximum(data["x"] - 0.5, 0))
        row = envcc.case_crossover("y ~ x + I(x ** 2)", rain).checks().iloc[0]
        assert (row["at"], row["center"]) == approx((rain["x"].quantile(0.5 + sign * 0.49), 0), rel=1e-3)


@pytest.mark.parametrize("shock", [0.025, 0.035, 0.045, 0.055, 0.065, 0.08])
def test_without_a_remedy_the_size_of_a_clear_sign_decides(shock, monkeypatch):
    def fail(*_):
        raise envcc.DataError("No rows.")

    monkeypatch.setattr("envcc.models.inference.Inference.under", fail)
    fit = envcc.case_crossover("y ~ x", sites(shock), envcc.FullStratum(), site="site")
    products, squares, _ = fit._inference.residual_moments[3:]
    flagged = fit.checks().set_index("check")["flagged"]
    assert flagged[["dispersion", "autocorrelation"]].tolist() == [fit.dispersion > 1.21, products / squares > 0.1]


def test_the_checks_of_the_errors_speak_of_the_error_alone():
    table = envcc.case_crossover("y ~ x", sites(0.1), site="site").checks()
    assert ["the standard error per 1 of x goes" in message for message in table["message"]] == [False] * 4 + [True] * 3
    assert table["flagged"][4]


def test_chance_between_the_two_adjustments_is_the_difference_of_their_responses_to_the_score():
    naive = envcc.case_crossover("y ~ x", sites(0.1), envcc.SymmetricBidirectional(1), site="site")
    sets = naive.matched_sets()
    risk = np.exp(naive.params["x"] * sets["x"])
    scores = sets["x"] - (risk * sets["x"]).groupby(sets["set"]).transform("sum") / risk.groupby(sets["set"]).transform(
        "sum"
    )
    spread = np.sqrt((sets["case"] * sets["weight"] * scores**2).sum())
    expected = naive.dispersion * (naive.adjust("calibrated").bse["x"] - naive.bse["x"] ** 2 * spread) ** 2
    assert trials_of(naive.adjust())["large effect"].chance.item() == approx(expected, abs=0, rel=1e-5)


def test_the_season_is_tried_with_three_pairs_of_harmonics():
    data = sites(0.1)
    row = envcc.case_crossover("y ~ x", data, site="site").checks().set_index("check").loc["season"]
    wider = envcc.case_crossover("y ~ x + harmonic(date, 3)", data, site="site")
    assert (row["coef"], row["se"]) == approx((wider.params["x"], wider.bse["x"]), rel=1e-4)


@pytest.mark.parametrize(
    ("design", "method", "df_per_year"),
    [
        (envcc.SymmetricBidirectional(2), "calibrated", None),
        (envcc.SymmetricBidirectional(2), "fixed-count", None),
        (envcc.TimeStratified(), "calibrated", 6),
    ],
)
def test_the_errors_under_a_remedy_are_those_of_the_adjusted_refit(design, method, df_per_year):
    data = sites(0.1).query("site < 2")
    fits = {
        cov_type: envcc.case_crossover("y ~ x", data, design, site="site", cov_type=cov_type).adjust(
            method, df_per_year
        )
        for cov_type in ("model", "hac", "driscoll-kraay")
    }
    table = fits["model"].checks().set_index("check")
    assert table["se"][["autocorrelation", "shared shocks"]].tolist() == approx(
        [fits["hac"].bse["x"], fits["driscoll-kraay"].bse["x"]], rel=1e-6
    )


def test_counts_steadier_than_poisson_do_not_narrow_what_is_put_down_to_chance():
    data, design = sites(0), envcc.FullStratum()
    data = data.assign(y=(50 * np.exp(0.1 * data["x"])).round(), x=data["x"] + data["date"].dt.day_of_week / 9)
    plain, wider = (
        envcc.case_crossover(f, data, design, site="site") for f in ("y ~ x", "y ~ x + C(date.dt.day_of_week)")
    )
    assert plain.dispersion < 0.5
    added = wider.bse["x"] ** 2 - 1 / np.linalg.inv(wider.cov_params())[0, 0]
    assert trials_of(plain)["weekday"].chance.item() == approx(added, rel=0.01)


@pytest.mark.parametrize("z", [2.9, 3.1])
def test_overdispersion_is_clear_beyond_three_standard_errors(z):
    size = 4000
    noise = stats.norm.ppf((np.random.default_rng(0).permutation(size) + 0.5) / size)
    counts = (1e6 + 1e3 * noise / noise.std() * np.sqrt(1 + z * np.sqrt(2 / size))).round()
    data = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=size), "x": np.arange(size) % 5, "y": counts})
    assert trials_of(envcc.case_crossover("y ~ x", data, envcc.FullStratum()))["dispersion"].is_clear == (z > 3)
