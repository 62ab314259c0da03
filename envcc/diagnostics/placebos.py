"""How often a model finds an effect, on the real counts, of an exposure that can have none."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import Per, check_option
from envcc.answers.contrast import Contrast
from envcc.answers.draws import Seed
from envcc.answers.minimum import Center
from envcc.answers.question import Question
from envcc.diagnostics.placebo_terms import PlaceboTerms
from envcc.diagnostics.questions import labelled, prepare_question
from envcc.engine.covariance import CovType
from envcc.engine.products import Array
from envcc.errors import ConvergenceError, DataError, InferenceWarning, LeftOutWarning, collecting_warnings, warn
from envcc.formula.prepare import Prepared, Request, Rows
from envcc.models.estimation import Columns
from envcc.models.inference import COV_TYPES
from envcc.models.matching import match
from envcc.referents import Design
from envcc.referents.design import as_design, named_designs
from envcc.series.calendar import Step
from envcc.series.frames import Frame
from envcc.series.running import Runner
from envcc.series.shards import LocalShards, one_blas_thread
from envcc.simulate.refits import no_estimates, refit_estimators
from envcc.simulate.replicates import (
    BATCH_CELLS,
    ESTIMATORS,
    batches,
    read_replicates,
    read_seed,
    report_failures,
    summarize,
)
from envcc.simulate.years import Years

FEW_PLACEBOS = 100
LEAST_SHARE_OF_EVENTS = 0.7


def placebo(
    formula: str,
    data: Frame,
    designs: Iterable[Design] | Mapping[str, Design],
    *,
    cov_type: CovType = "model",
    per: Per = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    replicates: int = 1000,
    seed: Seed = None,
    workers: int | None = None,
    progress: bool = True,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Test a model on your real counts with placebos: the exposure of other years, which can have caused nothing.

    Each replicate fits the whole real model plus a copy of every term that reads the exposure, and asks the copy for
    its effect. The copy's years are permuted so that none stays in place, alike in all sites, and each is moved by
    whole weeks. So it keeps the exposure's season and weekday, and any effect that it shows is confounding by those,
    selection bias or a standard error that is too small. Days on which the copy is missing are left out.

    The placebos share one series of counts and a few years of exposure, so they are not independent trials: however
    many there are, a sound model's `false_alarms` scatter about 5%, and its `bias` about zero. Do not subtract
    `bias` from the real estimate. A placebo shares the exposure's season, and so may carry a part of a true effect.

    Args:
        formula: As in `case_crossover`.
        data: One row for each day of each site, for at least four years or seasons.
        designs: The designs, or a mapping from the rows' names to them.
        cov_type: As in `case_crossover`.
        per: The increase in the exposure, or `"iqr"`.
        at: For a curve, in place of `per`: the value to compare with `center`.
        center: The value of reference, or `"min"` for the minimum of the real time-stratified fit.
        given: The values of the exposure's modifiers, as in a fit's `effect`.
        replicates: The number of placebos. No two are alike, so a short series may give fewer.
        seed: For the same table again, with any number of workers.
        workers: The number of threads; by default one for each core, up to 8.
        progress: Show a bar during a long run, in a terminal or a notebook.
        date: The date column.
        step: As in `case_crossover`.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Returns:
        One row for each `design` and `estimator` (`"naive"`, `"fixed-count"`, `"calibrated"`). `false_alarms` is the
        share of placebos with p < 0.05, `bias` their mean log rate ratio, `sd` its spread and `mean_se` its mean
        standard error. `false_alarms_mcse` and `bias_mcse` say only how far another seed would move those two.
        `placebos` counts the fits behind the figures, and `failed` those that could not be made. `events_kept` is
        the mean share of the real fit's events that a placebo's gaps leave. `coef` and `se` are the real exposure's.

    Examples:
        >>> import envcc
        >>> data = envcc.datasets.synthetic()
        >>> table = envcc.placebo("death ~ pm10 + temp", data, [envcc.TimeStratified()], replicates=9, seed=1)
        >>> table["placebos"].tolist()
        [9, 9, 9]
    """
    named, seed, runner = named_designs(designs), read_seed(seed), Runner(workers, progress)
    replicates = read_replicates(replicates, 2)
    check_option("cov_type", cov_type, COV_TYPES)
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    prepared, asked = prepare_question(request, data, question)
    terms = PlaceboTerms.build(prepared, asked)
    years = Years.of(terms.rows.table.calendar.day)
    fitters = [_Fitter(design, cov_type, prepared.outcome, prepared.longest_span) for design in named.values()]
    with one_blas_thread():
        real = [fitter.fit_real(terms.rows, prepared, asked.contrast) for fitter in fitters]
    exchanges = years.exchanges(replicates, seed)
    runs = batches(len(exchanges), terms.rows.matrix.size, BATCH_CELLS)
    tasks = [(fitters, terms, years, exchanges[run.start : run.stop]) for run in runs]
    results, events = map(np.concatenate, zip(*runner.run(_fit, tasks, "Fitting placebos"), strict=True))
    rows = [
        {"design": name, "estimator": estimator, **_figures(*results[:, number, place].T)}
        | {"events_kept": events[:, number].mean() / all_events, "coef": fits[place, 0], "se": fits[place, 1]}
        for number, (name, (fits, all_events)) in enumerate(zip(named, real, strict=True))
        for place, estimator in enumerate(ESTIMATORS)
    ]
    labels = {"cov_type": cov_type, "replicates": len(exchanges), "seed": seed, "years": len(years.full)}
    table = labelled(pd.DataFrame(rows), asked, **labels)
    _report_limits(table, years, replicates)
    return table


@dataclass(frozen=True)
class _Fitter:
    design: Design
    cov_type: str
    outcome: str
    span: int

    def fit(self, rows: Rows, columns: Columns, contrast: Contrast) -> tuple[Array, int]:
        """Each estimator's answer and standard error, and the events in the sets."""
        matching = match(LocalShards([rows]), as_design(self.design), self.outcome)
        return refit_estimators(matching, columns, contrast, self.cov_type, self.span), matching.tally["events"]

    def fit_real(self, rows: Rows, prepared: Prepared, contrast: Contrast) -> tuple[Array, int]:
        try:
            return self.fit(rows, Columns.of(prepared.layout), contrast)
        except (ConvergenceError, DataError) as error:
            design = as_design(self.design)
            raise type(error)(f"The real model cannot be fitted under the {design} design. {error}") from None


def _fit(
    fitters: Sequence[_Fitter], terms: PlaceboTerms, years: Years, exchanges: Sequence[tuple[int, ...]]
) -> tuple[Array, Array]:
    """The answers `(placebos, designs, estimators, 2)` and the events `(placebos, designs)`."""
    events = np.zeros((len(exchanges), len(fitters)))
    results = np.tile(no_estimates(), (*events.shape, 1, 1))
    with collecting_warnings():  # they concern the real exposure, whose own fit has given them
        for row, exchange in enumerate(exchanges):
            rows = terms.taken_from(years.source_days(terms.rows.table.calendar.day, exchange))
            for column, fitter in enumerate(fitters):
                with suppress(ConvergenceError, DataError):
                    results[row, column], events[row, column] = fitter.fit(rows, terms.columns, terms.contrast)
    return results, events


def _figures(coef: Array, se: Array) -> dict[str, Any]:
    """The share's error is that of Agresti and Coull (1998), which does not vanish when no placebo raises an alarm."""
    summary = summarize(coef, se, 0)
    fitted = len(coef) - summary["failed"]
    share = (summary["power"] * fitted + 2) / (fitted + 4)
    return {
        "false_alarms": summary["power"],
        "bias": summary["mean"],
        "sd": summary["sd"],
        "mean_se": summary["mean_se"],
        "false_alarms_mcse": np.sqrt(share * (1 - share) / (fitted + 4)),
        "bias_mcse": summary["mean_mcse"],
        "placebos": fitted,
        "failed": summary["failed"],
    }


def _report_limits(table: pd.DataFrame, years: Years, wanted: int) -> None:
    made, exposure = table.attrs["replicates"], table.attrs["exposure"]
    gaps = "Its days differ between years, as when it is measured every few days or the sites' years differ"
    if not table["placebos"].any():
        raise DataError(
            f"None of {made:,} placebos of {exposure} can be fitted. Either it is the same in every year, or too few "
            f"days are left. {gaps}. Use audit (envcc audit)."
        )
    if years.n_exchanges < wanted:
        advice = "They are too few to tell a rate of 5% from a much higher one." if made < FEW_PLACEBOS else ""
        few = f"{len(years.full)} years give only {made:,} distinct placebos, and each was fitted once. {advice}"
        warn(few.strip(), InferenceWarning)
    report_failures(table, "design", made)
    if (least := table.loc[table["events_kept"].idxmin()])["events_kept"] < LEAST_SHARE_OF_EVENTS:
        warn(
            f"The placebos of {exposure} keep on average {least['events_kept']:.0%} of the events under the "
            f"{least['design']} design, so they show a bias less often than the real fit would. {gaps}.",
            LeftOutWarning,
        )
