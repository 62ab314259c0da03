"""Exposed person-time from dated episodes, with overlap discounted: the appendix of Maclure (1991)."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_timedelta64_dtype

from envcc.engine.products import Array
from envcc.errors import DataError, LeftOutWarning, counted, warn
from envcc.series.table import Table, holds_numbers
from envcc.subjects.checks import Names, SubjectTable, read_hours
from envcc.subjects.person_time import PersonTimeFit, SecondTrigger, Timing, fit_person_time, second_timing

HOUR = pd.Timedelta(hours=1)
# Hours are rounded to a few microseconds, so that times which are equal on paper are equal here.
DIGITS = 9


def exposed_time(
    data: pd.DataFrame,
    episodes: pd.DataFrame,
    *,
    subject: Names,
    window: float | str,
    effect_period: float,
    induction: float = 0,
    onset: Hashable = "onset",
    start: Hashable = "start",
    end: Hashable = None,
    second: SecondTrigger | None = None,
) -> pd.DataFrame:
    """Each case's time in an effect period, and whether its onset fell in one (Maclure 1991, appendix).

    An episode acts from `start + induction` up to, but not at, `end + induction + effect_period`. Time that several
    episodes cover counts once, and only the `window` before the onset counts. An onset within the induction time of
    the last episode is concurrent if an earlier episode covers it. A case with no episode was never exposed.

    Args:
        data: One row for each case.
        episodes: One row for each episode. Include any from before the window whose effect reaches into it.
        subject: The column that identifies the cases in both tables, or several that do so together.
        window: The hours before the onset for which the episodes are known: a number, or a column of `data`.
        effect_period: The hours for which the risk stays changed after an episode.
        induction: The hours by which the effect follows the episode.
        onset: The column of `data` with the time of the event. All times are datetimes, or all are hours.
        start: The column of `episodes` with their starts.
        end: The column with their ends. By default they are points in time.
        second: Another trigger to stratify by.

    Returns:
        One row a case, indexed by subject, with `concurrent`, `exposed_hours`, `hours` and their ratio `share`. With a
        second trigger, `second` is whether the onset fell in its effect period, and the hours are that stratum's.

    Examples:
        >>> import pandas as pd
        >>> from envcc import subjects
        >>> cases = pd.DataFrame({"id": ["a", "b"], "onset": pd.to_datetime(["2024-03-02 10:00", "2024-03-05 18:00"])})
        >>> runs = pd.DataFrame({"id": ["a", "b"], "start": pd.to_datetime(["2024-03-02 09:00", "2024-03-04 07:00"])})
        >>> subjects.exposed_time(cases, runs, subject="id", window=48, effect_period=2)
            concurrent  exposed_hours  hours     share
        id
        a         True            1.0   48.0  0.020833
        b        False            2.0   48.0  0.041667
    """
    timing, cases = Timing.read(effect_period, induction), SubjectTable.of_cases(data, subject)
    if subject is None:
        raise DataError("Name the column that identifies the cases in both tables with subject=.")
    onsets, hours = _times(cases, onset), _windows(cases, window)
    spans = _Spans.of(cases, onsets, episodes, subject, start, end, timing)
    columns = {"concurrent": spans.cover_onset(len(cases)), "exposed_hours": spans.hours(hours), "hours": hours}
    if second is not None:
        its_timing = second_timing(second, dated=True)
        its_end = end if end in getattr(second.episodes, "columns", ()) else None
        its_spans = _Spans.of(cases, onsets, second.episodes, subject, start, its_end, its_timing)
        within, its_hours = its_spans.cover_onset(len(cases)), its_spans.hours(hours)
        both = columns["exposed_hours"] + its_hours - spans.plus(its_spans).hours(hours)
        columns["exposed_hours"] = np.where(within, both, columns["exposed_hours"] - both).round(DIGITS - 2) + 0.0
        columns |= {"hours": np.where(within, its_hours, hours - its_hours).round(DIGITS - 2), "second": within}
    # A stratum that begins at the onset has no time to compare with: its share is the onset's own, and adds nothing.
    share = columns["concurrent"].astype(float)
    np.divide(columns["exposed_hours"], columns["hours"], out=share, where=columns["hours"] > 0)
    table = pd.DataFrame(columns, cases.subjects)
    table.insert(3, "share", share.clip(0, 1).round(12))
    return table


def dated_episodes(
    data: pd.DataFrame,
    episodes: pd.DataFrame,
    *,
    subject: Names,
    window: float | str,
    effect_period: float,
    induction: float = 0,
    onset: Hashable = "onset",
    start: Hashable = "start",
    end: Hashable = None,
    second: SecondTrigger | None = None,
) -> PersonTimeFit:
    """The rate ratio of `usual_frequency`, with `P` and `c` from `exposed_time`, whose arguments it takes.

    Examples:
        >>> import pandas as pd
        >>> from envcc import subjects
        >>> cases = pd.DataFrame({"id": ["a", "b"], "onset": pd.to_datetime(["2024-03-02 10:00", "2024-03-05 18:00"])})
        >>> runs = pd.DataFrame({"id": ["a", "b"], "start": pd.to_datetime(["2024-03-02 09:00", "2024-03-04 07:00"])})
        >>> round(subjects.dated_episodes(cases, runs, subject="id", window=48, effect_period=2).effect().rr, 2)
        23.5
    """
    table = exposed_time(
        data,
        episodes,
        subject=subject,
        window=window,
        effect_period=effect_period,
        induction=induction,
        onset=onset,
        start=start,
        end=end,
        second=second,
    )
    facts = [
        ("Effect period", str(Timing.read(effect_period, induction))),
        ("Window", f"{float(window):g} h before the onset" if isinstance(window, Real) else str(window)),
    ]
    if second is not None:
        facts.append(("Second trigger", f"effect period {second_timing(second, dated=True)}"))
    return fit_person_time(table, "Case-crossover study of dated episodes", facts)


@dataclass(frozen=True)
class _Spans:
    """Effect periods, in hours from their case's onset."""

    case: Array
    begins: Array
    ends: Array

    @classmethod
    def of(
        cls,
        cases: SubjectTable,
        onsets: pd.Series,
        episodes: pd.DataFrame,
        subject: Names,
        start: Hashable,
        end: Hashable,
        timing: Timing,
    ) -> "_Spans":
        if not len(Table.plain(episodes)):
            return cls(np.empty(0, dtype=int), np.empty(0), np.empty(0))
        table = SubjectTable.of(episodes, subject, "episodes")
        case = cases.subjects.get_indexer(table.subjects)[table.subject]
        known = case >= 0
        if not known.any():
            raise DataError(
                f"No episode belongs to a case: the episodes have {table.describe(~known)}, and the cases "
                f"{cases.describe(np.ones(len(cases), dtype=bool))}. Give {subject!r} the same values and type in both."
            )
        if not known.all():
            warn(
                f"Left out {counted((~known).sum(), 'episode')} of {table.describe(~known)}, not among the cases.",
                LeftOutWarning,
            )
        table, own_onsets = table.take(np.flatnonzero(known)), onsets.iloc[case[known]].reset_index(drop=True)
        starts = _hours_after(_times(table, start), own_onsets)
        ends = starts if end is None else _hours_after(_times(table, end), own_onsets)
        if (ends < starts).any():
            raise DataError(f"{end!r} is before {start!r} for {table.describe(ends < starts)}. Correct those episodes.")
        begins, ends = starts + timing.induction, ends + timing.induction + timing.effect_period
        return cls(case[known], begins.round(DIGITS), ends.round(DIGITS))

    def plus(self, other: "_Spans") -> "_Spans":
        return _Spans(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def cover_onset(self, cases: int) -> Array:
        return np.bincount(self.case[(self.begins <= 0) & (self.ends > 0)], minlength=cases) > 0

    def hours(self, window: Array) -> Array:
        """The length of each case's union of spans within its window."""
        order = np.lexsort([self.begins, self.case])
        case = self.case[order]
        begins, ends = (times[order].clip(-window[case], 0) for times in (self.begins, self.ends))
        covered = pd.Series(ends).groupby(case).cummax().groupby(case).shift(fill_value=-np.inf).to_numpy()
        added = np.maximum(ends - np.maximum(begins, covered), 0)
        return np.bincount(case, added, minlength=len(window)).astype(float)


def _times(table: SubjectTable, name: Hashable) -> pd.Series:
    values = table.column(name)
    if holds_numbers(values):
        values = pd.Series(table.numbers(name), name=name)
    elif not is_datetime64_any_dtype(values):
        raise DataError(
            f"{name!r} must hold datetimes or hours, not {values.dtype} values. Convert it with pd.to_datetime."
        )
    if (missing := values.isna().to_numpy()).any():
        raise DataError(
            f"{name!r} is missing for {table.describe(missing)}. Fill it in or remove those rows. An episode that is "
            "a point in time ends at its start."
        )
    return values


def _hours_after(times: pd.Series, onsets: pd.Series) -> Array:
    def kind(values: pd.Series) -> str:
        if not is_datetime64_any_dtype(values):
            return "numbers"
        return f"datetimes {'without' if values.dt.tz is None else 'with'} a time zone"

    if kind(times) != kind(onsets):
        raise DataError(f"{times.name!r} holds {kind(times)}, but {onsets.name!r} {kind(onsets)}. Make them alike.")
    difference = times - onsets
    return (difference / HOUR if is_timedelta64_dtype(difference) else difference).to_numpy(dtype=float)


def _windows(cases: SubjectTable, window: object) -> Array:
    if not isinstance(window, str):
        return np.full(len(cases), read_hours("window", window))
    values = cases.column(window)
    hours = cases.as_numbers(values / HOUR if is_timedelta64_dtype(values) else values, window)
    if not (hours > 0).all():
        raise DataError(f"The window {window!r} must be hours above 0, and is not for {cases.describe(~(hours > 0))}.")
    return hours.copy()
