"""The estimate and its selection bias as the series grows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from envcc._arguments import Per
from envcc.answers.minimum import Center
from envcc.answers.question import Asked, Question
from envcc.diagnostics.questions import labelled, prepare_question
from envcc.engine.products import Array
from envcc.errors import DataError, EnvccError, LeftOutWarning, collecting_warnings, counted, first_few, warn
from envcc.formula.prepare import Prepared, Request, Rows
from envcc.models.adjustment import fixed_count_bias
from envcc.models.estimation import Columns, estimate
from envcc.models.inference import Inference
from envcc.models.matching import DatedLikelihood, Matching, match
from envcc.referents import Design
from envcc.referents.design import BuiltInDesign, as_design
from envcc.series.calendar import Step, step_label
from envcc.series.frames import Frame
from envcc.series.running import Runner
from envcc.series.shards import LocalShards
from envcc.simulate.studies import read_lengths

COLUMNS = ["length", "naive", "bias", "adjusted", "se", "n_days"]


def bias_by_length(
    formula: str,
    data: Frame,
    design: Design,
    lengths: Iterable[int],
    *,
    per: Per = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    workers: int | None = None,
    progress: bool = True,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Refit as if the study had ended earlier: Figures 8 and 9 of Bateson and Schwartz (2001).

    A length counts calendar days of the hazard series, gaps included, from each site's first day that the design
    allows as a case day. Splines keep the knots of the whole series. A length that cannot be fitted gives a warning
    and a row of missing values.

    Args:
        formula: As in `case_crossover`.
        data: One row for each day of each site.
        design: The rule that picks the referents.
        lengths: Numbers of days, up to the longest site's hazard series. A shorter site gives all that it has.
        per: The increase in the exposure, or `"iqr"` for that of the whole series.
        at: For a curve, in place of `per`: the value to compare with `center`.
        center: The value of reference, or `"min"` for the minimum of the time-stratified fit, which is then held.
        given: The values of the exposure's modifiers, as in a fit's `effect`.
        workers: The number of threads; by default one for each core, up to 8.
        progress: Show a bar during a long run, in a terminal or a notebook.
        date: The date column.
        step: As in `case_crossover`.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Returns:
        One row a `length`, on the log scale: the `naive` estimate, its fixed-count `bias` and their difference,
        `adjusted`, with its model-based `se`; and `n_days`, the number of case days.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> design = envcc.SymmetricBidirectional(7)
        >>> table = envcc.bias_by_length("death ~ pm10", city, design, [100, 400, 1400], per=10, workers=1)
        >>> table.round(4)
           length   naive    bias  adjusted      se  n_days
        0     100 -0.0262 -0.0254   -0.0008  0.0089      95
        1     400  0.0082  0.0070    0.0012  0.0049     377
        2    1400  0.0082  0.0022    0.0060  0.0028    1319
    """
    wanted, runner, rule = read_lengths(lengths), Runner(workers, progress), as_design(design)
    request = Request.parse(formula, data, date, site, offset, context, step)
    question = Question.read(per, at, center, given)
    prepared, asked = prepare_question(request, data, question)
    series = _HazardSeries.build(prepared, rule)
    if wanted[-1] > series.longest:
        span = prepared.longest_span
        raise DataError(
            f"A length of {wanted[-1]:,} needs a series of {wanted[-1] + span - series.longest:,} days under the "
            f"{rule} design, and this one spans {span:,}. Ask for a length of {series.longest:,} or less."
        )
    rows = runner.run(series.row, [(length, asked) for length in wanted], "Refitting")
    if failed := [row for row in rows if "reason" in row]:
        problem = (
            f"{counted(len(failed), 'length')} could not be fitted: {first_few(row['length'] for row in failed)}. "
            f"At {failed[-1]['length']:,} days: {failed[-1]['reason']}"
        )
        if len(failed) == len(rows):
            raise DataError(f"{problem} Ask for longer lengths, up to {series.longest:,}.")
        warn(problem, LeftOutWarning)
    if noted := [row for row in rows if row["warnings"]]:
        warn(
            f"At the lengths {first_few(row['length'] for row in noted)}: {noted[0]['warnings'][0]}",
            type(noted[0]["warnings"][0]),
        )
    return labelled(pd.DataFrame(rows, columns=COLUMNS), asked, design=str(rule), **step_label(prepared.request.step))


@dataclass(frozen=True)
class _HazardSeries:
    """A design's sets on the whole series, and the calendar days that may be case days.

    Attributes:
        first: Each site's first hazard day.
        longest: The most hazard days that a site has.
        keeps_referents: The design sets days aside to serve only as referents, so a shorter study keeps its whole
            sets. Under the others a shorter study is the same design on fewer days.
    """

    design: BuiltInDesign
    outcome: str
    columns: Columns
    matching: Matching
    first: Array
    longest: int
    keeps_referents: bool

    @classmethod
    def build(cls, prepared: Prepared, design: BuiltInDesign) -> Self:
        matching = match(prepared.rows, design, prepared.outcome)
        calendar = prepared.tables.gather()[0].calendar
        first, last = calendar.first.astype(int), calendar.last.astype(int)
        if keeps_referents := any(design.margins or ()):
            before, after = design.margins or (0, 0)
            first, last = first + before, last - after
        elif keeps_referents := design.margins is None and bool(matching.tally["overlapping"]):
            first, last = last.copy(), first.copy()
            for shard in matching.shards.gather():
                heading = shard.calendar.take(shard.sets.share > 0)
                np.minimum.at(first, heading.site, heading.day)
                np.maximum.at(last, heading.site, heading.day)
        longest = int((last - first).max()) + 1
        return cls(design, prepared.outcome, Columns.of(prepared.layout), matching, first, longest, keeps_referents)

    def row(self, length: int, asked: Asked) -> dict[str, Any]:
        with collecting_warnings() as messages:
            try:
                figures = self._fit(length, asked)
            except EnvccError as error:
                figures = {"n_days": 0, "reason": str(error)}
        return {"length": length, "warnings": messages, **figures}

    def _fit(self, length: int, asked: Asked) -> dict[str, Any]:
        matching, end = self.matching, self.first + length
        if self.keeps_referents:
            shards = [_with_case_days_before(shard, end) for shard in matching.shards.gather()]
            if not any(shard.events().any() for shard in shards):
                raise DataError(f"No set has an event of {self.outcome!r}.")
        else:
            matching = match(matching.rows.map(_days_before, end), self.design, self.outcome)
            shards = matching.shards.gather()
        fitted = estimate(LocalShards(shards), self.columns)
        inference = Inference.of(fitted, matching, "model", length)
        weights = fitted.estimable.one(asked.contrast)
        naive, bias = weights @ fitted.beta, weights @ fixed_count_bias(fitted) if inference.has_selection_bias else 0.0
        variance = weights @ inference.covariance() @ weights
        n_days = sum(np.count_nonzero(shard.sets.share) for shard in shards)
        return {
            "naive": naive,
            "bias": bias,
            "adjusted": naive - bias,
            "se": variance**0.5,
            "n_days": n_days,
        }


def _with_case_days_before(shard: DatedLikelihood, end: Array) -> DatedLikelihood:
    is_early = (shard.calendar.day < end[shard.calendar.site]).astype(float)
    heads = shard.sets.heads @ sparse.diags_array(is_early)
    return shard.with_counts(shard.counts, replace(shard.sets, heads=heads, share=shard.sets.share * is_early))


def _days_before(rows: Rows, end: Array) -> Rows:
    calendar = rows.table.calendar
    kept = np.flatnonzero(calendar.day < end[calendar.site])
    offset = None if rows.offset is None else rows.offset[kept]
    return Rows(rows.table.take(kept), rows.matrix[kept], rows.counts[kept], offset)
