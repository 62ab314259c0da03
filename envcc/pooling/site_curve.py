"""One site's exposure-response curve, reduced to the few coefficients that can be pooled."""

import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.answers.answering import Answers
from envcc.answers.axis import Axis
from envcc.answers.contrast import Contrast
from envcc.answers.curves import defined, sweeps_of
from envcc.answers.effect import contrast_table, curve_table, finite_numbers
from envcc.answers.modifiers import Settings, describe
from envcc.answers.sweep import Sweep
from envcc.engine.products import Array, sandwich
from envcc.errors import DataError, counted, warn
from envcc.formula.bases import PenalizedSpline
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.readings import basis_of


@dataclass(frozen=True)
class FirstStage:
    """What the curves of one call of `by_site` share: its columns of dates and sites, and how knots were placed."""

    date: Hashable
    site: tuple[Hashable, ...]
    own_knots: bool
    batch: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True, eq=False)
class CurveBasis:
    """The functions of the variable that a curve is a sum of: the columns of the factors that move with it.

    Attributes:
        reductions: For each such factor, the matrix that turns its coefficients into the curve's. For a cross-basis it
            sums over the lags (Gasparrini and Armstrong 2013).
        identity: The same for curves that share their knots and their modifiers' values.
    """

    name: str
    sweep: Sweep
    axis: Axis
    reductions: dict[str, Array]
    identity: str

    def columns(self, points: Array) -> Array:
        parts = [
            np.reshape(np.asarray(self.sweep.value(factor, points)), (len(points), -1)) @ np.linalg.pinv(reduction)
            for factor, reduction in self.reductions.items()
        ]
        return defined(np.hstack(parts), points, self.name, self.sweep)


@dataclass(frozen=True, repr=False, eq=False)
class SiteCurve:
    """A curve's coefficients, with their covariance."""

    _basis: CurveBasis
    _beta: Array
    _covariance: Array

    @classmethod
    def of(cls, answers: Answers, given: Settings, stage: FirstStage) -> Self:
        """The exposure's curve at these settings."""
        ((term, sweep, axis),) = sweeps_of(answers.regression("by_site"), answers.choose(None), given)
        evaluator, encodings = sweep.evaluator, {each.factor: each for own in sweep.terms for each in own.encodings}
        for own in sweep.terms:
            moving = [factor for factor in own.factors if factor in sweep.moving]
            if len(moving) > 1 or encodings[moving[0]].levels is not None:
                raise DataError(f"To be pooled, a curve must be a sum of splines and arithmetic. Remove {own.name}.")
            if isinstance(evaluator.bases.get(basis_of(moving[0]) or ""), PenalizedSpline):
                raise DataError(f"Penalized coefficients cannot be pooled. Write {own.name} with ns().")
        reductions, rows = {}, []
        for factor in sweep.moving:
            basis = evaluator.bases.get(factor)
            reduction = basis.sum_over_lags() if isinstance(basis, CrossBasis) else np.eye(len(encodings[factor].names))
            values = {each: np.zeros((len(reduction), len(encodings[each].names))) for each in sweep.moving}
            if (weights := sweep.matrix(values | {factor: reduction}, len(reduction))).any():
                reductions[factor] = reduction
                rows.append(weights)
        held = describe(sweep.settings.values())
        if not rows:
            raise Contrast(np.empty(0), term.name, sweep.settings).vanishes()
        weights = np.array(
            [answers.estimable.one(Contrast(row[None], term.name, sweep.settings)) for row in np.vstack(rows)]
        )
        constants = [value for source, value in evaluator.constants.items() if any(source in f for f in reductions)]
        reduced = CurveBasis(
            term.name,
            sweep,
            axis,
            reductions,
            f"{uuid.uuid4().hex if stage.own_knots else stage.batch} {held} {constants}",
        )
        return cls(reduced, weights @ answers.beta, sandwich(weights, answers.covariance))

    @property
    def _settings(self) -> Settings:
        return self._basis.sweep.settings

    def curve(self, at: Any, *, center: float, alpha: float = 0.05) -> pd.DataFrame:
        """The curve, as a fit's `curve` gives it."""
        at, center = finite_numbers("at", at), float(finite_numbers("center", center, single=True)[0])
        basis, points = self._basis, np.append(at, center)
        columns = basis.columns(points)
        for caution in basis.axis.beyond_the_data(points):
            warn(str(caution), type(caution))
        table = contrast_table(columns[:-1] - columns[-1], self._beta, self._covariance, alpha)
        given = {"given": describe(basis.sweep.settings.values())} if basis.sweep.settings else {}
        return curve_table(table, "value", at, variable=basis.axis.label, center=center, alpha=alpha, **given)

    def __repr__(self) -> str:
        return f"<curve of {counted(len(self._beta), 'coefficient')}>"
