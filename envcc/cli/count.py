"""`envcc count`."""

import sys
from collections.abc import Sequence

from envcc import io
from envcc.cli import terminal
from envcc.cli.options import Files, Output
from envcc.cli.results import TABLES, Destination, Result
from envcc.cli.sources import daily_of, daily_table, read_files, tell_notes
from envcc.errors import DataError, counted
from envcc.series import count_events


def run(files: Files, by: Sequence[str], output: Output) -> None:
    if not files.join:
        raise DataError("Name the exposures with --join: their days say where a count is zero.")
    daily = daily_of(files)
    if files.genuine and not daily:
        raise DataError("envcc count takes --genuine only with --daily-mean: otherwise it copies values as they are.")
    destination = Destination.of(output, files.paths, TABLES)
    cases, *others = read_files(files, cases=True)
    tell_notes(cases)
    sites = [_name_in(cases, name) for name in files.site or ()]
    groups = list(dict.fromkeys(_name_in(cases, name) for name in by))
    if lacking := [name for name in sites if not any(table.sites(name) for table in others)]:
        raise DataError(f"No exposure file has the column {lacking[0]!r}. If all places share one series, use --by.")
    if daily:
        others = [
            io.without_faults(table, [*table.sites(sites), *io.warn_of_flags(table, ())], files.genuine or ())
            for table in others
        ]
    exposures = daily_table(others, files, [])
    listed = io.match_sites(cases, exposures, sites).frame
    counts = count_events(
        listed, exposures.frame, site=exposures.sites(sites) or None, by=groups or None, step=cases.step
    )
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


def _print_csv(content: bytes) -> None:
    if sys.stdout.isatty():
        terminal.show("\n".join(map(terminal.harmless, content.decode("utf-8-sig").splitlines())))
    else:
        terminal.show(content)
