"""Case lists become daily counts."""

import pandas as pd
import pytest

import envcc


@pytest.fixture
def cases(towns):
    listed = towns.loc[towns.index.repeat(towns["rare"]), ["town", "date"]].sample(frac=1, random_state=0)
    return listed.assign(
        date=listed["date"] + pd.Timedelta(hours=15),
        age=["old", "young", "old"] * (len(listed) // 3) + ["old"] * (len(listed) % 3),
    )


def test_counts_come_back_in_the_exposures_order(cases, towns):
    shuffled = towns.sample(frac=1, random_state=1)
    daily = envcc.count_events(cases, shuffled, site="town")
    pd.testing.assert_frame_equal(daily, shuffled.assign(events=shuffled["rare"]).reset_index(drop=True))


def test_each_subgroup_has_every_day(cases, towns):
    daily = envcc.count_events(cases, towns, site="town", by="age")
    slow = cases.groupby(["age", "town", cases["date"].dt.normalize()]).size()
    ours = daily.set_index(["age", "town", "date"])["events"]
    assert len(daily) == 2 * len(towns)
    assert ours[ours > 0].to_dict() == slow.to_dict()


def test_cases_that_cannot_be_counted_are_reported(cases, towns):
    strays = pd.DataFrame({"town": ["west", "north", "north", "north"], "age": ["old", "old", "old", None]})
    strays["date"] = pd.to_datetime(["2015-03-01", "2015-01-18", None, "2015-03-01"])
    with pytest.warns(envcc.EnvccWarning, match="2 with no exposure row, such as 2015-03-01 'west'"):
        daily = envcc.count_events(pd.concat([cases, strays]), towns, site="town", by="age")
    assert daily.attrs["uncounted"] == {"without a date": 1, "without age": 1, "with no exposure row": 2}
    assert daily["events"].sum() == len(cases)


def test_zeros_outside_the_case_list_are_pointed_out(cases, towns):
    with pytest.warns(envcc.EnvccWarning, match="as zeros they bias"):
        envcc.count_events(cases[cases["date"] < "2016"], towns, site="town")


def test_faults_are_named(cases, towns):
    with pytest.raises(envcc.DataError, match="spell the sites alike"):
        envcc.count_events(cases.assign(town=cases["town"].str.upper()), towns, site="town")
    with pytest.raises(envcc.DataError, match="more than once"):
        envcc.count_events(cases, towns)
    with pytest.raises(envcc.DataError, match="already has a column 'events'"):
        envcc.count_events(cases, towns.assign(events=1), site="town")


@pytest.mark.parametrize("join", [envcc.count_events, envcc.link_cases])
def test_cases_whose_zone_puts_them_on_another_day_are_named(join):
    air = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=4, tz="America/New_York"), "pm10": 20})
    times = air["date"][:3] + pd.to_timedelta([9, 22, 23], unit="h")
    join(times.to_frame("date"), air)
    with pytest.warns(envcc.DataWarning, match="2 cases would fall on another day"):
        join(times.dt.tz_convert("UTC").to_frame("date"), air)
