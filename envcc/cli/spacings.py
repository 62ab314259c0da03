"""`envcc spacings`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

import envcc
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.options import Files, Model, Output
from envcc.cli.results import Destination, Result
from envcc.cli.values import read_spacings
from envcc.diagnostics import compare_spacings
from envcc.errors import warn
from envcc.models.crossover import CONFOUNDING_NOTE
from envcc.report.cells import HOW_TO_READ, comparison
from envcc.report.pictures import Picture


def run(files: Files, model: Model, output: Output, spacings: str) -> None:
    days, destination = read_spacings(spacings, "--spacings"), Destination.of(output, files.paths)
    analysis = read_analysis(files, model)
    table = compare_spacings(analysis.formula, analysis.data, days, per=analysis.per, **analysis.keywords)
    if analysis.caveat:
        warn(analysis.caveat)
    destination.deliver(spacing_result(table, analysis.facts, analysis.record))


def spacing_result(
    table: pd.DataFrame,
    facts: Sequence[tuple[str, str]],
    record: Mapping[str, Any],
    per: str | None = None,
    decimals: int | None = None,
) -> Result:
    cells = comparison(table, per, decimals)
    return Result(
        [terminal.facts(facts), terminal.table(cells), terminal.prose(f"{HOW_TO_READ} {CONFOUNDING_NOTE}")],
        {**record, "exposure": table.attrs["exposure"], "per": table.attrs["per"], "rows": table},
        table,
        lambda: Picture([partial(envcc.plot.spacings, table)]),
    )
