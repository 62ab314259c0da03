"""A model's terms in prose."""

import ast

from envcc.errors import counted, in_words
from envcc.formula import shapes
from envcc.formula.bases import PenalizedSpline
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import LAGS, called, is_column, parse
from envcc.formula.layout import Encoding, Term
from envcc.formula.readings import argument_of, basis_of, readings
from envcc.report.words import Words

MOST_KNOTS = 8
OF_THE_DATE = {
    "date.dt.day_of_week": "the day of the week",
    "date.dt.dayofweek": "the day of the week",
    "date.dt.weekday": "the day of the week",
    "date.dt.day_of_year": "the day of the year",
    "date.dt.dayofyear": "the day of the year",
    "date.dt.month": "the month",
    "date.dt.year": "the year",
}


def term_in_words(words: Words, evaluator: Evaluator, term: Term) -> str:
    """A term that has no words of its own is given as it was written."""
    if len(term.encodings) == 1:
        return factor_in_words(words, evaluator, term.encodings[0])
    names = [
        "the terms of " * bool(basis_of(factor)) + _variable(words, evaluator, argument_of(factor))
        for factor in term.factors
    ]
    return f"the interaction of {' with '.join(names)}"


def factor_in_words(words: Words, evaluator: Evaluator, encoding: Encoding) -> str:
    factor, basis = encoding.factor, evaluator.bases.get(encoding.factor)
    variable = _variable(words, evaluator, argument_of(factor))
    if encoding.levels is not None:
        return f"indicators of {variable}"
    if called(parse(factor)) == "harmonic":
        return f"{counted(len(encoding.names) // 2, 'sine and cosine pair')} of the year"
    if isinstance(basis, CrossBasis):
        kind = "linear" if _is_line(basis.by_value) else "non-linear"
        is_free = isinstance(basis.by_lag_basis, shapes.Levels)
        by_lag = "a coefficient for each of the" if is_free else f"{_shape(basis.by_lag_basis)} for"
        return (
            f"a distributed lag {kind} model of {variable} (Gasparrini, Armstrong and Kenward 2010), with "
            f"{_shape(basis.by_value)} for the exposure, and {by_lag} lags {basis.lags[0]} to "
            f"{basis.lags[-1]} {words.analysis.step}s"
        )
    if isinstance(basis, PenalizedSpline):
        return f"a penalized spline of {variable} with {basis.df:g} degrees of freedom (Eilers and Marx 1996)"
    if isinstance(basis, shapes.Shape):
        return _shape(basis, f" of {variable}")
    if len(encoding.names) == 1 and basis_of(factor) is None:
        return f"a linear term in {variable}"
    return f"the term {evaluator.formula.name(factor)}"


def _variable(words: Words, evaluator: Evaluator, source: str) -> str:
    node, written = parse(source), evaluator.formula.name(source)
    if called(node) in LAGS and isinstance(node, ast.Call) and is_column(column := ast.unparse(node.args[0])):
        first, *others = sorted(readings(evaluator, source)[column])
        lags = f"averaged over lags {first} to {others[-1]}" if others else f"at lag {first}"
        return f"{words.label(evaluator.formula.name(column))} {lags}"
    return OF_THE_DATE.get(written) or words.label(written)


def _shape(shape: shapes.Shape, of: str = "") -> str:
    size = f"{counted(shape.size, 'degree')} of freedom"
    match shape:
        case _ if _is_line(shape):
            return f"a straight line{of}"
        case shapes.NaturalSpline():
            return f"a natural cubic spline{of} ({size}{_at('knot', shape.knots)})"
        case shapes.BSplines():
            return f"a B-spline{of} of degree {shape.degree} ({size}{_at('knot', shape.knots)})"
        case shapes.Powers():
            return f"a polynomial{of} of degree {shape.degree}"
        case shapes.Strata():
            return f"a step function{of} ({size}{_at('break', shape.breaks)})" if shape.breaks else "equal weights"
        case shapes.Thresholds():
            sides = {"below": shape.lower, "above": shape.upper}
            return f"a straight line{of} " + " and ".join(
                f"{side} {x:.4g}" for side, x in sides.items() if x is not None
            )
        case shapes.Levels():
            return f"a coefficient for each value{of}"
    return f"a spline{of} ({size})"


def _is_line(shape: shapes.Shape) -> bool:
    return (isinstance(shape, shapes.Powers) and shape.degree == 1) or (
        isinstance(shape, shapes.NaturalSpline) and not shape.knots
    )


def _at(noun: str, places: shapes.Numbers) -> str:
    if not 0 < len(places) <= MOST_KNOTS:
        return ""
    return f"; {noun}{'s' * (len(places) > 1)} at {in_words([f'{place:.4g}' for place in places])}"
