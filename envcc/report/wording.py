"""Findings in words: the plain sentence and the table of estimates."""

import pandas as pd

from envcc.errors import Remedy, first_few
from envcc.models.checks.more_terms import HARMONICS
from envcc.models.crossover import CONFOUNDING_NOTE, SHORT_CYCLES_NOTE
from envcc.report.cells import Cells, decimals_for, fixed, increase, interval, pvalue
from envcc.report.flags import as_flags
from envcc.study.analysis import Analysis
from envcc.study.findings import Findings

# The adjustments are told apart in words once they differ by this many standard errors.
NOTABLE_GAP = 0.5


def sentence(findings: Findings) -> str:
    """The result for a reader who skips the tables."""
    analysis, table = findings.analysis, findings.table
    rows, rate = (
        table[table["estimator"] == findings.headline].dropna(subset="coef"),
        f"rate of {analysis.outcome_in_words}",
    )
    if rows.empty:
        text = f"The effect of {analysis.exposure} cannot be estimated: it needs columns that were dropped."
    elif findings.kind == "slope":
        step = increase(rows["per"].iloc[0], analysis.exposure_in_words)
        range_ = ", its interquartile range," if analysis.per == "iqr" else ""
        text = f"An increase of {step}{range_} is associated with {_change(rows.iloc[0], rate)}."
        text += f" That is its whole effect in {analysis.exposure}." * (analysis.unit != analysis.exposure)
    elif findings.kind == "curve" and findings.modifiers:
        text = f"The curve of {_axis(findings)} is estimated for each group of {' and of '.join(findings.modifiers)}."
    elif findings.kind == "curve":
        ends = (
            f"a value of {row['value']:g} is associated with {_change(row, rate)}" for _, row in _ends(rows).iterrows()
        )
        text = f"Against {_axis(findings)} at {findings.center:g}, {', and '.join(ends)}."
    elif findings.kind == "groups":
        tests = rows.drop_duplicates("modifier").set_index("modifier")["heterogeneity_pvalue"]
        tested = (f"{name} (test of a difference: p {_equals(pvalue(p))})" for name, p in tests.items())
        text = f"The effect of {analysis.exposure_in_words} is estimated for each group of {' and of '.join(tested)}."
    elif findings.effects:
        text = f"Against the reference level, {rows['term'].iloc[0]} is associated with {_change(rows.iloc[0], rate)}."
    else:
        text = f"{analysis.exposure} has several columns, and no single effect."
    text += f" This holds at {findings.given}." * bool(findings.given)
    return f"{text} {_on_bias(findings)}"


def doubts(findings: Findings) -> list[str]:
    """The flagged checks, with each remedy as it is typed."""
    lines = []
    for row in findings.checks[findings.checks["flagged"]].itertuples():
        remedy = Remedy(row.settings)
        typed, advice = remedy.code, row.remedy
        if row.check == "large effect":
            typed, advice = "the calibrated adjustment", "Quote the calibrated estimate."
        elif "term" not in row.settings or (row.check == "season" and findings.analysis.lags is not None):
            typed = as_flags(Remedy({"season": HARMONICS}) if row.check == "season" else remedy)
            advice = f"Use {typed}."
        lines.append(f"{row.message.replace(remedy.code, typed, 1)} {advice}")
    return lines


def limits_of_adjustment(analysis: Analysis) -> str:
    return SHORT_CYCLES_NOTE if analysis.df_per_year else CONFOUNDING_NOTE


def estimates(findings: Findings) -> Cells:
    table, analysis = findings.shown, findings.analysis
    places = decimals_for(table["se"])
    columns = {"Estimator": list(table["estimator"])}
    if findings.kind == "curve":
        caption = f"Against {_axis(findings)} at {findings.center:g}:"
        columns["Exposure"] = [f"{value:g}" for value in table["value"]]
    elif findings.kind == "columns":
        caption = f"The columns of {analysis.exposure}, per {first_few(f'{per:g}' for per in table['per'].unique())}:"
        columns["Column"] = list(table["term"])
    else:
        caption = f"Per {increase(table['per'].iloc[0], analysis.unit)}:"
    if findings.modifiers:
        columns["Group"] = [f"{row.modifier}: {row.group}" for row in table.itertuples()]
    labels = len(columns)
    columns["Rate ratio (95% CI)"] = [interval(row.rr, row.rr_low, row.rr_high, places) for row in table.itertuples()]
    columns["Log RR"] = [fixed(coef, places) for coef in table["coef"]]
    columns["SE"] = [fixed(se, places) for se in table["se"]]
    if "pvalue" in table:
        columns["p"] = list(map(pvalue, table["pvalue"]))
    return Cells(caption, columns, labels)


def _axis(findings: Findings) -> str:
    assert findings.axis is not None
    return findings.axis.label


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
    if findings.analysis.df_per_year and findings.headline == "adjusted":
        return (
            f"Confounding by a smooth of time has been removed{', and so has the selection bias' * findings.has_bias}."
        )
    if not findings.has_bias:
        return "This design has no selection bias."
    if findings.headline == "naive":
        return "The selection bias of this design could not be removed."
    if findings.kind != "slope":
        return "The selection bias has been removed."
    naive, adjusted = findings.effects["naive"], findings.effects["adjusted"]
    bias = fixed(naive.coef - adjusted.coef, decimals_for([naive.se]))
    text = f"A selection bias of {bias} on the log scale has been removed."
    calibrated = findings.effects.get("calibrated")
    if calibrated and abs(calibrated.coef - adjusted.coef) > NOTABLE_GAP * naive.se:
        change = _change(pd.Series(calibrated.to_dict()), "rate")
        text += f" The calibrated estimate, which also holds for large effects, differs: {change}."
    return text
