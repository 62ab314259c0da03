"""Whether a model that was built from options needs the weekday, and can take it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import ConvergenceError, DataError, InferenceWarning, collecting_warnings, warn
from envcc.formula.prepare import Request, prepare_series
from envcc.models import case_crossover
from envcc.models.checks.more_terms import weekday_term
from envcc.referents import Design
from envcc.series.calendar import as_dates
from envcc.series.linked import LinkedCases

MOST_ROWS = 20_000
AMPLE_EVENTS = 200


def takes_weekday(
    formula: str, data: pd.DataFrame | LinkedCases, designs: Sequence[Design], where: Mapping[str, Any]
) -> bool:
    """Judged by the model's columns, so that any spelling of it counts. An exposure such as Monday would be lost to it.

    Args:
        formula: The model without the added term.
        data: The series.
        designs: Those that do not match on the weekday.
        where: The other keywords of `case_crossover` that describe the data.
    """
    try:
        with collecting_warnings():  # the fit will give them, and any error
            prepared = prepare_series(Request.parse(formula, data, **where), data)
    except DataError:
        return False
    if not (shards := [rows for rows in prepared.rows.gather() if len(rows.table)]):
        return False
    weekday = np.concatenate([as_dates(rows.table.calendar.day).day_of_week for rows in shards])
    some = np.random.default_rng(0).permutation(len(weekday))[:MOST_ROWS]  # a stride could meet one weekday only
    columns, week = np.concatenate([rows.matrix for rows in shards])[some], np.eye(7)[weekday[some]]
    if _spans(columns, week) or _spans(week, columns[:, prepared.layout.terms[0].span]):
        return False
    events = np.bincount(weekday, np.concatenate([rows.counts for rows in shards]), minlength=7)
    return events.min() >= AMPLE_EVENTS or all(_converges(formula, data, design, where) for design in designs)


def _spans(basis: Array, targets: Array) -> bool:
    """Whether every target is a combination of the basis and a constant."""
    basis, targets = ((x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0), 1) for x in (basis, targets))
    return bool(np.abs(targets - basis @ np.linalg.lstsq(basis, targets, rcond=None)[0]).max() < 1e-6)


def _converges(formula: str, data: pd.DataFrame | LinkedCases, design: Design, where: Mapping[str, Any]) -> bool:
    """A term that the user did not ask for must not cost them the fit."""
    try:
        with collecting_warnings(), suppress(DataError):
            case_crossover(f"{formula} + {weekday_term()}", data, design, **where)
    except ConvergenceError:
        warn(
            f"The weekday was left out of the model, and may confound it: with that term the {design} design does not "
            "converge, as when some weekday has no events or no data. Rely on designs that match on the weekday.",
            InferenceWarning,
        )
        return False
    return True
