"""A study as a page. A part that could not be computed says why."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from envcc._arguments import check_option
from envcc.errors import DataError, counted, in_words
from envcc.io import check_output, write_output
from envcc.report.blocks import Section
from envcc.report.comparisons import designs_section, lags_section, sensitivity_section
from envcc.report.cycles import cycles_picture, peak_cells
from envcc.report.estimate import attributable_section, estimate_section
from envcc.report.flags import with_flags
from envcc.report.manuscript import FigureFormat, check_folder, save_manuscript
from envcc.report.methods import methods
from envcc.report.overview import data_section
from envcc.report.page import Page, Provenance
from envcc.report.residuals import residuals_section
from envcc.report.words import Scale, Words
from envcc.study.cycles import symmetric_spacings
from envcc.study.results import Study

MOST_IN_TITLE = 4


def write_report(
    study: Study,
    path: str | os.PathLike[str],
    *,
    scale: Scale | None = None,
    save: str | os.PathLike[str] | None = None,
    figure_format: FigureFormat = "pdf",
) -> Path:
    """Write a study as the page of `envcc report`: one HTML file that needs no other, and runs no script.

    Args:
        study: From `run_study`.
        path: A name that ends in `.html`. An earlier file of that name is replaced.
        scale: `"percent"` or `"ratio"`. By default a slope is a percent change, and anything else a rate ratio.
        save: A folder for a manuscript's files: the whole draft for Word, each table as LaTeX and CSV, and each figure.
        figure_format: Of those figures: `"pdf"`, `"svg"` or `"png"`.

    Returns:
        The page's path.

    Examples:
        >>> import tempfile, envcc
        >>> study = envcc.run_study("death ~ pm10 + ns(temp, 4)", envcc.datasets.synthetic().head(365), per=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     "Sensitivity" in envcc.write_report(study, f"{folder}/city.html").read_text(encoding="utf-8")
        True
    """
    if not isinstance(study, Study):
        raise DataError(f"write_report needs the result of run_study, not {type(study).__name__}.")
    if scale is not None:
        check_option("scale", scale, ("percent", "ratio"))
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"Cannot write {os.fspath(path)!r}: a report's name ends in .html. For Word, use save=.")
    check_output(path)
    if save is not None:
        check_folder(save, figure_format)
    page = page_of(study, scale, Provenance.of(study.workings.analysis.formula))
    write_output(path, page.html())
    if save is not None:
        save_manuscript(page, save, figure_format)
    return Path(path)


def page_of(study: Study, scale: Scale | None, provenance: Provenance, on_files: Sequence[str] = ()) -> Page:
    """`on_files` are the warnings that were given when the files were read."""
    workings, findings = study.workings, study.workings.findings
    words = Words(findings.analysis if findings else workings.analysis, findings, scale)
    parts: dict[tuple[str, str], Callable[..., None]] = {
        ("estimate", "Main result"): partial(estimate_section, study=study, is_command=bool(provenance.command)),
        ("attributable", "Attributable events"): partial(attributable_section, study=study),
        ("lags", "Lags"): partial(lags_section, study=study),
        ("sensitivity", "Sensitivity"): partial(sensitivity_section, study=study),
        ("designs", "Designs and their bias"): partial(designs_section, study=study),
        ("data", "The data"): partial(data_section, overview=workings.overview),  # type: ignore[arg-type]
        ("periodogram", "Cycles"): partial(_cycles, study=study),
        ("residuals", "Residuals"): residuals_section,
        ("methods", "Methods"): partial(_methods, study=study),
    }
    sections = []
    for (key, title), fill in parts.items():
        if key == "attributable" and not (findings and findings.curve):
            continue
        sections.append(section := Section(key, title))
        with section.attempt():
            if key in workings.errors:
                section.say(with_flags(workings.errors[key]), "failure")
            else:
                fill(section, words)
            for caution in [*(on_files if key == "data" else ()), *map(str, workings.warnings.get(key, ()))]:
                section.say(caution, "caution")
    return Page(_title(words, study), sections, provenance)


def _title(words: Words, study: Study) -> str:
    """A name without a label is quoted, so that a column called `all` reads as a name."""
    analysis, overview, findings = words.analysis, study.workings.overview, words.findings

    def named(text: str) -> str:
        return text if words.is_label(text) else f"“{text}”"

    modifiers = list(dict.fromkeys(group.modifier for group in findings.groups if group.modifier)) if findings else []
    title = f"Short-term association of {named(words.exposure)} with "
    outcome = analysis.outcome_in_words
    title += "counts of " * (not words.is_label(outcome)) + named(outcome)
    if modifiers:
        title += f", by {in_words([named(words.label(name)) for name in modifiers])}"
    if overview is None:
        return title
    if names := list(overview.places):
        are_words = len(names) <= MOST_IN_TITLE and all(name[1:2].isalpha() and "," not in name for name in names)
        how_many = counted(len(names), "site") if len(analysis.site) == 1 else f"{len(overview.sites):,} series"
        title += f", in {in_words(names) if are_words else how_many}"
    if 0 < len(overview.years) <= MOST_IN_TITLE:
        return f"{title}, {in_words(list(map(str, overview.years)))}"
    return f"{title}, {'–'.join(dict.fromkeys([overview.first[:4], overview.last[:4]]))}"


def _cycles(section: Section, words: Words, study: Study) -> None:
    spectra, spacings = study.workings.spectra, symmetric_spacings(study.workings.designs[0])
    assert spectra is not None
    assert study.periodogram is not None
    section.say(
        "A short cycle in the exposure biases designs whose sets overlap. A cycle that the exposure and the counts "
        "share can confound any design. Every series has some peaks by chance."
        + " Referents share the hour of the day, so the daily cycle confounds none of them."
        * (words.analysis.step == "hour")
    )
    section.table("cycles", peak_cells(study.periodogram, words.analysis.names))
    longest = max(spectrum["period"].max() for spectrum in spectra)
    caption = f"Lomb–Scargle periodograms, up to a period of {longest:.0f} days."
    section.figure("cycles", cycles_picture(spectra, spacings, words.analysis.names), caption)


def _methods(section: Section, words: Words, study: Study) -> None:
    assert words.findings is not None
    for paragraph in methods(words, study):
        section.say(paragraph)
    flagged = words.findings.checks.loc[words.findings.checks["flagged"], "check"]
    checks = f"{in_words(list(flagged))} flagged" if len(flagged) else "none flagged"
    facts = [pair for pair in words.findings.facts if pair[0] not in ("Used", "Left out")]
    section.facts([*facts, ("Checks", checks)])
