"""The rows of the file with the outcome that never reach a fit, and their events."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from envcc.cli.options import Files
from envcc.cli.sources import daily_of, load_files, own_names
from envcc.errors import DataError, collecting_warnings
from envcc.formula.parsing import Formula
from envcc.io import FileTable
from envcc.models.left_out import UNDATED, Loss
from envcc.series.undated import LARGEST_COUNT

UNKEPT = "that --keep does not select"


def lost_rows(tables: Sequence[FileTable], files: Files, formula: Formula) -> tuple[Loss, ...]:
    """A join loses none: it keeps every row of that file."""
    outcome = list(formula.placeholders(formula.response).values())
    place, table = next((place, table) for place, table in enumerate(tables) if own_names(table, outcome))
    counts = own_names(table, outcome)
    # Rows that are averaged into a day each repeat its count.
    is_summable = bool(formula.bare_column(formula.response)) and not daily_of(files)

    def events(frame: pd.DataFrame) -> int | None:
        numbers = pd.to_numeric(frame[counts[0]], errors="coerce")
        return int(numbers[numbers.between(0, LARGEST_COUNT)].sum()) if is_summable else None

    undated = table.frame[table.frame["date"].isna()]
    losses = [Loss(UNDATED, events=events(undated), rows=len(undated))] if len(undated) else []
    if table.kept and (whole := _without_keep(files, place)) is not None and len(whole) > len(table.frame):
        before, after = events(whole), events(table.frame)
        unkept = None if before is None or after is None or before < after else before - after
        losses.insert(0, Loss(UNKEPT, events=unkept, rows=len(whole) - len(table.frame)))
    return tuple(losses)


def unkept_cases(cases: FileTable, files: Files) -> tuple[Loss, ...]:
    whole = _without_keep(files, 0, cases=True) if cases.kept else None
    unkept = 0 if whole is None else len(whole) - len(cases.frame)
    return (Loss(UNKEPT, events=unkept),) if unkept else ()


def _without_keep(files: Files, place: int, cases: bool = False) -> pd.DataFrame | None:
    """None if the other rows cannot be read. The file's note has counted them all the same."""
    try:
        with collecting_warnings():
            return load_files(replace(files, keep=None), cases)[place].frame
    except DataError:
        return None
