import joblib
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import simulate
from envcc.simulate.replicates import ESTIMATORS, summarize


def single_fits(data, spacing):
    fit = envcc.case_crossover("events ~ exposure", data, envcc.SymmetricBidirectional(spacing, trim=28))
    return [each.effect().coef for each in (fit, fit.adjust(), fit.adjust("calibrated"))]


@pytest.mark.parametrize(
    ("settings", "noise", "count_period"),
    [({}, 1, None), ({"confounded": True}, 0.15, 28), ({"count_period": 29, "noise": 0.5}, 0.5, 29)],
)
def test_a_series_follows_its_formula(settings, noise, count_period):
    data = simulate.series(20_000, log_rr=0.3, seed=1, **settings)
    angle = 2 * np.pi * np.arange(1, len(data) + 1)
    mean = 100 * np.exp(0.3 * data["exposure"] + (np.cos(angle / count_period) if count_period else 0))
    for standardized in ((data["exposure"] - np.cos(angle / 28)) / noise, (data["events"] - mean) / mean**0.5):
        assert [standardized.mean(), standardized.std()] == approx([0, 1], abs=0.03)


@pytest.mark.parametrize("settings", [{}, {"log_rr": 0.5}, {"confounded": True}, {"amplitude": 0, "noise": 0.15}])
def test_a_replicate_is_the_public_fit_of_the_public_series(settings):
    data = simulate.series(seed=3, **settings)
    by_spacing = simulate.spacing_study([5, 14], replicates=1, estimators=ESTIMATORS, seed=3, **settings)
    assert by_spacing["mean"].tolist() == approx(single_fits(data, 5) + single_fits(data, 14), abs=1e-6)
    by_length = simulate.length_study([1040, 45], estimators=ESTIMATORS, seed=3, **settings)
    assert by_length["mean"].tolist() == approx(single_fits(data[: 45 + 56], 14) + single_fits(data, 14), abs=1e-6)


def test_figure_1_the_null_bias_is_least_at_short_spacings_and_at_the_period():
    bias = simulate.spacing_study([1, 14, 28], replicates=500, seed=1).set_index("spacing")["mean"].abs()
    assert max(bias[1], bias[28]) < bias[14] / 3


def test_figure_2_the_bias_has_the_exposures_period_and_fades():
    study = simulate.length_study([63, 77, 91, 623], replicates=200, seed=1)
    mean = study.pivot(index="length", columns="estimator", values="mean")
    assert mean["naive"][63] * mean["naive"][77] < 0 < mean["naive"][63] * mean["naive"][91]
    assert mean["naive"][623] * 623 == approx(mean["naive"][63] * 63, rel=0.25)
    assert mean["fixed-count"].abs().max() < 0.003


def test_figure_6_the_beat_lasts_812_days_and_is_smaller_at_spacing_7():
    lengths = [550, 950, 550 + 812, 950 + 812]
    wide, narrow = (
        simulate.length_study(lengths, spacing=spacing, count_period=29, estimators="fixed-count", seed=1)["mean"]
        for spacing in (14, 7)
    )
    assert np.sign(wide).tolist() == [-1, 1, -1, 1]
    assert (wide.abs()[2:].to_numpy() < wide.abs()[:2].to_numpy()).all()
    assert (narrow.abs() < 0.7 * wide.abs()).all()


def test_only_calibration_recovers_a_large_effect():
    study = simulate.spacing_study([14], log_rr=0.5, replicates=300, estimators=ESTIMATORS[1:], seed=2)
    assert study["mean"].tolist() == [approx(0.571, abs=0.004), approx(0.5, abs=0.001)]  # R's clogit, on 100 series
    assert study["coverage"].tolist() == approx([0, 0.95], abs=0.04)


def test_a_seed_fixes_the_table_whatever_the_workers():
    def study(seed=2**60, **options):
        return simulate.spacing_study([3, 7], replicates=150, seed=seed, **options)

    pd.testing.assert_frame_equal(study(workers=1), study(workers=3), check_exact=True)
    with joblib.parallel_config(backend="loky"):
        in_processes = study(workers=2)
    pd.testing.assert_frame_equal(study(), in_processes, check_exact=True)
    assert not study().equals(study(2**60 + 1))


def test_a_cycle_that_the_spacing_cancels_fails_and_says_so():
    with pytest.warns(envcc.EnvccWarning, match="5 of 5 for spacing 28"):
        study = simulate.spacing_study([7, 28], noise=0, replicates=5, estimators=ESTIMATORS, seed=1)
    assert study["failed"].tolist() == [0, 0, 0, 5, 5, 5]
    assert study["mean"].isna().tolist() == [False] * 3 + [True] * 3


def test_the_summary_leaves_out_failures():
    row = summarize(np.array([1.0, 3.0, np.nan, 5.0, 7.0]), np.ones(5), truth=4)
    assert [row[name] for name in ("mean", "coverage", "power", "failed")] == [4, 0.5, 0.75, 1]
    assert [row["mean_mcse"], row["coverage_mcse"]] == approx([(20 / 3) ** 0.5 / 2, 0.25])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"days": 60}, "at least 84 days"),
        ({"spacings": [600]}, "at least 1,228 days"),
        ({"period": 2000}, "at least 2,056 days"),
        ({"spacings": [0]}, "A spacing must be"),
        ({"estimators": ["adjusted"]}, "'fixed-count'"),
        ({"estimators": []}, "'fixed-count'"),
        ({"replicates": 0}, "replicates must be"),
        ({"log_rr": 50}, "Lower log_rr"),
        ({"noise": -1}, "noise must be"),
        ({"perod": 7}, "no setting 'perod'.*'period'"),
    ],
)
def test_bad_input_is_explained(changes, message):
    with pytest.raises(envcc.DataError, match=message):
        simulate.spacing_study(**{"spacings": [7], "replicates": 2} | changes)
