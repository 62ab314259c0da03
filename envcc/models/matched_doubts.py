"""Signs that users' own sets break the assumptions of the default conditional logit."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import InferenceWarning, counted, warn

LARGE_WEIGHT = 10


def warn_of_ties(tied: int) -> None:
    if tied:
        warn(
            f"There are several cases in {counted(tied, 'set')}, and Breslow's rule was used. For separate people "
            "that pulls the estimate toward zero: use ties='exact'. For events that share one exposure, as on one "
            "day, it is right: say ties='breslow'.",
            InferenceWarning,
        )


def warn_of_sampling_weights(name: Hashable, weight: Array, columns: Array, is_case: Array, labels: Array) -> None:
    """Counts are whole numbers, and large ones belong to patterns of the columns that recur, such as days."""
    used = weight > 0
    if (weight[used] % 1).any():
        reason = "is not a whole number"
        if _mirrored(columns, is_case, labels):
            return
    else:
        reason = "is large, and most cases' values are found in no control"
        if weight[used].mean() <= LARGE_WEIGHT or _recurring(columns, is_case):
            return
    warn(
        f"The weight {name!r} looks like a sampling weight: it {reason}. It was taken as a count of identical rows, "
        "so the standard errors are wrong unless it is one. Name the sampled unit, or the set, with cluster=.",
        InferenceWarning,
    )


def _recurring(columns: Array, is_case: Array) -> bool:
    patterns = pd.util.hash_pandas_object(pd.DataFrame(columns), index=False)
    return bool(patterns[is_case].isin(patterns[~is_case]).mean() > 0.25)


def _mirrored(columns: Array, is_case: Array, labels: Array) -> bool:
    """Whether each member is the case in its turn, as with `SemiSymmetric`, which splits counts between sets.

    Then the unweighted cases equal their sets' means in total, and all the information is in the weights.
    """
    residual = is_case - np.bincount(labels, is_case)[labels] / np.bincount(labels)[labels]
    return bool((np.abs(residual @ columns) <= 1e-11 * (np.abs(residual) @ np.abs(columns))).all())
