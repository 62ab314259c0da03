"""The Mantel–Haenszel odds ratio with subjects as strata, and the check that sets the conditional logit beside it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from envcc._arguments import finite_number
from envcc.errors import DataError, InferenceWarning, counted, warn
from envcc.models.fit import Description, Fit
from envcc.subjects.checks import Names
from envcc.subjects.periods import Pattern, Periods
from envcc.subjects.regression import regress

INDEPENDENT = (
    "The interval takes a subject's control periods as independent. If exposure persists from one to the next it is "
    "too narrow: use the bootstrap of weighted_logit."
)
STRATIFIED = (
    "Stratifying a subject's periods by a time-varying confounder can bias this estimate (Kubota et al. 2021). "
    "weighted_logit adjusts for it with every period."
)


def mantel_haenszel(
    formula: str, data: pd.DataFrame, subject: Names, *, context: Mapping[str, object] | None = None
) -> Fit:
    """The Mantel–Haenszel odds ratio with each subject as a stratum.

    A subject with `n` periods adds `R = m0 / n` if its case period is exposed and `m0` control periods are not, and
    `S = m1 / n` if it is unexposed and `m1` are exposed. With `P` the share of its periods that are an
    exposed case period or an unexposed control period, the variance is that of Robins, Breslow and Greenland:

        OR = sum R / sum S
        var(log OR) = sum PR / 2 (sum R)^2 + sum (PS + QR) / 2 (sum R)(sum S) + sum QS / 2 (sum S)^2,  Q = 1 - P

    The estimate is right whatever the dependence between a subject's exposures, so long as they have no trend in time
    (Kubota et al. 2021). The variance takes them as independent; the bootstrap of `weighted_logit` does not.

    Args:
        formula: `"event ~ exposure"`. The event is 1 in the case period; the exposure is binary. Further terms
            stratify: only the control periods that agree with the case period in all of them are used.
        data: One row for each subject and period.
        subject: The column that identifies the subjects, or several that do so together.
        context: The variables and functions that the formula names; by default those of the calling code.

    Examples:
        >>> from envcc import subjects
        >>> cases, population = subjects.simulate_cyclic_treatment(control_periods=13)  # the true ratio is 4
        >>> subjects.mantel_haenszel("event ~ drug", cases, "subject").effect()
        Effect of drug, per 1
        =====================
        Rate ratio  4.0000 (95% CI 2.9290 to 5.4627)
        Change      300% (193% to 446%)
        Log scale   1.386 (SE 0.1590), p = 2.8e-18
    """
    periods = Periods.read(formula, data, subject, context=context)
    periods.binary_exposure()
    return _odds_ratio(_matched(periods), stratified=len(periods.layout.terms) > 1)


def check_dependence(
    formula: str,
    data: pd.DataFrame,
    subject: Names,
    *,
    threshold: float = 0.1,
    context: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Compare the standard conditional logit with Mantel–Haenszel, and warn if they differ (Kubota et al. 2021).

    Dependence between a subject's exposures biases the first and not the second. Both are fitted to the exposure
    alone, as the paper advises, on the rows that have every term of the formula.

    Args:
        formula: `"event ~ exposure + confounders"`, with a binary exposure.
        data: One row for each subject and period.
        subject: The column that identifies the subjects, or several that do so together.
        threshold: The largest relative difference of the odds ratios that passes. The paper suggests 0.05 to 0.1.
        context: The variables and functions that the formula names; by default those of the calling code.

    Returns:
        The rows `"conditional logit"` and `"Mantel-Haenszel"`, with `estimator, coef, se, rr, rr_low, rr_high`;
        `difference`, the row's `rr` over Mantel–Haenszel's, less one; and `flagged`, whether that exceeds `threshold`.

    Examples:
        >>> import warnings
        >>> from envcc import subjects
        >>> cases, population = subjects.simulate_cyclic_treatment(control_periods=13)  # the true ratio is 4
        >>> with warnings.catch_warnings(action="ignore"):  # these data do set it off
        ...     table = subjects.check_dependence("event ~ drug", cases, "subject")
        >>> table.round(2)
                   estimator  coef    se    rr  rr_low  rr_high  difference  flagged
        0  conditional logit  1.71  0.18  5.54    3.88     7.92        0.39     True
        1    Mantel-Haenszel  1.39  0.16  4.00    2.93     5.46        0.00    False
    """
    threshold = finite_number("threshold", threshold, above=0, below=1)
    periods = Periods.read(formula, data, subject, context=context)
    reference, exposure = _odds_ratio(periods, stratified=False).effect(), periods.layout.terms[0]
    alone = replace(periods, layout=replace(periods.layout, terms=[exposure]), matrix=periods.matrix[:, :1])
    standard = regress(alone, Description("Conditional logistic regression", [])).effect()
    table = pd.DataFrame([standard.to_dict(), reference.to_dict()])[["coef", "se", "rr", "rr_low", "rr_high"]]
    table.insert(0, "estimator", ["conditional logit", "Mantel-Haenszel"])
    table["difference"] = table["rr"] / reference.rr - 1
    table["flagged"] = table["difference"].abs() > threshold
    if table["flagged"].any():
        warn(
            f"For {periods.exposure!r} the conditional logit gives {standard.rr:.2f} and Mantel–Haenszel "
            f"{reference.rr:.2f}, a difference of {standard.rr / reference.rr - 1:+.0%}. Within-subject dependence of "
            "the exposure probably biases the conditional logit. Use weighted_logit or mantel_haenszel.",
            InferenceWarning,
        )
    return table


def _matched(periods: Periods) -> Periods:
    """Only the periods that agree with their subject's case period in every term but the exposure."""
    others = periods.layout.terms[1:]
    if not others:
        return periods
    if terms := periods.interactions():
        raise DataError(f"Mantel–Haenszel gives one ratio, so it cannot fit {terms[0].name}. Fit each group by itself.")
    kept = np.ones(len(periods.subject), dtype=bool)
    for column in periods.matrix.T[1:]:
        kept &= column == periods.at_case_period(column)[periods.subject]
    names = ", ".join(term.name for term in others)
    unmatched = f"{counted((~kept & periods.used[periods.subject]).sum(), 'control period')} unlike the case in {names}"
    periods = replace(
        periods,
        matrix=periods.matrix[kept, :1],
        subject=periods.subject[kept],
        at_case=periods.at_case[kept],
        left_out=(*periods.left_out, unmatched),
    )
    return periods.without(periods.count() == 1, "with no other control period")


def _odds_ratio(periods: Periods, stratified: bool) -> Fit:
    exposed = periods.binary_exposure()
    periods.require_discordance(exposed, periods.is_case, where=", once stratified," if stratified else "")
    pattern = Pattern.of(periods, exposed)
    case, ones, zeros = (
        each[periods.used] for each in (pattern.exposed_at_case, pattern.n_exposed, pattern.n_unexposed)
    )
    size = ones + zeros
    # The table of one subject: a and b for the case period, exposed or not, and c and d for the control periods.
    a, b, c, d = case * 1, ~case * 1, ones - case, zeros - ~case
    r, s, p, q = a * d / size, b * c / size, (a + d) / size, (b + c) / size
    above, below = r.sum(), s.sum()
    variance = (p @ r / above**2 + (p @ s + q @ r) / (above * below) + q @ s / below**2) / 2
    discordant = f"{(r > 0).sum():,} exposed in the case period, {(s > 0).sum():,} unexposed"
    notes = [INDEPENDENT] * bool(size.max() > 2) + [STRATIFIED] * stratified
    return Fit(
        params=pd.Series([np.log(above / below)], periods.layout.names[:1]),
        n_events=len(size),
        _covariance=np.array([[variance]]),
        _description=Description("Mantel–Haenszel odds ratio", [*periods.facts(), ("Discordant", discordant)], notes),
    )
