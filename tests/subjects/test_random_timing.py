"""Episodes that come as a Poisson process, and so overlap."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc import subjects
from envcc.errors import LeftOutWarning

COLUMNS = {"last": "last", "frequency": "frequency", "timing": "random"}


@pytest.fixture
def unrelated():
    """Onsets that owe nothing to either trigger."""
    rng = np.random.default_rng(0)
    gap = rng.choice([3, 8, 24], 40_000)
    times = {"last": rng.exponential(gap), "other": rng.exponential(2, len(gap))}
    return pd.DataFrame({**times, "frequency": 8766 / gap, "other_frequency": 8766 / 2})


def test_no_effect_is_found_at_any_effect_period(unrelated):
    scan = subjects.scan_effect_periods(unrelated, [1, 2, 6], **COLUMNS)
    assert (scan["coef"].abs() < 3 * scan["se"]).all()
    assert subjects.usual_frequency(unrelated, last="last", frequency="frequency", effect_period=2).effect().rr < 0.85


def test_nor_within_a_second_trigger_that_overlaps_too(unrelated):
    second = subjects.SecondTrigger(effect_period=3, last="other", frequency="other_frequency")
    strata = subjects.usual_frequency(unrelated, effect_period=2, second=second, **COLUMNS).strata()
    assert strata["rr"].tolist() == approx([1, 1], abs=0.07)


def test_nor_after_an_induction_time(unrelated):
    with pytest.warns(LeftOutWarning, match="within the induction time"):
        fit = subjects.usual_frequency(unrelated, effect_period=2, induction=1, **COLUMNS)
    assert fit.n_events == (unrelated["last"] >= 1).sum()
    assert fit.effect().rr == approx(1, abs=0.04)


def test_timing_is_checked(unrelated):
    with pytest.raises(envcc.DataError, match="'spaced', 'random'"):
        subjects.usual_frequency(unrelated, effect_period=2, **COLUMNS | {"timing": "poisson"})
    with pytest.raises(envcc.DataError, match="Dated episodes"):
        subjects.scan_effect_periods(unrelated, [1], episodes=unrelated, timing="random")
