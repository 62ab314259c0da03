"""A study of many sites, each fitted alone and then pooled, as plain results."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from envcc.answers.minimum import Center, read_center
from envcc.errors import DataError, InferenceWarning, LeftOutWarning, collecting_warnings, counted, first_few, warn
from envcc.models.crossover import DEFAULT_DESIGN
from envcc.models.left_out import Account, Loss
from envcc.pooling import pool
from envcc.referents import Design
from envcc.study.analysis import Analysis
from envcc.study.two_stage_first import FirstStage
from envcc.study.two_stage_pooled import FIGURES, PooledSites, Pooling

# With three to five sites that differ, normal intervals of 95% cover 84% to 88%.
FEW_SITES = 5
NOT_FITTED = "in sites that could not be fitted"
_ON_FAILED_SITES = re.compile(r"[\d,]+ sites? could not be fitted|Pooled without ")


@dataclass(frozen=True, eq=False)
class TwoStageStudy:
    """The pooled sites of each group. A study without a modifier has one group, whose name is empty.

    Attributes:
        first: How the sites were fitted; None if their first stages came from files.
    """

    groups: Sequence[PooledSites]
    first: FirstStage | None = None

    @property
    def is_curve(self) -> bool:
        return self.groups[0].is_curve

    @property
    def pooling(self) -> Pooling:
        return self.groups[0].pooling

    @cached_property
    def account(self) -> Account | None:
        """The days and events that were used and left out, in all groups together."""
        if (first := self.first) is None:
            return None
        sizes = pd.concat(group.table[["site", "n_days", "n_events"]] for group in self.groups)
        days, events = map(int, sizes.groupby("site", sort=False, observed=True).max().sum())
        whole = first.account.after(first.analysis.lost)
        lost = Loss(NOT_FITTED, whole.used_days - days, whole.used_events - events)
        return replace(whole, used_days=days, used_events=events, losses=(*whole.losses, *[lost] * bool(lost.days)))

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each later group's estimate less the first's, taken within each site and pooled; for a curve, at each end.

        Two estimates of one site may be correlated. Their variances only weigh the sites, and the Hartung–Knapp
        interval takes its width from how the differences scatter.
        """
        rows, first = [], self.groups[0]
        for group in self.groups[1:]:
            pairs = group.site_points.merge(first.site_points, on=["site", "end"], suffixes=("", "_first"))
            pairs = pairs.assign(coef=pairs["coef"] - pairs["coef_first"], se=np.hypot(pairs["se"], pairs["se_first"]))
            for end, own in pairs[pairs["se"] > 0].groupby("end"):
                if len(own) > 1:
                    found = pool(own[["site", "coef", "se"]], interval="hartung-knapp").to_dict()
                    figures = {name: found[name] for name in (*FIGURES, "pvalue", "n_sites")}
                    rows.append({"group": group.group, "against": first.group, "end": end, **figures})
        return pd.DataFrame(rows, columns=["group", "against", "end", *FIGURES, "pvalue", "n_sites"])

    def stacked(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """A table for each group as one, under a column `group` if there are groups."""
        if not self.groups[0].group:
            return tables[0]
        named = {group.group: table for group, table in zip(self.groups, tables, strict=True)}
        return pd.concat(named, names=["group"]).reset_index(level=0).reset_index(drop=True)

    @property
    def rows(self) -> pd.DataFrame:
        return self.stacked([group.rows for group in self.groups])

    @property
    def site_points(self) -> pd.DataFrame:
        return self.stacked([group.site_points.drop(columns=["end", "row"], errors="ignore") for group in self.groups])

    @property
    def record(self) -> dict[str, Any]:
        """For JSON. With groups, `pooled` is null and `groups` has each one's."""
        first, pooling, has_groups = self.first, self.pooling, bool(self.groups[0].group)
        fitted = {} if first is None else first.analysis.record | {"design": str(first.design), "adjust": first.adjust}
        return {
            **fitted,
            **{name: getattr(pooling, name) for name in ("knots", "method", "interval", "predictors", "within")},
            "rows": self.rows,
            "points": self.site_points if self.is_curve else [],
            "pooled": None if has_groups else self.groups[0].record,
            "groups": [{"group": group.group, **group.record} for group in self.groups if has_groups],
            "differences": self.differences,
            "left_out": self.account and self.account.record,
        }


def two_stage(
    analysis: Analysis,
    design: Design = DEFAULT_DESIGN,
    pooling: Pooling | None = None,
    *,
    at: Sequence[float] | None = None,
    center: Center | None = None,
    progress: bool = True,
) -> TwoStageStudy:
    """Fit each site of an analysis alone, remove any selection bias, and pool the sites in each group of a modifier.

    Args:
        analysis: The model and its data, with a `site`.
        design: The rule that picks the referents.
        pooling: The second stage; by default a random-effects model without predictors.
        at: For a curve, the values to list; by default percentiles.
        center: For a curve, its reference or `"min"`. For a slope, the exposure above which its burden is counted.
        progress: As in `by_site`.

    Examples:
        >>> import envcc
        >>> years = envcc.datasets.synthetic().assign(year=lambda days: days["date"].dt.year)
        >>> analysis = Analysis("death ~ pm10", years, site=("year",))
        >>> study = two_stage(analysis, pooling=Pooling(interval="hartung-knapp"))
        >>> study.rows["site"].tolist(), study.groups[0].pooled.n_sites
        (['2015', '2016', '2017', '2018'], 4)
    """
    pooling, center = pooling or Pooling(), None if center is None else read_center(center)
    first = FirstStage.plan(analysis, design, pooling.knots, as_curve=at is not None or center == "min")
    if center is not None and not first.is_curve and not (first.is_slope and first.exposure.column):
        raise DataError(f"--center is a value of a measured column, and {analysis.exposure} is none. Leave it out.")
    with collecting_warnings() as warned:
        study = pooled_study(replace(first, progress=progress), pooling, at, center)
    for warning in warned:
        if not _ON_FAILED_SITES.match(str(warning)):
            warn(str(warning), type(warning))
    _warn_of_failed_sites(study)
    _warn_of_few_sites(study)
    return study


def pooled_study(
    first: FirstStage, pooling: Pooling, at: Sequence[float] | None, center: Center | None
) -> TwoStageStudy:
    groups = list[PooledSites]()
    for group, (table, names) in first.tables(pooling).items():
        options: dict[str, Any] = {"at": at, "center": center, "group": group, "names": names}
        groups.append(PooledSites.of(table, pooling, is_curve=first.is_curve, **options))
        center = groups[0].center
    return TwoStageStudy(groups, first)


def saved_study(
    table: pd.DataFrame, pooling: Pooling, *, at: Sequence[float] | None = None, center: Center | None = None
) -> TwoStageStudy:
    """Pool the table of `load_sites`. Predictors were saved with it, or are joined on the column `site`."""
    has_slopes = "coef" in table.columns and table["coef"].notna().any()
    is_curve = "curve" in table.columns and (not has_slopes or at is not None or center is not None)
    if not is_curve and (at is not None or center is not None):
        raise DataError("--at and --center are for a curve, and these files have none. Leave them out.")
    table = pooling.joined(table, ["site"])
    pooled = PooledSites.of(table, pooling, is_curve=is_curve, at=at, center=center)
    _warn_of_few_sites(study := TwoStageStudy([pooled]))
    return study


def _warn_of_failed_sites(study: TwoStageStudy) -> None:
    """Once for all groups, and with a reason."""
    failed = [(name + f" ({g.group})" * bool(g.group), why) for g in study.groups for name, why in g.failed]
    if failed:
        names, (first, why) = first_few(name for name, _ in failed), failed[0]
        warn(f"Pooled without {names}, which could not be fitted. In {first}: {why}", LeftOutWarning)


def _warn_of_few_sites(study: TwoStageStudy) -> None:
    sites, pooling = min(group.pooled.n_sites for group in study.groups), study.pooling
    if sites <= FEW_SITES and pooling.method != "fixed" and pooling.interval == "normal":
        advice = "" if study.is_curve else " The Hartung–Knapp interval (--interval hartung-knapp) allows for that."
        warn(
            f"With only {counted(sites, 'site')}, the variance between them is poorly known, and the pooled interval "
            f"may be too narrow.{advice}",
            InferenceWarning,
        )
