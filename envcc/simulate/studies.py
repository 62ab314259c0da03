"""The simulation studies of Bateson and Schwartz (2001): symmetric referents by spacing and by series length."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import several, whole_number
from envcc.answers.draws import Seed
from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.errors import DataError
from envcc.referents import SymmetricBidirectional
from envcc.referents.sets import Sets
from envcc.referents.spaced import read_spacings
from envcc.series.calendar import MAX_SPAN
from envcc.series.running import Runner
from envcc.series.table import Table
from envcc.simulate.generators import PAPER_DAYS, Scenario, calendar_frame
from envcc.simulate.replicates import (
    Estimator,
    batches,
    fit_estimators,
    read_estimators,
    read_replicates,
    read_seed,
    report_failures,
    summarize,
)

PAPER_TRIM = 28
BATCH_CELLS = 140_000
MOST_DAYS_OF_SETS = 1_000_000
FIGURES = ["mean", "sd", "mean_mcse", "coverage", "coverage_mcse", "failed"]


def spacing_study(
    spacings: Iterable[int],
    *,
    log_rr: float = 0,
    confounded: bool = False,
    replicates: int = 1000,
    estimators: Iterable[Estimator] = ("naive",),
    seed: Seed = None,
    days: int = PAPER_DAYS,
    workers: int | None = None,
    progress: bool = True,
    **settings: float,
) -> pd.DataFrame:
    """The estimate at each symmetric spacing, over many simulated series: Figures 1 and 5 of the paper.

    Every spacing is fitted to the same series and the same hazard days: all but the first and last 28, or as many
    as the largest spacing if that is more.

    Args:
        spacings: Days between the case day and each of its two referents.
        log_rr: The true effect of one unit of exposure.
        confounded: Put the exposure's cycle in the counts too.
        replicates: The number of series.
        estimators: Any of `"naive"`, `"fixed-count"` and `"calibrated"`.
        seed: For the same table again, with any number of workers.
        days: The length of each series.
        workers: The number of threads; by default one for each core, up to 8.
        progress: Show a bar during a long run, in a terminal or a notebook.
        **settings: `period`, `amplitude`, `noise`, `count_period` or `mean_count`, as in `series`.

    Returns:
        One row for each `spacing` and `estimator`: the estimates' `mean` and `sd`; the `coverage` of `log_rr` by
        their 95% intervals; the Monte Carlo errors `mean_mcse` and `coverage_mcse`; the number of replicates that
        `failed` to converge, which the figures leave out; and `log_rr`.

    Examples:
        >>> import envcc
        >>> table = envcc.simulate.spacing_study([7, 14], replicates=50, seed=1, workers=1)
        >>> table[["spacing", "estimator", "mean", "coverage"]].round(3)
           spacing estimator   mean  coverage
        0        7     naive  0.002      0.88
        1       14     naive  0.004      0.60
    """
    scenario, wanted = Scenario.read(log_rr, confounded, settings), read_spacings(spacings)
    days, trim = whole_number("days", days, 1, MAX_SPAN), max(PAPER_TRIM, wanted[-1])
    period = max(scenario.period if scenario.amplitude else 0, scenario.count_period or 0)
    if days < (needed := 2 * trim + max(1, int(np.ceil(period)))):
        raise DataError(
            f"The series must be at least {needed:,} days long, and days={days:,}: {trim} at each end serve only as "
            f"referents{f', and the hazard days must cover a period of {period:g}' if period else ''}. Raise days."
        )
    study = _Study(scenario, days, trim, read_estimators(estimators), read_seed(seed))
    cases = [(spacing, days - 2 * trim) for spacing in wanted]
    return study.table(cases, "spacing", read_replicates(replicates, 1), Runner(workers, progress)).drop(
        columns="length"
    )


def length_study(
    lengths: Iterable[int],
    *,
    spacing: int = 14,
    log_rr: float = 0,
    confounded: bool = False,
    replicates: int = 1,
    estimators: Iterable[Estimator] = ("naive", "fixed-count"),
    seed: Seed = None,
    workers: int | None = None,
    progress: bool = True,
    **settings: float,
) -> pd.DataFrame:
    """The estimate as the series of hazard days grows: Figures 2, 3, 4 and 6 of the paper.

    Each length is the start of the same series. The hazard days begin on day 29, or after `spacing` days if that is
    later. The paper shows a single series, and so does the default; with more, `mean` is the expected pattern. The
    other arguments are those of `spacing_study`.

    Args:
        lengths: Numbers of hazard days.
        spacing: Days between the case day and each of its two referents.

    Returns:
        `length` and the columns of `spacing_study`.

    Examples:
        >>> import envcc
        >>> table = envcc.simulate.length_study([100, 114], seed=1, workers=1)
        >>> table.iloc[:, :4].round(3)
           length  spacing    estimator   mean
        0     100       14        naive -0.021
        1     100       14  fixed-count  0.019
        2     114       14        naive  0.029
        3     114       14  fixed-count  0.021
    """
    scenario, wanted = Scenario.read(log_rr, confounded, settings), read_lengths(lengths)
    spacing = whole_number("spacing", spacing, 1, MAX_SPAN)
    trim = max(PAPER_TRIM, spacing)
    days = whole_number("The longest length with its referents", wanted[-1] + 2 * trim, 1, MAX_SPAN)
    study = _Study(scenario, days, trim, read_estimators(estimators), read_seed(seed))
    cases = [(spacing, length) for length in wanted]
    return study.table(cases, "length", read_replicates(replicates, 1), Runner(workers, progress))


def read_lengths(lengths: int | Iterable[int]) -> list[int]:
    """One length or several, as distinct whole numbers in rising order."""
    if not (wanted := sorted({whole_number("A length", length, 1) for length in several(lengths)})):
        raise DataError("No length was given. Give numbers of days, such as range(365, 731).")
    return wanted


@dataclass(frozen=True)
class _Study:
    """Simulated series of `days` days, fitted at some pairs of a spacing and a length."""

    scenario: Scenario
    days: int
    trim: int
    estimators: tuple[str, ...]
    seed: int

    def table(self, cases: Sequence[tuple[int, int]], key: str, replicates: int, runner: Runner) -> pd.DataFrame:
        calendar, rows = Table.daily(calendar_frame(self.days), "date", ()), []
        runs, size = batches(replicates, self.days, BATCH_CELLS), max(1, MOST_DAYS_OF_SETS // self.days)
        for start in range(0, len(cases), size):
            some = cases[start : start + size]
            sets = [self._sets(calendar, *case) for case in some]
            results = np.concatenate(runner.run(self._fit, [(sets, run) for run in runs], "Simulating"), axis=-1)
            for (spacing, length), by_estimator in zip(some, results, strict=True):
                for name, (coef, se) in zip(self.estimators, by_estimator, strict=True):
                    labels: dict[str, Any] = {"length": length, "spacing": spacing, "estimator": name}
                    rows.append(labels | summarize(coef, se, self.scenario.log_rr))
        table = pd.DataFrame(rows, columns=["length", "spacing", "estimator", *FIGURES])
        table["log_rr"] = self.scenario.log_rr
        table.attrs = {"replicates": replicates, "seed": self.seed, **asdict(self.scenario)}
        report_failures(table, key, replicates)
        return table

    def _sets(self, calendar: Table, spacing: int, length: int) -> Sets:
        """The sets of a series that ends `trim` days after its first `length` hazard days."""
        days = calendar.take(slice(length + 2 * self.trim))
        shortened = replace(days, days=replace(days.calendar, last=days.calendar.day[-1:]))
        return SymmetricBidirectional(spacing, self.trim).make_sets(shortened)

    def _fit(self, sets: Sequence[Sets], replicates: range) -> Array:
        exposure, counts = self.scenario.draw(self.days, self.seed, replicates)
        site, start, results = np.zeros(self.days, dtype=int), np.array([self.scenario.log_rr]), []
        for each in sets:
            used = slice(len(each.share))
            likelihood = Likelihood.build(each, exposure[used, :, None], counts[used])
            results.append(fit_estimators(likelihood, site[used], self.estimators, start=start))
        return np.array(results)
