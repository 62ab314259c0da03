"""Linked cases and mostly zero counts give the numbers of the whole table of counts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import envcc
from envcc.models import few_events
from envcc.series import subgroups

pytestmark = pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
CURVE = "crossbasis(x, lag=[1, 4], argvar={'df': 3}, arglag={'df': 3})"
STRATIFIED = envcc.TimeStratified()


class WeekBefore:
    def referents(self, days):
        return pd.DataFrame({"date": days["date"], "referent": days["date"] - pd.Timedelta(days=7)})


@pytest.fixture(scope="module")
def study():
    rng, dates = np.random.default_rng(5), pd.date_range("2019-01-03", periods=300)
    days = pd.DataFrame({"area": np.repeat(list("abcdefgh"), 300), "date": np.tile(dates, 8)})
    days = days.assign(x=rng.normal(size=2400), z=rng.gamma(3, size=2400), size=rng.normal(size=2400) / 9)
    cases = days[300:].sample(400, weights=np.exp(0.3 * days["x"]), replace=True, random_state=1)[["area", "date"]]
    cases = cases.assign(old=rng.integers(2, size=400), age=rng.uniform(40, 90, 400), sex=rng.choice(["f", "m"], 400))
    days.loc[rng.integers(1800, 2400, 12), "x"] = np.nan
    return cases, days.drop(rng.integers(1800, 2400, 8)).sample(frac=1, random_state=2)


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    monkeypatch.setattr(few_events, "STRETCH_ROWS", 600)


def both(study, formula, design=STRATIFIED, by=(), **options):
    counts = envcc.count_events(*study, site="area", by=list(by))
    return (
        envcc.case_crossover(formula, envcc.link_cases(*study, site="area"), design, **options),
        envcc.case_crossover(formula, counts, design, site=["area", *by], **options),
    )


def assert_same(fit, right):
    assert fit.params.index.equals(right.params.index)
    assert_allclose(fit.params, right.params, rtol=1e-6, atol=1e-8)
    assert_allclose(fit.cov_params(), right.cov_params(), rtol=1e-5, atol=1e-10)
    assert (fit.n_events, fit.n_days) == (right.n_events, right.n_days)
    assert_allclose(fit.dispersion, right.dispersion, rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "by"),
    [
        (f"{CURVE} + ns(lag_mean(z, 0, 2), 3) + C(date.dt.day_of_week)", ()),
        ("lag(x, -2) + lag(lag(z, 1), 2) + lag(ns(z, 2), 1) + harmonic(date, 1) + lag(C(z > 3), 1)", ()),
        ("lag_mean(x, -2, 0) + z", ()),
        ("x + x:old + x:C(sex) + ns(z, 3) + poly(size, 2)", ("old", "sex")),
        ("scale(x) + scale(x):scale(old) + z.fillna(0)", ("old",)),
        ("x + I(x * old) + I(z - z.mean())", ("old",)),
    ],
)
def test_formulas(study, terms, by):
    fit, right = both(study, f"events ~ {terms}", by=by, offset="size")
    assert_same(fit, right)
    assert (fit._inference.estimate.eventful is None) == ("I(x * old)" in terms)
    lines = [line for line in dict(fit._facts)["Left out"].splitlines()[1:] if " case" not in line]
    assert lines == dict(right._facts)["Left out"].splitlines()[1:]
    assert dict(fit._facts)["Used"] == dict(right._facts)["Used"]


@pytest.mark.parametrize("cov_type", ["model", "quasi", "robust", "hac", "driscoll-kraay"])
@pytest.mark.parametrize(
    "design",
    [
        STRATIFIED,
        envcc.TimeStratified(20, match_weekday=False, exclude=2, match={"z": 2}),
        envcc.SymmetricBidirectional([7, 14]),
        envcc.Unidirectional(7),
        envcc.SemiSymmetric(7),
        envcc.FullStratum(),
        WeekBefore(),
    ],
    ids=lambda design: type(design).__name__,
)
def test_designs_and_errors(study, design, cov_type):
    fit, right = both(study, "events ~ lag_mean(x, 0, 1) + lag_mean(x, 0, 1):old", design, ["old"], cov_type=cov_type)
    assert_same(fit, right)
    if cov_type == "quasi":
        for method in ("fixed-count", "calibrated"):
            assert_same(fit.adjust(method), right.adjust(method))


@pytest.mark.parametrize("design", [STRATIFIED, envcc.SymmetricBidirectional(7)], ids=str)
def test_what_needs_every_day(study, design):
    fit, right = both(study, "events ~ x + x:old + ns(z, 3) + C(date.dt.day_of_week)", design, ["old"])
    fit, given = pickle.loads(pickle.dumps(fit)), {"old": 1}
    assert_same(fit.adjust("calibrated", 2), right.adjust("calibrated", 2))
    pd.testing.assert_series_equal(fit.fittedvalues, right.fittedvalues, rtol=1e-5)
    assert fit.effect(per="iqr", given=given).coef == pytest.approx(right.effect(per="iqr", given=given).coef)
    assert_allclose(fit.checks(given=given)[["coef", "se"]], right.checks(given=given)[["coef", "se"]], rtol=1e-3)
    assert len(fit.matched_sets()) == len(right.matched_sets())
    assert (fit.nobs, fit.llf) == pytest.approx((right.nobs, right.llf))


def test_curves_and_burdens(study):
    fit, right = both(study, f"events ~ {CURVE}")
    for answer in (lambda f: f.minimum(seed=1), lambda f: f.attributable(center=0, seed=1)):
        assert str(answer(fit)) == str(answer(right))
    assert (fit.aic, fit.deviance, fit.df_resid) == pytest.approx((right.aic, right.deviance, right.df_resid))


@pytest.mark.parametrize("most_groups", [1000, 100])
def test_a_continuous_modifier_is_a_set_for_each_case(study, monkeypatch, most_groups):
    monkeypatch.setattr(subgroups, "MOST_GROUPS", most_groups)
    cases, days = study
    sets = cases.assign(id=range(len(cases))).merge(days, on="area", suffixes=("_case", ""))
    onset, day = sets["date_case"].dt, sets["date"].dt
    sets = sets.loc[(onset.month == day.month) & (onset.day_of_week == day.day_of_week)]
    right = envcc.conditional_logit("case ~ x + x:age", sets.assign(case=1 * (sets["date"] == sets["date_case"])), "id")
    fit = envcc.case_crossover("events ~ x + x:age", envcc.link_cases(*study, site="area"))
    ours, theirs = (each.effect(given={"age": 70}) for each in (fit, right))
    assert (ours.coef, ours.se) == pytest.approx((theirs.coef, theirs.se))
    assert fit.llf == pytest.approx(right.llf)
    assert ("one for each area and age with a case" in str(fit.summary())) == (most_groups == 100)


def test_a_summary_stands_when_the_days_are_too_many_to_list(study, monkeypatch):
    monkeypatch.setattr(subgroups, "MAX_ROWS", 1000)
    linked = envcc.link_cases(*study, site="area")
    fit = envcc.case_crossover("events ~ x + x:age", linked, envcc.SymmetricBidirectional(7))
    assert "could not be run" in str(fit.summary())
    with pytest.raises(envcc.DataError, match="Round or group"):
        fit.adjust()


def test_one_case_is_too_few_for_a_smooth_of_time(study):
    linked, formula = envcc.link_cases(study[0][:140], study[1], site="area"), "events ~ x + x:age"
    fit = envcc.case_crossover(formula, linked, envcc.SymmetricBidirectional(7))
    for job in (
        lambda: fit.adjust("calibrated", df_per_year=2),
        lambda: envcc.poisson_gam(formula, linked),
        lambda: envcc.audit(formula, linked, [STRATIFIED], given={"age": 70}),
    ):
        with pytest.raises(envcc.DataError, match="many values of 'age'"):
            job()
    assert "many values of 'age'" in fit.adjust().checks(given={"age": 70}).set_index("check")["message"]["baseline"]


@pytest.mark.parametrize("terms", ["x + x:old", "x + I(x * old)", "x + x:age"])
def test_a_burden_by_site_joins_the_subgroups(study, terms):
    cases, days = study[0][:150], study[1].dropna()
    fit = envcc.case_crossover(f"events ~ {terms}", envcc.link_cases(cases, days, site="area"))
    own, rows = terms[-4:].strip(" :)"), cases.merge(days)
    averted = 1 - np.exp(-rows["x"] * (fit.params.iloc[0] + fit.params.iloc[1] * rows[own]))
    table = fit.attributable(center=0, by="site", draws=100).set_index("site")
    assert table["number"].drop("a").to_dict() == pytest.approx(averted.groupby(rows["area"]).sum().to_dict())


def test_many_subgroups_keep_the_knots_and_range_of_the_exposures(study):
    linked, formula = envcc.link_cases(*study, site="area"), "events ~ x + x:age + ns(z, 3)"
    fit, given = envcc.case_crossover(formula, linked), {"age": 60}
    row = envcc.compare_designs(formula, linked, [STRATIFIED], per="iqr", given=given).iloc[0]
    effect = fit.effect(per="iqr", given=given)
    assert (row["naive"], row["n_days"]) == pytest.approx((effect.coef, fit.n_days))
    assert effect.per == pytest.approx(np.ptp(np.nanquantile(study[1]["x"], [0.25, 0.75])))


@pytest.mark.parametrize(
    "table",
    [
        lambda data, **site: envcc.by_site("events ~ x", data, **site),
        lambda data, **site: envcc.compare_lags("events ~ x", data, range(2), **site),
        lambda data, **site: envcc.compare_spacings("events ~ x", data, [7], **site),
        lambda data, **site: envcc.compare_models(["events ~ x", "events ~ x + z"], data, **site),
        lambda data, **site: envcc.audit("events ~ x", data, [STRATIFIED], replicates=5, seed=1, **site),
        lambda data, **site: envcc.periodogram(data, "events", **site),
        lambda data, **site: envcc.poisson_gam("events ~ x", data, df_per_year=0, **site).conf_int(),
    ],
)
def test_every_table(study, table):
    right = table(envcc.count_events(*study, site="area"), site="area")
    pd.testing.assert_frame_equal(table(envcc.link_cases(*study, site="area")), right)


def test_models_that_read_different_columns_of_the_cases_share_their_days(study):
    formulas, counts = ["events ~ x", "events ~ x + x:old"], envcc.count_events(*study, site="area", by="old")
    table = envcc.compare_models(formulas, envcc.link_cases(*study, site="area"))
    pd.testing.assert_frame_equal(table, envcc.compare_models(formulas, counts, site=["area", "old"]))


def test_by_site_with_a_column_of_the_cases(study):
    (cases, days), linked = study, envcc.link_cases(*study, site="area")
    table = envcc.by_site("events ~ x + x:age", linked, given={"age": 70}).set_index("site")
    alone = envcc.case_crossover("events ~ x + x:age", envcc.link_cases(cases[cases["area"] == "c"], days, site="area"))
    assert table.loc["c", "coef"] == pytest.approx(alone.effect(given={"age": 70}).coef, rel=1e-5)
    women = envcc.case_crossover("events ~ x", envcc.link_cases(cases[cases["sex"] == "f"], days, site="area"))
    assert envcc.by_site("events ~ x", linked, site="sex")["coef"][0] == pytest.approx(women.params["x"], rel=1e-5)


def test_mostly_zero_counts(study, monkeypatch):
    counts = envcc.count_events(study[0][:150], study[1], site="area").astype({"events": float})
    counts.loc[::50, "events"] = np.nan
    right = envcc.case_crossover(f"events ~ z + {CURVE}", counts, site="area", cov_type="hac")
    monkeypatch.setattr(few_events, "FEWEST_ROWS", 0)
    fit = envcc.case_crossover(f"events ~ z + {CURVE}", counts, site="area", cov_type="hac")
    counts.loc[:, "z"] = 0.0
    assert fit._inference.estimate.eventful is not None
    assert_same(fit, right)
    assert fit._facts == right._facts
    assert_same(fit.adjust("calibrated", 2), right.adjust("calibrated", 2))
    assert fit.effect(per="iqr").coef == pytest.approx(right.effect(per="iqr").coef)


def test_exposures_on_dask(study):
    dd = pytest.importorskip("dask.dataframe")
    formula, design = f"events ~ z + z:old + {CURVE}", envcc.SymmetricBidirectional(7)
    linked = envcc.link_cases(study[0], dd.from_pandas(study[1], npartitions=3), site="area")
    fit, right = envcc.case_crossover(formula, linked, design), both(study, formula, design, ["old"])[1]
    assert_same(fit.adjust("calibrated"), right.adjust("calibrated"))
    assert fit.effect(per="iqr").coef == pytest.approx(right.effect(per="iqr").coef)
    assert envcc.by_site("events ~ x", linked)["n_events"].sum() == both(study, "events ~ x")[1].n_events


def test_cases_without_an_exposure_are_reported():
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=60), "x": np.sin(np.arange(60.0))})
    days.loc[9, "x"] = np.nan
    dates = [*days["date"][::3], pd.NaT, pd.Timestamp("2020-03-01")]
    cases = pd.DataFrame({"date": dates, "old": [np.nan, *[0, 1] * 10, 1]})
    with pytest.warns(envcc.LeftOutWarning, match="2 could not be counted: 1 without a date; 1 with no exposure row"):
        linked = envcc.link_cases(cases, days)
    with pytest.warns(envcc.LeftOutWarning) as said:
        fit = envcc.case_crossover("events ~ x + x:old", linked)
    assert ["1 case without old" in str(said[0].message), "1 without x" in str(said[1].message)] == [True, True]
    assert (fit.n_events, fit.left_out["events"].tolist()) == (18, [1, 1, 1, 1])
    with pytest.raises(envcc.DataError, match="outcome of linked cases"):
        envcc.case_crossover("old ~ x", linked)
    with pytest.raises(envcc.DataError, match="old belongs to the case"):
        envcc.case_crossover("events ~ old + x:old", linked)


def test_a_groups_curve_needs_only_the_exposures(study, monkeypatch):
    cases, days = study
    linked = envcc.link_cases(cases, days.assign(low=days["x"] < 0), site="area")
    fit = envcc.case_crossover("events ~ x + x:low + x:sex", linked)
    monkeypatch.delattr(subgroups.CaseDays, "to_frame")
    with pytest.warns(envcc.ExtrapolationWarning, match=f"x runs only from {days['x'].min():.4g} to -0.00"):
        fit.curve([2], center=-1, given={"low": True, "sex": "f"})


def test_percentiles_are_those_of_the_table_of_counts(study):
    cases, days = study
    few = cases.assign(area="b"), days[days["area"] == "b"].round({"x": 6})
    fit, right = both(few, "events ~ x + x:old + x:sex", by=("old", "sex"))
    given = {"old": 1, "sex": "f"}
    assert_allclose(fit.effect(per="iqr", given=given).per, right.effect(per="iqr", given=given).per, rtol=1e-12)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("events ~ x + lag(events, 1)", {}),
        ("I(2 * events) ~ x", {}),
        ("events ~ x", {"offset": "old"}),
        ("events ~ x", {"design": envcc.TimeStratified(match={"old": 0})}),
    ],
)
def test_what_needs_every_days_count_or_group_is_still_right(study, formula, options):
    by = ["old"] if options else []
    assert_same(*both(study, formula + " + x:old" * bool(by), by=by, **options))


@pytest.mark.parametrize("design", [envcc.SymmetricBidirectional(7), envcc.Unidirectional(3), STRATIFIED], ids=str)
def test_the_days_that_serve_as_referents_only_are_those_of_the_counts(study, design):
    notes = [
        [line for line in str(fit.summary()).splitlines() if "referent" in line]
        for fit in both(study, "events ~ x", design)
    ]
    assert [line.split("  ")[-1] for line in notes[0]] == [line.split("  ")[-1] for line in notes[1]]
