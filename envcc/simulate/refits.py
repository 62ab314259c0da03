"""Replicates that a batch cannot hold, as their days differ or their errors need residuals: each is a fit in full."""

from contextlib import suppress

import numpy as np

from envcc.answers.contrast import Contrast
from envcc.engine.products import Array
from envcc.errors import ConvergenceError, DataError
from envcc.models.adjustment import adjusted
from envcc.models.estimation import Columns, estimate
from envcc.models.inference import Inference
from envcc.models.matching import Matching
from envcc.simulate.replicates import ESTIMATORS


def no_estimates() -> Array:
    return np.full((len(ESTIMATORS), 2), np.nan)


def refit_estimators(matching: Matching, columns: Columns, contrast: Contrast, cov_type: str, span: int) -> Array:
    """The contrast and its standard error, `(estimators, 2)`. NaN where an adjustment fails; the naive fit raises."""
    inference = Inference.of(estimate(matching.shards, columns), matching, cov_type, span)
    weights, results = inference.estimate.estimable.one(contrast), no_estimates()
    naive = inference.beta, inference.covariance()
    for row, name in zip(results, ESTIMATORS, strict=True):
        with suppress(ConvergenceError, DataError):
            beta, covariance = naive if name == "naive" else adjusted(inference, name)
            row[:] = weights @ beta, np.sqrt(max(weights @ covariance @ weights, 0))
    return results
