"""What all sites' fits must share for their answers to be comparable: knots, the increase, and the groups."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.answers import curves
from envcc.answers.contrast import announce
from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Setting
from envcc.answers.naming import Choice
from envcc.answers.question import Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.errors import DataError, LeftOutWarning, collecting_warnings, counted, warn
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import compile_factor
from envcc.formula.prepare import Request, outline
from envcc.formula.readings import argument_of, basis_of
from envcc.series.shards import Shards
from envcc.series.table import Table, holds_numbers


@dataclass(frozen=True)
class Common:
    """The request and the question as every site gets them.

    Attributes:
        request: With the bases that were learned from all sites.
        question: With `per` as a number.
        references: The level of each modifier that the user left open, by source.
        averaged: The levels of each modifier over which the answer is a mean, by source.
    """

    request: Request
    question: Question
    references: dict[str, Setting] = field(default_factory=dict)
    averaged: dict[str, Setting] = field(default_factory=dict)

    @classmethod
    def settle(
        cls, request: Request, question: Question, frames: Shards[pd.DataFrame], own_knots: bool = False
    ) -> Self:
        """Read what is needed from all sites together, and issue the question's warnings once.

        With `own_knots` the sites share no spline, but still a `scale()`, which sets the unit of their answers.
        """

        def is_shared(call: str) -> bool:
            return not (own_knots and basis_of(call) == call)

        def sharing(learned: Evaluator, keys: Iterable[str]) -> Request:
            bases = {key: learned.bases[key] for key in keys if is_shared(key)}
            return replace(request, evaluator=replace(request.evaluator, bases=bases, extents=learned.extents))

        formula, related = request.formula, _related_terms(request)
        exposure = formula.terms[0]
        is_plain = len(related) == len(exposure) == len(formula.placeholders(exposure[0])) == 1
        is_plain &= question.per != "iqr" and not question.given and question.at is None
        if is_plain and not any(is_shared(call.key) for call in compile_factor(exposure[0]).learned):
            return cls(request, question)
        tables = _readable_sites(frames, request)
        if is_plain:
            learned = request.evaluator.learn(exposure, tables, request.site)
            return cls(sharing(learned, learned.bases), question)
        # Other terms keep only what `given` may name of them.
        named = [term for term in formula.terms if term not in related and question.given]
        alone = replace(request.evaluator, formula=replace(formula, terms=(*related, *named)))
        model = Contrasts(*outline(replace(request, evaluator=alone), tables))
        choices, given = [Choice(model.layout.terms[0].name)], model.read(question.given)
        try:
            asked = question.ask(model)
            question, contrast = asked.question, asked.contrast
        except NoSingleEffectError:
            contrast = curves.as_contrast(
                model, np.empty(0), curves.sweeps_of(model, choices, given), given, np.empty(0)
            )
        announce([contrast])
        # A modifier whose value is given keeps each site's own knots, like any covariate.
        shared = " ".join([*exposure, *(each.source for each in contrast.unchosen)])
        with contextlib.suppress(DataError):
            shared += " ".join(curves.sweeps_of(model, choices, given)[0][1].moving)
        request = sharing(model.evaluator, [key for key in model.evaluator.bases if key in shared])
        levelled = [each for each in contrast.unchosen if each.groups]
        references = {
            argument_of(each.source): replace(each, source=argument_of(each.source), is_given=True)
            for each in levelled
            if each.value is not None
        }
        averaged = {each.source: each for each in levelled if each.value is None and each.is_category}
        return cls(request, question, references, averaged)

    def check_levels(self, settings: dict[str, Setting]) -> None:
        for source, every in self.averaged.items():
            if source in settings and settings[source].groups != every.groups:
                raise DataError(f"It lacks a level of {every.name}, over which the effect is a mean. Use given=.")


def split_sites(frame: pd.DataFrame, request: Request) -> list[tuple[Any, np.ndarray]]:
    """Each site's label and row positions. A row with neither a site nor a date belongs to none."""
    table = Table.plain(frame)
    unlabelled = np.any([table.column(name).isna() for name in request.site], axis=0)
    if (blank := unlabelled & table.dates(request.date).isna().to_numpy()).any():
        warn(f"Left out {counted(blank.sum(), 'row')} with neither a site nor a date.", LeftOutWarning)
    table = table.take(np.flatnonzero(~blank))
    _, codes, labels = table.sites(request.site)
    order = np.argsort(codes, kind="stable")
    bounds = pairwise(np.searchsorted(codes[order], np.arange(len(labels) + 1)))
    positions = np.asarray(table.rows)[order]
    return [(label, positions[start:stop]) for label, (start, stop) in zip(labels, bounds, strict=True)]


def _related_terms(request: Request) -> list[tuple[str, ...]]:
    """The exposure, and the other terms that read one of its columns."""
    formula = request.formula
    columns = formula.placeholders(" ".join(formula.terms[0]))
    return [term for term in formula.terms if any(column in factor for column in columns for factor in term)]


def _readable_sites(frames: Shards[pd.DataFrame], request: Request) -> Shards[Table]:
    tables: Shards[Any] = frames.map(_without_faulty_sites, request).persist()
    readable = tables.collect(isinstance, Table)
    if not any(readable):
        raise DataError(f"No site could be fitted. {next(filter(None, tables.gather()), 'The data have no rows.')}")
    return tables.keep(readable)


def _without_faulty_sites(frame: pd.DataFrame, request: Request) -> Table | str:
    """The sites whose dates and exposure can be read, or else the last fault. Their own fits report the others."""
    with contextlib.suppress(DataError):
        return _readable(frame, request)
    sound, fault = [], ""
    with collecting_warnings():
        for _, positions in split_sites(frame, request):
            try:
                _readable(frame.iloc[positions], request)
                sound.append(positions)
            except DataError as error:
                fault = str(error)
    return _readable(frame.iloc[np.concatenate(sound)], request) if sound else fault


def _readable(frame: pd.DataFrame, request: Request) -> Table:
    table = Table.daily(frame, request.date, request.series, request.step)
    read = request.formula.placeholders(" ".join(factor for term in _related_terms(request) for factor in term))
    for name in set(read.values()) & set(request.roles.measured):
        if holds_numbers(values := table.column(name)):
            table.numbers(name)
        else:
            table.refuse_numbers_as_text(values, name)
    return table.with_days_in(request.date) if request.reads_parts_of_date else table
