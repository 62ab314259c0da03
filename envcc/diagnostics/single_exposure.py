"""The data of a diagnostic that follows one coefficient through many fits."""

from collections.abc import Hashable
from typing import Any

from envcc.errors import DataError
from envcc.models.effect import read_per
from envcc.series.prepare import Prepared, Request, prepare_series
from envcc.series.table import check_frame


def prepare_single_exposure(formula: str, data: Any, per: Any, date: Hashable, site: Any, offset: Hashable) -> Prepared:
    """The model's columns, kept in memory, once `per` and the exposure have proved fit for such a table."""
    check_frame(data)
    if not (isinstance(per, str) and per == "iqr"):
        read_per(per)
    prepared = prepare_series(Request.parse(formula, data, date, site, offset), data)
    if (width := len((exposure := prepared.layout.terms[0]).names)) > 1:
        raise DataError(
            f"The exposure {exposure.name} has {width} columns, and this table follows one coefficient. "
            "Put a linear exposure first."
        )
    return prepared.persist()
