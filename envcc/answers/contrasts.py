"""Questions about a fitted formula, as rows of weights on the model's columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from envcc.engine.products import Array
from envcc.engine.rank import Rank
from envcc.errors import DataError, first_few
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.expressions import compile_factor
from envcc.formula.layout import Encoding, Layout, Term
from envcc.formula.terms import categories


def find_term(wanted: str | None, terms: Mapping[str, Sequence[str]], layout: Layout | None) -> tuple[str, list[str]]:
    """A term and its columns, found by its name, by one column's name, or by the only variable that it reads."""
    if wanted is None:
        name = next(iter(terms))
        return name, list(terms[name])
    for spelling in (str, lambda text: re.sub(r"[\s`]", "", str(text)).replace('"', "'")):
        for name, columns in terms.items():
            if spelling(name) == spelling(wanted):
                return name, list(columns)
            if found := [column for column in columns if spelling(column) == spelling(wanted)]:
                return name, found[:1]
    readers = [
        term.name for term in (layout.terms if layout else []) if layout and _variables(layout, term) == {wanted}
    ]
    if len(readers) == 1:
        return readers[0], list(terms[readers[0]])
    raise DataError(
        f"{wanted!r} is not one term of this fit. Use one of {first_few(map(repr, readers or terms), shown=20)}."
    )


def curve_factors(layout: Layout, term: Term) -> list[str]:
    """The factors that read just what `term` reads: the same variable at the same lags."""
    inputs = compile_factor(term.encodings[0].factor).inputs
    return [factor for factor in layout.evaluator.formula.factors if compile_factor(factor).inputs == inputs]


def curve_variable(layout: Layout, term: Term) -> str:
    """What a curve's axis shows: the variable of `term` with its lags, and without its basis."""
    return ", ".join(map(layout.evaluator.formula.name, sorted(compile_factor(term.encodings[0].factor).inputs)))


def curve_rows(layout: Layout, term: Term, at: Array, center: float) -> Array:
    """The change in the formula's columns when the variable of `term` goes from `center` to each of `at`."""
    evaluator, factors = layout.evaluator, curve_factors(layout, term)
    if len(_variables(layout, term)) != 1:
        raise DataError(f"A curve needs a term of one variable, and {term.name} has several. Name another with term=.")
    for factor in factors:
        if source := compile_factor(factor).whole_column:
            raise DataError(
                f"{evaluator.formula.name(source)} cannot be computed for new values, as it may depend on the whole "
                "column. Compute it as a column before the fit."
            )
    points = np.append(at, center)
    rows = layout.matrix({factor: evaluator.sustained(factor, points) for factor in factors}, len(points))
    if (undefined := ~np.isfinite(rows).all(axis=1)).any():
        raise DataError(f"{term.name} has no value at {first_few(points[undefined])}. Choose other values.")
    return rows[:-1] - rows[-1]


@dataclass(frozen=True)
class Contrasts:
    """Makes contrasts of the kept columns. One that needs a dropped column's effect is NaN."""

    layout: Layout
    rank: Rank

    def curve(self, name: str, at: Array, center: float) -> Array:
        return self._reduce(curve_rows(self.layout, self._term(name), at, center))

    def variable(self, name: str) -> str:
        return curve_variable(self.layout, self._term(name))

    def by_lag(self, name: str, at: float, center: float) -> tuple[range, Array]:
        """A cross-basis's lags, and for each the contrast of `at` with `center` on that one day."""
        term = self._term(name)
        basis = self.layout.basis(term)
        if not isinstance(basis, CrossBasis):
            raise DataError(f"{name} is no crossbasis(), so it has no lag-response. See envcc.compare_lags.")
        factor, formula = term.encodings[0].factor, self.layout.evaluator.formula
        variable = compile_factor(factor).learned[-1].variable
        if len(formula.placeholders(variable)) != 1 or compile_factor(variable).whole_column:
            raise DataError(f"{formula.name(variable)} cannot be computed for new values. Make it a column first.")
        inner: Any = self.layout.evaluator.sustained(variable, np.array([at, center]))
        rows = np.zeros((len(basis.lags), len(self.layout.names)))
        rows[:, term.span] = basis.by_lag(*inner)
        return basis.lags, self._reduce(rows)

    def modifiers(self, name: str) -> dict[str, Encoding]:
        """The categories that interact with a linear term, by name."""
        slope = self._slope(name)
        pairs = [term.encodings for term in self.layout.terms if len(term.encodings) == 2]
        others = [b for pair in pairs for a, b in (pair, pair[::-1]) if slope and a.factor == slope.factor]
        return {self.layout.evaluator.formula.name(other.factor): other for other in others if other.levels}

    def by_group(self, name: str, modifier: Encoding) -> Array:
        """The slope of a linear term at each level of a modifier."""
        slope, levels = self._slope(name), modifier.levels or []
        assert slope is not None
        groups = categories(levels, levels=levels)
        raised, base = (
            self.layout.matrix({slope.factor: np.full(len(levels), value), modifier.factor: groups}, len(levels))
            for value in (1.0, 0.0)
        )
        return self._reduce(raised - base)

    def _slope(self, name: str) -> Encoding | None:
        encodings = [encoding for term in self.layout.terms if term.name == name for encoding in term.encodings]
        numeric = [encoding for encoding in encodings if encoding.levels is None]
        return numeric[0] if len(numeric) == 1 and len(numeric[0].names) == 1 else None

    def _term(self, name: str) -> Term:
        for term in self.layout.terms:
            if term.name == name:
                return term
        raise DataError(f"{name} is not a term of the formula.")

    def _reduce(self, rows: Array) -> Array:
        return self.rank.reduce(np.pad(rows, ((0, 0), (0, self.rank.loadings.shape[1] - rows.shape[1]))))


def _variables(layout: Layout, term: Term) -> set[str]:
    formula = layout.evaluator.formula
    return {name for encoding in term.encodings for name in formula.placeholders(encoding.factor).values()}
