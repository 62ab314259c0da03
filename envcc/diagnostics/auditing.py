"""How designs would fare on the user's own exposures, with counts simulated from a known effect."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from envcc._arguments import Per, check_option, finite_number
from envcc.answers.contrast import Contrast
from envcc.answers.draws import Seed
from envcc.answers.minimum import Center
from envcc.answers.question import Asked, Question
from envcc.diagnostics.baseline import Baseline
from envcc.diagnostics.questions import labelled, prepare_question
from envcc.engine.batch import fit_fixed_count
from envcc.engine.covariance import CovType
from envcc.engine.products import Array
from envcc.errors import ConvergenceError, DataError, InferenceWarning, collecting_warnings, warn
from envcc.formula.prepare import Prepared, Request, Rows
from envcc.models.estimation import Columns, estimate
from envcc.models.inference import COV_TYPES
from envcc.models.matching import DatedLikelihood, Matching, match
from envcc.models.poisson import MAX_DF_PER_YEAR
from envcc.referents import Design
from envcc.referents.design import as_design, named_designs
from envcc.series.calendar import Step
from envcc.series.frames import Frame
from envcc.series.running import Runner
from envcc.series.shards import LocalShards, one_blas_thread
from envcc.simulate.noise import Noise
from envcc.simulate.refits import no_estimates, refit_estimators
from envcc.simulate.replicates import (
    BATCH_CELLS,
    ESTIMATORS,
    batches,
    fit_estimators,
    read_replicates,
    read_seed,
    report_failures,
    stream,
    summarize,
)

MOST_DISPERSION = 1e6
NEGLIGIBLE_CORRELATION = 0.05
FIGURES = [
    "bias",
    "sd",
    "mean_se",
    "coverage",
    "power",
    "bias_mcse",
    "sd_mcse",
    "coverage_mcse",
    "power_mcse",
    "failed",
]


def audit(
    formula: str,
    data: Frame,
    designs: Iterable[Design] | Mapping[str, Design],
    *,
    effect: float = 0,
    per: Per = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    replicates: int = 1000,
    seed: Seed = None,
    df_per_year: float = 4,
    dispersion: float | Literal["fitted"] | None = None,
    autocorrelation: float | Literal["fitted"] = 0,
    cov_type: CovType = "model",
    workers: int | None = None,
    progress: bool = True,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Try designs on counts that are simulated for your own exposures, covariates and gaps.

    `poisson_gam` is fitted to the real counts with the weekday as one more term, and its coefficients `b` are changed
    to `b*`, whose answer is `effect`. A slope is shifted, and a curve or a distributed lag keeps its fitted shape and
    is scaled. Each replicate then draws counts, by default independent and Poisson, with the means

        m_t = c * fitted_t * exp(x_t'(b* - b))

    where `c` keeps each site's total. Every design is fitted to the same counts. So the audit shows selection bias,
    confounding by the fitted season and weekday, and how a `cov_type` copes with the chosen scatter. It cannot show
    what that baseline lacks: epidemics, holidays, other short cycles, omitted covariates, shocks that the sites share.
    `placebo` tries the model on the real counts. With more than ten sites the baseline is fitted in two steps: the
    terms within calendar months, and then each site's smooth of time.

    Args:
        formula: As in `case_crossover`.
        data: One row for each day of each site.
        designs: The designs, or a mapping from the rows' names to them.
        effect: The true log rate ratio for an increase of `per`, or of `at` against `center`.
        per: The increase in the exposure, or `"iqr"`.
        at: For a curve, in place of `per`: the value to compare with `center`.
        center: The value of reference, or `"min"` for the minimum of the time-stratified fit, which is then held.
        given: The values of the exposure's modifiers, as in a fit's `effect`.
        replicates: The number of simulated series of counts.
        seed: For the same table again, with any number of workers.
        df_per_year: The flexibility of the baseline's smooth of time.
        dispersion: The counts' variance over their mean, or `"fitted"` for that of the real counts about the baseline.
            By default it is 1, or fitted if there is an `autocorrelation`. The excess is a log-normal daily shock.
        autocorrelation: The correlation of consecutive counts about their means, or `"fitted"`. It comes from making
            the shock an AR(1) series in each site, so it is less than `1 - 1 / dispersion`.
        cov_type: The standard errors, as in `case_crossover`. All but `"model"` need each replicate's residuals, and
            take several times as long.
        workers: The number of threads; by default one for each core, up to 8.
        progress: Show a bar during a long run, in a terminal or a notebook.
        date: The date column.
        step: As in `case_crossover`.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Returns:
        One row for each `design` and `estimator` (`"naive"`, `"fixed-count"`, `"calibrated"`). `bias` is the mean
        estimate less `effect`, `sd` the estimates' spread and `mean_se` their mean standard error, all for an
        increase of `per`. `coverage` is the share of 95% intervals that hold `effect`, and `power` the share that
        exclude zero: with no effect, the rate of false alarms. `bias_mcse`, `sd_mcse`, `coverage_mcse` and
        `power_mcse` are Monte Carlo standard errors. `failed` counts the replicates that did not converge, which
        the figures leave out. `attrs` holds the `dispersion` and `autocorrelation` that were simulated.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> designs = [envcc.SymmetricBidirectional(7)]
        >>> table = envcc.audit("death ~ pm10", city, designs, per=10, replicates=100, seed=1, workers=1)
        >>> table[["estimator", "bias", "coverage"]].round(3)
             estimator   bias  coverage
        0        naive  0.001      0.97
        1  fixed-count -0.001      0.94
        2   calibrated -0.001      0.94
    """
    named, effect, seed = named_designs(designs), finite_number("effect", effect), read_seed(seed)
    replicates, runner = read_replicates(replicates, 2), Runner(workers, progress)
    finite_number("df_per_year", df_per_year, 0, MAX_DF_PER_YEAR)
    check_option("cov_type", cov_type, COV_TYPES)
    scatter = _read_scatter(dispersion, autocorrelation)
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    prepared, asked = prepare_question(request, data, question)
    with one_blas_thread():
        baseline = Baseline.fit(prepared, df_per_year)
        truth = baseline.true_means(effect, asked)
        noise = _noise(baseline, truth, *scatter)
        trials = [_Trial.build(prepared, truth, design, asked, cov_type) for design in named.values()]
    tasks = [(trials, noise, seed, run) for run in batches(replicates, truth.matrix.size, BATCH_CELLS)]
    answers, doubts = zip(*runner.run(_fit, tasks, "Auditing"), strict=True)
    results = np.concatenate(answers, axis=-1)
    rows = [
        {"design": name, "estimator": estimator, **summarize(coef, se, effect)}
        for name, by_estimator in zip(named, results, strict=True)
        for estimator, (coef, se) in zip(ESTIMATORS, by_estimator, strict=True)
    ]
    table = pd.DataFrame(rows)
    table = table.assign(bias=table["mean"] - effect, bias_mcse=table["mean_mcse"])[["design", "estimator", *FIGURES]]
    table = labelled(table, asked, effect=effect, replicates=replicates, seed=seed, cov_type=cov_type)
    table.attrs |= {"dispersion": noise.dispersion, "autocorrelation": noise.autocorrelation}
    report_failures(table, "design", replicates)
    for name, by_batch in zip(named, zip(*doubts, strict=True), strict=True):
        if said := [message for messages in by_batch for message in messages]:
            warn(f"For design {name}, {len(said):,} of {replicates:,} replicates warned: {said[0]}", InferenceWarning)
    return table


def _read_scatter(dispersion: object, autocorrelation: object) -> tuple[float | None, float | None]:
    """The two options as numbers, with None for one that is to be fitted."""

    def read(name: str, value: object, least: float, below: float) -> float | None:
        if isinstance(value, str):
            check_option(name, value, ("fitted",))
            return None
        return finite_number(name, value, least, below=below)

    correlation = read("autocorrelation", autocorrelation, 0, 1)
    if dispersion is None:
        return (1.0 if correlation == 0 else None), correlation
    return read("dispersion", dispersion, 1, MOST_DISPERSION), correlation


def _noise(baseline: Baseline, truth: Rows, dispersion: float | None, autocorrelation: float | None) -> Noise:
    fitted = baseline.scatter()
    wanted = fitted[1] if autocorrelation is None else autocorrelation
    noise = Noise.build(truth.counts, truth.table.calendar.time(), dispersion or fitted[0], wanted)
    if noise.autocorrelation < wanted:
        limit = (
            f"Counts with a dispersion of {noise.dispersion:.3g} can have an autocorrelation of at most "
            f"{noise.autocorrelation:.2g}, and not {wanted:.2g}."
        )
        if autocorrelation is not None:
            raise DataError(f"{limit} Give a higher dispersion= (--dispersion), or a lower autocorrelation.")
        if wanted - noise.autocorrelation > NEGLIGIBLE_CORRELATION:
            warn(f"{limit} The audit simulates the lower one, so it may flatter the intervals.", InferenceWarning)
    return noise


@dataclass(frozen=True)
class _Trial:
    """One design's sets. Its fit to the true means settles the columns and the penalty, and starts each replicate."""

    shard: DatedLikelihood
    weights: Array
    penalty: Array | None
    start: Array
    null_start: Array

    @classmethod
    def build(cls, prepared: Prepared, truth: Rows, design: Design, asked: Asked, cov_type: str) -> "Self | _Refits":
        matching, columns = (
            match(LocalShards([truth]), as_design(design), prepared.outcome),
            Columns.of(prepared.layout),
        )
        try:
            fitted = estimate(matching.shards, columns)
            weights = fitted.estimable.one(asked.contrast)
        except (ConvergenceError, DataError) as error:
            raise type(error)(f"The {as_design(design)} design cannot be audited. {error}") from None
        if cov_type != "model":
            return _Refits(matching, columns, asked.contrast, cov_type, prepared.longest_span)
        (shard,) = fitted.shards.gather()
        null = fit_fixed_count(shard, shard.calendar.series(), fitted.penalty)[0]
        return cls(shard, weights, fitted.penalty, fitted.beta, np.nan_to_num(null))

    def fit(self, counts: Array) -> tuple[Array, list[str]]:
        shard, site = self.shard.with_counts(counts), self.shard.calendar.series()
        return fit_estimators(shard, site, ESTIMATORS, self.penalty, self.start, self.null_start, self.weights), []


@dataclass(frozen=True)
class _Refits:
    """One design's sets, for standard errors that need each replicate's residuals."""

    matching: Matching
    columns: Columns
    contrast: Contrast
    cov_type: str
    span: int

    def fit(self, counts: Array) -> tuple[Array, list[str]]:
        """The answers, and the first doubt of each replicate that has one about its interval."""
        (shard,), results, doubts = self.matching.shards.gather(), [no_estimates()] * counts.shape[1], list[str]()
        for number in np.flatnonzero(shard.sets.share @ counts):
            matching = replace(self.matching, shards=LocalShards([shard.with_counts(counts[:, number].copy())]))
            with collecting_warnings() as said, suppress(ConvergenceError, DataError):
                results[number] = refit_estimators(matching, self.columns, self.contrast, self.cov_type, self.span)
            doubts += [str(each) for each in said if isinstance(each, InferenceWarning)][:1]
        return np.stack(results, axis=-1), doubts


def _fit(trials: Sequence[_Trial | _Refits], noise: Noise, seed: int, replicates: range) -> tuple[Array, Any]:
    counts = np.column_stack([noise.draw(stream(seed, replicate)) for replicate in replicates]).astype(float)
    answers, doubts = zip(*(trial.fit(counts) for trial in trials), strict=True)
    return np.array(answers), doubts
