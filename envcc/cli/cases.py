"""A list of cases with its exposure files, for `--cases` and `envcc count`."""

from collections.abc import Sequence

import pandas as pd

from envcc import io
from envcc.cli.options import Files
from envcc.cli.sources import column_in
from envcc.errors import DataError, DataWarning, warn
from envcc.io import FileTable

FEWEST_DAYS_TO_JUDGE, NEARLY_EVERY_DAY = 60, 0.9


def need_exposures(files: Files) -> None:
    if not files.join:
        raise DataError(
            "Name the exposures with --join: FILE is the list of cases, and the days of the exposures say where a "
            "count is zero."
        )


def listed_cases(cases: FileTable, exposures: FileTable, files: Files) -> pd.DataFrame:
    """The cases, with their sites spelled as the exposures spell them."""
    sites = [column_in(cases, name) for name in files.site or ()]
    _warn_of_counts(cases, sites)
    return io.match_sites(cases, exposures, sites).frame


def _warn_of_counts(cases: FileTable, sites: Sequence[str]) -> None:
    """Daily counts, read as cases, give one event a day and no effect."""
    frame = cases.frame.dropna(subset="date")
    if len(frame) < FEWEST_DAYS_TO_JUDGE or frame.duplicated([*sites, "date"]).any():
        return
    gaps = frame["date"].drop_duplicates().sort_values().diff()
    is_full = len(frame) > NEARLY_EVERY_DAY * len(gaps) * (frame.groupby(list(sites)).ngroups if sites else 1)
    if is_full and (gaps == pd.Timedelta(**{f"{cases.step}s": 1})).mean() > NEARLY_EVERY_DAY:
        warn(
            f"{cases.name} has one row for nearly every {cases.step}, and each row was taken for one case. If it holds "
            "counts, fit their column with --outcome, and without --cases.",
            DataWarning,
        )
