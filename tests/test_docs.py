"""The manual's examples run, and its reference lists every public name."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import envcc

ROOT = Path(__file__).parent.parent
EXAMPLES = {
    page.name: code
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (code := "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run_and_show_something(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    exec(compile(EXAMPLES[page], page, "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out or plt.get_fignums()
    plt.close("all")


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M))
    documented = {entry.rpartition(".")[2] for entry in listed}
    assert {*envcc.__all__, *importlib.import_module("envcc.models").__all__} <= documented


def test_a_fit_loads_no_heavy_library():
    script = "import envcc, sys; envcc.case_crossover('death ~ pm10', envcc.datasets.synthetic()); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "statsmodels", "pygam", "dask", "dlnmpy"} & set(loaded)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "dlnmpy", None)
    with pytest.raises(envcc.EnvccError, match=r'pip install "\.\[data\]"'):
        envcc.datasets.chicago()
    envcc.case_crossover("death ~ crossbasis(temp, lag=2)", envcc.datasets.synthetic())
