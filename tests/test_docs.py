"""The manual's examples run and give what their pages show, and its reference lists every public name."""

import importlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import draw
import pytest

import envcc

ROOT = Path(__file__).parent.parent
TEXTS = {page: page.read_text(encoding="utf-8") for page in draw.PAGES}
REDRAW = "The page does not show what its code gives. Run `make pictures`, and read the prose around the change."


def numbers(text):
    """Only these are compared, since versions of pandas lay a table out differently."""
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text)]


@pytest.mark.parametrize("page", [page for page in TEXTS if "```python" in TEXTS[page]], ids=lambda page: page.name)
def test_the_examples_give_the_outputs_and_pictures_that_are_shown(page, tmp_path):
    blocks, pictures = 0, []
    for example in draw.run(page, tmp_path):
        assert len(example.figures) == len(example.pictures), f"One picture for each figure of:\n{example.block[0]}"
        if example.block["output"] is not None:
            assert numbers(example.printed) == pytest.approx(numbers(example.block["output"]), rel=1e-3), REDRAW
        blocks += 1
        pictures += example.pictures
    assert blocks == TEXTS[page].count("```python")
    assert len(pictures) == len(draw.IMAGE.findall(TEXTS[page])), "A picture comes before any code."


def test_every_picture_is_small_and_stands_on_one_page_with_code():
    pages = {page: text for page, text in TEXTS.items() if draw.IMAGE.search(text)}
    assert all("```python" in text for text in pages.values())
    shown = [page.parent / name for page, text in pages.items() for name in draw.IMAGE.findall(text)]
    assert sorted(shown) == sorted(draw.DOCS.rglob("*.png"))
    assert max(picture.stat().st_size for picture in shown) < 60_000


def test_the_sample_report_is_small_and_is_that_of_the_first_study():
    report, study = draw.SAMPLE_REPORT.read_text(encoding="utf-8"), TEXTS[draw.DOCS / "pollutant.md"]
    assert len(report) < 500_000
    assert draw.SAMPLE_COMMAND.search(study)
    (change,) = re.findall(r"^Change .*", study, re.M)
    assert "{:.2f} ({:.2f}, {:.2f})".format(*numbers(change)) in " ".join(re.sub("<.*?>", " ", report).split())
    assert not re.search(r"[\s>\"'=]/\w+/|[A-Z]:\\", report), "It names a folder of the machine that made it."


def test_redrawing_fills_in_a_page(tmp_path):
    page, code = tmp_path / "page.md", "```python\nimport matplotlib.pyplot as plt\nplt.plot([1])\nprint(6 * 7)\n```\n"
    page.write_text(f"{code}\n```output\nstale\n```\n\n![A dot](dot.png)\n")
    draw.redraw(page, tmp_path)
    assert page.read_text() == f"{code}\n```output\n42\n```\n\n![A dot](dot.png)\n"
    assert (tmp_path / "dot.png").read_bytes().startswith(b"\x89PNG")


def test_every_page_is_in_the_menu():
    menu = tomllib.loads((ROOT / "zensical.toml").read_text(encoding="utf-8"))["project"]["nav"]
    assert sorted(re.findall(r"[\w-]+\.md", str(menu))) == sorted(page.name for page in draw.DOCS.glob("*.md"))


def test_the_links_of_the_readme_lead_to_files():
    links = re.findall(r"]\(([^)#]+)", TEXTS[ROOT / "README.md"])
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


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
