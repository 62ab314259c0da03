"""The season as sines and cosines of the date."""

from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import whole_number
from envcc.series.calendar import Array, day_numbers

DAYS_A_YEAR = 365.25
DAYS_A_CYCLE = 1461  # four years, after which the angles repeat exactly
MAX_PAIRS = 182  # daily values cannot show a cycle shorter than two days


def harmonic(dates: Any, k: int = 1) -> Array:
    """`harmonic(date, k)`: `sin(2 pi j t / 365.25)` and then its cosine, for `j` = 1 to `k`.

    `t` is the local calendar day, counted from 1970-01-01. The origin changes the coefficients of a pair, and
    no other result.
    """
    pairs = whole_number("The number of pairs", k, 1, MAX_PAIRS)
    dates = pd.Series(dates)
    day, missing = day_numbers(dates, dates.name or "date")
    angles = np.outer(np.arange(DAYS_A_CYCLE), np.arange(1, pairs + 1)) * (2 * np.pi / DAYS_A_YEAR)
    columns = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(DAYS_A_CYCLE, -1)[day % DAYS_A_CYCLE]
    columns[missing] = np.nan
    return columns
