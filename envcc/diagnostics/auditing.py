"""How designs would fare on the user's own exposures, with counts simulated from a known effect."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc._arguments import finite_number
from envcc.answers.minimum import Center
from envcc.answers.question import Asked, Question
from envcc.diagnostics.baseline import true_means
from envcc.diagnostics.questions import labelled, prepare_question
from envcc.engine.batch import fit_fixed_count
from envcc.engine.products import Array
from envcc.errors import ConvergenceError, DataError
from envcc.formula.prepare import Prepared, Request, Rows
from envcc.models.blocks import Block, match
from envcc.models.estimation import Columns, estimate
from envcc.models.poisson import MAX_DF_PER_YEAR
from envcc.referents import Design
from envcc.referents.design import as_design, named_designs
from envcc.series.calendar import Step
from envcc.series.shards import LocalShards, one_blas_thread
from envcc.simulate.replicates import (
    ESTIMATORS,
    batches,
    fit_estimators,
    read_replicates,
    read_seed,
    report_failures,
    stream,
    summarize,
)
from envcc.simulate.running import Runner

BATCH_CELLS = 400_000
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
    data: pd.DataFrame,
    designs: Iterable[Design] | Mapping[str, Design],
    *,
    effect: float = 0,
    per: float | str = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, Any] | None = None,
    replicates: int = 1000,
    seed: int | np.random.Generator | None = None,
    df_per_year: float = 4,
    workers: int | None = None,
    progress: bool = True,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Try designs on counts that are simulated for your own exposures, covariates and gaps.

    `poisson_gam` is fitted to the real counts, and its coefficients `b` are changed to `b*`, whose answer is `effect`.
    A slope is shifted, and a curve or a distributed lag keeps its fitted shape and is scaled. Each replicate then
    draws independent Poisson counts with the means

        m_t = c * fitted_t * exp(x_t'(b* - b))

    where `c` keeps each site's total. Every design is fitted to the same counts, with model-based standard errors.
    So the audit shows selection bias, and confounding by the fitted season. It cannot show what that baseline lacks:
    shorter cycles, omitted covariates, overdispersion. With more than ten sites the baseline is fitted in two steps:
    the terms within calendar months, and then each site's smooth of time.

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
        the figures leave out.
    """
    named, effect, seed = named_designs(designs), finite_number("effect", effect), read_seed(seed)
    replicates, runner = read_replicates(replicates, 2), Runner(workers, progress)
    finite_number("df_per_year", df_per_year, 0, MAX_DF_PER_YEAR)
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    prepared, asked = prepare_question(request, data, question)
    with one_blas_thread():
        truth = true_means(prepared, effect, asked, df_per_year)
        trials = [_Trial.build(prepared, truth, design, asked) for design in named.values()]
    runs = batches(replicates, truth.matrix.size, BATCH_CELLS)
    results = np.concatenate(runner.run(_fit, [(trials, truth.counts, seed, run) for run in runs], "Auditing"), axis=-1)
    rows = [
        {"design": name, "estimator": estimator, **summarize(coef, se, effect)}
        for name, by_estimator in zip(named, results, strict=True)
        for estimator, (coef, se) in zip(ESTIMATORS, by_estimator, strict=True)
    ]
    table = pd.DataFrame(rows)
    table = table.assign(bias=table["mean"] - effect, bias_mcse=table["mean_mcse"])[["design", "estimator", *FIGURES]]
    table = labelled(table, asked, effect=effect, replicates=replicates, seed=seed)
    report_failures(table, "design", replicates)
    return table


@dataclass(frozen=True)
class _Trial:
    """One design's sets. Its fit to the true means settles the columns and the penalty, and starts each replicate."""

    block: Block
    contrast: Array
    penalty: Array | None
    start: Array
    null_start: Array

    @classmethod
    def build(cls, prepared: Prepared, truth: Rows, design: Design, asked: Asked) -> Self:
        matching = match(LocalShards([truth]), as_design(design), prepared.outcome)
        try:
            fitted = estimate(matching.blocks, Columns.of(prepared.layout))
            contrast = fitted.estimable.one(asked.contrast)
        except (ConvergenceError, DataError) as error:
            raise type(error)(f"The {as_design(design)} design cannot be audited. {error}") from None
        (block,) = fitted.pieces.gather()
        null = fit_fixed_count(block, block.calendar.series(), fitted.penalty)[0]
        return cls(block, contrast, fitted.penalty, fitted.beta, np.nan_to_num(null))

    def fit(self, counts: Array) -> Array:
        likelihood, site = self.block.with_counts(counts), self.block.calendar.series()
        return fit_estimators(likelihood, site, ESTIMATORS, self.penalty, self.start, self.null_start, self.contrast)


def _fit(trials: Sequence[_Trial], means: Array, seed: int, replicates: range) -> Array:
    counts = np.column_stack([stream(seed, replicate).poisson(means) for replicate in replicates]).astype(float)
    return np.array([trial.fit(counts) for trial in trials])
