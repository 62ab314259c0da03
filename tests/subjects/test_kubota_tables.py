"""The simulated tables of Kubota et al. (2021)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import envcc
from envcc import subjects

PUBLISHED = pd.read_csv(Path(__file__).parent / "data" / "kubota_2021.csv", comment="#")


def interval(fit):
    effect = fit.effect()
    return [effect.rr, effect.rr_low, effect.rr_high]


@pytest.mark.parametrize("row", PUBLISHED.to_dict("records"), ids=lambda row: "{table}-{controls}".format(**row))
def test_tables_2_and_4(row):
    def published(name, **tolerance):
        return pytest.approx([row[name], row[f"{name}_low"], row[f"{name}_high"]], **(tolerance or {"abs": 0.0051}))

    cases, population = subjects.simulate_cyclic_treatment(row["controls"], days_per_period=row["days"])
    model = ("event ~ drug", cases, "subject")
    assert interval(envcc.conditional_logit(*model)) == published("standard")
    assert interval(subjects.mantel_haenszel(*model)) == published("mh")
    if np.isnan(row["vf"]):
        with pytest.raises(envcc.DataError, match="not estimable: there is no positivity"):
            subjects.vines_farrington(*model, "period", population=population)
    else:
        assert interval(subjects.vines_farrington(*model, "period", population=population)) == published("vf")
    weighted = interval(subjects.weighted_logit(*model, bootstrap=2000, seed=1))
    assert weighted[0] == pytest.approx(4, abs=1e-9)
    # The paper's percentiles are random too: its two runs with one control period end at 7.33 and 6.69.
    assert weighted == published("weighted", rel=0.12 if row["controls"] < 3 else 0.05)


@pytest.mark.parametrize(("controls", "expected"), [(69, [7.92, 5.22, 12.03]), (139, [8.71, 5.59, 13.57])])
def test_the_bias_grows_with_the_study_period(controls, expected):
    cases, _ = subjects.simulate_cyclic_treatment(controls)
    with pytest.warns(envcc.EnvccWarning, match=f"gives {expected[0]} and Mantel–Haenszel 4.00"):
        table = subjects.check_dependence("event ~ drug", cases, "subject")
    assert table.loc[0, ["rr", "rr_low", "rr_high"]].tolist() == pytest.approx(expected, abs=0.0051)
    assert table["flagged"].tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:.*Within-subject dependence")
def test_the_check_flags_the_rows_that_the_paper_does():
    def flagged(controls, **options):
        cases, _ = subjects.simulate_cyclic_treatment(controls)
        return subjects.check_dependence("event ~ drug", cases, "subject", **options)["flagged"].any()

    # The text lists 6 and 8 onward. Its Table 2 shows 3 too, at 3.55.
    assert [controls for controls in range(1, 11) if flagged(controls)] == [3, 6, 8, 9, 10]
    assert flagged(5, threshold=0.05)


def test_the_check_is_silent_without_bias_and_ignores_confounders():
    cases, _ = subjects.simulate_cyclic_treatment(2, confounded=True, seed=1)
    table = subjects.check_dependence("event ~ drug + z", cases, "subject")
    assert table["rr"].tolist() == pytest.approx([4.67, 4.67], abs=0.005)


# The exposure's standard, stratified Mantel-Haenszel and weighted ratios, then the confounder's weighted one.
@pytest.mark.parametrize(
    ("controls", "days", "published"),
    [
        (1, 1, [4.26, 4.55, 4.26, 1.68]),
        (3, 1, [3.62, 4.17, 4.10, 2.21]),
        (6, 1, [4.78, 4.15, 4.12, 1.87]),
        (9, 1, [5.24, 4.47, 4.08, 1.75]),
        (21, 1, [6.35, 4.16, 3.96, 2.10]),
        (10, 2, [5.57, 4.36, 4.06, 1.77]),
        (2, 7, [6.79, 4.11, 4.04, 1.90]),
    ],
)
def test_table_3_and_the_lower_half_of_table_4(controls, days, published):
    """The paper's confounder is one random draw, so its figures must lie within the spread of ours."""
    draws = []
    for seed in range(20):
        cases, _ = subjects.simulate_cyclic_treatment(controls, days_per_period=days, confounded=True, seed=seed)
        model = ("event ~ drug + z", cases, "subject")
        standard, stratified = (
            fit(*model).params["drug"] for fit in (envcc.conditional_logit, subjects.mantel_haenszel)
        )
        draws.append([standard, stratified, *subjects.weighted_logit(*model, bootstrap=0).params])
    assert cases["event"].sum() == 184
    assert (np.abs(np.log(published) - np.mean(draws, axis=0)) < 3 * np.std(draws, axis=0)).all()


def test_both_ratios_in_a_large_confounded_study():
    draws = [
        subjects.simulate_cyclic_treatment(9, confounded=True, seed=seed)[0].assign(draw=seed) for seed in range(100)
    ]
    fit = subjects.weighted_logit("event ~ drug + z", pd.concat(draws), ["draw", "subject"], bootstrap=0)
    # One pi serves subjects with any number of exposed periods, which leaves a small bias in the confounder's ratio.
    assert np.exp(fit.params).tolist() == pytest.approx([4, 1.94], rel=0.01)
    cases, population = pd.concat(draws), subjects.simulate_cyclic_treatment(9)[1]
    cases["subject"] += 1000 * cases["draw"]
    exact = subjects.vines_farrington("event ~ drug + z", cases, "subject", "period", population=population)
    assert np.exp(exact.params).tolist() == pytest.approx([4, 2], rel=0.015)
