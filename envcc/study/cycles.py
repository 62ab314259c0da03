"""The strongest cycles in a study's columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from envcc.diagnostics.spectrum import periodogram, share_let_through, strongest_periods
from envcc.errors import DataError, LeftOutWarning, warn
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.study.analysis import Analysis

LONGEST_PERIOD = 60


def symmetric_spacings(design: Design | None) -> tuple[int, ...]:
    return as_design(design).spacings if design is not None and as_design(design).is_symmetric else ()


def short_spectra(analysis: Analysis) -> list[pd.DataFrame]:
    """The periodograms of the exposure and the outcome, up to the periods that matter to a design."""
    spectra, reasons = [], []
    for column in dict.fromkeys([*analysis.exposure_columns, *analysis.columns_of(analysis.parsed.response)]):
        if not is_numeric_dtype(analysis.frame[column]):  # a category has no cycles of its own
            continue
        try:
            whole = periodogram(analysis.data, column, site=analysis.keywords["site"], step=analysis.step)
        except DataError as error:
            reasons.append(str(error))
            continue
        short = whole[whole["period"] <= LONGEST_PERIOD]
        spectra.append(short if len(short) > 1 else whole)
    if not spectra:
        raise DataError(" ".join(reasons))
    for reason in reasons:
        warn(f"One periodogram is missing. {reason}", LeftOutWarning)
    return spectra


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
