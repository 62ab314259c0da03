"""Takes the titles, totals, notes and repeated headers out of a table's rows."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from envcc.errors import counted, first_few
from envcc.io.blocks import find_blocks
from envcc.io.layout import TOTAL, Arrangement, Grid, Kind, Row, kind_of
from envcc.io.numbers import matches
from envcc.io.table import folded, quoted, tidy

_TAIL_ROWS = 200
_NOTE = re.compile(r"(?i)[#*†©]|(source|note|fuente|nota|fonte|quelle)s?\b|[^\d]*:|(\S+\s+){3}")


def trim(grid: Grid, layout: Arrangement, head: Sequence[Row], name: str) -> None:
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
    odd = dict(zip(suspects.tolist(), rows, strict=True))
    if keys:
        heading, grid.blocks = find_blocks(grid, layout, head, odd, keys[0], name)
        empty |= heading
        if grid.blocks is not None:
            grid.notes.append(f"{name}: the titles of its blocks are in the column 'block'.")
        elif heading.any():
            grid.notes.append(f"{name}: skipped {counted(heading.sum(), grid.unit)} of repeated headers and titles.")
    header = [cell for cell in map(tidy, head[layout.header]) if cell]
    skipped: dict[int, str] = {}
    end = size  # nothing from here on is data
    for place, row in reversed([item for item in odd.items() if not empty[item[0]]]):
        filled = [cell for cell in map(tidy, row) if cell] or [""]
        is_last = end > 0 and bool(empty[place + 1 : end].all())
        if subtotal[place] or filled == header or _is_note(row, layout.kinds, is_last):
            skipped[place] = filled[0]
        end = place if is_last and place in skipped else 0
    others = (row for index, row in enumerate(head[: layout.start]) if index not in layout.name_rows)
    if above := [text for row in others if (text := tidy(" ".join(row)))]:
        grid.notes.append(f"{name}: skipped {counted(len(above), grid.unit)} around the header: {quoted(above[0])}.")
    grid.titles += [tidy(" ".join(row)) for row in head[: layout.header]]
    if skipped:
        places = (f"{quoted(skipped[place])} ({grid.unit} {grid.lines[place]})" for place in sorted(skipped))
        grid.notes.append(f"{name}: skipped totals, notes or repeated headers: {first_few(places, len(skipped))}.")
    keep = ~(empty | subtotal)
    keep[list(skipped)] = False
    if not keep.all():
        grid.blocks = None if grid.blocks is None else grid.blocks.filter(pa.array(keep))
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
    if TOTAL.match(label) and Kind.DATE not in agreeing:
        is_total = "total" in label.lower() and len(agreeing) <= len(values) / 2  # Max may be a person
        return first in values or Kind.DATE in values.values() or is_total
    if not _NOTE.match(label) or (not label.strip("*†") and not alone and not is_last):  # a suppressed count
        return False
    if first in values:
        return label.startswith("#") or not agreeing or (is_last and not re.match(r"\d", label))
    return (alone and first == 0) or (is_last and (not agreeing or label.endswith(":")))
