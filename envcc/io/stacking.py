"""Files with the same columns, one for each city or year, become one table with a column `file`."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from envcc._site_names import one_spelling
from envcc.errors import DataError, DataWarning, LeftOutWarning, counted, first_few, warn
from envcc.io import limits
from envcc.io.table import FileTable, folded, quoted

_EXTENSIONS = re.compile(r"(?i)(\.[a-z][a-z0-9]{1,7})?(\.(gz|bz2|xz|zst|zip|tar))*$")


def file_labels(paths: Sequence[str | os.PathLike[str]]) -> list[str]:
    """Each file's name without its extension, or with as much of its path as tells it from the others."""
    files = [Path(os.path.abspath(os.path.expanduser(path))) for path in paths]
    real = [os.path.realpath(file) for file in files]
    if twice := [file for file, target in zip(files, real, strict=True) if real.count(target) > 1]:
        raise DataError(f"{twice[0].name} is given twice, so its rows would count twice. Give it once.")
    folder = os.path.commonpath([file.parent for file in files]) if len({file.anchor for file in files}) == 1 else None
    inner = [(file if folder is None else file.relative_to(folder)).as_posix() for file in files]
    choices = ([_EXTENSIONS.sub("", name, 1) for name in names] for names in ([file.name for file in files], inner))
    return next((labels for labels in choices if len(set(labels)) == len(labels)), inner)


def stack(tables: Sequence[FileTable], labels: Sequence[str]) -> FileTable:
    """The rows of all the tables. Columns match in any letter case, and take the first spelling."""
    name = tables[0].name + (f" and {counted(len(tables) - 1, 'more file')}" if len(tables) > 1 else "")
    spelled = {"file": "file (original)"}
    frames = []
    for table in tables:
        keys = [folded(column) for column in table.frame]
        keys = [key if keys.count(key) == 1 else column for key, column in zip(keys, table.frame, strict=True)]
        frames.append(
            table.frame.set_axis([spelled.setdefault(*pair) for pair in zip(keys, table.frame, strict=True)], axis=1)
        )
    columns = list(dict.fromkeys(column for frame in frames for column in frame))
    _check_alike(tables, frames, columns, labels)
    sizes = [len(frame) for frame in frames]
    limits.check_shape(name, sum(sizes), len(columns) + 1)
    source = np.repeat(np.arange(len(tables)), sizes)
    frame = pd.DataFrame({column: _end_to_end(frames, column, name) for column in columns}, copy=False)
    frame["file"] = pd.Series(list(labels)).take(source).reset_index(drop=True)
    kept: dict[str, list[str]] = {}
    for column, cells in (item for table in tables for item in table.kept.items()):
        kept.setdefault(spelled.get(folded(column), column), []).extend(cells)
    hours = [np.full(len(t.frame), -1, np.int8) if t.hours is None else t.hours for t in tables]
    return replace(
        tables[0],
        frame=frame,
        name=name,
        lines=np.concatenate([np.asarray(table.lines) for table in tables]),
        files=pd.Categorical.from_codes(source, _distinct_names(tables, labels)),
        hours=np.concatenate(hours) if any(table.hours is not None for table in tables) else None,
        kept=kept,
        notes=(*(note for table in tables for note in table.notes), f"Stacked {name}: {counted(len(frame), 'row')}."),
    )


def _distinct_names(tables: Sequence[FileTable], labels: Sequence[str]) -> list[str]:
    names = [table.name for table in tables]
    return names if len(set(names)) == len(names) else list(labels)


def _check_alike(
    tables: Sequence[FileTable], frames: list[pd.DataFrame], columns: list[str], labels: Sequence[str]
) -> None:
    names = _distinct_names(tables, labels)
    for name, table, frame in zip(names, tables, frames, strict=True):
        if frame is not frames[0] and not set(frame) & set(frames[0]) - {"date"} and columns != ["date"]:
            raise DataError(
                f"{names[0]} and {name} share no column besides the date, so they cannot be stacked. "
                "To put their columns side by side, use envcc.join_tables (--join)."
            )
        if unkept := [c for other in tables for c in other.kept if folded(c) not in map(folded, table.kept)]:
            raise DataError(f"{name} has no column {quoted(unkept[0])}, by which keep= (--keep) chooses rows.")
    lacks = [
        f"{name} lacks {first_few(map(quoted, lacking))}"
        for name, frame in zip(names, frames, strict=True)
        if (lacking := [column for column in columns if column not in frame])
    ]
    if lacks:
        warn(
            f"The stacked files differ in their columns: {first_few(lacks)}. Those values are missing. "
            "If a column goes by two names, give it one.",
            DataWarning,
        )
    empty = [name for name, frame in zip(names, frames, strict=True) if frame.empty]
    if 0 < len(empty) < len(frames):
        warn(f"keep= (--keep) leaves no row of {first_few(empty)}.", LeftOutWarning)


def _end_to_end(frames: list[pd.DataFrame], column: str, name: str) -> pd.Series:
    """A column that is text in one file is text in all, so that a code is one site and a stray word is found."""
    starts = np.cumsum([0, *map(len, frames)])
    parts = [
        frame[column].set_axis(pd.RangeIndex(start, start + len(frame)))
        for start, frame in zip(starts, frames, strict=False)
        if column in frame
    ]
    parts = [part for part in parts if part.notna().any()] or parts[:1]
    if len({str(getattr(part.dtype, "tz", None)) for part in parts}) > 1 and column == "date":
        raise DataError(f"The times of {name} are in different zones. Name one with timezone= (--timezone).")
    if any(part.dtype.kind == "O" for part in parts):
        parts = [part if part.dtype.kind == "O" else _as_text(part) for part in parts]
    values = pd.concat(parts).reindex(pd.RangeIndex(starts[-1]))
    if values.dtype.kind == "O" and (spellings := one_spelling(values.unique())):
        return values.astype(object).replace(spellings).infer_objects()
    return values


def _as_text(values: pd.Series) -> pd.Series:
    return values.astype(str).str.removesuffix(".0").where(values.notna())
