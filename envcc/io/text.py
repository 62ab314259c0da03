"""Delimited text becomes columns of strings, each row with its line in the file."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow.compute as pc

from envcc.errors import DataError, DataWarning, counted, first_few, warn
from envcc.io import limits
from envcc.io.date_column import is_date_name
from envcc.io.decoding import to_utf8
from envcc.io.layout import (
    HEAD_BYTES,
    HEAD_ROWS,
    Arrangement,
    Grid,
    Kind,
    find_layout,
    header_too_far,
    kind_of,
    no_header,
)
from envcc.io.options import Options
from envcc.io.table import quoted
from envcc.io.text_rows import long_line, parse_rows
from envcc.io.trim import trim
from envcc.io.unpack import Content

_QUOTED = rb'"(?:[^"\\\n]|\\.)*"'


@dataclass
class _Reading:
    """The start of a file as one separator splits it. `ends` holds the last line of each row."""

    sep: str
    escape: str | None
    rows: list[list[str]]
    ends: list[int]
    layout: Arrangement

    def __post_init__(self) -> None:
        self.names = self.rows[self.layout.header]
        body = [row for row in self.rows[self.layout.start :] if any(kind_of(cell) > Kind.WORD for cell in row)]
        self.width = Counter(map(len, body)).most_common(1)[0][0] if body else len(self.names)
        values = sum(kind_of(cell) > Kind.WORD for row in body for cell in row)
        splits = sum(bool(cell.strip()) for cell in self.names) > 1 or (len(self.names), self.names[0]) == (2, "")
        self.merit = (splits and self.width > 1, abs(self.width - len(self.names)) <= 1, values)
        self.is_even = all(len(row) == self.width for row in body) and self.merit[1]


def read_text(data: Content, name: str, options: Options) -> Grid:
    """Read CSV and its relatives."""
    data = to_utf8(data, name, options.encoding)
    if not re.search(rb"\S", data):
        raise DataError(f"{name} is empty.")
    data, notes = _without_wonder_footer(data, name)
    data, reading = _find_separator(data, name, options.separator)
    first_line = reading.ends[reading.layout.start - 1] + 1
    width = max(reading.width, len(reading.names))
    columns, lines, lengths = parse_rows(data, first_line, width, reading.sep, reading.escape, name)
    grid = Grid(list(reading.layout.names), columns, lines, "line", reading.sep, notes=notes)
    trim(grid, reading.layout, reading.rows, name)
    _check_widths(grid, lengths, name)
    return grid


def _without_wonder_footer(data: Content, name: str) -> tuple[Content, list[str]]:
    """CDC WONDER ends with a line `"---"` and a description of the query."""
    start = max(0, len(data) - 2**20)
    found = re.search(rb'\n"?---"?[,\t]*\r?\n"?(Dataset|Query|Help|Messages|Caveats|Suggested)', data[start:])
    if found is None:
        return data, []
    end = start + found.start() + 1
    if re.search(rb"Show Suppressed: False", data[end:]):
        warn(
            f"{name} was exported from CDC WONDER with 'Show Suppressed: False', so rows with small counts may be "
            "left out. Those days are not zeros, and leaving them out biases a fit.",
            DataWarning,
        )
    return data[:end], [f"{name}: skipped CDC WONDER's description of the query, under the table."]


def _find_separator(data: Content, name: str, sep: str | None) -> tuple[Content, _Reading]:
    """The separator under which the header fits the rows and most cells are numbers or dates."""
    lines: list[bytes] = []
    size, stream = 0, io.BytesIO(data[: 3 * limits.MAX_LINE_BYTES])
    while len(lines) < HEAD_ROWS + 50 and (size < HEAD_BYTES or len(lines) < 20):
        lines.append(stream.readline(limits.MAX_LINE_BYTES + 1))
        size += len(lines[-1])
        if len(lines[-1]) > limits.MAX_LINE_BYTES:
            raise long_line(name)
    head = b"".join(lines).decode(errors="ignore").encode()  # the cut may fall inside a character
    if size < len(data) and _starts_below(lines, data[max(size, len(data) - 2**16) :]):
        raise header_too_far(name)
    tried = [sep] if sep else [mark for mark in ",\t;|" if mark.encode() in head]
    readings = [found for mark in tried if mark != " " and (found := _split(head, mark, name))]
    best = max(readings, key=lambda reading: reading.merit, default=None)
    if best and (sep or best.merit[0]):
        padding = re.compile(re.escape(best.sep).encode() + rb' +"(?=[^",\r\n])')  # Arrow opens no quote after a space
        return (padding.sub(best.sep.encode() + b'"', data) if padding.search(head) else data), best
    if sep == " " or (sep is None and not _is_one_column(head)):
        plain = _split(head, " ", name)
        if plain and plain.merit[0] and plain.is_even and all(plain.names[1:]) and not re.search(rb"(?m)^ +\d", head):
            return data, plain
        aligned = _split(_single_spaces(head), " ", name)
        if aligned and aligned.merit[0]:
            return _single_spaces(data), aligned
    single = _split(head, "," if b'"' in head else "\x1f", name)
    if single and not re.search(r"\d[,;\t| ]|[,;\t| ]\d", single.names[0]):  # else it is a row of data
        return data, single
    raise no_header(name)


def _starts_below(head: list[bytes], tail: bytes) -> bool:
    """Whether the file ends in rows of numbers, of which its start has next to none."""

    def numbers(line: bytes) -> int:
        return len(re.findall(rb'(?:^|[,;\t|])[ "]*-?\d', line))

    last = tail.splitlines()[1:][-20:]
    is_table = sum(numbers(line) > 1 for line in last) > len(last) / 2
    has_gaps = sum(bool(re.search(rb"[,;\t|](NA)?\s*$", line)) for line in head) > len(head) / 2  # rows without values
    return is_table and not has_gaps and sum(numbers(line) > 0 for line in head) < len(head) / 50


def _is_one_column(head: bytes) -> bool:
    """A date and a number with a space between are two columns, although the number could be an hour."""
    last = head.decode().splitlines()[-2:]
    return all(kind_of(line) != Kind.WORD and not re.fullmatch(r"\S{6,} +\d+", line) for line in last)


def _single_spaces(data: Content) -> bytes:
    squeezed = re.sub(rb"(" + _QUOTED + rb")|[ \t]+", lambda found: found[1] or b" ", data)
    return re.sub(rb"(?m)^ | (?=\r?$)", b"", squeezed)


def _split(head: bytes, sep: str, name: str) -> _Reading | None:
    # R's write.table puts a backslash before a quote inside quotes.
    escape = "\\" if re.search(rb'\\"[^\s,;|]', head) else None
    text = io.StringIO(head.decode(), newline="")
    reader = csv.reader(text, delimiter=sep, escapechar=escape, skipinitialspace=sep != " ")
    rows, ends = [], []
    try:
        for row in islice(reader, HEAD_ROWS + 50):
            limits.check_shape(name, 0, len(row) if sep != " " or all(row) else 0)
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # an endless cell: this is not the separator, or a quote is open, which is reported later
        if not rows and sep.encode() in head[:1000] and head.count(b'"') % 2 == 0 and sep != " ":
            raise DataError(
                f"{name} has a cell of more than {csv.field_size_limit():,} characters on line 1, which "
                "is the limit for a name. Shorten it, or name the separator with sep= (--sep)."
            ) from None
    layout = find_layout(rows)
    return None if layout is None else _Reading(sep, escape, rows, ends, layout)


def _check_widths(grid: Grid, lengths: dict[int, int], name: str) -> None:
    """Settle a header that is shorter than the rows, and report the rows that are longer or shorter than it."""
    width, named = len(grid.columns), len(grid.names)
    if width > named and _has_row_names(grid):
        grid.names.insert(0, "")
        named += 1
    kept = np.array(list(lengths), dtype=int)
    kept = kept[np.isin(kept, grid.lines[np.searchsorted(grid.lines, kept.min(initial=2**30)) :])]
    long = {line for line in kept if lengths[line] > width}
    for column in grid.columns[named:]:
        long.update(grid.lines[pc.not_equal(pc.utf8_trim_whitespace(column), "").fill_null(False).to_numpy()][:1000])
    if long:
        raise DataError(
            f"{name} has more cells than its {counted(named, 'column name')} on line {first_few(sorted(long))}. Put "
            f"quotes around any cell that contains {quoted(grid.sep)}, or name the separator with sep= (--sep)."
        )
    del grid.columns[named:]
    if short := [
        line for line in kept if lengths[line] < max(i for i, cell in enumerate(grid.names, 1) if cell.strip())
    ]:
        problem = f"{name} has fewer cells than column names on line {first_few(short)}."
        if grid.sep == " ":
            raise DataError(f"{problem} Write NA where a value is missing.")
        warn(
            f"{problem} The last columns were read as missing there. Check that the file is not cut short.", DataWarning
        )


def _has_row_names(grid: Grid) -> bool:
    """R's write.table gives each row a distinct name, and the header no cell for it."""
    if len(grid.columns) != len(grid.names) + 1 or not len(grid.lines):
        return False
    first = grid.columns[0]
    if first.null_count or len(pc.unique(first)) < len(first):
        return False
    if kind_of(first[0].as_py()) == Kind.DATE and any(map(is_date_name, grid.names)):
        return False
    if grid.sep == " " and any(re.fullmatch(r"\d\d:\d\d:\d\d", column[0].as_py() or "") for column in grid.columns):
        return False  # the space in a time stamp made the extra cell
    return bool(pc.any(pc.not_equal(pc.utf8_trim_whitespace(grid.columns[-1]), "")).as_py()) or first[0].as_py() == "1"
