"""A header of several rows gives each column one name, such as `South Park Ozone`."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise, takewhile

from envcc.io.date_column import names_a_time
from envcc.io.table import tidy

_MOST_ROWS = 12


def clashes(names: Sequence[str], columns: Collection[int]) -> int:
    """How many of the `columns` have no name of their own."""
    return len(columns) - len({tidy(names[column]) for column in columns if column < len(names)} - {""})


def join_header(
    rows: Sequence[Sequence[str]], header: int, start: int, filled: Collection[int], first_number: int
) -> tuple[list[str], set[int]]:
    """The names, and the rows that gave them. The rows around the header serve only where its own names clash.

    `filled` are the columns that hold data, and those before `first_number` label the rows.
    """
    used = {header}
    if not clashes(rows[header], filled):
        return list(rows[header]), used
    width = max(len(rows[header]), max(filled) + 1)

    def cells(index: int) -> list[str]:
        return ([tidy(cell) for cell in rows[index]] + [""] * width)[:width]

    own = cells(header)
    above = list(takewhile(lambda index: any(cells(index)), range(header - 1, max(header - _MOST_ROWS, -1), -1)))
    measured = [
        column
        for column in range(first_number, width)
        if not (own.count(own[column]) == 1 and names_a_time(own[column]))
    ]
    names = own
    for index in range(header + 1, start):
        times, below = Counter(names), cells(index)
        left = _spread(names, measured)
        joined = [
            f"{left[column]} {below[column]}".strip()
            if below[column] and (times[name] > 1 or not name or not "".join(names[column + 1 : column + 2]))
            else name
            for column, name in enumerate(names)
        ]
        if clashes(joined, filled) < clashes(names, filled):
            names, used = joined, used | {index}
    # A station's name serves better than its number or its latitude.
    for index in sorted(
        above, key=lambda index: (not re.search(r"[^\W\d]{2}", "".join(cells(index)[c] for c in measured)), index)
    ):
        labels = _spread(cells(index), measured)
        joined = [f"{labels[c]} {name}".strip() if c in measured and name else name for c, name in enumerate(names)]
        if len({labels[column] for column in measured} - {""}) > 1 and clashes(joined, filled) < clashes(names, filled):
            names, used = joined, used | {index}
    has_row_numbers = start < len(rows) and cells(start)[0] in ("0", "1")
    for index in [
        index for index in above if index in used or (index == header - 1 and sum(map(bool, cells(index))) > 1)
    ]:
        for column, cell in enumerate(cells(index)):
            if cell and not names[column] and not cell.endswith(":") and (column or not has_row_numbers):
                names, used = [*names[:column], cell, *names[column + 1 :]], used | {index}
    while len(names) > len(rows[header]) and not names[-1]:
        names = names[:-1]
    return names, used


def _spread(labels: list[str], columns: list[int]) -> list[str]:
    """A merged cell is stored in its first column, and labels those after it too."""
    spread = list(labels)
    for before, column in pairwise(columns):
        spread[column] = spread[column] or spread[before]
    return spread
