"""The estimators that users call, the bias adjustments and their results."""

import importlib
from typing import TYPE_CHECKING, Any

from envcc.answers.burden import Attributable
from envcc.answers.effect import Effect
from envcc.answers.minimum import Minimum
from envcc.models.crossover import AdjustedFit, CaseCrossoverFit, case_crossover
from envcc.models.fit import Fit
from envcc.models.matched import conditional_logit
from envcc.models.poisson import poisson_gam
from envcc.models.series_fit import SeriesFit

if TYPE_CHECKING:
    from envcc.pooling import PooledCurve, PooledEffect, by_site, pool, pool_curves

__all__ = [
    "AdjustedFit",
    "Attributable",
    "CaseCrossoverFit",
    "Effect",
    "Fit",
    "Minimum",
    "PooledCurve",
    "PooledEffect",
    "SeriesFit",
    "by_site",
    "case_crossover",
    "conditional_logit",
    "poisson_gam",
    "pool",
    "pool_curves",
]


def __getattr__(name: str) -> Any:
    """The public names that live in `pooling`, which builds on this package and so loads later."""
    if name in __all__:
        return getattr(importlib.import_module("envcc.pooling"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
