"""`envcc fit`."""

from functools import partial
from typing import Any

from envcc._arguments import whole_number
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.options import Curve, Files, Model, Output
from envcc.cli.results import Destination, Result
from envcc.cli.values import read_design, read_number
from envcc.models.crossover import CONFOUNDING_NOTE, MAX_AUTOCORRELATION
from envcc.report.estimate_picture import estimate_picture
from envcc.report.wording import estimates, sentence
from envcc.study.findings import find


def run(files: Files, model: Model, curve: Curve, output: Output, design: str, autocorrelation: int) -> None:
    whole_number("--autocorrelation", autocorrelation, 0, MAX_AUTOCORRELATION)
    rule, points, destination = read_design(design), read_curve(curve), Destination.of(output, files.paths)
    findings = find(read_analysis(files, model, [rule]), rule, autocorrelation=autocorrelation, **points)
    closing = f"{sentence(findings)} {CONFOUNDING_NOTE}" if findings.has_bias else sentence(findings)
    blocks = [terminal.facts(findings.facts), terminal.table(estimates(findings)), terminal.prose(closing)]
    destination.deliver(Result(blocks, findings.record, findings.table, partial(estimate_picture, findings)))


def read_curve(curve: Curve) -> dict[str, Any]:
    """The keywords `at` and `center`."""
    at = (
        None
        if curve.at is None
        else [read_number(part, "--at", "numbers, as in 5,20,30") for part in curve.at.split(",")]
    )
    return {"at": at, "center": None if curve.center is None else read_number(curve.center, "--center", "a number")}
