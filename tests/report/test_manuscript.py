"""A page's blocks in each format."""

import csv
import shutil
import subprocess
from pathlib import Path

import docx
import pytest

import envcc
from envcc.report.blocks import Section
from envcc.report.cells import Cells
from envcc.report.manuscript import save_manuscript
from envcc.report.page import Page, Provenance
from envcc.report.pictures import Picture

NAME = r"*NO₂ ≥ 5 μg/m³ <b> & 50% $x_$ \input{secret} #1"
CELLS = Cells(f"Per {NAME}:", {"Group": [NAME, "=1+1"], "Change (95% CI)": ["-1.2 (-2.0, 0.4)", "3.0 (1.0, 5.0)"]})


@pytest.fixture
def page():
    section = Section("results", "Results")
    section.say(f"{NAME}, as in Navidi (1998) and (Lu and Zeger 2007).")
    section.table("groups", CELLS, note="A note\x07.")
    section.table("wide", Cells("Wide", {f"Heading number {number}": ["1.0 (0.5, 1.5)"] * 50 for number in range(6)}))
    section.figure("line", Picture([lambda ax: ax.plot([0, 1])], 2), "A line.")
    return Page(NAME, [section], Provenance.of("y ~ x"))


def test_the_references_are_those_cited(page):
    references = page.with_references[-1].texts("reference")
    assert [paper.split()[0] for paper in references] == ["Lu", "Navidi"]
    assert "Biometrics 1998" in references[1]


@pytest.mark.parametrize(("ending", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_every_table_and_figure_is_saved_with_its_text_intact(page, ending, start):
    names = {path.name for path in save_manuscript(page, "paper", ending)}
    tables = {f"table-{name}.{kind}" for name in ("groups", "wide") for kind in ("tex", "csv")}
    assert names == {"draft.docx", f"figure-line.{ending}", *tables} == {path.name for path in Path("paper").iterdir()}
    assert Path(f"paper/figure-line.{ending}").read_bytes().startswith(start)
    draft = docx.Document("paper/draft.docx")
    assert [tuple(cell.text for cell in row.cells) for row in draft.tables[0].rows][1:] == [
        (NAME, "−1.2 (−2.0, 0.4)"),
        CELLS.rows[1],
    ]
    assert {f"Table 1. Per {NAME}.", "Figure 1. A line.", "References"} <= {each.text for each in draft.paragraphs}
    rows = list(csv.reader(Path("paper/table-groups.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row[0] for row in rows] == ["Group", NAME, "'=1+1"]
    assert r"\input" not in Path("paper/table-groups.tex").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_tables_compile_and_fit_the_line(page):
    save_manuscript(page, "paper")
    body = r"\begin{document}\input{paper/table-groups}\input{paper/table-wide}\end{document}"
    Path("main.tex").write_text(r"\documentclass{article}\usepackage{booktabs, graphicx}" + body)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "main"], capture_output=True, timeout=120)
    assert (done.returncode, b"Overfull" in done.stdout) == (0, False), done.stdout.decode(errors="replace")


def test_a_bad_folder_or_an_input_is_refused_before_anything_is_written(page):
    with pytest.raises(envcc.DataError, match="not a folder"):
        save_manuscript(page, "city.csv")
    Path("table-wide.csv").write_text("mine")
    with pytest.raises(envcc.DataError, match="it is an input"):
        save_manuscript(page, ".", inputs=["table-wide.csv"])
    assert sorted(path.name for path in Path().iterdir()) == ["city.csv", "table-wide.csv"]
