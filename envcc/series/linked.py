"""A list of cases tied to its exposures. It stands for the table of `count_events`, and makes that only on demand."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import several
from envcc._zero_days import Zeros, absent_days_are_zeros
from envcc.errors import DataError, DataWarning, LeftOutWarning, counted, first_few, warn
from envcc.series.absences import absent_by_site
from envcc.series.calendar import Array, Calendar, Step
from envcc.series.doubts import warn_of_codes
from envcc.series.frames import Frame, StandIn, as_pandas, column_names, is_dask_frame, own_copy
from envcc.series.listed import NO_ROW, OUTCOME, Onsets, refuse_taken_names, zone_of
from envcc.series.shards import LocalShards, Shards
from envcc.series.sites import warn_of_site_names
from envcc.series.subgroups import CaseDays, Subgroups
from envcc.series.table import Table, as_names, report_undated
from envcc.series.undated import Undated


@dataclass(frozen=True)
class Linkage:
    """What a model of linked cases needs to know of them.

    Attributes:
        series: The columns that tell one series of counts from another: the sites, then `own`.
        own: The cases' own columns that the model reads.
        uncounted: The numbers of cases that are in no count, by reason.
        is_crossed: Every site has a series for every subgroup, and not only for those of its own cases.
        is_continuous: A series is little more than one case.
    """

    series: tuple[Hashable, ...]
    own: tuple[Hashable, ...]
    uncounted: Mapping[str, int]
    is_crossed: bool
    is_continuous: bool

    def check_smooth_of_time(self) -> None:
        if self.is_continuous:
            raise DataError(
                f"Each series gets its own smooth of time, and the many values of {first_few(map(repr, self.own))} "
                "leave a series about one case to fit it to. Group those values, or use df_per_year=0 and put "
                "harmonic(date, 3) in the formula."
            )

    def first_series(self, table: Table) -> Array:
        """Whether each row lies in its site's first series. Those rows are the exposures, once each."""
        if (labels := table.calendar.sites) is None:
            return table.calendar.site == 0
        sites = labels.to_frame(index=False).drop(columns=list(self.own), errors="ignore")
        is_first = ~sites.duplicated().to_numpy() if sites.shape[1] else np.arange(len(sites)) == 0
        return is_first[table.calendar.site]


@dataclass(frozen=True, repr=False, eq=False)
class LinkedCases(StandIn):
    """Cases with their exposures, from `link_cases`. Pass it as `data` to any function that takes a series.

    Attributes:
        site: The columns of the place.
        date: The date column.
        step: How long a row of the exposures lasts.
        n_cases: The number of cases that have a row of the exposures.
        uncounted: The numbers of the others, by reason.
    """

    site: tuple[Hashable, ...]
    date: Hashable
    step: Step
    n_cases: int
    uncounted: Mapping[str, int]
    _cases: Table
    _is_counted: Array
    _days: Shards[CaseDays]
    _exposure_columns: tuple[Hashable, ...]
    _n_rows: int
    _known: dict[tuple[Hashable, ...], Subgroups] = field(default_factory=dict, init=False)

    @property
    def columns(self) -> list[Hashable]:
        """What a formula can name: the exposures' columns, `events`, and the cases' own columns."""
        return list(dict.fromkeys([*self._exposure_columns, OUTCOME, *column_names(self._cases.frame)]))

    @property
    def is_local(self) -> bool:
        """False if the exposures are a Dask frame."""
        return self._days.is_local

    def to_frame(self) -> pd.DataFrame:
        """The exposures with each day's `events`, as `count_events` gives them."""
        frames = frames_of(self, ()).gather()
        return frames[0] if len(frames) == 1 else pd.concat(frames)

    def __repr__(self) -> str:
        lost = "".join(f"; {number:,} more {reason}" for reason, number in self.uncounted.items())
        sites = f", by {', '.join(map(str, self.site))}" if self.site else ""
        return f"<{counted(self.n_cases, 'case')} linked to {counted(self._n_rows, 'exposure row')}{sites}{lost}>"


def link_cases(
    cases: pd.DataFrame,
    exposures: Frame,
    *,
    site: Hashable | Sequence[Hashable] = None,
    date: Hashable = "date",
    step: Step = "day",
) -> LinkedCases:
    """Tie each case to the exposures of its place, as data for any function that takes a series.

    The outcome is `events`, and a formula may name the columns of both tables. The results are those of
    `count_events`, with the cases' columns that the formula names as its `by`. `case_crossover` computes the model's
    columns only in the sets that have events. A warning reports the cases that have no exposure.

    Args:
        cases: One row for each case, with its date. A time of day is ignored, unless the step is an hour.
        exposures: A pandas or Dask DataFrame with one row for each day of each site.
        site: The column, or columns, that both tables have for the place.
        date: The date column of both tables.
        step: `"hour"` for exposures with a row an hour.

    Examples:
        >>> import envcc
        >>> days = envcc.datasets.synthetic()
        >>> cases = days.sample(2000, weights="death", replace=True, random_state=1)[["date"]]
        >>> linked = envcc.link_cases(cases, days[["date", "temp"]].dropna())
        >>> envcc.case_crossover("events ~ temp", linked).n_events == linked.n_cases
        True
    """
    sites, listed = as_names(site), Table.plain(own_copy(as_pandas(cases)))
    if OUTCOME in listed.frame.columns:
        raise DataError(
            f"The list of cases has a column {OUTCOME!r}, but each of its rows counts as one event. Rename the column, "
            "or, if it holds counts, join the tables with envcc.join_tables."
        )
    exposures = exposures if is_dask_frame(exposures) else own_copy(as_pandas(exposures))
    stated = (listed.frame, exposures) if isinstance(exposures, pd.DataFrame) else (listed.frame,)
    listed.frame.attrs = {"genuine": [value for each in stated for value in several(each.attrs.get("genuine", ()))]}
    refuse_taken_names([OUTCOME], names := column_names(exposures))
    tables = _ordered(exposures, date, sites, step)
    (calendar, *others), zones = zip(*tables.collect(_calendar_and_zone, date), strict=True)
    if calendar.sites is not None:
        warn_of_site_names(calendar.sites.append([each.sites for each in others]), exposures)
    onsets = Onsets.of(listed, date, sites, calendar, zones[0])
    days = tables.map(CaseDays.of, onsets).persist()
    found, outside, rows, zeros = zip(*days.collect(_extent, onsets), strict=True)
    is_counted = np.zeros(len(listed), dtype=bool)
    is_counted[np.concatenate(found)] = True
    uncounted = onsets.report({"without a date": onsets.undated, NO_ROW: ~onsets.undated & ~is_counted}, calendar)
    n_cases = int(is_counted.sum())
    onsets.warn_of_empty_ends(sum(outside), sum(rows), n_cases, calendar)
    if None not in zeros and absent_days_are_zeros(*(totals := np.sum(zeros, axis=0))):
        warn(
            f"The exposures seem to omit the {step}s without a case: every row has one, and "
            f"{counted(int(totals[1]), step)} between them have no row. Those {step}s are the referents, and leaving "
            f"them out biases a fit toward no effect. Link the cases to the exposures of every {step}.",
            DataWarning,
        )
    return LinkedCases(sites, date, step, n_cases, uncounted, listed, is_counted, days, tuple(names), sum(rows))


def linkage_of(linked: LinkedCases, read: Sequence[Hashable]) -> Linkage:
    """Settle which of the columns that a model reads are the cases' own, and warn of the cases that lack one."""
    listed = [name for name in dict.fromkeys(read) if name in column_names(linked._cases.frame)]
    for name in listed:
        if name in linked._exposure_columns and name not in (linked.date, "date", *linked.site):
            _warn_if_different(linked, name)
    own = tuple(name for name in listed if name not in linked._exposure_columns)
    groups, uncounted = subgroups_of(linked, own), dict(linked.uncounted)
    if lacking := int(np.count_nonzero(linked._is_counted & (groups.of_case < 0))):
        reason = f"without {' or '.join(str(name) for name in own if linked._cases.column(name).isna().any())}"
        if lacking == linked.n_cases:
            raise DataError(f"Every case is {reason}. Fill it in, or leave it out of the model.")
        warn(f"Left out {counted(lacking, 'case')} {reason}.", LeftOutWarning)
        uncounted[reason] = lacking
    return Linkage((*linked.site, *own), own, uncounted, groups.is_crossed, groups.is_continuous)


def check_own_measurements(linked: LinkedCases, names: Sequence[Hashable]) -> None:
    if names:
        warn_of_codes(linked._cases.take(np.flatnonzero(linked._is_counted)), names, "cases")


def subgroups_of(linked: LinkedCases, own: tuple[Hashable, ...]) -> Subgroups:
    if own not in linked._known:
        linked._known[own] = Subgroups.of(linked._cases, own, linked._n_rows)
    return linked._known[own]


def days_of(linked: LinkedCases) -> Shards[CaseDays]:
    return linked._days


def frames_of(linked: LinkedCases, own: tuple[Hashable, ...]) -> Shards[pd.DataFrame]:
    """The counts in frames of whole sites, with a series for each subgroup of the cases' `own` columns."""
    groups = subgroups_of(linked, own)
    if own:
        groups.refuse_too_many(linked._days.total(CaseDays.size, groups))
    return linked._days.map(CaseDays.to_frame, groups)


def as_series(data: Any, date: Hashable, site: Any, step: Step) -> tuple[Hashable, tuple[Hashable, ...], Step]:
    """The date column, sites and step of any data. Linked cases know their own, and those stand for the defaults."""
    if not isinstance(data, LinkedCases):
        return date, as_names(site), step
    for name, given, default, own in (("date", date, "date", data.date), ("step", step, "day", data.step)):
        if given not in (default, own):
            raise DataError(f"These cases were linked with {name}={own!r}, not {given!r}. Leave {name}= out.")
    return data.date, as_names(site) or data.site, data.step


def _ordered(exposures: Any, date: Hashable, sites: tuple[Hashable, ...], step: Step) -> Shards[Table]:
    if is_dask_frame(exposures):
        from envcc.series.partitions import order_partitions, shuffle_by_site

        tables, undated = order_partitions(shuffle_by_site(exposures, date, sites, None), date, sites, step)
    else:
        table = Table.daily(exposures, date, sites, step)
        tables, undated = LocalShards([table]), Undated.of(exposures, table)
    report_undated(undated.rows, date, "exposure row")
    return tables


def _calendar_and_zone(table: Table, date: Hashable) -> tuple[Calendar, tzinfo | None]:
    return table.calendar.take(np.empty(0, dtype=int)), zone_of(table, date)


def _extent(days: CaseDays, onsets: Onsets) -> tuple[Array, int, int, tuple[float, int] | None]:
    return days.cases, onsets.rows_outside(days.table.calendar), len(days.table), _lost_zeros(days)


def _lost_zeros(days: CaseDays) -> tuple[float, int] | None:
    """If every row has a case: the zeros that such counts lead one to expect, and the steps that lack a row."""
    table = days.table
    if len(days.rows) < len(table) or table.frame.attrs.get("fill_zeros") is False:
        return None
    zeros = Zeros.of(np.bincount(days.rows, minlength=len(table)).astype(float), table.calendar.site_starts())
    return None if zeros.present.any() else (zeros.expected.sum(), absent_by_site(table.calendar).sum())


def _warn_if_different(linked: LinkedCases, name: Hashable) -> None:
    cases, values = zip(*linked._days.collect(_on_case_days, name), strict=True)
    both = linked._cases.take(np.concatenate(cases)).column(name), pd.concat(values, ignore_index=True)
    codes = pd.factorize(pd.concat([each.astype(object) for each in both]))[0].reshape(2, -1)
    if differing := int(np.count_nonzero(codes[0] != codes[1])):
        warn(
            f"Both tables have a column {name!r}, and they disagree for {counted(differing, 'case')}. The model uses "
            "that of the exposures. To use that of the cases, rename it.",
            DataWarning,
        )


def _on_case_days(days: CaseDays, name: Hashable) -> tuple[Array, pd.Series]:
    return days.cases, days.table.take(days.rows).column(name)
