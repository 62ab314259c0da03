"""The data of a diagnostic that follows one answer through many fits."""

from typing import Any

import pandas as pd

from envcc.answers.contrast import announce
from envcc.answers.question import Asked, Question
from envcc.formula.prepare import Prepared, Request, prepare_series
from envcc.models.fit import contrasts_of
from envcc.series.table import check_frame


def prepare_question(request: Request, data: Any, question: Question) -> tuple[Prepared, Asked]:
    """The model's columns, kept in memory, and the question's contrast of them. Its warnings are issued here, once."""
    check_frame(data)
    prepared = prepare_series(request, data)
    asked = question.ask(contrasts_of(prepared))
    announce([asked.contrast])
    return prepared.persist(), asked


def labelled(table: pd.DataFrame, asked: Asked, **labels: Any) -> pd.DataFrame:
    """The table with the `attrs` that say what its figures are the effect of."""
    table.attrs = asked.labels | labels
    return table
