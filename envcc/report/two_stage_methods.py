"""The methods of a two-stage study, as prose that says only what was done."""

import re

from envcc import __version__
from envcc.errors import counted, in_words
from envcc.referents.design import as_design
from envcc.report.methods import STANDARD_ERRORS
from envcc.report.terms import factor_in_words, term_in_words
from envcc.report.two_stage_words import PooledWords, label
from envcc.report.words import Words

# The places in the words for a term are those of all sites together, which only a shared basis has.
KNOTS = re.compile(r"; (?:knot|break)s? at [^)]*")
VARIANCES = {
    "reml": "restricted maximum likelihood",
    "ml": "maximum likelihood",
    "dl": "the method of DerSimonian and Laird (1986)",
}
ADJUSTMENTS = {
    "fixed-count": "Each site's estimate is the fixed-count one: we subtracted what the same sets give for {counts} "
    "(Bateson and Schwartz 2001).",
    "calibrated": "Each site's estimate is the calibrated one: the effect whose expected counts, on a baseline of "
    "{counts}, reproduce the unadjusted estimate (after Bateson and Schwartz 2001).",
}


def methods(words: PooledWords, has_burden: bool) -> list[str]:
    """Its paragraphs."""
    return [_first_stage(words), _second_stage(words), _answers(words, has_burden)]


def _first_stage(words: PooledWords) -> str:
    study, first, account = words.study, words.study.first, words.study.account
    assert first is not None
    assert account is not None
    analysis, layout, often = first.analysis, first.layout, {"day": "daily", "hour": "hourly"}[words.step]
    series, is_common = Words(analysis, None), study.pooling.knots == "common"
    shape = factor_in_words(series, layout.evaluator, first.exposure.lead)
    shape = shape if is_common else KNOTS.sub("", shape, count=1)
    apart = set(first.modifiers) if first.splits_sites else set()
    terms = [term for term in layout.terms[1:] if not apart & set(analysis.columns_of(*term.factors))]
    others = [KNOTS.sub("", term_in_words(series, layout.evaluator, term)) for term in terms]
    site = in_words(["site" if name == "file" else label(words, name) for name in analysis.site])
    exposure = analysis.exposure_in_words if analysis.lags else words.exposure
    start, stop = (f"{day.day} {day:%B %Y}" for day in first.period)
    parts = [
        f"We related {often} counts of {words.outcome} to {exposure}, from {start} to {stop}.",
        f"We made a two-stage case-crossover analysis (Maclure 1991) of {counted(account.used_events, 'event')} on "
        f"{counted(account.used_days, account.unit)}.",
        f"In the first stage each {site} was fitted alone, by a "
        f"conditional logistic regression weighted by the {often} count (Lu and Zeger 2007).",
        f"The referents of a day were {as_design(first.design).describe_referents()}.",
        "Each hour was compared with the same local hour of those days." * (words.step == "hour"),
    ]
    parts.append(f"The exposure entered as {shape}.")
    if not is_common:
        parts.append("Its knots lay in each site's own distribution, so the curves are pooled on a relative scale.")
    elif study.is_curve:
        parts.append("All sites shared the same basis, so curves are pooled at the same values of the exposure.")
    if words.lags:
        parts.append("Each site's fit was reduced to its sum over the lags (Gasparrini and Armstrong 2013).")
    parts.append(f"The model also had {in_words(others)}." if others else "The model had no other terms.")
    parts.append(f"Its offset was {analysis.offset}." * bool(analysis.offset))
    if first.splits_sites:
        parts.append("Each group had coefficients of its own for every term.")
    if first.adjust:
        smooth = f"a smooth of time with {analysis.df_per_year or 0:g} degrees of freedom a year"
        parts.append("The matched sets overlap, which gives the design a selection bias." * first.has_bias)
        parts.append(ADJUSTMENTS[first.adjust].format(counts=smooth if analysis.df_per_year else "equal counts"))
    parts.append(STANDARD_ERRORS["hac" if analysis.cov_type == "driscoll-kraay" else analysis.cov_type])
    if account.losses:
        parts.append(f"We left out {in_words([loss.in_words(account.unit) for loss in account.losses])}.")
    return " ".join(filter(None, parts))


def _second_stage(words: PooledWords) -> str:
    study, pooling = words.study, words.study.pooling
    things = "curves" if study.is_curve else "log rate ratios"
    model = f"{'multivariate ' * study.is_curve}{'fixed' if pooling.method == 'fixed' else 'random'}-effects"
    model += " meta-regression" if pooling.predictors else " meta-analysis"
    parts = [
        f"In the second stage the sites' {things} were pooled by a {model} (Gasparrini, Armstrong and Kenward 2012)."
    ]
    if pooling.method != "fixed":
        parts.append(f"The variance between sites was estimated by {VARIANCES[pooling.method]}.")
    if pooling.within:
        parts.append(f"Sites were nested in {label(words, pooling.within)}, which had a variance of its own.")
    if pooling.predictors:
        terms = [label(words, term) for term in study.groups[0].pooled.term_tests().index]
        parts.append(
            f"It had the predictor{'s' * (len(terms) > 1)} {in_words(terms)}, {'each ' * (len(terms) > 1)}with a Wald "
            "test. The pooled estimate is the mean of the sites' predictions."
        )
    if pooling.interval != "normal":
        scaled = "follow Knapp and Hartung (2003)" if pooling.within is None else "use the t distribution"
        parts.append(f"The pooled intervals {scaled}.")
    parts.append(
        "Heterogeneity is described by Cochran's Q and by I² (Higgins and Thompson 2002), and each site's shrunken "
        "estimate is its best linear unbiased prediction. The sites' errors were taken to be independent."
    )
    if len(study.groups) > 1:
        parts.append(
            "Each group was pooled apart. Groups were compared by pooling their differences within the sites, with an "
            "interval that takes its width from the scatter of those differences (Knapp and Hartung 2003)."
        )
    return " ".join(parts)


def _answers(words: PooledWords, has_burden: bool) -> str:
    parts = []
    if words.study.is_curve:
        parts.append(
            "A curve's minimum was sought between the 1st and 99th percentiles, with limits from simulated "
            "coefficients (Tobías, Armstrong and Gasparrini 2017)."
        )
    if words.lags:
        parts.append("The sites' lag-responses were pooled by a meta-analysis of their own, with the same model.")
    if has_burden:
        parts.append(
            "Attributable events come from each site's shrunken estimate, counted forward from each exposure "
            "(Gasparrini and Leone 2014). Their limits are simulated, and those of the total allow for the error that "
            "the sites share."
        )
    parts.append("In sensitivity analyses we varied the control of season, the errors and the pooling, one at a time.")
    return " ".join([*parts, f"Intervals are at the 95% level. The analysis used envcc {__version__}."])
