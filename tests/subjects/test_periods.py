"""The estimators for one row a subject and period, against R and against slow, obvious versions."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import envcc
from envcc import subjects
from envcc.subjects import bootstrap, cells


@pytest.mark.parametrize(
    ("model", "formula"), [("mantel_haenszel", "event ~ drug"), ("stratified", "event ~ drug + z")]
)
def test_mantel_haenszel_agrees_with_r(cases, r_estimates, model, formula):
    effect = subjects.mantel_haenszel(formula, cases, "id").effect()
    assert [effect.coef, effect.se] == pytest.approx(r_estimates[model][["coef", "se"]].iloc[0].tolist())


def test_weighted_logit_agrees_with_r(cases, r_estimates):
    fit = subjects.weighted_logit("event ~ drug + z + dose", cases, "id", bootstrap=0)
    assert fit.params.tolist() == pytest.approx(r_estimates["weighted"]["coef"].tolist())


def test_case_time_control_agrees_with_r(study, r_estimates):
    plain = subjects.case_time_control("event ~ drug + z", study, "id", "period")
    assert plain.params.index.tolist() == ["drug", "z", "trend(drug)", "trend(z)"]
    assert plain.params.tolist() == pytest.approx(r_estimates["time_control"]["coef"].tolist())
    assert plain.bse.tolist() == pytest.approx(r_estimates["time_control"]["se"].tolist())
    assert (plain.n_events, plain.replicates) == (70, None)
    weighted = subjects.case_time_control("event ~ drug + z", study, "id", "period", weighted=True, seed=1)
    assert weighted.params.tolist() == pytest.approx(r_estimates["weighted_time_control"]["coef"].tolist())
    assert len(weighted.replicates) == 1000


def test_only_the_weighted_time_control_removes_both_trend_and_dependence():
    """Expected numbers for a ratio of 4, where starting the drug is more common than stopping it."""
    people = {(0, 0, 0, 1): 6, (0, 0, 1, 1): 4, (0, 1, 1, 1): 8, (1, 1, 1, 0): 5, (1, 0, 0, 0): 4, (1, 1, 1, 1): 3}
    rows = [
        (f"{pattern}{is_case}{copy}", period, is_case and period == 3, drug)
        for (pattern, size), is_case in itertools.product(people.items(), (True, False))
        for copy in range(size * 4 ** (is_case * pattern[-1]))
        for period, drug in enumerate(pattern)
    ]
    model = ("event ~ drug", pd.DataFrame(rows, columns=["id", "period", "event", "drug"]), "id", "period")
    assert subjects.case_time_control(*model, weighted=True, bootstrap=0).effect().rr == pytest.approx(4)
    assert subjects.case_time_control(*model).effect().rr > 4.5


def test_vines_farrington_is_the_sum_over_permutations():
    rng = np.random.default_rng(1)
    people, drug, z = rng.random((400, 4)) < [0.2, 0.3, 0.5, 0.6], rng.random((40, 4)) < 0.5, rng.normal(size=(40, 4))
    frequency = pd.Series(map(tuple, people)).value_counts().to_dict()
    orders = [list(order) for order in itertools.permutations(range(4))]
    varies = drug.std(axis=1) > 0
    weights = np.array([[frequency[tuple(x[order])] for order in orders] for x in drug[varies]])

    def deviance(beta):
        terms = weights * np.exp(beta[0] * drug + beta[1] * z)[varies][:, [order[-1] for order in orders]]
        return -np.log(terms[:, 0] / terms.sum(axis=1)).sum()

    def long(patterns):
        subject, period = np.indices(patterns.shape).reshape(2, -1)
        return pd.DataFrame({"id": subject, "period": period, "event": period == 3, "drug": patterns.ravel()})

    population = long(people).drop(columns="event").sample(frac=1, random_state=1)
    fit = subjects.vines_farrington(
        "event ~ drug + z", long(drug).assign(z=z.ravel()), "id", "period", population=population
    )
    assert fit.params.tolist() == pytest.approx(minimize(deviance, [0, 0]).x, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_weighted_logit_equals_mantel_haenszel_with_equal_periods(seed):
    subject, period = np.divmod(np.arange(300), 5)
    data = pd.DataFrame({"id": subject, "event": period == 4, "x": np.random.default_rng(seed).random(300) < 0.3})
    weighted = subjects.weighted_logit("event ~ x", data, "id", bootstrap=0)
    assert weighted.params["x"] == pytest.approx(subjects.mantel_haenszel("event ~ x", data, "id").params["x"])


@pytest.mark.parametrize("time_controls", [False, True])
def test_replicates_are_the_fits_of_copied_rows(study, cases, monkeypatch, time_controls):
    def fit(data, replicates):
        model = ("event ~ drug + z + dose", data, "id")
        if time_controls:
            return subjects.case_time_control(*model, "period", weighted=True, bootstrap=replicates, seed=1)
        return subjects.weighted_logit(*model, bootstrap=replicates, seed=1)

    drawn, refit = [], bootstrap.Resampler.refit
    monkeypatch.setattr(
        bootstrap.Resampler, "refit", lambda self, weights: drawn.extend(weights) or refit(self, weights)
    )
    data = study if time_controls else cases
    replicates = fit(data, 5).replicates
    people = [rows for _, rows in data.groupby("id") if rows["drug"].nunique() > 1]
    is_case = np.array([rows["event"].any() for rows in people])
    for weights, replicate in zip(drawn, replicates.to_numpy(), strict=True):
        assert (weights.sum(), weights[is_case].sum()) == (len(people), is_case.sum())
        copies = [people[k].assign(id=new) for new, k in enumerate(np.repeat(range(len(people)), weights.astype(int)))]
        assert replicate == pytest.approx(fit(pd.concat(copies), 0).params.to_numpy(), abs=1e-5)


def test_intervals_are_percentiles(cases):
    fit = subjects.weighted_logit("event ~ drug + z", cases, "id", bootstrap=200, seed=1)
    expected = fit.replicates.quantile([0.05, 0.95]).T.to_numpy()
    assert fit.conf_int(0.1).to_numpy() == pytest.approx(expected)
    effect = fit.effect("z", per=-2, alpha=0.1)
    assert [effect.high, effect.low] == pytest.approx(-2 * expected[1])
    assert fit.bse.tolist() == pytest.approx(fit.replicates.std().tolist())
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_the_sandwich_is_the_limit_of_the_bootstrap(study):
    large = pd.concat(study.assign(copy=copy) for copy in range(8))
    model = ("event ~ drug + z", large, ["id", "copy"], "period")
    sandwich, resampled = (subjects.case_time_control(*model, weighted=True, bootstrap=n, seed=1) for n in (0, 2000))
    assert sandwich.bse.tolist() == pytest.approx(resampled.bse.tolist(), rel=0.05)


def test_intervals_cover_when_exposure_comes_in_spells():
    rng, covered = np.random.default_rng(1), []
    subject, period = np.divmod(np.arange(200 * 12), 12)
    for _ in range(200):
        switches = rng.random((200, 12)) < 0.1
        switches[:, 0] = rng.random(200) < 0.75  # half of the population is exposed, and the ratio is 3
        drug = (switches.cumsum(axis=1) % 2)[:, ::-1].ravel()
        data = pd.DataFrame({"id": subject, "event": period == 11, "drug": drug})
        effect = subjects.weighted_logit("event ~ drug", data, "id", bootstrap=200, seed=rng).effect()
        covered.append(effect.rr_low < 3 < effect.rr_high)
    assert 0.9 < np.mean(covered) < 0.99


def test_row_order_blocks_and_batches_change_nothing(cases, monkeypatch):
    def replicates(data):
        return subjects.weighted_logit("event ~ drug + dose", data, "id", bootstrap=30, seed=1).replicates

    expected, shuffled = replicates(cases), cases.sample(frac=1, random_state=1)
    before = shuffled.copy()
    monkeypatch.setattr(cells, "SHARD_ROWS", 50)
    monkeypatch.setattr(bootstrap, "BATCH_CELLS", 3000)
    pd.testing.assert_frame_equal(replicates(shuffled), expected, atol=1e-5)
    pd.testing.assert_frame_equal(shuffled, before)


def test_failed_replicates_are_reported(cases):
    at_case = cases[cases["event"] == 1].set_index("id")["drug"]
    discordant = cases.groupby("id")["drug"].nunique() > 1
    few = at_case.index[discordant & ((at_case == 1) | ((discordant & (at_case == 0)).cumsum() <= 2))]
    with pytest.warns(envcc.EnvccWarning, match="of 200 bootstrap replicates have no finite estimate"):
        fit = subjects.weighted_logit("event ~ drug", cases[cases["id"].isin(few)], "id", bootstrap=200, seed=1)
    assert 150 < len(fit.replicates) < 190
    assert f"{200 - len(fit.replicates)} of 200" in fit.summary()


def test_formula_terms(study, cases):
    cases["use"] = np.where(cases["drug"] == 1, "yes", "no")
    plain, text = (
        subjects.weighted_logit(f"event ~ {x} + dose", cases, "id", bootstrap=9, seed=1) for x in ("drug", "use")
    )
    assert text.replicates.to_numpy() == pytest.approx(plain.replicates.to_numpy())
    assert plain.effect("dose", per="iqr").per == pytest.approx(cases["dose"].quantile([0.25, 0.75]).diff().iloc[1])
    curve = subjects.case_time_control("event ~ ns(dose, 2)", study, "id", "period").curve([1], center=0)["coef"][0]
    last = study.assign(last=study["period"] == study.groupby("id")["period"].transform("max"), d=study["id"] <= 70)
    knots = study["dose"].quantile([0, 0.5, 1]).tolist()
    formula = f"last ~ ns(dose, knots=[{knots[1]}], boundary_knots=[{knots[0]}, {knots[2]}])"
    controls, own = (envcc.conditional_logit(formula, rows, "id").curve([1], center=0) for _, rows in last.groupby("d"))
    assert curve == pytest.approx(own["coef"][0] - controls["coef"][0])


def test_periods_may_be_dates(study):
    dated = study.assign(period=pd.Timestamp("2020-01-01") + pd.to_timedelta(study["period"] + study["id"], "D"))
    first, second = (subjects.case_time_control("event ~ drug", data, "id", "period") for data in (study, dated[::-1]))
    assert first.params.tolist() == pytest.approx(second.params.tolist())
