"""What every simulation shares: seeds, batches, the three estimators, and their summary."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from envcc._arguments import MAX_REPLICATES, check_option, several, whole_number
from envcc.answers.effect import critical_value
from envcc.engine.batch import fit_calibrated, fit_fixed_count, fit_naive
from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.errors import InferenceWarning, first_few, warn

Estimator = Literal["naive", "fixed-count", "calibrated"]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)
BATCH_CELLS = 400_000
LARGEST_MEAN_COUNT = 1e12


def read_estimators(estimators: str | Iterable[str]) -> tuple[str, ...]:
    names = several(estimators)
    for name in names or [estimators]:
        check_option("estimators", name, ESTIMATORS)
    return tuple(dict.fromkeys(names))


def read_seed(seed: int | np.random.Generator | None) -> int:
    """The seed as a number, drawn afresh if there is none, so that every run can be repeated."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    whole_number("seed", seed, 0)
    return int(seed)  # whole_number goes through a float, which would merge large seeds


def read_replicates(replicates: int, least: int) -> int:
    return whole_number("replicates", replicates, least, MAX_REPLICATES)


def stream(seed: int, replicate: int) -> np.random.Generator:
    """A replicate's own random numbers, which depend neither on its batch nor on the worker that runs it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


def batches(replicates: int, cells_each: int, cells: int) -> list[range]:
    """The replicates in runs whose arrays have about `cells` values, and so stay in the processor's cache."""
    size = max(1, cells // cells_each)
    return [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]


def fit_estimators(
    likelihood: Likelihood,
    site: Array,
    estimators: Sequence[str],
    penalty: Array | None = None,
    start: Array | None = None,
    null_start: Array | None = None,
    contrast: Array | None = None,
) -> Array:
    """A contrast and its standard error: `(estimators, 2, replicates)`, NaN where a fit failed.

    By default the contrast is the first coefficient.
    """
    contrast = np.eye(likelihood.totals.shape[1])[0] if contrast is None else contrast
    naive = fit_naive(likelihood, penalty, start)
    results = []
    for name in estimators:
        fitted = fit_calibrated(likelihood, site, naive, penalty) if name == "calibrated" else naive
        bias = fit_fixed_count(likelihood, site, penalty, null_start) @ contrast if name == "fixed-count" else 0.0
        results.append([fitted.beta @ contrast - bias, np.sqrt(fitted.covariance @ contrast @ contrast)])
    return np.array(results)


def summarize(coef: Array, se: Array, truth: float) -> dict[str, Any]:
    """How an estimator fared over the `n` replicates that converged, with Monte Carlo standard errors.

    Those are `sd / sqrt(n)` for the mean, `sd / sqrt(2 (n - 1))` for `sd` and `sqrt(p (1 - p) / n)` for a share.
    """
    converged = np.isfinite(coef) & np.isfinite(se)
    coef, se, n = coef[converged], se[converged], int(converged.sum())
    margin, sd = critical_value(0.05) * se, coef.std(ddof=1) if n > 1 else np.nan
    per_replicate = {
        "mean": coef,
        "mean_se": se,
        "coverage": np.abs(coef - truth) <= margin,
        "power": np.abs(coef) > margin,
    }
    row = {name: float(values.mean()) if n else np.nan for name, values in per_replicate.items()}
    size = n if n > 1 else np.nan
    errors = {f"{name}_mcse": np.sqrt(row[name] * (1 - row[name]) / size) for name in ("coverage", "power")}
    errors |= {"mean_mcse": sd / np.sqrt(size), "sd_mcse": sd / np.sqrt(2 * (size - 1))}
    return {**row, "sd": sd, **errors, "failed": int((~converged).sum())}


def report_failures(table: pd.DataFrame, key: str, replicates: int) -> None:
    """Warn of the replicates that the table's figures leave out."""
    worst = table.groupby(key, sort=False)["failed"].max()
    if worst.any():
        where = first_few(f"{count:,} of {replicates:,} for {key} {name}" for name, count in worst[worst > 0].items())
        warn(
            f"Some replicates did not converge: {where}. The figures describe the others, and may flatter the "
            "estimator. See the column 'failed'. More days, more events or fewer columns would help.",
            InferenceWarning,
        )
