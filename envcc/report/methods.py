"""The methods paragraph, which says only what was done."""

from envcc import __version__
from envcc.errors import counted
from envcc.referents import Design, FullStratum, SymmetricBidirectional, TimeStratified, Unidirectional
from envcc.referents.spaced import SpacedDesign
from envcc.report.findings import Findings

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
    parts = [
        f"We related daily counts of {analysis.outcome_in_words} to {analysis.exposure_in_words} in a case-crossover "
        f"analysis of {counted(fit.n_events, 'event')} on {counted(fit.n_days, 'day')}.",
        f"The referents of a day were {_referents(fit.design)}.",
    ]
    if analysis.site:
        parts.append(f"Referents and lags stayed within each {_listed(list(analysis.site))}, and all shared one model.")
    parts.append("We fitted a conditional logistic regression weighted by the daily count (Lu and Zeger 2007).")
    parts.append(f"The model also had {_listed(others)}." if others else "The model had no other terms.")
    if analysis.offset:
        parts.append(f"Its offset was {analysis.offset}.")
    parts.append("Days that lacked the outcome or any term were left out.")
    if findings.headline == "adjusted":
        parts.append(
            "Because the matched sets overlap, we subtracted the selection bias, estimated by fitting the same sets "
            "with every count equal (Bateson and Schwartz 2001)."
        )
    if findings.has_bias and "calibrated" in findings.fits:
        parts.append("We also give a calibrated estimate: the effect whose expected counts reproduce the naive one.")
    return " ".join([*parts, STANDARD_ERRORS[fit.cov_type], f"The analysis used envcc {__version__}."])


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _referents(design: Design) -> str:
    if isinstance(design, TimeStratified):
        return f"{_stratum(design)} (time-stratified design; Lumley and Levy 2000)"
    if isinstance(design, FullStratum):
        return "all other days of the series (full-stratum design; Navidi 1998)"
    assert isinstance(design, SpacedDesign)
    spacings, margin = design._spacings, counted(design._margin, "day")
    days = f"those {_listed([*map(str, spacings[:-1]), counted(spacings[-1], 'day')])}"
    if isinstance(design, SymmetricBidirectional):
        source = "symmetric bidirectional design; Bateson and Schwartz 1999"
        return f"{days} before and after it, in pairs ({source}). The first and last {margin} were not case days"
    if isinstance(design, Unidirectional):
        end = "first" if design.direction == "before" else "last"
        return f"{days} {design.direction} it (unidirectional design). The {end} {margin} were not case days"
    source = "semi-symmetric design; Navidi and Weinhandl 2002"
    return f"{days} before or after it, with the choice of side averaged out ({source})"


def _stratum(design: TimeStratified) -> str:
    period = "calendar month" if design.period == "month" else f"block of {design.period} days"
    parts = [f"the other days of its {period}"]
    if design.match_weekday:
        parts.append("on the same weekday")
    if design.exclude:
        parts.append(f"more than {counted(design.exclude, 'day')} away")
    for name, tolerance in (design.match or {}).items():
        parts.append(f"within {tolerance:g} of its {name}" if tolerance else f"with the same {name}")
    return ", ".join(parts)
