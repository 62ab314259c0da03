"""The pictures of a two-stage study."""

from functools import partial
from typing import Any

import pandas as pd

import envcc
from envcc.errors import collecting_warnings
from envcc.pooling import PooledCurve
from envcc.report.pictures import Picture
from envcc.report.two_stage_words import PooledWords
from envcc.study.two_stage_pooled import PooledSites

TALLEST_INCHES = 9.0


def sites_picture(words: PooledWords) -> Picture:
    """For each group, the forest plot or the sites' curves."""
    groups = words.study.groups
    height = (
        4.4 if words.study.is_curve else min(1.6 + 0.22 * max(len(group.names) for group in groups), TALLEST_INCHES)
    )
    return Picture([partial(_draw_sites, words, group) for group in groups], height)


def _draw_sites(words: PooledWords, group: PooledSites, ax: Any) -> None:
    if isinstance(group.pooled, PooledCurve):
        assert group.center is not None
        with collecting_warnings():  # the tables give them
            envcc.plot.site_curves(group.pooled, center=group.center, ax=ax, **words.for_plots)
    else:
        table = group.table.assign(site=group.names, given=words.held.removeprefix(", at ") or None)
        envcc.plot.forest(table, group.pooled, ax, **words.for_plots)
    _title(ax, group.group)


def _title(ax: Any, text: str) -> None:
    from envcc.plot import style

    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold", **style.literal(text))


def draw_rows(words: PooledWords, group: PooledSites, rows: pd.DataFrame, title: str, ax: Any, **options: Any) -> None:
    def shown(column: str, is_typed: bool) -> float:
        return float(rows[column].iloc[0] if is_typed else words.value(rows[column].iloc[0]))

    rows = rows.copy()
    is_point = "center" in rows.columns
    rows.attrs = (
        {"at": shown("value", group.at is not None), "center": shown("center", group.center != "min")}
        if is_point
        else {}
    )
    rows.attrs |= {"per": None if words.contrasted_levels else group.table["per"].iloc[0]}
    envcc.plot.estimates(rows, ax, **options, **words.for_plots)
    _title(ax, title)
