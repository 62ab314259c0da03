"""The second stage of a study: one table of sites, pooled, with its answers as plain tables. It needs no days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from envcc.answers.effect import critical_value
from envcc.answers.minimum import Center, Minimum
from envcc.errors import DataError, collecting_warnings, counted, first_few, missing_column
from envcc.pooling import PooledCurve, PooledEffect, pool, pool_curves
from envcc.pooling.second_stage import naming_sites
from envcc.pooling.site_curve import SiteCurve
from envcc.study.curves import CURVE_POINTS, NEGLIGIBLE_DISTANCE, PERCENTILES, SEED

SITE_PERCENTILES = (1, 99)
FIGURES = ["coef", "se", "low", "high", "rr", "rr_low", "rr_high"]


@dataclass(frozen=True, eq=False)
class Pooling:
    """How the sites are pooled.

    Attributes:
        predictors: As in `pool`: a formula's right side.
        within: As in `pool`.
        sites: A row for each site, with the columns that name it in the data and those that these two read.
        knots: As in `by_site`.
        method: As in `pool`.
        interval: As in `pool`.
    """

    predictors: str | None = None
    within: str | None = None
    sites: pd.DataFrame | None = None
    knots: Literal["common", "site"] = "common"
    method: Literal["reml", "ml", "dl", "fixed"] = "reml"
    interval: Literal["normal", "hartung-knapp"] = "normal"

    def joined(self, table: pd.DataFrame, site: Sequence[str]) -> pd.DataFrame:
        """A first stage with the columns of `sites`."""
        if self.sites is None:
            return table
        for name in (name for name in site if name not in self.sites.columns):
            raise missing_column(name, self.sites.columns, "The table of the sites needs it, to name them.")
        listed = self.sites.set_index(list(site), drop=False)
        if listed.index.has_duplicates:
            repeated = first_few(map(site_name, listed.index[listed.index.duplicated()]))
            raise DataError(f"The table of the sites has several rows for {repeated}. Keep one.")
        if lacking := [site_name(label) for label in table["site"][_is_fitted(table)] if label not in listed.index]:
            raise DataError(f"The table of the sites lacks {counted(len(lacking), 'site')}: {first_few(lacking)}.")
        names = [name for name in listed.columns if name not in site or (len(site) > 1 and name not in table.columns)]
        if taken := [name for name in names if name in table.columns]:
            raise DataError(f"The predictor {taken[0]!r} has the name of a column of the sites' estimates. Rename it.")
        return table.assign(**{name: listed[name].reindex(table["site"].tolist()).array for name in names})

    def pool(self, table: pd.DataFrame) -> PooledEffect:
        return pool(table, predictors=self.predictors, within=self.within, method=self.method, interval=self.interval)

    def pool_curves(self, table: pd.DataFrame) -> PooledCurve:
        if self.method == "dl":
            raise DataError("The method 'dl' pools one number from each site, and no curve. Use reml, ml or fixed.")
        return pool_curves(table, predictors=self.predictors, within=self.within, method=self.method)


@dataclass(frozen=True, eq=False)
class PooledSites:
    """A first stage and what pooling makes of it: that of a whole study, or of one group.

    Attributes:
        table: From `by_site`, with the predictors.
        names: Each row's site in words, without the group.
        group: Such as `age = 65+`; empty if the study has no groups.
        at: The values at which a curve is listed; by default, percentiles.
        center: A curve's reference.
    """

    table: pd.DataFrame
    pooled: PooledEffect | PooledCurve
    pooling: Pooling
    names: Sequence[str]
    group: str = ""
    at: Sequence[float] | None = None
    center: Center | None = None

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        pooling: Pooling,
        *,
        is_curve: bool,
        at: Sequence[float] | None = None,
        center: Center | None = None,
        group: str = "",
        names: Sequence[str] | None = None,
    ) -> Self:
        """Pool a table that has its predictors.

        A curve's centre is by default the minimum. It is the median if the minimum is no turning point, unless the
        sites have their own knots: no one value then means the same in all of them.
        """
        names = [site_name(site) for site in table["site"]] if names is None else names
        if len(fitted := [name for name, has in zip(names, _is_fitted(table), strict=True) if has]) < 2:
            which = f"Only {fitted[0]}" if fitted else "No site"
            raise DataError(f"{which} has an estimate{f' at {group}' * bool(group)}, and pooling takes two or more.")
        if not is_curve:
            return cls(table, pooling.pool(table), pooling, names, group, None, center)
        if pooling.interval != "normal":
            raise DataError("The Hartung–Knapp interval is for a slope, and the exposure is a curve. Leave it out.")
        pooled = pooling.pool_curves(table)
        if center is None:
            is_median = pooling.knots == "common" and pooled.minimum(seed=SEED).edge
            center = float(f"{pooled.percentiles(50)[0]:.4g}") if is_median else "min"
        if (found := cls(table, pooled, pooling, names, group, at, center)).ends.empty:
            raise DataError("The curve is asked for only at its centre, so there is nothing to compare. Change --at.")
        return found

    @property
    def is_curve(self) -> bool:
        return isinstance(self.pooled, PooledCurve)

    @cached_property
    def minimum(self) -> Minimum | None:
        return self.pooled.minimum(seed=SEED) if isinstance(self.pooled, PooledCurve) else None

    @cached_property
    def points(self) -> pd.DataFrame:
        """The pooled answers: a slope's one row, or a curve's rows with `percentile, value, center`."""
        if isinstance(self.pooled, PooledEffect):
            return pd.DataFrame([self.pooled.to_dict()])[FIGURES]
        assert self.center is not None
        return _points(self.pooled, self.at, PERCENTILES, self.center)

    @property
    def extremes(self) -> pd.DataFrame:
        """The rows of `points` with the lowest and the highest value, numbered by `end`."""
        return self.points.iloc[[0, -1] if len(self.points) > 1 else [0]].reset_index(drop=True).rename_axis("end")

    @property
    def ends(self) -> pd.DataFrame:
        """Those that sentences and comparisons follow: all but one that is the centre."""
        if not isinstance(self.pooled, PooledCurve):
            return self.extremes
        rows, slack = self.extremes, NEGLIGIBLE_DISTANCE * np.ptp(self.pooled.percentiles([1, 99]))
        return rows[(rows["value"] - rows["center"]).abs() > slack]

    def whole_curve(self) -> pd.DataFrame:
        assert isinstance(self.pooled, PooledCurve)
        assert self.center is not None
        low, high = self.pooled.percentiles([0.1, 99.9])
        table = self.pooled.curve(np.linspace(low, high, CURVE_POINTS), center=self.center)
        table["center"], table.attrs["center"] = table.attrs["center"], self.center
        return table

    @cached_property
    def shrunken(self) -> pd.DataFrame:
        return self.pooled.sites()

    @cached_property
    def rows(self) -> pd.DataFrame:
        """A row a site: its first stage, and its shrunken slope or the minimum of its shrunken curve."""
        rows = self.table.drop(columns="curve", errors="ignore").assign(site=self.names)
        rows = rows.drop(columns=["at", "center"], errors="ignore")
        if not self.is_curve:
            return rows.join(self.shrunken[FIGURES].add_prefix("shrunken_"))
        found = {row: curve.minimum(seed=SEED).to_dict() for row, curve in self.shrunken["curve"].dropna().items()}
        minima = pd.DataFrame(found.values(), list(found))[["value", "low", "high", "percentile", "edge"]]
        minima = minima.add_prefix("minimum_").rename(columns={"minimum_value": "minimum"})
        return rows.drop(columns=[*FIGURES, "per"], errors="ignore").join(minima)

    @cached_property
    def site_points(self) -> pd.DataFrame:
        """A row for each site and `end` of the curve, alone and shrunken, both against the shrunken one's centre."""
        if not self.is_curve:
            return self.rows[self.rows["coef"].notna()].assign(end=0)
        assert self.center is not None
        parts, at = [], None if self.at is None else self.extremes["value"].tolist()
        with naming_sites() as in_site:
            every = zip(self.names, self.table["curve"], self.shrunken["curve"], strict=True)
            for row, (name, own, shrunken) in enumerate(every):
                if isinstance(own, SiteCurve):
                    with in_site(name):
                        pooled = _points(shrunken, at, SITE_PERCENTILES, self.center)
                    with collecting_warnings():  # the same ones
                        alone = _points(own, at, SITE_PERCENTILES, pooled["center"].iloc[0])
                    parts.append(alone.join(pooled[FIGURES].add_prefix("shrunken_")).reset_index(names="end"))
                    parts[-1] = parts[-1].assign(site=name, row=row)[["site", "row", *parts[-1].columns]]
        return pd.concat(parts, ignore_index=True)

    @property
    def failed(self) -> list[tuple[str, str]]:
        """Each site without an estimate, and why."""
        reasons = self.table.reindex(columns=["reason"])["reason"].fillna("It has no estimate.")
        return [
            (name, why) for name, why, has in zip(self.names, reasons, _is_fitted(self.table), strict=True) if not has
        ]

    @cached_property
    def without_predictors(self) -> PooledEffect | PooledCurve:
        with collecting_warnings():  # the main analysis has given them
            plain = replace(self.pooling, predictors=None)
            return plain.pool_curves(self.table) if self.is_curve else plain.pool(self.table)

    @property
    def record(self) -> dict[str, Any]:
        """The pooled result, for JSON."""
        pooled, tests = (
            self.pooled,
            self.pooled.term_tests().reset_index(names="term") if self.pooling.predictors else [],
        )
        if isinstance(pooled, PooledEffect):
            slopes = pooled.coefficients().reset_index(names="term") if self.pooling.predictors else []
            return pooled.to_dict() | {"term_tests": tests, "coefficients": slopes}
        assert self.minimum is not None
        spread = {name: getattr(pooled, name) for name in ("i2", "q", "q_pvalue", "n_sites")}
        curve = {"center": self.points["center"].iloc[0], "rows": self.points, "minimum": self.minimum.to_dict()}
        return curve | spread | {"term_tests": tests}


def site_name(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def curve_rows(curve: SiteCurve, values: Any, center: Center) -> pd.DataFrame:
    """The curve's table, with its centre as a column and its limits on the log scale too."""
    table = curve.curve(values, center=center)
    margin = critical_value(0.05) * table["se"]
    table = table.assign(center=table.attrs["center"], low=table["coef"] - margin, high=table["coef"] + margin)
    return table[["value", "center", *FIGURES]]


def _points(curve: SiteCurve, at: Sequence[float] | None, percentiles: Sequence[int], center: Center) -> pd.DataFrame:
    table = curve_rows(curve, curve.percentiles(percentiles) if at is None else np.unique(at), center)
    table.insert(0, "percentile", np.array(percentiles) if at is None else np.nan)
    return table


def _is_fitted(table: pd.DataFrame) -> pd.Series:
    return table.reindex(columns=["coef", "curve"]).notna().any(axis=1)
