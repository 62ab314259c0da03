"""Redraw the manual's pictures, printed outputs and sample report from the code on its pages.

python docs/draw.py [page ...]

A page's Python blocks run in order, in an empty folder with copies of the manual's CSV files. What a block prints goes
into the `output` block that follows it, if there is one. The figures that it leaves open go, in order, to the images
between it and the next Python block. The shell command that writes `sample-report.html` then runs in that folder.
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
SAMPLE_REPORT = DOCS / "sample-report.html"

CODE = re.compile(r"^```python\n(?P<code>(?:.*\n)*?)```\n(?:\n```output\n(?P<output>(?:.*\n)*?)```\n)?", re.M)
IMAGE = re.compile(r"!\[[^]]*]\(([^)]+)\)")
EMBEDDED_PNG = re.compile(rb"(?<=data:image/png;base64,)[\w+/=]+")
SAMPLE_COMMAND = re.compile(rf"^envcc report (?:.*\\\n)*.*-o {SAMPLE_REPORT.name}$", re.M)


@dataclass(frozen=True)
class Example:
    """A Python block that has run: what the page shows for it, and what it made."""

    block: re.Match[str]
    pictures: list[Path]
    printed: str
    figures: list[Figure]


def run(page: Path, folder: Path) -> Iterator[Example]:
    """Run a page's blocks in `folder`. Each one's figures stay open until the next is asked for."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    blocks = list(CODE.finditer(text))
    for table in DOCS.glob("*.csv"):
        shutil.copy(table, folder)
    plt.switch_backend("Agg")
    plt.close("all")
    for block, end in zip(blocks, [*(later.start() for later in blocks[1:]), len(text)], strict=False):
        lines_above = "\n" * text.count("\n", 0, block.start("code"))  # so that a traceback names the page's line
        wide = pd.option_context("display.width", 110, "display.max_columns", None)
        with chdir(folder), wide, redirect_stdout(io.StringIO()) as printed:
            exec(compile(lines_above + block["code"], str(page), "exec"), names)
        pictures = [page.parent / name for name in IMAGE.findall(text, block.end(), end)]
        yield Example(block, pictures, printed.getvalue(), [plt.figure(number) for number in plt.get_fignums()])
        plt.close("all")


def with_palette(png: bytes) -> bytes:
    """The picture in 128 colours, which is about a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    colours = image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    colours.save(small := io.BytesIO(), format="png", optimize=True)
    return small.getvalue()


def write_sample_report(command: str, folder: Path) -> None:
    words = shlex.split(command.replace("\\\n", " "))
    subprocess.run([sys.executable, "-m", *words], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    page = (folder / SAMPLE_REPORT.name).read_bytes()
    SAMPLE_REPORT.write_bytes(EMBEDDED_PNG.sub(lambda png: b64encode(with_palette(b64decode(png[0]))), page))


def redraw(page: Path, folder: Path) -> None:
    text = page.read_text(encoding="utf-8")
    outputs = []
    for example in run(page, folder):
        for figure, path in zip(example.figures, example.pictures, strict=True):
            figure.savefig(png := io.BytesIO(), format="png", dpi=100)
            path.write_bytes(with_palette(png.getvalue()))
        if example.block["output"] is not None:
            outputs.append((example.block.span("output"), re.sub(r" +$", "", example.printed, flags=re.M)))
    for (start, end), printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    page.write_text(text, encoding="utf-8")
    if command := SAMPLE_COMMAND.search(text):
        write_sample_report(command[0], folder)


if __name__ == "__main__":
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(chosen.name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            redraw(chosen, Path(scratch))
