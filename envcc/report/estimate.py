"""The opening of the report: the answer, the doubts about it, and its tables."""

from collections.abc import Sequence

import pandas as pd

from envcc.answers.minimum import Minimum
from envcc.errors import Remedy, counted, in_words
from envcc.models.checks.more_terms import HARMONICS
from envcc.referents.design import as_design
from envcc.report.blocks import Section
from envcc.report.cells import Cells, fixed
from envcc.report.estimate_picture import estimate_picture
from envcc.report.flags import as_flags
from envcc.report.wording import MOST_IN_A_SENTENCE, answer, in_series, on_bias, remedy_of
from envcc.report.words import ESTIMATOR_NAMES, Row, Words, comparatives, ordinal, short_pvalue
from envcc.study.findings import Findings
from envcc.study.left_out import left_out
from envcc.study.results import Study
from envcc.study.sensitivity import placebo_remedy
from envcc.study.targets import rows_for

EVENTS_TO_FIT_ALONE = 500  # sites with fewer are better served by the one model
BEYOND = ", beyond its days"
RANGES = {"all": "any", "below": "below it", "above": "above it"}


def estimate_section(section: Section, words: Words, study: Study, is_command: bool) -> None:
    findings = words.findings
    assert findings is not None
    section.say(answer(findings) + _if_unclear(findings), "lead")
    for check in findings.checks[findings.checks["flagged"]].to_dict("records"):
        section.say(_doubt(words, findings, check, is_command), "caution")
    section.say(_false_alarms(words, findings, study, is_command), "caution")
    section.say(f"{_basis(words, findings)} {on_bias(findings)}")
    places = len(study.workings.overview.places) if study.workings.overview else 0
    if 2 < places <= findings.fit.n_events / EVENTS_TO_FIT_ALONE:
        apart = "--two-stage" if is_command else "by_site and pool"
        section.say(f"The sites share one model. For each site's own estimate, and how far they differ, use {apart}.")
    section.table("estimates", _estimates(words, findings), _note(words, findings))
    if findings.curve and findings.curve.minima:
        minima_section(section, words, findings)
    if len(findings.differences):
        section.table("differences", _differences(words, findings))
    if findings.curve:
        estimator = f", by the {ESTIMATOR_NAMES[findings.headline]} estimator" * findings.is_adjusted
        below = f"Bands are pointwise 95% intervals, and the bars show how the {words.analysis.step}s are spread."
        section.figure("curve", estimate_picture(findings, words.scale), f"{words.caption()}{estimator}. {below}")
    elif len(findings.listed) > 1 and findings.targets:
        section.figure("estimates", estimate_picture(findings, words.scale), f"{words.caption()}, with 95% intervals.")


def attributable_section(section: Section, words: Words, study: Study) -> None:
    table = study.attributable
    assert table is not None
    rows, findings = table.to_dict("records"), study.workings.findings
    assert findings is not None
    shared = [row for row in rows if not words.group(row)]
    runs = [rows[start : start + 3] for start in range(0, len(rows), 3)]
    for whole, below, above in [shared] * bool(shared) + [run for run in runs if run != shared][:MOST_IN_A_SENTENCE]:
        opening = f"Where {words.group(whole, ' is')}, the" if words.group(whole) else "The"
        section.say(
            f"{opening} model attributes {_share(whole)} of the {whole['events']:,.0f} events to {words.exposure} "
            f"other than {words.amount(whole['center'])}: {_share(below)} to lower values, and {_share(above)} to "
            "higher ones."
        )
    everybody = "all groups" if findings.has_groups else ""
    columns = {"Group": [words.group(row) or everybody for row in rows]} if everybody else {}
    columns["Against"] = [words.amount(row["center"]) for row in rows]
    columns["Exposures"] = [RANGES[row["range"]] for row in rows]
    labels = len(columns)
    columns["Percent of events (95% CI)"] = ["{} ({}, {})".format(*_percents(row)) for row in rows]
    columns["Events (95% CI)"] = [
        "{number:z,.0f} ({number_low:z,.0f}, {number_high:z,.0f})".format(**row) for row in rows
    ]
    note = (
        "Events that would not have happened had the exposure stayed at the centre, if the association is causal. A "
        "negative figure means values that were safer than the centre. The parts need not add up to the whole."
    )
    if shared and findings.curve and findings.curve.center == "min":
        note += " The centre is the median of the groups' minima."
    events = words.heading(words.outcome) if words.is_label(words.outcome) else "Events"
    caption = f"{events} attributable to {words.exposure}"
    section.table("attributable", Cells(caption, columns, labels), note)


def _percents(row: Row) -> list[str]:
    return [fixed(100 * row[name], 2) for name in ("fraction", "fraction_low", "fraction_high")]


def _share(row: Row) -> str:
    return "{}% (95% CI {}% to {}%)".format(*_percents(row))


def _if_unclear(findings: Findings) -> str:
    rows = findings.main
    if rows.empty or not (rows["low"] * rows["high"] < 0).all():
        return ""
    which = "That" if len(rows) == 1 else "Each"
    return f" {which} interval runs from lower to higher, so the data are also compatible with no effect."


def _doubt(words: Words, findings: Findings, check: Row, is_command: bool) -> str:
    """The trouble, and the answers under its remedy in the terms of the opening sentence."""
    code = Remedy(check["settings"]).code
    typed, advice = remedy_of(check, findings)
    if not is_command and typed.startswith("--"):
        typed, advice = code, advice.replace(typed, code)
    trouble, has_figures, _ = check["message"].partition(f" With {code}, ")
    if not has_figures or not findings.checks_by_target:
        return f"{check['message'].replace(code, typed, 1)} {advice}"
    under = [table.set_index("check").to_dict("index")[check["check"]] for table in findings.checks_by_target]
    pairs = list(zip(findings.targets, under, strict=True))
    if is_cut := len(pairs) > MOST_IN_A_SENTENCE:
        pairs = [pair for pair in pairs if pair[1]["flagged"]][:MOST_IN_A_SENTENCE]
    changes = _in_each(words, [target.keys for target, _ in pairs], [row for _, row in pairs])
    return f"{trouble} With {typed}{', for example' * is_cut}, the rate is {changes}. {advice}"


def _in_each(words: Words, every: Sequence[Row], figures: Sequence[Row]) -> str:
    return in_series([change + words.where(keys) for change, keys in zip(comparatives(figures), every, strict=True)])


def _false_alarms(words: Words, findings: Findings, study: Study, is_command: bool) -> str:
    """Placebos that show an effect far too often, with the remedy that they point to and the answers under it."""
    if study.placebos is None or not (rows := study.placebos[study.placebos["flagged"]].to_dict("records")):
        return ""
    rows = sorted(rows, key=lambda row: -row["false_alarms"])[:MOST_IN_A_SENTENCE]
    shares = in_words([f"{row['false_alarms']:.0%} of {row['placebos']:,} tries{words.where(row)}" for row in rows])
    text = (
        "The exposure of other years can have caused nothing, yet as a placebo it shows an effect in "
        f"{shares}. Chance gives about 5%."
    )
    aspect, variant, remedy = placebo_remedy(findings, rows[0])
    text += " The excess points to " + (
        "confounding by season." if aspect == "season" else "errors that are too small."
    )
    typed = remedy.code
    if is_command and "term" not in remedy.settings:
        typed = as_flags(remedy)
    elif is_command and findings.analysis.is_from_options:
        typed = as_flags(Remedy({"season": HARMONICS}))
    if (table := study.sensitivity) is not None:
        table = table[(table["variant"] == variant) & (table["problem"] == "")]
        if under := [each for row in rows for each in rows_for(table, row).to_dict("records")]:
            text += f" With {typed}, the rate is {_in_each(words, under, under)}."
    return f"{text} Use {typed}, and see whether the placebos then pass."


def _basis(words: Words, findings: Findings) -> str:
    account = left_out(findings.analysis, findings.fit)
    text = f"This rests on {counted(account.used_events, 'event')} on {counted(account.used_days, account.unit)}"
    lost = f" Left out were {account.total}: see the data." * bool(account.events)
    return f"{text}, under the {as_design(findings.fit.design)} design.{lost}"


def _estimates(words: Words, findings: Findings) -> Cells:
    """A row for each answer, and a column for each estimator."""
    table, places = findings.estimates, words.places(findings.estimates["se"])
    own = table[table["estimator"] == findings.headline]
    columns = words.naming(own.to_dict("records")) or {"Design": [str(as_design(findings.fit.design))]}
    if findings.curve:
        columns["Percentile"] = [
            (words.rank(row) or "beyond the data") + BEYOND * findings.curve.lies_beyond(each.group, row["at"])
            for row, each in zip(own.to_dict("records"), findings.listed, strict=True)
        ]
    labels = len(columns)
    for name in dict.fromkeys([findings.headline, *table["estimator"]]):
        heading = ESTIMATOR_NAMES[name] if findings.is_adjusted else words.quantity
        columns[f"{heading.capitalize()} (95% CI)"] = words.intervals(table[table["estimator"] == name], places)
    if not findings.curve:
        columns["p"] = list(map(short_pvalue, own["pvalue"]))
    return Cells(words.caption(), columns, labels)


def _note(words: Words, findings: Findings) -> str:
    quoted = (
        f"The {ESTIMATOR_NAMES[findings.headline]} estimate is the one to quote. The naive one has the design's bias."
    )
    return " ".join(filter(None, [quoted * (findings.headline != "naive"), words.held()]))


def minima_section(section: Section, words: Words, findings: Findings) -> None:
    assert findings.curve is not None
    minima = findings.curve.minima
    if not findings.has_groups:
        (minimum,) = minima.values()
        searched = "{} to {}".format(*map(words.amount, minimum.searched))
        if minimum.edge:
            section.say(f"The curve has no turning point from {searched}: it is lowest at the {minimum.edge} end.")
            return
        limits = f"95% CI {words.value(minimum.low)} to {words.value(minimum.high)}"
        is_open = minimum.low <= minimum.searched[0] or minimum.high >= minimum.searched[1]
        section.say(
            f"The curve's minimum is at {words.amount(minimum.value)} ({limits}), the {ordinal(minimum.percentile)} "
            "percentile."
            + f" That interval reaches an end of the search, {searched}, so it sets no limit there."
            * is_open
        )
        return
    columns = {
        "Group": [words.group(group.keys) for group in minima],
        "Minimum (95% CI)": [f"{words.value(each.value)} ({_limits(words, each)})" for each in minima.values()],
        "Percentile": [
            ordinal(each.percentile) + BEYOND * findings.curve.lies_beyond(group, each.value)
            for group, each in minima.items()
        ],
    }
    searched = "{} to {}".format(*map(words.amount, next(iter(minima.values())).searched))
    caption = f"The {words.exposure}{f' ({words.unit})' * bool(words.unit)} at which each group's rate is lowest"
    note = (
        f"It was sought from {searched}. One at an end is no turning point, and an interval that reaches an end sets "
        "no limit there."
    )
    section.table("minima", Cells(caption, columns), note)


def _limits(words: Words, minimum: Minimum) -> str:
    return f"{minimum.edge} end" if minimum.edge else f"{words.value(minimum.low)}, {words.value(minimum.high)}"


def _differences(words: Words, findings: Findings) -> Cells:
    table, whole = findings.differences, "the whole curve" if findings.curve else "the effect"
    columns = {
        "Modifier": list(map(words.label, table["modifier"])),
        "Compared": [whole if pd.isna(at) else f"the effect at {words.amount(at)}" for at in table["at"]],
        "Chi-squared": [fixed(value, 2) for value in table["statistic"]],
        "df": list(map(str, table["df"])),
        "p": list(map(short_pvalue, table["pvalue"])),
    }
    return Cells("Wald tests that the groups do not differ", columns, labels=2)
