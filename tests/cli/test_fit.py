from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import MODEL, refusal, run, save
from pytest import approx

import envcc
from envcc.cli.values import read_design

FIT = f"fit city.csv {MODEL}"
DESIGNS = {
    "time-stratified": envcc.TimeStratified(),
    "TimeStratified:month": envcc.TimeStratified(),
    "time-stratified:28,match_weekday=False,exclude=2": envcc.TimeStratified(28, False, 2),
    "time-stratified:period=14,match-weekday=false": envcc.TimeStratified(14, False),
    "time-stratified:match=temp:1.5,match=a, b:c:0,exclude=1": envcc.TimeStratified(
        exclude=1, match={"temp": 1.5, "a, b:c": 0}
    ),
    "symmetric": envcc.SymmetricBidirectional(7),
    "symmetric:6-8,14,trim=21": envcc.SymmetricBidirectional([6, 7, 8, 14], 21),
    "symmetric:spacing=7,14": envcc.SymmetricBidirectional([7, 14]),
    "unidirectional:7,14": envcc.Unidirectional([7, 14]),
    "unidirectional:3,after,trim=9": envcc.Unidirectional(3, "after", 9),
    "semi-symmetric:7": envcc.SemiSymmetric(7),
    "full-stratum": envcc.FullStratum(),
}


@pytest.mark.parametrize("text", DESIGNS)
def test_every_design_has_a_spelling(text):
    assert read_design(text) == DESIGNS[text]


def test_the_options_spell_the_librarys_fit(towns):
    save(towns)
    record = run(
        f"{FIT} --lags 0-1 --adjust 'ns(temp, 4)' --adjust rhum --design symmetric:7 --per 10 --site town "
        "--offset log_pop --cov-type quasi --autocorrelation 1 --json"
    ).json
    formula, options = "death ~ lag_mean(pm10, 0, 1) + ns(temp, 4) + rhum", {"site": "town", "offset": "log_pop"}
    fit = envcc.case_crossover(
        formula, towns, envcc.SymmetricBidirectional(7), cov_type="quasi", autocorrelation=1, **options
    )
    for name, each in {"naive": fit, "adjusted": fit.adjust(), "calibrated": fit.adjust("calibrated")}.items():
        assert record[name] == approx(each.effect(per=10).to_dict())
    assert (record["n_events"], record["n_days"], record["formula"]) == (fit.n_events, fit.n_days, formula)
    assert record["bias"] == approx(10 * fit.adjust().bias.iloc[0])


@pytest.mark.parametrize(
    ("options", "term"),
    [
        ("", "pm10"),
        ("--lags 2", "lag(pm10, 2)"),
        ("--lags -1", "lag(pm10, -1)"),
        ("--lags -2--1", "lag_mean(pm10, -2, -1)"),
    ],
)
def test_lags(options, term, data):
    expected = envcc.case_crossover(f"death ~ {term}", data).effect(per="iqr")
    assert run(f"{FIT} {options} --per IQR --json").json["naive"] == approx(expected.to_dict())


def test_the_text_gives_the_adjusted_estimate_in_80_columns(data):
    effect = envcc.case_crossover("death ~ pm10", data, envcc.SymmetricBidirectional(14)).adjust().effect(per=10)
    text = run(f"{FIT} --design symmetric:14 --per 10").out
    assert f"{effect.rr:.4f} ({effect.rr_low:.4f}, {effect.rr_high:.4f})" in text
    assert f"the rate of death is {effect.percent:.2f}% higher" in " ".join(text.split())
    assert ("fixed-count" in text, "adjusted" in text.lower()) == (True, False)
    assert max(map(len, text.splitlines())) <= 80


def test_a_tiny_effect_keeps_its_digits(data):
    save(data.assign(pm10=data["pm10"] * 1e4))
    record, text = run(f"{FIT} --json").json, run(FIT).out
    assert f"{record['naive']['se']:.9f}" in text


def test_names_match_in_any_letter_case(data):
    save(data.rename(columns=lambda name: f" {name.upper()} "))
    design = envcc.TimeStratified(match={"rhum": 20})
    expected = envcc.case_crossover("death ~ pm10 + ns(temp, 3)", data, design).effect().coef
    for model in (f"{MODEL} --adjust 'ns(temp, 3)'", "--formula 'Death ~ pm10 + ns(`temp`, 3)'"):
        record = run(f"fit city.csv {model} --design time-stratified:match=rhum:20 --json").json
        assert record["naive"]["coef"] == approx(expected)


@pytest.mark.parametrize(
    "name",
    [
        "PM2.5 (µg/m³)",
        "a + b",
        "back`tick",
        "[bold red]x[/]",
        "$\\frac{$",
        "=1+1",
        "class",
        "open('ran', 'w')",
        "{0} 100%",
    ],
)
def test_a_columns_name_stays_text(name, data):
    save(data.rename(columns={"pm10": name, "temp": f"{name} 2"}))
    arguments = ("--exposure", name, "--adjust", f"{name} 2")
    done = run("fit city.csv --outcome death -o out.csv -o out.svg", *arguments)
    saved = pd.read_csv("out.csv")
    assert name in " ".join(done.out.split())
    assert saved["coef"][0] == approx(envcc.case_crossover("death ~ pm10 + temp", data).effect().coef)
    assert saved["term"][0] == (f"'{name}" if name.startswith("=") else name)
    assert not Path("ran").exists()


def test_control_codes_do_not_reach_the_terminal(data):
    save(data.assign(kind=np.where(data.index % 3, "plain", "\x1b[2Jodd\x07")))
    done = run("fit city.csv --formula 'death ~ pm10 * C(kind)'")
    assert "odd" in done.out
    assert (done.out + done.err).replace("\n", "").isprintable()


@pytest.mark.parametrize("exposure", ["ns(temp, 4)", "temp + I(temp ** 2)"])
def test_a_curve_has_rows_and_no_single_effect(exposure, data):
    record = run(f"fit city.csv --formula 'death ~ {exposure}' --design symmetric:7 --at 0,25 --center 15 --json").json
    fit = envcc.case_crossover(f"death ~ {exposure}", data, envcc.SymmetricBidirectional(7))
    rows = pd.DataFrame(record["rows"]).set_index("estimator")
    assert rows.loc["adjusted", "coef"].tolist() == approx(fit.adjust().curve([0, 25], center=15)["coef"].tolist())
    assert (record["naive"], record["center"]) == (None, 15)


def test_a_curve_beyond_the_data_is_flagged():
    assert "extrapolated" in run("fit city.csv --formula 'death ~ ns(temp, 4)' --at 90").err


def test_an_interaction_lists_its_groups(data):
    done = run("fit city.csv --formula 'death ~ pm10 + pm10:C(dow)' --per 10 --json")
    expected = envcc.case_crossover("death ~ pm10 + pm10:C(dow)", data).group_effects(per=10)
    assert [row["coef"] for row in done.json["rows"] if row["estimator"] == "naive"] == approx(
        expected["coef"].tolist()
    )
    assert "not its whole effect" in done.err


def test_a_category_lists_its_levels(data):
    data = save(data.assign(air=pd.cut(data["pm10"], [0, 20, 40, 999], labels=["clean", "fair", "poor"])))
    rows = run("fit city.csv --outcome death --exposure air --json").json["rows"]
    assert {row["term"]: row["coef"] for row in rows} == approx(
        envcc.case_crossover("death ~ air", data).params.to_dict()
    )
    assert "category" in refusal("fit city.csv --outcome death --exposure air --per 10")


def test_a_spline_of_the_date_lists_its_columns():
    rows = run("fit city.csv --formula 'death ~ ns(date.dt.dayofyear, 3)' --design full-stratum --json").json["rows"]
    assert [row["term"][-3:] for row in rows if row["estimator"] == "naive"] == ["[1]", "[2]", "[3]"]


def test_warnings_are_plain_lines_on_standard_error(city):
    save(city)
    done = run("fit city.csv --outcome noisy --exposure pm10 --json")
    assert done.json["dispersion"] > 1.5
    assert done.err.startswith("Warning: The counts are overdispersed")
    assert all(line.startswith("Warning: ") for line in done.err.splitlines())


def test_a_design_without_sets_names_designs_that_work(data):
    save(data.assign(pm10=data["pm10"].where(data.index % 6 == 0)))
    offered = refusal(FIT).partition("Try --design ")[2].rstrip(".").split(" or --design ")
    assert [run(f"{FIT} --design {design}").code for design in offered] == [0, 0]
