"""Findings in words: the plain sentence, the table of estimates and the methods paragraph."""

import pandas as pd

from envcc import __version__
from envcc.errors import counted, first_few
from envcc.referents import Design, FullStratum, SymmetricBidirectional, TimeStratified, Unidirectional
from envcc.referents.spaced import SpacedDesign
from envcc.report.analysis import Analysis
from envcc.report.cells import Cells, decimals_for, fixed, increase, interval, pvalue
from envcc.report.findings import Findings

# The adjustments are told apart in words once they differ by this many standard errors.
NOTABLE_GAP = 0.5
STANDARD_ERRORS = {
    "model": "Standard errors assume independent Poisson counts.",
    "quasi": "Standard errors allow for a constant overdispersion.",
    "robust": "Standard errors are sandwich estimates, which allow for an overdispersion that varies.",
    "hac": "Standard errors are sandwich estimates with Newey–West weights, which allow for autocorrelation.",
}


def sentence(findings: Findings) -> str:
    """The result for a reader who skips the tables."""
    analysis, table = findings.analysis, findings.table
    rows, rate = table[table["estimator"] == findings.headline].dropna(subset="coef"), f"rate of {analysis.outcome}"
    if findings.kind == "slope":
        step = increase(rows["per"].iloc[0], analysis.exposure_in_words)
        range_ = ", its interquartile range," if analysis.per == "iqr" else ""
        text = f"An increase of {step}{range_} is associated with {_change(rows.iloc[0], rate)}."
    elif findings.kind == "curve":
        ends = (f"{row['value']:g} with {_change(row, rate)}" for _, row in _ends(rows).iterrows())
        text = f"Against {analysis.exposure_columns[0]} at {findings.center:g}, the curve associates {', and '.join(ends)}."
    elif findings.kind == "groups":
        tests = rows.drop_duplicates("modifier").set_index("modifier")["heterogeneity_pvalue"]
        tested = (f"{name} (test of a difference: p {_equals(pvalue(p))})" for name, p in tests.items())
        text = f"The effect of {analysis.exposure_in_words} is estimated for each group of {' and of '.join(tested)}."
    elif len(rows) == 1:
        text = f"{rows['term'].iloc[0]} is associated with {_change(rows.iloc[0], rate)}."
    else:
        text = f"{analysis.exposure} has {len(rows)} coefficients, and no single effect."
    return f"{text} {_on_bias(findings)}"


def estimates(findings: Findings) -> Cells:
    """Without a selection bias the estimators agree, so a long table shows one of them."""
    table, analysis = findings.table, findings.analysis
    if findings.kind != "slope" and not findings.has_bias:
        table = table[table["estimator"] == "naive"]
    places = decimals_for(table["se"])
    columns = {"Estimator": list(table["estimator"])}
    if findings.kind == "curve":
        caption = f"Against {analysis.exposure_columns[0]} at {findings.center:g}:"
        columns["Exposure"] = [f"{value:g}" for value in table["value"]]
    elif findings.kind == "columns":
        caption = f"The columns of {analysis.exposure}, per {first_few(f'{per:g}' for per in table['per'].unique())}:"
        columns["Column"] = list(table["term"])
    else:
        caption = f"Per {increase(table['per'].iloc[0], analysis.exposure)}:"
    if findings.kind == "groups":
        columns["Group"] = [f"{row.modifier}: {row.group}" for row in table.itertuples()]
    labels = len(columns)
    columns["Rate ratio (95% CI)"] = [interval(row.rr, row.rr_low, row.rr_high, places) for row in table.itertuples()]
    columns["Log RR"] = [fixed(coef, places) for coef in table["coef"]]
    columns["SE"] = [fixed(se, places) for se in table["se"]]
    if "pvalue" in table:
        columns["p"] = list(map(pvalue, table["pvalue"]))
    return Cells(caption, columns, labels)


def methods(findings: Findings) -> str:
    """A paragraph for a paper, which says only what was done."""
    analysis, fit, formula = findings.analysis, findings.fit, findings.analysis.parsed
    others = [formula.name(*term) for term in formula.terms[1:]]
    parts = [
        f"We related daily counts of {analysis.outcome} to {analysis.exposure_in_words} in a case-crossover analysis "
        f"of {counted(fit.n_events, 'event')} on {counted(fit.n_days, 'day')}.",
        f"The referents of a day were {_referents(fit.design)}.",
        _sites_and_offset(analysis),
        "We fitted a conditional logistic regression weighted by the daily count (Lu and Zeger 2007), with "
        + (f"the further terms {', '.join(others)}." if others else "no further terms."),
        "Days that lacked the outcome or any term were left out.",
        "Because the matched sets overlap, we subtracted the selection bias, estimated by fitting the same sets with "
        "every count equal (Bateson and Schwartz 2001)."
        if findings.headline == "adjusted"
        else "",
        "We also report a calibrated estimate: the effect whose expected counts reproduce the unadjusted estimate."
        if findings.has_bias and "calibrated" in findings.fits
        else "",
        STANDARD_ERRORS[fit.cov_type],
        f"The analysis used envcc {__version__}.",
    ]
    return " ".join(filter(None, parts))


def _ends(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("value").iloc[[0, -1] if len(rows) > 1 else slice(None)]


def _equals(value: str) -> str:
    return value if value.startswith("<") else f"= {value}"


def _change(row: pd.Series, rate: str) -> str:
    """`a change of +1.2% in the rate of death (95% CI +0.3% to +2.1%)`."""
    middle, low, high = (100 * (row[name] - 1) for name in ("rr", "rr_low", "rr_high"))
    places = decimals_for([(high - low) / 2], least=1)
    written = [f"{'+' * bool(value > 0)}{fixed(value, places)}%" for value in (middle, low, high)]
    return f"a change of {written[0]} in the {rate} (95% CI {written[1]} to {written[2]})"


def _on_bias(findings: Findings) -> str:
    if not findings.has_bias:
        return "This design has no selection bias."
    if findings.headline == "naive":
        return "The selection bias of this design could not be removed."
    if findings.kind != "slope":
        return "The selection bias has been removed."
    naive, adjusted = findings.effects["naive"], findings.effects["adjusted"]
    bias = fixed(naive.coef - adjusted.coef, decimals_for([naive.se]))
    text = f"A selection bias of {bias} on the log scale has been removed."
    if (calibrated := findings.effects.get("calibrated")) and abs(
        calibrated.coef - adjusted.coef
    ) > NOTABLE_GAP * naive.se:
        text += f" The effect is large, so prefer the calibrated estimate: {_change(pd.Series(calibrated.to_dict()), 'rate')}."
    return text


def _sites_and_offset(analysis: Analysis) -> str:
    sites = f"Referents and lags stayed within each {' and '.join(analysis.site)}, and one effect was fitted for all."
    return " ".join([sites] * bool(analysis.site) + [f"{analysis.offset} was the offset."] * bool(analysis.offset))


def _referents(design: Design) -> str:
    if isinstance(design, TimeStratified):
        period = "calendar month" if design.period == "month" else f"block of {design.period} days"
        limits = ["on the same weekday"] * design.match_weekday
        limits += [f"more than {counted(design.exclude, 'day')} away"] * bool(design.exclude)
        limits += [
            f"within {gap:g} of its {name}" if gap else f"equal in {name}" for name, gap in (design.match or {}).items()
        ]
        return (
            f"{', '.join([f'the other days of its {period}', *limits])} (time-stratified design; Lumley and Levy 2000)"
        )
    if isinstance(design, FullStratum):
        return "all other days of the series (full-stratum design; Navidi 1998)"
    assert isinstance(design, SpacedDesign)
    *earlier, last = design._spacings
    days = f"the days {', '.join(map(str, earlier))} and {last} days" if earlier else f"the days {counted(last, 'day')}"
    trimmed = f", with {counted(design._margin, 'day')} at {{}} of the series serving only as referents"
    if isinstance(design, SymmetricBidirectional):
        return (
            f"{days} before and after it, in pairs (symmetric bidirectional design; Bateson and Schwartz 1999)"
            + trimmed.format("each end")
        )
    if isinstance(design, Unidirectional):
        return f"{days} {design.direction} it (unidirectional design)" + trimmed.format(
            "the start" if design.direction == "before" else "the end"
        )
    return f"{days} before or after it, with the choice of side averaged out (semi-symmetric design; Navidi and Weinhandl 2002)"
