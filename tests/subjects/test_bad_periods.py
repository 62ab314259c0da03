"""Bad input is named with its subjects, and nothing is left out unreported."""

import numpy as np
import pandas as pd
import pytest

from envcc import DataError, EnvccWarning, subjects

ESTIMATORS = {
    "mantel_haenszel": lambda data: subjects.mantel_haenszel("event ~ drug", data, "id"),
    "check_dependence": lambda data: subjects.check_dependence("event ~ drug", data, "id"),
    "weighted_logit": lambda data: subjects.weighted_logit("event ~ drug", data, "id", bootstrap=0),
    "vines_farrington": lambda data: subjects.vines_farrington("event ~ drug", data, "id", "period", population=data),
    "case_time_control": lambda data: subjects.case_time_control(
        "event ~ drug", data, "id", "period", weighted=True, bootstrap=0
    ),
}


def changed(data, subject, column, value, period=2):
    return data.assign(**{column: data[column].mask((data["id"] == subject) & (data["period"] == period), value)})


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: changed(data, 17, "event", 1), "two or more case periods for subject 17"),
        (lambda data: changed(changed(data, 17, "event", 1), 17, "drug", np.nan), "two or more case periods"),
        (lambda data: changed(data, 17, "event", 2), "is 2 for subject 17"),
        (lambda data: changed(data, 17, "event", -1), "negative .* subject 17"),
        (lambda data: data[(data["id"] != 17) | (data["event"] == 1)], "no control period for subject 17"),
        (lambda data: changed(data, 17, "drug", 2), "must be binary.* is 2 for subject 17"),
        (lambda data: changed(data, 17, "drug", np.inf), "infinite at subject 17"),
        (lambda data: changed(data, 17, "id", np.nan), "subject in column 'id' is missing"),
        (lambda data: data.assign(drug=data["id"] % 2), "not estimable: no .* is discordant"),
        (lambda data: data.assign(drug=data["drug"] | data["event"]), "not estimable.*infinite"),
        (lambda data: data.assign(drug=data["drug"] * (1 - data["event"])), "not estimable.*zero"),
        (lambda data: data.assign(event=0), "never 1"),
        (lambda data: data.drop(columns="id"), "no column 'id'"),
        (lambda data: data[:0], "no rows"),
    ],
)
def test_damaged_data(study, cases, name, damage, message):
    with pytest.raises(DataError, match=message):
        ESTIMATORS[name](damage(study if name == "case_time_control" else cases))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: changed(data, 99, "period", 3), "occurs twice for subject 99"),
        (lambda data: changed(data, 99, "period", np.nan), "missing for subject 99"),
        (lambda data: data.assign(period=-data["period"]), "subjects 1, 2, 3 and 67 more is not in the highest"),
        (lambda data: data.assign(period=data["period"].astype(str)), "no order in time"),
        (lambda data: data[data["id"] <= 70], "no time controls"),
        (lambda data: data.assign(drug=data["drug"] * (data["id"] <= 70)), "not estimable: no time control"),
    ],
)
def test_damaged_time_controls(study, damage, message):
    with pytest.raises(DataError, match=message):
        subjects.case_time_control("event ~ drug", damage(study), "id", "period")


def test_time_controls_with_a_shorter_window(study):
    with pytest.warns(EnvccWarning, match="same periods"):
        ESTIMATORS["case_time_control"](study[(study["id"] <= 70) | (study["period"] > 2)])


def test_what_is_left_out_is_reported(study, cases):
    with pytest.warns(EnvccWarning, match="60 subjects without an event: subjects 71, 72, 73"):
        fit = ESTIMATORS["weighted_logit"](study)
    pd.testing.assert_series_equal(fit.params, ESTIMATORS["weighted_logit"](cases).params)
    gaps = changed(cases, 5, "drug", np.nan)
    gaps.loc[(gaps["id"] == 17) & (gaps["event"] == 1), "drug"] = np.nan
    with pytest.warns(EnvccWarning, match="1 subject with missing values .*: subject 17"):
        fit = ESTIMATORS["mantel_haenszel"](gaps)
    assert "2 rows without drug" in fit.summary()
    assert fit.params["drug"] == ESTIMATORS["mantel_haenszel"](gaps[gaps["id"] != 17].dropna()).params["drug"]


def test_a_time_control_keeps_its_last_period_when_that_is_missing(study):
    gap = changed(study, 99, "drug", np.nan, period=study.loc[study["id"] == 99, "period"].max())
    with pytest.warns(EnvccWarning, match="subject 99"):
        fit = ESTIMATORS["case_time_control"](gap)
    pd.testing.assert_series_equal(fit.params, ESTIMATORS["case_time_control"](study[study["id"] != 99]).params)


def test_faults_of_the_population():
    cases, population = subjects.simulate_cyclic_treatment(5)

    def fit(population):
        return subjects.vines_farrington("event ~ drug", cases, "subject", "period", population=population)

    with pytest.raises(DataError, match=r"In the population: .* binary.* subjects"):
        fit(population.assign(drug=population["drug"] * 2))
    with pytest.raises(DataError, match=r"In the population: .*no column 'drug'"):
        fit(population.drop(columns="drug"))
    with pytest.raises(DataError, match="no positivity"):
        fit(population[population["period"] > 1])
    gap = population.assign(drug=population["drug"].mask((population["subject"] == 8) & (population["period"] == 1)))
    with pytest.warns(EnvccWarning, match="of the population.*subject 8"), pytest.warns(EnvccWarning, match="40 subj"):
        assert fit(gap).effect().rr == pytest.approx(4)


@pytest.mark.parametrize("options", [{"bootstrap": -1}, {"bootstrap": 1}, {"bootstrap": 2.5}, {"seed": "a"}])
def test_bad_options(cases, options):
    with pytest.raises(DataError, match=next(iter(options))):
        subjects.weighted_logit("event ~ drug", cases, "id", **options)


def test_formulas_that_mantel_haenszel_cannot_fit(cases):
    with pytest.raises(DataError, match="cannot fit drug:z"):
        subjects.mantel_haenszel("event ~ drug * z", cases, "id")
    with pytest.raises(DataError, match="more than two levels for subjects"):
        subjects.mantel_haenszel("event ~ C(period)", cases, "id")


def test_shared_weights_refuse_a_constant_modifier(cases):
    cases["sex"] = np.where(cases["id"] % 2, "f", "m")
    with pytest.raises(DataError, match="sex is constant within subjects"):
        subjects.weighted_logit("event ~ drug * sex", cases, "id")
    with pytest.raises(DataError, match="id is constant within subjects"):
        subjects.vines_farrington("event ~ drug + drug:id", cases, "id", "period", population=cases)
    assert len(subjects.weighted_logit("event ~ drug * C(z)", cases, "id", bootstrap=0).group_effects()) == 2
