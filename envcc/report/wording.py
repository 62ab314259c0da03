"""Findings in words, for a terminal and for a page: the answer, the doubts and the bias."""

from collections.abc import Sequence

from envcc.errors import Remedy, counted, in_words
from envcc.models.checks.more_terms import HARMONICS
from envcc.models.crossover import CONFOUNDING_NOTE, SHORT_CYCLES_NOTE
from envcc.report.cells import Cells, decimals_for, fixed, interval, pvalue
from envcc.report.flags import as_flags
from envcc.report.words import ESTIMATOR_NAMES, Row, Words, capital, comparatives, p_is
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
    return " ".join(
        filter(None, [*_effects(words, rows), _summed(words), words.held() * (not findings.has_groups), _tests(words)])
    )


def in_series(figures: Sequence[str]) -> str:
    """After a comma, a figure would run into the one that ends the group's name before it."""
    return in_words(figures) if len(figures) < 3 else f"{'; '.join(figures[:-1])}; and {figures[-1]}"


def doubts(findings: Findings) -> list[str]:
    """The flagged checks, with each remedy as it is typed."""
    lines = []
    for row in findings.checks[findings.checks["flagged"]].to_dict("records"):
        typed, advice = remedy_of(row, findings)
        lines.append(f"{row['message'].replace(Remedy(row['settings']).code, typed, 1)} {advice}")
    return lines


def remedy_of(check: Row, findings: Findings) -> tuple[str, str]:
    """A check's remedy as it is typed on the command line, and the advice to use it."""
    remedy, analysis = Remedy(check["settings"]), findings.analysis
    if check["check"] == "large effect":
        return "the calibrated adjustment", "Quote the calibrated estimate."
    if "term" in remedy.settings and (check["check"] != "season" or not analysis.is_from_options):
        return remedy.code, check["remedy"]
    typed = as_flags(Remedy({"season": HARMONICS}) if check["check"] == "season" else remedy)
    # Each kind of errors allows for all that the one before it does, and a fit can take only one.
    errors = [each for each in findings.checks.query("flagged")["settings"] if list(each) == ["cov_type"]]
    return typed, "The next remedy covers this too." if check["settings"] in errors[:-1] else f"Use {typed}."


def limits_of_adjustment(analysis: Analysis) -> str:
    return SHORT_CYCLES_NOTE if analysis.df_per_year else CONFOUNDING_NOTE


def estimates(findings: Findings) -> Cells:
    """For a terminal."""
    table, words = findings.estimates, Words.of(findings)
    places, caption = decimals_for(table["se"]), words.contrast()
    columns = {"Estimator": list(table["estimator"].map(ESTIMATOR_NAMES))} if findings.is_adjusted else {}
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
        (change,) = comparatives([{"coef": coef["calibrated"], "se": se["calibrated"]}])
        text += f" The calibrated estimate, which also holds for large effects, differs: the rate is {change}."
    return text


def _findings(words: Words) -> Findings:
    assert words.findings is not None
    return words.findings


def _effects(words: Words, rows: Sequence[Row]) -> list[str]:
    """A sentence for each value of the exposure and each modifier. They describe rates, and claim no cause."""
    runs: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        runs.setdefault((words.point(row), row.get("modifier", "")), []).append(row)
    sentences, last = [], None
    for (point, modifier), own in runs.items():
        if last is None:
            opening = _opening(words, own[0])
        else:
            opening = "It is" if point == last else f"{capital(_place(words, own[0]))} it is"
        held = next(group.held for group in _findings(words).groups if group.modifier == modifier)
        others = f", provided that {words.settings(held)}" if modifier and held else ""
        sentences.append(f"{opening} {_changes(words, own)}{others}.")
        last = point
    return sentences


def _opening(words: Words, row: Row) -> str:
    findings, rate = _findings(words), f"the rate of {words.outcome} is"
    if findings.curve:
        lowest = _lowest(words)
        return f"{lowest}, {_place(words, row)} {'it is' if lowest.startswith('The rate') else rate}"
    if findings.exposure.kind == "columns":
        return f"For {words.timed_exposure}, {row['level']}, {rate}"
    if findings.exposure.is_binary and row["per"] == 1:
        return f"With {words.timed_exposure} (1 against 0), {rate}"
    its_range = ", its interquartile range" * (findings.analysis.per == "iqr")
    return f"For each increase of {words.increase(row['per'], words.timed_exposure)}{its_range}, {rate}"


def _place(words: Words, row: Row) -> str:
    """`at 29.6 °C (the 99th percentile)`, or `for poor against clean`."""
    if not _findings(words).curve:
        return f"for {row['level']}"
    rank = f"the {words.rank(row)} percentile" if words.rank(row) else "beyond the data"
    return f"at {words.point(row)} ({rank})"


def _changes(words: Words, rows: Sequence[Row]) -> str:
    """`1.2% higher (95% CI 0.3% to 2.1%)`, or that in each group."""
    changes = comparatives(rows)
    if not words.group(rows[0]):
        return changes[0]
    each = [f"{change} where {words.group(row, ' is')}" for change, row in zip(changes, rows, strict=True)]
    if len(rows) <= MOST_IN_A_SENTENCE:
        return in_series(each)
    lowest, *_, highest = (each[place] for place in sorted(range(len(rows)), key=lambda place: rows[place]["coef"]))
    return f"from {lowest} to {highest}, over {len(rows)} groups"


def _lowest(words: Words) -> str:
    """Up to the first contrast of a curve: what it is against."""
    curve = _findings(words).curve
    assert curve is not None
    if curve.basis != "minimum" or curve.lender is not None:
        return f"Compared with {words.timed_exposure} at {words.center}"
    if isinstance(curve.center, str):
        places = [f"{words.amount(x)} where {words.group(group.keys, ' is')}" for group, x in curve.centers.items()]
        ends = (words.amount(end(curve.centers.values())) for end in (min, max))
        where = in_words(places) if len(places) <= MOST_IN_A_SENTENCE else "{} to {}, by group".format(*ends)
        where = f"{words.timed_exposure} at {where}"
        return f"The rate of {words.outcome} is lowest with {where}. Compared with each group's own"
    minimum = next(iter(curve.minima.values()))
    limits = f"95% CI {words.value(minimum.low)} to {words.value(minimum.high)}"
    limits = f"the {minimum.edge} end of the values searched" if minimum.edge else limits
    where = f"{words.timed_exposure} at {words.amount(minimum.value)}"
    return f"The rate of {words.outcome} is lowest with {where} ({limits}). Compared with that"


def _summed(words: Words) -> str:
    if not words.summed:
        return ""
    findings, step = _findings(words), words.analysis.step
    first, last = findings.exposure.lags[0], findings.exposure.lags[-1]
    when = (
        f"that {step} and the {counted(last, step)} after it" if first == 0 else f"{first} to {last} {step}s after it"
    )
    which = "Each" if len(findings.main) > 1 else "That"
    return f"{which} figure is for one such {step}, summed over {when} (lags {first} to {last})."


def _tests(words: Words) -> str:
    findings = _findings(words)
    tests = findings.differences[findings.differences["at"].isna()].dropna(subset="pvalue")
    what = "curve" if findings.curve else "effect"
    return " ".join(
        f"The {what} {'differs' if p < 0.05 else 'does not clearly differ'} by {words.label(name)} "
        f"(test of a difference: {p_is(p)})."
        for name, p in zip(tests["modifier"], tests["pvalue"], strict=True)
    )
