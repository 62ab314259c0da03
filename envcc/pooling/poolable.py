"""Whether the sites' estimates may be pooled: they must answer one question, and rest on enough events."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import DataError, InferenceWarning, LeftOutWarning, ModelWarning, counted, first_few, warn
from envcc.pooling.predictors import site_names
from envcc.series.calendar import STEPS_A_DAY
from envcc.series.table import Table, holds_numbers

CONTRAST = {
    "exposure": "If only its name differs, give the column 'exposure' one value.",
    "per": "Fit them with the same per, or multiply each site's coef and se by (new per) / (its per) and set 'per'.",
    "at": "Fit them with the same at.",
    "center": "Fit them with the same center.",
    "given": "Fit them with the same given.",
}
# From simulated studies: see "Sparse sites" in docs/sites.md.
FEW_EVENTS, VERY_FEW_EVENTS = 500, 200
LARGE_DRIFT, BEYOND_CHANCE = 1.25, 3.0
MANY_FAILED, SHARE_FAILED = 3, 0.1


def fitted_sites(table: pd.DataFrame, fitted: Array) -> Array:
    """`fitted`, once the rows without an estimate have been reported."""
    if not fitted.any():
        raise DataError("No site has an estimate to pool. See the column 'reason' of the table.")
    if not fitted.all():
        names = site_names(table)[~fitted]
        warn(f"Pooled without {counted(len(names), 'site')} that had no estimate: {first_few(names)}.", LeftOutWarning)
    return fitted


def check_within(within: object, method: str) -> None:
    if within is not None and (method == "fixed" or not isinstance(within, Hashable)):
        raise DataError("within takes the name of one column, and method='reml' or 'ml' to estimate its variance.")


def common_contrast(table: pd.DataFrame) -> tuple[str | None, float]:
    """The `exposure` and `per` that these rows share. They are refused if they are not estimates of one thing."""
    shared = {"exposure": table.attrs.get("exposure"), "per": table.attrs.get("per", np.nan)}
    for name in (name for name in CONTRAST if name in table.columns):
        column = table[name]
        if holds_numbers(column):
            numbers = Table.plain(table).numbers(name)
            agrees = np.isclose(numbers, numbers[0], rtol=1e-9, atol=0, equal_nan=True)
        else:
            codes = pd.factorize(column)[0]
            agrees = codes == codes[0]
        if not agrees.all():
            first, other = (f"{column.iloc[row]} in {site_names(table)[row]}" for row in (0, agrees.argmin()))
            difference = f"{name} is {first} but {other}. {CONTRAST[name]}"
            if name != "exposure":  # each file may have its own name for one thing
                raise DataError(f"The sites' estimates cannot be pooled: {difference}")
            warn(f"The estimates that were pooled may not be of one thing: the {difference}", ModelWarning)
        if pd.notna(column.iloc[0]) and (name == "exposure" or holds_numbers(column)):
            shared[name] = column.iloc[0]
    if len(set(steps := steps_of(table))) > 1:
        first, other = site_names(table)[[0, (steps != steps[0]).argmax()]]
        warn(
            f"The estimates that were pooled are not of one thing: of {first} and {other}, one is the effect of an "
            "hour's exposure and the other of a day's. Pool the hourly and the daily series apart.",
            ModelWarning,
        )
    return None if shared["exposure"] is None else str(shared["exposure"]), float(shared["per"])


def steps_of(table: pd.DataFrame) -> Array:
    """Each row's step. `by_site` adds the column only where that is not a day."""
    steps = table.get("step", pd.Series(index=table.index, dtype=object)).astype(object)
    return steps.where(steps.isin(list(STEPS_A_DAY)), "day").to_numpy()


def warn_if_sparse(table: pd.DataFrame, failed: int, residuals: Array, variances: Array, between: float) -> None:
    """With few events, a site's estimate decides whether it has one at all, and how much it weighs.

    The second shows as a covariance between the residuals and the log of the information per event. To first order it
    is what that dependence moves the pooled estimate by: the drift, here in standard errors.
    """
    if "n_events" not in table.columns or not holds_numbers(table["n_events"]):
        return
    events = Table.plain(table).numbers("n_events")
    if not (events > 0).all():
        return
    weights, information = 1 / (variances + between), -np.log(variances * events)
    information -= np.average(information, weights=weights)
    scores = weights * residuals * information
    drift = abs((scores * variances * weights).sum()) / np.sqrt(weights.sum())
    is_real = abs(scores.sum()) > BEYOND_CHANCE * np.sqrt(weights @ information**2)
    typical = np.median(events)
    if typical < VERY_FEW_EVENTS and failed >= max(MANY_FAILED, SHARE_FAILED * (failed + len(table))):
        finding = f"{failed:,} of them have no estimate"
    elif typical < FEW_EVENTS and drift > LARGE_DRIFT and is_real:
        finding = "their weights depend on their estimates"
    else:
        return
    warn(
        f"The pooled estimate is likely biased: the sites are sparse, with a median of {counted(typical, 'event')}, "
        f"and {finding}. Use the joint fit, case_crossover(..., site=), which has no such bias.",
        InferenceWarning,
    )
