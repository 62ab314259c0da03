"""Finds the table in a sheet or a text file: its header, its first row, and what its columns hold."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache

import numpy as np
import pyarrow as pa

from envcc.errors import DataError
from envcc.io.day_labels import day_places
from envcc.io.headers import clashes, join_header
from envcc.io.numbers import MISSING, NUMBER
from envcc.io.spellings import looks_like_date

Row = Sequence[str]
HEAD_ROWS = 1000
HEAD_BYTES = 2**18
_NUMBER = re.compile(NUMBER)
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[µμumn]g ?/? ?m.{0,3}|[°º] ?[CF]|deg ?[CF]|%|pp[bm]|hpa|m/s|yyyy.*|dd.mm.y+")
TOTAL = re.compile(
    r"(?i)((grand |sub-?)?tota(l|le|ls|al|ux)|sum|summe|suma|gesamt|insgesamt"
    r"|mean|average|media|min|max|minimum|maximum)\b"
)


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
    titles: list[str] = field(default_factory=list)
    blocks: pa.ChunkedArray | None = None


@dataclass(frozen=True)
class Arrangement:
    """The places of the header and of the first row under it, and the columns that hold numbers or dates."""

    header: int
    start: int
    kinds: dict[int, Kind]
    names: list[str]
    name_rows: set[int]


@lru_cache(maxsize=2**16)
def kind_of(cell: str) -> Kind:
    """Classify one cell."""
    cell = cell.strip().removeprefix("=").strip('"')
    if cell.lower() in MISSING or not cell.strip("-=_"):
        return Kind.EMPTY
    return Kind.NUMBER if _NUMBER.match(cell) else Kind.DATE if looks_like_date(cell) else Kind.WORD


def find_layout(rows: Sequence[Row]) -> Arrangement | None:
    """The header is the row above the data with the most words over columns of numbers and dates."""
    cells = {index: kinds for index, row in enumerate(rows) if any(kinds := [kind_of(cell) for cell in row])}
    body = [kinds for kinds in cells.values() if max(kinds) > Kind.WORD]
    if not body:
        first = max(cells, key=lambda index: sum(map(bool, cells[index])), default=None)
        return None if first is None else Arrangement(first, first + 1, {}, list(rows[first]), {first})
    if (header := _header_of_days(rows, cells)) is not None:
        below = [kinds for index, kinds in cells.items() if index > header and max(kinds) > Kind.WORD]
        return _named(rows, cells, header, header + 1, _value_columns(below))
    values = _value_columns(body)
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

    def has_letters(index: int) -> bool:
        """Names have them, and marks such as `<5` do not."""
        return any(re.search(r"[^\W\d]", cell) for column, cell in enumerate(rows[index]) if column in values)

    def follows_data(index: int) -> bool:
        """Without dates, nothing else tells a row with a word among its numbers from the header."""
        return Kind.DATE not in values.values() and index - 1 in cells and is_data(index - 1) and is_full(index - 1)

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
    header = max(
        (i for i in above if i not in units),
        key=lambda i: (is_full(i), words(i), has_letters(i), not follows_data(i), is_new(i), i),
    )
    return _named(rows, cells, header, header + 1 + (header + 1 in units), values)


def _value_columns(body: list[list[Kind]]) -> dict[int, Kind]:
    tally = Counter((column, kind) for kinds in body for column, kind in enumerate(kinds) if kind)
    usual = {column: kind for (column, kind), _ in sorted(tally.items(), key=lambda item: (item[1], item[0][1]))}
    return {c: kind for c, kind in sorted(usual.items()) if kind > Kind.WORD and tally[c, kind] > len(body) / 10}


def _header_of_days(rows: Sequence[Row], cells: dict[int, list[Kind]]) -> int | None:
    """The row whose cells are days, over numbers, in a table that has no dates further down."""
    order = list(cells)
    for at, index in enumerate(order[:30]):
        below = [cells[other] for other in order[at + 1 : at + 6]]
        if sum(Kind.DATE in kinds for kinds in below) <= len(below) / 2 and (places := day_places(rows[index])):
            under = Counter(kinds[place] for kinds in below for place in places if place < len(kinds))
            first = Counter(below[0][place] for place in places if place < len(below[0])) if below else under
            if (
                under[Kind.NUMBER] > 2 * under[Kind.DATE]
                and not first[Kind.DATE]
                and first[Kind.WORD] < len(places) / 2
            ):
                return index
    return None


def _named(
    rows: Sequence[Row], cells: dict[int, list[Kind]], header: int, start: int, values: dict[int, Kind]
) -> Arrangement:
    """Where the header's names clash, the rows of words under it belong to it too."""
    below = [index for index in cells if index >= start]
    filled = {column for index in below[:50] for column, kind in enumerate(cells[index]) if kind}
    filled = {column for column in filled if column < len(rows[header]) or column in values}
    key = min(values, key=lambda column: (-values[column], column), default=0)
    for index in below if clashes(rows[header], filled) else ():
        over = [kind for column, kind in enumerate(cells[index]) if column in values]
        is_keyed = all(any(cells[row][key : key + 1]) for row in (header, index))
        if is_keyed or max(over, default=Kind.EMPTY) != Kind.WORD:
            break
        start = index + 1
    numbers = [column for column, kind in values.items() if kind == Kind.NUMBER]
    return Arrangement(header, start, values, *join_header(rows, header, start, filled, min(numbers, default=0)))


def header_too_far(name: str) -> DataError:
    """The error for a table that starts below the part of the file that is searched."""
    return DataError(
        f"{name} has no table within its first {HEAD_ROWS:,} lines or {HEAD_BYTES // 2**10} KiB, which is the limit "
        "for what stands above the header. Remove those lines."
    )


def no_header(name: str) -> DataError:
    """The error for a file in which `find_layout` found nothing."""
    return DataError(
        f"{name} has no row of column names above its data. Add one, within the first {HEAD_ROWS:,} lines."
    )
