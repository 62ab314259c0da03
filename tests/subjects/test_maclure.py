"""The usual-frequency estimator, the scan and the second trigger, on Table 4 of Maclure (1991)."""

import pickle

import numpy as np
import pandas as pd
import pytest

from envcc import DataError, EnvccWarning, subjects

COFFEE = {"last": "coffee_last", "frequency": "coffee"}
SEX = {"last": "sex_last", "frequency": "sex"}


def rounded(value):
    return float(f"{value:.2g}")


def test_table_4(onset_study):
    sex, coffee = (subjects.usual_frequency(onset_study, **each, effect_period=1).effect() for each in (SEX, COFFEE))
    assert [sex.rr, coffee.rr] == pytest.approx([8765 / 392, 13517 / 7355])
    assert list(map(rounded, [sex.rr, sex.rr_low, sex.rr_high])) == [22, 3.2, 160]
    assert [coffee.rr_low, coffee.rr_high] == pytest.approx([0.35, 9.8], rel=0.02)


def test_the_scan_gives_the_two_hour_figures(onset_study):
    sex, coffee = (subjects.scan_effect_periods(onset_study, [1, 2], **each) for each in (SEX, COFFEE))
    assert [rounded(table["rr"][1]) for table in (sex, coffee)] == [30, 0.65]
    assert [table["largest"].tolist() for table in (sex, coffee)] == [[False, True], [True, False]]


def test_the_scan_keeps_rows_that_are_not_estimable(onset_study):
    with pytest.warns(EnvccWarning, match="not estimable for an effect period of 0.1 h"):
        table = subjects.scan_effect_periods(onset_study, [0.1, 1], **COFFEE)
    assert table["rr"].isna().tolist() == [True, False]
    with pytest.raises(DataError, match=r"not estimable.*zero"):
        subjects.scan_effect_periods(onset_study, [0.1, 0.2], **COFFEE)
    with pytest.raises(DataError, match="at least one"):
        subjects.scan_effect_periods(onset_study, [], **COFFEE)


def test_the_edges_of_the_effect_period():
    data = pd.DataFrame({"last": [0.05, 0.1, 0.29, 0.3, np.inf, np.nan], "n": [100, 100, 100, 100, 100, 0]})
    with pytest.warns(EnvccWarning, match="subject 0 in 'last' lies within the induction time"):
        fit = subjects.usual_frequency(data, last="last", frequency="n", effect_period=0.2, induction=0.1)
    assert fit.person_time["concurrent"].tolist() == [False, True, True, False, False, False]
    assert fit.person_time["share"].tolist() == pytest.approx([20 / 8766] * 5 + [0])


def test_timedeltas_and_pickles(onset_study):
    timed = onset_study.assign(coffee_last=pd.to_timedelta(onset_study["coffee_last"], "h"))
    fit = pickle.loads(pickle.dumps(subjects.usual_frequency(timed, **COFFEE, effect_period=1)))
    assert fit.effect().rr == pytest.approx(13517 / 7355)


def test_the_share_stops_at_one(onset_study):
    onset_study.loc[5, "coffee"] = 20_000
    with pytest.warns(EnvccWarning, match="subject 5 should be exposed never or always"):
        fit = subjects.usual_frequency(onset_study, **COFFEE, effect_period=1)
    assert fit.effect().rr == pytest.approx(13517 / (7355 - 2920 + 8766))


def test_missing_answers_are_reported(onset_study):
    onset_study.loc[3, "coffee_last"] = np.nan
    with pytest.warns(EnvccWarning, match="Left out 1 subject .*: subject 3"):
        fit = subjects.usual_frequency(onset_study, **COFFEE, effect_period=1)
    assert (fit.n_events, fit.effect().rr) == (9, pytest.approx(13517 / (7355 - 36)))


@pytest.mark.parametrize("column", ["coffee", "coffee_last"])
def test_negative_values_are_named(onset_study, column):
    onset_study.loc[4, column] = -1
    with pytest.raises(DataError, match=f"'{column}' is negative .* subject 4"):
        subjects.usual_frequency(onset_study, **COFFEE, effect_period=1)
    with pytest.raises(DataError, match="subject 'd'"):
        subjects.usual_frequency(onset_study.assign(id=list("abcdefghij")), **COFFEE, effect_period=1, subject="id")


@pytest.mark.parametrize(
    "option", [{"effect_period": 0}, {"effect_period": "1h"}, {"induction": -1}, {"second": "sex"}]
)
def test_bad_options(onset_study, option):
    with pytest.raises(DataError, match=next(iter(option))):
        subjects.usual_frequency(onset_study, **COFFEE, **{"effect_period": 1, **option})


def test_nobody_discordant():
    with pytest.raises(DataError, match="not estimable: no subject is discordant"):
        subjects.usual_frequency(pd.DataFrame({"t": [50, 60], "n": 0}), last="t", frequency="n", effect_period=1)


def test_a_second_trigger_changes_the_expected_odds(onset_study):
    """As in the text: half of subject 2's time after sexual activity follows coffee too."""
    second = subjects.SecondTrigger(effect_period=2, **SEX, overlap="overlap")
    fit = subjects.usual_frequency(
        onset_study.assign(overlap=pd.Series({2: 0.5})), **COFFEE, effect_period=2, second=second
    )
    strata = fit.strata()
    assert strata["n_events"].tolist() == [2, 8]
    assert strata["rr"].tolist() == pytest.approx([0.5 / (1460 / 8766), (8766 - 7300) / (2 * (7355 - 730))])
    assert fit.effect().rr == pytest.approx((4383 + 8766 - 7300) / (2 * 7355))
    assert "For 9 cases without an overlap" in fit.summary()


def test_a_second_trigger_removes_its_confounding():
    """Expected numbers: exertion fills 10% of the time and multiplies the rate by 5; coffee does nothing."""
    cells = {(0, 0): 0.1 * 0.8 * 5, (9, 0): 0.1 * 0.2 * 5, (0, 9): 0.12, (9, 9): 0.78}
    rows = [times for times, rate in cells.items() for _ in range(round(100 * rate))]
    data = pd.DataFrame(rows, columns=["coffee_last", "run_last"]).assign(coffee=0.2 * 8766, run=876.6, overlap=0.8)
    second = subjects.SecondTrigger(effect_period=1, last="run_last", frequency="run", overlap="overlap")
    assert subjects.usual_frequency(data, **COFFEE, effect_period=1).effect().rr > 2
    fit = subjects.usual_frequency(data, **COFFEE, effect_period=1, second=second)
    assert [fit.effect().rr, *fit.strata()["rr"], fit.strata()["heterogeneity_pvalue"][0]] == pytest.approx([1] * 4)
    with pytest.raises(DataError, match="contradicts the two frequencies for subjects 0"):
        subjects.usual_frequency(data.assign(coffee=100), **COFFEE, effect_period=1, second=second)
    with pytest.raises(DataError, match="share from 0 to 1"):
        subjects.usual_frequency(data.assign(overlap=80), **COFFEE, effect_period=1, second=second)
