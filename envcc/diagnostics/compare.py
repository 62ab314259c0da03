"""One model under several designs or lags, each with its selection bias."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import Per, several, whole_number
from envcc.answers.contrast import announce
from envcc.answers.contrasts import Contrasts
from envcc.answers.minimum import Center
from envcc.answers.question import Asked, Question
from envcc.diagnostics.questions import labelled, prepare_question, with_center
from envcc.engine.covariance import CovType
from envcc.errors import DataError, EnvccError, LeftOutWarning, warn
from envcc.formula.prepare import Prepared, Request, daily_tables, outline, prepare
from envcc.formula.readings import readings
from envcc.models import CaseCrossoverFit, Effect, SeriesFit
from envcc.models.crossover import ADJUSTMENTS, DEFAULT_DESIGN, check_options, fit_design
from envcc.models.fit import answers_of, contrasts_of
from envcc.models.poisson import fit_poisson
from envcc.referents import Design, SymmetricBidirectional, TimeStratified
from envcc.referents.design import named_designs
from envcc.referents.spaced import read_spacings
from envcc.series.calendar import Step, step_label
from envcc.series.frames import Frame
from envcc.series.shards import Shards, one_blas_thread
from envcc.series.table import Table, check_frame
from envcc.series.undated import Undated

COLUMNS = [
    "model",
    "naive",
    "bias",
    "adjusted",
    "se",
    "low",
    "high",
    "calibrated",
    "calibrated_se",
    "efficiency",
    "n_days",
]


def compare_designs(
    formula: str,
    data: Frame,
    designs: Iterable[Design] | Mapping[str, Design],
    *,
    per: Per = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    cov_type: CovType = "model",
    df_per_year: float | None = None,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """The exposure's effect under each design, before and after both adjustments.

    Args:
        formula: As in `case_crossover`.
        data: One row for each day of each site.
        designs: The designs, or a mapping from the rows' names to them.
        per: The increase in the exposure, or `"iqr"`.
        at: For a curve, in place of `per`: the value to compare with `center`.
        center: The value of reference, or `"min"` for the minimum of the time-stratified fit, which is then held.
        given: The values of the exposure's modifiers, as in a fit's `effect`.
        cov_type: As in `case_crossover`.
        df_per_year: For adjustments on a seasonal baseline, as in a fit's `adjust`.
        date: The date column.
        step: As in `case_crossover`.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Returns:
        One row a design, on the log scale: `model`; the `naive` estimate, its fixed-count `bias` and their
        difference, `adjusted`, with its `se` and 95% interval `low` to `high`; `calibrated` and `calibrated_se`;
        `efficiency`, the variance of `poisson_gam` over the design's under the same `cov_type`; and `n_days`, the
        number of case days. `attrs` says what they are the effect of.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> designs = [envcc.TimeStratified(), envcc.SymmetricBidirectional(7)]
        >>> table = envcc.compare_designs("death ~ pm10 + ns(temp, 4)", city, designs, per=10)
        >>> table[["model", "naive", "bias", "adjusted", "se"]].round(4)
                     model  naive    bias  adjusted      se
        0  time-stratified  0.010  0.0000    0.0100  0.0025
        1      symmetric 7  0.008  0.0014    0.0066  0.0028
    """
    named = named_designs(designs)
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    prepared, asked = prepare_question(request, data, question)
    comparison = Comparison(prepared, [asked], cov_type, df_per_year)
    with one_blas_thread():
        return comparison.tables([comparison.design_rows(name, design) for name, design in named.items()])[0]


def compare_spacings(
    formula: str,
    data: Frame,
    spacings: Iterable[int],
    *,
    per: Per = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    cov_type: CovType = "model",
    df_per_year: float | None = None,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """The table of Bateson and Schwartz (2001): each symmetric spacing, all of them pooled, and two comparators.

    Every symmetric model is trimmed by the largest spacing, as in the paper. The other arguments and the columns are
    those of `compare_designs`. A comparator that cannot be fitted gives a warning and a row of missing values.

    Returns:
        The rows `"symmetric 6"` and so on, `"pooled"`, `"time-stratified"` and `"poisson"`.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> table = envcc.compare_spacings("death ~ pm10 + ns(temp, 4)", city, [7, 14], per=10)
        >>> table[["model", "naive", "bias", "adjusted", "se"]].round(4)
                     model   naive    bias  adjusted      se
        0      symmetric 7  0.0139  0.0074    0.0065  0.0028
        1     symmetric 14 -0.0001 -0.0088    0.0088  0.0027
        2           pooled  0.0085  0.0016    0.0069  0.0025
        3  time-stratified  0.0100  0.0000    0.0100  0.0025
        4          poisson  0.0109  0.0000    0.0109  0.0022
    """
    days = read_spacings(spacings)
    designs = {f"symmetric {k}": SymmetricBidirectional(k, days[-1]) for k in days}
    designs["pooled"] = SymmetricBidirectional(days)
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    prepared, asked = prepare_question(request, data, question)
    comparison = Comparison(prepared, [asked], cov_type, df_per_year)
    with one_blas_thread():
        rows = [comparison.design_rows(name, design) for name, design in designs.items()]
        rows.append(
            comparison.if_possible("time-stratified", lambda name: comparison.design_rows(name, TimeStratified()))
        )
        return comparison.tables(rows, with_poisson=True)[0]


def compare_lags(
    formula: str,
    data: Frame,
    lags: Iterable[int],
    design: Design = DEFAULT_DESIGN,
    *,
    per: Per = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    cov_type: CovType = "model",
    df_per_year: float | None = None,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """The effect with the exposure moved by each lag in turn, on the days that have it at every lag.

    The exposure's variable moves in every term that reads it, and a lag adds to any that the formula gives it. Its
    modifiers stay. A negative lag is a negative control: a later exposure cannot cause an earlier event, so an effect
    there points to confounding, or to the exposure's own autocorrelation.

    Returns:
        `lag` and the columns of `compare_designs`. `per="iqr"` is that of the first lag, for all of them.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> table = envcc.compare_lags("death ~ pm10 + ns(temp, 4)", city, [-1, 0, 1], per=10)
        >>> table[["lag", "adjusted", "se"]].round(4)
           lag  adjusted      se
        0   -1    0.0035  0.0025
        1    0    0.0081  0.0025
        2    1    0.0097  0.0026
    """
    shifts = [whole_number("A lag", lag) for lag in several(lags)]
    if not shifts:
        raise DataError("No lag was given. Give some, such as range(-2, 4).")
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    check_frame(data)
    tables, parts = daily_tables(request, data), []
    question = with_center(question, lambda: prepare(request, *tables))
    unmoved = Contrasts(*outline(request, tables[0]))
    as_written = replace(question, per=1).ask(unmoved).contrast
    announce([as_written])
    with one_blas_thread():
        for shift, prepared in lagged(request, tables, exposure_columns(unmoved, given), shifts):
            asked = question.ask(contrasts_of(prepared))
            comparison, question = Comparison(prepared, [asked], cov_type, df_per_year), asked.question
            parts += comparison.tables([comparison.design_rows(f"lag {shift}", design)])
    table = pd.concat(parts, ignore_index=True)
    table.insert(1, "lag", shifts)
    return labelled(table, Asked(question, as_written), cov_type=cov_type, **step_label(request.step))


def lagged(
    request: Request, tables: tuple[Shards[Table], Undated], columns: Sequence[str], shifts: Sequence[int]
) -> Iterator[tuple[int, Prepared]]:
    """The model with these columns moved by each lag in turn, on the days that have them at every lag."""
    moved = [request.formula.with_lagged(columns, shift) for shift in shifts]
    every_lag = tuple(dict.fromkeys(f for each in moved for f in each.factors if f not in request.formula.factors))
    for shift, each in zip(shifts, moved, strict=True):
        shifted = replace(request, evaluator=replace(request.evaluator, formula=each), also_needed=every_lag)
        yield shift, prepare(shifted, *tables).persist()


def exposure_columns(model: Contrasts, given: Mapping[str, Any] | None) -> list[str]:
    """The columns that make up the exposure. Beside a measurement, a label or a 0 and 1 is a modifier."""
    settings, name = model.read(given), model.evaluator.formula.name
    read = list(readings(model.evaluator, model.lead(model.layout.terms[0], settings).factor))
    free = [name(source) for source in read if source not in settings] or list(map(name, read))
    return [column for column in free if model.observed.profile(column).is_measurement] or free


Answered = list[dict[str, Any]]


class Comparison:
    """Fits that share one set of prepared columns. Each fit gives a row for each of some contrasts of them."""

    def __init__(self, prepared: Prepared, asked: Sequence[Asked], cov_type: str, df_per_year: float | None) -> None:
        check_options(cov_type)
        self.prepared, self.asked, self.cov_type, self.df_per_year = prepared, asked, cov_type, df_per_year

    def design_rows(self, name: str, design: Design) -> Answered:
        return self._rows(name, fit_design(self.prepared, design, self.cov_type))

    def tables(self, fits: Sequence[Answered], with_poisson: bool = False) -> list[pd.DataFrame]:
        """One for each contrast."""
        poissons = self.if_possible("poisson", lambda name: self._rows(name, fit_poisson(self.prepared, self.cov_type)))
        tables, step = [], step_label(self.prepared.request.step)
        for asked, poisson, *rows in zip(self.asked, poissons, *fits, strict=True):
            rows = [{"n_days": 0, **row} for row in rows + [poisson] * with_poisson]
            for row in rows:
                row["efficiency"] = (poisson.get("se", np.nan) / row.get("se", np.nan)) ** 2
            tables.append(labelled(pd.DataFrame(rows, columns=COLUMNS), asked, cov_type=self.cov_type, **step))
        return tables

    def if_possible(self, name: str, make_rows: Callable[[str], Answered]) -> Answered:
        """A comparator that the user did not ask for must not cost them the rows that they did."""
        try:
            return make_rows(name)
        except EnvccError as error:
            warn(f"The {name} comparator could not be fitted, so its figures are missing. {error}", LeftOutWarning)
            return [{"model": name}] * len(self.asked)

    def _rows(self, name: str, fit: SeriesFit) -> Answered:
        fits = [fit] * 3
        if isinstance(fit, CaseCrossoverFit):
            fits[1:] = (fit.adjust(method, self.df_per_year) for method in ADJUSTMENTS)
        return [_row(name, fit.n_days, *(answers_of(each).answer(asked) for each in fits)) for asked in self.asked]


def _row(name: str, n_days: int, naive: Effect, adjusted: Effect, calibrated: Effect) -> dict[str, Any]:
    return {
        "model": name,
        "naive": naive.coef,
        "bias": naive.coef - adjusted.coef,
        "adjusted": adjusted.coef,
        "se": adjusted.se,
        "low": adjusted.low,
        "high": adjusted.high,
        "calibrated": calibrated.coef,
        "calibrated_se": calibrated.se,
        "n_days": n_days,
    }
