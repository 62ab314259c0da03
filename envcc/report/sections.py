"""The parts of the report. One that cannot be computed says why, and does not cost the others."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from envcc import plot
from envcc.errors import DataError, EnvccError, InferenceWarning, collecting_warnings, warn
from envcc.referents import Design
from envcc.report.cells import HOW_TO_READ, Cells, comparison
from envcc.report.coverage import Coverage
from envcc.report.cycles import cycles_picture, peak_cells
from envcc.report.estimate_picture import estimate_picture
from envcc.report.flags import with_flags
from envcc.report.methods import methods
from envcc.report.pictures import Picture
from envcc.report.wording import doubts, estimates, limits_of_adjustment, sentence
from envcc.study.analysis import Analysis
from envcc.study.comparisons import USUAL_DESIGNS, designs_table, lags_table, question_of
from envcc.study.cycles import peaks, short_spectra, symmetric_spacings
from envcc.study.findings import Findings, UselessOptionError, find


@dataclass
class Section:
    """A heading and what stands under it. `failure` is the reason that it is incomplete."""

    key: str
    title: str
    lead: str = ""
    paragraphs: list[str] = field(default_factory=list)
    facts: Sequence[tuple[str, str]] = ()
    tables: list[Cells] = field(default_factory=list)
    image: str = ""
    caption: str = ""
    cautions: list[str] = field(default_factory=list)
    failure: str | None = None
    rows: pd.DataFrame | None = None

    def draw(self, picture: Picture, caption: str) -> None:
        self.image, self.caption = base64.b64encode(picture.render("png")).decode(), caption

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Keep the warnings and the error, if any, of the work on this section."""
        with collecting_warnings() as warned:
            try:
                yield
            except UselessOptionError:
                raise
            except EnvccError as error:
                self.failure = with_flags(error)
        self.cautions = list(dict.fromkeys(map(str, warned)))


def build(analysis: Analysis, designs: Sequence[Design], **curve: Any) -> tuple[Findings | None, list[Section]]:
    """Every section, in the order of the page. The first design gives the estimate."""
    estimate, findings = Section("estimate", "Estimate"), None
    with estimate.attempt():
        findings = find(analysis, designs[0], **curve)
        estimate.lead, estimate.facts, estimate.tables = sentence(findings), findings.facts, [estimates(findings)]
        for doubt in doubts(findings):
            warn(doubt, InferenceWarning)
        if findings.kind != "slope":
            shown = f"{findings.headline} curve" if findings.kind == "curve" else "rate ratios"
            estimate.draw(estimate_picture(findings), f"The {shown}, with 95% intervals.")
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
            fill(section)
    return findings, sections


def _data(analysis: Analysis, section: Section) -> None:
    coverage = Coverage(analysis)
    section.paragraphs, section.tables = [coverage.sentence(), *analysis.notes], coverage.tables()
    if (picture := coverage.picture()).panels:
        series = "The daily series" if analysis.step == "day" else "Each day's mean"
        section.draw(picture, f"{series}. Orange marks along the foot are days without a value.")


def _designs(analysis: Analysis, findings: Findings | None, asked: Sequence[Design], section: Section) -> None:
    table = designs_table(analysis, question_of(analysis, findings), asked)
    section.rows, section.tables = table, [comparison(table, label="Design")]
    has_weekday = analysis.for_designs([*asked, *USUAL_DESIGNS]).has_added_weekday
    weekday = " The weekday was added as a term for the designs that do not match on it." * has_weekday
    section.paragraphs = [
        f"The same model with other choices of referent days.{weekday} {HOW_TO_READ} {limits_of_adjustment(analysis)}"
    ]
    picture = Picture([partial(plot.designs, table)], 1.1 + 0.42 * len(table))
    section.draw(picture, "Each design's estimates, with 95% intervals. Fixed-count is the adjusted estimate.")


def _lags(analysis: Analysis, findings: Findings | None, design: Design, section: Section) -> None:
    table = lags_table(analysis, question_of(analysis, findings), design)
    section.rows, section.tables = table, [comparison(table, label="Lag")]
    section.paragraphs = [
        f"The {design} design with {table.attrs['exposure']} moved by each lag in turn, on the {analysis.step}s that "
        "have it at every lag. Where a negative lag puts the whole exposure after the event, it is a negative control: "
        "an effect there points to confounding, or to the exposure's own autocorrelation."
    ]
    section.draw(Picture([partial(plot.lags, table)], 3.2), "The estimate at each lag, with 95% intervals.")


def _cycles(analysis: Analysis, design: Design, section: Section) -> None:
    spectra, spacings = short_spectra(analysis), symmetric_spacings(design)
    section.rows = peaks(spectra, spacings)
    section.tables = [peak_cells(section.rows)]
    section.paragraphs = [
        "A short cycle in the exposure biases designs whose sets overlap. A cycle that the exposure and the counts "
        "share can confound any design. Every series has some peaks by chance."
    ]
    if analysis.step == "hour":
        section.paragraphs.append("Referents share the hour of the day, so the daily cycle confounds none of them.")
    longest = max(spectrum["period"].max() for spectrum in spectra)
    section.draw(cycles_picture(spectra, spacings), f"Lomb–Scargle periodograms, up to a period of {longest:.0f} days.")


def _residuals(findings: Findings | None, section: Section) -> None:
    fit = _fitted(findings).fit
    section.paragraphs = [
        "A sound model leaves a level band. Spikes are outbreaks, heat waves or faulty records; waves are a cycle "
        "that the model misses."
    ]
    if pd.notna(fit.dispersion):
        section.paragraphs[0] += f" The dispersion is {fit.dispersion:.2f}, where Poisson counts have 1."
    section.draw(Picture([partial(plot.residuals, fit)], 2.8), "Deviance residuals by date.")


def _methods(findings: Findings | None, section: Section) -> None:
    section.paragraphs = [methods(_fitted(findings))]


def _fitted(findings: Findings | None) -> Findings:
    if findings is None:
        raise DataError("It needs the estimate, which could not be computed.")
    return findings
