"""`--cases`, and the bands of `count --by`."""

import numpy as np
import pandas as pd
import pytest
from cli.running import refusal, run, save
from pytest import approx

import envcc

pytestmark = pytest.mark.filterwarnings("ignore::envcc.errors.EnvccWarning")
LISTED = "cases.csv --cases --join air.csv --site town --exposure temp"


@pytest.fixture(autouse=True)
def study(data):
    rng, days = np.random.default_rng(0), data[["date", "temp"]].interpolate()
    air = pd.concat([days.assign(town="Bath"), days.assign(town="York", temp=days["temp"][::-1].to_numpy())])
    air = air.reset_index(drop=True)
    cases = air.sample(1500, replace=True, weights=np.exp(air["temp"] / 30), random_state=0)[["town", "date"]]
    cases = cases.assign(age=rng.integers(60, 80, 1500), sex=rng.choice(["f", "m"], 1500)).reset_index(drop=True)
    save(cases.assign(town=cases["town"].str.upper()).rename(columns=str.title), "cases.csv")
    return cases, save(air, "air.csv")


def by_hand(cases, air):
    """A row for each case and each day of its month and weekday."""

    def keyed(frame):
        return frame.assign(month=frame["date"].dt.to_period("M"), weekday=frame["date"].dt.day_of_week)

    sets = keyed(cases).reset_index().merge(keyed(air), on=["town", "month", "weekday"])
    return sets.assign(case=(sets["date_x"] == sets["date_y"]).astype(int))


@pytest.mark.parametrize(
    ("options", "terms", "given"),
    [
        ("", "temp", None),
        ("--modifier sex --given sex=m", "temp + temp:C(sex)", {"sex": "m"}),
        ("--modifier age --given age=70", "temp + temp:age", {"age": 70}),
        ("--modifier age:65 --given age=65+", "temp + temp:I(1 * (age >= 65))", {"age": 65}),
    ],
)
def test_a_list_gives_the_conditional_logistic_fit_of_its_sets(options, terms, given, study):
    right = envcc.conditional_logit(f"case ~ {terms}", by_hand(*study), sets="index").effect(given=given)
    got = run(f"fit {LISTED} {options} --json").json
    assert (got["naive"]["coef"], got["naive"]["se"], got["n_events"]) == approx((right.coef, right.se, 1500))


def test_every_case_that_is_left_out_is_counted(study):
    cases, air = study
    cases.loc[:9, "sex"], cases.loc[10:, "sex"] = "m", "f"
    cases.loc[10, "date"], cases.loc[11:12, "town"], cases.loc[13:15, "age"] = pd.NaT, "Hull", np.nan
    save(cases, "cases.csv")
    save(air.assign(temp=air["temp"].mask(air["date"] == cases["date"][20])), "air.csv")
    on_that_day = (cases["date"][16:] == cases["date"][20]).sum()
    done = run(f"fit {LISTED} --keep sex=f --modifier age:70 --json")
    assert [each["events"] for each in done.json["left_out"]["reasons"]] == [10, 1, 2, 3, on_that_day]
    assert (done.json["left_out"]["of_events"], done.json["n_events"]) == (1500, 1484 - on_that_day)
    assert "2 with no exposure row" in done.err


@pytest.mark.parametrize("command", ["spacings --spacings 5", "audit --replicates 5 --seed 1"])
def test_other_commands_give_what_they_give_on_the_counts(command):
    run("count cases.csv --join air.csv --site town -o counts.csv")
    counted = run(f"{command} counts.csv --site town --outcome events --exposure temp --lags 1 --json").json
    listed = run(f"{command} {LISTED} --lags 1 --json").json
    pd.testing.assert_frame_equal(pd.DataFrame(listed["rows"]), pd.DataFrame(counted["rows"]))


def test_refusals(data):
    assert "--join" in refusal("fit cases.csv --cases --exposure temp")
    assert "--keep" in refusal(f"fit {LISTED} --outcome age")
    assert "--fill-zeros" in refusal(f"fit {LISTED} --fill-zeros")
    save(data[["date", "death"]], "deaths.csv")
    assert "each row was taken for one case" in run("fit deaths.csv --cases --join city.csv --exposure temp").err


@pytest.mark.parametrize(
    ("ages", "cuts", "expected"),
    [
        ([0, 64, 65, 74, 75, 101], "65,75", {"0 to 64": 2, "65 to 74": 2, "75+": 2}),
        ([0, 1, 4, 5, 14, 15], "1,5,15", {"00 only": 1, "01 to 04": 2, "05 to 14": 2, "15+": 1}),
        ([64.99, 65, 74.5, 75], "65,75", {"0 to <65": 1, "65 to <75": 2, "75+": 1}),
    ],
)
def test_bands_begin_at_their_cuts_and_keep_their_order_in_a_file(ages, cuts, expected, data):
    save(pd.DataFrame({"date": data["date"][: len(ages) + 1], "age": [*ages, None]}), "cases.csv")
    done = run(f"count cases.csv --join city.csv --by age:{cuts} -o counts.csv")
    assert "1 without age" in done.err
    counts = envcc.read_table("counts.csv")
    assert list(counts.groupby("age")["events"].sum().items()) == list(expected.items())
    assert counts["age"].unique().tolist() == list(expected)


def test_bands_refuse_codes_and_words_and_name_an_empty_one(study):
    line = "count cases.csv --join air.csv --site town -o counts.csv --by"
    assert "'90+': it runs from 60 to 79" in run(f"{line} age:65,90").err
    assert "'Sex'" in refusal(f"{line} sex:1")
    assert "rising" in refusal(f"{line} age:75,65")
    study[0].loc[3, "age"] = 999
    save(study[0], "cases.csv")
    assert "999 (line 5)" in refusal(f"{line} age:65")
