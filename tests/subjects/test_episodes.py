"""Exposed person-time from dated episodes."""

import numpy as np
import pandas as pd
import pytest

from envcc import DataError, EnvccWarning, subjects

CASE = pd.DataFrame({"id": ["a"], "onset": [100.0]})


def exposed(starts, ends=None, **options):
    episodes = pd.DataFrame({"id": "a", "start": starts, "end": ends or starts})
    return subjects.exposed_time(CASE, episodes, subject="id", end="end", **{"window": 50, **options}).loc["a"]


def test_the_appendix_figure():
    assert exposed([60, 80], [60, 83], effect_period=2, induction=1)["share"] == pytest.approx((2 * 2 + 3) / 50)


def test_overlap_counts_once():
    assert exposed([60, 61, 61, 70, 71], [60, 61, 61, 80, 72], effect_period=2)["exposed_hours"] == 3 + 12


def test_an_earlier_episode_covers_the_induction_time_of_the_last():
    assert not exposed([99.5], effect_period=2, induction=1)["concurrent"]
    assert exposed([98, 99.5], effect_period=2, induction=1)["concurrent"]


def random_episodes(rng, cases):
    starts = rng.integers(-40, 4, 5 * cases)
    return pd.DataFrame(
        {"id": rng.integers(cases, size=len(starts)), "start": starts, "end": starts + rng.poisson(1, len(starts))}
    )


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_marking_every_hour(seed):
    rng = np.random.default_rng(seed)
    cases = pd.DataFrame({"id": rng.permutation(40), "onset": 0, "window": rng.integers(10, 36, 40)})
    first, other = random_episodes(rng, 40), random_episodes(rng, 40)
    options = {"subject": "id", "window": "window", "end": "end", "effect_period": 3, "induction": seed}
    plain = subjects.exposed_time(cases, first, **options)
    second = subjects.SecondTrigger(effect_period=5, induction=1, episodes=other)
    stratified = subjects.exposed_time(cases, first, **options, second=second)

    def marks(episodes, case, delay, length):
        own = episodes[episodes["id"] == case.id].to_numpy()
        return np.array([any(a + delay <= t < b + delay + length for _, a, b in own) for t in range(-case.window, 1)])

    for case in cases.itertuples():
        x, z = marks(first, case, seed, 3), marks(other, case, 1, 5)
        assert plain.loc[case.id].tolist() == [x[-1], x[:-1].sum(), case.window, pytest.approx(x[:-1].mean())]
        alike = x[:-1][z[:-1] == z[-1]]
        share = alike.mean() if len(alike) else x[-1]
        assert stratified.loc[case.id].tolist() == [x[-1], alike.sum(), len(alike), pytest.approx(share), z[-1]]


def test_the_scan_finds_a_simulated_effect():
    """Episodes at random; the rate is five times as high from one to three hours after each."""
    rng = np.random.default_rng(1)
    starts = rng.uniform(-110, 0, (8000, 8))
    acting = ((starts <= -1) & (starts > -3)).any(axis=1)
    starts = starts[rng.random(len(starts)) < np.where(acting, 1, 0.2)]
    cases = pd.DataFrame({"id": range(len(starts)), "onset": 0})
    episodes = pd.DataFrame({"id": cases["id"].repeat(8), "start": starts.ravel()})
    table = subjects.scan_effect_periods(
        cases, [2, 4], induction=[0, 1, 2], episodes=episodes, subject="id", window=100
    )
    best = table[table["largest"]].iloc[0]
    assert (best["effect_period"], best["induction"]) == (2, 1)
    assert best["rr_low"] < 5 < best["rr_high"]


def test_datetimes_go_by_elapsed_time():
    """The clocks went forward that night, so 00:30 to 03:00 is an hour and a half."""
    cases = pd.DataFrame({"id": [1, 2], "onset": pd.Timestamp("2021-03-28 03:00", tz="Europe/London")})
    episodes = pd.DataFrame({"id": [1], "start": pd.Timestamp("2021-03-28 00:30", tz="UTC")})
    table = subjects.exposed_time(cases, episodes, subject="id", window=24, effect_period=2)
    assert table[["concurrent", "exposed_hours"]].to_numpy().tolist() == [[True, 1.5], [False, 0]]
    with pytest.raises(DataError, match="without a time zone"):
        subjects.exposed_time(
            cases, episodes.assign(start=pd.Timestamp("2021")), subject="id", window=24, effect_period=2
        )


def test_faults_name_their_subjects():
    with pytest.raises(DataError, match="'end' is before 'start' for subject 'a'"):
        exposed([60], [59], effect_period=1)
    with pytest.raises(DataError, match="'start' is missing for subject 'a'"):
        exposed([60, np.nan], effect_period=1)
    with pytest.raises(DataError, match="datetimes or hours"):
        exposed(["noon"], effect_period=1)
    with pytest.raises(DataError, match="window must be"):
        exposed([60], effect_period=1, window=0)
    episodes, options = (
        pd.DataFrame({"id": ["a", "b"], "start": 90}),
        {"subject": "id", "window": 50, "effect_period": 1},
    )
    with pytest.warns(EnvccWarning, match="1 episode of subject 'b'"):
        subjects.exposed_time(CASE, episodes, **options)
    with pytest.raises(DataError, match="No episode belongs to a case"):
        subjects.exposed_time(CASE, episodes[1:], **options)
    with pytest.raises(DataError, match="more than one row for subject 'a'"):
        subjects.exposed_time(pd.concat([CASE, CASE]), episodes, **options)
    with pytest.raises(DataError, match="not estimable"):
        subjects.dated_episodes(CASE, episodes[:0], **options)
