"""The sites' curves and the pooled one on one axis, for a picture."""

import numpy as np
import pandas as pd

from envcc.answers.effect import ratio
from envcc.answers.minimum import Center, read_center
from envcc.engine.products import Array
from envcc.errors import DataError
from envcc.pooling.curves import PooledCurve
from envcc.pooling.second_stage import naming_sites
from envcc.pooling.site_curve import SiteCurve

DRAWN = np.arange(1, 1000) / 10
MARKED = (1, 10, 50, 90, 99)


def side_by_side(
    pooled: PooledCurve, center: Center, shrunken: bool
) -> tuple[pd.DataFrame, list[tuple[Array, Array]], dict[int, float]]:
    """The pooled curve's table, each site's places and rate ratios, and on a relative axis some percentiles' places."""
    stage, center, axis = pooled._stage, read_center(center), _points(pooled)
    is_relative = stage.basis.own_knots and stage.distribution is not None
    mean, sites = pooled.curve(axis, center=center), []
    with naming_sites() as in_site:
        for site, curve in zip(stage.sites, stage.shrunken if shrunken else stage.curves, strict=True):
            with in_site(site):
                values = curve.percentiles(DRAWN) if is_relative else _points(curve)
                places = pooled.percentiles(DRAWN) if is_relative else values
                own = float(np.interp(center, places, values)) if is_relative and center != "min" else center
                columns = curve._basis.columns(np.append(values, curve._center(own)))
            sites.append((places, ratio((columns[:-1] - columns[-1]) @ curve._beta)))
    return mean, sites, dict(zip(MARKED, pooled.percentiles(MARKED).tolist(), strict=True)) if is_relative else {}


def _points(curve: SiteCurve) -> Array:
    curve._basis.check_stated()
    ends = curve._basis.extent if curve._distribution is None else curve.percentiles(DRAWN[[0, -1]])
    if ends is None:
        raise DataError("This basis has no range to draw over. Use plot.curve(pooled.curve(values, center=)).")
    return np.linspace(ends[0], ends[1], 200)
