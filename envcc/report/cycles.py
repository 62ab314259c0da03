"""Periodograms as a table of their peaks and as a picture."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

import envcc
from envcc.report.cells import Cells, percentage
from envcc.report.pictures import Picture
from envcc.study.names import Names

NO_NAMES = Names()


def peak_cells(table: pd.DataFrame, names: Names = NO_NAMES) -> Cells:
    columns = {
        "Column": list(map(names.label, table["column"])),
        "Period (days)": [f"{period:.{2 if period < 2 else 1}f}" for period in table["period"]],
        "Share of variance": list(map(percentage, table["power"])),
    }
    if "let_through" in table:
        columns["Let through by the design"] = list(map(percentage, table["let_through"]))
    return Cells("The strongest cycles, after taking out a straight-line trend:", columns)


def cycles_picture(spectra: Sequence[pd.DataFrame], spacings: Sequence[int], names: Names = NO_NAMES) -> Picture:
    panels = [
        partial(envcc.plot.periodogram, each, spacings=spacings, variable=names.label(each.attrs["column"]))
        for each in spectra
    ]
    return Picture(panels, 2.8 + 0.4 * bool(spacings) + 0.12 * min(len(spacings), 12))
