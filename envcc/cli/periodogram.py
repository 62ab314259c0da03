"""`envcc periodogram`."""

from functools import partial

from envcc.cli import terminal
from envcc.cli.options import Files, Output
from envcc.cli.results import Destination, Result
from envcc.cli.sources import column_names, daily_table, joined_name, read_files
from envcc.cli.values import read_design
from envcc.diagnostics import periodogram
from envcc.errors import DataError
from envcc.io import find_column
from envcc.report.cycles import cycles_picture, peak_cells
from envcc.study.cycles import peaks, stacked, symmetric_spacings


def run(
    files: Files,
    output: Output,
    exposure: str | None,
    outcome: str | None,
    max_period: float | None,
    design: str | None,
    fill_zeros: bool | None,
) -> None:
    if exposure is None and outcome is None:
        raise DataError("Name a column with --exposure, --outcome or both.")
    spacings = symmetric_spacings(None if design is None else read_design(design))
    if design is not None and not spacings:
        raise DataError("envcc periodogram takes only a symmetric --design, such as symmetric:7.")
    destination, tables = Destination.of(output, files.paths), read_files(files)
    names = [find_column(name, column_names(tables)) for name in (exposure, outcome) if name is not None]
    counts = [] if outcome is None else names[-1:]
    table = daily_table(tables, files, [], counts=counts, required=names, fill_zeros=fill_zeros)
    frame, site = table.frame, table.sites(files.site) or None
    spectra = [
        periodogram(frame, joined_name(name, frame.columns), max_period=max_period, site=site, step=table.step)
        for name in dict.fromkeys(names)
    ]
    strongest, rows = peaks(spectra, spacings), stacked(spectra)
    picture = partial(cycles_picture, spectra, spacings)
    destination.deliver(
        Result([terminal.table(peak_cells(strongest))], {"peaks": strongest, "rows": rows}, rows, picture)
    )
