"""Kubota's weighted conditional logit, and the case-time-control design with and without those weights."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from envcc._arguments import check_option
from envcc.answers.draws import Seed
from envcc.engine.products import Array
from envcc.errors import DataError, InferenceWarning, warn
from envcc.models.estimation import Columns
from envcc.models.fit import Description, estimate_of
from envcc.subjects.bootstrap import ExposureOdds, Resampler
from envcc.subjects.checks import Names, generator
from envcc.subjects.periods import Pattern, Periods
from envcc.subjects.regression import SubjectFit, read_replicates, regress, resampled

DEFAULT_REPLICATES = 1000
TOLERATED_IMBALANCE = 0.1


def weighted_logit(
    formula: str,
    data: pd.DataFrame,
    subject: Names,
    *,
    bootstrap: int = DEFAULT_REPLICATES,
    seed: Seed = None,
    context: Mapping[str, object] | None = None,
) -> SubjectFit:
    """The conditional logit, weighted against dependence between a subject's exposures (Kubota et al. 2021).

        pi = mean exposed control periods of cases unexposed in the case period
             / mean unexposed control periods of cases exposed in it
        l(b) = sum_i [x_i0'b + log w_i0 - log sum_j w_ij exp(x_ij'b)]

    `w` is `pi / m1` in each of a subject's `m1` exposed periods, and `1 / m0` in each of its `m0` unexposed ones.
    Subjects whose exposure never changes are left out. With the exposure alone, and as many periods in every
    subject, the estimate is that of `mantel_haenszel`. The exposure must have no trend in time, and a confounder
    must depend on nothing but its own period's exposure.

    Args:
        formula: `"event ~ exposure + confounders"`. The event is 1 in the case period; the exposure is binary.
        data: One row for each subject and period.
        subject: The column that identifies the subjects, or several that do so together.
        bootstrap: The number of samples of subjects behind the percentile intervals. Each has its own `pi`.
            With 0, the intervals are Wald's, from a sandwich that allows for `pi` too.
        seed: Makes the bootstrap repeatable.
        context: The variables and functions that the formula names; by default those of the calling code.

    Examples:
        >>> from envcc import subjects
        >>> cases, population = subjects.simulate_cyclic_treatment(control_periods=13)  # the true ratio is 4
        >>> fit = subjects.weighted_logit("event ~ drug", cases, "subject", bootstrap=200, seed=1)
        >>> round(fit.effect().rr, 2)
        4.0
    """
    replicates, rng = read_replicates(bootstrap), generator(seed)
    periods = Periods.read(formula, data, subject, context=context)
    periods.require_discordance(periods.binary_exposure(), periods.is_case)
    periods.refuse_constant_modifiers()
    periods, weight, odds = _weights(periods, periods.layout.names[0])
    fit = regress(periods, Description("Weighted conditional logistic regression", _facts(odds)), weight)
    return resampled(fit, _resampler(fit, periods, odds), replicates, rng)


def case_time_control(
    formula: str,
    data: pd.DataFrame,
    subject: Names,
    period: Hashable,
    *,
    weighted: bool = False,
    bootstrap: int | None = None,
    seed: Seed = None,
    context: Mapping[str, object] | None = None,
) -> SubjectFit:
    """The case-crossover effect less the time trend that subjects without an event show (Suissa 1995).

    One conditional logit compares each subject's highest period with its others, by the linear predictor

        d x'b + x'g

    where `d` is 1 for a case and 0 for a time control. `b` is the effect, under the columns' own names, and `g` is
    the trend, named `trend(x)`. Every column has both, because a confounder raises the risk of the cases alone.

    Args:
        formula: `"event ~ exposure + confounders"`. The event is 1 in a case's highest period and 0 elsewhere.
        data: One row for each subject and period. Subjects without an event are the time controls.
        subject: The column that identifies the subjects, or several that do so together.
        period: A column of numbers or dates that rise with time.
        weighted: Use the weights of `weighted_logit`, with `pi` from both groups. It needs a binary exposure.
        bootstrap: The number of samples, drawn within cases and within time controls. By default 1,000 if
            `weighted`, and otherwise 0, which gives Wald intervals.
        seed: Makes the bootstrap repeatable.
        context: The variables and functions that the formula names; by default those of the calling code.

    Examples:
        >>> import pandas as pd
        >>> from envcc import subjects
        >>> cases, population = subjects.simulate_cyclic_treatment(control_periods=13)  # the true ratio is 4
        >>> controls = population.assign(subject=-1 - population["subject"], event=0)
        >>> both = pd.concat([cases, controls])
        >>> round(subjects.case_time_control("event ~ drug", both, "subject", "period").effect().rr, 2)
        5.54
    """
    check_option("weighted", weighted, (False, True))
    replicates = read_replicates(DEFAULT_REPLICATES * weighted if bootstrap is None else bootstrap)
    rng = generator(seed)
    if period is None:
        raise DataError("Name the column that orders each subject's periods with period=.")
    periods = Periods.read(formula, data, subject, period, time_controls=True, context=context)
    if periods.is_case.all():
        raise DataError(
            "Every subject has an event, so there are no time controls. Add subjects whose outcome is 0 in every "
            "period, or use weighted_logit."
        )
    exposure = periods.binary_exposure() if weighted else periods.matrix[:, 0]
    if len(periods.layout.terms[0].names) == 1:
        periods.require_discordance(exposure, periods.is_case, "case")
        periods.require_discordance(exposure, ~periods.is_case, "time control")
    _compare_lengths(periods)
    effects = Columns.of(periods.layout)
    trends = Columns(
        {_trend(term): [_trend(name) for name in names] for term, names in effects.terms.items()},
        {_trend(term): spline for term, spline in effects.splines.items()},
        {_trend(name): name for name in effects.names},
    )
    periods, weight, odds = _weights(periods, trends.names[0]) if weighted else (periods, None, None)

    def values(rows: Array) -> Array:
        own = periods.matrix[rows]
        return np.hstack([own * periods.is_case[periods.subject[rows], None], own])

    note = "trend() is the odds ratio among the time controls. The other coefficients are effects with it removed."
    description = Description(f"{'Weighted case' if weighted else 'Case'}-time-control study", _facts(odds), [note])
    fit = regress(periods, description, weight, effects.plus(trends), values)
    if lost := [name for name in effects.terms[periods.exposure] if _trend(name) in fit.dropped]:
        raise DataError(
            f"The effect of {lost[0]!r} is not estimable: the time controls do not show its trend. Merge rare levels."
        )
    return resampled(fit, _resampler(fit, periods, odds), replicates, rng) if weighted or replicates else fit


def period_weights(periods: Periods, exposed: Array, pattern: Pattern, odds: Array | float) -> Array:
    """Weights that add up to 1 over a subject's unexposed periods, and to its `odds` over the exposed ones."""
    if_exposed, if_not = odds / np.maximum(pattern.n_exposed, 1), 1 / np.maximum(pattern.n_unexposed, 1)
    return np.where(exposed, if_exposed[periods.subject], if_not[periods.subject])


def _weights(periods: Periods, column: str) -> tuple[Periods, Array, ExposureOdds]:
    exposed = periods.binary_exposure()
    pattern = Pattern.of(periods, exposed)
    periods = periods.without(~pattern.varies, "whose exposure never changes")
    odds = ExposureOdds.of(pattern, periods.used, column)
    return periods, period_weights(periods, exposed, pattern, odds.value), odds


def _resampler(fit: SubjectFit, periods: Periods, odds: ExposureOdds | None) -> Resampler:
    return Resampler.of(estimate_of(fit), periods.is_case[periods.used], odds)


def _facts(odds: ExposureOdds | None) -> list[tuple[str, str]]:
    return [("Weights", f"pi = {odds.value:.4g}, the odds of exposure in the case period")] if odds else []


def _trend(name: str) -> str:
    return f"trend({name})"


def _compare_lengths(periods: Periods) -> None:
    lengths = periods.count()
    cases, controls = (lengths[periods.used & (periods.is_case == group)] for group in (True, False))
    if len(cases) and len(controls) and abs(controls.mean() / cases.mean() - 1) > TOLERATED_IMBALANCE:
        warn(
            f"Cases have {cases.mean():.1f} periods on average and time controls {controls.mean():.1f}, so the trend "
            "of the controls may not be that of the cases. Give both groups the same periods.",
            InferenceWarning,
        )
