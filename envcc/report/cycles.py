"""Periodograms as a table of their peaks and as a picture."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

import envcc
from envcc.diagnostics.spectrum import share_let_through, strongest_periods
from envcc.referents import Design, SymmetricBidirectional
from envcc.report.cells import Cells, percentage
from envcc.report.pictures import Picture


def symmetric_spacings(design: Design | None) -> tuple[int, ...]:
    return design._spacings if isinstance(design, SymmetricBidirectional) else ()


def stacked(spectra: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The columns `column, period, power`."""
    named = [spectrum.assign(column=spectrum.attrs["column"]) for spectrum in spectra]
    return pd.concat(named, ignore_index=True)[["column", "period", "power"]]


def peaks(spectra: Sequence[pd.DataFrame], spacings: Sequence[int]) -> pd.DataFrame:
    """The strongest periods of each, and with `spacings` the mean share of each cycle that they let through."""
    table = stacked([strongest_periods(spectrum) for spectrum in spectra])
    if spacings:
        table["let_through"] = np.mean(
            [share_let_through(days, table["period"].to_numpy()) for days in spacings], axis=0
        )
    return table


def peak_cells(table: pd.DataFrame) -> Cells:
    columns = {
        "Column": list(table["column"]),
        "Period (days)": [f"{period:.1f}" for period in table["period"]],
        "Share of variance": list(map(percentage, table["power"])),
    }
    if "let_through" in table:
        columns["Let through by the design"] = list(map(percentage, table["let_through"]))
    return Cells("The strongest cycles, after taking out a straight-line trend:", columns)


def cycles_picture(spectra: Sequence[pd.DataFrame], spacings: Sequence[int]) -> Picture:
    panels = [partial(envcc.plot.periodogram, spectrum, spacings=spacings) for spectrum in spectra]
    return Picture(panels, 2.8 + 0.4 * bool(spacings) + 0.12 * min(len(spacings), 12))
