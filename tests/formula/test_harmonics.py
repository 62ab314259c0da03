"""`harmonic(date, k)` against the same columns written by hand."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc

FORMULA = "death ~ pm10 + harmonic(date, 2)"
SPELLINGS = {
    "plain": lambda data: data,
    "text": lambda data: data.assign(date=data["date"].dt.strftime("%Y-%m-%d")),
    "zoned": lambda data: data.assign(date=(data["date"] + pd.Timedelta(hours=23)).dt.tz_localize("America/Denver")),
    "index": lambda data: data.set_index("date"),
    "dask": lambda data: dd.from_pandas(data, npartitions=3),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_harmonics_are_sines_and_cosines_of_the_local_day(spelling, towns):
    angle = 2 * np.pi * (towns["date"] - pd.Timestamp("1970-01-01")).dt.days / 365.25
    waves = {f"{wave.__name__}{j}": wave(j * angle) for j in (1, 2) for wave in (np.sin, np.cos)}
    by_hand = envcc.case_crossover(f"death ~ pm10 + {' + '.join(waves)}", towns.assign(**waves), site="town")
    fit = envcc.case_crossover(FORMULA, SPELLINGS[spelling](towns), site="town")
    assert fit.params.to_numpy() == approx(by_hand.params.to_numpy())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("harmonic(date, 0)", "from 1 to 182"),
        ("harmonic(date, 1.5)", "whole number"),
        ("harmonic(temp, 2)", "no dates"),
    ],
)
def test_harmonics_refuse_what_is_no_date_or_count(term, message, city):
    with pytest.raises(envcc.DataError, match=message):
        envcc.case_crossover(f"death ~ pm10 + {term}", city)
