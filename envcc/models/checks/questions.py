"""The answers that the checks follow: the one that was asked for, or those that span the exposure's effect."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from envcc.answers.answering import Answers
from envcc.answers.contrast import Contrast
from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Settings
from envcc.answers.naming import Choice
from envcc.answers.question import Asked, Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.engine.products import Array
from envcc.errors import DataError, EnvccWarning, warn
from envcc.formula.evaluator import Evaluator
from envcc.formula.readings import argument_of, basis_of, readings
from envcc.series.table import Table

ENDS = (0.01, 0.99)


@dataclass(frozen=True)
class Followed:
    """One answer: its weights on the fit's columns, its name in a sentence, and its columns in a table."""

    weights: Array
    words: str
    columns: dict[str, Any]

    @classmethod
    def of(cls, asked: Asked, answers: Answers) -> "Followed":
        question, contrast = asked.question, asked.contrast
        model = answers.regression("checks")
        if question.at is None:
            words = f"per {asked.per:g} of {_briefly(model, contrast)}"
        else:
            axis = model.axis(model.layout.terms[0], contrast.settings)
            words = f"for {axis.label} at {question.at:g} against {question.center:g}"
        words += f", at {contrast.given}" * bool(contrast.settings)
        return cls(answers.estimable.one(contrast), words, {"term": contrast.term, **asked.columns})


def follow(answers: Answers, question: Question) -> list[Followed]:
    """What the question leaves open is filled in: both ends of a curve, each group, and the median of a modifier."""
    model, found, failures = answers.regression("checks"), list[Followed](), list[DataError]()
    question = replace(question, given={**_medians(model, question), **(question.given or {})} or None)
    points = _points(model, question)
    groups: list[Settings] = [{}]
    with suppress(DataError):  # asking will give the reason
        modifiers = answers.modifiers(None, question.given, points[0][0].at is None).values()
        groups = [group for modifier in modifiers for group in modifier.in_each_group()] or groups
    cautions: dict[str, type[EnvccWarning]] = {}
    for each, choice in points:
        for group in groups:
            try:
                asked = each.ask(model, [choice], group)
                found.append(Followed.of(asked, answers))
                contrast = asked.contrast
                if each.at != question.at:  # nobody asked for these points, so a group may lie far from them
                    contrast = model.checked(replace(contrast, cautions=()), model.read(question.given))
                cautions |= {str(caution): type(caution) for caution in contrast.cautions}
            except DataError as error:
                failures.append(error)
    if not found:
        raise failures[0]
    for message, category in cautions.items():
        warn(message, category)
    return found


def first_column(answers: Answers) -> list[Followed]:
    """What is left to follow where the formula gives no answer, or the rows are out of reach."""
    name = answers.estimable.names[0]
    return [Followed(np.eye(len(answers.beta))[0], f"per 1 of {name}", {"term": name, "per": 1.0})]


def _briefly(model: Contrasts, contrast: Contrast) -> str:
    """A cross-basis is too long to spell out in each message."""
    factor = model.lead(model.layout.terms[0], contrast.settings).factor
    if not factor.startswith("crossbasis("):
        return contrast.term
    return f"{model.evaluator.formula.name(argument_of(factor))} over all its lags"


def _points(model: Contrasts, question: Question) -> list[tuple[Question, Choice]]:
    exposure, given = model.layout.terms[0], model.read(question.given)
    whole, lead = Choice(exposure.name), model.lead(exposure, given)
    if question.at is not None:
        return [(question, whole)]
    try:
        is_slope = not Question(given=question.given).ask(model).contrast.bends
    except NoSingleEffectError:
        is_slope = False
    except DataError:  # nothing at the modifiers' defaults, which the groups may yet have
        is_slope = not basis_of(lead.factor)
    if is_slope:
        return [(question, whole)]
    if lead.levels is not None or not _numeric_sources(model, lead.factor):
        return [(question, Choice(exposure.name, name)) for name in exposure.names]
    if question.per != 1:
        raise DataError(f"per is for a slope, and {exposure.name} gives a curve. Use at= and center=.")
    center, *ends = map(_rounded, model.axis_values(exposure, given).quantiles(np.array([0.5, *ENDS])))
    low, high = model.axis(exposure, given).extent or (-np.inf, np.inf)
    center, *ends = np.clip([center, *ends], low, high).tolist()
    ends = [end for end in ends if end != center] or [end for end in (low, high) if np.isfinite(end) and end != center]
    if not ends:
        raise DataError(f"{exposure.name} hardly varies. Choose at= and center=.")
    return [(replace(question, at=end, center=center), whole) for end in ends]


def _medians(model: Contrasts, question: Question) -> dict[str, float]:
    """Of the measured modifiers, which an answer would otherwise hold at zero."""
    if len(model.kin(model.lead(model.layout.terms[0], model.read(question.given)).factor)) == 1:
        return {}
    try:
        point, choice = _points(model, question)[0]
        contrast: Contrast = point.ask(model, [choice]).contrast
    except DataError:
        return {}
    free = (setting.source for setting in contrast.unchosen if not setting.groups)
    sources = dict.fromkeys(source for factor in free for source in _numeric_sources(model, factor))
    samples = {each: model.observed.sample(partial(_values, model.evaluator, each), True) for each in sources}
    name = model.evaluator.formula.name
    return {name(source): _rounded(sample.quantiles([0.5])[0]) for source, sample in samples.items()}


def _numeric_sources(model: Contrasts, factor: str) -> list[str]:
    name = model.evaluator.formula.name
    return [source for source in readings(model.evaluator, factor) if model.observed.profile(name(source)).is_numeric]


def _values(evaluator: Evaluator, source: str, table: Table) -> Array:
    return evaluator.numbers(table, source)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
