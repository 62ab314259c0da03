"""Writes a result whole or not at all, and never over an input."""

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from envcc.errors import DataError

PathLike = str | os.PathLike[str]
_FORMULA_START = re.compile(r"\s*[-+=@＝＋－＠]|[\t\r]")  # noqa: RUF001
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d+)?")


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """The real place of an output file, or an error if it is an input (by any link) or cannot be written."""
    try:
        target = Path(path).expanduser()
        if target.exists() and not target.is_dir() and not target.is_file():
            return target  # a pipe or a device
        target = target.resolve()
        sources = [Path(source).expanduser() for source in inputs]
        if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
            problem = "it is an input"
        elif target.is_dir():
            problem = "it is a folder"
        elif not target.parent.is_dir():
            problem = "its folder does not exist"
        elif not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            problem = "it is read-only"
        else:
            return target
    except (OSError, RuntimeError, ValueError) as error:
        problem = getattr(error, "strerror", None) or str(error)
    raise DataError(f"Cannot write {str(path)!r}: {problem}. Choose another name with -o.")


def write_output(path: PathLike, content: str | bytes, inputs: Iterable[PathLike] = ()) -> None:
    """Write beside the target and then rename, so that a failure leaves any earlier file as it was."""
    target = check_output(path, inputs)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    draft = target.with_name(f".envcc-{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)
            return
        try:
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from None


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """CSV without the index. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = frame.copy()
    for place, (_, values) in enumerate(frame.items()):
        if values.dtype.kind not in "iufbMm":
            safe.isetitem(place, values.astype(object).map(_as_text))
    # With these line ends a carriage return inside a cell is quoted too, and cannot start a row.
    text = safe.to_csv(index=False, header=[_as_text(str(name)) for name in frame.columns], lineterminator="\r\n")
    # Excel takes a file without a byte-order mark for the local code page.
    return (b"" if text.isascii() else codecs.BOM_UTF8) + text.encode(errors="replace")


def _as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and _FORMULA_START.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
