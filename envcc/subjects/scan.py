"""Maclure's search for the effect period: the rate ratio under each assumed length."""

import itertools
from collections.abc import Iterable
from typing import Any

import pandas as pd

from envcc._arguments import several
from envcc.answers.effect import critical_value
from envcc.errors import DataError, LeftOutWarning, first_few, warn
from envcc.subjects.checks import NotEstimableError
from envcc.subjects.episodes import dated_episodes
from envcc.subjects.interviews import usual_frequency
from envcc.subjects.person_time import Timing

COLUMNS = ["effect_period", "induction", "coef", "se", "low", "high", "rr", "rr_low", "rr_high"]


def scan_effect_periods(
    data: pd.DataFrame,
    effect_periods: Iterable[float],
    *,
    induction: float | Iterable[float] = 0,
    episodes: pd.DataFrame | None = None,
    alpha: float = 0.05,
    **options: Any,
) -> pd.DataFrame:
    """The rate ratio for each assumed effect period and induction time.

    A wrong period misclassifies exposure and dilutes the ratio, so Maclure (1991) takes the one with the largest.
    Choosing so overstates that ratio, and its interval does not allow for the choice: report the whole table.

    Args:
        data: One row for each case.
        effect_periods: The lengths to try, in hours.
        induction: An induction time in hours, or several.
        episodes: With dated episodes the estimator is `dated_episodes`, and without, `usual_frequency`.
        alpha: One minus the level of the intervals.
        **options: The other arguments of that estimator, such as `last`, `frequency` and `timing`.

    Returns:
        The columns `effect_period, induction, coef, se, low, high, rr, rr_low, rr_high`, and `largest`, which is true
        in the row with the largest ratio. A row that is not estimable has NaN, with a warning.

    Examples:
        >>> import pandas as pd
        >>> from envcc import subjects
        >>> cases = pd.DataFrame({"last": [9, 0.3, 3, 22, 0.5, 1.5], "a_year": [730, 365, 36, 1820, 3650, 104]})
        >>> table = subjects.scan_effect_periods(cases, [1, 2], last="last", frequency="a_year")
        >>> table[["effect_period", "rr", "largest"]].round(2)
           effect_period    rr  largest
        0            1.0  5.02     True
        1            2.0  3.49    False
    """
    critical_value(alpha)
    pairs = itertools.product(several(induction), several(effect_periods))
    timings = list(dict.fromkeys(Timing.read(length, delay) for delay, length in pairs))
    if not timings:
        raise DataError("Give at least one effect period and induction time, as in effect_periods=[0.5, 1, 2].")
    if "effect_period" in options:
        raise DataError("The scan sets effect_period itself. Give the lengths to try as effect_periods.")
    if episodes is not None and "timing" in options:
        raise DataError("timing= is for a usual frequency. Dated episodes show their own overlap: leave it out.")
    rows, failures = [], {}
    for timing in timings:
        row = dict(vars(timing))
        try:
            if episodes is None:
                fit = usual_frequency(data, **row, **options)
            else:
                fit = dated_episodes(data, episodes, **row, **options)
            row |= fit.effect(alpha=alpha).to_dict()
        except NotEstimableError as error:
            failures[timing] = error
        rows.append(row)
    if len(failures) == len(timings):
        raise failures[timings[0]]
    if failures:
        warn(
            f"The effect is not estimable for an effect period of {first_few(failures)}. Those rows are missing.",
            LeftOutWarning,
        )
    table = pd.DataFrame(rows)[COLUMNS]
    table["largest"] = table.index == table["coef"].idxmax()
    table.attrs = {"alpha": alpha}
    return table
