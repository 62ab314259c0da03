"""Whatever was written against a release keeps working. `interface.py` describes the stored files."""

import json
from pathlib import Path

import griffe
import pandas as pd
import pytest
import typer
from promises import interface
from pytest import approx

import envcc
from envcc.cli.app import app

RELEASES = sorted(folder.name for folder in interface.RELEASED.iterdir() if folder.is_dir())
FIRST = interface.RELEASED / "0.1.0"
# Random draws may differ between releases, and a report chooses its own rows. The others must repeat their numbers.
ONLY_KEYS = {"audit", "fit-minimum", "placebo", "report"}


def read(path):
    return path.read_text(encoding="utf-8")


def python_breaks(release):
    old, new = (
        griffe.visit("envcc", Path("envcc.pyi"), code)
        for code in (read(interface.RELEASED / release / "python.pyi"), interface.python_stub())
    )
    return [
        f"{each.obj.path.removeprefix('envcc.').replace('__init__', 'init').replace('__', '.')}: {each.kind.value}"
        + (f" ({each.old_value.name})" if isinstance(each.old_value, griffe.Parameter) else "")
        for each in griffe.find_breaking_changes(old, new)
    ]


def leaves(value, path=""):
    """Each value of a JSON document under its path. An empty list or object counts as null."""
    if value and isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, None if isinstance(value, dict | list) else value


def keys(document):
    """Each key's path, alone and with the kind of its value. The items of a list share theirs."""
    for path, value in leaves(document):
        names = ["*" if isinstance(key, int) else key for key in path]
        yield from (".".join(names[:end]) for end in range(1, len(names) + 1))
        if value is not None:
            yield f"{'.'.join(names)} is {'text' if isinstance(value, str) else 'a number'}"


def output_breaks(old, new):
    """The keys and columns of the files `old.*` that the files `new.*` lack."""
    was, now = (set(keys(json.loads(read(each.with_suffix(".json"))))) for each in (old, new))
    if old.with_suffix(".csv").exists():
        for found, each in ((was, old), (now, new)):
            found |= {f"column {name}" for name in pd.read_csv(each.with_suffix(".csv")).columns}
    return sorted(was - now)


def numbers(path):
    return {key: value for key, value in leaves(json.loads(read(path))) if isinstance(value, int | float)}


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_and_arguments_remain(release):
    assert python_breaks(release) == []


def test_released_flags_and_columns_remain():
    promised = {
        line for release in RELEASES for line in read(interface.RELEASED / release / "promises.txt").splitlines()
    }
    assert sorted(promised - set(interface.promises())) == []


@pytest.mark.parametrize("name", interface.commands(envcc.__version__))
def test_released_output_keeps_its_keys_columns_and_numbers(name, tmp_path):
    interface.write_output(name, interface.commands(envcc.__version__)[name], tmp_path)
    now = numbers(tmp_path / f"{name}.json")
    assert now
    for old in interface.RELEASED.glob(f"*/output/{name}.json"):
        assert output_breaks(old, tmp_path / name) == []
        if name not in ONLY_KEYS:
            assert {key: now.get(key) for key in numbers(old)} == approx(numbers(old), rel=1e-5, abs=1e-10)


def test_the_first_releases_counts_open_and_fit():
    counts = envcc.read_table(FIRST / "output" / "count.csv", site="sex")
    stored = json.loads(read(FIRST / "output" / "count.json"))
    assert counts["events"].tolist() == [row["events"] for row in stored["rows"]]
    by_sex = envcc.case_crossover("events ~ temp", counts, site="sex")
    whole = envcc.case_crossover("death ~ temp", interface.city().head(35))
    assert by_sex.params["temp"] == approx(whole.params["temp"])


def test_a_removed_argument_method_or_default_is_found(monkeypatch):
    monkeypatch.setattr(envcc.datasets, "__all__", ["chicago", "synthetic"])
    monkeypatch.setattr(envcc.simulate, "series", lambda *, seed=None: None)
    monkeypatch.delattr(envcc.models.Effect, "percent")
    monkeypatch.setitem(envcc.poisson_gam.__kwdefaults__, "cov_type", "model")
    assert {
        "envcc.datasets.cook_county: Public object was removed",
        "envcc.simulate.series: Parameter was removed (confounded)",
        "envcc.models.Effect.percent: Public object was removed",
        "envcc.poisson_gam: Parameter default was changed (cov_type)",
    } <= set(python_breaks("0.1.0"))


def test_a_removed_flag_is_found():
    program = typer.main.get_command(app)
    program.commands["fit"].params = [each for each in program.commands["fit"].params if "--lags" not in each.opts]
    promised = {line for line in read(FIRST / "promises.txt").splitlines() if line.startswith("envcc")}
    assert promised - set(interface.flags(program)) == {"envcc fit --lags VALUE"}


def test_a_removed_key_or_column_is_found(tmp_path):
    old, document = FIRST / "output" / "fit", json.loads(read(FIRST / "output" / "fit.json"))
    del document["adjusted"]["rr"]
    (tmp_path / "fit.json").write_text(json.dumps(document | {"n_days": "many"}))
    pd.read_csv(old.with_suffix(".csv")).drop(columns="se").to_csv(tmp_path / "fit.csv")
    lost = ["adjusted.rr", "adjusted.rr is a number", "column se", "n_days is a number"]
    assert output_breaks(old, tmp_path / "fit") == lost
