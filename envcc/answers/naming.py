"""Finds the term, the column or the variable that a user names. No answer depends on a name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from envcc._arguments import several
from envcc.errors import DataError, first_few
from envcc.formula.layout import Layout, Term
from envcc.formula.readings import readings

Terms = str | Sequence[str] | None


@dataclass(frozen=True)
class Choice:
    """A term, and one of its columns if that is what was named."""

    term: str
    column: str | None = None


def squeezed(name: object) -> str:
    """A name without what does not change its meaning."""
    return re.sub(r"[\s`]", "", str(name)).replace('"', "'")


def choose(wanted: Terms, terms: Mapping[str, Sequence[str]], layout: Layout | None) -> list[Choice]:
    """The exposure, or what each name stands for: a term, one column, or the terms of a variable."""
    if wanted is None:
        return [Choice(next(iter(terms)))]
    names = several(wanted)
    choices = [_choose(name, terms, layout) for name in names]
    if not choices or len(set(choices)) < len(choices):
        raise DataError(f"Name each term once, as in ['pm10', 'lag(pm10, 1)'], and not {wanted!r}.")
    return choices


def _choose(wanted: object, terms: Mapping[str, Sequence[str]], layout: Layout | None) -> Choice:
    for spelling in (str, squeezed):
        for name, columns in terms.items():
            if spelling(name) == spelling(wanted):
                return Choice(name)
            if found := [column for column in columns if spelling(column) == spelling(wanted)]:
                return Choice(name, found[0])
    readers = [] if layout is None else _readers(layout, wanted)
    if layout and len({_days_read(layout, term) for term in readers}) == 1:
        return Choice(readers[0].name)
    offered = [term.name for term in readers] or terms
    raise DataError(f"{wanted!r} is not one term of this fit. Use one of {first_few(map(repr, offered), shown=20)}.")


def _readers(layout: Layout, variable: object) -> list[Term]:
    """The terms that read this variable and no other."""
    placeholders = layout.evaluator.formula.placeholders
    return [term for term in layout.terms if list(placeholders(" ".join(term.factors)).values()) == [variable]]


def _days_read(layout: Layout, term: Term) -> frozenset[int]:
    found = (readings(layout.evaluator, factor) for factor in term.factors)
    return frozenset(lag for each in found for lags in each.values() for lag in lags)
