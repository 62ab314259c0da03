"""The formula's own columns on made-up histories, in which one variable moves and its modifiers stand still."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.answers.modifiers import Setting, default_for_factor, default_for_variable, encode, lacking_level
from envcc.errors import DataError
from envcc.formula.evaluator import Evaluator, Value
from envcc.formula.expressions import compile_factor, is_column
from envcc.formula.layout import Encoding, Layout, Term, multiply
from envcc.formula.observed import Observed
from envcc.formula.readings import readings
from envcc.formula.terms import Categories
from envcc.series.calendar import Array

LARGE_COMPANY = 1_000_000


@dataclass(frozen=True)
class Sweep:
    """It holds no data, so it can stand for a curve wherever the coefficients go.

    Attributes:
        variable: The column that moves, or an expression such as a basis's argument.
        lags: The days on which it moves.
        moving: The factors that read it on just those days.
        terms: The terms that have such a factor. All other columns stay at zero.
        settings: The modifiers, by source.
        still: The value of each other factor of those terms; None for zero, or the mean over its levels.
        width: The number of the model's columns.
    """

    evaluator: Evaluator
    variable: str
    lags: frozenset[int]
    moving: tuple[str, ...]
    terms: tuple[Term, ...]
    settings: Mapping[str, Setting]
    still: Mapping[str, Value | None]
    width: int

    @classmethod
    def build(
        cls,
        layout: Layout,
        observed: Observed,
        lead: str,
        variable: str,
        given: Mapping[str, Setting],
        without: Collection[str] = (),
        categories_move: bool = True,
    ) -> Self:
        """Move `variable` on the days that the factor `lead` reads it, in all terms but those named in `without`."""
        evaluator, known = layout.evaluator, {variable, *given}
        lags = readings(evaluator, lead, [variable])[variable]
        candidates = [term for term in layout.terms if term.name not in without]
        encodings = [encoding for term in candidates for encoding in term.encodings]
        moving = tuple(
            dict.fromkeys(
                each.factor
                for each in encodings
                if variable in each.factor
                and (categories_move or each.levels is None)
                and (each.factor == lead or readings(evaluator, each.factor, known).get(variable) == lags)
            )
        )
        terms = tuple(term for term in candidates if set(term.factors) & set(moving))
        settings, still = dict[str, Setting](), dict[str, Value | None]()
        for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
            own = [each for term in terms for each in term.encodings if each.factor == factor]
            read = set(readings(evaluator, factor, known if factor in moving else given))
            if factor in moving or read & given.keys():
                for source in sorted(read - {variable} if factor in moving else read):
                    settings[source] = given.get(source) or default_for_variable(source, evaluator, observed)
            elif factor not in settings:
                settings[factor] = default_for_factor(own, evaluator, observed)
            if factor not in moving:
                still[factor] = _standing(evaluator, observed, own[0], settings, read if read & given.keys() else None)
        return cls(evaluator, variable, lags, moving, terms, settings, still, len(layout.names))

    def columns(self, points: Any, steady: bool = True) -> Array:
        """A row for each point: a history that stays there or, if not `steady`, the next day of one history."""
        return self.matrix({factor: self.value(factor, points, steady) for factor in self.moving}, len(points))

    def value(self, source: str, points: Any, steady: bool = True) -> Value:
        history = {key: _repeated(each.value, len(points)) for key, each in self._variables(source).items()}
        return self.evaluator.on_history(source, history | {self.variable: pd.Series(points)}, steady)

    def matrix(self, values: Mapping[str, Value], rows: int) -> Array:
        """The model's columns, for these values of the moving factors."""
        matrix, every = np.zeros((rows, self.width)), {**self.still, **values}
        for term in self.terms:
            matrix[:, term.span] = multiply([encode(each, every[each.factor]) for each in term.encodings])
        return matrix

    def by_lag(self, at: float, center: float) -> tuple[range, Array]:
        """The lags, and at each the change in the columns when that one day is `at` and all others are `center`."""
        lags = range(min(self.lags), max(self.lags) + 1)
        day = len(lags) + max(-lags[0], lags[-1], 0) * 2  # far enough in for every row that is read
        history = np.full(2 * day + 1, float(center))
        history[day] = at
        return lags, self.columns(history, steady=False)[day + np.array(lags)] - self.columns(history[:1])

    def depends_on_other_rows(self, source: str, probes: Array) -> bool:
        """Whether a value changes with its company, as a rank does. Then it has none for a made-up history."""
        replaced = frozenset([self.variable, *self._variables(source), *self.evaluator.constants])
        return bool(compile_factor(source, replaced).whole_column) and _changes_with_company(
            lambda points: self.value(source, points), probes
        )

    def not_computable(self, probes: Array) -> list[str]:
        return [factor for factor in self.moving if self.depends_on_other_rows(factor, probes)]

    def _variables(self, source: str) -> dict[str, Any]:
        """The settings of what `source` reads. Those that only stand for a whole factor of their own are not."""
        return {
            key: each
            for key, each in self.settings.items()
            if key in source and each.value is not None and (each.is_given or is_column(key))
        }


def _standing(
    evaluator: Evaluator, observed: Observed, encoding: Encoding, settings: Mapping[str, Setting], read: set[str] | None
) -> Value | None:
    """A modifier's factor, from the values of what it reads or else from its own default."""
    factor, name = encoding.factor, evaluator.formula.name(encoding.factor)
    history: dict[str, Any] = {source: settings[source].value for source in ([factor] if read is None else read)}
    if any(value is None for value in history.values()):
        return None
    for source in history if compile_factor(factor, frozenset([*history, *evaluator.constants])).whole_column else ():
        if is_column(source) and (profile := observed.profile(evaluator.formula.name(source))).is_numeric:

            def trial(points: Array, source: str = source) -> Value:
                others = {key: _repeated(value, len(points)) for key, value in history.items()}
                return evaluator.on_history(factor, others | {source: pd.Series(points)})

            if _changes_with_company(trial, profile.probes()):
                raise needs_whole_column(name)
    value = evaluator.on_history(factor, history)
    if encoding.levels is None and (isinstance(value, Categories) or value.size != len(encoding.names)):
        raise DataError(f"{name} has {len(encoding.names)} columns. In given, name the variable that it reads.")
    if not np.isfinite(encode(encoding, value)).all():
        if isinstance(value, Categories) and value.codes[0] >= 0:
            raise lacking_level(name, value.levels[value.codes[0]], encoding.levels or ())
        values = ", ".join(str(settings[source]) for source in history)
        raise DataError(f"{name} has no value at {values}. Give another with given=.")
    return value


def needs_whole_column(name: str) -> DataError:
    return DataError(
        f"{name} cannot be computed for new values, as it depends on the whole column. "
        "Compute it as a column before the fit."
    )


def _changes_with_company(evaluate: Any, probes: Array) -> bool:
    def plain(points: Array) -> Array:
        value = evaluate(points)
        return np.asarray(value.labels(), dtype=object).astype(str) if isinstance(value, Categories) else value

    def differs(other: Array) -> bool:
        if together.shape != other.shape or together.dtype.kind == "U":
            return not np.array_equal(together, other)
        return not np.allclose(together, other, rtol=1e-9, atol=0, equal_nan=True)

    half = len(probes) // 2
    try:
        together = plain(probes)
        if differs(np.concatenate([plain(probes[:half][::-1])[::-1], plain(probes[half:])])):
            return True
        # Copies show a function that looks at the row before, and very many one that asks for a high rank.
        copies = LARGE_COMPANY // len(probes) if (together == together[0]).all() else 2
        return differs(plain(probes.repeat(copies))[copies - 1 :: copies])
    except (DataError, ValueError):
        return True


def _repeated(value: pd.Series, rows: int) -> pd.Series:
    return value.repeat(rows).reset_index(drop=True)
