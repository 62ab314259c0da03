import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import MODEL, run, save
from pytest import approx

import envcc
from envcc.cli import terminal
from envcc.report.cells import Cells

WITH_WEEKDAY = "death ~ pm10 + C(date.dt.day_of_week)"
COMMANDS = [
    f"{command} city.csv {MODEL}" for command in ("fit", "spacings --spacings 7", "periodogram", "audit --replicates 5")
]


def assert_same(rows, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(rows), expected, check_dtype=False)


def test_spacings(data):
    record = run(
        f"spacings city.csv {MODEL} --spacings 6-7,14 --per 10 --cov-type quasi --json -o t.csv -o t.json"
    ).json
    expected = envcc.compare_spacings(WITH_WEEKDAY, data, [6, 7, 14], per=10, cov_type="quasi")
    assert_same(record["rows"], expected)
    assert_same(pd.read_csv("t.csv"), expected)
    assert Path("t.json").read_text().startswith(f'{{\n  "formula": "{WITH_WEEKDAY}"')


def test_a_comparator_that_fails_is_null_in_json(data):
    save(data.assign(pm10=data["pm10"].where(data.index % 6 == 0)))
    done = run(f"spacings city.csv {MODEL} --spacings 6,12 --json")
    assert next(row for row in done.json["rows"] if row["model"] == "time-stratified")["naive"] is None
    assert "time-stratified comparator" in done.err
    assert "nan" not in run(f"spacings city.csv {MODEL} --spacings 6,12").out


def test_periodogram(data):
    data = save(data.assign(pm10=data["pm10"] + 30 * np.cos(2 * np.pi * data.index / 14)))
    record = run(f"periodogram city.csv {MODEL} --max-period 40 --design symmetric:7 --json").json
    rows = pd.DataFrame(record["rows"])
    for name in ("pm10", "death"):
        own = rows[rows["column"] == name].drop(columns="column").reset_index(drop=True)
        assert_same(own, envcc.periodogram(data, name, max_period=40))
    assert (record["peaks"][0]["period"], record["peaks"][0]["let_through"]) == approx((14, 1), abs=0.05)


def test_audit(data):
    line = f"audit city.csv {MODEL} --design symmetric:14 --design full-stratum --effect 0.1 --per 10 --replicates 20"
    designs = [envcc.SymmetricBidirectional(14), envcc.FullStratum()]
    expected = envcc.audit(WITH_WEEKDAY, data, designs, effect=0.1, per=10, replicates=20, seed=3, df_per_year=6)
    assert_same(run(f"{line} --seed 3 --df-per-year 6 --workers 1 --json").json["rows"], expected)


def test_an_audit_with_the_real_scatter(data):
    record = run(f"{COMMANDS[-1]} --dispersion 2 --autocorrelation fitted --cov-type hac --seed 3 --json").json
    options = {"dispersion": 2, "autocorrelation": "fitted", "cov_type": "hac", "replicates": 5, "seed": 3}
    expected = envcc.audit("death ~ pm10", data, envcc.TimeStratified(), **options)
    assert_same(record["rows"], expected)
    assert (record["dispersion"], record["autocorrelation"]) == (2, expected.attrs["autocorrelation"])


def test_placebo():
    data = save(envcc.datasets.synthetic())
    line = f"placebo city.csv {MODEL} --design symmetric:14 --per 10 --cov-type hac --seed 3"
    done, design = run(f"{line} --json -o p.png"), envcc.SymmetricBidirectional(14)
    expected = envcc.placebo("death ~ pm10", data, design, per=10, cov_type="hac", replicates=9, seed=3)
    assert_same(done.json["rows"], expected)
    assert "only 9 distinct placebos" in done.err
    assert "9 from 4 years" in run(line).out


def test_an_audit_without_a_seed_says_how_to_repeat_it():
    first = run(COMMANDS[-1]).out
    assert run(f"{COMMANDS[-1]} --seed {first.partition('--seed ')[2].split()[0]}").out == first


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_saves_pictures(command):
    done = run(f"{command} -o a.PNG -o b.svg -o c.pdf")
    assert [Path(name).read_bytes()[:4] for name in ("a.PNG", "b.svg", "c.pdf")] == [b"\x89PNG", b"<?xm", b"%PDF"]
    assert done.err.splitlines()[-1] == f"Saved {Path('c.pdf').absolute()}"
    assert max(map(len, done.out.splitlines())) <= 80


def test_a_wide_table_goes_on_below_with_every_cell_whole():
    cells = {"Site": ["東京", "Nord"], **{f"c{n}": [f"{n}.1234567890123", f"-{n}.1234567890123"] for n in range(9)}}
    lines = terminal.table(Cells("", cells)).splitlines()
    assert max(map(len, lines)) <= 80
    assert [cell for line in lines if line.startswith("Nord") for cell in line.split()[1:]] == [
        values[1] for values in list(cells.values())[1:]
    ]
    assert len(lines[2]) == len(lines[3]) - 2  # two characters of double width


def test_a_design_without_a_selection_bias_has_one_row_and_is_not_called_naive():
    line = f"{COMMANDS[-1]} --seed 1 --design time-stratified"
    assert "naive" not in run(line).out
    rows = [
        row.split() for row in run(f"{line} --design symmetric:7").out.splitlines() if re.match("(time-s|symm)", row)
    ]
    assert [row[-6] for row in rows] == ["bias)", "naive", "fixed-count", "calibrated"]
    assert len(run(f"{line} --json").json["rows"]) == 3


def test_spacings_shows_the_librarys_figures_and_how_to_repeat_a_trimmed_row(data):
    text = run(f"spacings city.csv {MODEL} --spacings 7,14 --per 10 --label pm10=PM --unit pm10=ppb").out
    table = envcc.compare_spacings(WITH_WEEKDAY, data, [7, 14], per=10).set_index("model")
    shown = {name: next(x for x in text.splitlines() if x.startswith(name)).removeprefix(name) for name in table.index}
    numbers = {name: [float(number) for number in re.findall(r"-?\d\.\d+", line)] for name, line in shown.items()}
    adjusted = table[["adjusted", "low", "high"]]
    assert numbers["time-stratified"] == approx(adjusted.loc["time-stratified"].tolist(), abs=5e-5)
    naive, _, _, *others = numbers["symmetric 7"]
    assert [naive, *others] == approx([*table.loc["symmetric 7", ["naive", "bias"]], *adjusted.iloc[0]], abs=5e-5)
    assert "per 10 ppb of PM on the same day" in text
    design = re.search(r"symmetric:\S+", text)[0]
    again = run(f"fit city.csv {MODEL} --per 10 --design {design} --json").json
    assert again["adjusted"]["coef"] == approx(table.loc["symmetric 7", "adjusted"])
