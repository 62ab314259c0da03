"""`envcc report`."""

from collections.abc import Sequence
from pathlib import Path

from envcc.cli import terminal
from envcc.cli.fit import read_curve
from envcc.cli.model import read_analysis
from envcc.cli.options import Curve, Files, Manuscript, Model, Output, TwoStage
from envcc.cli.results import Destination, as_json, saved
from envcc.cli.values import read_designs
from envcc.io import write_output
from envcc.report.manuscript import check_folder, save_manuscript
from envcc.report.page import Provenance
from envcc.report.sections import page_of
from envcc.study.progress import steps_shown
from envcc.study.whole import conduct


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
    if manuscript.save is not None:
        check_folder(manuscript.save)
    analysis = read_analysis(files, model, rules)
    provenance, on_files = Provenance.of(analysis.formula, arguments, files.paths), list(warned)
    with steps_shown(True) as begin:
        study = conduct(analysis, rules, points["at"], points["center"], begin)
        begin("Drawing the figures")
        page = page_of(study, manuscript.scale, provenance, on_files)
    page.announce()
    write_output(path, page.html(), files.paths)
    if manuscript.save is not None:
        save_manuscript(page, manuscript.save, manuscript.figure_format, files.paths)
    if json:
        terminal.show(as_json(study.to_dict() | {"not_computed": page.not_computed}))
    else:
        for lead in page.sections[0].texts("lead"):
            terminal.show(terminal.prose(lead))
    for written in filter(None, [path, manuscript.save]):
        terminal.tell(saved(written))
