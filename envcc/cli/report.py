"""`envcc report`."""

from collections.abc import Sequence
from pathlib import Path

from envcc.cli import terminal
from envcc.cli.fit import read_curve
from envcc.cli.model import read_analysis
from envcc.cli.options import Curve, Files, Manuscript, ModelOptions, Output, TwoStage
from envcc.cli.results import Destination, as_json, saved
from envcc.cli.sites import inputs_of, read_pooling
from envcc.cli.values import read_designs
from envcc.io import write_output
from envcc.report.manuscript import check_folder, save_manuscript
from envcc.report.page import Provenance
from envcc.report.sections import page_of
from envcc.report.two_stage import two_stage_page
from envcc.study.progress import steps_shown
from envcc.study.whole import conduct


def run(
    files: Files,
    model: ModelOptions,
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
    inputs = inputs_of(files, two_stage or TwoStage())
    Destination.of(Output(json, [path]), inputs, (".html", ".htm"))
    if manuscript.save is not None:
        check_folder(manuscript.save)
    analysis = read_analysis(files, model, rules)
    pooling = two_stage and read_pooling(two_stage, files, analysis)
    provenance, on_files = Provenance.of(analysis.formula, arguments, inputs), list(warned)
    with steps_shown(True) as begin:
        if pooling:
            page, record = two_stage_page(
                analysis, rules, pooling, manuscript.scale, provenance, on_files, begin, **points
            )
        else:
            study = conduct(analysis, rules, points["at"], points["center"], begin)
            begin("Drawing the figures")
            page, record = page_of(study, manuscript.scale, provenance, on_files), study.to_dict() if json else {}
    page.announce()
    write_output(path, page.html(), inputs)
    if manuscript.save is not None:
        save_manuscript(page, manuscript.save, manuscript.figure_format, inputs)
    if json:
        terminal.show(as_json(record | {"not_computed": page.not_computed}))
    else:
        for lead in page.sections[0].texts("lead"):
            terminal.show(terminal.prose(lead))
    for written in filter(None, [path, manuscript.save]):
        terminal.tell(saved(written))
