"""The methods, which say only what was done."""

from dataclasses import replace

from envcc import __version__
from envcc.errors import counted, in_words
from envcc.referents.design import as_design
from envcc.report.overview import period, series_in_words
from envcc.report.terms import factor_in_words, term_in_words
from envcc.report.words import Words, ordinal
from envcc.series.linked import LinkedCases
from envcc.study.findings import Findings
from envcc.study.left_out import left_out
from envcc.study.results import Study
from envcc.study.targets import by_modifier

STANDARD_ERRORS = {
    "model": "Standard errors assume independent Poisson counts.",
    "quasi": "Standard errors allow for a constant overdispersion (Armstrong, Gasparrini and Tobías 2014).",
    "robust": "Standard errors are sandwich estimates, which allow for an overdispersion that varies.",
    "hac": "Standard errors are sandwich estimates, which allow for overdispersion and autocorrelation (Newey and West "
    "1987).",
    "driscoll-kraay": "Standard errors are sandwich estimates, which allow for autocorrelation and for shocks that the "
    "sites share (Driscoll and Kraay 1998).",
}
VARIED = {
    "design": "the design",
    "lags": "the lags",
    "season": "the control of season",
    "errors": "the standard errors",
}


def methods(words: Words, study: Study) -> list[str]:
    """Its paragraphs."""
    findings = words.findings
    assert findings is not None
    paragraphs = [
        _design(words, findings, study),
        _model(words, findings),
        _answers(words, findings, study),
        _checks(study),
    ]
    return [" ".join(filter(None, sentences)) for sentences in paragraphs]


def _design(words: Words, findings: Findings, study: Study) -> list[str]:
    fit, overview, account = findings.fit, study.workings.overview, left_out(findings.analysis, findings.fit)
    lost = [replace(loss, reason=words.reason(loss.reason)).in_words(account.unit) for loss in account.losses]
    when = f", {period(overview)}{series_in_words(words, overview)}" if overview else ""
    return [
        f"We related {_often(findings)} counts of {words.outcome} to {words.exposure}{when}.",
        "The counts came from a list of cases, each linked to the exposure of its time and place."
        * isinstance(findings.analysis.data, LinkedCases),
        "We used a case-crossover design (Maclure 1991), which compares the exposure at the time of each event with "
        "that on referent days, so that what does not change between those days cannot confound it.",
        f"The referents of a day were {as_design(fit.design).describe_referents()}.",
        "Each hour was compared with the same local hour of those days, and lags counted elapsed hours."
        * (fit.step == "hour"),
        "Referents and lags stayed within each series, and all series were fitted together, in one model."
        * (account.unit != fit.step),
        f"The analysis had {counted(account.used_events, 'event')} on {counted(account.used_days, account.unit)}.",
        f"We left out {in_words(lost)}." if lost else "",
    ]


def _model(words: Words, findings: Findings) -> list[str]:
    analysis, layout = findings.analysis, findings.model.layout
    first, *others = layout.terms
    exposure = factor_in_words(words, layout.evaluator, findings.exposure.lead)
    if len(first.encodings) > 1:
        others.insert(0, first)
    terms = [term_in_words(words, layout.evaluator, term) for term in others]
    listed = in_words(terms or [""]) if len(terms) < 3 else f"{'; '.join(terms[:-1])}; and {terms[-1]}"
    if findings.exposure.lags == (0,) and findings.exposure.column:
        exposure = exposure.replace(f"in {words.exposure}", f"in {words.timed_exposure}", 1)
    if findings.exposure.is_binary and len(findings.exposure.lags) == 1:
        exposure = exposure.replace("a linear term in", "an indicator of", 1)
    return [
        f"We fitted a conditional logistic regression weighted by the {_often(findings)} count (Lu and Zeger 2007).",
        f"The exposure entered as {exposure}.",
        f"The model also had {listed}." if terms else "The model had no other terms.",
        f"Its offset was {words.label(analysis.offset)}." if analysis.offset else "",
        _adjustment(findings),
        STANDARD_ERRORS[findings.fit.cov_type],
    ]


def _adjustment(findings: Findings) -> str:
    if findings.headline == "naive":
        return (
            "The matched sets overlap, and the selection bias that this causes could not be removed."
            * findings.has_bias
        )
    df = findings.analysis.df_per_year
    counts = f"counts that follow only a smooth of time with {df:g} degrees of freedom a year" if df else "equal counts"
    text = (
        f"{'Because the matched sets overlap, the' if findings.has_bias else 'The'} naive estimate has a bias, which "
        f"we measured by fitting the same sets to {counts} ({'after ' * bool(df)}Bateson and Schwartz 2001)."
    )
    if findings.headline == "calibrated":
        return (
            f"{text} Subtracting it suits only small effects, so we report the calibrated estimate: the curve whose "
            "expected counts would give the naive one."
        )
    text += " We report the fixed-count estimate, from which we subtracted the selection bias."
    return (
        text
        + " We also give the calibrated estimate: the effect whose expected counts would give the naive one."
        * ("calibrated" in findings.fits)
    )


def _answers(words: Words, findings: Findings, study: Study) -> list[str]:
    quantity = "percent changes in the rate" if words.scale == "percent" else "rate ratios"
    parts = [f"We give {quantity} {words.contrast()}, with 95% confidence intervals."]
    for name, groups in by_modifier(findings.groups).items():
        percentiles = [ordinal(group.percentile) for group in groups if group.percentile is not None]
        where = f"at the {in_words(percentiles)} percentiles" if percentiles else "in each group"
        is_tested = name in set(findings.differences["modifier"])
        parts.append(f"We give them {where} of {words.label(name)}{', with a Wald test of a difference' * is_tested}.")
    parts.append(words.held())
    if findings.curve and findings.curve.minima:
        parts.append(
            "We sought the minimum of the curve between the 1st and 99th percentiles, and took its interval from the "
            "minima of curves drawn from the distribution of the coefficients (Tobías, Armstrong and Gasparrini 2017)."
        )
        parts.append("The other intervals take that minimum as known." * (findings.curve.basis == "minimum"))
    if study.attributable is not None:
        parts.append(
            f"Attributable events compare each {findings.fit.step}'s history of exposure with one that stays at the "
            "centre, with intervals from simulation (Gasparrini and Leone 2014)."
        )
    return parts


def _checks(study: Study) -> list[str]:
    parts = []
    if study.sensitivity is not None:
        fitted = set(study.sensitivity.loc[study.sensitivity["problem"] == "", "aspect"])
        if varied := [text for aspect, text in VARIED.items() if aspect in fitted]:
            parts.append(f"In sensitivity analyses we varied {in_words(varied)}, one at a time.")
    if study.placebos is not None:
        parts.append(
            "As placebos we added the exposure of other years to the model, and counted how often it gave p < 0.05."
        )
    return [*parts, f"The analysis used envcc {__version__}."]


def _often(findings: Findings) -> str:
    return {"day": "daily", "hour": "hourly"}[findings.fit.step]
