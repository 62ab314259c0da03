"""What the data hold and where their gaps are."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from envcc.errors import counted, one
from envcc.report.cells import ABSENT, Cells
from envcc.report.pictures import Picture
from envcc.series.calendar import as_dates
from envcc.series.table import Table
from envcc.study.analysis import Analysis

MOST_GAPS, MOST_SITES = 6, 30
AXES_POINTS = 540  # the width of a panel, over which the marks of missing days are spread


class Coverage:
    """The model's columns from each site's first count to its last. Its `date` counts the calendar's steps."""

    def __init__(self, analysis: Analysis) -> None:
        formula, frame = analysis.parsed, analysis.frame.dropna(subset="date")
        table = Table.daily(frame, "date", analysis.site, analysis.step)
        self._step, self._calendar = analysis.step, (calendar := table.calendar)
        frame = table.to_frame().assign(date=calendar.tick.astype(int))
        self._counts = analysis.columns_of(formula.response)
        self._shown = list(dict.fromkeys([*self._counts, *analysis.exposure_columns]))
        self._columns = [
            name for name in dict.fromkeys([*formula.columns, analysis.offset]) if name not in (None, "date")
        ]
        self._has_sites = bool(analysis.site)
        site = pd.Series(0, frame.index)
        if analysis.site:
            site = frame.groupby(list(analysis.site), observed=True).ngroup()
        observed = frame["date"].where(frame[self._counts].notna().all(axis=1)).groupby(site)
        inside = frame["date"].between(observed.transform("min"), observed.transform("max"))
        self._frame, self._site, self._days = frame[inside], site[inside], as_dates(calendar.day[inside])
        self._spans = observed.agg(["min", "max"]).dropna()
        self._spans["days"] = self._spans["max"] - self._spans["min"] + 1
        first_rows = frame.loc[site.drop_duplicates().index, list(analysis.site)]
        self._names = {site[row]: ", ".join(map(str, labels)) for row, *labels in first_rows.itertuples()}

    def sentence(self) -> str:
        days, spans = int(self._spans["days"].sum()), self._spans
        where = f" in {counted(len(spans), 'site')}" if self._has_sites else ""
        absent, (first, last) = days - len(self._frame), self._named([spans["min"].min(), spans["max"].max()])
        return (
            f"The counts run from {first} to {last}{where}: "
            f"{counted(days, 'site-' * self._has_sites + self._step)}"
            + (f", of which {absent:,} {'has' if absent == 1 else 'have'} no row." if absent else ", each with a row.")
        )

    def tables(self) -> list[Cells]:
        return [cells for cells in (self._summary(), self._gaps(), self._sites()) if cells is not None]

    def picture(self) -> Picture:
        return Picture([partial(self._draw, name) for name in self._shown if self._is_numeric(name)], 1.7)

    def _named(self, ticks: Any) -> list[str]:
        return self._calendar.name_ticks(np.asarray(ticks, dtype=int))

    def _is_numeric(self, name: str) -> bool:
        return bool(is_numeric_dtype(self._frame[name]))

    def _summary(self) -> Cells:
        days, present = int(self._spans["days"].sum()), self._frame[self._columns].count()
        columns = {
            "Column": self._columns,
            "With a value": [f"{number:,}" for number in present],
            "Missing": [f"{days - number:,} ({1 - number / days:.1%})" for number in present],
        }
        for heading, measure in {"Lowest": "min", "Median": "median", "Mean": "mean", "Highest": "max"}.items():
            columns[heading] = [
                _rounded(self._frame[name].astype(float).agg(measure)) if self._is_numeric(name) else ABSENT
                for name in self._columns
            ]
        return Cells(f"The model's columns, by {self._step}:", columns)

    def _gaps(self) -> Cells | None:
        """Runs of days on which some column is missing or there is no row."""
        complete = self._frame[self._columns].notna().all(axis=1)
        marks = [
            self._frame["date"].set_axis(self._site)[complete.to_numpy()],
            self._spans["min"] - 1,
            self._spans["max"] + 1,
        ]
        known = pd.concat(marks).rename_axis("site").rename("date").reset_index().sort_values(["site", "date"])
        known["days"] = known.groupby("site")["date"].diff() - 1
        gaps = known[known["days"] > 0]
        if gaps.empty:
            return None
        longest = gaps.nlargest(MOST_GAPS, "days")
        columns = {"Site": [self._names[site] for site in longest["site"]]} if self._has_sites else {}
        columns["From"] = self._named(longest["date"] - longest["days"])
        columns["To"] = self._named(longest["date"] - 1)
        which = f"The {len(longest)} longest of {len(gaps):,} gaps" if len(gaps) > len(longest) else "The gaps"
        days = {f"{self._step.capitalize()}s": [f"{days:,.0f}" for days in longest["days"]]}
        return Cells(f"{which}, in which {one(self._step)} lacks a row or a value:", columns | days, len(columns))

    def _sites(self) -> Cells | None:
        if not self._has_sites:
            return None
        spans, complete = self._spans.iloc[:MOST_SITES], self._frame[self._columns].notna().all(axis=1)
        return Cells(
            "The sites:"
            if len(spans) == len(self._spans)
            else f"The first {len(spans)} of {len(self._spans):,} sites:",
            {
                "Site": [self._names[site] for site in spans.index],
                "From": self._named(spans["min"]),
                "To": self._named(spans["max"]),
                f"Complete {self._step}s": [f"{days:,}" for days in complete.groupby(self._site).sum()[spans.index]],
            },
            labels=3,
        )

    def _draw(self, name: str, ax: Any) -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        from envcc.plot import style

        daily = self._frame[name].astype(float).groupby(self._days).mean().asfreq("D")
        ax.plot(daily.index, daily.to_numpy(), color=style.BLUE, linewidth=0.5, marker=".", markersize=1.5)
        missing, mark = daily.index[daily.isna()], min(max(0.6, AXES_POINTS / len(daily)), 8)
        ax.vlines(missing, 0, 0.07, color=style.ORANGE, linewidth=mark, transform=ax.get_xaxis_transform())
        ax.margins(x=0.01, y=0.12)
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        ax.set_title(name + ", mean of the sites" * self._has_sites, loc="left", fontsize="medium", **style.LITERAL)


def _rounded(value: float) -> str:
    return ABSENT if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
