import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import MODEL, refusal, run, save
from pytest import approx

import envcc


def coef(line):
    return run(f"fit {line} --json").json["naive"]["coef"]


def expected(frame, formula="death ~ pm10", **options):
    return approx(envcc.case_crossover(formula, frame, **options).effect().coef)


def test_three_files_join_and_the_unmatched_days_are_reported(data):
    save(data[["date", "death"]].iloc[10:], "deaths.csv")
    data[["date", "pm10"]].drop([50, 51]).rename(columns={"date": "Fecha"}).to_csv(
        "air.csv", index=False, sep=";", decimal=",", date_format="%d/%m/%Y"
    )
    data[["date", "temp"]].to_parquet("weather.parquet")
    done = run(
        f"fit air.csv --join deaths.csv --join weather.parquet {MODEL} --lags 0-2 --adjust temp --date fecha --json"
    )
    whole = data.assign(death=data["death"].mask(data.index < 10), pm10=data["pm10"].drop([50, 51]))
    assert done.json["naive"]["coef"] == expected(whole, "death ~ lag_mean(pm10, 0, 2) + temp")
    assert "Only in deaths.csv: 2 days (2015-02-20, 2015-02-21)" in done.err


@pytest.mark.parametrize("term", ["lag(lag(pm10, 2), k=3)", "lag(pm10)", "lag(pm10, -4)"])
def test_lags_reach_exposures_beyond_the_counts(term, data):
    save(data[["date", "death"]].iloc[20:-20], "deaths.csv")
    save(data[["date", "pm10"]], "air.csv")
    whole = data.assign(death=data["death"].iloc[20:-20])
    assert coef(f"deaths.csv --join air.csv --formula 'death ~ {term}'") == expected(whole, f"death ~ {term}")


def test_files_join_on_site(towns):
    save(towns[["town", "date", "death"]], "deaths.csv")
    save(towns.assign(TOWN=towns["town"].str.upper())[["TOWN", "date", "pm10"]].iloc[::-1], "air.csv")
    assert coef(f"deaths.csv --join air.csv {MODEL} --site Town") == expected(towns, site="town")
    assert "--site" in refusal(f"fit deaths.csv --join air.csv {MODEL}")


def test_a_reading_option_for_each_file(data):
    with pd.ExcelWriter("book.xlsx") as book:
        data[["date", "death"]].head(120).to_excel(book, sheet_name="deaths", index=False)
        data[["date", "pm10"]].head(120).to_excel(book, sheet_name="air", index=False)
    save(data[["date", "pm10"]], "air.csv")
    assert coef(f"book.xlsx --join book.xlsx --sheet deaths --sheet air {MODEL}") == expected(data.head(120))
    assert coef(f"book.xlsx --join air.csv --sheet deaths --sheet auto {MODEL}") == expected(data.head(120))
    assert "each of the 2 files" in refusal(f"fit book.xlsx --join air.csv --sheet a --sheet b --sheet c {MODEL}")


def test_files_that_disagree_on_a_column_need_a_choice(data):
    other = save(data.assign(pm10=data["pm10"].to_numpy()[::-1])[["date", "pm10"]], "air.csv")
    line = "city.csv --join air.csv --outcome death --exposure"
    assert "'pm10 (air.csv)'" in refusal(f"fit {line} pm10")
    assert coef(f"{line} 'pm10 (air.csv)'") == expected(data.assign(pm10=other["pm10"]))
    save(other.assign(pm10=other["pm10"].mask(other.index == 5, -999)), "air.csv")
    assert "-999" in refusal(f"fit {line} 'pm10 (air.csv)'")


@pytest.mark.parametrize("mark", ["broken", -999])
def test_a_fault_matters_only_in_a_column_that_is_used(mark, data):
    save(data.assign(temp=data["temp"].astype(object).mask(data.index == 40, mark)))
    line = f"city.csv {MODEL} --adjust 'ns(temp, 3)'"
    assert coef(f"city.csv {MODEL}") == expected(data)
    assert "line 42" in refusal(f"fit {line}")
    assert "line 42" in refusal("periodogram city.csv --exposure temp")
    assert "line 42" in refusal(f"fit city.csv {MODEL} --design time-stratified:match=temp:2")
    without = data.assign(temp=data["temp"].drop(40))
    assert coef(f"{line} --missing temp={mark}") == expected(without, "death ~ pm10 + ns(temp, 3)")


def test_a_code_can_be_genuine_or_a_category(data):
    data = save(data.assign(pm10=data["pm10"].mask(data.index == 40, 999), kind=np.where(data.index % 5, 1, 999)))
    data.attrs["genuine"] = [999]
    assert coef(f"city.csv {MODEL} --genuine 999") == expected(data)
    assert coef("city.csv --outcome death --exposure temp --adjust 'C(kind)'") == expected(
        data, "death ~ temp + C(kind)"
    )


def test_monitors_are_averaged_on_request(data):
    save(data[["date", "death"]], "deaths.csv")
    save(pd.concat([data[["date"]].assign(pm10=data["pm10"] * share) for share in (0.5, 1.5)]), "air.csv")
    assert "--daily-mean" in refusal(f"fit deaths.csv --join air.csv {MODEL}")
    assert coef(f"deaths.csv --join air.csv {MODEL} --daily-mean") == expected(data)


@pytest.mark.parametrize("outcome", ["a", "I(a + b)"])
def test_omitted_zero_days_need_a_decision(outcome, data):
    counts = np.random.default_rng(1).poisson([0.8, 0.2], (len(data), 2))
    counts[[0, -1]] = 1
    data = data.assign(a=counts[:, 0], b=counts[:, 1])
    some = data[(data["a"] + data["b"] * (outcome != "a")) > 0]
    save(some[["date", "a", "b"][: 2 if outcome == "a" else 3]], "deaths.csv")
    line, formula = f"deaths.csv --join city.csv --formula '{outcome} ~ pm10'", f"{outcome} ~ pm10"
    assert "--fill-zeros" in refusal(f"fit {line}")
    assert coef(f"{line} --fill-zeros") == expected(data, formula)
    some.attrs["fill_zeros"] = False
    assert coef(f"{line} --no-fill-zeros") == expected(some, formula)
    assert "without events" not in run(f"fit {line} --no-fill-zeros").err


@pytest.fixture
def cases(towns):
    """A case list, with the exposures in air.csv."""
    days = towns.groupby("town").head(60).assign(death=lambda frame: frame["death"] % 4)
    save(days[["town", "date", "pm10"]], "air.csv")
    listed = days.loc[days.index.repeat(days["death"]), ["town", "date"]]
    stray = pd.DataFrame({"town": ["north"], "date": [pd.Timestamp("2015-06-01")]})
    listed = pd.concat([listed, stray], ignore_index=True)
    save(listed.assign(town=listed["town"].str.title(), sex=np.where(listed.index % 2, "f", "m")), "cases.csv")
    return days


def test_count_gives_every_day_its_cases(cases):
    done = run("count cases.csv --join air.csv --site town")
    assert pd.read_csv(io.StringIO(done.out))["events"].tolist() == cases["death"].tolist()
    assert "1 with no exposure row" in done.err
    record = run("count cases.csv --join air.csv --site town --json").json
    assert (record["n_events"], record["uncounted"]) == (cases["death"].sum(), {"with no exposure row": 1})
    assert record["rows"][0]["date"] == "2015-01-01"


def test_counts_by_subgroup_can_be_fitted(cases):
    assert run("count cases.csv --join air.csv --site town --by SEX -o counts.csv").out == ""
    assert coef("counts.csv --outcome events --exposure pm10 --site town --site sex") == expected(cases, site="town")


def test_count_does_not_average_a_code_away(cases):
    air = pd.read_csv("air.csv")
    save(pd.concat([air, air.assign(pm10=air["pm10"].mask(air.index == 3, -999))]), "air.csv")
    done = run("count cases.csv --join air.csv --site town --daily-mean --json")
    assert "pm10" not in done.json["rows"][0]
    assert "-999" in done.err


@pytest.mark.parametrize(
    "command", [f"fit {MODEL}", f"spacings {MODEL}", f"audit {MODEL}", f"periodogram {MODEL}", "count"]
)
@pytest.mark.parametrize("target", ["city.csv", "air.csv", "link.csv"])
def test_an_output_never_replaces_an_input(command, target, data):
    save(data[["date", "rhum"]], "air.csv")
    Path("link.csv").symlink_to("city.csv")
    before = Path(target).read_bytes()
    assert "it is an input" in refusal(f"{command} city.csv --join air.csv -o {target}")
    assert Path(target).read_bytes() == before


def test_a_failed_command_leaves_the_earlier_output():
    Path("out.csv").write_text("earlier")
    refusal(f"fit city.csv {MODEL} --design symmetric:5000 -o out.csv -o out.png")
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["city.csv", "out.csv"]


def test_a_file_for_each_town_and_a_pattern_for_their_exposures(towns):
    Path("air").mkdir()
    for name, town in towns.groupby("town"):
        save(town[["date", "death"]], f"{name}.csv")
        save(town[["date", "pm10"]], f"air/{name}.csv")
    line = " ".join(f"{name}.csv" for name in towns["town"].unique()) + f" --join 'air/*.csv' {MODEL}"
    assert coef(f"{line} --site file") == expected(towns, site="town")
    assert "--site 'file'" in refusal(f"fit {line}")
    assert "it is an input" in refusal(f"fit {line} --site file -o air/north.csv")


def test_hourly_readings_with_flags_in_a_long_file(data):
    data = data.head(120)
    save(data[["date", "death"]], "deaths.csv")
    hours = data[["date", "pm10"]].merge(pd.DataFrame({"hour": range(24)}), how="cross")
    hours = hours.assign(pollutant="PM10", valid=np.where(hours["hour"] == 3, "no", "yes"))
    hours["value"] = hours.pop("pm10") * np.where(hours["hour"].between(10, 17), 1, 0.5) + 400 * (hours["hour"] == 3)
    save(pd.concat([hours, hours.assign(pollutant="O3")]), "air.csv")
    line = "deaths.csv --join air.csv --outcome death --exposure value"
    assert "--keep pollutant=PM10" in refusal(f"fit {line} --daily-mean")
    line += " --keep pollutant=PM10"
    assert "--keep valid=yes" in run(f"fit {line} --daily-mean").err
    for statistic in ("max", "value=max8h --min-readings 18"):
        assert coef(f"{line} --keep valid=yes --daily {statistic}") == expected(data)
    assert "Valid=Yes" in refusal(f"fit {line} --keep valid")


def test_a_zone_serves_the_file_that_has_hours(data):
    save(data[["date", "death"]], "deaths.csv")
    save(data.assign(date=data["date"] - pd.Timedelta(days=1), hour=23)[["date", "hour", "pm10"]], "air.csv")
    done = run(f"fit deaths.csv --join air.csv {MODEL} --timezone Asia/Tokyo --file-timezone UTC --json")
    assert done.json["naive"]["coef"] == expected(data)
    assert "changes nothing" not in done.err


def test_a_site_in_two_spellings_is_named(towns):
    save(towns.assign(town=towns["town"].mask(np.arange(len(towns)) == 3, "NORTH")))
    assert "'north' and 'NORTH'" in run(f"fit city.csv {MODEL} --site town").err


@pytest.mark.parametrize("model", [MODEL, "--formula 'death ~ pm10'", "--outcome age --exposure pm10"])
def test_a_list_of_cases_given_to_fit_is_told_of_the_flag(model, cases):
    save(pd.read_csv("cases.csv").assign(age=70), "cases.csv")
    assert "--cases --join" in refusal(f"fit cases.csv --join air.csv --site town {model}")
    assert "--cases --join" not in refusal("fit city.csv --outcome admissions --exposure pm10")
