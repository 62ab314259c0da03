"""A sheet of a workbook becomes columns of strings, so that titles, notes and mixed cells are read as in CSV."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, zip_longest
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from envcc.errors import DataError
from envcc.io import limits
from envcc.io.dates import EXCEL_ORIGIN
from envcc.io.layout import HEAD_ROWS, Grid, Kind, find_layout, header_too_far, kind_of, no_header
from envcc.io.table import quoted
from envcc.io.trim import trim
from envcc.io.unpack import choose

# The record of an .xls file that counts days from 1904, and the start of the record after it.
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"


@dataclass(frozen=True)
class _Sheet:
    is_visible: bool
    values: Callable[[], Iterable[Sequence[object]]]


def read_workbook(data: bytes, kind: str, name: str, sheet: str | int | None) -> Grid:
    """Read the sheet that was asked for, or the only one with a table."""
    sheets, origin = _open_xlsx(data) if kind == "xlsx" else _open_other(data, kind, name)
    title = choose(list(sheets), _likely(sheets, name) if sheet is None and len(sheets) > 1 else [], name, sheet)
    rows = list(_rows(sheets[title], name))
    if not any(rows):
        raise DataError(f"Sheet {quoted(title)} of {name} is empty.")
    layout = find_layout(rows[:HEAD_ROWS])
    wider = [row for row in rows[HEAD_ROWS:][-20:] if layout is None or len(row) > len(layout.names)]
    if not (layout and layout.kinds) and any(kind_of(cell) > Kind.WORD for row in wider for cell in row):
        raise header_too_far(name)
    if layout is None:
        raise no_header(name)
    body = rows[layout.start :]
    limits.check_shape(name, len(body), max(map(len, rows)))
    cells = list(zip_longest(layout.names, *body, fillvalue=""))
    grid = Grid(
        names=[column[0] for column in cells],
        columns=[pa.chunked_array([[cell or None for cell in column[1:]]], pa.string()) for column in cells],
        lines=layout.start + 1 + np.arange(len(body)),
        serial_origin=origin,
        notes=[f"{name}: read sheet {quoted(title)}."] if len(sheets) > 1 else [],
        titles=[title],
    )
    trim(grid, layout, rows, name)
    return grid


def _open_xlsx(data: bytes) -> tuple[dict[str, _Sheet], str]:
    """openpyxl gives a row at a time, so a stray cell in the far corner is refused before it fills the memory."""
    import openpyxl

    def values(page: Any) -> Iterable[Sequence[object]]:
        page.reset_dimensions()  # some programs write a wrong extent, which would cut the table short
        return page.iter_rows(values_only=True)

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {page.title: _Sheet(page.sheet_state == "visible", partial(values, page)) for page in book.worksheets}
    return sheets, f"{book.epoch:%Y-%m-%d}"


def _open_other(data: bytes, kind: str, name: str) -> tuple[dict[str, _Sheet], str]:
    import python_calamine as calamine

    def values(title: str) -> Iterable[Sequence[object]]:
        page = book.get_sheet_by_name(title)
        limits.check_shape(name, page.total_height, page.total_width)
        return page.to_python(skip_empty_area=False)

    if kind == "ods":
        _check_ods_extent(data, name)
    else:
        limits.check_size(name, len(data), most=limits.MAX_WORKBOOK_BYTES)
    try:
        if kind == "xls" and "EncryptedPackage".encode("utf-16-le") in data:
            raise calamine.PasswordError
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except calamine.PasswordError:
        raise DataError(f"{name} is protected by a password. Save a copy without one.") from None
    sheets = {
        page.name: _Sheet(page.visible == calamine.SheetVisibleEnum.Visible, partial(values, page.name))
        for page in book.sheets_metadata
        if page.typ == calamine.SheetTypeEnum.WorkSheet
    }
    return sheets, "1904-01-01" if kind == "xls" and _XLS_1904 in data else EXCEL_ORIGIN


def _check_ods_extent(data: bytes, name: str) -> None:
    """One element can repeat a cell a billion times, and calamine makes them all as it opens the file."""
    row = column = width = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width
        if tag == "table:table":
            row = width = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                width = max(width, column)
                limits.check_shape(name, row, width)
                limits.check_size(name, row * width * limits.BYTES_PER_CELL, len(data))

    archive = zipfile.ZipFile(io.BytesIO(data))
    if b"encryption-data" not in archive.read("META-INF/manifest.xml"):
        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        parser.ParseFile(archive.open("content.xml"))


def _likely(sheets: dict[str, _Sheet], name: str) -> list[str]:
    """The visible sheets with several rows of numbers or dates: not the cover, nor the notes."""
    likely = []
    for title, page in sheets.items():
        rows = list(islice(_rows(page, name), 100))
        layout = find_layout(rows)
        if page.is_visible and layout and layout.kinds and sum(map(any, rows[layout.start :])) > 1:
            likely.append((Kind.DATE in layout.kinds.values() or len(layout.kinds) > 1, title))
    return [title for rich, title in likely if rich] or [title for _, title in likely]


def _rows(page: _Sheet, name: str) -> Iterator[list[str]]:
    for number, values in enumerate(page.values(), 1):
        used = len(values)
        while used and values[used - 1] in (None, ""):
            used -= 1
        limits.check_shape(name, number, used)
        yield [_text(value) for value in values[:used]]


def _text(value: object) -> str:
    if isinstance(value, float):
        # A stored number is never in doubt, but 1.234 as text could be read as a thousand and more.
        return str(value) + "0" if re.search(r"\.\d{3}$", str(value)) else str(value).removesuffix(".0")
    if isinstance(value, datetime.date) and str(value).startswith("1900-01-01") and not str(value)[10:].strip(" 0:"):
        return "24:00:00"  # a time of day that has run over into Excel's day 1
    return "" if value is None else str(value)
