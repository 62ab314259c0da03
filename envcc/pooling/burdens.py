"""The events attributable to the exposure in each site, from its shrunken curve and its days."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from envcc.answers.attribution import NOTABLE_INCOMPLETE
from envcc.answers.burden import Range, Tally, burden_table, later_counts, read_range, within
from envcc.answers.draws import Seed, with_draws
from envcc.answers.minimum import Center
from envcc.engine.products import Array
from envcc.errors import DataError, LeftOutWarning, counted, first_few, warn
from envcc.formula.knots import lag_range
from envcc.formula.rows import check_counts
from envcc.pooling.distribution import Distribution
from envcc.pooling.handover import Reading
from envcc.pooling.reading import sites_of
from envcc.pooling.second_stage import CurveStage, naming_sites
from envcc.series.frames import is_dask_frame
from envcc.series.linked import LinkedCases, frames_of, linkage_of
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards
from envcc.series.table import Table, as_names, report_undated

TOTAL = "all"


@dataclass(frozen=True)
class Days:
    """One site's exposures and counts, and the mean count over the lags from each day on."""

    exposures: Array
    counts: Array
    later: Array


def read_days(
    stage: CurveStage,
    data: Any,
    outcome: Hashable,
    exposure: Hashable,
    site: Hashable | Sequence[Hashable],
    date: Hashable,
    lag: int | Sequence[int] | None,
) -> list[Days]:
    """The days of each pooled site. Columns that are not named are those of the first stage."""
    stage.basis.check_stated()
    origins = [curve._origin for curve in stage.curves]
    site, date = as_names(site) or origins[0].site, origins[0].date if date is None else date
    outcomes = [origin.outcome if outcome is None else Reading(outcome) for origin in origins]
    exposures = [origin.exposure if exposure is None else _renamed(origin.exposure, exposure) for origin in origins]
    known = {"outcome": all(outcomes), "exposure": all(exposures), "site": site}
    if unknown := [f"{name}=" for name, is_known in known.items() if not is_known]:
        raise DataError(f"These curves do not know the data's columns. Name them with {', '.join(unknown)}.")
    series = site
    if isinstance(data, LinkedCases):  # a group of the cases has a series in each place
        series = tuple(dict.fromkeys((*site, *data.site)))
        data = pd.concat(frames_of(data, linkage_of(data, site).own).gather())
    elif is_dask_frame(data):
        read = {date, *site, *(name for each in (*outcomes, *exposures) if each for name in each.columns)}
        data = data[[name for name in data.columns if name in read]].compute()
    table = Table.daily(data, date, series, stage.basis.step)
    report_undated(len(table.frame) - len(table), date)
    labels, firsts = sites_of(table, site)
    table, starts, days = table.with_days_in(date), table.calendar.site_starts()[firsts], []
    for place, origin, counted_by, measured_by in zip(
        _places(stage, labels), origins, outcomes, exposures, strict=True
    ):
        assert counted_by is not None
        assert measured_by is not None
        rows = table.take(slice(starts[place], starts[place + 1]))
        check_counts(rows, counts := counted_by.numbers(rows), str(counted_by))
        later = later_counts(counts, rows.calendar, _lags(origin.lags, lag))
        days.append(Days(measured_by.numbers(rows), counts, later))
    return days


def burdens(
    stage: CurveStage,
    days: Sequence[Days],
    center: Center,
    between: Range | None,
    draws: int,
    seed: Seed,
    alpha: float,
    is_joint: bool,
) -> pd.DataFrame:
    """A row for each site, and their total."""
    rng, shared = np.random.default_rng(seed), None
    centers, numbers, events, total = [], [], [], 0.0
    with naming_sites() as in_site:
        for place, (site, curve, own) in enumerate(zip(stage.sites, stage.shrunken, days, strict=True)):
            drawn = with_draws(curve.params.to_numpy(), curve.cov_params().to_numpy(), draws, rng)
            size = len(drawn)
            if is_joint:
                shared = stage.meta.joint_errors(size - 1, rng) if shared is None else shared
                drawn = np.vstack([drawn, curve._beta, curve._beta + shared[place].T])
            with in_site(site):
                if not (is_complete := ~np.isnan(own.exposures + own.later)).any():
                    raise DataError(
                        "No day has the exposure and the counts of all its lags. Give the days that were fitted."
                    )
                if (share := np.nansum(own.counts[~is_complete]) / max(np.nansum(own.counts), 1)) > NOTABLE_INCOMPLETE:
                    warn(
                        f"{share:.0%} of the events are on days that lack the exposure or a later count. The fraction "
                        "of the other days was applied to them.",
                        LeftOutWarning,
                    )
                if curve._distribution is None:
                    curve = replace(curve, _distribution=Distribution.of(Sample(LocalShards([own.exposures]))))
                centers.append(middle := curve._center(center))
                exposures = within(own.exposures[is_complete], read_range(between, middle), middle)
                # Exposures are rounded, so few differ, and days that share one share their fraction.
                values, which = np.unique(exposures, return_inverse=True)
                extent = curve._basis.extent or (np.nanmin(own.exposures), np.nanmax(own.exposures))
                replace(curve._basis, extent=extent).warn_beyond(points := np.append(values, middle))
                columns = curve._basis.columns(points)
            weights = np.bincount(which, own.later[is_complete])
            tally = Tally.of(columns[:-1] - columns[-1], weights, np.zeros(len(values)), drawn)
            events.append(np.nansum(own.counts))
            (attributed,) = replace(tally, events=np.array(events[-1:])).numbers()
            numbers.append(attributed[:size])
            total = total + attributed[-size:]
    table = burden_table(np.vstack([*numbers, total]), np.append(events, sum(events)), alpha)
    table.insert(0, "site", pd.Series([*stage.sites, TOTAL], dtype=object))
    table.insert(1, "center", [*centers, np.nan if center == "min" else center])
    return table


def _renamed(reading: Reading | None, column: Hashable) -> Reading:
    return Reading(column, lags=reading.lags if reading else (0,))


def _lags(known: Sequence[int] | None, lag: int | Sequence[int] | None) -> Sequence[int]:
    if known is not None:
        if lag is not None:
            raise DataError("These curves know their lags from the first stage. Leave lag out.")
        return known
    if lag is None:
        raise DataError("These curves do not know the lags that they are summed over. Give them, as in lag=21.")
    try:
        return lag_range(lag)
    except ValueError as error:
        raise DataError(str(error)) from None


def _places(stage: CurveStage, labels: pd.Index) -> list[int]:
    """Each pooled site's number in the data."""
    places, sites = {label: place for place, label in enumerate(labels)}, set(stage.sites)
    if len(sites) < len(stage.sites) or TOTAL in sites:
        raise DataError(f"Each pooled site needs a name of its own, other than {TOTAL!r}. Change the column 'site'.")
    if lacking := [site for site in stage.sites if site not in places]:
        raise DataError(
            f"The data lack {counted(len(lacking), 'site')} of those pooled: {first_few(map(repr, lacking))}. "
            f"They have {first_few(map(repr, places))}. Give the days of every site, under the names in the table."
        )
    if others := [label for label in places if label not in sites]:
        warn(
            f"The burden leaves out {counted(len(others), 'site')} with no curve: {first_few(others)}.", LeftOutWarning
        )
    return [places[site] for site in stage.sites]
