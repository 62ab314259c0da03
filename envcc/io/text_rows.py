"""Splits the rows of a text file with Arrow, and keeps track of their lines."""

import csv
import re
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from envcc.errors import DataError
from envcc.io import limits
from envcc.io.unpack import Content

_TAIL_BYTES = 2**16


def parse_rows(
    data: Content, first_line: int, width: int, sep: str, escape: str | None, name: str
) -> tuple[list[pa.ChunkedArray], np.ndarray, dict[int, int]]:
    """The columns, each row's line, and the number of cells on each line that has too few or too many."""
    start = 0
    for line in islice(re.finditer(rb"\r\n?|\n|\Z", data), first_line - 1):
        start = line.end()
    if start == len(data):
        raise DataError(f"{name} has no rows under its header.")
    body = np.frombuffer(data, np.uint8)[start:]
    count = sum(int(np.count_nonzero(body[at : at + 2**18] == 10)) for at in range(0, len(body), 2**18))
    count += data[-1:] != b"\n"
    limits.check_shape(name, count, width)
    names = [str(column) for column in range(width)]
    uneven: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven[row.number - 1] = next(csv.reader([row.text[: 2**16]], delimiter=sep, escapechar=escape), [])
        return "skip"

    def read(part: slice, even: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[part]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=even, block_size=limits.MAX_LINE_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=sep,
                escape_char=escape or False,
                newlines_in_values=data.find(b'"') >= 0,
                ignore_empty_lines=False,
                invalid_row_handler=None if even else set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )

    # Arrow numbers uneven rows only on one thread. They are usually notes at the end, so try the rest on all threads.
    parts = []
    cut = data.rfind(b"\n", start, max(0, len(data) - _TAIL_BYTES)) + 1
    if cut and data[cut:].count(b'"') % 2 == 0:
        with suppress(pa.ArrowInvalid):
            parts, start = [read(slice(start, cut), even=True)], cut
    try:
        table = read(slice(start, None), even=False)
    except pa.ArrowInvalid as error:
        if "straddl" in str(error):
            raise long_line(name) from None
        raise
    if uneven:
        padded = [(row + [""] * width)[:width] for row in uneven.values()]
        extra = [pa.array([cell or None for cell in cells], pa.string()) for cells in zip(*padded, strict=True)]
        places = np.fromiter(uneven, int) - np.arange(len(uneven))
        order = np.insert(np.arange(len(table)), places, len(table) + np.arange(len(uneven)))
        table = pa.concat_tables([table, pa.table(extra, names=names)]).take(order)
    above = sum(map(len, parts))
    table = pa.concat_tables([*parts, table])
    lines = np.arange(first_line, first_line + len(table), dtype=np.int32)
    if count != len(table):
        lines = _lines_with_breaks(table, lines, sep, name)
    odd = {at: row for at, row in uneven.items() if len(row) < width or "".join(row[width:]).strip()}
    return table.columns, lines, {lines[above + at]: len(row) for at, row in odd.items()}


def _lines_with_breaks(table: pa.Table, lines: np.ndarray, sep: str, name: str) -> np.ndarray:
    """Count the line breaks inside cells, and refuse a stray quote that has swallowed whole rows."""
    breaks = np.zeros(len(table), dtype=int)
    swallowed = np.zeros(len(table), dtype=bool)
    whole_row = rf"\n([^\n]*\x{{{ord(sep):x}}}){{{min(table.num_columns - 1, 20)}}}"
    next_date = rf"\n\d+[-/.]\d+[-/.]\d+\x{{{ord(sep):x}}}\S"
    for column in table.columns:
        inside = pc.count_substring(column, "\n").fill_null(0).to_numpy()
        if inside.any():
            breaks += inside
            is_row = pc.and_(
                pc.match_substring_regex(column, whole_row), pc.match_substring_regex(column, r"\n.*\d{4}")
            )
            is_row = pc.or_(is_row, pc.match_substring_regex(column, next_date))
            swallowed |= is_row.fill_null(False).to_numpy() | (inside > 100)
    lines = lines + np.cumsum(breaks) - breaks
    if swallowed.any():
        raise DataError(f'{name} has a quote (") on line {lines[swallowed][0]} that is not closed there. Remove it.')
    return lines


def long_line(name: str) -> DataError:
    return DataError(
        f"{name} has a line longer than the limit of {limits.MAX_LINE_BYTES / 2**20:g} MiB, "
        'or a quote (") that is never closed. Check that it is a table.'
    )
