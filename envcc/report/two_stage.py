"""The sections of the report on a two-stage study, and its pictures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

import envcc
from envcc.answers.minimum import Center
from envcc.errors import collecting_warnings, in_words
from envcc.referents import Design
from envcc.report import two_stage_tables as tables
from envcc.report.blocks import Section
from envcc.report.cells import decimals_for, fixed
from envcc.report.page import Page, Provenance
from envcc.report.pictures import Picture
from envcc.report.two_stage_methods import methods
from envcc.report.two_stage_pictures import TALLEST_INCHES, draw_rows, sites_picture
from envcc.report.two_stage_words import PooledWords, change, heterogeneity, label, leads, sites_in_words
from envcc.report.words import Scale, p_is
from envcc.study import two_stage_parts as parts
from envcc.study.analysis import Analysis
from envcc.study.progress import Begin
from envcc.study.two_stage import two_stage
from envcc.study.two_stage_pooled import PooledSites, Pooling

KIND = "Two-stage case-crossover analysis"


def two_stage_page(
    analysis: Analysis,
    designs: Sequence[Design],
    pooling: Pooling,
    scale: Scale | None,
    provenance: Provenance,
    on_files: Sequence[str],
    begin: Begin,
    at: Sequence[float] | None = None,
    center: Center | None = None,
) -> tuple[Page, dict[str, Any]]:
    """The page, and its figures for JSON. The first design gives the estimate, and the others are varied."""
    begin("Fitting the sites")
    with collecting_warnings() as warned:
        study = two_stage(analysis, designs[0], pooling, at=at, center=center, progress=False)
        words, record = (
            PooledWords(study, scale),
            study.record | {"lag_response": None, "attributable": None, "sensitivity": None},
        )
    sections: list[Section] = []

    @contextmanager
    def part(key: str, title: str) -> Iterator[Section]:
        begin(title)
        sections.append(section := Section(key, title))
        with section.attempt():
            yield section

    with part("estimate", "Main result") as summary:
        for lead in leads(words):
            summary.say(lead, "lead")
        summary.say(" ".join([*(heterogeneity(words, group) for group in study.groups), *_on_differences(words)]))
    if study.is_curve:
        with part("curve", "The pooled curve") as section:
            _curve(words, section)
    with part("sites", "The sites") as section:
        _sites(words, section)
    if len(study.groups) > 1:
        with part("groups", "Differences between the groups") as section:
            _groups(words, section)
    with part("heterogeneity", "Heterogeneity" + " and predictors" * bool(pooling.predictors)) as section:
        _heterogeneity(words, section)
    if words.lags:
        with part("lags", "Lags") as section:
            record["lag_response"] = _lags(words, section)
    if parts.has_burden(study):
        with part("attributable", "Attributable events") as section:
            record["attributable"] = _burden(words, section, summary)
    elif study.groups[0].center is not None:
        summary.say(parts.NO_BURDEN)
    with part("sensitivity", "Sensitivity") as section:
        record["sensitivity"] = _sensitivity(words, section, summary, designs, begin)
    with part("data", "The data and the model") as section:
        _data(words, section, on_files)
    with part("methods", "Methods") as section:
        for paragraph in methods(words, record["attributable"] is not None):
            section.say(paragraph)
    for warning in warned:
        summary.say(str(warning), "caution")
    return Page(_page_title(words), sections, provenance, KIND), record


def _page_title(words: PooledWords) -> str:
    first = words.study.first
    assert first is not None
    is_label = words.is_label
    exposure, outcome = (text if is_label(text) else f"“{text}”" for text in (words.exposure, words.outcome))
    outcome = "counts of " * (not is_label(words.outcome)) + outcome
    groups = "".join(f", by {label(words, name)}" for name in first.modifiers)
    sites = sites_in_words(max(words.study.groups, key=lambda group: group.pooled.n_sites))
    years = "–".join(dict.fromkeys(str(day.year) for day in first.period))
    return f"Short-term association of {exposure} with {outcome}{groups}, in {sites}, {years}"


def _on_differences(words: PooledWords) -> Iterator[str]:
    first = words.study.groups[0]
    for row in words.study.differences.itertuples():
        at = f" at {'the ' * (first.at is None)}{words.end(first, row.end, is_sites=True)}" if first.is_curve else ""
        verdict = "differs" if row.pvalue < 0.05 else "does not clearly differ"
        yield f"The effect{at} for {row.group} {verdict} from that for {row.against} ({p_is(row.pvalue)})."


def _curve(words: PooledWords, section: Section) -> None:
    is_relative = words.study.pooling.knots == "site"
    caption = f"The pooled curve with its 95% interval, and each site's shrunken curve{words.summed}."
    if is_relative and words.study.groups[0].center != "min":
        caption += " Here a site's reference is its own value at the percentile of the pooled one."
    section.figure("curves", sites_picture(words), caption)
    note = "A value is the mean over the sites of that percentile." if is_relative else "Percentiles are of all sites."
    section.table("pooled-curve", tables.pooled_curve(words), note * (words.study.groups[0].at is None))


def _sites(words: PooledWords, section: Section) -> None:
    if not words.study.is_curve:
        section.figure(
            "forest", sites_picture(words), "Each site's own estimate and the pooled one, with 95% intervals."
        )
        section.table("sites", tables.sites(words), tables.SHRUNKEN)
        return
    section.table("minima", tables.minima(words), f"{tables.SHRUNKEN} {tables.EDGE * tables.has_edge(words)}".strip())
    section.table("sites", tables.sites(words), "Percentiles are each site's own." * (words.study.groups[0].at is None))
    section.table("sites-alone", tables.sites_alone(words))


def _groups(words: PooledWords, section: Section) -> None:
    study = words.study
    if study.is_curve:
        curves = {group.group: group.whole_curve() for group in study.groups}
        picture = Picture([partial(envcc.plot.curve, curves, **words.for_plots)], 4)
    else:
        rows = study.stacked([group.points for group in study.groups])
        picture = Picture([partial(draw_rows, words, study.groups[0], rows, "")], 1.2 + 0.3 * len(rows))
    section.figure("groups", picture, "The pooled estimate of each group, with its 95% interval.")
    if study.differences.empty:
        section.say("Fewer than two sites have an estimate in the first group and in another, so none was compared.")
    else:
        section.table("differences", tables.differences(words), "A ratio of 1 is the same effect in both groups.")


def _heterogeneity(words: PooledWords, section: Section) -> None:
    note = "I² is the share of the variation in the sites' estimates that is beyond chance."
    note += " τ² is the variance of the true log rate ratios." * (not words.study.is_curve)
    section.table("heterogeneity", tables.heterogeneity(words), note)
    if words.study.pooling.predictors:
        is_f = words.study.pooling.interval != "normal"
        section.table("predictors", tables.predictor_tests(words), f"The statistic is {'F' if is_f else 'χ²'}.")
        if not words.study.is_curve:
            section.table("meta-regression", tables.predictor_slopes(words))


def _lags(words: PooledWords, section: Section) -> pd.DataFrame:
    groups = words.study.groups
    found, panels = [parts.lag_responses(group) for group in groups], []
    for end in sorted({end for each in found for end in each}, reverse=True):
        own = {group.group: each[end].copy() for group, each in zip(groups, found, strict=True) if end in each}
        for table in own.values():
            table.attrs |= {"contrast": _lag_contrast(words, groups[0], end), "step": words.step, "given": None}
        panels.append(partial(envcc.plot.lag_response, own.get("", own), **words.for_plots))
    caption = f"The pooled effect of one {words.step}'s exposure on each later {words.step}, with 95% intervals."
    section.figure("lag-response", Picture(panels, 3.4), caption)
    section.say("The lags are pooled apart from the whole effect, so their sum is near it and not equal to it.")
    stacked = [pd.concat(each, names=["end"]).reset_index(level=0) for each in found]
    return words.study.stacked(stacked)


def _lag_contrast(words: PooledWords, group: PooledSites, end: int) -> str:
    if not group.is_curve:
        return words.increase.rpartition(" in ")[0]
    return f"{'the ' * (group.at is None)}{words.end(group, end, is_sites=True)} against {words.reference()}"


def _burden(words: PooledWords, section: Section, summary: Section) -> pd.DataFrame:
    table = parts.burden(words.study)
    for group in words.study.groups:
        own = table[table["group"] == group.group] if group.group else table
        summary.say(_on_burden(words, group, own.drop_duplicates("range", keep="last").set_index("range")))
    note = "The shares are of all of a site's events, whether or not their day was fitted."
    section.table("attributable-fraction", tables.burden(words, table, "fraction"), note)
    section.table("attributable-number", tables.burden(words, table, "number"))
    return table


def _on_burden(words: PooledWords, group: PooledSites, totals: pd.DataFrame) -> str:
    row, reference = totals.iloc[0], words.reference("each site's minimum")
    places = decimals_for([50 * (row["fraction_high"] - row["fraction_low"])], 1)
    share, low, high = (f"{fixed(100 * row[name], places)}%" for name in ("fraction", "fraction_low", "fraction_high"))
    whose, side = f" in the group {group.group}" * bool(group.group), "other than" if group.is_curve else "above"
    text = (
        f"If the association is causal, {share} of {words.events}{whose} (95% CI {low} to {high}), or "
        f"{row['number']:z,.0f} of {row['events']:,.0f}, are attributable to {words.exposure} {side} {reference}"
    )
    sides = [f"{fixed(100 * totals['fraction'][side], places)}% to values {side} it" for side in totals.index[1:]]
    return text + f": {' and '.join(sides)}" * bool(sides) + "."


def _sensitivity(
    words: PooledWords, section: Section, summary: Section, designs: Sequence[Design], begin: Begin
) -> pd.DataFrame:
    study, panels, shifts, widened = words.study, [], [], []
    table = parts.sensitivity(study, designs, lambda choice: begin(f"Sensitivity: {choice}"))
    joint = " The one model for all sites has errors that allow for shocks which they share (Driscoll and Kraay 1998)."
    note = "A harmonic is a pair of sine and cosine terms." + joint * (not study.is_curve)
    section.table("sensitivity", tables.sensitivity(words, table), note)
    for group in study.groups:
        for end, rows in (table[table["group"] == group.group] if group.group else table).groupby("end"):
            options = {"label": "choice", "heading": "heading", "main": rows["coef"].iloc[0]}
            named = rows.assign(heading=rows["part"].mask(rows["part"] == parts.MAIN))
            panels.append(partial(draw_rows, words, group, named, group.group, **options))
            if (moved := parts.moved_by_season(rows)) is not None:
                where = f" at {words.end(group, end)}" if group.is_curve else ""
                where += f" in the group {group.group}" * bool(group.group)
                shifts.append(f"With {moved['choice']}, the estimate{where} becomes {change(moved)}.")
            if (wider := parts.widened_by_shared_shocks(rows)) is not None:
                widened.append(change(wider) + f" in the group {group.group}" * bool(group.group))
    if widened:
        summary.say(
            "The pooled interval takes the sites as independent. One model for all of them, which allows for shocks "
            f"that they share, gives {in_words(widened)}.",
            "caution",
        )
    if shifts:
        summary.say(f"The result depends on the control of season. {' '.join(shifts)}", "caution")
    height = 1.1 + 0.22 * (table["choice"].nunique() + table["part"].nunique())
    if len(panels) * height <= TALLEST_INCHES:  # beyond a page, the table must serve
        section.figure(
            "sensitivity",
            Picture(panels, height),
            "The pooled estimate with one choice changed at a time. The dashed line is the main one.",
        )
    return table


def _data(words: PooledWords, section: Section, on_files: Sequence[str]) -> None:
    section.facts(tables.study_facts(words))
    if words.analysis is not None:
        for note in words.analysis.notes:
            section.say(note)
    if any(group.failed for group in words.study.groups):
        section.table("failed", tables.failed(words))
    for caution in on_files:
        section.say(caution, "caution")
