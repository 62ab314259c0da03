"""The model's columns: their names, and how the factors' values multiply into them."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from envcc.errors import DataError
from envcc.formula.bases import MAX_COLUMNS, Basis
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.evaluator import Evaluator, Value
from envcc.formula.terms import Categories
from envcc.series.calendar import Array


@dataclass(frozen=True)
class SeenLevels:
    """What one shard of the data says of a categorical factor: the levels it knows, and those it uses."""

    known: list[Any]
    used: list[Any]
    is_ordered: bool
    contrasts: Contrasts


Shape = tuple[int, ...] | SeenLevels


def shape_of(value: Value, usable: Array) -> Shape:
    if not isinstance(value, Categories):
        return value.shape[1:]
    used = np.flatnonzero(np.bincount(value.codes[usable]))
    return SeenLevels(value.levels, [value.levels[code] for code in used], value.is_ordered, value.contrasts)


@dataclass(frozen=True)
class Encoding:
    """One factor within one term. A categorical one has a row of `coding` for each of its `levels`.

    Attributes:
        reference: The level that the others are compared with; None if the contrasts compare with their mean.
    """

    factor: str
    names: list[str]
    levels: list[Any] | None = None
    coding: Array | None = None
    reference: int | None = None

    def columns(self, value: Value) -> Array:
        if not isinstance(value, Categories):
            return value.reshape(len(value), -1)
        assert self.levels is not None
        assert self.coding is not None
        position = {level: number for number, level in enumerate(self.levels)}
        coding = np.vstack([self.coding, np.full(len(self.names), np.nan)])
        return coding[[position.get(level, -1) for level in value.levels] + [-1]].take(value.codes, axis=0)


@dataclass(frozen=True)
class Term:
    name: str
    encodings: list[Encoding]
    names: list[str]
    span: slice

    @property
    def factors(self) -> list[str]:
        return [encoding.factor for encoding in self.encodings]

    def columns(self, values: Mapping[str, Value]) -> Array:
        return multiply([encoding.columns(values[encoding.factor]) for encoding in self.encodings])


def multiply(factors: Sequence[Array]) -> Array:
    """Row by row, every product of one column from each factor. A factor of one row serves for all."""
    product, *others = factors
    for other in others:
        by_column = np.ascontiguousarray(other.T)[:, None] * np.ascontiguousarray(product.T)  # long inner loops
        product = by_column.reshape(other.shape[1] * product.shape[1], -1).T
    return product


@dataclass(frozen=True)
class Layout:
    """The terms in the order written. There is no intercept: the sets absorb it."""

    evaluator: Evaluator
    terms: list[Term]

    @classmethod
    def build(cls, evaluator: Evaluator, shapes: Sequence[Mapping[str, Shape]]) -> "Layout":
        written = {frozenset(term) for term in evaluator.formula.terms} | {frozenset[str]()}
        terms, start = [], 0
        for factors in evaluator.formula.terms:
            # R's rule: a category drops its first level when the term without it is in the model too.
            encodings = [
                _encode(
                    evaluator, factor, [shape[factor] for shape in shapes], frozenset(factors) - {factor} in written
                )
                for factor in factors
            ]
            name, width = evaluator.formula.name(*factors), math.prod(len(encoding.names) for encoding in encodings)
            _check_width(start + width, name)
            combinations = itertools.product(*(encoding.names for encoding in reversed(encodings)))
            names = [":".join(reversed(parts)) for parts in combinations]
            terms.append(Term(name, encodings, names, slice(start, start + width)))
            start += width
        layout = cls(evaluator, terms)
        if repeated := [name for name, times in Counter(layout.names).items() if times > 1]:
            raise DataError(f"Two columns of the model would both be named {repeated[0]!r}. Rename one in the data.")
        return layout

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    def basis(self, term: Term) -> Basis | None:
        """The learned basis that is the whole of a term, if there is one."""
        return self.evaluator.bases.get(term.encodings[0].factor) if len(term.encodings) == 1 else None

    def matrix(self, values: Mapping[str, Value], rows: int) -> Array:
        matrix = np.empty((rows, self.terms[-1].span.stop))
        for term in self.terms:
            matrix[:, term.span] = term.columns(values)
        return matrix


def _encode(evaluator: Evaluator, factor: str, shapes: list[Shape], reduced: bool) -> Encoding:
    name, shape = evaluator.formula.name(factor), shapes[0]
    seen = [shape for shape in shapes if isinstance(shape, SeenLevels)]
    if not isinstance(shape, SeenLevels) and not seen:
        basis = evaluator.bases.get(factor)
        fields = basis.fields() if isinstance(basis, CrossBasis) else range(1, math.prod(shape) + 1)
        return Encoding(factor, [f"{name}[{field}]" for field in fields] if shape else [name])
    if len(seen) < len(shapes):
        raise DataError(f"{name} holds numbers in some partitions and text in others. Give the column one type.")
    levels, contrasts = _all_levels(seen), seen[0].contrasts
    _check_width(len(levels) - 1, name)
    reduced &= len(levels) > 1  # a lone level stays, to be reported as constant
    try:
        if type(contrasts) is TreatmentContrasts:  # formulaic's own matrix comes as a frame, which is slow to make
            fields = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
            coding = np.eye(len(levels))[:, [levels.index(field) for field in fields]]
        else:
            frame = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
            fields, coding = frame.columns, frame.to_numpy(dtype=float)
    except ValueError as error:
        raise DataError(f"Cannot code {name}: {error}") from error
    pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
    names = [pattern.format(name=name, field=field) for field in fields]
    return Encoding(factor, names, levels, coding, _reference(contrasts, levels, coding))


def _reference(contrasts: Contrasts, levels: list[Any], coding: Array) -> int | None:
    if len(blank := np.flatnonzero(~coding.any(axis=1))) and isinstance(
        contrasts, TreatmentContrasts | CustomContrasts
    ):
        return int(blank[0])
    if isinstance(contrasts, TreatmentContrasts) and len(levels) > 1:  # every level has a column here
        compared = contrasts.get_coding_column_names(levels, reduced_rank=True)
        return next(number for number, level in enumerate(levels) if level not in compared)
    return 0 if len(levels) == 1 else None


def _all_levels(seen: list[SeenLevels]) -> list[Any]:
    used = {level for shard in seen for level in shard.used}
    if all(shard.is_ordered and shard.known == seen[0].known for shard in seen):
        return [level for level in seen[0].known if level in used]
    return sorted(used, key=lambda level: (isinstance(level, str), level))


def _check_width(columns: int, name: str) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(
            f"With {name} the model has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Group its levels, or, if they are places, use site=."
        )
