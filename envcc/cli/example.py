"""`envcc example`: the Cook County analysis of Bateson and Schwartz (2001), on the public series."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import envcc
from envcc import datasets
from envcc.cli import terminal
from envcc.cli.options import Output
from envcc.cli.results import Destination
from envcc.cli.spacings import spacing_result
from envcc.diagnostics import compare_spacings
from envcc.errors import DataError
from envcc.report.cells import Cells, interval, percentage
from envcc.report.pictures import Picture
from envcc.study.analysis import Analysis

FORMULA = "death ~ lag_mean(pm10, 0, 1) + ns(temp, 4) + ns(lag(temp, 1), 4) + ns(rhum, 4) + C(dow)"
PICTURE = "cook-county-spacings.png"
INCREASE = "100 µg/m³ of two-day mean PM10"
WHY_THEY_DIFFER = "They differ as the public series is not their file: other PM10, no air pressure."
LABELS = {
    ("pooled", "adjusted"): "pooled, fixed-count",
    ("poisson", "adjusted"): "Poisson (theirs robust)",
    ("symmetric 14", "bias"): "bias at spacing 14",
    ("pooled", "efficiency"): "efficiency, pooled",
}


def run(name: str, output: Output) -> None:
    if name != "cook-county":
        raise DataError(f"There is no example {name!r}. Use: envcc example cook-county")
    destination = Destination.of(replace(output, output=output.output or [PICTURE]), [])
    data, published = datasets.cook_county(), datasets.published_cook_county()
    table = compare_spacings(FORMULA, data, range(6, 15), per=100)
    heading = [
        ("Data", "Daily deaths in Cook County (Chicago), 1988-1993, from the NMMAPS study"),
        ("Formula", FORMULA),
    ]
    model = Analysis(FORMULA, data).record
    ours = spacing_result(table, heading, model, f"per {INCREASE}", decimals=4)
    blocks = [*ours.blocks, terminal.table(_side_by_side(table, published)), terminal.prose(WHY_THEY_DIFFER)]
    picture = Picture([partial(_draw, table)])
    result = replace(ours, blocks=blocks, record={**ours.record, "published": published}, picture=lambda: picture)
    sentences = destination.save(result)
    destination.show(result)
    for sentence in sentences:
        if output.json:
            terminal.tell(sentence)
        else:
            terminal.show(f"\n{terminal.harmless(sentence)}")


def _draw(table: pd.DataFrame, ax: Any) -> None:
    envcc.plot.spacings(table, ax).set_ylabel("Log rate ratio per 100 µg/m³ of PM10")


def _side_by_side(table: pd.DataFrame, published: pd.DataFrame) -> Cells:
    def written(quantity: str, value: float, low: float, high: float) -> str:
        if quantity == "efficiency":
            return percentage(value)
        return interval(value, low, high, 4) if quantity == "adjusted" else f"{value:.4f}"

    ours, rows = table.set_index("model"), list(published.itertuples())
    return Cells(
        "Beside the figures published by Bateson and Schwartz (2001):",
        {
            "Figure": [LABELS[row.model, row.quantity] for row in rows],
            "Ours": [written(row.quantity, *ours.loc[row.model, [row.quantity, "low", "high"]]) for row in rows],
            "Published": [written(row.quantity, row.value, row.low, row.high) for row in rows],
        },
    )
