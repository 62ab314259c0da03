"""A whole study. A part that cannot be computed says why, and does not cost the others."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from envcc._arguments import Per, check_option, read_per, several
from envcc.answers.effect import finite_numbers
from envcc.answers.minimum import Center, read_center
from envcc.engine.covariance import CovType
from envcc.errors import DataError, EnvccError, EnvccWarning, LeftOutWarning, collecting_warnings, missing_column, warn
from envcc.formula.prepare import prepare_series
from envcc.formula.scope import read_scope
from envcc.models.crossover import DEFAULT_DESIGN, check_options
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import Step
from envcc.series.frames import StandIn, as_pandas, check_frame, column_names
from envcc.series.linked import LinkedCases, as_series
from envcc.study.analysis import Analysis
from envcc.study.burden import attributable_table
from envcc.study.comparisons import designs_table, lag_responses, lags_table, request_of, targets_of
from envcc.study.cycles import peaks, short_spectra, symmetric_spacings
from envcc.study.exposure import UselessOptionError
from envcc.study.findings import Findings, find
from envcc.study.names import Names
from envcc.study.overview import Overview
from envcc.study.progress import Begin, steps_shown
from envcc.study.results import Study, Workings
from envcc.study.sensitivity import placebo_table, sensitivity_table

T = TypeVar("T")


def run_study(
    formula: str,
    data: pd.DataFrame | LinkedCases,
    design: Design = DEFAULT_DESIGN,
    *,
    compare: Iterable[Design] = (),
    per: Per | None = None,
    at: float | Sequence[float] | None = None,
    center: Center | None = None,
    given: Mapping[str, object] | None = None,
    cov_type: CovType = "model",
    df_per_year: float | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    progress: bool = True,
    date: Hashable = "date",
    step: Step = "day",
    site: str | Sequence[str] | None = None,
    offset: str | None = None,
    context: Mapping[str, object] | None = None,
) -> Study:
    """Everything that `envcc report` computes, as tables. `write_report` makes the page from it.

    Args:
        formula: As in `case_crossover`.
        data: One row for each day of each site, or linked cases.
        design: The design that gives the estimate.
        compare: Designs to set beside it and the usual ones.
        per: For a slope: the increase in the exposure, or `"iqr"`.
        at: For a curve: the values to list; by default six percentiles.
        center: For a curve: the value of reference, or `"min"`. By default it is the minimum where that is a turning
            point, and else the median.
        given: Modifiers to hold at one value. Each of the others gets its groups, or three of its percentiles.
        cov_type: As in `case_crossover`.
        df_per_year: For adjustments on a seasonal baseline, as in a fit's `adjust`.
        labels: What a report calls the columns, as `{"tmean": "temperature"}`.
        units: Their units, as `{"tmean": "°C"}`.
        progress: Show on a terminal which part is being computed.
        date: The date column.
        step: As in `case_crossover`.
        site: The column, or columns, of places or groups.
        offset: A column on the log scale.
        context: The variables and functions that the formula names; by default those of the calling code.

    Raises:
        DataError: The data or an option cannot be used, or the model cannot be fitted under the `design`. Any other
            part that fails gives a warning, and an entry in `not_computed`.

    Examples:
        >>> import envcc
        >>> study = envcc.run_study("death ~ pm10 + ns(temp, 4)", envcc.datasets.synthetic().head(730), per=10)
        >>> study.estimates["coef"].item() == study.fit.effect(per=10).coef
        True
        >>> study.sensitivity["aspect"].unique().tolist()
        ['main', 'design', 'lags', 'season', 'errors']
    """
    check_options(cov_type)
    check_option("progress", progress, (True, False))
    check_frame(data)
    date, sites, step = as_series(data, date, site, step)
    analysis = Analysis(
        formula,
        frame := _with_date(data, date),
        per=1 if per is None else read_per(per),
        has_per=per is not None,
        cov_type=cov_type,
        site=tuple(sites),  # type: ignore[arg-type]
        offset=offset,
        given=given,
        df_per_year=df_per_year or None,
        step=step,
        names=Names(_texts("labels", labels, frame), _texts("units", units, frame)),
        context=dict(read_scope(context)),
    )
    points = None if at is None else finite_numbers("at", at).tolist()
    with steps_shown(progress) as begin:
        center = None if center is None else read_center(center)
        study = conduct(analysis, [design, *several(compare)], points, center, begin, needs_estimate=True)
    warned = {str(warning): type(warning) for each in study.workings.warnings.values() for warning in each}
    for message, category in warned.items():
        warn(message, category)
    for part, reason in study.not_computed.items():
        warn(f"The study's part {part!r} could not be computed. {reason}", LeftOutWarning)
    return study


def conduct(
    analysis: Analysis,
    designs: Sequence[Design],
    at: Sequence[float] | None,
    center: Center | None,
    begin: Begin,
    needs_estimate: bool = False,
) -> Study:
    """The first design gives the estimate. Each part keeps its warnings, and its error if it has one."""
    for design in designs:
        as_design(design)
    parts = _Parts(begin)
    parts.run("data", "Checking the data", lambda: _refuse_bad_data(analysis), is_needed=True)
    findings = parts.run(
        "estimate", "Fitting the model", lambda: _estimate(analysis, designs[0], at, center), needs_estimate
    )
    modifiers = [group.modifier for group in findings.groups if group.is_level] if findings else []
    overview = parts.run("data", "Describing the data", lambda: Overview.of(analysis, list(dict.fromkeys(modifiers))))
    compared = parts.run(
        "designs", "Comparing designs", lambda: designs_table(analysis, targets_of(analysis, findings), designs)
    )
    spectra = parts.run("periodogram", "Looking for cycles", lambda: short_spectra(analysis))
    workings = Workings(analysis, designs, findings, overview, spectra, parts.warnings, parts.errors)
    study = Study(
        workings, designs=compared, periodogram=peaks(spectra, symmetric_spacings(designs[0])) if spectra else None
    )
    moved = partial(_moved, analysis, findings, designs[0])
    if findings and findings.exposure.is_distributed:
        study = replace(study, lag_response=parts.run("lags", "Comparing lags", lambda: lag_responses(findings)))
        with suppress(EnvccError), collecting_warnings():  # the page does not show them, but programs may read them
            study = replace(study, lags=None if findings.curve else moved())
    else:
        study = replace(study, lags=parts.run("lags", "Comparing lags", moved))
    if findings is None:
        missing = DataError("It needs the estimate, which could not be computed.")
        parts.errors |= dict.fromkeys(("sensitivity", "residuals", "methods"), missing)
        return study
    if findings.curve:
        burden = parts.run("attributable", "Attributing events", lambda: attributable_table(findings))
        study = replace(study, attributable=burden)
    varied = parts.run("sensitivity", "Varying the model", lambda: sensitivity_table(findings, compared))
    placebos = parts.run("placebos", "Fitting placebos", lambda: placebo_table(findings))
    return replace(study, sensitivity=varied, placebos=placebos)


@dataclass
class _Parts:
    begin: Begin
    warnings: dict[str, list[EnvccWarning]] = field(default_factory=dict)
    errors: dict[str, EnvccError] = field(default_factory=dict)

    def run(self, key: str, step: str, work: Callable[[], T], is_needed: bool = False) -> T | None:
        """A warning stays with the first part that gives it."""
        self.begin(step)
        result = None
        with collecting_warnings() as warned:
            try:
                result = work()
            except EnvccError as error:
                if is_needed or isinstance(error, UselessOptionError):
                    raise
                self.errors[key] = error
        known = {str(warning) for each in self.warnings.values() for warning in each}
        new = {str(warning): warning for warning in warned if str(warning) not in known}
        self.warnings.setdefault(key, []).extend(new.values())
        return result


def _estimate(analysis: Analysis, design: Design, at: Sequence[float] | None, center: Center | None) -> Findings:
    findings = find(analysis, design, at=at, center=center, seeks_minimum=True)
    findings.estimates, findings.differences, findings.checks  # noqa: B018 (now, for their warnings and errors)
    return findings


def _moved(analysis: Analysis, findings: Findings | None, design: Design) -> pd.DataFrame:
    return lags_table(analysis, targets_of(analysis, findings), design)


def _refuse_bad_data(analysis: Analysis) -> None:
    """A fault that no choice of design can mend is an error, not a page of missing parts."""
    if not prepare_series(request_of(analysis), analysis.data).rows.total(lambda rows: rows.counts.sum()):
        raise DataError(f"The outcome {analysis.outcome_in_words!r} has no events on the days that have every term.")


def _with_date(data: Any, date: Hashable) -> Any:
    """A study's own terms of season and weekday read a column `date`."""
    if isinstance(data, StandIn):
        if date != "date":
            raise DataError(f"A study of linked cases needs their date in a column 'date'. Rename {date!r} in both.")
        return data
    frame = as_pandas(data)
    if date == "date":
        return frame
    if date not in frame.columns:
        raise missing_column(date, frame.columns)
    if "date" in frame.columns:
        raise DataError(f"The data have a column 'date' beside {date!r}, which holds the dates. Rename or drop it.")
    return frame.assign(date=frame[date])


def _texts(option: str, texts: Mapping[str, str] | None, data: Any) -> dict[str, str]:
    if not isinstance(texts, Mapping | None) or not all(isinstance(text, str) for text in (texts or {}).values()):
        raise DataError(f"{option} must map columns to text, as {{'pm10': 'text'}}, not {texts!r}.")
    for name in texts or ():
        if name not in column_names(data):
            raise missing_column(name, column_names(data), f"It is named in {option}.")
    return dict(texts or {})
