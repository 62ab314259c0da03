"""Exact ties, clustered errors, and the warnings that call for them."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats.contingency import odds_ratio

import envcc
from envcc.errors import InferenceWarning

R = json.loads((Path(__file__).parents[1] / "reference" / "ties.json").read_text())


@pytest.fixture
def people():
    """Sets of 1 to 13, with anything from no cases to nothing else."""
    data = envcc.datasets.synthetic()
    row = np.arange(len(data))
    data = data.assign(set=np.floor(row**0.7), case=((data["death"] + row // 300) % 5 < 1 + row // 400) * 1)
    data = data.assign(shift=row % 7 / 5, family=data["set"] // 3, weight=1.5 + data["set"] % 4)
    return data.sample(frac=1, random_state=0)


def logit(data, terms="pm10 + temp", **options):
    return envcc.conditional_logit(f"case ~ {terms}", data, "set", **{"offset": "shift", "ties": "exact"} | options)


def figures(fit):
    return [*fit.params, *fit.bse]


@pytest.mark.parametrize(
    ("name", "options"), [("exact", {}), ("clustered", {"ties": "breslow", "weights": "weight", "cluster": "family"})]
)
def test_against_clogit(name, options, people):
    assert figures(logit(people, **options)) == approx(R[name]["params"] + R[name]["bse"], rel=1e-6)


@pytest.mark.filterwarnings("ignore:The offset")
def test_exact_ties_ignore_origins_and_drop_what_the_sets_absorb(people):
    moved = people.assign(pm10=people["pm10"] + 1e6 * people["set"], shift=people["shift"] + 900 * people["set"])
    fit = logit(moved, "pm10 + family + temp + I(2 * temp)")
    assert list(fit.dropped) == ["family", "I(2 * temp)"]
    assert figures(fit) == approx(figures(logit(people)), rel=1e-6)


def test_a_weight_repeats_a_set_and_a_cluster_takes_the_repeats_back(people):
    thrice = pd.concat(people.assign(set=people["set"] + 1000 * k) for k in range(3))
    assert figures(logit(people.assign(w=3), weights="w")) == approx(figures(logit(thrice)))
    once, copied = (logit(data, "pm10 + ps(temp, 3)", cluster="family").effect() for data in (people, thrice))
    assert (copied.coef, copied.se) == approx((once.coef, once.se), rel=0.01)


def test_clustered_scores_of_exact_ties_by_enumeration(people):
    few = people[people["set"] < 50].dropna(subset="pm10")
    fit, scores, information = logit(few, "pm10", cluster="set", offset=None), [], 0
    for _, rows in few.groupby("set"):
        if 0 < (cases := rows["case"].sum()) < len(rows):
            sums = np.array([sum(chosen) for chosen in itertools.combinations(rows["pm10"], cases)])
            risk = np.exp(fit.params["pm10"] * sums)
            scores.append(rows["pm10"] @ rows["case"] - np.average(sums, weights=risk))
            information += np.cov(sums, aweights=risk, ddof=0)
    assert fit.bse["pm10"] == approx(np.std(scores, ddof=1) * np.sqrt(len(scores)) / information)


def test_a_set_of_two_thousand_gives_the_conditional_odds_ratio_of_its_table():
    cells = [700, 300, 250, 750]
    data = pd.DataFrame({"set": 1, "case": np.repeat([1, 1, 0, 0], cells), "x": np.repeat([1, 0, 1, 0], cells)})
    assert logit(data, "x", offset=None).effect().rr == approx(odds_ratio(np.reshape(cells, (2, 2))).statistic)


def test_several_cases_need_a_choice(people):
    with pytest.warns(InferenceWarning, match="ties='exact'"):
        default = logit(people, ties=None)
    assert figures(default) == figures(logit(people, ties="breslow"))


@pytest.mark.parametrize("scale", [1, 100])
def test_sampling_weights_are_sent_to_a_cluster(scale, people):
    with pytest.warns(InferenceWarning, match="cluster="):
        logit(people.assign(weight=people["weight"] * scale), weights="weight")


@pytest.mark.parametrize(
    "design", [envcc.TimeStratified(), envcc.Unidirectional(7), envcc.SemiSymmetric([7, 14, 21])], ids=str
)
@pytest.mark.parametrize("outcome", ["death", "rare"])
def test_the_counts_of_matched_sets_are_sound_weights(design, outcome, city):
    fit = envcc.case_crossover(f"{outcome} ~ pm10 + temp", city, design)
    again = envcc.conditional_logit("case ~ pm10 + temp", fit.matched_sets(), "set", weights="weight")
    assert again.params.to_numpy() == approx(fit.params.to_numpy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ties": "efron"}, "'breslow', 'exact'"),
        ({"weights": "death"}, "'death' differs within the set of rows"),
        ({"cluster": "dow"}, "must hold whole sets"),
        ({"cluster": "one"}, "one cluster"),
        ({"cluster": "patchy"}, "'patchy' is missing in rows"),
    ],
)
def test_faults_are_named(options, message, people):
    with pytest.raises(envcc.DataError, match=message):
        logit(people.assign(one=1, patchy=people["set"].where(people["set"] < 90)), **options)


def test_separation_under_exact_ties_is_named(people):
    with pytest.raises(envcc.ConvergenceError, match="'x' grows"):
        logit(people.assign(x=people["case"] + people["temp"] / 1000), "x")
