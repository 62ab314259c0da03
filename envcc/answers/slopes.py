"""The contrast of one unit more of a term."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from envcc.answers.axis import Axis
from envcc.answers.contrast import Contrast
from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Settings, encode
from envcc.answers.naming import Choice
from envcc.answers.sweep import Sweep
from envcc.errors import DataError, first_few
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import is_column
from envcc.formula.layout import Encoding, Term
from envcc.formula.readings import argument_of, basis_of, readings
from envcc.series.calendar import Array
from envcc.series.table import Table

STRAIGHT = 1e-9


class NoSingleEffectError(DataError):
    """A term is a curve or has several levels, so an increase in it has no one effect."""


def effect(model: Contrasts, choices: Sequence[Choice], given: Settings) -> Contrast:
    """One unit more of each term. Those that are listed together take no part in each other's contrasts."""
    listed = {choice.term for choice in choices}
    parts = [_effect(model, model.term(each.term), each.column, given, listed - {each.term}) for each in choices]
    return model.checked(sum(parts[1:], parts[0]), given)


def interquartile_range(model: Contrasts, choices: Sequence[Choice], given: Settings) -> float:
    """Over the usable rows, in the units of `effect`. Of several terms that read one variable, the first's."""
    (choice, *_), terms = choices, [model.term(choice.term) for choice in choices]
    if len({frozenset(readings(model.evaluator, model.lead(each, given).factor)) for each in terms}) > 1:
        raise DataError("These terms read different variables, each with its own range. Give per as a number.")
    term = terms[0]
    lead = model.lead(term, given)
    if lead.levels is None and not (choice.column and len(lead.names) > 1):
        axis = Axis.of_expression(model.evaluator, model.observed, lead.factor, _unit(model, lead, given))
        values, name = axis.values, axis.label
    else:
        position = term.names.index(choice.column) if choice.column and len(term.encodings) == 1 else 0
        values, name = partial(_coded_column, model.evaluator, lead, position), lead.names[position]
    low, high = model.observed.sample(values, usable_only=True).quantiles([0.25, 0.75])
    if low == high:
        raise DataError(f"The interquartile range of {name!r} is zero. Give per as a number.")
    return float(high - low)


def _effect(model: Contrasts, term: Term, column: str | None, given: Settings, without: Collection[str]) -> Contrast:
    lead = model.lead(term, given)
    if lead.levels is not None and (pair := _levels_compared(term, column)):
        sweep = Sweep.build(model.layout, model.observed, lead.factor, argument_of(lead.factor), given, without)
        base, raised = sweep.columns(pair)
        name = column or term.names[0]
        return Contrast((raised - base)[None], name, sweep.settings, model.held(term, sweep, given, without))
    is_product = len(term.encodings) > 1 and not given
    is_alone = not basis_of(lead.factor) and len(model.kin(lead.factor)) == 1 and not given
    if column is not None or (len(term.names) == 1 and (is_product or is_alone or lead.levels is not None)):
        return _column(model, term, column or term.names[0])
    if lead.levels is not None or (len(lead.names) > 1 and not basis_of(lead.factor)):
        raise _no_single_effect(term)
    return _slope(model, term, lead, given, without)


def _column(model: Contrasts, term: Term, name: str) -> Contrast:
    """One unit more of a column, which nothing else moves with."""
    weights = np.zeros((1, model.fitted_layout.terms[-1].span.stop))
    weights[0, term.span.start + term.names.index(name)] = 1.0
    return Contrast(weights, name)


def _slope(model: Contrasts, term: Term, lead: Encoding, given: Settings, without: Collection[str]) -> Contrast:
    unit = _unit(model, lead, given)
    sweep, probes, units = _moving_unit(model, term, lead, unit, given, without)
    columns, low, high = sweep.columns(probes), units.argmin(), units.argmax()
    with np.errstate(invalid="ignore"):
        slope = (columns[high] - columns[low]) / (units[high] - units[low])
        error = np.abs(columns - columns[low] - np.outer(units - units[low], slope))
    is_defined = np.isfinite(columns[:, term.span]).all(axis=1)
    error, size = error[is_defined].max(axis=0, initial=0), np.abs(columns[[low, high]]).max(axis=0)
    bent = [each.name for each in sweep.terms if not error[each.span].max() <= STRAIGHT * size[each.span].max()]
    bent += [each.name for each in sweep.terms if set(each.factors) & set(sweep.not_computable(probes))]
    if term.name in bent:
        if len(term.names) > 1 or len(sweep.lags) > 1 or given:
            raise _no_single_effect(term)
        return replace(_column(model, term, term.names[0]), bends=True)  # such as the slope above a threshold
    if bent:
        sweep = Sweep.build(model.layout, model.observed, lead.factor, sweep.variable, given, {*without, *bent}, False)
        slope = np.where([each.name not in bent for each in model.layout.terms for _ in each.names], slope, 0.0)
    contrast = Contrast(
        slope[None], model.evaluator.formula.name(lead.factor), sweep.settings, model.held(term, sweep, given, without)
    )
    if contrast.unchosen and not slope.any():
        raise contrast.vanishes()
    same_days = (model.term(name) for name in contrast.held if len(model.term(name).encodings) == 1)
    read = readings(model.evaluator, lead.factor)
    return replace(contrast, bends=any(readings(model.evaluator, each.factors[0]) == read for each in same_days))


def _unit(model: Contrasts, lead: Encoding, given: Settings) -> str:
    """What `per` counts: a basis's argument, or else the arithmetic as it is written."""
    read = readings(model.evaluator, lead.factor, given) if given else {}
    free = [source for source in read if source not in given]
    return free[0] if len(free) == 1 < len(read) else argument_of(lead.factor)


def _moving_unit(
    model: Contrasts, term: Term, lead: Encoding, unit: str, given: Settings, without: Collection[str]
) -> tuple[Sweep, Array, Array]:
    """A sweep that moves `unit`, the points to try, and `unit` at each.

    It moves the variable itself where it can, so that another term takes part however it is spelled.
    """
    axes = [Axis.of_expression(model.evaluator, model.observed, lead.factor, unit)]
    has_one_variable = len(readings(model.evaluator, lead.factor, given).keys() - given.keys()) == 1
    if not is_column(unit) and has_one_variable and any(factor != lead.factor for _, factor in model.kin(lead.factor)):
        axes.insert(0, model.axis(term, given))
    for axis in axes:
        sweep = Sweep.build(model.layout, model.observed, lead.factor, axis.variable, given, without, False)
        if not sweep.depends_on_other_rows(unit, axis.probes):
            units = np.asarray(sweep.value(unit, axis.probes))
            if len(np.unique(units[finite := np.isfinite(units)])) > 1:
                return sweep, axis.probes[finite], units[finite]
    raise DataError(f"{term.name} does not vary, so it has no effect.")


def _levels_compared(term: Term, column: str | None) -> list[object] | None:
    """The two levels of a category whose difference is this column's coefficient, if there are such."""
    (encoding, *others), column = term.encodings, column or (term.names[0] if len(term.names) == 1 else None)
    if others or column is None or encoding.reference is None or encoding.coding is None or encoding.levels is None:
        return None
    steps = encoding.coding - encoding.coding[encoding.reference]
    found = np.flatnonzero((steps == (np.array(term.names) == column)).all(axis=1))
    return [encoding.levels[encoding.reference], encoding.levels[found[0]]] if len(found) else None


def _coded_column(evaluator: Evaluator, encoding: Encoding, position: int, table: Table) -> Array:
    return encode(encoding, evaluator.value(table, encoding.factor))[:, position]


def _no_single_effect(term: Term) -> DataError:
    size = f"has {len(term.names)} columns" if len(term.names) > 1 else "is not a straight line"
    return NoSingleEffectError(
        f"{term.name} {size}, so no single effect. For a spline use curve(), or at= and center= (--at, --center); "
        f"or name one column: {first_few(map(repr, term.names))}."
    )
