"""A sheet of an xlsx workbook becomes columns of strings, so that titles, notes and mixed cells are read as in CSV."""

import io
import re
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from envcc.errors import DataError
from envcc.io import limits
from envcc.io.layout import HEAD_ROWS, Grid, Kind, find_layout, no_header, trim
from envcc.io.table import quoted
from envcc.io.unpack import choose


def read_workbook(data: bytes, name: str, sheet: str | int | None) -> Grid:
    """Read the sheet that was asked for, or the only one with a table."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {page.title: page for page in book.worksheets}
    title = choose(list(sheets), _likely(sheets, name) if sheet is None and len(sheets) > 1 else [], name, sheet)
    rows = list(_rows(sheets[title], name))
    if not any(rows):
        raise DataError(f"Sheet {quoted(title)} of {name} is empty.")
    if (layout := find_layout(rows[:HEAD_ROWS])) is None:
        raise no_header(name)
    body = rows[layout.start :]
    limits.check_shape(name, len(body), max(map(len, rows)))
    cells = list(zip_longest(rows[layout.header], *body, fillvalue=""))
    grid = Grid(
        names=[column[0] for column in cells],
        columns=[pa.chunked_array([[cell or None for cell in column[1:]]], pa.string()) for column in cells],
        lines=layout.start + 1 + np.arange(len(body)),
        serial_origin=f"{book.epoch:%Y-%m-%d}",
        notes=[f"{name}: read sheet {quoted(title)}."] if len(sheets) > 1 else [],
    )
    trim(grid, layout, rows, name)
    return grid


def _likely(sheets: dict[str, Any], name: str) -> list[str]:
    """The visible sheets with several rows of numbers or dates: not the cover, nor the notes."""
    likely = []
    for title, page in sheets.items():
        rows = list(islice(_rows(page, name), 100))
        layout = find_layout(rows)
        if page.sheet_state == "visible" and layout and layout.kinds and sum(map(any, rows[layout.start :])) > 1:
            likely.append((Kind.DATE in layout.kinds.values() or len(layout.kinds) > 1, title))
    return [title for rich, title in likely if rich] or [title for _, title in likely]


def _rows(page: Any, name: str) -> Iterator[list[str]]:
    page.reset_dimensions()  # some programs write a wrong extent, which would cut the table short
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        used = len(values)
        while used and values[used - 1] is None:
            used -= 1
        limits.check_shape(name, number, used)
        yield [_text(value) for value in values[:used]]


def _text(value: object) -> str:
    text = "" if value is None else str(value)
    # A stored number is never in doubt, but 1.234 as text could be read as a thousand and more.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
