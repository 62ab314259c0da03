"""A separate fit for each site."""

import uuid
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from envcc._arguments import check_option, read_per
from envcc.errors import (
    DataError,
    EnvccError,
    EnvccWarning,
    LeftOutWarning,
    collecting_warnings,
    counted,
    first_few,
    warn,
)
from envcc.formula.expressions import compile_factor
from envcc.formula.prepare import Request, frames_of_whole_sites, prepare_series
from envcc.models.crossover import ADJUSTMENTS, DEFAULT_DESIGN, check_options, fit_design
from envcc.pooling.curves import SiteCurve
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.sample import Sample
from envcc.series.shards import Shards, one_blas_thread
from envcc.series.table import Table

COLUMNS = ["site", "coef", "se", "low", "high", "rr", "rr_low", "rr_high", "n_events", "n_days", "reason"]


def by_site(
    formula: str,
    data: Any,
    design: Design = DEFAULT_DESIGN,
    *,
    site: Hashable | Sequence[Hashable],
    per: float | str = 1,
    adjust: str | None = None,
    cov_type: str = "model",
    autocorrelation: int = 0,
    date: Hashable = "date",
    offset: Hashable = None,
) -> pd.DataFrame:
    """Fit each site alone: the first stage of a two-stage study, for `pool` or `pool_curves`.

    Each site has its own knots for the covariates. The exposure's knots, scale and `"iqr"` come from all sites, so
    that the results can be compared.

    Args:
        formula: As in `case_crossover`.
        data: A pandas or Dask DataFrame.
        design: The rule that picks the referents; by default `TimeStratified()`.
        site: The column, or columns, of places or groups.
        per: The increase in the exposure, or `"iqr"`.
        adjust: `"fixed-count"` or `"calibrated"` to remove each site's selection bias.
        cov_type: As in `case_crossover`.
        autocorrelation: As in `case_crossover`.
        date: The date column.
        offset: A column on the log scale.

    Returns:
        One row a site, with `site, coef, se, low, high, rr, rr_low, rr_high, n_events, n_days`. A site that could
        not be fitted has missing values and a `reason`. For a spline or cross-basis exposure the single figures are
        missing too, and the column `curve` holds objects with a method `curve(at, center=)`.
    """
    check_options(cov_type, autocorrelation)
    check_option("adjust", adjust, (None, *ADJUSTMENTS))
    request = Request.parse(formula, data, date, site, offset)
    if not request.site:
        raise DataError("by_site needs the column of the sites: site='city', for one.")
    frames = frames_of_whole_sites(request, data, as_design(design)._columns)
    exposure, size = request.formula.terms[0], read_per(per)
    if size == "iqr" or any(compile_factor(factor).learned for factor in exposure):
        frames = frames.persist()
        tables = _readable_sites(frames, request)
        request = replace(request, evaluator=request.evaluator.learn(exposure, tables))
        if size == "iqr":
            low, high = Sample(tables.map(request.evaluator.numbers, exposure[0])).quantiles([0.25, 0.75])
            size = read_per(high - low)
    job = _Job(request, design, float(size), adjust, cov_type, autocorrelation)
    results = frames.collect(job.fit_sites)
    messages = [message for _, messages in results for message in messages]
    for category in dict.fromkeys(map(type, messages)):
        warn(first_few(message for message in messages if type(message) is category), category)
    table = _tabulate([row for rows, _ in results for row in rows])
    table.attrs = {"exposure": request.formula.name(*exposure), "per": job.per, "cov_type": cov_type}
    return table


@dataclass(frozen=True)
class _Job:
    request: Request
    design: Design
    per: float
    adjust: str | None
    cov_type: str
    autocorrelation: int
    batch: str = field(default_factory=lambda: uuid.uuid4().hex)

    def fit_sites(self, frame: pd.DataFrame) -> tuple[list[dict[str, Any]], list[EnvccWarning]]:
        """A row for each site, and the warnings, which a worker could not show the user."""
        rows = []
        with one_blas_thread(), collecting_warnings() as messages:
            for label, positions in _split(frame, self.request):
                earlier = len(messages)
                try:
                    rows.append({"site": label, **self._fit(frame.iloc[positions])})
                except EnvccError as error:
                    rows.append({"site": label, "reason": str(error), "n_events": 0, "n_days": 0})
                messages[earlier:] = [type(message)(f"In {label}: {message}") for message in messages[earlier:]]
        return rows, messages

    def _fit(self, frame: pd.DataFrame) -> dict[str, Any]:
        prepared = prepare_series(replace(self.request, site=()), frame)
        fit = fit_design(prepared, self.design, self.cov_type, self.autocorrelation)
        fit = fit.adjust(self.adjust) if self.adjust else fit
        row = {"reason": None, "n_events": fit.n_events, "n_days": fit.n_days}
        if SiteCurve.describes(prepared.layout):
            if self.per != 1:
                raise DataError("per has no meaning for a non-linear exposure. Leave it out.")
            return row | {"curve": SiteCurve.of(fit, prepared.layout, self.batch)}
        levels = tuple(prepared.layout.terms[0].encodings[0].levels or ())
        return row | fit.effect(per=self.per).to_dict() | {"levels": levels}


def _split(frame: pd.DataFrame, request: Request) -> list[tuple[Any, np.ndarray]]:
    """Each site's label and row positions. A row with neither a site nor a date belongs to none."""
    table = Table.plain(frame)
    unlabelled = np.any([table.column(name).isna() for name in request.site], axis=0)
    if (blank := unlabelled & table.dates(request.date).isna().to_numpy()).any():
        warn(f"Left out {counted(blank.sum(), 'row')} with neither a site nor a date.", LeftOutWarning)
    table = table.take(np.flatnonzero(~blank))
    codes, labels = table.labels(request.site, "site")
    order = np.argsort(codes, kind="stable")
    bounds = pairwise(np.searchsorted(codes[order], np.arange(len(labels) + 1)))
    positions = np.asarray(table.rows)[order]
    return [(label, positions[start:stop]) for label, (start, stop) in zip(labels, bounds, strict=True)]


def _readable_sites(frames: Shards[pd.DataFrame], request: Request) -> Shards[Table]:
    tables: Shards[Any] = frames.map(_without_faulty_sites, request).persist()
    readable = tables.collect(isinstance, Table)
    if not any(readable):
        raise DataError(f"No site could be fitted. {next(filter(None, tables.gather()), 'The data have no rows.')}")
    return tables.keep(readable)


def _without_faulty_sites(frame: pd.DataFrame, request: Request) -> Table | str:
    """The sites whose dates and exposure can be read, or else the last fault. Their own fits report the others."""
    sound, fault = [], ""
    with collecting_warnings():
        for _, positions in _split(frame, request):
            try:
                table = Table.daily(frame.iloc[positions], request.date, ())
                for name in request.formula.placeholders(request.formula.terms[0][0]).values():
                    table.numbers(name)
                sound.append(positions)
            except DataError as error:
                fault = str(error)
    return Table.daily(frame.iloc[np.concatenate(sound)], request.date, request.site) if sound else fault


def _tabulate(rows: list[dict[str, Any]]) -> pd.DataFrame:
    if not rows:
        raise DataError("The data have no rows.")
    if len(levels := {row["levels"] for row in rows if "levels" in row}) > 1:
        raise DataError(f"The sites differ in the exposure's levels: {first_few(levels)}. Code it as 0 and 1.")
    table = pd.DataFrame(rows, columns=COLUMNS + ["curve"] * any("curve" in row for row in rows))
    table = table.iloc[np.argsort(pd.factorize(table["site"], sort=True)[0])].reset_index(drop=True)
    failed = table[table["reason"].notna()]
    if len(failed) == len(table):
        raise DataError(f"No site could be fitted. In {failed['site'].iloc[0]}: {failed['reason'].iloc[0]}")
    if len(failed):
        warn(
            f"{counted(len(failed), 'site')} could not be fitted: {first_few(failed['site'])}. "
            "See the column 'reason'.",
            LeftOutWarning,
        )
    return table
