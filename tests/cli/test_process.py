import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cli.running import MODEL, run, save

import envcc
from envcc.cli.values import read_design

COMMANDS = ["example", "fit", "spacings", "periodogram", "audit", "placebo", "report", "count"]
ENVCC = [sys.executable, "-m", "envcc"]


def test_help_and_version_start_without_the_numerical_stack():
    lines = [[], ["--version"], ["--help"], *([command, "--help"] for command in COMMANDS)]
    script = (
        f"import sys; from envcc.cli import main; codes = [main(line) for line in {lines}]; "
        "print(set(codes), sorted({'numpy', 'pandas', 'scipy', 'matplotlib', 'pyarrow'} & set(sys.modules)))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert f"envcc {envcc.__version__}\n" in printed
    assert printed.splitlines()[-1] == "{0} []"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_example_in_each_help_runs(command, data):
    if command == "placebo":  # it needs four years
        save(envcc.datasets.synthetic())
    save(data[["date", "death"]], "deaths.csv")
    data[["date", "pm10", "temp"]].head(90).to_excel("air.xlsx", index=False)
    save(data[["date", "pm10"]].assign(city="A"), "air.csv")
    save(
        data[["date"]].assign(city="A", age=60 + data.index % 20).sample(900, replace=True, random_state=0), "cases.csv"
    )
    text = re.split(r"Example.*:\n", run(f"{command} --help").out)[1].partition("\n\n")[0].replace("\\\n", " ")
    for example in map(shlex.split, text.splitlines()):
        assert example[:2] == ["envcc", command]
        assert run("", *example[1:]).code == 0


def test_bad_input_exits_with_2_and_one_line():
    done = subprocess.run([*ENVCC, "fit", "absent.csv", *MODEL.split()], capture_output=True, text=True)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


def test_a_terminal_that_lacks_a_character_still_gets_the_result(data):
    save(data.rename(columns={"pm10": "pm µg"}))
    line = [*ENVCC, "fit", "city.csv", "--outcome", "death", "--exposure", "pm µg"]
    done = subprocess.run(line, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert (done.returncode, b"Rate ratio" in done.stdout) == (0, True)


def test_a_closed_pipe_gives_no_traceback_and_keeps_the_file():
    line = [*ENVCC, "fit", "city.csv", *MODEL.split(), "-o", "out.csv"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert os.path.getsize("out.csv") > 100


def test_the_manuals_commands_run():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    lines = manual.partition("```sh\n")[2].partition("```")[0].replace("data/synthetic.csv", "city.csv").splitlines()
    save(envcc.datasets.synthetic())  # placebos need four years
    assert [run(line.removeprefix("envcc")).code for line in lines] == [0] * 7
    designs = re.findall(r"^\| `([a-z-]+(?::\S+)?)`.* \| `([A-Z]\w+\(.*\))` \|$", manual, re.M)
    assert len(designs) == 9
    for text, python in designs:
        assert read_design(text) == eval(f"envcc.{python}")
