"""How often 95% intervals cover a known effect, on Cook County's real PM10 and temperature.

python benchmarks/interval_coverage.py [replicates] > docs/coverage.csv
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

import envcc
from envcc.errors import InferenceWarning
from envcc.models import SeriesFit

EFFECT = 0.001
FORMULA = "y ~ exposure + ns(temp, 3)"
COV_TYPES = ("model", "quasi", "robust", "hac")
DESIGNS = (
    envcc.TimeStratified(),
    envcc.SymmetricBidirectional(7),
    envcc.SymmetricBidirectional(range(6, 15)),
    envcc.SemiSymmetric(7),
    envcc.Unidirectional(7),
)
KINDS = ("Poisson", "overdispersed", "uneven", "autocorrelated")


def cook_county() -> pd.DataFrame:
    data = envcc.datasets.cook_county()
    return data.assign(exposure=data["pm10"].rolling(2).mean())[["date", "exposure", "temp"]]


def counts(kind: str, level: float, data: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Counts whose variance is twice their mean unless Poisson; if uneven, that factor grows with the exposure."""
    exposure = data["exposure"].fillna(data["exposure"].mean()).to_numpy()
    mean = np.exp(EFFECT * exposure - 0.003 * data["temp"].to_numpy())
    mean *= level / mean.mean()
    if kind == "Poisson":
        return rng.poisson(mean)
    if kind == "autocorrelated":
        variance = np.log1p(1 / level)
        latent = lfilter([0.8], [1, -0.6], rng.normal(size=len(mean) + 50))[50:]
        return rng.poisson(mean * np.exp(np.sqrt(variance) * latent - variance / 2))
    excess = 1.0 if kind == "overdispersed" else exposure / exposure.mean()
    return rng.negative_binomial(mean / excess, 1 / (1 + excess))


def under_each_cov_type(fit: SeriesFit) -> Iterator[tuple[str, SeriesFit]]:
    """The fit as each `cov_type` would give it, without maximizing the same likelihood four times."""
    for cov_type in COV_TYPES:
        inference = fit._inference.under(cov_type)
        fit = replace(fit, _inference=inference, _covariance=inference.covariance())
        yield cov_type, fit


def replicate(kind: str, level: float, seed: int, data: pd.DataFrame) -> list[dict]:
    warnings.simplefilter("ignore", InferenceWarning)  # intervals count whether or not they come with a warning
    data = data.assign(y=counts(kind, level, data, np.random.default_rng([KINDS.index(kind), int(level), seed])))
    rows = []

    def record(design: str, estimator: str, cov_type: str, fit: SeriesFit, coef: float | None = None) -> None:
        effect = fit.effect()
        error = (effect.coef if coef is None else coef) - EFFECT
        covered = 100 * (abs(error) < effect.high - effect.coef)
        rows.append(
            {
                "events_a_day": level,
                "counts": kind,
                "design": design,
                "estimator": estimator,
                "cov_type": cov_type,
                "covered": covered,
                "dispersion": fit.dispersion,
            }
        )

    for design in DESIGNS:
        first = envcc.case_crossover(FORMULA, data, design)
        has_bias = isinstance(design, envcc.SymmetricBidirectional | envcc.Unidirectional)
        fixed_count = first.adjust().effect().coef if has_bias else None
        for cov_type, fit in under_each_cov_type(first):
            record(str(design), "naive", cov_type, fit)
            if has_bias:
                record(str(design), "fixed-count", cov_type, fit, fixed_count)
                record(str(design), "calibrated", cov_type, fit.adjust("calibrated"))
    lagged = envcc.case_crossover(FORMULA, data, cov_type="quasi", autocorrelation=1)
    record("time-stratified", "autocorrelation=1", "quasi", lagged)
    for name, robust in (("ordinary", False), ("robust=True", True)):
        for cov_type, fit in under_each_cov_type(envcc.poisson_gam(FORMULA, data, robust=robust, cov_type="model")):
            record("Poisson GAM", name, cov_type, fit)
    return rows


def main(replicates: int = 1000) -> None:
    data = cook_county()
    jobs = (
        delayed(replicate)(kind, level, seed, data)
        for level in (100, 0.5)
        for kind in KINDS
        for seed in range(replicates)
    )
    results = pd.DataFrame([row for rows in Parallel(n_jobs=-1)(jobs) for row in rows])
    keys = ["events_a_day", "design", "estimator", "counts"]
    table = results.pivot_table("covered", keys, "cov_type", sort=False)[list(COV_TYPES)].round()
    table.insert(0, "replicates", replicates)
    table.reset_index().to_csv(sys.stdout, index=False, float_format="%g", lineterminator="\n")

    plain = results[results["counts"].isin(KINDS[:2]) & (results["estimator"] == "naive")]
    dispersion = plain.pivot_table("dispersion", "design", ["events_a_day", "counts"], sort=False)
    print("Mean dispersion (1 when Poisson, 2 when overdispersed)", dispersion.round(3), sep="\n", file=sys.stderr)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
