"""Keeps the rows that have given values, and names the columns by which an agency marks readings as invalid."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc.errors import DataError, DataWarning, counted, first_few, missing_column, warn
from envcc.io.date_column import names_a_time
from envcc.io.dates import Column
from envcc.io.numbers import EMPTY, distinct, is_code
from envcc.io.options import Options
from envcc.io.table import FileTable, folded, match_column, quoted, words

_FLAG_NAME = re.compile(
    r"\b((in|is)?valid\w*|verifi\w+|\w?flags?|q[acn]|qaqc|qualifier|qualit\w+|qualidade|calidad|kwaliteit|bandera"
    r"|gultig\w*|geldig|status|statut)\b|^v$|^q [a-z]+$|品質|质量控制|フラグ"
)
_OTHER_NAME = re.compile(
    r"\b(air|aire?|ar|index|life|marital|vital|smok\w+|employ\w*|socio\w*|discharge|vacc\w+|insur\w+|holiday|weekend"
    r"|heat\w*|hot|cold|flu|influenza|covid|lockdown|event|case|from|to|until|count|number|hours|days|percent)\b"
)
_GOOD = re.compile(r"valid[oae]?|validated|verified|ratified|ok|good|gultig")
_BAD = re.compile(r"(in|not |non |nao |no )valid\w*|ungultig|suspect|rejected|faulty|calibration|maintenance")
_YES = re.compile(r"yes|y|si|sim|oui|ja|true|t|v")
_MOST_MARKS = 12
_SAMPLE = 5000


def rows_to_keep(columns: Mapping[str, Column], options: Options) -> tuple[np.ndarray | None, dict[str, list[str]]]:
    """The places of the rows that `keep` asks for, and the values that each of its columns has in this file."""
    wanted, seen = None, {}
    for typed, values in (options.keep or {}).items():
        if (name := match_column(typed, columns)) is not None:
            cells, codes = distinct(columns[name])
            seen[name] = cells.take(np.flatnonzero(np.bincount(codes))).to_pylist()
            keys = {_key(value) for value in several(values) or [None]}
            has = np.array([_key(cell) in keys for cell in cells.to_pylist()])[codes]
            wanted = has if wanted is None else wanted & has
    return None if wanted is None else np.flatnonzero(wanted), seen


def check_kept(tables: Sequence[FileTable], keep: Mapping[str, object] | None) -> None:
    """Refuse a column or a value of `keep` that no file has, and a table of which nothing is left."""
    for typed, values in (keep or {}).items():
        having = [table.kept[name] for table in tables if (name := match_column(typed, table.kept))]
        if not having:
            raise missing_column(typed, [name for table in tables for name in table.frame])
        seen = {_key(cell): cell for cells in having for cell in cells}
        if lacking := [value for value in several(values) if _key(value) not in seen]:
            raise DataError(
                f"No row has {quoted(lacking[0])} in column {quoted(typed)}. "
                f"Give keep= (--keep) some of {first_few(map(quoted, seen.values()), shown=15)}."
            )
    for table in tables:
        if keep and table.frame.empty:
            raise DataError(f"No row of {table.name} has all the values of keep= (--keep).")


def check_no_invalid_zeros(table: FileTable) -> None:
    """Refuse to fill with zeros the days that were left out as invalid."""
    if flags := [name for name in table.kept if _is_flag_name(name)]:
        raise DataError(
            f"fill_zeros= (--fill-zeros) would give a count of zero to the days of {table.name} that keep= (--keep) "
            f"leaves out by {quoted(flags[0])}. Empty the counts of those days, and keep their rows."
        )


def warn_of_flags(table: FileTable, used: Collection[str] | None = None) -> list[str]:
    """Name the validity flags that `keep` has not settled, if they mark readings of the `used` columns.

    Returns every column that looks like a flag.
    """
    frame = table.frame
    flags = [name for name in frame if _is_flag(name, frame[name])] if "date" in frame else []
    readings = [name for name in frame if frame[name].dtype.kind in "if" and name not in flags]
    readings = [name for name in readings if flags and not (names_a_time(name) or is_code(name))]
    doubts = {}
    for flag in [flag for flag in flags if readings and flag not in table.kept]:
        if own := [name for name in _marked_by(flag, flags, readings, list(frame)) if used is None or name in used]:
            marks = frame[flag][frame[own].notna().any(axis=1)].value_counts(dropna=False)
            marks = marks[marks > 0]
            if 1 < len(marks) <= _MOST_MARKS or any(_BAD.match(words(mark)) for mark in marks.index):
                doubts[flag] = {_shown(mark): rows for mark, rows in marks.items()}
    if doubts:
        _warn(table, doubts)
    return flags


def keep_example(name: str, value: object) -> str:
    """The keyword and the flag that keep the rows with that value."""
    text = _shown(value)
    if len(name) + len(text) > 100 or not (name + text).isprintable():
        return "keep= (--keep)"
    return f"keep={{{name!r}: {text!r}}} (--keep {shlex.quote(f'{name}={text}')})"


def _marked_by(flag: str, flags: list[str], readings: list[str], order: list[str]) -> list[str]:
    """A flag marks the whole row, unless it follows a measure that it names, or each measure has one."""
    before = [name for name in order[: order.index(flag)] if name in readings][-1:]
    kinds = "".join("f" if name in flags else "r" for name in order if name in flags or name in readings)
    return before if before and (kinds.count("rf") > 1 or f" {words(before[0])} " in f" {words(flag)} ") else readings


def _warn(table: FileTable, doubts: dict[str, dict[str, int]]) -> None:
    (flag, marks), *others = doubts.items()
    good = min(
        marks,
        key=lambda mark: (
            not (_GOOD.fullmatch(words(mark)) or _YES.fullmatch(words(mark))),
            bool(_BAD.match(words(mark))),
            not (mark == "1" and words(flag).startswith(("valid", "is valid"))),
        ),
    )
    listing = first_few((f"{quoted(mark)} on {counted(rows, 'row')}" for mark, rows in marks.items()), shown=5)
    more = f" So may {first_few(quoted(name) for name, _ in others)}." if others else ""
    warn(
        f"Column {quoted(flag)} of {table.name} may mark readings as invalid: it has {listing}.{more} Every reading "
        f"is used. Name the marks of the valid ones, as in {keep_example(flag, good)}, or all of them to keep all.",
        DataWarning,
    )


def _is_flag_name(name: str) -> bool:
    return bool(_FLAG_NAME.search(words(name))) and not _OTHER_NAME.search(words(name))


def _is_flag(name: str, values: pd.Series) -> bool:
    """A few marks, under a flag's name or in a flag's words."""
    if values.dtype.kind in "Mm" or not (_is_flag_name(name) or values.dtype.kind == "O"):
        return False
    marks = values.iloc[:: len(values) // _SAMPLE + 1].dropna().unique()
    if len(marks) > _MOST_MARKS or (values.dtype.kind == "f" and (marks % 1).any()):
        return False
    if _is_flag_name(name):
        return words(name) != "v" or values.dtype.kind == "O"
    if {"V", "N"} <= set(marks) <= set("VNTPS"):
        return True
    is_reading = any(re.fullmatch(r"[-\d.,]+", str(mark)) for mark in marks)
    return not is_reading and any(_BAD.match(words(mark)) or re.fullmatch("valid[oae]?", words(mark)) for mark in marks)


def _shown(value: object) -> str:
    return "" if pd.isna(value) else f"{value:.12g}" if isinstance(value, float) else str(value)


def _key(value: object) -> str:
    """What a value shares with its spellings in a file: 1 with `1.0` and `01`, True with `TRUE`, None with `NA`."""
    text = _shown(value).strip()
    return "" if text in EMPTY else re.sub(r"^0*(\d+?)([.,]0*)?$", r"\1", folded(text))
