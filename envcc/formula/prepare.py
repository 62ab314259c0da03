"""From a frame and a formula to the checked arrays of the usable rows, with an account of the others."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from envcc.errors import DataError, LeftOutWarning, counted, warn
from envcc.formula.evaluator import Evaluator
from envcc.formula.layout import Layout, Shape, shape_of
from envcc.formula.observed import Observed, ObservedRows, Profile
from envcc.formula.request import Request
from envcc.formula.rows import Evaluated, Rows, assemble, evaluate, is_missing, observed_rows
from envcc.series.absences import NO_ROW, absent_by_site
from envcc.series.calendar import Array
from envcc.series.doubts import Roles, Signs, raise_doubts
from envcc.series.frames import as_pandas, is_dask_frame
from envcc.series.linked import LinkedCases, frames_of
from envcc.series.shards import LocalShards, Shards
from envcc.series.table import Table, check_columns, report_undated
from envcc.series.undated import ALL_DATED, Undated

__all__ = [
    "Prepared",
    "Request",
    "Rows",
    "daily_tables",
    "frames_of_whole_sites",
    "outline",
    "prepare",
    "prepare_series",
]

SHARD_ROWS = 60_000
SHARD_NUMBERS = 500_000


@dataclass(frozen=True)
class Prepared:
    """A model's data.

    Attributes:
        tables: Every row that has a date, usable or not.
        observed: What answers need of the data.
        lost_cases: The events on the rows that are left out, for each reason.
        left_out: The number of rows left out for each reason. A row counts once, under its first reason.
        longest_span: The calendar days of the longest site.
    """

    request: Request
    layout: Layout
    tables: Shards[Table]
    rows: Shards[Rows]
    left_out: Counter[str]
    n_usable: int
    n_sites: int
    longest_span: int
    undated: Undated
    observed: Observed
    lost_cases: Counter[str]

    @property
    def outcome(self) -> str:
        return self.request.formula.name(self.request.formula.response)

    def persist(self) -> "Prepared":
        """Keep the model's columns, for several fits."""
        return replace(self, rows=self.rows.persist())


def frames_of_whole_sites(request: Request, data: Any, more_columns: tuple[Hashable, ...] | None) -> Shards[Any]:
    """The data in frames that each hold whole sites. `more_columns` are those the design reads; None means any."""
    needed = (request.offset, *(more_columns or ()))
    if isinstance(data, LinkedCases):
        assert request.cases is not None
        return frames_of(data, request.cases.own)
    if not is_dask_frame(data):
        data = as_pandas(data)
        check_columns(data, request.date, (*request.site, *needed))
        return LocalShards([data])
    from envcc.series.partitions import shuffle_by_site

    wanted = None if more_columns is None else (*request.formula.columns, *needed)
    return shuffle_by_site(data, request.date, request.site, wanted)


def daily_tables(
    request: Request, data: Any, more_columns: tuple[Hashable, ...] | None = ()
) -> tuple[Shards[Table], Undated]:
    """The dated rows in order, in shards of whole sites, and the others."""
    outcome = request.formula.name(request.formula.response)
    if isinstance(data, LinkedCases) and data.is_local:
        (data,) = frames_of_whole_sites(request, data, more_columns).gather()
    if is_dask_frame(data) or isinstance(data, LinkedCases):
        from envcc.series.partitions import order_partitions

        frames = frames_of_whole_sites(request, data, more_columns)
        tables, undated = order_partitions(frames, request.date, request.series, request.step, outcome)
    else:
        table = Table.daily(data, request.date, request.series, request.step)
        tables, undated = LocalShards([table]), Undated.of(table.frame, table, outcome)
    report_undated(undated.rows, request.date)
    return tables, undated


def prepare_series(request: Request, data: Any, more_columns: tuple[Hashable, ...] | None = ()) -> Prepared:
    return prepare(request, *daily_tables(request, data, more_columns))


def prepare(request: Request, tables: Shards[Table], undated: Undated = ALL_DATED) -> Prepared:
    given = tables
    if request.reads_parts_of_date:
        tables = tables.map(Table.with_days_in, request.date).persist()
    evaluator = _learned(request, (request.formula.response, *request.formula.factors, *request.also_needed), tables)
    evaluated = tables.map(evaluate, replace(request, evaluator=evaluator))
    if tables.is_local:
        evaluated = evaluated.persist()
    read, roles = request.formula.columns_of_terms, request.roles
    surveys = evaluated.collect(_survey, roles, tables.is_local and len(tables) == 1, () if tables.is_local else read)
    raise_doubts([survey.signs for survey in surveys], evaluated.map(_counted_days), roles, given)
    left_out = sum((survey.left_out for survey in surveys), Counter[str]())
    if not any(survey.n_usable for survey in surveys):
        reasons = "; ".join(f"{number:,} {reason}" for reason, number in left_out.items())
        raise DataError(
            f"No row has the outcome and every term ({reasons}). Drop a term that is mostly missing, or, "
            "if a variable is not measured daily, use a single lag of it."
        )
    layout = Layout.build(evaluator, [survey.shapes for survey in surveys if survey.n_usable])
    observed = Observed.of(evaluated.map(observed_rows, read, request.site), [survey.profiles for survey in surveys])
    observed, lost = replace(observed, once=_once(request)), sum((each.lost for each in surveys), Counter[str]())
    report_lost_cases(request, lost)
    evaluated = evaluated.keep([survey.n_usable > 0 for survey in surveys])
    if tables.is_local:
        evaluated = LocalShards([shard for whole in evaluated.gather() for shard in _shards(whole, len(layout.names))])
    n_usable, n_sites = sum(survey.n_usable for survey in surveys), sum(survey.n_sites for survey in surveys)
    longest_span = max(survey.longest_span for survey in surveys)
    rows = evaluated.map(assemble, layout)
    return Prepared(request, layout, tables, rows, left_out, n_usable, n_sites, longest_span, undated, observed, lost)


def report_lost_cases(request: Request, lost: Counter[str]) -> None:
    if lost and request.cases is not None and request.also_needed:  # the same words for each of the models
        warn(f"The comparison leaves out {counted(lost.total(), 'case')} without a term of some model.", LeftOutWarning)
    elif lost and request.cases is not None:
        reasons = "; ".join(f"{number:,} {reason}" for reason, number in lost.items())
        warn(f"Left out {counted(lost.total(), 'case')} with a missing exposure: {reasons}.", LeftOutWarning)


def _once(request: Request) -> Callable[[Table], Array] | None:
    """Where sites have a series for each of their own cases, the rows that give every exposure its due weight."""
    return None if request.cases is None or request.cases.is_crossed else request.cases.first_series


def _learned(request: Request, factors: tuple[str, ...], tables: Shards[Table]) -> Evaluator:
    evaluator = request.evaluator
    if once := _once(request):
        of_exposures = tuple(factor for factor in factors if not request.reads_cases(factor))
        evaluator = evaluator.learn(of_exposures, tables.map(_rows_where, once), request.site)
    return evaluator.learn(factors, tables, request.site)


def _rows_where(table: Table, where: Callable[[Table], Array]) -> Table:
    return table.take(np.flatnonzero(where(table)))


def outline(request: Request, tables: Shards[Table]) -> tuple[Layout, Observed]:
    """The formula's columns and levels on all dated rows, for a question that must be settled before any fit."""
    evaluator, read = _learned(request, request.formula.factors, tables), request.formula.columns_of_terms
    layout = Layout.build(evaluator, tables.collect(_shapes, evaluator))
    return layout, replace(Observed.of(tables.map(_every_row, read), [{}]), once=_once(request))


@dataclass(frozen=True)
class _Survey:
    shapes: Mapping[str, Shape]
    signs: Signs
    profiles: Mapping[str, Profile]
    left_out: Counter[str]
    lost: Counter[str]
    n_usable: int
    n_sites: int
    longest_span: int


def _shards(whole: Evaluated, width: int) -> list[Evaluated]:
    """Runs of whole sites that are small enough to stay in the processor's cache."""
    if whole.table.days is None or len(whole.table) <= SHARD_ROWS:
        return [whole]
    starts, most = whole.table.days.site_starts(), min(SHARD_ROWS, max(SHARD_NUMBERS // width, SHARD_ROWS // 4))
    rows = math.ceil(len(whole.table) / math.ceil(len(whole.table) / most))  # equal, so that no thread waits
    cuts = np.unique([*starts[np.unique(starts // rows, return_index=True)[1]], starts[-1]]).tolist()
    shards = (whole.take(slice(start, stop)) for start, stop in itertools.pairwise(cuts))
    return [shard for shard in shards if shard.usable.any()]


def _survey(evaluated: Evaluated, roles: Roles, is_whole: bool, profiled: Sequence[str]) -> _Survey:
    profiles = observed_rows(evaluated, profiled, roles.site).profiles(profiled) if profiled else {}
    signs = Signs.of(evaluated.table, evaluated.counts, evaluated.offset, roles, is_whole)
    shapes = {factor: shape_of(value, evaluated.usable) for factor, value in evaluated.values.items()}
    calendar, n_usable = evaluated.table.days, int(evaluated.usable.sum())
    if calendar is None:
        return _Survey(shapes, signs, profiles, evaluated.left_out, evaluated.lost, n_usable, 1, 0)
    spans = (calendar.last - calendar.first + 1).astype(int)
    left_out = Counter({NO_ROW: int(absent_by_site(calendar).sum())}) + evaluated.left_out
    return _Survey(shapes, signs, profiles, left_out, evaluated.lost, n_usable, len(spans), int(spans.max()))


def _every_row(table: Table, columns: Sequence[str]) -> ObservedRows:
    return ObservedRows.of(table, columns, *np.ones((2, len(table)), dtype=bool))


def _shapes(table: Table, evaluator: Evaluator) -> dict[str, Shape]:
    values = {factor: evaluator.value(table, factor) for factor in evaluator.formula.factors}
    return {factor: shape_of(value, ~is_missing(value)) for factor, value in values.items()}


def _counted_days(evaluated: Evaluated) -> tuple[Table, Array]:
    return evaluated.table, evaluated.counts
