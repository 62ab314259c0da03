"""The data of a diagnostic that follows one answer through many fits."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from envcc.answers.contrast import announce
from envcc.answers.question import Asked, Question
from envcc.errors import DataError, EnvccError
from envcc.formula.prepare import Prepared, Request, prepare_series
from envcc.models.crossover import DEFAULT_DESIGN, fit_design
from envcc.models.fit import answers_of, contrasts_of
from envcc.series.table import check_frame


def prepare_question(request: Request, data: Any, question: Question) -> tuple[Prepared, Asked]:
    """The model's columns, kept in memory, and the question's contrast of them. Its warnings are issued here, once."""
    check_frame(data)
    prepared = prepare_series(request, data)
    asked = with_center(question, lambda: prepared).ask(contrasts_of(prepared))
    announce([asked.contrast])
    return prepared.persist(), asked


def with_center(question: Question, prepared: Callable[[], Prepared]) -> Question:
    """`center="min"` becomes the minimum of the time-stratified fit, so that every row answers the same question."""
    if question.center != "min":
        return question
    try:
        fit = fit_design(prepared(), DEFAULT_DESIGN, "model")
    except EnvccError as error:
        advice = "center='min' is the minimum of the time-stratified fit, which fails here. Give a number."
        raise DataError(f"{advice} {error}") from None
    return answers_of(fit).settled(question)


def labelled(table: pd.DataFrame, asked: Asked, **labels: Any) -> pd.DataFrame:
    """The table with the `attrs` that say what its figures are the effect of."""
    table.attrs = asked.labels | labels
    return table
