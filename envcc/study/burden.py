"""The events that a curve's departures from its centre account for."""

import numpy as np
import pandas as pd

from envcc.answers.attribution import BOTH_SIDES
from envcc.answers.burden import Range
from envcc.study.curves import SEED
from envcc.study.findings import Findings
from envcc.study.targets import keyed

RANGES: dict[str, Range] = {"all": (None, None), **BOTH_SIDES}


def attributable_table(findings: Findings) -> pd.DataFrame:
    """A row for each `range`: all exposures, and those below and above the centre.

    Where the groups are the series of counts, each has its own rows against its own centre. Otherwise every day counts
    with its own modifiers, against one centre: the median of the groups' own.
    """
    assert findings.curve is not None
    centers, fit, given = findings.curve.centers, findings.best, findings.analysis.given
    keys, tables = [], []
    is_series = {(group.modifier, group.percentile) for group in centers} == {(*findings.series, None)}
    for center in dict.fromkeys(centers.values()) if is_series else ():
        table = fit.attributable(center=center, between=RANGES, by=["site", "range"], given=given, seed=SEED)
        assert isinstance(table, pd.DataFrame)
        for group in (group for group in centers if centers[group] == center):
            keys.append(group.keys | {"center": center})
            tables.append(table[table["site"] == group.level].drop(columns="site"))
    if not is_series or findings.curve.center != "min":
        center = float(np.median(list(centers.values())))
        table = fit.attributable(center=center, between=RANGES, given=given, seed=SEED)
        assert isinstance(table, pd.DataFrame)
        keys.append({"center": center})
        tables.append(table)
    return keyed(keys, tables)
