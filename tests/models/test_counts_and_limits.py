"""What a fit counts, exports and refuses, on data small enough to count by hand."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from scipy.special import logsumexp

import envcc
from envcc import DataError, SemiSymmetric, SymmetricBidirectional
from envcc.errors import ConvergenceError, InferenceWarning
from envcc.formula.bases import PenalizedSpline
from envcc.models.left_out import Account, Loss
from envcc.models.seasons import seasonal_baseline


@pytest.fixture
def days():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"date": pd.date_range("2021-02-01", periods=120), "x": rng.normal(size=120)})
    return frame.assign(
        y=rng.poisson(30 * np.exp(0.1 * frame["x"])), z=rng.normal(size=120), size=rng.normal(0, 0.1, 120)
    )


def pairs(count):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"set": np.arange(count).repeat(2), "case": [1, 0] * count, "x": rng.normal(size=2 * count)})


def words(fit):
    return " ".join(str(fit.summary()).split())


def test_the_days_that_only_serve_as_referents_or_add_nothing_are_counted(days):
    # Three at each end and the two that are three days from the gap head no set. Day 1 loses its only case day.
    gaps = days.assign(x=days["x"].mask(days.index.isin([4, 50])))
    fit = envcc.case_crossover("y ~ x", gaps, SymmetricBidirectional(3))
    heading = ~days.index.isin([0, 1, 2, 117, 118, 119, 4, 7, 47, 50, 53])
    assert (fit.n_days, fit.n_events, fit.nobs) == (109, days["y"][heading].sum(), 109)
    assert "8 of the days left out" in words(fit)
    assert "add nothing" not in words(fit)
    assert len(fit.fittedvalues) == 117
    assert fit.resid_response.index.tolist() == days["date"][heading].tolist()
    quiet = days.assign(y=days["y"].mask(days["date"].dt.month == 2, days.index == 0).astype(int))
    text = words(envcc.case_crossover("y ~ x", quiet))
    assert "24 days of those lie in strata without events" in text
    assert "referents only" not in text
    assert "selection bias" not in text


def test_the_long_table_splits_a_count_and_carries_the_offset(days):
    sets = envcc.case_crossover("y ~ x", days, SemiSymmetric(2), offset="size").matched_sets()
    assert sets["set"].unique().tolist() == list(range(2 * 118))
    cases = sets[sets["case"] == 1].merge(days, on="date", suffixes=("", " given"))
    assert cases["weight"].tolist() == approx((cases["y"] / 2).tolist())
    assert cases[["x", "size"]].to_numpy() == approx(cases[["x given", "size given"]].to_numpy())


@pytest.mark.parametrize(("count", "fault"), [(-1, "negative"), (0.5, "not a whole number"), (1.5e15, "too large")])
def test_the_least_that_is_no_count(count, fault, days):
    with pytest.raises(DataError, match=f"is {fault}"):
        envcc.case_crossover("y ~ x", days.assign(y=days["y"].mask(days.index == 3, 0) + count * (days.index == 3)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: envcc.case_crossover("y ~ x", d, autocorrelation=61), "from 0 to 60"),
        (lambda d: envcc.poisson_gam("y ~ x", d, df_per_year=-0.5), "df_per_year"),
        (lambda d: envcc.poisson_gam("y ~ x", d, df_per_year=365.5), "df_per_year"),
        (lambda d: envcc.case_crossover("y ~ x", d).adjust(df_per_year=-0.5), "df_per_year"),
        (lambda d: envcc.case_crossover("y ~ x + ps(z, 3):x", d), "term of its own"),
        (lambda d: envcc.case_crossover("y ~ x + lag(ps(z, 3), 1)", d), "term of its own"),
        (lambda d: envcc.case_crossover("y ~ x", d.assign(y=5), cov_type="quasi"), "fits the counts exactly"),
        (lambda d: envcc.case_crossover("y ~ x", d[:8], cov_type="robust"), "fits the counts exactly"),
        (lambda d: envcc.case_crossover("y ~ x", d).predict(d.assign(x="a")), "text"),
        (lambda d: envcc.case_crossover("y ~ x", d[:60]).predict(d[60:]), "None of these days"),
    ],
)
def test_a_refusal(call, message, days):
    with pytest.raises(DataError, match=message):
        call(days)


def test_a_fit_without_residual_freedom_has_no_dispersion(days):
    assert np.isnan(envcc.case_crossover("y ~ x", days[:8]).dispersion)
    assert envcc.case_crossover("y ~ x", days[:9]).dispersion > 0


def test_a_robust_fit_that_runs_out_of_steps_says_so(days, monkeypatch):
    monkeypatch.setattr("envcc.engine.huber.MAX_ITERATIONS", 2)
    with pytest.raises(ConvergenceError, match="robust fit of 'x'"):
        envcc.poisson_gam("y ~ x + z", days, robust=True)


@pytest.mark.parametrize(
    ("span", "df_per_year", "columns"), [(92, 2, 1), (91, 2, 0), (120, 365 / 12, 10), (119, 20, 7)]
)
def test_the_smooth_of_time_has_its_df_from_the_calendar_span(span, df_per_year, columns, days):
    fit = envcc.poisson_gam("y ~ x", days[:span].drop(index=[7, 8]), df_per_year=df_per_year)
    assert fit.params.index.tolist() == ["x", *(f"smooth of time[{k}]" for k in range(1, columns + 1))]


def test_the_robust_fit_has_the_poisson_likelihood_of_its_own_means(days):
    fit = envcc.poisson_gam("y ~ x", days, robust=True, offset="size", df_per_year=0)
    assert fit.llf == approx(stats.poisson.logpmf(days["y"], fit.fittedvalues).sum())
    assert np.ptp(np.log(fit.fittedvalues.to_numpy()) - fit.params["x"] * days["x"] - days["size"]) < 1e-9
    assert "Huber" in words(fit)
    assert "Huber" not in words(envcc.poisson_gam("y ~ x", days))
    with pytest.warns(InferenceWarning, match="no AIC"):
        assert np.isnan(fit.qaic)


def test_tests_use_t_and_f_only_when_asked(days):
    fit = envcc.poisson_gam("y ~ z + x", days, df_per_year=0)
    glm = sm.GLM(days["y"], days[["z", "x"]].assign(one=1), sm.families.Poisson()).fit(scale="X2", tol=1e-12)
    t = glm.tvalues["z"]
    assert (fit.scale, fit.df_resid) == approx((glm.scale, 117))
    assert (fit.t_test("z = 0").pvalue, fit.wald_test("z = 0").pvalue) == approx([2 * stats.norm.sf(abs(t))] * 2)
    assert (fit.t_test("z = 0", use_t=True).pvalue, fit.f_test("z = 0").pvalue) == approx(
        [2 * stats.t.sf(abs(t), 117)] * 2
    )
    assert np.ndim(fit.wald_test("z = 0").statistic) == 0
    assert envcc.case_crossover("y ~ x", days).scale == 1


def test_predictions_need_no_dates_and_leave_out_the_smooth(days):
    fit = envcc.poisson_gam("y ~ x + I(x - x.mean()):z", days, offset="size")
    expected = (
        fit.params.iloc[0] * days["x"] + fit.params.iloc[1] * (days["x"] - days["x"].mean()) * days["z"] + days["size"]
    )
    assert fit.predict(which="linear").tolist() == approx(expected.tolist())
    assert fit.predict(days[5:9].drop(columns="date"), which="linear").tolist() == approx(expected[5:9].tolist())


def test_matched_sets_count_their_rows_sets_and_clusters():
    rows = pairs(20).assign(weight=1.0)
    rows.loc[[0, 3, 5], "weight"] = [0, np.nan, 0]
    fit = envcc.conditional_logit("case ~ x", rows, "set", weights="weight")
    assert (fit.nobs, fit.df_resid, fit.scale, fit.dispersion, fit.n_events) == (34, 16, 1, 1, 17)
    for text in ("17 events in 17 sets of 34 rows", "2 rows with a weight of 0", "1 row without weight"):
        assert text in words(fit)
    assert "1 set without a case 2 sets without a control" in words(fit)
    assert not any(label in words(fit) for label in ("Ties", "Offset", "clustered"))
    assert "(15 clusters)" in words(envcc.conditional_logit("case ~ x", pairs(15), "set", cluster="set"))
    for clusters in (2, 14):
        with pytest.warns(InferenceWarning, match=f"only {clusters} clusters"):
            envcc.conditional_logit("case ~ x", rows.assign(unit=rows["set"] % clusters), "set", cluster="unit")


def test_a_weight_of_any_size_is_a_count_until_it_looks_like_a_sampling_weight():
    rows = pairs(20)
    plain = envcc.conditional_logit("case ~ x", rows, "set")
    assert envcc.conditional_logit("case ~ x", rows.assign(w=10), "set", weights="w").bse["x"] == approx(
        plain.bse["x"] / 10**0.5
    )
    for weight, reason in [(11, "is large"), (0.5, "not a whole number")]:
        with pytest.warns(InferenceWarning, match=reason):
            envcc.conditional_logit("case ~ x", rows.assign(w=weight), "set", weights="w")
    recurring = rows.assign(w=11, x=rows["x"].mask(rows["set"] < 6, (rows["set"] + rows["case"]) % 6))
    envcc.conditional_logit("case ~ x", recurring, "set", weights="w")
    with pytest.raises(DataError, match="negative"):
        envcc.conditional_logit("case ~ x", rows.assign(w=-0.5), "set", weights="w")


def test_a_clustered_variance_carries_the_penalty_on_its_own_scale():
    rows = pairs(150).assign(z=np.random.default_rng(1).normal(size=300))
    model, clustered = (envcc.conditional_logit("case ~ x + ps(z, 3)", rows, "set", cluster=by) for by in (None, "set"))
    columns = np.column_stack([rows["x"], PenalizedSpline(3, *rows["z"].agg(["min", "max"]))(rows["z"].to_numpy())])
    differences, bread = columns[::2] - columns[1::2], model.cov_params().to_numpy()
    missed = 1 / (1 + np.exp(differences @ model.params.to_numpy()))
    penalty = np.linalg.inv(bread) - (differences.T * missed * (1 - missed)) @ differences
    meat = (differences.T * missed**2) @ differences * 150 / 149
    expected = bread @ (meat + penalty * np.trace(bread @ meat) / 4) @ bread
    assert clustered.bse.tolist() == approx(np.sqrt(np.diag(expected)), rel=1e-4)


def test_lagged_residuals_cost_the_days_after_a_gap_and_narrow_the_range(days):
    data = days.drop(index=[30, 70])
    fit = envcc.case_crossover("y ~ x", data, autocorrelation=2)
    used = data.drop(index=[0, 1, 31, 32, 71, 72])
    assert (fit.n_days, fit.n_events) == (len(used), used["y"].sum())
    assert fit.effect(per="iqr").per == approx(stats.iqr(used["x"]))
    assert f"6 days without a lagged residual ({data['y'].sum() - used['y'].sum()} events)" in words(fit)


def test_the_share_of_events_left_out_is_never_rounded_to_none_or_all():
    def account(lost, used):
        return Account("day", 7, used, (Loss("why", 2, lost), Loss("and why", 3)))

    shares = [account(lost, 10_000 - lost).total for lost in (0, 9, 10, 9_990, 9_991)]
    assert [each.split("(")[1] for each in shares] == ["0.0%)", "under 0.1%)", "0.1%)", "99.9%)", "over 99.9%)"]
    assert account(4, 6).record.items() >= {"events": 4, "of_events": 10, "days": 5}.items()
    losses = [Loss("why", 1, 0), Loss("why", 2), Loss("why", events=1), Loss("why", events=3, rows=2)]
    assert [each.in_words("day") for each in losses] == [
        "1 day why (0 events)",
        "2 days why",
        "1 case why",
        "2 rows why (3 events)",
    ]


def test_a_prediction_keeps_the_lags_of_a_term_with_a_summary(days):
    fit = envcc.case_crossover("y ~ I(lag(x, 1) - x.mean())", days)
    expected = fit.params.iloc[0] * (days["x"][:9].shift() - days["x"].mean())
    assert fit.predict(days[:9], which="linear").tolist() == approx(expected.tolist(), nan_ok=True)


@pytest.mark.parametrize(
    ("smoother", "limit", "size"),
    [("natural", "MAX_CELLS", 120 * 5), ("penalized", "MAX_CELLS", 120 * 13), ("natural", "MAX_COLUMNS", 2.5)],
)
def test_the_poisson_model_is_refused_just_past_its_size(smoother, limit, size, days, monkeypatch):
    monkeypatch.setattr(f"envcc.models.poisson.{limit}", size)
    envcc.poisson_gam("y ~ x", days, df_per_year=12, smoother=smoother)
    monkeypatch.setattr(f"envcc.models.poisson.{limit}", size - 0.5)
    with pytest.raises(DataError, match="past its limit"):
        envcc.poisson_gam("y ~ x", days, df_per_year=12, smoother=smoother)


def test_the_long_table_is_refused_just_past_its_size(days, monkeypatch):
    fit = envcc.case_crossover("y ~ x", days, SymmetricBidirectional(1))
    monkeypatch.setattr("envcc.models.long_table.MAX_CELLS", 3 * 118 * 5)
    assert fit.matched_sets().shape == (3 * 118, 5)
    monkeypatch.setattr("envcc.models.long_table.MAX_CELLS", 3 * 118 * 5 - 1)
    with pytest.raises(DataError, match="354 rows"):
        fit.matched_sets()


def test_the_exact_likelihood_is_a_sum_over_every_choice_of_the_cases():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"set": np.arange(30) // 5, "case": np.arange(30) % 5 <= np.arange(30) // 8, "x": rng.normal(size=30)}
    )
    fit = envcc.conditional_logit("case ~ x", rows, "set", ties="exact")
    expected = 0
    for _, own in rows.assign(x=rows["x"] * fit.params["x"]).groupby("set"):
        expected += own["x"] @ own["case"] - logsumexp(
            [sum(each) for each in combinations(own["x"], own["case"].sum())]
        )
    assert fit.llf == approx(expected)
    assert "exact, in 4 sets with several cases" in words(fit)


def test_the_long_table_names_the_sites_and_numbers_their_sets_apart(days, monkeypatch):
    monkeypatch.setattr("envcc.formula.prepare.SHARD_ROWS", 30)
    data = days.assign(town=days.index // 40, set=1)
    sets = envcc.case_crossover("y ~ x", data, SymmetricBidirectional(1), site=["town", "set"]).matched_sets()
    assert sets.columns.tolist() == ["set", "town", "set_", "date", "case", "weight", "x"]
    assert sets[["set", "town"]].to_numpy().tolist() == [[k, k // 38] for k in range(3 * 38) for _ in range(3)]


def test_a_site_too_short_for_a_smooth_has_a_flat_baseline(days):
    fit = envcc.case_crossover("y ~ x", days.assign(town=days.index // 60), SymmetricBidirectional(2), site="town")
    assert fit.adjust("calibrated", 3).params["x"] == approx(fit.adjust("calibrated").params["x"])


def test_a_baseline_leaves_out_a_column_that_the_smooth_repeats(days):
    fit = envcc.case_crossover("y ~ x + harmonic(date, 1) + z", days, SymmetricBidirectional(2))
    without = envcc.case_crossover("y ~ x + z", days, SymmetricBidirectional(2))
    ours, expected = (
        seasonal_baseline(each._inference.estimate, each._dated, 12).gather()[0] for each in (fit, without)
    )
    assert ours - ours[0] == approx(expected - expected[0], abs=1e-7)


@pytest.mark.parametrize(("span", "reach"), [(101, 7), (102, 8)])
def test_linked_cases_have_the_reach_of_their_span(span, reach, days):
    exposures = days[["date", "x"]][:span]
    linked = envcc.link_cases(exposures[["date"]].loc[exposures.index.repeat(days["y"][:span])], exposures)
    assert f"hac, over {reach} days" in words(envcc.case_crossover("events ~ x", linked, cov_type="hac"))


def test_a_block_that_lagged_residuals_leave_empty_is_passed_over(days, monkeypatch):
    data = days.assign(town=days.index // 60)[(days.index < 60) | (days.index % 2 == 0)]
    whole = envcc.case_crossover("y ~ x", data, site="town", autocorrelation=1)
    monkeypatch.setattr("envcc.formula.prepare.SHARD_ROWS", 30)
    split = envcc.case_crossover("y ~ x", data, site="town", autocorrelation=1)
    assert (split.n_days, split.params["x"]) == (whole.n_days, approx(whole.params["x"]))


def test_the_poisson_criteria_count_the_intercept(days):
    fit = envcc.poisson_gam("y ~ x", days, df_per_year=0, cov_type="model")
    assert (fit.aic, fit.bic) == approx((-2 * fit.llf + 4, -2 * fit.llf + 2 * np.log(120)))


def test_a_site_with_one_usable_day_counts_it(days):
    data = pd.concat([days.assign(site="a"), days[:1].assign(site="b")])
    assert envcc.case_crossover("y ~ x", data, site="site").n_days == 120


def test_weights_of_zero_and_of_one_mix(days):
    sets = pairs(40).assign(weight=[1, 1] * 30 + [0, 0] * 5 + [2, 2] * 5)
    copied = sets.loc[sets.index.repeat(sets["weight"])]
    weighted = envcc.conditional_logit("case ~ x", sets, "set", weights="weight", ties="breslow")
    assert weighted.llf == approx(envcc.conditional_logit("case ~ x", copied, "set", ties="breslow").llf)


def test_a_set_too_large_for_exact_ties_is_refused():
    crowd = pd.DataFrame({"set": 0, "case": np.arange(20_002) % 2, "x": np.random.default_rng(0).normal(size=20_002)})
    with pytest.raises(DataError, match="too large for ties='exact'"):
        envcc.conditional_logit("case ~ x", crowd, "set", ties="exact")


def test_a_smooth_of_two_columns_is_penalized_too(days):
    fit = envcc.case_crossover("y ~ x + ps(z, 1.5)", days.assign(z=days.index % 3))
    assert fit.df_model == approx(2.5, abs=1e-3)


def test_weights_that_are_all_two_double_the_likelihood_of_each_copy():
    sets = pairs(40)
    weighted = envcc.conditional_logit("case ~ x", sets.assign(weight=2), "set", weights="weight")
    assert weighted.llf == approx(
        envcc.conditional_logit("case ~ x", pd.concat([sets, sets]), "set", ties="breslow").llf
    )


@pytest.mark.parametrize("weights", [[1, 2, 2], [2, 1, 2]])
def test_exact_ties_refuse_a_weight_that_differs_within_a_set(weights):
    sets = pd.DataFrame({"set": 0, "case": [1, 1, 0], "x": [1, 3, 2], "weight": weights})
    with pytest.raises(DataError, match="differs within"):
        envcc.conditional_logit("case ~ x", sets, "set", weights="weight", ties="exact")


@pytest.mark.parametrize(("rows", "sets"), [(0, "set"), (8, [])])
def test_matched_sets_need_rows_and_a_column(rows, sets):
    with pytest.raises(DataError, match="sets" if rows else "no rows"):
        envcc.conditional_logit("case ~ x", pairs(4)[:rows], sets)


def test_matched_sets_give_no_mean():
    with pytest.raises(DataError, match="no absolute risk"):
        envcc.conditional_logit("case ~ x", pairs(20), "set").predict(pairs(2))


def test_the_long_table_of_several_sites_has_their_dates(days):
    both = pd.concat([days.assign(site="a"), days.assign(site="b")])
    fit = envcc.case_crossover("y ~ x", both, site="site")
    sets = fit.matched_sets().merge(both, on=["site", "date"])
    assert sets["x_x"].tolist() == approx(sets["x_y"].tolist())
    assert len(sets) == len(fit.matched_sets())
    assert "in 2 sites (site)" in words(fit)


def test_a_design_is_offered_that_finds_a_single_event(days):
    with pytest.raises(DataError, match="These would work") as refusal:
        envcc.case_crossover("y ~ x", days[:3].assign(y=[0, 1, 0]))
    offered = [remedy.settings["design"] for remedy in refusal.value.remedies]
    assert [design for design in offered if design.spacings] == [SymmetricBidirectional(1)]


def test_a_penalty_is_tuned_at_the_fit_and_not_at_its_start(days):
    steep = days.assign(y=np.random.default_rng(0).poisson(3 * np.exp(1.5 * days["z"])))
    fit = envcc.case_crossover("y ~ x + ps(z, 4)", steep)
    assert fit.df_model == approx(5, abs=1e-5)
