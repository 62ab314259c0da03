"""`envcc placebo`."""

from dataclasses import asdict
from functools import partial

import pandas as pd

import envcc
from envcc._arguments import MAX_REPLICATES, whole_number
from envcc.cli import terminal
from envcc.cli.audit import figures, panels
from envcc.cli.model import read_analysis
from envcc.cli.naming import contrast
from envcc.cli.options import Files, FittedModel, Output, Point, Replicates
from envcc.cli.results import Destination, Result, contrast_record
from envcc.cli.values import read_designs, read_point
from envcc.report.cells import fixed

HOW_TO_READ = (
    "A placebo is the exposure of other years, added to the real model. It can have caused nothing, so about 5% should "
    "raise a false alarm (p < 0.05). Many more point to confounding by season or weekday, to selection bias or to "
    "standard errors that are too small. Bias is the placebos' mean estimate: read it against their mean SE, and do "
    "not subtract it from the real estimate."
)


def run(
    files: Files, model: FittedModel, point: Point, runs: Replicates, output: Output, designs: list[str] | None
) -> None:
    whole_number("--replicates", runs.replicates, 2, MAX_REPLICATES)
    rules, destination = read_designs(designs), Destination.of(output, files.paths)
    analysis = read_analysis(files, model, rules)
    question = {"per": analysis.per, "given": analysis.given, **read_point(point)}
    table = envcc.placebo(analysis.formula, analysis.data, rules, **question, **asdict(runs), **analysis.keywords)
    settings = contrast_record(table) | {name: table.attrs[name] for name in ("replicates", "seed", "years")}
    facts = [
        *analysis.facts,
        ("Effects", f"on the log scale, {contrast(analysis, table.attrs)}"),
        ("Placebos", f"{settings['replicates']:,} from {settings['years']} years, with --seed {settings['seed']}"),
    ]
    cells = figures(table, {"Real": "coef", "Bias": "bias", "Mean SE": "mean_se"}, {"False alarms": "false_alarms"})
    blocks = [terminal.facts(facts), terminal.table(cells), terminal.prose(f"{HOW_TO_READ} {_noise(table)}")]
    picture = partial(panels, "placebo", analysis, table, ("bias", "false_alarms"))
    destination.deliver(Result(blocks, {**analysis.record, **settings, "rows": table}, table, picture))


def _noise(table: pd.DataFrame) -> str:
    return (
        f"The shares have Monte Carlo standard errors of at most {fixed(100 * table['false_alarms_mcse'].max(), 1)} "
        "points. But the placebos share one series of counts, so even a sound model can lie well above 5%."
    )
