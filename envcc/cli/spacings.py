"""`envcc spacings`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import envcc
from envcc.answers.effect import critical_value
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.naming import contrast, plot_names
from envcc.cli.options import Files, ModelOptions, Output, Point
from envcc.cli.results import Destination, Result, contrast_record
from envcc.cli.values import read_point, read_spacings
from envcc.diagnostics import compare_spacings
from envcc.errors import counted
from envcc.models.crossover import CONFOUNDING_NOTE
from envcc.referents import FullStratum, SymmetricBidirectional
from envcc.report.cells import Cells, decimals_for, fixed, interval, percentage
from envcc.report.pictures import Picture
from envcc.report.wording import limits_of_adjustment

HOW_TO_READ = (
    "Where sets overlap, the naive conditional logistic estimate has a bias: what the same sets give when every day "
    "has the same count. Fixed-count is naive less bias, and calibrated also holds for large effects. "
    "Efficiency is against a Poisson regression."
)


def run(files: Files, model: ModelOptions, point: Point, output: Output, spacings: str) -> None:
    days, destination = read_spacings(spacings, "--spacings"), Destination.of(output, files.paths)
    # The last stands for the Poisson comparator, which matches on nothing.
    designs = [*map(SymmetricBidirectional, days), SymmetricBidirectional(days), FullStratum()]
    analysis = read_analysis(files, model, designs)
    question = {"per": analysis.per, "given": analysis.given, **read_point(point), "df_per_year": analysis.df_per_year}
    table = compare_spacings(analysis.formula, analysis.data, days, **question, **analysis.keywords)
    record = {**analysis.record, "df_per_year": analysis.df_per_year}
    notes = [limits_of_adjustment(analysis), _on_trimming(min(days), max(days))]
    unit = "site-" * bool(analysis.site) + analysis.step
    result = spacing_result(table, analysis.facts, record, contrast(analysis, table.attrs), notes=notes, unit=unit)
    destination.deliver(
        replace(result, picture=lambda: Picture([partial(envcc.plot.spacings, table, **plot_names(analysis))]))
    )


def spacing_result(
    table: pd.DataFrame,
    facts: Sequence[tuple[str, str]],
    record: Mapping[str, Any],
    effect_of: str,
    decimals: int | None = None,
    notes: Sequence[str] = (CONFOUNDING_NOTE,),
    unit: str = "day",
) -> Result:
    """Without a picture."""
    cells = Cells(f"Log rate ratio {effect_of}:", _columns(table, decimals or decimals_for(table["se"]), unit))
    paragraphs = filter(None, [f"{HOW_TO_READ} {notes[0]}", *notes[1:]])
    blocks = [terminal.facts(facts), terminal.table(cells), *map(terminal.prose, paragraphs)]
    return Result(blocks, {**record, **contrast_record(table), "rows": table}, table)


def _columns(table: pd.DataFrame, places: int, unit: str) -> dict[str, Sequence[str]]:
    """A model without a bias has one estimate."""
    is_biased = table["bias"].fillna(0) != 0

    def with_intervals(coef: str, se: str) -> pd.Series:
        margin = critical_value(0.05) * table[se]
        rows = zip(table[coef], table[coef] - margin, table[coef] + margin, strict=True)
        return pd.Series([interval(*row, places) for row in rows], table.index)

    bias = table["bias"].map(lambda value: "none" if value == 0 else fixed(value, places))
    return {
        "Model": list(table["model"]),
        "Naive (95% CI)": list(with_intervals("naive", "se").where(is_biased, "")),
        "Bias": list(bias),
        "Fixed-count (95% CI)": list(with_intervals("adjusted", "se")),
        "Calibrated (95% CI)": list(with_intervals("calibrated", "calibrated_se").where(is_biased, "")),
        "Efficiency": list(map(percentage, table["efficiency"])),
        f"{unit.capitalize()}s": [f"{days:,}" for days in table["n_days"]],
    }


def _on_trimming(shortest: int, longest: int) -> str:
    if shortest == longest:
        return ""
    return (
        f"So that the spacings share one period, the first and last {counted(longest, 'day')} are case days under none "
        "of them. envcc fit and envcc report give up only a design's own spacing, so their figures differ a little. "
        f"--design symmetric:{shortest},trim={longest} trims as here."
    )
