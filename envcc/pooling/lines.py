"""A pooled slope as a straight curve in each site, so that it has a burden as any curve does."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import DataError
from envcc.formula.prepare import Request
from envcc.formula.shapes import Powers
from envcc.pooling.curve_basis import CurveBasis, Part
from envcc.pooling.handover import Origin, Reading
from envcc.pooling.meta import MetaAnalysis
from envcc.pooling.poolable import steps_of
from envcc.pooling.predictors import Predictors, site_names
from envcc.pooling.reading import related_terms
from envcc.pooling.second_stage import CurveStage
from envcc.pooling.site_curve import SiteCurve


def slope_origin(request: Request) -> dict[str, Any]:
    """What `attrs` gain where the exposure is a column, or a lag or mean of it, that no other term reads."""
    formula, (term, *others) = request.formula, related_terms(request) or [()]
    if others or len(term) != 1 or not formula.bare_column(formula.response):
        return {}
    exposure = Reading.of(term[0], request.evaluator)
    if exposure.evaluator is not None:
        return {}
    columns = {"outcome": formula.bare_column(formula.response), "exposure": exposure.source, "date": request.date}
    return {"data": columns | {"site": list(request.site), "lags": list(exposure.lags)}}


def as_lines(
    table: pd.DataFrame, fitted: Array, meta: MetaAnalysis, predictors: Predictors, within: Hashable, per: float
) -> CurveStage:
    """The second stage of these slopes, each per `per` of the exposure."""
    if not np.isfinite(per):
        raise DataError(
            "A burden needs slopes, with their increase in the column 'per'. For the estimates of a curve, use "
            "envcc.pool_curves(table).attributable(data, ...)."
        )
    known: Mapping[str, Any] = table.attrs.get("data", {})
    origin = Origin()
    if known:
        outcome, exposure = Reading(known["outcome"]), Reading(known["exposure"])
        origin = Origin(outcome, exposure, tuple(known["lags"]), known["date"], tuple(known["site"]))
    name, parts = str(known.get("exposure", "the exposure")), (Part(Powers(scale=per)),)
    basis = CurveBasis(name, name, parts, None, origin.lags, step=steps_of(table)[0])
    lines = [SiteCurve(basis, *shrunken, _origin=origin) for shrunken in zip(*meta.sites(), strict=True)]
    sites = site_names(table[fitted]).tolist()
    return CurveStage(table, fitted, sites, lines, basis, None, predictors, within, "reml", meta)
