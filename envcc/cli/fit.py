"""`envcc fit`."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from envcc._arguments import whole_number
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.options import Curve, Files, ModelOptions, Output
from envcc.cli.results import Destination, Result, ending
from envcc.cli.values import read_center, read_design, read_number
from envcc.errors import InferenceWarning, collecting_warnings, warn
from envcc.models.crossover import MAX_AUTOCORRELATION
from envcc.report.blocks import Paragraph, Section, Table
from envcc.report.estimate import attributable_section, minima_section
from envcc.report.estimate_picture import estimate_picture
from envcc.report.wording import answer, doubts, estimates, limits_of_adjustment, sentence
from envcc.report.words import Words
from envcc.study.findings import Findings, find
from envcc.study.one_fit import with_burden
from envcc.study.results import Study

AS_IN_THE_REPORT = ("differences", "minimum", "attributable")
USE_MINIMUM = "For the table against the minimum, give --center min."


def run(files: Files, model: ModelOptions, curve: Curve, output: Output, design: str, autocorrelation: int) -> None:
    whole_number("--autocorrelation", autocorrelation, 0, MAX_AUTOCORRELATION)
    rule, points, destination = read_design(design), read_curve(curve), Destination.of(output, files.paths)
    findings = find(read_analysis(files, model, [rule]), rule, autocorrelation=autocorrelation, **points)
    closing = sentence(findings) + f" {limits_of_adjustment(findings.analysis)}" * findings.is_adjusted
    blocks = [terminal.facts(findings.facts), terminal.table(estimates(findings)), terminal.prose(closing)]
    study = with_burden(findings, **points)
    blocks += _on_the_curve(findings, study) if findings.curve else []
    flagged = doubts(findings)
    blocks.append(terminal.facts([("Checks", "\n".join(flagged) or "None is flagged.")]))
    for doubt in flagged if output.json else ():  # a program may not look for them in the record
        warn(doubt, InferenceWarning)
    # Beside groups the record's one effect is the reference group's, with a warning that only its readers need.
    has_record = output.json or ".json" in map(ending, destination.paths)
    with nullcontext() if has_record else collecting_warnings():
        record, table = findings.record, findings.table
    record |= {name: part for name, part in study.to_dict().items() if name in AS_IN_THE_REPORT}
    destination.deliver(Result(blocks, record, table, partial(estimate_picture, findings)))


def _on_the_curve(findings: Findings, study: Study) -> list[str]:
    """The report's own paragraphs and tables on the minimum and the attributable events."""
    reported, section = study.workings.findings, Section("curve", "")
    assert reported is not None
    assert reported.curve is not None
    assert findings.curve is not None
    if reported.curve.basis != findings.curve.basis:
        section.say(f"{answer(reported)} {USE_MINIMUM}")
    if reported.curve.minima and (reported.curve.basis != "minimum" or findings.has_groups):
        minima_section(section, Words.of(reported), reported)
    if study.attributable is not None:
        attributable_section(section, Words.of(reported), study)
    texts = []
    for block in section.blocks:
        if isinstance(block, Table):
            texts += [
                terminal.table(replace(block.cells, caption=f"{block.cells.caption}:")),
                terminal.prose(block.note),
            ]
        elif isinstance(block, Paragraph):
            texts.append(terminal.prose(block.text))
    return list(filter(None, texts))


def read_curve(curve: Curve) -> dict[str, Any]:
    """The keywords `at` and `center`."""
    at = (
        None
        if curve.at is None
        else [read_number(part, "--at", "numbers, as in 5,20,30") for part in curve.at.split(",")]
    )
    return {"at": at, "center": read_center(curve.center)}
