"""The likelihood of Vines and Farrington, which takes the frequencies of exposure patterns from a population."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import DataError, LeftOutWarning, counted, warn
from envcc.models.fit import Description
from envcc.subjects.checks import Names, NotEstimableError, SubjectTable
from envcc.subjects.periods import Pattern, Periods, as_binary
from envcc.subjects.regression import SubjectFit, regress
from envcc.subjects.weighted import period_weights

KNOWN_FREQUENCIES = (
    "The intervals take the population's frequencies as known. If it is a small sample they are too narrow: use its "
    "subjects as time controls in case_time_control(weighted=True)."
)


def vines_farrington(
    formula: str,
    data: pd.DataFrame,
    subject: Names,
    period: Hashable,
    *,
    population: pd.DataFrame,
    context: Mapping[str, object] | None = None,
) -> SubjectFit:
    """Weight each rearrangement of a case's periods by how often its exposure pattern occurs in a population.

    This is the likelihood of Vines and Farrington (2001), in the form of Kubota et al. (2021). With `N(k, x)` the
    number of people in the population who have `k` exposed periods and the exposure `x` in the case period, a case
    with `k` exposed periods adds

        x_0 b + log N(k, x_0) - log [N(k, 0) + N(k, 1) exp(b)]

    Cases for which either `N` is zero lack positivity and are left out, as are those with a missing value. Confounders
    move with their periods, so they must depend on nothing but their own period's exposure.

    Args:
        formula: `"event ~ exposure + confounders"`. The event is 1 in the case period; the exposure is binary.
        data: One row for each case and period.
        subject: The column that identifies the subjects, or several that do so together.
        period: A column of numbers or dates that rise with time. A subject's highest is its case period.
        population: A sample of the people among whom the cases arose, with the subject, period and exposure
            columns. A case is compared with those who have as many periods.
        context: The variables and functions that the formula names; by default those of the calling code.

    Examples:
        >>> from envcc import subjects
        >>> cases, population = subjects.simulate_cyclic_treatment(control_periods=13)  # the true ratio is 4
        >>> subjects.vines_farrington("event ~ drug", cases, "subject", "period", population=population).effect()
        Effect of drug, per 1
        =====================
        Rate ratio  4.0000 (95% CI 2.6393 to 6.0622)
        Change      300% (164% to 506%)
        Log scale   1.386 (SE 0.2121), p = 6.4e-11
    """
    if period is None:
        raise DataError("Name the column that orders each subject's periods with period=.")
    periods = Periods.read(formula, data, subject, period, context=context)
    exposed = periods.binary_exposure()
    periods = periods.without(
        periods.count() < periods.table.count(), "with a missing value", "A pattern needs all of its periods."
    )
    periods.require_discordance(exposed, periods.is_case)
    periods.refuse_constant_modifiers()
    try:
        sample = _population(periods, SubjectTable.of(population, subject, "population"), period)
    except DataError as error:
        raise DataError(f"In the population: {error}") from None
    pattern = Pattern.of(periods, exposed)
    periods = periods.without(~pattern.varies, "whose exposure never changes")
    if_not, if_exposed = (_frequency(pattern, sample, sample.exposed_at_case == value) for value in (False, True))
    positive = (if_not > 0) & (if_exposed > 0)
    if not (positive & periods.used).any():
        raise NotEstimableError.because(
            periods.exposure,
            "there is no positivity. No case's periods can be rearranged into both a pattern of the population that "
            "is exposed in the case period and one that is not. Check that both tables have the same periods, or use "
            "mantel_haenszel or weighted_logit.",
        )
    periods = periods.without(
        np.where(pattern.exposed_at_case, if_exposed, if_not) == 0,
        "with an exposure pattern that the population lacks",
        "Use a larger sample of the population, with the same periods.",
    )
    periods = periods.without(~positive, "without positivity")
    periods.require_discordance(exposed, periods.is_case, where=" with positivity")
    weight = period_weights(periods, exposed, pattern, if_exposed / np.maximum(if_not, 1))
    facts = [("Population", counted(len(sample.n_exposed), "subject"))]
    return regress(periods, Description("Vines–Farrington conditional likelihood", facts, [KNOWN_FREQUENCIES]), weight)


def _population(periods: Periods, table: SubjectTable, period: Hashable) -> Pattern:
    term = periods.layout.terms[0]
    columns = term.columns({each.factor: periods.layout.evaluator.value(table, each.factor) for each in term.encodings})
    missing = np.isnan(columns.sum(axis=1))
    exposed = as_binary(np.nan_to_num(columns), table.subject, table, term.name)
    complete = table.count(missing) == 0
    if not complete.all():
        warn(
            f"Left out {counted((~complete).sum(), 'subject')} of the population whose exposure is missing or has a "
            f"level that the cases lack: {table.name(~complete)}.",
            LeftOutWarning,
        )
    exposed_at_case = table.count(exposed & table.is_last(period)) > 0
    return Pattern(exposed_at_case[complete], table.count(exposed)[complete], table.count(~exposed)[complete])


def _frequency(cases: Pattern, population: Pattern, among: Array) -> Array:
    """For each case, how many of the population's `among` have as many exposed and unexposed periods."""
    base = 1 + max(cases.n_unexposed.max(), population.n_unexposed.max(initial=0))
    wanted, keys = (each.n_exposed * base + each.n_unexposed for each in (cases, population))
    keys = np.sort(keys[among])
    return np.searchsorted(keys, wanted, "right") - np.searchsorted(keys, wanted, "left")
