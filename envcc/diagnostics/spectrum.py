"""The cycles in a daily series, and how much of each a referent spacing lets through."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import fft

from envcc._arguments import finite_number
from envcc.errors import DataError, LeftOutWarning, counted, first_few, warn
from envcc.series.calendar import Array, Step
from envcc.series.frames import Frame
from envcc.series.linked import as_series
from envcc.series.sites import warn_of_site_names
from envcc.series.table import Table, report_undated

OVERSAMPLING = 5
FEWEST_VALUES = 8
LONGEST_SCHEDULE = 31
STRONG_ALIAS = 0.7


def periodogram(
    data: Frame,
    column: Hashable,
    *,
    max_period: float | None = None,
    date: Hashable = "date",
    step: Step = "day",
    site: Hashable | Sequence[Hashable] = None,
    offset: Hashable = None,
) -> pd.DataFrame:
    """The Lomb-Scargle periodogram of a column, after taking out its straight-line trend.

    `power` is the share of the detrended variance that `a + b cos(2 pi t / P) + c sin(2 pi t / P)` explains on the
    days that have a value, so gaps need no filling. Only periods that the sampling resolves are given: those longer
    than twice the usual step between values, and at most half of the series.

    Args:
        data: One row for each day of each site.
        column: The name of a numeric column.
        max_period: The longest period wanted, in days. The series must be twice as long.
        date: The date column.
        step: `"hour"` for a row an hour. Periods stay in days, so the daily cycle has the period 1.
        site: The column, or columns, of places or groups. Each is detrended alone. A period's power is the mean over
            the sites that resolve it, weighted by their numbers of values.
        offset: A column on the log scale. The values are divided by `exp(offset)`, which turns counts into rates.

    Returns:
        The columns `period`, in days and rising, and `power`, from 0 to 1.

    Examples:
        >>> import envcc
        >>> series = envcc.simulate.series(280, period=28, seed=1)
        >>> table = envcc.periodogram(series, "exposure")
        >>> round(float(table.loc[table["power"].idxmax(), "period"]), 1)
        28.0
    """
    table = Table.daily(data, *as_series(data, date, site, step))
    a_day = table.calendar.steps_a_day
    if max_period is not None:
        finite_number("max_period", max_period, above=2 / a_day, unit="days")
    warn_of_site_names(table.calendar.sites, table.frame)
    report_undated(len(table.frame) - len(table), date)
    values = table.numbers(column)
    if offset is not None:
        values = values / np.exp(table.numbers(offset))
    sites = _detrended_sites(table, values, column)
    longest = max(each.span for each in sites)
    if max_period is not None and longest < 2 * max_period * a_day:
        raise DataError(
            f"A period of {max_period:g} days needs a series of at least {np.ceil(2 * max_period):,.0f} days, and "
            f"{column!r} spans {longest // a_day:,}. Set max_period to {longest // a_day // 2:,} or less."
        )
    size = OVERSAMPLING * longest
    cycles = np.arange(size // 2, 0, -1)
    periods, total, weight = size / cycles, np.zeros(len(cycles)), np.zeros(len(cycles))
    for each in sites:
        resolved = (periods > 2 * each.step) & (periods <= min((max_period or np.inf) * a_day, each.span / 2))
        total[resolved] += len(each.day) * each.power(cycles[resolved], size)
        weight[resolved] += len(each.day)
    if not weight.any():
        raise _nothing_resolved(column, min(each.step for each in sites) / a_day, longest // a_day, max_period)
    shown = weight > 0
    spectrum = pd.DataFrame({"period": periods[shown] / a_day, "power": total[shown] / weight[shown]})
    spectrum.attrs = {"column": str(column)}
    return spectrum


def strongest_periods(spectrum: pd.DataFrame, number: int = 5) -> pd.DataFrame:
    """The rows of the highest peaks, the highest first. A peak's neighbours and side lobes do not count again."""
    ordered = spectrum.sort_values("period")
    period, power = ordered["period"].to_numpy(dtype=float), ordered["power"].to_numpy(dtype=float)
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    chosen: list[int] = []
    for peak in peaks[np.argsort(-power[peaks], kind="stable")]:
        if len(chosen) == number:
            break
        if all(
            abs(peak - other) > 2 * OVERSAMPLING and abs(np.log(period[peak] / period[other])) > 0.1 for other in chosen
        ):
            chosen.append(peak)
    return ordered.iloc[chosen]


def share_let_through(spacing: int, periods: Array) -> Array:
    """A cycle's contrast between a day and its two symmetric referents, `1 - cos(2 pi k / P)`, over its largest."""
    return (1 - np.cos(2 * np.pi * spacing / periods)) / 2


@dataclass(frozen=True)
class _Detrended:
    """One site's values about their trend, on steps counted from its first value."""

    day: Array
    values: Array

    @property
    def span(self) -> int:
        return int(self.day[-1]) + 1

    @property
    def step(self) -> float:
        """The usual days between values, or the length of a schedule (Mondays and Tuesdays) that aliases as much."""
        schedules = np.arange(1, min(LONGEST_SCHEDULE, self.span // 4) + 1)
        alias = np.abs(np.exp(2j * np.pi * self.day / schedules[:, None]).mean(axis=1))
        return float(max(np.median(np.diff(self.day)), schedules[alias > STRONG_ALIAS].max()))

    def power(self, cycles: Array, size: int) -> Array:
        """At the periods `size / cycles`. It equals `scipy.signal.lombscargle` with a floating mean.

        Days are whole numbers, so its sums are Fourier transforms with zeros in the gaps: `n log n` work, not `n^2`.
        """
        filled = np.zeros((2, size))
        filled[0, self.day], filled[1, self.day] = 1 / len(self.day), self.values / len(self.day)
        window, transform = fft.fft(filled)
        mean, covariance = window[cycles], transform[cycles]
        # The variance of exp(-iwt), and its covariance with its own conjugate, which gaps make other than zero.
        variance, skew = 1 - np.abs(mean) ** 2, window[2 * cycles % size] - mean**2
        determinant = variance**2 - np.abs(skew) ** 2
        explained = 2 * (variance * np.abs(covariance) ** 2 - (skew.conj() * covariance**2).real)
        return np.clip(explained / np.where(determinant > 1e-12, determinant, np.inf) / self.values.var(), 0, 1)


def _detrended_sites(table: Table, values: Array, column: Hashable) -> list[_Detrended]:
    present = np.flatnonzero(~np.isnan(values))
    calendar, values = table.calendar.take(present), values[present]
    sites, faults = [], {}
    for number, (start, stop) in enumerate(pairwise(calendar.site_starts())):
        label = None if calendar.sites is None else calendar.sites[number]
        if stop - start < FEWEST_VALUES:
            fewest = counted(FEWEST_VALUES, calendar.step)
            faults[label] = f"has {counted(stop - start, 'value')}, and a periodogram needs {fewest} or more"
            continue
        day, own = calendar.tick[start:stop] - calendar.tick[start], values[start:stop]
        about_trend = own - np.polynomial.Polynomial.fit(day, own, 1)(day)
        if about_trend.std() <= 1e-13 * np.abs(own).max():
            faults[label] = "is constant or a straight line, so it has no cycles"
        else:
            sites.append(_Detrended(day, about_trend - about_trend.mean()))
    if faults:
        label, fault = next(iter(faults.items()))
        reason = f"{column!r}{'' if label is None else f' in {label}'} {fault}."
        if not sites:
            raise DataError(f"{reason} Check the column, or use a longer series.")
        warn(
            f"The periodogram leaves out {counted(len(faults), 'site')}: {first_few(faults)}. {reason}", LeftOutWarning
        )
    return sites


def _nothing_resolved(column: Hashable, step: float, span: int, max_period: float | None) -> DataError:
    limit = f"{column!r} is measured every {step:g} days, so only periods above {2 * step:g} days can be resolved"
    if max_period is not None and span > 5 * step:
        return DataError(f"{limit}. Raise max_period, which is {max_period:g}.")
    return DataError(f"{limit}. That needs a series of at least {np.ceil(5 * step):,.0f} days, and it spans {span:,}.")
