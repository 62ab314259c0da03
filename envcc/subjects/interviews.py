"""The usual-frequency design: each case tells when it was last exposed, and how often it usually is."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_timedelta64_dtype

from envcc._arguments import check_option
from envcc.engine.products import Array
from envcc.errors import DataError, DataWarning, LeftOutWarning, counted, warn
from envcc.series.table import as_floats, holds_numbers
from envcc.subjects.checks import Names, SubjectTable
from envcc.subjects.person_time import PersonTimeFit, SecondTrigger, Timing, fit_person_time, second_timing

HOURS_A_YEAR = 8766
# Reported shares are round figures, so they may contradict the frequencies by this much of a subject's time.
SLACK = 1e-3


def usual_frequency(
    data: pd.DataFrame,
    *,
    last: Hashable,
    frequency: Hashable,
    effect_period: float,
    induction: float = 0,
    second: SecondTrigger | None = None,
    subject: Names = None,
    timing: Literal["spaced", "random"] = "spaced",
) -> PersonTimeFit:
    """The Mantel–Haenszel rate ratio of Maclure (1991), with each case's usual frequency as its control.

    `P = min(1, frequency × effect_period / 8766)` is the share of a case's time in an effect period, and `c` is 1 if
    its onset fell in one, that is, if `induction <= last < induction + effect_period`.

        RR = sum c (1 - P) / sum (1 - c) P
        var(log RR) = sum P (1 - P) / (sum c (1 - P) × sum (1 - c) P)

    That `P` takes effect periods not to overlap. For episodes that come at random, as a Poisson process,
    `P = 1 - exp(-frequency × effect_period / 8766)`. For those that come in bursts, use `dated_episodes`.

    Args:
        data: One row for each case.
        last: The column of hours from the last episode to the onset, or of timedeltas. For never, give infinity.
        frequency: The column of episodes a year.
        effect_period: The hours for which an episode changes the risk.
        induction: The hours from an episode to the start of its effect period.
        second: Another trigger to stratify by.
        subject: The column that names the cases in messages and tables. By default the index does.
        timing: `"spaced"` if episodes are at least an effect period apart, or `"random"`; for both triggers. Under
            `"random"` a case whose last episode lies within the induction time is left out, which is then unbiased.

    Examples:
        >>> import pandas as pd
        >>> from envcc import subjects
        >>> cases = pd.DataFrame({"last": [9, 0.3, 3, 22, 0.5, 1.5], "a_year": [730, 365, 36, 1820, 3650, 104]})
        >>> subjects.usual_frequency(cases, last="last", frequency="a_year", effect_period=1).effect()
        Effect of exposure, per 1
        =========================
        Rate ratio  5.0249 (95% CI 0.6197 to 40.7465)
        Change      402% (-38.0% to 3,975%)
        Log scale   1.614 (SE 1.068), p = 0.13
    """
    check_option("timing", timing, ("spaced", "random"))
    period, cases = Timing.read(effect_period, induction), SubjectTable.of_cases(data, subject)
    at_random = timing == "random"
    concurrent, share, hidden = _trigger(cases, last, frequency, period, at_random)
    columns, needed, notes = {"concurrent": concurrent, "share": share}, [last, frequency], []
    facts = [("Effect period", str(period)), *[("Episodes", "at random times")] * at_random]
    if second is not None:
        its_timing = second_timing(second, dated=False)
        within, its_share, its_hidden = _trigger(cases, second.last, second.frequency, its_timing, at_random)
        hidden |= its_hidden
        overlap = _overlap(cases, second.overlap, share, its_share)
        outside = (share - overlap * its_share) / np.where(its_share == 1, np.inf, 1 - its_share)
        in_stratum = np.where(within, overlap, outside.clip(0, 1))
        columns |= {"share": np.where(np.isnan(share + its_share), np.nan, in_stratum), "second": within}
        needed += [second.last, second.frequency]
        facts.append(("Second trigger", f"{second.last}, effect period {its_timing}"))
        given = 0 if second.overlap is None else int(cases.column(second.overlap).notna().sum())
        if given < len(cases):
            notes.append(
                f"For {counted(len(cases) - given, 'case')} without an overlap the two triggers are taken as "
                "unrelated, which removes no confounding."
            )
    missing, left_out = np.isnan(columns["share"]), "nothing"
    if missing.any():
        left_out = f"{counted(missing.sum(), 'subject')} without {' or '.join(map(repr, needed))}"
        warn(
            f"Left out {left_out}: {cases.describe(missing)}. If a missing time means long ago, fill it in with "
            "infinity: leaving those subjects out raises the estimate.",
            LeftOutWarning,
        )
    if (unknown := hidden & ~missing & at_random).any():
        undecided = f"{counted(unknown.sum(), 'subject')} with a last episode within the induction time"
        left_out = f"{left_out}\n{undecided}" if missing.any() else undecided
        warn(f"Left out {undecided}, which hides any earlier one: {cases.describe(unknown)}.", LeftOutWarning)
    if (impossible := (columns["share"] == np.where(concurrent, 0, 1)) & ~unknown).any():
        warn(
            f"By {frequency!r}, {cases.describe(impossible)} should be exposed never or always, which {last!r} "
            "contradicts. They are kept, and weigh heavily: check their answers, or shorten the effect period.",
            DataWarning,
        )
    table = pd.DataFrame(columns, cases.subjects)[~missing & ~unknown]
    return fit_person_time(table, "Usual-frequency case-crossover study", [*facts, ("Left out", left_out)], notes)


def _trigger(
    cases: SubjectTable, last: Hashable, frequency: Hashable, timing: Timing, at_random: bool
) -> tuple[Array, Array, Array]:
    """Each case's `c`, its `P` (NaN if either is unknown), and whether its last episode is in the induction time."""
    values = cases.column(last)
    if is_timedelta64_dtype(values):
        values = values / pd.Timedelta(hours=1)
    hours, per_year = as_floats(values) if holds_numbers(values) else cases.numbers(last), cases.numbers(frequency)
    for name, numbers, meaning in ((last, hours, "hours before the onset"), (frequency, per_year, "episodes a year")):
        if (numbers < 0).any():
            raise DataError(
                f"{name!r} is negative ({numbers[numbers < 0][0]:g}) for {cases.describe(numbers < 0)}. It must hold "
                f"{meaning}: correct those values or set them to missing."
            )
    if (hidden := hours < timing.induction).any() and not at_random:
        warn(
            f"The last episode of {cases.describe(hidden)} in {last!r} lies within the induction time. They count as "
            "unexposed, though an earlier episode may have been acting. dated_episodes allows for that.",
            DataWarning,
        )
    # Rounded, so that 0.3 hours lies on the edge of 0.1 + 0.2.
    concurrent = (hours >= timing.induction) & (hours.round(9) < round(timing.induction + timing.effect_period, 9))
    episodes = per_year * timing.effect_period / HOURS_A_YEAR
    share = -np.expm1(-episodes) if at_random else np.minimum(episodes, 1)
    return concurrent, np.where(np.isnan(hours) & (per_year != 0), np.nan, share), hidden


def _overlap(cases: SubjectTable, column: Hashable, share: Array, its_share: Array) -> Array:
    """The exposure's share of the time within the second trigger's effect periods."""
    if column is None:
        return share
    overlap = cases.numbers(column)
    if (wrong := (overlap < 0) | (overlap > 1)).any():
        raise DataError(
            f"{column!r} must be a share from 0 to 1, but is {overlap[wrong][0]:g} for {cases.describe(wrong)}."
        )
    both = overlap * its_share
    if (wrong := (both > share + SLACK) | (both < share + its_share - 1 - SLACK)).any():
        raise DataError(
            f"{column!r} contradicts the two frequencies for {cases.describe(wrong)}: the effect periods cannot "
            "overlap so much, or so little. Correct it or set it to missing."
        )
    return np.where(np.isnan(overlap), share, overlap)
