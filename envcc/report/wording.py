"""Findings in words, for a terminal and for a page: the answer, the doubts and the bias."""

from collections.abc import Sequence

from envcc.errors import Remedy, in_words
from envcc.models.checks.more_terms import HARMONICS
from envcc.models.crossover import CONFOUNDING_NOTE, SHORT_CYCLES_NOTE
from envcc.report.cells import Cells, decimals_for, fixed, interval, pvalue
from envcc.report.flags import as_flags
from envcc.report.words import Row, Words, p_is, percent_changes
from envcc.study.analysis import Analysis
from envcc.study.findings import Findings

# The adjustments are told apart in words once they differ by this many standard errors.
NOTABLE_GAP = 0.5
MOST_IN_A_SENTENCE = 4


def sentence(findings: Findings) -> str:
    """The result for a reader who skips the tables."""
    return f"{answer(findings)} {on_bias(findings)}"


def answer(findings: Findings) -> str:
    words, rows, exposure = Words.of(findings), findings.main.to_dict("records"), findings.exposure
    if not rows:
        reason = "no listed value differs from the centre" if findings.curve else "it needs columns that were dropped"
        return f"The effect of {words.exposure} has no estimate: {reason}."
    if exposure.kind == "columns" and (exposure.lead.levels is None or len(exposure.levels) > MOST_IN_A_SENTENCE):
        return f"{findings.analysis.exposure} has several columns, and no single effect. {_tests(words)}".strip()
    by_point: dict[str, list[Row]] = {}
    for row in rows:
        by_point.setdefault(words.point(row), []).append(row)
    (subject, changes), *others = ((_subject(words, own[0]), _changes(words, own)) for own in by_point.values())
    text = f"{subject} is associated with {changes}" + "".join(f"; and {each} with {its}" for each, its in others)
    if findings.curve:
        text = f"{_lowest(words)}, {text}"
    elif exposure.kind == "columns":
        text = f"For {words.timed_exposure}, {text}"
    return " ".join(filter(None, [f"{text}.", _summed(words), words.held(), _tests(words)]))


def doubts(findings: Findings) -> list[str]:
    """The flagged checks, with each remedy as it is typed."""
    lines = []
    for row in findings.checks[findings.checks["flagged"]].to_dict("records"):
        typed, advice = remedy_of(row, findings.analysis)
        lines.append(f"{row['message'].replace(Remedy(row['settings']).code, typed, 1)} {advice}")
    return lines


def remedy_of(check: Row, analysis: Analysis) -> tuple[str, str]:
    """A check's remedy as it is typed on the command line, and the advice to use it."""
    remedy = Remedy(check["settings"])
    if check["check"] == "large effect":
        return "the calibrated adjustment", "Quote the calibrated estimate."
    if "term" in remedy.settings and (check["check"] != "season" or not analysis.is_from_options):
        return remedy.code, check["remedy"]
    typed = as_flags(Remedy({"season": HARMONICS}) if check["check"] == "season" else remedy)
    return typed, f"Use {typed}."


def limits_of_adjustment(analysis: Analysis) -> str:
    return SHORT_CYCLES_NOTE if analysis.df_per_year else CONFOUNDING_NOTE


def estimates(findings: Findings) -> Cells:
    """For a terminal."""
    table, words = findings.estimates, Words.of(findings)
    places, caption = decimals_for(table["se"]), words.contrast()
    columns = {"Estimator": list(table["estimator"])} if findings.is_adjusted else {}
    columns |= words.naming(table.to_dict("records"))
    columns = columns or {"Design": [str(findings.fit.design)]}
    labels = len(columns)
    columns["Rate ratio (95% CI)"] = [interval(row.rr, row.rr_low, row.rr_high, places) for row in table.itertuples()]
    columns["Log RR"] = [fixed(coef, places) for coef in table["coef"]]
    columns["SE"] = [fixed(se, places) for se in table["se"]]
    if not findings.curve:
        columns["p"] = list(map(pvalue, table["pvalue"]))
    return Cells(f"{caption[0].upper()}{caption[1:]}:", columns, labels)


def on_bias(findings: Findings) -> str:
    if findings.analysis.df_per_year and findings.headline != "naive":
        return (
            f"Confounding by a smooth of time has been removed{', and so has the selection bias' * findings.has_bias}."
        )
    if not findings.has_bias:
        return "This design has no selection bias."
    if findings.headline == "naive":
        return "The selection bias of this design could not be removed."
    if findings.headline == "calibrated":
        return "The selection bias has been removed by calibration, which holds for large effects."
    if len(findings.listed) > 1:
        return "The selection bias has been removed."
    coef, se = (findings.estimates.set_index("estimator")[name] for name in ("coef", "se"))
    bias = fixed(coef["naive"] - coef["adjusted"], decimals_for([se["naive"]]))
    text = f"A selection bias of {bias} on the log scale has been removed."
    if "calibrated" in coef and abs(coef["calibrated"] - coef["adjusted"]) > NOTABLE_GAP * se["naive"]:
        change = "a change of {} in the rate ({})".format(
            *percent_changes([{"coef": coef["calibrated"], "se": se["calibrated"]}])[0]
        )
        text += f" The calibrated estimate, which also holds for large effects, differs: {change}."
    return text


def _findings(words: Words) -> Findings:
    assert words.findings is not None
    return words.findings


def _subject(words: Words, row: Row) -> str:
    findings = _findings(words)
    if findings.curve:
        rank = f"the {words.rank(row)} percentile" if words.rank(row) else "beyond the data"
        return f"{words.point(row)} ({rank})"
    if findings.exposure.kind == "columns":
        return str(row["level"])
    if findings.exposure.is_binary and row["per"] == 1:
        return f"A value of 1 against 0 in {words.timed_exposure}"
    its_range = ", its interquartile range," * (findings.analysis.per == "iqr")
    return f"An increase of {words.increase(row['per'], words.timed_exposure)}{its_range}"


def _changes(words: Words, rows: Sequence[Row]) -> str:
    """`a change of +1.2% in the rate of death (95% CI +0.3% to +2.1%)`, or that in each group."""
    changes = percent_changes(rows)
    if not words.group(rows[0]):
        return f"a change of {changes[0][0]} in the rate of {words.outcome} ({changes[0][1]})"
    each = [
        f"{change} ({limits}) where {words.group(row, ' is')}"
        for (change, limits), row in zip(changes, rows, strict=True)
    ]
    if len(rows) <= MOST_IN_A_SENTENCE:
        return f"a change in the rate of {words.outcome} of {in_words(each)}"
    lowest, *_, highest = (each[place] for place in sorted(range(len(rows)), key=lambda place: rows[place]["coef"]))
    return f"a change in the rate of {words.outcome} that runs over {len(rows)} groups from {lowest} to {highest}"


def _lowest(words: Words) -> str:
    """Up to the first contrast of a curve: what it is against."""
    curve = _findings(words).curve
    assert curve is not None
    if curve.basis != "minimum" or curve.lender is not None:
        return f"Against {words.timed_exposure} at {words.center}"
    if isinstance(curve.center, str):
        places = [f"{words.amount(x)} where {words.group(group.keys, ' is')}" for group, x in curve.centers.items()]
        ends = (words.amount(end(curve.centers.values())) for end in (min, max))
        where = in_words(places) if len(places) <= MOST_IN_A_SENTENCE else "{} to {}, by group".format(*ends)
        return f"The rate of {words.outcome} is lowest with {words.timed_exposure} at {where}. Against each group's own"
    minimum = next(iter(curve.minima.values()))
    limits = f"95% CI {words.value(minimum.low)} to {words.value(minimum.high)}"
    limits = f"the {minimum.edge} end of the values searched" if minimum.edge else limits
    where = f"{words.timed_exposure} at {words.amount(minimum.value)}"
    return f"The rate of {words.outcome} is lowest with {where} ({limits}). Against that"


def _summed(words: Words) -> str:
    if not words.summed:
        return ""
    findings, step = _findings(words), words.analysis.step
    first, last = findings.exposure.lags[0], findings.exposure.lags[-1]
    when = f"that {step} and the {last} after it" if first == 0 else f"{first} to {last} {step}s after it"
    return f"Each change is the whole effect of one such {step}, summed over {when} (lags {first} to {last})."


def _tests(words: Words) -> str:
    findings = _findings(words)
    tests = findings.differences[findings.differences["at"].isna()].dropna(subset="pvalue")
    what = "curve" if findings.curve else "effect"
    return " ".join(
        f"The {what} {'differs' if p < 0.05 else 'does not clearly differ'} by {words.label(name)} "
        f"(test of a difference: {p_is(p)})."
        for name, p in zip(tests["modifier"], tests["pvalue"], strict=True)
    )
