"""The estimators that users call, the bias adjustments and their results."""

from envcc.models.crossover import AdjustedFit, CaseCrossoverFit, case_crossover
from envcc.models.effect import Effect
from envcc.models.fit import Fit
from envcc.models.matched import conditional_logit
from envcc.models.poisson import poisson_gam
from envcc.models.pooled_curve import PooledCurve, pool_curves
from envcc.models.pooling import PooledEffect, pool
from envcc.models.series_fit import SeriesFit
from envcc.models.sites import by_site

__all__ = [
    "AdjustedFit",
    "CaseCrossoverFit",
    "Effect",
    "Fit",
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
