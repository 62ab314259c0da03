"""`--label` and `--unit` in the tables and plots that follow one answer through many fits."""

from collections.abc import Mapping
from typing import Any

from envcc.report.cells import contrast_in_words
from envcc.study.analysis import Analysis


def plot_names(analysis: Analysis) -> dict[str, Any]:
    """A plot's `exposure` and `unit`. Without either option it keeps the term as it was written."""
    column, names = analysis.exposure_column, analysis.names
    if column not in names.labels and column not in names.units:
        return {}
    is_plain = analysis.is_from_options or analysis.exposure == column
    exposure = analysis.exposure_in_words if is_plain else f"{analysis.exposure_label} in {analysis.exposure}"
    summed = f" summed over lags 0 to {analysis.max_lag}" if analysis.max_lag else ""
    return {"exposure": exposure + summed, "unit": names.unit(column) or None}


def contrast(analysis: Analysis, attrs: Mapping[Any, Any]) -> str:
    """`per 10 µg/m³ of PM10 on the same day`, from a table's `attrs`."""
    exposure, amount = plot_names(analysis).get("exposure", attrs["exposure"]), analysis.exposure_amount
    if not analysis.names.unit(analysis.exposure_column):
        return contrast_in_words({**attrs, "exposure": exposure})
    given = f", at {attrs['given']}" if "given" in attrs else ""
    if "at" in attrs:
        return f"for {exposure} at {amount(attrs['at'])} against {amount(attrs['center'])}{given}"
    return f"per {amount(attrs['per'])} of {exposure}{given}"
