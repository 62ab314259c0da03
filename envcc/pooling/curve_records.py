"""A curve as plain JSON values, and back. Reading builds only the known bases, from numbers, so it runs no code."""

from dataclasses import fields
from typing import Any

import numpy as np

from envcc._arguments import check_option, whole_number
from envcc.engine.products import Array
from envcc.errors import DataError
from envcc.formula import shapes
from envcc.formula.knots import MAX_COLUMNS
from envcc.formula.terms import MAX_SPAN
from envcc.pooling.curve_basis import CurveBasis, Part
from envcc.pooling.distribution import PERCENTS, Distribution
from envcc.pooling.handover import Origin, Reading, Surface
from envcc.pooling.published import is_symmetric
from envcc.pooling.site_curve import SiteCurve
from envcc.series.calendar import STEPS_A_DAY

Record = dict[str, Any]


def curve_record(curve: SiteCurve) -> Record:
    basis, origin, surface, distribution = curve._basis, curve._origin, curve._surface, curve._distribution
    if computed := next((part.computed for part in basis.parts if part.computed), None):
        raise DataError(
            f"Its curve needs {computed}, which is code, and a file holds only numbers. Make any transformation a "
            "column of the data, and write the curve with ns(), bs() or a crossbasis() of named bases."
        )
    return {
        "term": basis.name,
        "variable": basis.label,
        "given": basis.given,
        "basis": [{"kind": part.shape.kind} | vars(part.shape) for part in basis.parts if part.shape],
        "own_knots": basis.own_knots,
        "range": basis.extent,
        "lags": basis.lags,
        "step": basis.step,
        "coef": curve._beta.tolist(),
        "vcov": curve._covariance.tolist(),
        "pooled": curve._is_pooled,
        "percentiles": distribution and {"days": distribution.days, "values": distribution.values.tolist()},
        "surface": surface
        and {
            "lag_basis": surface.lag_weights.tolist(),
            "coef": surface.beta.tolist(),
            "vcov": surface.covariance.tolist(),
        },
        "data": {
            "outcome": _reading_record(origin.outcome),
            "exposure": _reading_record(origin.exposure),
            "later": origin.lags,
            "date": origin.date,
            "site": origin.site,
        },
    }


def read_curve(record: Record) -> SiteCurve:
    """Raises KeyError, TypeError or ValueError for a record that is not as `curve_record` makes it."""
    beta, covariance = _coefficients(record)
    parts = [_shape(each) for each in record["basis"]]
    if parts and sum(shape.size for shape in parts) != len(beta):
        raise ValueError("the basis does not have a column for each coefficient")
    extent, lags, data = record["range"], _lags(record["lags"]), record["data"]
    check_option("step", record["step"], STEPS_A_DAY)
    basis = CurveBasis(
        _typed(record["term"], str),
        _typed(record["variable"], str),
        tuple(map(Part, parts)),
        None if extent is None else tuple(_array(extent, 2).tolist()),
        lags,
        _typed(record["given"], str),
        _typed(record["own_knots"], bool),
        record["step"],
    )
    surface = distribution = None
    if (stored := record["surface"]) is not None:
        surface = Surface(
            _array(stored["lag_basis"], len(lags or ()), len(stored["lag_basis"][0])), *_coefficients(stored)
        )
        if len(surface.beta) != len(beta) * surface.lag_weights.shape[1]:
            raise ValueError("the surface does not have a coefficient for each pair of columns")
    if (stored := record["percentiles"]) is not None:
        distribution = Distribution(_array(stored["values"], len(PERCENTS)), whole_number("days", stored["days"], 1))
        if (np.diff(distribution.values) < 0).any():
            raise ValueError("the percentiles do not rise")
    site = tuple(_typed(name, str | int) for name in _typed(data["site"], list))
    readings = (_reading(data[name]) for name in ("outcome", "exposure"))
    return SiteCurve(
        basis,
        beta,
        covariance,
        _distribution=distribution,
        _surface=surface,
        _origin=Origin(*readings, _lags(data["later"]), _typed(data["date"], str | int), site),  # type: ignore[call-arg,arg-type]
        _is_pooled=_typed(record["pooled"], bool),
    )


def _reading_record(reading: Reading | None) -> Record | None:
    """An expression is not kept, so the user names a column for it when a burden is asked."""
    return None if reading is None or reading.evaluator else {"column": reading.source, "lags": reading.lags}


def _reading(record: Record | None) -> Reading | None:
    return None if record is None else Reading(_typed(record["column"], str), lags=_lags(record["lags"]) or (0,))


def _shape(record: Record) -> shapes.Shape:
    check_option("kind", record["kind"], shapes.KINDS)
    kind: Any = shapes.KINDS[record["kind"]]
    options: Any = {}
    for name, value in ((each.name, record[each.name]) for each in fields(kind) if each.init):
        if name in ("knots", "breaks", "values"):
            options[name] = tuple(_array(value, len(value)).tolist())
        elif name in ("degree", "reference"):
            options[name] = whole_number(name, value, 0, MAX_COLUMNS)
        elif name == "beyond":
            check_option(name, value, ("extend", "clip", "na", "zero"))
            options[name] = value
        elif name == "intercept":
            options[name] = _typed(value, bool)
        else:
            options[name] = None if value is None and name in ("lower", "upper") else float(_array(value))
    order = [options.get("low", -np.inf), *options.get("knots", options.get("breaks", ())), options.get("high", np.inf)]
    if sorted(order) != order or order[0] == order[-1] or options.get("scale") == 0:
        raise ValueError("the knots are out of order")
    return kind(**options)


def _coefficients(record: Record) -> tuple[Array, Array]:
    size = len(record["coef"])
    beta, covariance = _array(record["coef"], size), _array(record["vcov"], size, size)
    if not is_symmetric(covariance):
        raise ValueError("a covariance is not symmetric")
    return beta, covariance


def _array(values: Any, *shape: int) -> Array:
    array = np.array(values)
    if array.shape != shape or array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise ValueError(f"it needs {' by '.join(map(str, shape)) or 'one'} finite numbers where it has {values!r:.60}")
    return array.astype(float)


def _lags(values: list[int] | None) -> tuple[int, ...] | None:
    return None if values is None else tuple(whole_number("A lag", lag, -MAX_SPAN, MAX_SPAN) for lag in values) or None


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{value!r:.60} has the wrong type")
    return value
