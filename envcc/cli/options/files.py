"""The options that say where the data are and how to read them."""

import glob
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import typer

from envcc.cli.options.flags import FILES, READING, Several, flag


@dataclass(frozen=True)
class Files:
    """Where the data are and how they are written."""

    stacked: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="CSV or text, Excel, ods, Parquet, Stata, SAS, SPSS or R; compressed or not. Several files with the "
            "same columns are stacked, with their names in the column 'file'.",
        ),
    ]
    join: Annotated[Several, flag("--join", "FILE", FILES, "Another file, matched on date and site. Repeatable.")] = (
        None
    )
    site: Annotated[Several, flag("--site", "NAME", FILES, "A column of places or groups. Repeatable.")] = None
    step: Annotated[str, flag("--step", "UNIT", FILES, "What a row and a lag are: day (the default) or hour.")] = "day"
    daily_mean: Annotated[bool, flag("--daily-mean", None, FILES, "Average a day's hours or monitors.")] = False
    daily: Annotated[
        Several,
        flag("--daily", "[COLUMN=]STAT", FILES, "A day's mean, max or max8h, its highest 8-hour mean. Repeatable."),
    ] = None
    min_readings: Annotated[
        int | None, flag("--min-readings", "N", FILES, "The fewest readings that give a day a value.")
    ] = None
    keep: Annotated[
        Several, flag("--keep", "COLUMN=VALUE", FILES, "Only the rows with this value, as in Valid=Yes. Repeatable.")
    ] = None
    missing: Annotated[
        Several, flag("--missing", "[COLUMN=]MARK", FILES, "A mark for a missing value, such as -999. Repeatable.")
    ] = None
    genuine: Annotated[
        list[float] | None, flag("--genuine", "NUMBER", FILES, "A real value that looks like such a mark. Repeatable.")
    ] = None
    date: Annotated[Several, flag("--date", "NAME", READING, "The column of dates, DATE,HOUR or YEAR,MONTH,DAY.")] = (
        None
    )
    dayfirst: Annotated[
        bool | None, flag("--dayfirst/--no-dayfirst", None, READING, "Whether 01/02/2020 is 1 February.")
    ] = None
    timezone: Annotated[
        Several, flag("--timezone", "ZONE", READING, "The place's own zone, such as Europe/Madrid.")
    ] = None
    file_timezone: Annotated[
        Several, flag("--file-timezone", "ZONE", READING, "The zone of times that state none, such as UTC.")
    ] = None
    origin: Annotated[Several, flag("--origin", "DATE", READING, "Day zero of dates given as numbers.")] = None
    sep: Annotated[Several, flag("--sep", "CHAR", READING, "The separator: a character, tab or space.")] = None
    decimal: Annotated[Several, flag("--decimal", "CHAR", READING, "The decimal mark: . or ,")] = None
    encoding: Annotated[Several, flag("--encoding", "NAME", READING, "The encoding, such as cp1252.")] = None
    sheet: Annotated[
        Several,
        flag(
            "--sheet",
            "NAME",
            READING,
            "The sheet, R object or archive member. With --join, give a reading option once for all the files, or "
            "once for each in order, with 'auto' for a file that needs none.",
        ),
    ] = None

    @property
    def groups(self) -> list[list[str]]:
        """The files of each table. A pattern such as `air/*.csv` stands for the files that it matches."""
        return [
            [path for name in names for path in _matching(name)]
            for names in (self.stacked, *([name] for name in self.join or ()))
        ]

    @property
    def paths(self) -> list[str]:
        return [path for group in self.groups for path in group]

    @property
    def file(self) -> str:
        return self.paths[0]

    @cached_property
    def advice(self) -> list[str]:
        """What reading the files found that may explain a column that is not there."""
        return []


def _matching(name: str) -> list[str]:
    pattern = os.path.expanduser(name)
    return [name] if os.path.exists(pattern) else sorted(glob.glob(pattern)) or [name]


FillZeros = Annotated[
    bool | None,
    flag("--fill-zeros/--no-fill-zeros", None, FILES, "Whether a day with no row had no events, or was not observed."),
]
