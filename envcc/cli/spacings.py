"""`envcc spacings`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

import envcc
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.options import Files, Model, Output, Point
from envcc.cli.results import Destination, Result, contrast_record
from envcc.cli.values import read_point, read_spacings
from envcc.diagnostics import compare_spacings
from envcc.models.crossover import CONFOUNDING_NOTE
from envcc.referents import FullStratum, SymmetricBidirectional
from envcc.report.cells import HOW_TO_READ, comparison
from envcc.report.pictures import Picture
from envcc.report.wording import limits_of_adjustment


def run(files: Files, model: Model, point: Point, output: Output, spacings: str) -> None:
    days, destination = read_spacings(spacings, "--spacings"), Destination.of(output, files.paths)
    # The last stands for the Poisson comparator, which matches on nothing.
    designs = [*map(SymmetricBidirectional, days), SymmetricBidirectional(days), FullStratum()]
    analysis = read_analysis(files, model, designs)
    question = {"per": analysis.per, "given": analysis.given, **read_point(point), "df_per_year": analysis.df_per_year}
    table = compare_spacings(analysis.formula, analysis.data, days, **question, **analysis.keywords)
    record = {**analysis.record, "df_per_year": analysis.df_per_year}
    destination.deliver(spacing_result(table, analysis.facts, record, note=limits_of_adjustment(analysis)))


def spacing_result(
    table: pd.DataFrame,
    facts: Sequence[tuple[str, str]],
    record: Mapping[str, Any],
    per: str | None = None,
    decimals: int | None = None,
    note: str = CONFOUNDING_NOTE,
) -> Result:
    cells = comparison(table, per, decimals)
    return Result(
        [terminal.facts(facts), terminal.table(cells), terminal.prose(f"{HOW_TO_READ} {note}")],
        {**record, **contrast_record(table), "rows": table},
        table,
        lambda: Picture([partial(envcc.plot.spacings, table)]),
    )
