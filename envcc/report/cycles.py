"""Periodograms as a table of their peaks and as a picture."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

import envcc
from envcc.report.cells import Cells, percentage
from envcc.report.pictures import Picture


def peak_cells(table: pd.DataFrame) -> Cells:
    columns = {
        "Column": list(table["column"]),
        "Period (days)": [f"{period:.{2 if period < 2 else 1}f}" for period in table["period"]],
        "Share of variance": list(map(percentage, table["power"])),
    }
    if "let_through" in table:
        columns["Let through by the design"] = list(map(percentage, table["let_through"]))
    return Cells("The strongest cycles, after taking out a straight-line trend:", columns)


def cycles_picture(spectra: Sequence[pd.DataFrame], spacings: Sequence[int]) -> Picture:
    panels = [partial(envcc.plot.periodogram, spectrum, spacings=spacings) for spectrum in spectra]
    return Picture(panels, 2.8 + 0.4 * bool(spacings) + 0.12 * min(len(spacings), 12))
