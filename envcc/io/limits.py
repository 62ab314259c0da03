"""The largest tables that are read. docs/files.md states the same figures."""

from envcc.errors import DataError

MAX_BYTES = 4 * 2**30
MAX_WORKBOOK_BYTES = 2**30
MAX_COLUMNS = 10_000
MAX_ROWS = 100_000_000
MAX_CELLS = 1_000_000_000
MAX_LINE_BYTES = 4 * 2**20
# Real tables shrink far less than this, so a file built to fill the memory is refused long before MAX_BYTES.
MAX_PACKING_RATIO = 500
ANY_RATIO_BYTES = 256 * 2**20
# What a cell takes in a format that can store a run of them as one.
BYTES_PER_CELL = 8

_ADVICE = "Keep only the columns, sites and years that the analysis needs."


def check_size(name: str, size: int, packed: int | None = None, most: int | None = None) -> None:
    """Refuse a file of `size` bytes, unpacked from `packed` bytes, that is too large."""
    most = most or MAX_BYTES
    if size > most:
        raise DataError(f"{name} is past the limit of {most / 2**30:g} GiB unpacked. {_ADVICE}")
    if packed is not None and size > max(ANY_RATIO_BYTES, MAX_PACKING_RATIO * packed):
        raise DataError(
            f"{name} unpacks to more than {MAX_PACKING_RATIO} times its size, which is the limit. "
            "If it is a real table, unpack it first."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many columns, rows or cells."""
    for size, most, noun in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > most:
            raise DataError(f"{name} has {size:,} {noun}, and the limit is {most:,}. {_ADVICE}")
