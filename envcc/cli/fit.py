"""`envcc fit`."""

from functools import partial
from typing import Any

from envcc._arguments import whole_number
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.options import Curve, Files, Model, Output
from envcc.cli.results import Destination, Result
from envcc.cli.values import read_center, read_design, read_number
from envcc.errors import InferenceWarning, warn
from envcc.models.crossover import MAX_AUTOCORRELATION
from envcc.report.estimate_picture import estimate_picture
from envcc.report.wording import doubts, estimates, limits_of_adjustment, sentence
from envcc.study.findings import find


def run(files: Files, model: Model, curve: Curve, output: Output, design: str, autocorrelation: int) -> None:
    whole_number("--autocorrelation", autocorrelation, 0, MAX_AUTOCORRELATION)
    rule, points, destination = read_design(design), read_curve(curve), Destination.of(output, files.paths)
    findings = find(read_analysis(files, model, [rule]), rule, autocorrelation=autocorrelation, **points)
    closing = sentence(findings) + f" {limits_of_adjustment(findings.analysis)}" * findings.is_adjusted
    flagged = doubts(findings)
    blocks = [terminal.facts(findings.facts), terminal.table(estimates(findings)), terminal.prose(closing)]
    blocks.append(terminal.facts([("Checks", "\n".join(flagged) or "None is flagged.")]))
    for doubt in flagged if output.json else ():  # a program may not look for them in the record
        warn(doubt, InferenceWarning)
    destination.deliver(Result(blocks, findings.record, findings.table, partial(estimate_picture, findings)))


def read_curve(curve: Curve) -> dict[str, Any]:
    """The keywords `at` and `center`."""
    at = (
        None
        if curve.at is None
        else [read_number(part, "--at", "numbers, as in 5,20,30") for part in curve.at.split(",")]
    )
    return {"at": at, "center": read_center(curve.center)}
