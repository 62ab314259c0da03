"""Finds the table in a sheet or a text file: its header, and the titles, totals and notes around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from envcc.errors import DataError, counted, first_few
from envcc.io.numbers import MISSING, NUMBER, matches
from envcc.io.spellings import looks_like_date
from envcc.io.table import folded, quoted, tidy

Row = Sequence[str]
HEAD_ROWS = 1000
_TAIL_ROWS = 200
_NUMBER = re.compile(NUMBER)
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[µμumn]g ?/? ?m.{0,3}|[°º] ?[CF]|deg ?[CF]|%|pp[bm]|hpa|m/s|yyyy.*|dd.mm.y+")
_TOTAL = re.compile(
    r"(?i)((grand |sub-?)?tota(l|le|ls|al|ux)|sum|summe|suma|gesamt|insgesamt"
    r"|mean|average|media|min|max|minimum|maximum)\b"
)
_NOTE = re.compile(r"(?i)[#*†©]|(source|note|fuente|nota|fonte|quelle)s?\b|[^\d]*:|(\S+\s+){3}")


class Kind(IntEnum):
    """What a cell holds."""

    EMPTY = 0
    WORD = 1
    NUMBER = 2
    DATE = 3


@dataclass
class Grid:
    """The columns of a file, as text or as the file typed them, before names and dates are settled."""

    names: list[str]
    columns: list
    lines: np.ndarray
    unit: str = "row"
    sep: str | None = None
    serial_origin: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Layout:
    """The places of the header and of the first row under it, and the columns that hold numbers or dates."""

    header: int
    start: int
    kinds: dict[int, Kind]


@lru_cache(maxsize=2**16)
def kind_of(cell: str) -> Kind:
    """Classify one cell."""
    cell = cell.strip().removeprefix("=").strip('"')
    if cell.lower() in MISSING or not cell.strip("-=_"):
        return Kind.EMPTY
    return Kind.NUMBER if _NUMBER.match(cell) else Kind.DATE if looks_like_date(cell) else Kind.WORD


def find_layout(rows: Sequence[Row]) -> Layout | None:
    """The header is the row above the data with the most words over columns of numbers and dates."""
    cells = {index: kinds for index, row in enumerate(rows) if any(kinds := [kind_of(cell) for cell in row])}
    body = [kinds for kinds in cells.values() if max(kinds) > Kind.WORD]
    if not body:
        first = max(cells, key=lambda index: sum(map(bool, cells[index])), default=None)
        return None if first is None else Layout(first, first + 1, {})
    tally = Counter((column, kind) for kinds in body for column, kind in enumerate(kinds) if kind)
    usual = {column: kind for (column, kind), _ in sorted(tally.items(), key=lambda item: (item[1], item[0][1]))}
    values = {c: kind for c, kind in sorted(usual.items()) if kind > Kind.WORD and tally[c, kind] > len(body) / 10}
    width = float(np.median([sum(map(bool, kinds)) for kinds in body]))

    def words(index: int) -> int:
        return sum(kind == Kind.WORD and (column in values or not values) for column, kind in enumerate(cells[index]))

    def is_data(index: int) -> bool:
        agreeing = [kind for column, kind in enumerate(cells[index]) if values.get(column) == kind]
        return Kind.DATE in agreeing or (bool(agreeing) and not words(index))

    def is_full(index: int) -> bool:
        return sum(map(bool, cells[index])) > width / 2

    def is_dated(index: int) -> bool:
        """Data beyond doubt, unlike `Exported:,2024-05-01`."""
        has_date = any(values.get(column) == kind == Kind.DATE for column, kind in enumerate(cells[index]))
        return has_date and is_full(index) and not re.search(r"(?i):\s*$|\bdate\b", rows[index][0])

    def is_new(index: int) -> bool:
        """A name does not come again among the data, as the words of a row with a bad date do."""
        below = (rows[i] for i in order[start : start + 50] if is_data(i))
        return not any(
            a == b and kind_of(a) == Kind.WORD for row in below for a, b in zip(rows[index], row, strict=False)
        )

    order = list(cells)
    runs = (
        at
        for at in range(len(order))
        if all(is_data(i) and is_full(i) for i in order[at : at + 3]) or is_dated(order[at])
    )
    start = next(runs, len(order))
    above = [index for index in order[:start] if not is_data(index) and words(index)]
    if not above:
        return None

    def is_units(index: int) -> bool:
        named = [
            column for column, kind in values.items() if kind == Kind.DATE and any(cells[index][column : column + 1])
        ]
        has_unit = any(_UNIT.fullmatch(cell.strip()) for cell in rows[index])
        is_undated = Kind.DATE in values.values() and not named and words(index - 1) > words(index)
        return is_full(index - 1) and (has_unit or is_undated)

    units = [index for index in above if index - 1 in above and is_units(index)]
    header = max((i for i in above if i not in units), key=lambda i: (is_full(i), words(i), is_new(i), i))
    return Layout(header, header + 1 + (header + 1 in units), values)


def no_header(name: str) -> DataError:
    """The error for a file in which `find_layout` found nothing."""
    return DataError(
        f"{name} has no row of column names above its data. Add one, within the first {HEAD_ROWS:,} lines."
    )


def trim(grid: Grid, layout: Layout, head: Sequence[Row], name: str) -> None:
    """Take out empty rows, repeated headers, totals and notes, and say in the grid's notes what went."""
    size = len(grid.lines)
    keys = [
        place for place in sorted(layout.kinds, key=lambda place: -layout.kinds[place]) if place < len(grid.columns)
    ]
    suspect = _without_a_value(grid.columns[keys[0]]) if keys else np.ones(size, dtype=bool)
    empty = suspect.copy()
    if empty.any():
        first = int(empty.argmax())
        for column in grid.columns:
            empty[first:] &= pc.utf8_is_space(column[first:]).fill_null(True).to_numpy()
    suspect[-_TAIL_ROWS:] = True
    subtotal = np.zeros(size, dtype=bool)
    if folded(grid.names[0]) == "notes":  # CDC WONDER marks its subtotals there
        subtotal = pc.equal(grid.columns[0], "Total").fill_null(False).to_numpy()
    suspects = np.flatnonzero((suspect | subtotal) & ~empty)[-100_000:]
    rows = zip(*(_rows(column, suspects).fill_null("").to_pylist() for column in grid.columns), strict=True)
    header = [cell for cell in map(tidy, head[layout.header]) if cell]
    skipped: dict[np.integer, str] = {}
    end = size  # nothing from here on is data
    for place, row in reversed(list(zip(suspects, rows, strict=True))):
        filled = [cell for cell in map(tidy, row) if cell] or [""]
        is_last = end > 0 and bool(empty[place + 1 : end].all())
        if subtotal[place] or filled == header or _is_note(row, layout.kinds, is_last):
            skipped[place] = filled[0]
        end = int(place) if is_last and place in skipped else 0
    others = (row for index, row in enumerate(head[: layout.start]) if index != layout.header)
    if above := [text for row in others if (text := tidy(" ".join(row)))]:
        grid.notes.append(f"{name}: skipped {counted(len(above), grid.unit)} around the header: {quoted(above[0])}.")
    if skipped:
        places = (f"{quoted(skipped[place])} ({grid.unit} {grid.lines[place]})" for place in sorted(skipped))
        grid.notes.append(f"{name}: skipped totals, notes or repeated headers: {first_few(places, len(skipped))}.")
    keep = ~(empty | subtotal)
    keep[list(skipped)] = False
    if not keep.all():
        count = np.count_nonzero(keep)
        if keep[:count].all():  # only the end goes, which needs no copy
            grid.columns, grid.lines = [column[:count] for column in grid.columns], grid.lines[:count]
        else:
            grid.columns, grid.lines = [column.filter(pa.array(keep)) for column in grid.columns], grid.lines[keep]


def _without_a_value(column: pa.ChunkedArray) -> np.ndarray:
    """The cells that start like neither a number nor a date."""
    found = [np.zeros(len(chunk), dtype=bool) for chunk in column.chunks]
    for chunk, wordy in zip(column.chunks, found, strict=True):
        if len(chunk) and (chunk.null_count or not _start_with_digits(chunk)):
            cells = pc.unique(chunk)
            wordy |= pc.is_in(chunk, cells.filter(pa.array(~matches(cells, r"^\s*[-+]?\d|^\w+\W+\d+\W+\d")))).to_numpy(
                False
            )
    return np.concatenate(found) if found else np.zeros(0, dtype=bool)


def _start_with_digits(cells: pa.Array) -> bool:
    """A quick look at the first byte of each cell. Empty cells are null, so each has one."""
    _, offsets, text = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells)]
    return bool((np.frombuffer(text, np.uint8).take(starts, mode="clip") - np.uint8(ord("0")) < 10).all())


def _rows(column: pa.ChunkedArray, places: np.ndarray) -> pa.ChunkedArray:
    """Arrow copies all that it takes from, so take from the part that is needed."""
    first = places[0] if len(places) else len(column)
    return column[first:].take(places - first)


def _is_note(row: Row, values: dict[int, Kind], is_last: bool) -> bool:
    """Whether a row is a label or a sentence. A row of data with a bad date is not: it must be reported."""
    kinds = [kind_of(cell) for cell in row]
    if not any(kinds):
        return len(row) > 1 or len(row[0]) > 2  # a rule, or marks for missing values and nothing else
    first = next(column for column, kind in enumerate(kinds) if kind)
    label = row[first].strip()
    if kinds[first] != Kind.WORD or not values:
        return False
    agreeing = [kind for column, kind in enumerate(kinds) if values.get(column) == kind]
    alone = sum(map(bool, kinds)) == 1
    if is_last and alone and first == 0 and len(row) > 1:
        return True
    if _TOTAL.match(label) and Kind.DATE not in agreeing:
        is_total = "total" in label.lower() and len(agreeing) <= len(values) / 2  # Max may be a person
        return first in values or Kind.DATE in values.values() or is_total
    if not _NOTE.match(label):
        return False
    if first in values:
        return label.startswith("#") or not agreeing or (is_last and not re.match(r"\d", label))
    return (alone and first == 0) or (is_last and (not agreeing or label.endswith(":")))
