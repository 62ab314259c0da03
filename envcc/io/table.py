"""A frame that remembers where its rows came from, and the matching of column names."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc._site_names import INVISIBLE
from envcc.errors import DataError, counted, first_few, missing_column

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class FileTable:
    """A file's rows. `lines` holds each row's line (or row, as `unit` says) in the file, where that is known.

    `files` has each row's file, in a stack. `hours` has its local hour from 0 to 23, or -1, in a file with times.
    `kept` has the values that the file had in each column by which rows were chosen. `step` says whether `date` holds
    days or times.
    """

    frame: pd.DataFrame
    name: str
    lines: np.ndarray | None = None
    unit: str = "line"
    notes: tuple[str, ...] = ()
    files: pd.Categorical | None = None
    hours: np.ndarray | None = None
    kept: Mapping[str, list[str]] = field(default_factory=dict)
    step: Literal["day", "hour"] = "day"

    @property
    def date_format(self) -> str:
        return "%Y-%m-%d %H:%M" if self.step == "hour" else "%Y-%m-%d"

    def rebuilt(self, frame: pd.DataFrame, *notes: str) -> "FileTable":
        """The same file with other rows, which have no lines."""
        frame = frame.reset_index(drop=True)
        return replace(self, frame=frame, lines=None, files=None, hours=None, notes=(*self.notes, *notes))

    def take(self, rows: np.ndarray, *notes: str) -> "FileTable":
        """Some of the rows, by mask or by place, with their lines."""
        lines, files, hours = (None if each is None else each[rows] for each in (self.lines, self.files, self.hours))
        return replace(self.rebuilt(self.frame.iloc[rows], *notes), lines=lines, files=files, hours=hours)

    def place(self, row: int | np.integer) -> str:
        """`line 42`."""
        line = f"row {row + 1}" if self.lines is None else f"{self.unit} {self.lines[row]}"
        return line if self.files is None else f"{line} of {self.files[row]}"

    def cite(self, cells: pd.Series, bad: np.ndarray | pd.Series) -> str:
        """`'broken' (line 42), 'off' (line 50) and 3 more`."""
        rows = np.flatnonzero(bad)
        return first_few((f"{quoted(cells.iloc[row])} ({self.place(row)})" for row in rows), len(rows))

    def sites(self, site: Names) -> list[str]:
        """This file's spelling of the site columns that it has."""
        return [found for name in several(site) if (found := match_column(name, self.frame.columns))]

    def dated(self) -> "FileTable":
        """Without the rows that have no date, which a note counts."""
        if "date" not in self.frame:
            raise no_date(self)
        known = self.frame["date"].notna().to_numpy()
        if known.all():
            return self
        rows = np.flatnonzero(~known)
        places = first_few(map(self.place, rows), len(rows))
        return self.take(known, f"{self.name}: left out {counted(len(rows), 'row')} without a date ({places}).")


def no_date(table: FileTable) -> DataError:
    """The error for a table in which no date was found."""
    return DataError(
        f"{table.name} has no column of dates. Its columns are {first_few(map(quoted, table.frame), shown=15)}. "
        "Name it with date='name' (--date name), or its parts with date=['y', 'm', 'd'] (--date y,m,d)."
    )


def quoted(value: object) -> str:
    """A cell or a name, short and harmless to a terminal."""
    if isinstance(value, float | np.number):
        return f"{value:.12g}"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def tidy(name: object) -> str:
    """A name without stray spaces, line breaks and invisible characters."""
    return " ".join(INVISIBLE.sub("", unicodedata.normalize("NFC", str(name))).split())


def folded(name: object) -> str:
    """What two spellings of one name share."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def words(name: object) -> str:
    """`date of death` for `DateOfDeath` or `date_of_death`, without accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name))
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced.casefold()))
    return " ".join(re.findall(r"[^\W_]+", plain))


def match_column(name: object, columns: Iterable[str]) -> str | None:
    """The column that the user means by `name`, whatever its stray spaces and letter case, or None."""
    columns = list(columns)
    spellings: tuple[Callable[[object], str], ...] = (tidy, folded, lambda text: folded(text).replace(" ", ""))
    for spelling in spellings:
        found = [column for column in columns if spelling(column) == spelling(name)]
        if len(found) > 1:
            raise DataError(f"{name!r} could be {' or '.join(map(quoted, found))}. Spell it as the file does.")
        if found:
            return found[0]
    return None


def find_column(name: object, columns: Iterable[str]) -> str:
    """As `match_column`, but a name that is not there is an error."""
    columns = list(columns)
    if (found := match_column(name, columns)) is None:
        raise missing_column(name, columns)
    return found
