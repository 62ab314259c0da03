"""`envcc count`."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from envcc import io
from envcc.cli import terminal
from envcc.cli.cases import listed_cases, need_exposures
from envcc.cli.options import Files, Output
from envcc.cli.results import TABLES, Destination, Result
from envcc.cli.sources import column_in, daily_of, daily_table, read_files, tell_notes
from envcc.cli.values import read_bands
from envcc.errors import DataError, MissingColumnError, counted
from envcc.series import count_events


def run(files: Files, by: Sequence[str], output: Output) -> None:
    need_exposures(files)
    daily = daily_of(files)
    destination = Destination.of(output, files.paths, TABLES)
    cases, *others = read_files(files, cases=True)
    tell_notes(cases)
    sites, groups = [column_in(cases, name) for name in files.site or ()], _read_groups(by, cases)
    if files.genuine and not daily and not any(groups.values()):
        raise DataError(
            "envcc count takes --genuine only with --daily-mean or bands: it copies other values as they are."
        )
    bands = {name: io.in_bands(cases, name, cuts, files.genuine or ()) for name, cuts in groups.items() if cuts}
    cases = replace(cases, frame=cases.frame.assign(**bands))
    if lacking := [name for name in sites if not any(table.sites(name) for table in others)]:
        raise DataError(f"No exposure file has the column {lacking[0]!r}. If all places share one series, use --by.")
    if daily:
        others = [
            io.without_faults(table, [*table.sites(sites), *io.warn_of_flags(table, ())], files.genuine or ())
            for table in others
        ]
    exposures = daily_table(others, files, [])
    listed = listed_cases(cases, exposures, files)
    counts = count_events(
        listed, exposures.frame, site=exposures.sites(sites) or None, by=list(groups) or None, step=cases.step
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


def _read_groups(by: Sequence[str], cases: io.FileTable) -> dict[str, list[float]]:
    """The cuts of each column of subgroups, which are none unless it is cut into bands."""
    groups: dict[str, list[float]] = {}
    for text in by:
        try:
            name, cuts = read_bands(text, "--by", list(cases.frame.columns))
        except MissingColumnError as error:
            raise DataError(f"In {cases.name}: {error}") from None
        if groups.setdefault(name, cuts) != cuts:
            raise DataError(f"--by names {name!r} twice. Give it once, with all of its cuts.")
    return groups


def _print_csv(content: bytes) -> None:
    if sys.stdout.isatty():
        terminal.show("\n".join(map(terminal.harmless, content.decode("utf-8-sig").splitlines())))
    else:
        terminal.show(content)
