"""Several formulas on the same days, with their information criteria."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import Per, several
from envcc.answers.contrast import announce
from envcc.answers.minimum import Center
from envcc.answers.question import Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.engine.covariance import CovType
from envcc.errors import DataError, EnvccError, collecting_warnings, first_few, warn
from envcc.formula.prepare import Prepared, Request, Rows, daily_tables, prepare
from envcc.models import CaseCrossoverFit
from envcc.models.crossover import DEFAULT_DESIGN, check_options, fit_design
from envcc.models.fit import answers_of
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import Array, Step, step_label
from envcc.series.frames import Frame
from envcc.series.linked import LinkedCases
from envcc.series.shards import one_blas_thread
from envcc.series.table import check_frame

FIGURES = ["df", "deviance", "dispersion", "aic", "qaic", "coef", "se", "low", "high", "n_days", "days_lost"]


def compare_models(
    formulas: Iterable[str] | Mapping[str, str],
    data: Frame,
    design: Design = DEFAULT_DESIGN,
    *,
    per: Per = 1,
    at: float | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    cov_type: CovType = "model",
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Fit each formula to the days that all of them can use, since criteria on different days do not compare.

    The lower `qaic` marks the better model. It is `-2 sum log Poisson(y; mu) + 2 k phi`, where `k` counts strata and
    columns and `phi` is the model's own dispersion. Overlapping sets have no `aic` or `qaic`, and give a warning.

    Args:
        formulas: The formulas, or a mapping from the rows' names to them. They share one outcome.
        data: One row for each day of each site.
        design: The rule that picks the referents.
        per: The increase in each model's exposure, or `"iqr"`.
        at: For a curve, in place of `per`: the value to compare with `center`.
        center: The value of reference, or `"min"` for the minimum of the first model, which is then held.
        given: The values of the exposure's modifiers, in the models that have them.
        cov_type: As in `case_crossover`. It changes only `se`, `low` and `high`.
        date: The date column.
        step: As in `case_crossover`.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.
        context: The variables and functions that the formulas name; by default those of the calling code.

    Returns:
        One row a `model`: its columns' `df`, `deviance`, `dispersion`, `aic` and `qaic`; the exposure's unadjusted
        `coef` with its `se` and 95% interval `low` to `high`, which for a curve need `at` and `center`; `n_days`;
        `days_lost`, the days that only another model lacks; and the `exposure` with `per`, or `at` and `center`.

    Examples:
        >>> import envcc
        >>> formulas = {"line": "death ~ pm10 + temp", "spline": "death ~ pm10 + ns(temp, 4)"}
        >>> envcc.compare_models(formulas, envcc.datasets.synthetic()).set_index("model")["qaic"].idxmin()
        'spline'
    """
    named = list(formulas.items()) if isinstance(formulas, Mapping) else [(each, each) for each in several(formulas)]
    if not named:
        raise DataError("No formula was given. Give some, such as ['death ~ pm10', 'death ~ pm10 + ns(temp, 4)'].")
    check_options(cov_type)
    check_frame(data)
    rule, question = as_design(design), Question.read(per, at, center, given)
    requests = [Request.parse(formula, data, date, site, offset, context, step) for _, formula in named]
    if len(outcomes := dict.fromkeys(each.formula.name(each.formula.response) for each in requests)) > 1:
        raise DataError(f"Models compare only on one outcome, and these have {first_few(map(repr, outcomes))}.")
    rows: list[dict[str, Any]] = []
    with collecting_warnings() as cautions, one_blas_thread():
        if isinstance(data, LinkedCases):  # every model must see the cases split into the same series
            read = [column for request in requests for column in request.formula.columns]
            first = requests[0].linked_to(data, read)
            requests = [replace(request.linked_to(data, read), cases=first.cases) for request in requests]
        tables = daily_tables(requests[0], data)
        prepared = [prepare(request, *tables) for request in requests]
        usable = np.all([each.observed.shards.gather()[0].usable for each in prepared], axis=0)
        if not usable.any():
            raise DataError("No day has the terms of every model. Leave out the model whose terms are most missing.")
        for (name, _), own, settings in zip(named, prepared, _given_to_each(prepared, given), strict=True):
            try:
                fit = fit_design(_on_days(own, usable), design, cov_type)
                question = answers_of(fit).settled(replace(question, given=settings))
                rows.append({"model": name, **_row(fit, question), "days_lost": own.n_usable - int(usable.sum())})
            except EnvccError as error:
                error.args = (f"In the model {name!r}: {error}",)
                raise
    for message, caution in {str(each): each for each in cautions}.items():
        warn(message, type(caution))
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys(["model", *FIGURES, *table.columns])))
    table.attrs = {"design": str(rule), "cov_type": cov_type, **step_label(requests[0].step)}
    return table


def _given_to_each(prepared: Sequence[Prepared], given: Mapping[str, Any] | None) -> list[Mapping[str, Any] | None]:
    """Without the columns that only other models read. A name that none reads is left for the error."""
    if not isinstance(given, Mapping):
        return [given] * len(prepared)
    read = [set(each.request.formula.columns_of_terms) for each in prepared]
    return [{key: given[key] for key in given if key in own or key not in set.union(*read)} for own in read]


def _on_days(prepared: Prepared, usable: Array) -> Prepared:
    times = prepared.tables.gather()[0].calendar.time()[usable]
    observed = prepared.observed.narrowed(lambda _: usable)
    return replace(prepared, rows=prepared.rows.map(_among, times), observed=observed, n_usable=len(times))


def _among(rows: Rows, times: Array) -> Rows:
    return rows.take(np.flatnonzero(np.isin(rows.table.calendar.time(), times)))


def _row(fit: CaseCrossoverFit, question: Question) -> dict[str, Any]:
    row = {name: getattr(fit, name) for name in ("deviance", "dispersion", "aic", "qaic", "n_days")}
    row["df"], answers = fit.df_model, answers_of(fit)
    try:
        asked = answers.ask(None, question)
    except NoSingleEffectError:
        if question.per != 1:
            raise
        return row
    if asked.contrast.bends and question.at is None and question.per == 1:
        return row
    announce([asked.contrast])
    effect = answers.answer(asked)
    figures = {name: getattr(effect, name) for name in ("coef", "se", "low", "high")}
    return row | figures | {"exposure": effect.term, **asked.columns}
