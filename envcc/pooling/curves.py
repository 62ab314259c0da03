"""The multivariate meta-analysis of the sites' exposure-response curves."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from envcc._arguments import check_option
from envcc.answers.burden import Range
from envcc.answers.draws import Seed
from envcc.answers.effect import contrast_table
from envcc.answers.minimum import Center, read_center
from envcc.answers.summary import Summary, number
from envcc.errors import DataError, LeftOutWarning, counted, first_few, warn
from envcc.pooling.burdens import burdens, read_days
from envcc.pooling.poolable import check_within
from envcc.pooling.published import COVARIANCES
from envcc.pooling.second_stage import CurveStage, naming_sites
from envcc.pooling.site_curve import SiteCurve
from envcc.series.frames import Frame
from envcc.series.table import Table

FIGURES = ["coef", "se", "low", "high", "rr", "rr_low", "rr_high"]


@dataclass(frozen=True, repr=False, eq=False)
class PooledCurve(SiteCurve):
    """The mean curve over sites. With predictors, it is the mean of the curves that they predict for the sites.

    With each site's own knots it lies on their averaged knots, range and percentiles. Otherwise its percentiles are
    those of all sites' days together.

    Attributes:
        i2: The share of the residual variance that is between sites, `1 - df / q`, from 0 to 1.
        q: The multivariate Cochran statistic.
        q_pvalue: Its p-value, against one curve for all sites with the same predictors.
        n_sites: The number of sites pooled.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> years = city.assign(year=city["date"].dt.year)
        >>> formula = "death ~ crossbasis(temp, lag=2, argvar={'df': 2}, arglag={'df': 2})"
        >>> table = envcc.by_site(formula, years, site="year")
        >>> pooled = envcc.pool_curves(table.assign(order=range(len(table))), predictors="order")
        >>> pooled.term_tests()["df"].to_dict()
        {'order': 2}
        >>> pooled.predict({"order": 1})["curve"][0], pooled.sites()["curve"][0]
        (<curve of 2 coefficients>, <curve of 2 coefficients>)
        >>> pooled.lag_response(percentile=99, center=15)["lag"].tolist()
        [0, 1, 2]
        >>> pooled.attributable(years, center=15, between=("center", None), seed=1)["site"].iloc[-1]
        'all'
    """

    i2: float
    q: float
    q_pvalue: float
    n_sites: int
    _stage: CurveStage = field(kw_only=True)

    def sites(self) -> pd.DataFrame:
        """The table that was pooled, with each site's curve shrunken toward what the others predict for it.

        The coefficients are `m + Psi (Psi + S)^-1 (theta - m)`, where `m` is the site's prediction, with the covariance
        `var(m) + Psi - Psi (Psi + S)^-1 Psi` (Gasparrini, Armstrong and Kenward 2012). They lie on the site's own
        knots. Where the table has single figures, these are read from the shrunken curves.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> table = envcc.by_site("death ~ ns(temp, 3)", years, site="year")
            >>> [round(curve.minimum(seed=1).value) for curve in envcc.pool_curves(table).sites()["curve"]]
            [15, 15, 15, 15]
        """
        stage, table = self._stage, self._stage.table.copy()
        is_published, rows = "curve" not in table.columns, np.flatnonzero(stage.fitted)

        def column(cells: Sequence[Any]) -> Any:
            return pd.Series(cells, rows).reindex(range(len(table))).to_numpy()

        table["curve"] = column(stage.shrunken)
        if is_published:
            table["coef"] = column([curve._beta for curve in stage.shrunken])
            for name in table.columns.intersection(COVARIANCES):
                table[name] = column([curve._covariance for curve in stage.shrunken])
            return table
        asked = table.iloc[rows].reindex(columns=["coef", "at", "center", "per"]).to_numpy(float, na_value=np.nan)
        figures = np.full((len(table), len(FIGURES)), np.nan)
        for row, first, curve, (coef, *question) in zip(rows, stage.curves, stage.shrunken, asked, strict=True):
            # A figure that is no contrast of the whole curve, as that of x beside x**2, has no shrunken form.
            if not np.isnan(coef) and np.isclose(_figures(first, *question)[0], coef, rtol=1e-6, atol=0):
                figures[row] = _figures(curve, *question)
        return table.assign(**{name: figures[:, k] for k, name in enumerate(FIGURES) if name in table.columns})

    def term_tests(self) -> pd.DataFrame:
        """A Wald test of each predictor, that it changes none of the curve's coefficients: `statistic, df, pvalue`.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> table = envcc.by_site("death ~ ns(temp, 3)", years, site="year")
            >>> envcc.pool_curves(table.assign(latitude=[35, 50, 40, 45]), predictors="latitude").term_tests().round(2)
                      statistic  df  pvalue
            term
            latitude       0.66   3    0.88
        """
        return self._stage.meta.term_tests(self._stage.predictors.terms)

    def predict(self, at: Mapping[str, object] | pd.DataFrame) -> pd.DataFrame:
        """A row for each of these values of the predictors, with the mean curve of such sites in the column `curve`."""
        table, rows = self._stage.predictors.at(at)
        table["curve"] = [
            SiteCurve(self._basis, beta, covariance, _distribution=self._distribution, _is_pooled=True)
            for beta, covariance in zip(*self._stage.meta.predict(rows), strict=True)
        ]
        return table.set_axis(at.index) if isinstance(at, pd.DataFrame) else table

    def lag_response(
        self,
        at: float | None = None,
        *,
        percentile: float | None = None,
        center: Center,
        cumulative: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The sites' lag-responses, pooled by the same model as their curves (Gasparrini and Armstrong 2013).

        It is a meta-analysis of its own, so its sum over the lags is near the pooled curve and not equal to it.

        Args:
            at: The exposure on one day, the same in every site.
            percentile: In place of `at`: that percentile of each site's own days, from 0 to 100.
            center: The exposure on all other days, or `"min"` for the minimum of each site's shrunken curve.
            cumulative: Give the running sum over the lags.
            alpha: One minus the level of the intervals.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> formula = "death ~ crossbasis(temp, lag=1, argvar={'df': 2}, arglag={'fun': 'integer'})"
            >>> table = envcc.by_site(formula, years, site="year")
            >>> envcc.pool_curves(table).lag_response(25, center=15).round(3)
               lag   coef     se     rr  rr_low  rr_high
            0    0  0.035  0.022  1.035   0.992    1.081
            1    1  0.038  0.022  1.038   0.994    1.084
        """
        stage, center = self._stage, read_center(center)
        weights, outcomes, kept = stage.curves[0]._lags().lag_weights, [], []
        stage.curves[0]._value(at, percentile)  # a fault of the question is no site's
        with naming_sites() as in_site:
            for site, curve, shrunken in zip(stage.sites, stage.curves, stage.shrunken, strict=True):
                with in_site(site):
                    own = curve._lags().lag_weights
                    if own.shape != weights.shape or not np.allclose(own, weights, rtol=0, atol=1e-9):
                        raise DataError(f"Its basis of the lags differs from {stage.sites[0]}'s. Use one arglag.")
                    points = np.array([curve._value(at, percentile), shrunken._center(center)])
                    curve._basis.warn_beyond(points)
                    difference = np.subtract(*curve._basis.columns(points))
                kept.append(np.abs(difference).max() > 1e-12)
                outcomes += [curve._lags().along_lags(difference)] * int(kept[-1])
        if sum(kept) < 2:
            raise DataError("The value and the centre have the same risk by definition, so there is nothing to pool.")
        if level := [site for site, differs in zip(stage.sites, kept, strict=True) if not differs]:
            warn(f"Pooled the lags without {first_few(level)}, where the value is the centre.", LeftOutWarning)
        labels: dict[str, Any] = {"at": self._value(at, percentile), "center": center}
        if percentile is not None or center == "min":
            value = f"{labels['at']:g}" if percentile is None else f"percentile {percentile:g}"
            labels = {"contrast": f"{value} against {'the minimum' if center == 'min' else f'{center:g}'}"}
        return self._lag_table(weights, *stage.mean_of(outcomes, np.array(kept)), cumulative, alpha, **labels)

    def attributable(
        self,
        data: Frame,
        *,
        center: Center,
        between: Range | None = None,
        direction: Literal["forward"] = "forward",
        draws: int = 1000,
        seed: Seed = None,
        alpha: float = 0.05,
        total: Literal["joint", "independent"] = "joint",
        outcome: Hashable = None,
        exposure: Hashable = None,
        site: Hashable | Sequence[Hashable] = None,
        date: Hashable = None,
        lag: int | Sequence[int] | None = None,
    ) -> pd.DataFrame:
        """The events attributable to the exposure in each site, from its shrunken curve, and in all of them.

        A day's fraction is `1 - exp(-s)`, where `s` is the curve at that day's exposure. It weights the mean count over
        the first stage's lags from that day on (Gasparrini and Leone 2014; Gasparrini and others 2015).

        Args:
            data: The days of every site that was pooled. Of a Dask frame, the columns needed are brought into memory.
            center: The exposure of reference, or `"min"` for each site's own minimum.
            between: Count only these exposures. Cold is `(None, "center")` and heat `("center", None)`.
            direction: Only `"forward"`, as a pooled curve is summed over its lags.
            draws: The number of curves drawn for the limits.
            seed: Makes the draws repeatable.
            alpha: One minus the level of the limits.
            total: The shrunken curves share the error of the mean curve, and the limits of `"all"` allow for that.
                `"independent"` adds up draws of each site alone, as published studies do, which is too narrow.
            outcome: The column of counts, if it is not the first stage's.
            exposure: Likewise the exposure's column.
            site: Likewise the column, or columns, of sites.
            date: Likewise the date column.
            lag: For coefficients that were fitted elsewhere, their cross-basis's `lag`.

        Returns:
            A row for each site and one, `"all"`, for the total: `site, center, fraction, fraction_low, fraction_high,
            number, number_low, number_high, events`.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> table = envcc.by_site("death ~ ns(temp, 3)", years, site="year")
            >>> envcc.pool_curves(table).attributable(years, center="min", seed=1)[["site", "fraction"]].round(3)
               site  fraction
            0  2015     0.038
            1  2016     0.042
            2  2017     0.046
            3  2018     0.044
            4   all     0.042
        """
        if direction == "backward":
            raise DataError(
                "A pooled curve is summed over its lags, so it cannot say what each past day adds to today's risk, "
                "which direction='backward' needs. Use direction='forward', or a site's own fit."
            )
        check_option("direction", direction, ("forward",))
        check_option("total", total, ("joint", "independent"))
        days = read_days(self._stage, data, outcome, exposure, site, date, lag)
        table = burdens(self._stage, days, read_center(center), between, draws, seed, alpha, total == "joint")
        table.attrs = self._labels() | {"direction": direction, "alpha": alpha}
        return table

    def _view(self) -> Summary:
        stage, over = self._stage, counted(self.n_sites, "site")
        if stage.within is not None:
            over += f" in {stage.table[stage.within][stage.fitted].nunique():,} groups of {stage.within}"
        spread = f"I² = {self.i2:.0%}, Q = {number(self.q)} (p = {number(self.q_pvalue, 2)})"
        facts, tables = [("Pooled over", over), ("Heterogeneity", spread)], {}
        if self._basis.own_knots:
            facts.append(("Knots", "each site's own; the curve lies on their mean"))
        if stage.predictors.terms:
            facts.append(("Predictors", f"{', '.join(stage.predictors.terms)}; the curve is the sites' mean"))
            tables["Wald tests of the predictors"] = self.term_tests().astype({"df": str}).rename_axis(None)
        return Summary.build(f"Pooled curve of {self._basis.name}", facts, tables)

    def __repr__(self) -> str:
        return str(self._view())

    def _repr_html_(self) -> str:
        return self._view().as_html()


def pool_curves(
    table: pd.DataFrame,
    *,
    predictors: str | None = None,
    within: Hashable = None,
    method: Literal["reml", "ml", "fixed"] = "reml",
    basis: Mapping[str, object] | None = None,
) -> PooledCurve:
    """Pool the sites' curves by multivariate meta-analysis (Gasparrini, Armstrong and Kenward 2012), as R's mixmeta.

    The model is `theta_i ~ N(X_i beta, S_i + Psi)`, where `theta_i` holds site `i`'s coefficients and `Psi` is free.

    Args:
        table: From `by_site` with a spline or cross-basis exposure, or from `load_sites`. For curves that were fitted
            elsewhere, any table with a list of coefficients in `coef` and their covariance in `vcov`: a matrix, or its
            lower triangle column by column.
        predictors: A formula's right side on the table's columns, such as `"mean_temp + C(region)"`.
        within: The column of a level above the sites, such as their country, which gets a covariance of its own.
        method: `"reml"`, `"ml"`, or `"fixed"` for `Psi = 0`.
        basis: What `coef` refers to, spelled as `argvar` with all of its knots. Each site's own can stand in a column
            `basis`. Without either, the result has `params`, tests and shrunken coefficients, but no curve.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> table = pd.DataFrame({"coef": [[0.1, 0.3], [0.2, 0.5], [0.0, 0.4]], "vcov": [[0.01, 0.002, 0.01]] * 3})
        >>> pooled = envcc.pool_curves(table, basis={"fun": "ns", "knots": [15], "Boundary.knots": [0, 30]})
        >>> pooled.params.round(3).tolist(), pooled.curve(30, center=15)["rr"].round(2).tolist()
        ([0.1, 0.4], [1.45])
    """
    check_option("method", method, ("reml", "ml", "fixed"))
    check_within(within, method)
    stage = CurveStage.fit(Table.plain(table).frame, predictors, within, method, basis)
    meta = stage.meta
    return PooledCurve(
        stage.basis,
        *meta.mean(),
        i2=1 - meta.q_df / max(meta.q, meta.q_df),
        q=meta.q,
        q_pvalue=meta.q_pvalue,
        n_sites=len(stage.curves),
        _distribution=stage.distribution,
        _is_pooled=True,
        _stage=stage,
    )


def _figures(curve: SiteCurve, at: float, center: float, per: float) -> Any:
    """What `by_site` was asked: one point of the curve or, for a straight one, an increase."""
    if np.isnan(at):
        center = float(curve.percentiles(50)[0])
        at = center + np.nan_to_num(per)
    columns = curve._basis.columns(np.array([at, center]))
    return contrast_table(columns[:1] - columns[1:], curve._beta, curve._covariance, 0.05)[FIGURES].to_numpy()[0]
