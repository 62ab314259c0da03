"""Text for a terminal or a pipe. None of it is markup, and no number is ever cut to fit."""

import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from envcc.errors import DataError

if TYPE_CHECKING:
    from envcc.report.cells import Cells

PIPE_WIDTH = 80
PROSE_WIDTH = 100
GAP = "  "


def width() -> int:
    return max(shutil.get_terminal_size().columns, 40) if sys.stdout.isatty() else PIPE_WIDTH


def harmless(text: str) -> str:
    """Text from a file must not reach the terminal as control codes."""
    return "".join(character if character.isprintable() else " " for character in text)


def show(result: str | bytes) -> None:
    """Write a result to standard output."""
    try:
        if isinstance(result, bytes):
            sys.stdout.buffer.write(result)
        else:
            print(result)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"Cannot write to standard output: {error.strerror}.") from None


def tell(message: str) -> None:
    """Write one line to standard error."""
    print(harmless(message), file=sys.stderr, flush=True)


@contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Show each warning once, as a plain line, and keep them."""
    seen: list[str] = []

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show_warning
        yield seen


def prose(text: str, first: str = "") -> str:
    """A wrapped paragraph, hanging from `first`."""
    return textwrap.fill(
        harmless(text),
        min(width(), PROSE_WIDTH),
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def facts(pairs: Sequence[tuple[str, str]]) -> str:
    """Labels with their lines of text."""
    indent = max(len(label) for label, _ in pairs) + len(GAP)
    return "\n".join(
        prose(line, ("" if row else label).ljust(indent))
        for label, text in pairs
        for row, line in enumerate(text.split("\n"))
    )


def table(cells: "Cells") -> str:
    """A table under its caption. Columns that do not fit go on below, with the rows' labels again."""
    from rich.cells import cell_len

    columns = []
    for place, (heading, values) in enumerate(cells.columns.items()):
        texts = [harmless(text) for text in (heading, *values)]
        size = max(map(cell_len, texts))
        texts.insert(1, "-" * size)
        pads = (" " * (size - cell_len(text)) for text in texts)
        columns.append([t + pad if place < cells.labels else pad + t for t, pad in zip(texts, pads, strict=True)])
    labels, blocks = columns[: cells.labels], list[list[list[str]]]()
    for column in columns[cells.labels :]:
        if not blocks or len(GAP.join(each[1] for each in [*blocks[-1], column])) > width():
            blocks.append([*labels])
        blocks[-1].append(column)
    shown = ("\n".join(GAP.join(row).rstrip() for row in zip(*block, strict=True)) for block in blocks)
    return "\n\n".join(filter(None, [prose(cells.caption), *shown]))
