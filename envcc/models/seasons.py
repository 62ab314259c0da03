"""Each site's smooth of time: as columns of the Poisson comparator, and as a baseline for adjustments and audits."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from envcc.engine.likelihood import Likelihood
from envcc.engine.penalty import assemble
from envcc.engine.products import Array
from envcc.engine.seasons import SeasonalLikelihood, TimeSmooths, natural_b_splines
from envcc.errors import DataError
from envcc.formula.bases import MAX_COLUMNS, NaturalSpline, natural_spline
from envcc.models.estimation import Columns, Estimate, estimate
from envcc.models.matching import DatedLikelihood
from envcc.referents.sets import Sets
from envcc.series.calendar import Calendar
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards, Shards

MAX_DF_PER_YEAR = 365
LEAST_LEFT_BY_SMOOTH = 0.02


def time_df(dated: Calendar, df_per_year: float) -> Array:
    """Each site's degrees of freedom, from its calendar span."""
    return np.round(df_per_year * (dated.last - dated.first + 1) / 365.25).astype(int)


def time_splines(dated: Calendar, df_per_year: float, learn: Callable[..., Any] = natural_spline) -> dict[Any, Any]:
    """The spline of each site that has one, by its label, with knots at quantiles of its days, usable or not."""
    df = time_df(dated, df_per_year)
    if df.max() > MAX_COLUMNS:
        raise DataError(
            f"df_per_year={df_per_year:g} gives a site {df.max():,} degrees of freedom for time, and the limit is "
            f"{MAX_COLUMNS:,}. Lower it."
        )
    return {
        label: learn(Sample(LocalShards([dated.day[rows].astype(float)])), site_df)
        for label, rows in site_rows(dated)
        if (site_df := df[dated.site[rows.start]]) and rows.stop - rows.start > 1
    }


def site_rows(calendar: Calendar) -> Iterator[tuple[Hashable, slice]]:
    """The label and the rows of each site that has rows. A single series has the label None."""
    for site, (start, stop) in enumerate(pairwise(calendar.site_starts().tolist())):
        if stop > start:
            yield None if calendar.sites is None else calendar.sites[site], slice(start, stop)


def time_smooths(days: Calendar, splines: Mapping[Hashable, NaturalSpline]) -> TimeSmooths:
    """The `time_splines` of these days' sites, ready to be fitted."""
    bases = []
    for label, rows in site_rows(days):
        spline = splines.get(label)
        knots = np.empty(0) if spline is None else np.concatenate([[spline.low], spline.knots, [spline.high]])
        bases.append(natural_b_splines(days.day[rows].astype(float), knots))
    return TimeSmooths.build(bases, days.series() if days.steps_a_day > 1 else None)


def seasonal_baseline(fitted: Estimate, dated: Shards[Calendar], df_per_year: float) -> Shards[Array]:
    """The comparator's `s(t)` on the days of each of a fit's shards, as one column. Its level is arbitrary.

    The comparator has the fit's columns, offset and usable days, and is fitted jointly to all sites.

    Args:
        fitted: A fit to a daily series under any design.
        dated: The calendars of all rows that have a date, which place the knots.
        df_per_year: As in `poisson_gam`.
    """
    splines = {label: each for part in dated.collect(time_splines, df_per_year) for label, each in part.items()}
    shards = fitted.shards.map(_comparator, splines).persist()
    kept, columns = _beyond_the_smooth(shards, fitted)
    if len(kept) < len(fitted.names):
        shards = shards.map(Likelihood.select, kept).persist()
    comparator = estimate(shards, columns, within="the sites' smooths of time")
    return comparator.shards.map(_smooth, comparator.beta[None]).persist()


def _comparator(shard: DatedLikelihood, splines: Mapping[Hashable, NaturalSpline]) -> SeasonalLikelihood:
    sites, smooths = Sets.from_strata(shard.calendar.site), time_smooths(shard.calendar, splines)
    return SeasonalLikelihood.build(sites, shard.raw_columns(), shard.counts, shard.offset, smooths=smooths).started()


def _beyond_the_smooth(shards: Shards[SeasonalLikelihood], fitted: Estimate) -> tuple[Array, Columns]:
    """The exposure's columns, and the others that the smooth does not nearly reproduce, as it does `harmonic(date, 1)`.

    Such a column and the smooth would cancel each other, and leave a smooth that is not the season.
    """
    both = shards.total(_informations)
    both = both + assemble(both[0], fitted.columns.smooths(fitted.names))
    exposure, kept = next(iter(fitted.columns.terms.values())), []
    for number, name in enumerate(fitted.names):
        without_smooth, with_smooth = pivots = both[:, number, number]
        if name in exposure or with_smooth > LEAST_LEFT_BY_SMOOTH * abs(without_smooth):
            kept.append(number)
            both = both - both[:, :, [number]] * both[:, [number]] / np.where(pivots > 0, pivots, np.inf)[:, None, None]
    names = {fitted.names[number] for number in kept}
    terms = {term: [name for name in own if name in names] for term, own in fitted.columns.terms.items()}
    whole = {term: each for term, each in fitted.columns.splines.items() if terms[term] == fitted.columns.terms[term]}
    return np.array(kept), Columns(terms, whole)


def _informations(shard: SeasonalLikelihood) -> Array:
    zero = np.zeros(shard.totals.shape)
    return np.concatenate([Likelihood.evaluate(shard, zero).information, shard.evaluate(zero).information])


def _smooth(shard: SeasonalLikelihood, beta: Array) -> Array:
    return shard.smooth(beta)[:, None]
