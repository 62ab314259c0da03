"""The methods paragraph, which says only what was done."""

from envcc import __version__
from envcc.errors import counted, in_words
from envcc.referents.design import as_design
from envcc.study.findings import Findings

STANDARD_ERRORS = {
    "model": "Standard errors assume independent Poisson counts.",
    "quasi": "Standard errors allow for a constant overdispersion.",
    "robust": "Standard errors are sandwich estimates, which allow for an overdispersion that varies.",
    "hac": "Standard errors are sandwich estimates with Newey–West weights, which allow for autocorrelation.",
    "driscoll-kraay": "Standard errors are Driscoll–Kraay estimates, which allow for autocorrelation and for shocks "
    "that the sites share.",
}


def methods(findings: Findings) -> str:
    analysis, fit, formula = findings.analysis, findings.fit, findings.analysis.parsed
    others = [formula.name(*term) for term in formula.terms[1:]]
    exposure = analysis.exposure_in_words if analysis.lags else analysis.exposure
    often = {"day": "daily", "hour": "hourly"}[fit.step]
    parts = [
        f"We related {often} counts of {analysis.outcome_in_words} to {exposure} in a case-crossover "
        f"analysis of {counted(fit.n_events, 'event')} on {counted(fit.n_days, fit.step)}.",
        f"The referents of a day were {as_design(fit.design).describe_referents()}.",
    ]
    if fit.step == "hour":
        parts.append("Each hour was compared with the same local hour of those days, and lags counted elapsed hours.")
    if analysis.site:
        parts.append(
            f"Referents and lags stayed within each {in_words(list(analysis.site))}, and all shared one model."
        )
    parts.append(f"We fitted a conditional logistic regression weighted by the {often} count (Lu and Zeger 2007).")
    parts.append(f"The model also had {in_words(others)}." if others else "The model had no other terms.")
    if analysis.offset:
        parts.append(f"Its offset was {analysis.offset}.")
    parts.append(f"{fit.step.capitalize()}s that lacked the outcome or any term were left out.")
    if findings.headline == "adjusted" and analysis.df_per_year:
        parts.append(
            "We subtracted the bias of the design, estimated by fitting the same sets to counts that follow only a "
            f"smooth of time with {analysis.df_per_year:g} degrees of freedom a year (after Bateson and Schwartz 2001)."
        )
    elif findings.headline == "adjusted":
        parts.append(
            "Because the matched sets overlap, we subtracted the selection bias, estimated by fitting the same sets "
            "with every count equal (Bateson and Schwartz 2001)."
        )
    if findings.is_adjusted and "calibrated" in findings.fits:
        parts.append("We also give a calibrated estimate: the effect whose expected counts reproduce the naive one.")
    return " ".join([*parts, STANDARD_ERRORS[fit.cov_type], f"The analysis used envcc {__version__}."])
