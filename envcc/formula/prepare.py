"""From a frame and a formula to the checked arrays of the usable rows, with an account of the others."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from envcc._arguments import check_option
from envcc.errors import DataError, LeftOutWarning, counted, warn
from envcc.formula.evaluator import Evaluator, Value
from envcc.formula.layout import Layout, Shape, shape_of
from envcc.formula.observed import Observed, ObservedRows, Profile
from envcc.formula.parsing import Formula
from envcc.formula.terms import Categories
from envcc.series.calendar import STEPS_A_DAY, Array, Step
from envcc.series.doubts import Roles, Signs, raise_doubts
from envcc.series.frames import as_pandas, column_names, is_dask_frame
from envcc.series.linked import Linkage, LinkedCases, as_series, frames_of, linkage_of, subgroups_of
from envcc.series.listed import OUTCOME
from envcc.series.shards import LocalShards, Shards
from envcc.series.table import Table, check_columns, report_undated

BLOCK_ROWS = 60_000
LARGEST_COUNT = 1e15
_LAGGING = re.compile(r"\b(lag|lag_mean|crossbasis)\(")
_CATEGORIES = re.compile(r"C\(\s*\w+\s*[,)]")


@dataclass(frozen=True)
class Request:
    """What the user asked for, apart from the data.

    Attributes:
        also_needed: More factors that a row must have to be usable, so that several models share their days.
        cases: If the data are linked cases, what the model reads of them.
    """

    evaluator: Evaluator
    date: Hashable = "date"
    site: tuple[Hashable, ...] = ()
    offset: Hashable = None
    also_needed: tuple[str, ...] = ()
    step: Step = "day"
    cases: Linkage | None = None

    @classmethod
    def parse(
        cls,
        formula: str,
        data: Any,
        date: Hashable = "date",
        site: Any = None,
        offset: Any = None,
        context: Mapping[str, Any] | None = None,
        step: Step = "day",
    ) -> "Request":
        check_option("step", step, STEPS_A_DAY)
        available = column_names(data)
        evaluator = Evaluator.capture(Formula.parse(formula, available), available, context)
        date, site, step = as_series(data, date, site, step)
        request = cls(evaluator, date, site, offset, step=step)
        return request.linked_to(data) if isinstance(data, LinkedCases) else request

    def linked_to(self, linked: LinkedCases, also_read: Sequence[Hashable] = ()) -> "Request":
        """With the cases' own columns that it reads, each combination of which is a series of counts."""
        formula = self.formula
        cases = linkage_of(linked, (*self.site, *formula.columns, *also_read, self.offset))
        if own := [name for name in formula.placeholders(formula.response).values() if name in cases.own]:
            raise DataError(
                f"The outcome of linked cases is {OUTCOME!r}, not {own[0]!r}. To study some of the cases, link only "
                "those, or make their column a modifier."
            )
        request = replace(self, cases=cases)
        return request if cases.is_crossed else request.with_bases_of_cases(linked)

    def with_bases_of_cases(self, linked: LinkedCases) -> "Request":
        """With the bases of the cases' own columns, learned as if each subgroup had every row of the exposures."""
        assert self.cases is not None
        groups = subgroups_of(linked, self.cases.own)
        factors = tuple(factor for factor in self.formula.factors if self.reads_only_cases(factor))
        table = LocalShards([Table.plain(groups.values)])
        return replace(self, evaluator=self.evaluator.learn(factors, table, copies=groups.exposure_rows))

    def reads_cases(self, factor: str) -> bool:
        return self.cases is not None and not set(self.formula.placeholders(factor).values()).isdisjoint(self.cases.own)

    def reads_only_cases(self, factor: str) -> bool:
        read = set(self.formula.placeholders(factor).values())
        return self.cases is not None and bool(read) and read <= set(self.cases.own) and not _LAGGING.search(factor)

    @property
    def series(self) -> tuple[Hashable, ...]:
        """The columns that tell one series of counts from another."""
        return self.site if self.cases is None else tuple(dict.fromkeys((*self.site, *self.cases.series)))

    @property
    def formula(self) -> Formula:
        return self.evaluator.formula

    @property
    def roles(self) -> Roles:
        """What the checks of the data need to know. A column that only gives categories or sites is no measurement."""
        formula = self.formula
        measuring = [factor for factor in (formula.response, *formula.factors) if not _CATEGORIES.match(factor)]
        read = [*(name for factor in measuring for name in formula.placeholders(factor).values()), self.offset]
        measured = tuple(name for name in dict.fromkeys(read) if name not in (None, self.date, *self.series))
        return Roles(formula.name(formula.response), self.offset, measured, self.date, self.site)

    @property
    def reads_parts_of_date(self) -> bool:
        """Whether a term has the likes of `date.dt.month`."""
        return any(
            name == self.date and f"{placeholder}.dt." in factor
            for factor in (self.formula.response, *self.formula.factors)
            for placeholder, name in self.formula.placeholders(factor).items()
        )


@dataclass(frozen=True)
class Rows:
    """The usable rows of some whole sites: those that have their count and every model column."""

    table: Table
    matrix: Array
    counts: Array
    offset: Array | None

    @classmethod
    def join(cls, pieces: Sequence["Rows"], whole: Table) -> "Rows":
        """The pieces of one table as one piece."""
        if len(pieces) == 1:
            return pieces[0]
        times = np.concatenate([piece.table.calendar.time() for piece in pieces])
        offsets = [piece.offset for piece in pieces if piece.offset is not None]
        return cls(
            whole.take(np.searchsorted(whole.calendar.time(), times)),
            np.concatenate([piece.matrix for piece in pieces]),
            np.concatenate([piece.counts for piece in pieces]),
            np.concatenate(offsets) if offsets else None,
        )

    def with_columns(self, more: Array) -> "Rows":
        """With more columns, and without the rows that miss one."""
        return replace(self, matrix=np.hstack([self.matrix, more])).take(np.flatnonzero(~np.isnan(more).any(axis=1)))

    def take(self, kept: Array) -> "Rows":
        offset = None if self.offset is None else self.offset[kept]
        return Rows(self.table.take(kept), self.matrix[kept], self.counts[kept], offset)


@dataclass(frozen=True)
class Prepared:
    """A model's data.

    Attributes:
        tables: Every row that has a date, usable or not.
        observed: What answers need of the data.
        lost_cases: For linked cases, the number on rows that are left out, for each reason.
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
    undated: int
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
) -> tuple[Shards[Table], int]:
    """The dated rows in order, in pieces of whole sites, and the number of the others."""
    if isinstance(data, LinkedCases) and data.is_local:
        (data,) = frames_of_whole_sites(request, data, more_columns).gather()
    if is_dask_frame(data) or isinstance(data, LinkedCases):
        from envcc.series.partitions import order_partitions

        frames = frames_of_whole_sites(request, data, more_columns)
        tables, undated = order_partitions(frames, request.date, request.series, request.step)
    else:
        table = Table.daily(data, request.date, request.series, request.step)
        tables, undated = LocalShards([table]), len(table.frame) - len(table)
    report_undated(undated, request.date)
    return tables, undated


def prepare_series(request: Request, data: Any, more_columns: tuple[Hashable, ...] | None = ()) -> Prepared:
    return prepare(request, *daily_tables(request, data, more_columns))


def prepare(request: Request, tables: Shards[Table], undated: int = 0) -> Prepared:
    given = tables
    if request.reads_parts_of_date:
        tables = tables.map(Table.with_days_in, request.date).persist()
    evaluator = _learned(request, (request.formula.response, *request.formula.factors, *request.also_needed), tables)
    evaluated = tables.map(_evaluate, replace(request, evaluator=evaluator))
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
    observed = Observed.of(evaluated.map(_observed, read), [survey.profiles for survey in surveys])
    observed, lost = replace(observed, once=_once(request)), sum((each.lost for each in surveys), Counter[str]())
    report_lost_cases(lost)
    evaluated = evaluated.keep([survey.n_usable > 0 for survey in surveys])
    if tables.is_local:
        evaluated = LocalShards([block for whole in evaluated.gather() for block in whole.blocks()])
    n_usable, n_sites = sum(survey.n_usable for survey in surveys), sum(survey.n_sites for survey in surveys)
    longest_span = max(survey.longest_span for survey in surveys)
    rows = evaluated.map(_assemble, layout)
    return Prepared(request, layout, tables, rows, left_out, n_usable, n_sites, longest_span, undated, observed, lost)


def report_lost_cases(lost: Counter[str]) -> None:
    if lost:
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
class _Evaluated:
    table: Table
    values: Mapping[str, Value]
    counts: Array
    offset: Array | None
    usable: Array
    left_out: Counter[str]
    lost: Counter[str]

    def take(self, rows: Array | slice) -> "_Evaluated":
        values: dict[str, Value] = {
            factor: replace(value, codes=value.codes[rows]) if isinstance(value, Categories) else value[rows]
            for factor, value in self.values.items()
        }
        offset = None if self.offset is None else self.offset[rows]
        return replace(
            self,
            table=self.table.take(rows),
            values=values,
            counts=self.counts[rows],
            offset=offset,
            usable=self.usable[rows],
        )

    def blocks(self) -> list["_Evaluated"]:
        """Runs of whole sites that are small enough to stay in the processor's cache."""
        if self.table.days is None or len(self.table) <= BLOCK_ROWS:
            return [self]
        starts = self.table.days.site_starts()
        cuts = np.unique([*starts[np.unique(starts // BLOCK_ROWS, return_index=True)[1]], starts[-1]]).tolist()
        blocks = (self.take(slice(start, stop)) for start, stop in itertools.pairwise(cuts))
        return [block for block in blocks if block.usable.any()]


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


def _evaluate(table: Table, request: Request) -> _Evaluated:
    formula, evaluator = request.formula, request.evaluator
    counts = evaluator.numbers(table, formula.response)
    _check_counts(table, counts, formula.name(formula.response))
    offset = None if request.offset is None else table.numbers(request.offset)
    values = {factor: evaluator.value(table, factor) for factor in formula.factors}
    needed: list[tuple[Hashable, Value | None]] = [(formula.name(formula.response), counts), (request.offset, offset)]
    needed += [(formula.name(factor), value) for factor, value in values.items()]
    needed += [(formula.name(factor), evaluator.value(table, factor)) for factor in request.also_needed]
    usable, left_out, lost = np.ones(len(table), dtype=bool), Counter[str](), Counter[str]()
    for name, value in needed:
        if value is not None and (missing := _is_missing(value) & usable).any():
            left_out[f"without {name}"] = int(missing.sum())
            usable &= ~missing
            if request.cases is not None:
                lost[f"without {name}"] = int(np.nansum(counts[missing]))
    return _Evaluated(table, values, counts, offset, usable, left_out, +lost)


def _is_missing(value: Value) -> Array:
    if isinstance(value, Categories):
        return value.codes < 0
    return np.isnan(value if value.ndim == 1 else value @ np.ones(value.shape[1]))


def _check_counts(table: Table, counts: Array, name: str) -> None:
    faults = {
        "negative": counts < 0,
        "not a whole number": np.floor(counts) < counts,
        "too large": counts > LARGEST_COUNT,
    }
    for fault, where in faults.items():
        if where.any():
            raise DataError(
                f"The outcome {name!r} is {fault} ({counts[where][0]:g}) at {table.describe(where)}. It must count "
                "events: correct those values or set them to missing. For rates, give the counts and an offset."
            )


def _survey(evaluated: _Evaluated, roles: Roles, is_whole: bool, profiled: Sequence[str]) -> _Survey:
    profiles = _observed(evaluated, profiled).profiles(profiled) if profiled else {}
    signs = Signs.of(evaluated.table, evaluated.counts, evaluated.offset, roles, is_whole)
    shapes = {factor: shape_of(value, evaluated.usable) for factor, value in evaluated.values.items()}
    calendar, n_usable = evaluated.table.days, int(evaluated.usable.sum())
    if calendar is None:
        return _Survey(shapes, signs, profiles, evaluated.left_out, evaluated.lost, n_usable, 1, 0)
    spans = (calendar.last - calendar.first + 1).astype(int)
    left_out = Counter({"with no row in the data": calendar.n_absent()}) + evaluated.left_out
    return _Survey(shapes, signs, profiles, left_out, evaluated.lost, n_usable, len(spans), int(spans.max()))


def _observed(evaluated: _Evaluated, columns: Sequence[str]) -> ObservedRows:
    return ObservedRows.of(evaluated.table, columns, ~np.isnan(evaluated.counts), evaluated.usable, evaluated.counts)


def _every_row(table: Table, columns: Sequence[str]) -> ObservedRows:
    return ObservedRows.of(table, columns, *np.ones((2, len(table)), dtype=bool))


def _shapes(table: Table, evaluator: Evaluator) -> dict[str, Shape]:
    values = {factor: evaluator.value(table, factor) for factor in evaluator.formula.factors}
    return {factor: shape_of(value, ~_is_missing(value)) for factor, value in values.items()}


def _counted_days(evaluated: _Evaluated) -> tuple[Table, Array]:
    return evaluated.table, evaluated.counts


def _assemble(evaluated: _Evaluated, layout: Layout) -> Rows:
    used = evaluated if evaluated.usable.all() else evaluated.take(np.flatnonzero(evaluated.usable))
    # Copies, so that a fit does not change if the user's frame does.
    offset = None if used.offset is None else used.offset.copy()
    return Rows(used.table, layout.matrix(used.values, len(used.table)), used.counts.copy(), offset)
