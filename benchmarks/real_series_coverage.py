"""How often 95% intervals cover a known effect under season, influenza, weekdays and shared shocks.

The exposures are Chicago's own, 1987-2000, and need the extra `data`.

python benchmarks/real_series_coverage.py [replicates] [scenario ...]

Without arguments it prints docs/coverage-real-series.csv.
"""

import csv
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sparse_sites import LOG_RATIO, simulated_sites

import envcc
from envcc.errors import InferenceWarning
from envcc.models import Fit, SeriesFit

# A scenario gives each of its models' name, error and standard error, on one draw of the data.
Results = Iterator[tuple[str, float, float]]

SEASON = " + harmonic(date, 3)"
CROSS = "crossbasis(temp, lag=21, argvar={'fun': 'ns', 'df': 4}, arglag={'fun': 'ns', 'knots': [1, 2.8, 7.6]})"
COLD, MILD = -15, 20


@cache
def chicago() -> pd.DataFrame:
    data = envcc.datasets.chicago()
    return data.assign(ozone=data["o3"].rolling(2).mean(), particles=data["pm10"].rolling(2).mean())


def part_of(fit: SeriesFit, term: str) -> np.ndarray:
    """One term's part of the log rate on each of Chicago's days: zero where it is missing."""
    (block,), own = fit._inference.estimate.shards.gather(), fit.params.index.str.startswith(term)
    part = pd.Series(block.raw_columns()[:, 0, own] @ fit.params[own].to_numpy(), block.calendar.dates())
    return (part - part.mean()).reindex(chicago()["date"], fill_value=0).to_numpy()


@cache
def season(outcome: str) -> np.ndarray:
    """The log of the real deaths' mean by time of year. It has more harmonics than the models that are tried."""
    fit = envcc.case_crossover(f"{outcome} ~ harmonic(date, 6)", chicago(), envcc.FullStratum())
    return np.log(chicago()[outcome].mean()) + part_of(fit, "harmonic")


def baseline(outcome: str, rng: np.random.Generator) -> np.ndarray:
    """The season, and in each winter an epidemic of its own date and size."""
    peaks = 20 + 365.25 * np.arange(15) + rng.normal(0, 25, 15)
    heights = rng.uniform(0, 0.5 if outcome == "resp" else 0.15, 15)
    epidemics = np.exp(-(((np.arange(len(chicago()))[:, None] - peaks) / 14) ** 2) / 2) @ heights
    return season(outcome) + epidemics


def with_counts(log_rate: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    return chicago().assign(y=rng.poisson(np.exp(log_rate)))


def linear(name: str, effect: float) -> np.ndarray:
    return effect * (chicago()[name] - chicago()[name].mean()).fillna(0).to_numpy()


def miss(fit: Fit, truth: float) -> tuple[float, float]:
    return fit.params.iloc[0] - truth, fit.bse.iloc[0]


def under(fit: SeriesFit, cov_type: str, reach_times: int = 1) -> SeriesFit:
    inference = fit._inference.under(cov_type)
    if reach_times > 1:  # the reach is the cube root of the span
        inference = replace(inference, longest_span=inference.longest_span * reach_times**3)
    return replace(fit, _inference=inference, _covariance=inference.covariance())


def season_within_months(outcome: str, exposure: str, effect: float, rng: np.random.Generator) -> Results:
    data = with_counts(baseline(outcome, rng) + linear(exposure, effect), rng)
    yield "time-stratified", *miss(envcc.case_crossover(f"y ~ {exposure}", data), effect)
    fit = envcc.case_crossover(f"y ~ {exposure}{SEASON}", data)
    yield "harmonic(date, 3)", *miss(fit, effect)
    yield "harmonic(date, 3), hac", *miss(under(fit, "hac"), effect)


def temperature(rng: np.random.Generator) -> Results:
    return season_within_months("death", "temp", 0.001, rng)


def temperature_in_parts(rng: np.random.Generator) -> Results:
    """What `"hac"` and three harmonics leave: the finer shape of the season, or the epidemics."""
    for name, level, pairs in (
        ("", baseline("death", rng), (3, 6)),
        (", no epidemics", season("death"), (3,)),
    ):
        data = with_counts(level + linear("temp", 0.001), rng)
        for k in pairs:
            fit = envcc.case_crossover(f"y ~ temp + harmonic(date, {k})", data, cov_type="hac")
            yield f"harmonic(date, {k}), hac{name}", *miss(fit, 0.001)


def ozone_and_respiratory_deaths(rng: np.random.Generator) -> Results:
    return season_within_months("resp", "ozone", 0.0005, rng)


@cache
def real_lagged_effect() -> tuple[np.ndarray, float]:
    fit = envcc.poisson_gam(f"death ~ {CROSS}", chicago(), df_per_year=7)
    return part_of(fit, "crossbasis"), fit.curve([COLD], center=MILD)["coef"].iloc[0]


def miss_of_cold(fit: Fit) -> tuple[float, float]:
    cold = fit.curve([COLD], center=MILD).iloc[0]
    return cold["coef"] - real_lagged_effect()[1], cold["se"]


def cross_basis(rng: np.random.Generator) -> Results:
    data, formula = with_counts(baseline("death", rng) + real_lagged_effect()[0], rng), f"y ~ {CROSS}"
    yield "time-stratified", *miss_of_cold(envcc.case_crossover(formula, data))
    fit = envcc.case_crossover(formula + SEASON, data, cov_type="hac")
    yield "harmonic(date, 3), hac", *miss_of_cold(fit)
    yield "the same, with three times the reach", *miss_of_cold(under(fit, "hac", 3))
    for period in (14, 56):
        fit = envcc.case_crossover(formula + SEASON, data, envcc.TimeStratified(period), cov_type="hac")
        yield f"harmonic(date, 3), hac, strata of {period} days", *miss_of_cold(fit)
    yield "the last, with three times the reach", *miss_of_cold(under(fit, "hac", 3))
    for df in (4, 8, 12):
        fit = envcc.case_crossover(f"{formula}{SEASON} + ns(time, {14 * df})", data, cov_type="hac")
        yield f"harmonic(date, 3), hac, a spline of time with {df} df a year", *miss_of_cold(fit)


def adjusted_cross_basis(rng: np.random.Generator) -> Results:
    data = with_counts(np.log(115) + real_lagged_effect()[0], rng)
    fit = envcc.case_crossover(f"y ~ {CROSS}", data, envcc.SymmetricBidirectional(7))
    for method in ("fixed-count", "calibrated"):
        yield f"symmetric 7, {method}", *miss_of_cold(fit.adjust(method))


def quiet_weekends(rng: np.random.Generator) -> Results:
    weekend = np.log(0.75) * (chicago()["date"].dt.day_of_week >= 5).to_numpy()
    data = with_counts(baseline("death", rng) + weekend + linear("particles", 0.0005), rng)
    for design in (envcc.SymmetricBidirectional(10), envcc.SymmetricBidirectional(range(6, 15))):
        for name, term in (
            ("calibrated, hac", ""),
            ("and the weekday", " + C(dow)"),
            ("and the weekday and harmonic(date, 3)", f" + C(dow){SEASON}"),
        ):
            fit = envcc.case_crossover(f"y ~ particles{term}", data, design, cov_type="hac")
            yield f"{design}, {name}", *miss(fit.adjust("calibrated"), 0.0005)


def shared_shocks(rng: np.random.Generator) -> Results:
    days = chicago()[["date", "particles"]][:1461]
    shock = 0.05 * lfilter([0.8], [1, -0.6], rng.normal(size=len(days) + 50))[50:]
    mean = 20 * np.exp(shock + linear("particles", 0.0005)[: len(days)])
    data = pd.concat(days.assign(area=area, y=rng.poisson(mean)) for area in range(20))
    fit = envcc.case_crossover("y ~ particles", data, site="area", cov_type="hac")
    yield "20 sites, hac", *miss(fit, 0.0005)
    yield "20 sites, driscoll-kraay", *miss(under(fit, "driscoll-kraay"), 0.0005)


def uneven_level(level: np.ndarray, design: envcc.Design, rng: np.random.Generator) -> Results:
    data = with_counts(np.log(115) + level + linear("particles", 0.0005), rng)
    fit = envcc.case_crossover("y ~ particles", data, design)
    for df_per_year in (None, 4):
        for method in ("fixed-count", "calibrated"):
            yield f"{design}, {method}, df_per_year={df_per_year}", *miss(fit.adjust(method, df_per_year), 0.0005)


def strong_season(rng: np.random.Generator) -> Results:
    level = 0.3 * np.cos(2 * np.pi * (chicago()["doy"].to_numpy() - 20) / 365.25)
    return uneven_level(level, envcc.SymmetricBidirectional(14), rng)


def fourfold_trend(rng: np.random.Generator) -> Results:
    return uneven_level(np.log(4) * np.linspace(-0.5, 0.5, len(chicago())), envcc.SymmetricBidirectional(14), rng)


def several_cases_a_set(rng: np.random.Generator) -> Results:
    x = rng.normal(size=(200, 8))
    case = rng.logistic(size=x.shape) < rng.normal(size=(200, 1)) + x
    data = pd.DataFrame({"set": np.arange(200).repeat(8), "x": x.ravel(), "case": case.ravel() * 1})
    for ties in ("breslow", "exact"):
        yield f"ties={ties}", *miss(envcc.conditional_logit("case ~ x", data, "set", ties=ties), 1)


def bursts_of_events(rng: np.random.Generator) -> Results:
    x = rng.normal(size=(400, 4))
    case = np.arange(4) == (0.3 * x + rng.gumbel(size=x.shape)).argmax(axis=1)[:, None]
    person = np.arange(400).repeat(rng.geometric(2 / 3, 400))
    data = pd.DataFrame({"person": person.repeat(4), "x": x[person].ravel(), "case": case[person].ravel() * 1})
    for name, cluster in (("a set for each event", None), ("cluster=person", "person")):
        fit = envcc.conditional_logit("case ~ x", data.assign(event=data.index // 4), "event", cluster=cluster)
        yield name, *miss(fit, 0.3)


def random_episodes(rng: np.random.Generator) -> Results:
    last = rng.exponential(8, 4000)
    onsets = pd.DataFrame({"last": last[rng.random(len(last)) < np.where(last < 2, 0.8, 0.4)], "frequency": 8766 / 8})
    for timing in ("spaced", "random"):
        fit = envcc.subjects.usual_frequency(onsets, last="last", frequency="frequency", effect_period=2, timing=timing)
        yield f"timing={timing}", *miss(fit, np.log(2))


def few_sites(rng: np.random.Generator) -> Results:
    for sites in (3, 5):
        se = rng.uniform(0.02, 0.06, sites)
        table = pd.DataFrame({"coef": rng.normal(0.1, np.hypot(se, 0.06)), "se": se})
        for interval in ("normal", "hartung-knapp"):
            pooled = envcc.pool(table, interval=interval)
            # The standard error that a normal interval of this width would have.
            yield f"{sites} sites, interval={interval}", pooled.coef - 0.1, (pooled.high - pooled.low) / 3.92


def sparse_sites(rng: np.random.Generator) -> Results:
    data = simulated_sites(0.03, 100, 55, rng)
    with warnings.catch_warnings(action="ignore"):  # of the sites that cannot be fitted
        pooled = envcc.pool(envcc.by_site("y ~ x", data, site="site"))
    yield "100 sites, by_site and pool", pooled.coef - LOG_RATIO, pooled.se
    yield "the joint fit, site=", *miss(envcc.case_crossover("y ~ x", data, site="site"), LOG_RATIO)


SCENARIOS: list[Callable[[np.random.Generator], Results]] = [
    temperature,
    ozone_and_respiratory_deaths,
    quiet_weekends,
    shared_shocks,
    strong_season,
    fourfold_trend,
    adjusted_cross_basis,
    several_cases_a_set,
    bursts_of_events,
    random_episodes,
    cross_basis,
    few_sites,
    sparse_sites,
    temperature_in_parts,
]


def main(replicates: str | None = None, *chosen: str) -> None:
    warnings.simplefilter("ignore", InferenceWarning)
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["scenario", "model", "replicates", "coverage", "bias_in_sd", "width"])
    for number, scenario in enumerate(SCENARIOS):
        if chosen and scenario.__name__ not in chosen:
            continue
        runs = int(replicates or (1500 if scenario is temperature_in_parts else 300))
        draws = (row for seed in range(runs) for row in scenario(np.random.default_rng([number, seed])))
        models = list(pd.DataFrame(draws, columns=["model", "error", "se"]).groupby("model", sort=False))
        for model, rows in models:
            coverage = round(100 * (rows["error"].abs() < 1.96 * rows["se"]).mean())
            bias, width = rows["error"].mean() / rows["error"].std(), rows["se"].mean() / models[0][1]["se"].mean()
            name = scenario.__name__.replace("_", " ").capitalize()
            table.writerow([name, model, runs, coverage, f"{bias:z.1f}", f"{width:.2f}"])


if __name__ == "__main__":
    main(*sys.argv[1:])
