"""`envcc count`."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from envcc import io
from envcc.cli import terminal
from envcc.cli.options import Files, Output
from envcc.cli.results import TABLES, Destination, Result
from envcc.cli.sources import daily_table, read_files, tell_notes
from envcc.errors import DataError, DataWarning, counted, warn
from envcc.io.numbers import is_code
from envcc.series import count_events


def run(files: Files, by: Sequence[str], output: Output) -> None:
    if not files.join:
        raise DataError("Name the exposures with --join: their days say where a count is zero.")
    if files.genuine and not files.daily_mean:
        raise DataError("envcc count takes --genuine only with --daily-mean: otherwise it copies values as they are.")
    destination = Destination.of(output, files.paths, TABLES)
    cases, *others = read_files(files)
    tell_notes(cases)
    sites = [_name_in(cases, name) for name in files.site or ()]
    groups = list(dict.fromkeys(_name_in(cases, name) for name in by))
    if lacking := [name for name in sites if not any(table.sites(name) for table in others)]:
        raise DataError(f"No exposure file has the column {lacking[0]!r}. If all places share one series, use --by.")
    exposures = daily_table(
        [_without_faults(table, files) for table in others] if files.daily_mean else others, files, []
    )
    listed = io.match_sites(cases, exposures, sites).frame
    counts = count_events(listed, exposures.frame, site=exposures.sites(sites) or None, by=groups or None)
    total = int(counts["events"].sum())
    terminal.tell(f"Counted {total:,} of {counted(len(listed), 'case')}, in {counted(len(counts), 'row')}.")
    result = Result([], {"n_events": total, "uncounted": counts.attrs["uncounted"], "rows": counts}, counts)
    sentences = destination.save(result)
    if output.json:
        destination.show(result)
    elif not sentences:
        _print_csv(io.csv_bytes(counts))
    for sentence in sentences:
        terminal.tell(sentence)


def _name_in(table: io.FileTable, name: str) -> str:
    try:
        return io.find_column(name, table.frame.columns)
    except DataError as error:
        raise DataError(f"In {table.name}: {error}") from None


def _without_faults(table: io.FileTable, files: Files) -> io.FileTable:
    """A mean would hide a code such as -999 from the fit's checks, so a column that has one is left out."""
    faulty = []
    for name in table.frame.columns.drop(["date", *table.sites(files.site)]):
        try:
            if not is_code(name) and table.frame[name].notna().any():
                io.check_numbers(table, [name], genuine=files.genuine or ())
        except DataError as error:
            faulty.append(name)
            warn(f"{error} Until then, the mean by day leaves this column out.", DataWarning)
    return replace(table, frame=table.frame.drop(columns=faulty))


def _print_csv(content: bytes) -> None:
    if sys.stdout.isatty():
        terminal.show("\n".join(map(terminal.harmless, content.decode("utf-8-sig").splitlines())))
    else:
        terminal.show(content)
