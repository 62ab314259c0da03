"""A page's text, tables and figures as files for a manuscript."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from envcc._arguments import check_option
from envcc.errors import DataError, collecting_warnings
from envcc.io import check_output, csv_bytes, write_output
from envcc.report.blocks import Figure, Table
from envcc.report.latex import latex_table
from envcc.report.page import Page

FigureFormat = Literal["pdf", "svg", "png"]
FIGURE_FORMATS = ("pdf", "svg", "png")
DRAFT = "draft.docx"


def check_folder(folder: str | os.PathLike[str], figure_format: str = "pdf") -> Path:
    """The folder for a manuscript's files, which need not exist yet. Call it before the work."""
    check_option("figure_format", figure_format, FIGURE_FORMATS)
    path = Path(folder).expanduser()
    try:
        if not os.fspath(folder) or (path.exists() and not path.is_dir()):
            problem = "it is not a folder"
        elif not path.exists() and not path.absolute().parent.is_dir():
            problem = "the folder above it does not exist"
        elif not os.access(path if path.exists() else path.absolute().parent, os.W_OK):
            problem = "it is read-only"
        else:
            return path
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", None) or str(error)
    raise DataError(f"Cannot save the manuscript's files in {os.fspath(folder)!r}: {problem}. Choose another folder.")


def save_manuscript(
    page: Page, folder: str | os.PathLike[str], figure_format: FigureFormat = "pdf", inputs: Sequence[str] = ()
) -> list[Path]:
    """Write the whole draft for Word, each table as LaTeX and CSV, and each figure. None until all are ready."""
    from envcc.report.word import word_document  # a page alone need not load its library

    path = check_folder(folder, figure_format)
    files: dict[str, str | bytes] = {DRAFT: word_document(page)}
    for _, table in page.numbered(Table):
        files[f"table-{table.name}.tex"] = latex_table(table)
        files[f"table-{table.name}.csv"] = csv_bytes(pd.DataFrame(dict(table.cells.columns)))
    with collecting_warnings():  # the page has given them
        for _, figure in page.numbered(Figure):
            files[f"figure-{figure.name}.{figure_format}"] = figure.picture.render(figure_format)
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {str(path)!r}: {error.strerror}.") from None
    for name in files:
        check_output(path / name, inputs)
    for name, content in files.items():
        write_output(path / name, content, inputs)
    return [path / name for name in files]
