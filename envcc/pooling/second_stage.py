"""The sites' curves, checked to be of one thing, with the model that pools them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc.engine.products import Array
from envcc.errors import DataError, DataWarning, EnvccWarning, collecting_warnings, first_few, warn
from envcc.pooling.curve_basis import CurveBasis, shared_basis
from envcc.pooling.distribution import Distribution
from envcc.pooling.meta import MetaAnalysis, Method, meta_analyse
from envcc.pooling.poolable import common_contrast, fitted_sites
from envcc.pooling.predictors import Predictors, read_groups, site_names
from envcc.pooling.published import published_curves
from envcc.pooling.site_curve import SiteCurve


@dataclass(frozen=True, eq=False)
class CurveStage:
    """The second stage.

    Attributes:
        table: A copy of the user's, with the sites that have no curve too.
        fitted: Which of its rows have one. `sites` are their labels, and `curves` their first-stage curves.
        basis: That of the mean curve.
        formula: The right side that `predictors` were read from.
    """

    table: pd.DataFrame
    fitted: Array
    sites: list[Any]
    curves: list[SiteCurve]
    basis: CurveBasis
    formula: str | None
    predictors: Predictors
    within: Hashable
    method: Method
    meta: MetaAnalysis

    @classmethod
    def fit(
        cls,
        table: pd.DataFrame,
        predictors: str | None,
        within: Hashable,
        method: Method,
        basis: Mapping[str, Any] | None,
    ) -> Self:
        every = read_curves(table, basis)
        fitted = fitted_sites(table, np.array([curve is not None for curve in every], dtype=bool))
        used, curves = table[fitted], [curve for curve in every if curve is not None]
        names = site_names(used)
        if len(curves) < 2:
            raise DataError("Only one site has a curve, so there is nothing to pool.")
        if any(curve._is_pooled for curve in curves):
            raise DataError("These curves were pooled already, so they share their data. Pool the table from by_site.")
        if "site" in used.columns and names.has_duplicates:
            repeated = first_few(names[names.duplicated()].unique())
            warn(f"The table has more than one row for {repeated}. Each was pooled as a site of its own.", DataWarning)
        shared = shared_basis([curve._basis for curve in curves], sites := names.tolist())
        common_contrast(used.drop(columns=["at", "center"], errors="ignore"))
        design = Predictors.read(predictors, used)
        meta = _analyse([(curve._beta, curve._covariance) for curve in curves], used, design.matrix, within, method)
        return cls(table.copy(), fitted, sites, curves, shared, predictors, design, within, method, meta)

    @cached_property
    def distribution(self) -> Distribution | None:
        """That which goes with the mean curve."""
        own = [curve._distribution for curve in self.curves if curve._distribution is not None]
        if len(own) < len(self.curves):
            return None
        return Distribution.averaged(own) if self.basis.own_knots else Distribution.together(own)

    @cached_property
    def shrunken(self) -> list[SiteCurve]:
        return [
            replace(curve, _beta=beta, _covariance=covariance, _surface=None, _is_pooled=True)
            for curve, beta, covariance in zip(self.curves, *self.meta.sites(), strict=True)
        ]

    def mean_of(self, outcomes: Sequence[tuple[Array, Array]], kept: Array) -> tuple[Array, Array]:
        """Other outcomes of the `kept` sites, pooled by the same model."""
        used = self.table[self.fitted][kept]
        design = Predictors.read(self.formula, used).matrix
        return _analyse(outcomes, used, design, self.within, self.method).mean()


def read_curves(table: pd.DataFrame, basis: Mapping[str, Any] | None = None) -> list[SiteCurve | None]:
    """Each row's curve, or None."""
    if "curve" not in table.columns:
        return published_curves(table, basis)
    if basis is not None:
        raise DataError("The curves of by_site know their basis. Leave basis out.")
    if not all(isinstance(cell, SiteCurve) for cell in table["curve"].dropna()):
        raise DataError(
            "The column 'curve' does not hold the curves of by_site. They do not outlast a CSV file: keep them with "
            "envcc.save_sites and envcc.load_sites."
        )
    return [cell if isinstance(cell, SiteCurve) else None for cell in table["curve"]]


@contextmanager
def naming_sites() -> Iterator[Any]:
    """Gives `in_site(label)`, whose errors name the site. The sites' warnings of each kind are issued as one."""
    found: list[EnvccWarning] = []

    @contextmanager
    def in_site(label: Any) -> Iterator[None]:
        try:
            with collecting_warnings() as messages:
                yield
        except DataError as error:
            raise type(error)(f"In {label}: {error}") from None
        found.extend(type(message)(f"In {label}: {message}") for message in messages)

    yield in_site
    for category in dict.fromkeys(map(type, found)):
        warn(first_few(message for message in found if type(message) is category), category)


def _analyse(
    outcomes: Sequence[tuple[Array, Array]], used: pd.DataFrame, design: Array, within: Hashable, method: Method
) -> MetaAnalysis:
    names, sizes = site_names(used), [len(beta) for beta, _ in outcomes]
    if len(set(sizes)) > 1:
        other = int(np.argmax(np.array(sizes) != sizes[0]))
        raise DataError(
            f"{names[0]} has {sizes[0]} coefficients but {names[other]} has {sizes[other]}. Give all sites one basis."
        )
    estimates, covariances = map(np.array, zip(*outcomes, strict=True))
    return meta_analyse(estimates, covariances, design, read_groups(within, used, design), method=method, names=names)
