"""The data of a diagnostic that follows one coefficient through many fits."""

from collections.abc import Hashable
from typing import Any

from envcc._arguments import read_per
from envcc.errors import DataError
from envcc.formula.prepare import Prepared, Request, prepare_series
from envcc.series.table import check_frame


def read_request(formula: str, data: Any, per: Any, date: Hashable, site: Any, offset: Hashable) -> Request:
    check_frame(data)
    read_per(per)
    return Request.parse(formula, data, date, site, offset)


def with_single_exposure(prepared: Prepared) -> Prepared:
    """The model's columns, kept in memory, once the exposure has proved to be one of them."""
    if (width := len((exposure := prepared.layout.terms[0]).names)) > 1:
        raise DataError(
            f"The exposure {exposure.name} has {width} columns, and this table follows one coefficient. "
            "Put a linear exposure first."
        )
    return prepared.persist()


def prepare_single_exposure(formula: str, data: Any, per: Any, date: Hashable, site: Any, offset: Hashable) -> Prepared:
    return with_single_exposure(prepare_series(read_request(formula, data, per, date, site, offset), data))
