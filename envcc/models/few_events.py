"""Prepares a list of cases, or counts that are mostly zero, at a cost that follows the events.

A set without events adds nothing to the likelihood, so one pass finds the others and only those get the model's
columns. Whatever needs every day, as an adjustment does, has the rest computed when it asks.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from envcc.formula.evaluator import Value
from envcc.formula.expressions import compile_factor
from envcc.formula.layout import Layout, Shape, shape_of
from envcc.formula.observed import Observed, ObservedRows
from envcc.formula.prepare import Prepared, daily_tables, prepare, report_lost_cases
from envcc.formula.request import Request
from envcc.formula.rows import assemble, check_counts, is_missing, observed_rows
from envcc.formula.stretches import ObservedExposures, Stretch
from envcc.models.eventful import Eventful, Finder
from envcc.models.matching import Matching, match, match_on_demand
from envcc.referents.design import BuiltInDesign
from envcc.series.calendar import Array
from envcc.series.doubts import Signs, raise_doubts
from envcc.series.frames import own_copy
from envcc.series.linked import LinkedCases, days_of, subgroups_of
from envcc.series.listed import OUTCOME
from envcc.series.shards import LocalShards, Shards
from envcc.series.subgroups import SETTLED, CaseDays, Subgroups
from envcc.series.table import Table, holds_numbers
from envcc.series.undated import Undated

STRETCH_ROWS = 250_000
MOST_STRETCH_ROWS = 4_000_000  # with a series for each subgroup
FEWEST_ROWS = 50_000
MOST_EVENTS_A_SET = 0.5


def prepare_matched(request: Request, data: Any, design: BuiltInDesign) -> tuple[Prepared, Matching | None]:
    """The data of one fit, with its matching if only the sets that have events were evaluated."""
    can_save = _can_save(request, design)
    if can_save and isinstance(data, LinkedCases) and (found := _of_cases(request, data, design)):
        return found
    tables, undated = daily_tables(request, data, design.columns_read)
    if can_save and request.cases is None and (wholes := _mostly_zero(request, tables, design)):
        request = _learned(request, wholes, request.formula.factors, 1)
        if found := _find(request, wholes, design, {}, undated):
            return found
    return prepare(request, tables, undated), None


def _can_save(request: Request, design: BuiltInDesign) -> bool:
    """A user's design may read any column, and a summary needs a whole column."""
    formula = request.formula
    is_row_wise = not any(compile_factor(factor).whole_column for factor in formula.factors)
    return is_row_wise and bool(formula.bare_column(formula.response)) and design.columns_read is not None


def _of_cases(request: Request, linked: LinkedCases, design: BuiltInDesign) -> tuple[Prepared, Matching] | None:
    assert request.cases is not None
    formula, own = request.formula, request.cases.own
    groups, of_cases = subgroups_of(linked, own), [name for name in formula.factors if request.reads_cases(name)]
    others = tuple(name for name in formula.factors if name not in of_cases)
    learners = (call.learner for name in formula.factors for call in compile_factor(name).learned)
    if (
        formula.bare_column(formula.response) != OUTCOME
        or {OUTCOME, *own} & {request.offset, *design.matched_columns}
        or OUTCOME in formula.columns_of_terms
        or not all(map(request.reads_only_cases, of_cases))
        or (own and groups.is_crossed and any(map(formula.placeholders, learners)))
    ):
        return None
    request = request.with_bases_of_cases(linked)
    values = {name: request.evaluator.value(Table.plain(groups.values), name) for name in of_cases}
    if any(is_missing(value).any() for value in values.values()):
        return None
    all_rows = days_of(linked).total(CaseDays.size, groups) if own else 0
    wholes = days_of(linked).map(_stretch_of_cases, request, groups, all_rows).persist()
    request = _learned(request, wholes, others, len(groups) if groups.is_crossed else 1)
    return _find(request, wholes, design, values, Undated(), groups, all_rows)


def _stretch_of_cases(days: CaseDays, request: Request, groups: Subgroups, all_rows: int) -> Stretch:
    table = days.table.with_days_in(request.date) if request.reads_parts_of_date else replace(days.table)
    return Stretch(table, None, days, groups, all_rows)


def _mostly_zero(request: Request, tables: Shards[Table], design: BuiltInDesign) -> Shards[Stretch] | None:
    if not tables.is_local or design.spans_series or len(table := tables.gather()[0]) < FEWEST_ROWS:
        return None
    outcome = request.formula.name(request.formula.response)
    if not holds_numbers(column := table.column(outcome)):
        return None
    size = 1 + 2 * len(design.spacings) if design.spacings else 4.4 if design.matches_weekday else 30
    if (table.as_numbers(column.iloc[::11].clip(0, 1), outcome) > 0).mean() * size > MOST_EVENTS_A_SET:
        return None
    table = replace(table, frame=own_copy(table.frame))
    check_counts(table, counts := table.numbers(outcome), outcome)
    return LocalShards([Stretch(table.with_days_in(request.date) if request.reads_parts_of_date else table, counts)])


def _learned(request: Request, wholes: Shards[Stretch], factors: tuple[str, ...], copies: int) -> Request:
    tables = wholes.map(attrgetter("table"))
    return replace(request, evaluator=request.evaluator.learn(factors, tables, request.site, copies))


def _find(
    request: Request,
    wholes: Shards[Stretch],
    design: BuiltInDesign,
    of_cases: dict[str, Value],
    undated: Undated,
    groups: Subgroups | None = None,
    all_rows: int = 0,
) -> tuple[Prepared, Matching] | None:
    """None if no set has events. The whole table then says why."""
    stretches = wholes
    if wholes.is_local:
        (whole,) = wholes.gather()
        rows = min(STRETCH_ROWS, MOST_STRETCH_ROWS * len(whole.table) // max(all_rows, 1))
        stretches = LocalShards(whole.split(rows))
    found = stretches.map(Finder(request, design, of_cases)).persist()
    tallies, left_outs, losts, shapes = zip(*found.collect(_account), strict=True)
    tally, left_out, lost = (_total(each) for each in (tallies, left_outs, losts))
    if not tally["events"]:
        return None
    signs, n_sites, spans = zip(*wholes.collect(_survey, request, wholes.is_local), strict=True)
    raise_doubts(signs, wholes.map(_counted_days, request), request.roles, wholes)  # type: ignore[arg-type]
    report_lost_cases(request, lost)

    has_days, has_events = ([each[name] > 0 for each in tallies] for name in ("usable", "events"))
    known = shapes[has_events.index(True)]
    known |= {name: shape_of(value, np.ones(len(groups or ()), dtype=bool)) for name, value in of_cases.items()}
    levels = [{name: shape for name, shape in each.items() if name not in of_cases} for each in shapes]
    layout = Layout.build(request.evaluator, [known | each for each, ok in zip(levels, has_days, strict=True) if ok])
    eventful = match(found.keep(has_events).map(attrgetter("evaluated")).map(assemble, layout), design, OUTCOME)

    evaluated, read = stretches.map(Stretch.evaluated, request), request.formula.columns_of_terms
    usable = found.map(attrgetter("usable")).persist()
    if wholes.is_local:
        usable = LocalShards([np.concatenate(usable.gather())])
    of_exposures = [name for name in read if groups is None or name not in groups.values.columns]
    seen = wholes.map(_observed, usable, of_exposures)
    observed = Observed.of(seen, [{}] if seen.is_local else seen.collect(ObservedRows.profiles, of_exposures))
    if groups is not None:
        observed = ObservedExposures(
            evaluated.map(observed_rows, read, request.site), exposures=observed, groups=groups
        )
    tables, rows_of_all = evaluated.map(attrgetter("table")), evaluated.keep(has_days).map(assemble, layout)
    sizes = tally["usable"], sum(n_sites), max(spans), undated
    prepared = Prepared(request, layout, tables, rows_of_all, left_out, *sizes, observed, lost)
    return prepared, match_on_demand(rows_of_all, design, tally, eventful)


def _total(counters: Sequence[Counter[str]]) -> Counter[str]:
    """The sum, in the first one's order even where that has zeros."""
    total = Counter[str]()
    for each in counters:
        total.update(each)
    return +total


def _account(found: Eventful) -> tuple[Counter[str], Counter[str], Counter[str], dict[str, Shape]]:
    rows = found.evaluated
    shapes = {} if rows is None else {name: shape_of(value, rows.usable) for name, value in rows.values.items()}
    return found.tally, found.left_out, found.lost, shapes | dict(found.levels)


def _counted_days(whole: Stretch, request: Request) -> tuple[Table, Array]:
    if whole.counts is not None:
        return whole.table, whole.counts
    frame = whole.table.frame.copy(deep=False)
    frame.attrs = {**frame.attrs, **SETTLED}
    table = replace(whole.table, frame=frame)
    if request.offset is None:  # only an offset is judged by the counts
        return table, np.broadcast_to(0.0, len(table))
    return table, np.bincount(whole.events()[0], minlength=len(table)).astype(float)


def _survey(whole: Stretch, request: Request, is_all: bool) -> tuple[Signs, int, int]:
    (table, counts), roles = _counted_days(whole, request), request.roles
    if request.cases is not None:
        sites = tuple(name for name in request.cases.series if name not in request.cases.own)
        roles = replace(roles, measured=tuple(name for name in roles.measured if name != OUTCOME), site=sites)
    offset = None if request.offset is None else table.numbers(request.offset)
    signs = Signs.of(table, counts, offset, roles, is_all)
    return signs, int(whole.copies().sum()), int((table.calendar.last - table.calendar.first).max()) + 1


def _observed(whole: Stretch, usable: Array, columns: Sequence[str]) -> ObservedRows:
    counted = np.broadcast_to(True, len(usable)) if whole.counts is None else ~np.isnan(whole.counts)
    return ObservedRows.of(whole.table, columns, counted, usable, whole.counts)
