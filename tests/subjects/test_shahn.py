"""Section 5 of Shahn, Hernán and Robins."""

import numpy as np
import pandas as pd
import pytest

from envcc import DataError, subjects


@pytest.mark.parametrize(
    ("options", "published", "error"),
    [({}, 2.8, 0.05), ({"risk": 0.25}, 2.3, 0.05), ({"steps_per_hour": 3600}, 1.84, 0.006)],
)
def test_section_5_1(options, published, error):
    row = subjects.simulate_common_cause(**options, subjects=10**11, seed=1).iloc[0]
    assert row[["truth", "limit", "rr"]].tolist() == pytest.approx([2, published, published], abs=error)


def test_the_appendix_ignores_a_second_cause_in_one_person():
    coarse, fine = subjects.sensitivity("common-cause", cause=1e-9, steps_per_hour=[1, 3600])["case_crossover"]
    assert coarse == pytest.approx(2 * 1.55 / 1.1)
    assert round(fine, 2) == 1.84


def test_section_5_2():
    table = subjects.simulate_heterogeneity(subjects=10**10, seed=1).set_index("estimator")
    assert table["limit"].to_dict() == pytest.approx({"trial": 4.67, "case-crossover": 5.51, "cohort": 4.91}, abs=0.005)
    assert table["rr"].tolist() == pytest.approx(table["limit"].tolist(), rel=0.01)


@pytest.mark.parametrize("steps", [1, 10])
def test_the_limit_is_that_of_people_simulated_step_by_step(steps):
    rng, people, hours = np.random.default_rng(1), 150_000, 5
    cause, treated = rng.random((people, hours + 1)) < 0.2, rng.random((people, hours)) < 0.3
    cause[:, 0] = False
    hazard = np.minimum(0.5, (1 - 0.55 ** (1 / steps)) * (cause[:, 1:] * 1 + cause[:, :-1])) * (1 + treated)
    events = rng.random((people, hours * steps)) < hazard.repeat(steps, axis=1)
    hour = events.argmax(axis=1) // steps
    cases = np.flatnonzero(hour > 0)
    pairs = treated[cases[:, None], hour[cases, None] - [1, 0]]
    data = pd.DataFrame({"id": cases.repeat(2), "event": np.tile([0, 1], len(cases)), "x": pairs.ravel()})
    effect = subjects.mantel_haenszel("event ~ x", data, "id").effect(alpha=0.002)
    options = {"cause": 0.2, "exposure": 0.3, "hours": hours, "steps_per_hour": steps}
    row = subjects.simulate_common_cause(**options, subjects=people, seed=1).iloc[0]
    assert effect.rr_low < row["limit"] < effect.rr_high
    assert np.log(row["rr_high"] / row["rr"]) / 1.96 == pytest.approx(effect.se, rel=0.03)


def test_sensitivity_to_a_common_cause():
    table = subjects.sensitivity("common-cause", risk=[1e-6, 0.3], rr=[0.5, 1, 3])
    assert table.columns.tolist() == ["risk", "rr", "truth", "case_crossover", "case_crossover_bias"]
    bias = table["case_crossover_bias"]
    assert bias[[0, 1, 2, 4]].tolist() == pytest.approx([1] * 4, abs=1e-5)
    assert bias[3] < 1 < bias[5]


def test_sensitivity_to_heterogeneity():
    table = subjects.sensitivity("heterogeneity", rr1=[2, 10], exposure0=[0.5, 0.8])
    assert table["case_crossover_bias"].tolist() == pytest.approx([1, 1, 1, 5.509 / 4.667], abs=1e-3)
    assert table["cohort"][3] == pytest.approx(4.906, abs=1e-3)


def test_a_seed_repeats():
    first, again, other = (subjects.simulate_heterogeneity(seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: subjects.sensitivity("clot"), "'common-cause', 'heterogeneity'"),
        (lambda: subjects.sensitivity("heterogeneity", rr=2), "no parameter 'rr'. Use risk0"),
        (lambda: subjects.sensitivity("heterogeneity", share1=[0.5, 2]), "share1 must be"),
        (lambda: subjects.simulate_common_cause(rr=3), "risk above 1"),
        (lambda: subjects.simulate_common_cause(subjects=1, seed=1), "not estimable"),
    ],
)
def test_bad_parameters(call, message):
    with pytest.raises(DataError, match=message):
        call()
