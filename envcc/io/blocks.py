"""Blocks of rows, each under a title of its own, get that title as a column."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from envcc.io import limits
from envcc.io.layout import TOTAL, Arrangement, Grid, Kind, Row, kind_of
from envcc.io.table import folded, tidy

_MOST_TITLE_ROWS = 30
_NO_TITLE = re.compile(r"(?i)(page|p[áa]gina|seite|source|note|fuente|fonte|quelle)s?\b")


def find_blocks(
    grid: Grid, layout: Arrangement, head: Sequence[Row], odd: Mapping[int, Row], key: int, name: str
) -> tuple[np.ndarray, pa.ChunkedArray | None]:
    """The rows that head the blocks, and each row's title if the titles differ.

    `odd` are the rows that may not be data, by place, and `key` is the column of dates or else of numbers.
    """
    heading = np.zeros(len(grid.lines), dtype=bool)
    header = head[layout.header]
    label = folded(header[key]) if key < len(header) else ""
    above = [row for row in reversed(head[: layout.header]) if _text(row)][:_MOST_TITLE_ROWS]
    starts = [place for place, row in odd.items() if label and folded(row[key]) == label]
    if starts:
        titles = [above]
        under = [_text(row) for row in head[layout.header + 1 : layout.start]]
        for start in starts:
            places, rows = _titles_above(grid, layout, start, above, key)
            heading[[*places, start]] = True
            heading[[at for at, text in enumerate(under, start + 1) if at in odd and _text(odd[at]) == text]] = True
            titles.append(rows)
        _align(grid, starts, [header, *(odd[start] for start in starts)], name)
    else:
        lone = [place for place, row in odd.items() if _is_title(row)]
        first = [odd[0]] if 0 in lone else [row for row in head[: layout.start] if _is_title(row)][-1:]
        starts = [place for place in lone if place and place + 1 not in lone and place + 1 < len(heading)]
        if not (first and starts and layout.kinds[key] == Kind.DATE and _days_come_again(grid.columns[key], starts)):
            return heading, None
        titles = [first, *([odd[start]] for start in starts)]
        heading[[place for place in lone if place <= starts[-1]]] = True
    if (names := _tell_apart(titles)) is None:
        return heading, None
    return heading, pa.chunked_array([names]).take(np.searchsorted(starts, np.arange(len(heading)), side="right"))


def _text(row: Row) -> str:
    return tidy(" ".join(row))


def _is_title(row: Row) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    is_alone = len(filled) == 1 or (len(filled) == 2 and filled[0].endswith(":"))
    return is_alone and kind_of(filled[0]) == Kind.WORD and not (TOTAL.match(filled[0]) or _NO_TITLE.match(filled[0]))


def _days_come_again(days: pa.ChunkedArray, starts: list[int]) -> bool:
    """Whether the second block repeats most days of the first, as another station does and another month does not."""
    first, second = days[: starts[0]], days[starts[0] : [*starts, len(days)][1]]
    shared = pc.sum(pc.is_in(pc.unique(second.drop_null()), pc.unique(first))).as_py() or 0
    return shared > max(1, min(len(first), len(second)) / 2)


def _titles_above(
    grid: Grid, layout: Arrangement, start: int, model: list[Row], key: int
) -> tuple[list[int], list[Row]]:
    """The rows between a repeated header and the data before it, nearest first, as many as the first header has."""
    low = max(0, start - 2 * len(model) - 3)
    rows = list(zip(*(column[low:start].fill_null("").to_pylist() for column in grid.columns), strict=True))
    places, titles = list[int](), list[Row]()
    for place, row in reversed([(place, row) for place, row in enumerate(rows, low) if _text(row)]):
        if len(titles) == len(model):
            break
        values = any(kind_of(row[column]) == kind for column, kind in layout.kinds.items() if column < len(row))
        like_first = kind_of(row[0]) == Kind.WORD and row[0] == model[len(titles)][0]
        is_data = kind_of(row[key]) == layout.kinds[key] or (values and sum(map(bool, row)) > len(row) / 2)
        if (is_data and not like_first) or TOTAL.match(_text(row)):
            break
        places.append(place)
        titles.append(row)
    return places, titles


def _tell_apart(titles: list[list[Row]]) -> list[str] | None:
    """The fewest lines of the titles that tell the blocks apart, without a label such as `Station:` that all share."""
    lines = []
    for rows in zip(*titles, strict=False):
        texts = [_text(row) for row in rows]
        labels = {
            tidy(row[0]) if len(row) > 1 and _text(row[1:]) else text[: text.find(":") + 1]
            for row, text in zip(rows, texts, strict=True)
        }
        if not any(map(_NO_TITLE.match, texts)):
            shared = labels.pop() if len(labels) == 1 else ""
            lines.append([text.removeprefix(shared).strip() for text in texts])
    names = [""] * len(titles)
    for texts in sorted(lines, key=lambda texts: -len({re.sub(r"[\d\W]", "", text) for text in texts})):
        joined = [f"{name} {text}".strip() for name, text in zip(names, texts, strict=True)]
        if len(set(joined)) > len(set(names)):
            names = joined
    return names if any(names) else None


def _align(grid: Grid, starts: list[int], headers: list[Row], name: str) -> None:
    """Where the blocks have other columns, or another order, put each cell under its own name."""
    if len({_text(header) for header in headers}) == 1:
        return
    places, spelled = list[dict[tuple[str, int], int]](), dict[tuple[str, int], str]()
    for header in headers:
        times, own = Counter[str](), {}
        for place, cell in enumerate(header[: len(grid.columns)]):
            times[folded(cell)] += 1
            own[folded(cell), times[folded(cell)]] = place
            spelled.setdefault((folded(cell), times[folded(cell)]), cell)
        places.append(own)
    limits.check_shape(name, len(grid.lines), len(spelled))
    spans = list(pairwise([0, *starts, len(grid.lines)]))
    grid.names = [*grid.names, *list(spelled.values())[len(grid.names) :]]
    grid.columns = [
        pa.chunked_array(
            [
                grid.columns[own[label]][low:high].combine_chunks()
                if label in own
                else pa.nulls(high - low, pa.string())
                for own, (low, high) in zip(places, spans, strict=True)
            ]
        )
        for label in spelled
    ]
