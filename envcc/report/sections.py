"""The parts of the report. One that cannot be computed says why, and does not cost the others."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from envcc import plot
from envcc.errors import DataError
from envcc.referents import Design
from envcc.report.blocks import Section
from envcc.report.cells import HOW_TO_READ, comparison
from envcc.report.coverage import Coverage
from envcc.report.cycles import cycles_picture, peak_cells
from envcc.report.estimate_picture import estimate_picture
from envcc.report.methods import methods
from envcc.report.pictures import Picture
from envcc.report.wording import doubts, estimates, limits_of_adjustment, sentence
from envcc.study.analysis import Analysis
from envcc.study.comparisons import USUAL_DESIGNS, designs_table, lags_table, question_of
from envcc.study.cycles import peaks, short_spectra, symmetric_spacings
from envcc.study.findings import Findings, UselessOptionError, find


def build(
    analysis: Analysis, designs: Sequence[Design], **curve: Any
) -> tuple[Findings | None, list[Section], dict[str, Any]]:
    """Every section, in the order of the page. The first design gives the estimate."""
    estimate, findings, rows, useless = Section("estimate", "Estimate"), None, dict[str, Any](), None
    with estimate.attempt():
        try:
            findings = find(analysis, designs[0], **curve)
        except UselessOptionError as error:
            useless = error
            raise
        estimate.say(sentence(findings), "lead")
        for doubt in doubts(findings):
            estimate.say(doubt, "caution")
        estimate.table("estimate", estimates(findings))
        if findings.kind != "slope":
            shown = f"{findings.headline} curve" if findings.kind == "curve" else "rate ratios"
            estimate.figure("estimate", estimate_picture(findings), f"The {shown}, with 95% intervals.")
        estimate.facts(findings.facts)
    if useless:
        raise useless
    others = {
        ("data", "The data and their gaps"): partial(_data, analysis),
        ("designs", "Designs and their bias"): partial(_designs, analysis, findings, designs),
        ("lags", "Lags"): partial(_lags, analysis, findings, designs[0]),
        ("periodogram", "Periodogram"): partial(_cycles, analysis, designs[0]),
        ("residuals", "Residuals"): partial(_residuals, findings),
        ("methods", "Methods"): partial(_methods, findings),
    }
    sections = [estimate]
    for heading, fill in others.items():
        sections.append(section := Section(*heading))
        with section.attempt():
            rows[section.key] = fill(section)
    return findings, sections, rows


def _data(analysis: Analysis, section: Section) -> None:
    coverage = Coverage(analysis)
    for text in (coverage.sentence(), *analysis.notes):
        section.say(text)
    for number, cells in enumerate(coverage.tables(), 1):
        section.table(f"data-{number}", cells)
    if (picture := coverage.picture()).panels:
        series = "The daily series" if analysis.step == "day" else "Each day's mean"
        section.figure("data", picture, f"{series}. Orange marks along the foot are days without a value.")


def _designs(analysis: Analysis, findings: Findings | None, asked: Sequence[Design], section: Section) -> pd.DataFrame:
    table = designs_table(analysis, question_of(analysis, findings), asked)
    has_weekday = analysis.for_designs([*asked, *USUAL_DESIGNS]).has_added_weekday
    weekday = " The weekday was added as a term for the designs that do not match on it." * has_weekday
    section.say(
        f"The same model with other choices of referent days.{weekday} {HOW_TO_READ} {limits_of_adjustment(analysis)}"
    )
    section.table("designs", comparison(table, label="Design"))
    picture = Picture([partial(plot.designs, table)], 1.1 + 0.42 * len(table))
    section.figure(
        "designs", picture, "Each design's estimates, with 95% intervals. Fixed-count is the adjusted estimate."
    )
    return table


def _lags(analysis: Analysis, findings: Findings | None, design: Design, section: Section) -> pd.DataFrame:
    table = lags_table(analysis, question_of(analysis, findings), design)
    section.say(
        f"The {design} design with {table.attrs['exposure']} moved by each lag in turn, on the {analysis.step}s that "
        "have it at every lag. Where a negative lag puts the whole exposure after the event, it is a negative control: "
        "an effect there points to confounding, or to the exposure's own autocorrelation."
    )
    section.table("lags", comparison(table, label="Lag"))
    section.figure("lags", Picture([partial(plot.lags, table)], 3.2), "The estimate at each lag, with 95% intervals.")
    return table


def _cycles(analysis: Analysis, design: Design, section: Section) -> pd.DataFrame:
    spectra, spacings = short_spectra(analysis), symmetric_spacings(design)
    section.say(
        "A short cycle in the exposure biases designs whose sets overlap. A cycle that the exposure and the counts "
        "share can confound any design. Every series has some peaks by chance."
    )
    if analysis.step == "hour":
        section.say("Referents share the hour of the day, so the daily cycle confounds none of them.")
    section.table("cycles", peak_cells(table := peaks(spectra, spacings)))
    longest = max(spectrum["period"].max() for spectrum in spectra)
    caption = f"Lomb–Scargle periodograms, up to a period of {longest:.0f} days."
    section.figure("cycles", cycles_picture(spectra, spacings), caption)
    return table


def _residuals(findings: Findings | None, section: Section) -> None:
    fit = _fitted(findings).fit
    section.say(
        "A sound model leaves a level band. Spikes are outbreaks, heat waves or faulty records; waves are a cycle "
        "that the model misses."
        + f" The dispersion is {fit.dispersion:.2f}, where Poisson counts have 1."
        * pd.notna(fit.dispersion)
    )
    section.figure("residuals", Picture([partial(plot.residuals, fit)], 2.8), "Deviance residuals by date.")


def _methods(findings: Findings | None, section: Section) -> None:
    section.say(methods(_fitted(findings)))


def _fitted(findings: Findings | None) -> Findings:
    if findings is None:
        raise DataError("It needs the estimate, which could not be computed.")
    return findings
