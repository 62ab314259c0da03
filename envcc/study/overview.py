"""What the data hold and where their gaps are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from envcc.formula.prepare import daily_tables
from envcc.series.absences import starts_season
from envcc.series.calendar import Array, Calendar, as_dates
from envcc.study.analysis import Analysis
from envcc.study.comparisons import request_of

QUANTILES = {"lowest": 0, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "highest": 1}


@dataclass(frozen=True, eq=False)
class Overview:
    """The model's columns over the period of the counts: each site's first to its last, less the time between seasons.

    Attributes:
        first: The first day or hour of that period, and `last` its last.
        steps: The number of days or hours in it, summed over the sites.
        absent: Those of them that have no row.
        months: The months of the year that a seasonal series covers; empty for any other.
        years: The years that have counts, if some between the first and the last have none; else empty.
        series: The columns that tell one series of counts from another.
        places: The sites by name, without the subgroups that modifiers or the cases' own columns make of them.
        columns: Each `column`, with its `present` and `missing` values, its `mean` and the `QUANTILES`.
        gaps: The runs that lack a row or a value, the longest first: `site, first, last, steps`.
        sites: `site, first, last, steps, complete, events` and the mean `exposure`; empty for one series.
        groups: `modifier, group, steps, events, exposure`, for the modifiers that are columns but not the site.
        daily: The outcome and the exposure on every day, averaged over the sites and the hours.
        is_missing: For each of those values, whether it is missing within the period.
    """

    first: str
    last: str
    steps: int
    absent: int
    months: tuple[int, ...]
    years: tuple[int, ...]
    series: tuple[str, ...]
    places: tuple[str, ...]
    columns: pd.DataFrame
    gaps: pd.DataFrame
    sites: pd.DataFrame
    groups: pd.DataFrame
    daily: pd.DataFrame
    is_missing: pd.DataFrame

    @classmethod
    def of(cls, analysis: Analysis, modifiers: Sequence[str] = ()) -> Self:
        request, formula = request_of(analysis), analysis.parsed
        (table,) = daily_tables(request, analysis.data)[0].gather()
        calendar, series = table.calendar, tuple(map(str, request.series))
        names = [name for name in dict.fromkeys([*formula.columns, analysis.offset]) if name and name != "date"]
        frame = pd.DataFrame({name: table.column(name).reset_index(drop=True) for name in names})
        counts = pd.Series(request.evaluator.numbers(table, formula.response))
        spans = _spans(calendar, np.flatnonzero(counts.notna()))
        rows = np.concatenate(
            [np.arange(start, stop + 1) for start, stop in zip(spans["start"], spans["stop"], strict=True)]
        )
        frame, counts, inside = frame.iloc[rows], counts.iloc[rows], calendar.take(rows)
        numbers = frame[[name for name in names if is_numeric_dtype(frame[name])]].astype(float)
        shown = [
            name
            for name in dict.fromkeys([*analysis.columns_of(formula.response), *analysis.exposure_columns])
            if name in numbers
        ]
        exposure = next((numbers[name] for name in analysis.exposure_columns if name in numbers), counts * np.nan)
        each = pd.DataFrame({"complete": frame.notna().all(axis=1), "events": counts, "exposure": exposure})
        daily = numbers[shown].groupby(as_dates(inside.day)).mean().asfreq("D")
        days, steps = as_dates(calendar.day), int(spans["steps"].sum())
        in_period = np.zeros(len(daily), dtype=bool)
        for start, stop in spans[["start", "stop"]].map(days.__getitem__).drop_duplicates().to_numpy():
            in_period[daily.index.slice_indexer(start, stop)] = True
        first, last = calendar.name_ticks(np.array([spans["first"].min(), spans["last"].max()]))
        years = np.unique(days.year[rows[counts.notna()]]).tolist()
        is_seasonal = spans["site"].duplicated().any()
        return cls(
            first,
            last,
            steps,
            absent=steps - len(frame),
            months=tuple(np.unique(inside.months() % 12 + 1).tolist()) if is_seasonal else (),
            years=tuple(years) if years[-1] - years[0] >= len(years) else (),
            series=series,
            places=_places(calendar, [name for name in analysis.site if name not in modifiers]),
            columns=_summary(frame.drop(columns=list(series), errors="ignore"), numbers, steps),
            gaps=_gaps(calendar, spans, rows[each["complete"].to_numpy()]),
            sites=_sites(inside, spans, each) if series else pd.DataFrame(),
            groups=_groups(each, frame[[name for name in modifiers if name in frame and (name,) != series]]),
            daily=daily,
            is_missing=daily.isna() & in_period[:, None],
        )


def _spans(calendar: Calendar, counted: Array) -> pd.DataFrame:
    """One for each site and season: its rows `start` and `stop`, its ticks `first` and `last`, and its `steps`."""
    site = calendar.site[counted]
    begins = np.flatnonzero((np.diff(site, prepend=-1) != 0) | starts_season(calendar.take(counted)))
    start, stop = counted[begins], counted[np.append(begins[1:], len(counted)) - 1]
    first, last = calendar.tick[start].astype(int), calendar.tick[stop].astype(int)
    ends = {"start": start, "stop": stop, "first": first, "last": last}
    return pd.DataFrame({"site": site[begins], **ends, "steps": last - first + 1})


def _summary(frame: pd.DataFrame, numbers: pd.DataFrame, steps: int) -> pd.DataFrame:
    table = pd.DataFrame(
        {"present": frame.count(), "missing": steps - frame.count(), "mean": numbers.mean()}, frame.columns
    )
    for name, share in QUANTILES.items():
        table[name] = numbers.quantile(share)
    return table.rename_axis("column").reset_index()


def _gaps(calendar: Calendar, spans: pd.DataFrame, complete: Array) -> pd.DataFrame:
    span = np.searchsorted(spans["start"], complete, side="right") - 1
    marks = [pd.Series(calendar.tick[complete].astype(int), span), spans["first"] - 1, spans["last"] + 1]
    known = pd.concat(marks).rename_axis("span").rename("tick").reset_index().sort_values(["span", "tick"])
    known["steps"] = known.groupby("span")["tick"].diff() - 1
    gaps = known[known["steps"] > 0].sort_values("steps", ascending=False, kind="stable").astype(int)
    return pd.DataFrame(
        {
            "site": _site_names(calendar)[spans["site"].to_numpy()[gaps["span"]]],
            "first": calendar.name_ticks((gaps["tick"] - gaps["steps"]).to_numpy()),
            "last": calendar.name_ticks((gaps["tick"] - 1).to_numpy()),
            "steps": gaps["steps"].to_numpy(),
        }
    )


def _sites(calendar: Calendar, spans: pd.DataFrame, each: pd.DataFrame) -> pd.DataFrame:
    table = spans.groupby("site").agg({"first": "min", "last": "max", "steps": "sum"})
    table = table.join(each.groupby(calendar.site).agg({"complete": "sum", "events": "sum", "exposure": "mean"}))
    ends = {name: calendar.name_ticks(table[name].to_numpy()) for name in ("first", "last")}
    return table.assign(**ends).set_axis(_site_names(calendar)[table.index]).reset_index(names="site")


def _groups(each: pd.DataFrame, modifiers: pd.DataFrame) -> pd.DataFrame:
    figures = {"steps": ("events", "count"), "events": ("events", "sum"), "exposure": ("exposure", "mean")}
    tables = {name: each.groupby(values, observed=True).agg(**figures) for name, values in modifiers.items()}
    return pd.concat(tables, names=["modifier", "group"]).reset_index() if tables else pd.DataFrame()


def _places(calendar: Calendar, columns: Sequence[str]) -> tuple[str, ...]:
    if calendar.sites is None or not columns:
        return ()
    labels = calendar.sites.to_frame(index=False)[list(columns)].drop_duplicates()
    return tuple(", ".join(map(str, row)) for row in labels.itertuples(index=False))


def _site_names(calendar: Calendar) -> Array:
    labels = [""] if calendar.sites is None else calendar.sites.to_flat_index()
    return np.array([", ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels], object)
