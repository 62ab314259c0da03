"""The conditional logit over each subject's periods, and its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from envcc._arguments import MAX_REPLICATES, whole_number
from envcc.answers.answering import Answers
from envcc.answers.contrasts import Contrasts
from envcc.answers.effect import critical_value
from envcc.engine.products import Array
from envcc.errors import ConvergenceError, DataError, InferenceWarning, warn
from envcc.models.estimation import Columns, estimate
from envcc.models.fit import Description, Fit
from envcc.models.model import Model
from envcc.series.shards import LocalShards
from envcc.subjects.bootstrap import Resampler
from envcc.subjects.cells import likelihoods
from envcc.subjects.periods import Periods

TOLERATED_FAILURES = 0.01


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SubjectFit(Fit):
    """A regression over subjects' periods.

    After a bootstrap, `conf_int`, `effect` and `summary` give percentile intervals. Standard errors, p-values and the
    intervals of `curve` and `group_effects` come from the covariance of the replicates.

    Attributes:
        replicates: The coefficients of each bootstrap replicate that has an estimate, or None without a bootstrap.
    """

    replicates: pd.DataFrame | None = None

    @property
    def _answers(self) -> Answers:
        return super()._answers if self.replicates is None else replace(super()._answers, intervals=self._percentiles)

    def _intervals(self, alpha: float) -> Array:
        if self.replicates is None:
            return super()._intervals(alpha)
        return self._percentiles(np.eye(len(self.params)), alpha)

    def _percentiles(self, contrasts: Array, alpha: float) -> Array:
        critical_value(alpha)
        return np.quantile(np.asarray(self.replicates) @ contrasts.T, [alpha / 2, 1 - alpha / 2], axis=0).T

    def _with(self, facts: Sequence[tuple[str, str]], **changes: object) -> Self:
        description = replace(self._description, facts=[*self._description.facts, *facts])
        return replace(self, _description=description, **changes)  # type: ignore[arg-type]


def regress(
    periods: Periods,
    description: Description,
    weight: Array | None = None,
    columns: Columns | None = None,
    values: Callable[[Array], Array] | None = None,
) -> SubjectFit:
    """Fit the used subjects. `columns` and `values` stand in for the formula's columns, and repeat them in order."""
    columns = columns or Columns.of(periods.layout)
    shards = likelihoods(periods, values or periods.matrix.__getitem__, weight)
    fitted = estimate(LocalShards(shards), columns, within="the subjects")
    return SubjectFit(
        params=pd.Series(fitted.beta, fitted.names),
        n_events=int((periods.used & periods.is_case).sum()),
        _covariance=fitted.inverse,
        _description=replace(description, facts=[*periods.facts(), *description.facts]),
        _model=Model(Contrasts(periods.layout, periods.observed), fitted),
    )


def read_replicates(bootstrap: object) -> int:
    replicates = whole_number("bootstrap", bootstrap, 0, MAX_REPLICATES)
    if replicates == 1:
        raise DataError("One replicate gives no interval. Use bootstrap=1000, or 0 for a large-sample interval.")
    return replicates


def resampled(fit: SubjectFit, resampler: Resampler, replicates: int, rng: np.random.Generator) -> SubjectFit:
    """The fit with a bootstrap's covariance and intervals or, for no replicates, with the sandwich."""
    if not replicates:
        return fit._with([("Intervals", "Wald, from a sandwich over subjects")], _covariance=resampler.sandwich())
    betas = resampler.bootstrap(replicates, rng)
    betas = betas[~np.isnan(betas[:, 0])]
    failed = replicates - len(betas)
    account = f"{failed:,} of {replicates:,} bootstrap replicates have no finite estimate"
    advice = "Too few subjects are discordant in some term: remove rare terms or merge their levels."
    if len(betas) < max(2, replicates / 2):
        raise ConvergenceError(f"{account}, so there is no interval. {advice} bootstrap=0 gives a large-sample one.")
    if failed > TOLERATED_FAILURES * replicates:
        warn(f"{account} and were left out, so the intervals are too narrow. {advice}", InferenceWarning)
    how = f"percentiles of {len(betas):,} bootstrap samples of subjects" + (f"\n{account}" if failed else "")
    return fit._with(
        [("Intervals", how)],
        _covariance=np.atleast_2d(np.cov(betas, rowvar=False)),
        replicates=pd.DataFrame(betas, columns=fit.params.index),
    )
