"""`envcc report`."""

from collections.abc import Sequence
from pathlib import Path

from envcc.cli import terminal
from envcc.cli.fit import read_curve
from envcc.cli.model import read_analysis
from envcc.cli.options import Curve, Files, Manuscript, Model, Output, TwoStage
from envcc.cli.results import Destination, as_json, saved
from envcc.cli.values import read_designs
from envcc.errors import DataError
from envcc.formula.prepare import Request, prepare_series
from envcc.io import write_output
from envcc.report.page import Page, Provenance
from envcc.report.sections import build
from envcc.study.analysis import Analysis


def run(
    files: Files,
    model: Model,
    curve: Curve,
    designs: list[str] | None,
    json: bool,
    output: str | None,
    arguments: Sequence[str],
    warned: Sequence[str],
    two_stage: TwoStage | None,
    manuscript: Manuscript,
) -> None:
    """`warned` grows with each warning shown, and the page repeats those on its files."""
    path = f"{Path(files.file).name.partition('.')[0] or 'envcc'}-report.html" if output is None else output
    rules, points = read_designs(designs), read_curve(curve)
    Destination.of(Output(json, [path]), files.paths, (".html", ".htm"))
    analysis = read_analysis(files, model, rules)
    _refuse_bad_data(analysis)
    on_files = list(warned)
    findings, sections, rows = build(analysis, rules, **points)
    for caution in on_files:
        sections[1].say(caution, "caution")
    title = f"{analysis.outcome_in_words} and {' and '.join(analysis.exposure_columns)}"
    page = Page(title, sections, Provenance.of(analysis.formula, arguments, files.paths))
    page.announce()
    write_output(path, page.html(), files.paths)
    if json:
        record = {"estimate": findings and findings.record}
        record |= {key: rows.get(key) for key in ("designs", "lags", "periodogram")}
        terminal.show(as_json(record | {"not_computed": page.not_computed}))
    else:
        for lead in sections[0].texts("lead"):
            terminal.show(terminal.prose(lead))
    terminal.tell(saved(path))


def _refuse_bad_data(analysis: Analysis) -> None:
    """A fault that no choice of design can mend is an error, not a page of missing parts."""
    request = Request.parse(
        analysis.formula, analysis.data, site=analysis.site, offset=analysis.offset, context={}, step=analysis.step
    )
    if not prepare_series(request, analysis.data).rows.total(lambda rows: rows.counts.sum()):
        raise DataError(f"The outcome {analysis.outcome_in_words!r} has no events on the days that have every term.")
