"""Random-effects meta-analysis of the sites' estimates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from envcc._arguments import check_option, finite_number
from envcc.answers.burden import Range
from envcc.answers.draws import Seed
from envcc.answers.effect import Effect, critical_value, ratio, two_sided_pvalue
from envcc.answers.summary import Summary, number
from envcc.engine.products import Array
from envcc.errors import DataError, counted
from envcc.pooling.burdens import burdens, read_days
from envcc.pooling.lines import as_lines
from envcc.pooling.meta import MetaAnalysis, Method, meta_analyse
from envcc.pooling.poolable import CONTRAST, check_within, common_contrast, fitted_sites, warn_if_sparse
from envcc.pooling.predictors import Predictors, read_groups
from envcc.series.frames import Frame
from envcc.series.table import Table

DESCRIPTIVE = ("n_events", "n_days", "reason", *CONTRAST, "step")


@dataclass(frozen=True, eq=False)
class _SecondStage:
    meta: MetaAnalysis
    predictors: Predictors
    within: Hashable
    table: pd.DataFrame
    fitted: Array


@dataclass(frozen=True, repr=False)
class PooledEffect(Effect):
    """An `Effect` pooled over sites. With predictors, it is the mean of the effects that they predict for the sites.

    Attributes:
        tau2: The variance of the true effects between sites, beyond what predictors and groups explain.
        i2: The share of the estimates' residual variance that is between sites or groups, from 0 to 1.
        q: Cochran's statistic.
        q_pvalue: Its p-value, against one effect for all sites with the same predictors.
        n_sites: The number of sites pooled.
        tau2_groups: The variance between the groups of `within`, or zero.
    """

    tau2: float
    i2: float
    q: float
    q_pvalue: float
    n_sites: int
    tau2_groups: float = 0.0
    _stage: _SecondStage | None = field(default=None, compare=False)

    def sites(self) -> pd.DataFrame:
        """Each site's estimate shrunken toward what the others predict for it, laid out as `by_site` does.

        The estimate is `m + tau^2 (coef - m) / (tau^2 + se^2)`, where `m` is the site's prediction. Its variance is
        `var(m) + tau^2 se^2 / (tau^2 + se^2)` (Gasparrini, Armstrong and Kenward 2012).

        Examples:
            >>> import pandas as pd
            >>> import envcc
            >>> table = pd.DataFrame({"coef": [0.1, 0.4, -0.2, 0.25], "se": [0.05, 0.1, 0.12, 0.07]})
            >>> envcc.pool(table).sites()["coef"].round(2).tolist()
            [0.1, 0.36, -0.12, 0.24]
        """
        stage = self._second_stage()
        shrunken = _intervals(*stage.meta.sites(), stage.meta.column_df.min(), self.alpha).drop(columns="pvalue")
        shrunken = shrunken.set_axis(np.flatnonzero(stage.fitted)).reindex(range(len(stage.table)))
        table = stage.table.copy()
        for position, (name, column) in enumerate(shrunken.items(), start="site" in table.columns):
            table.insert(int(position), name, column.to_numpy())
        return table

    def coefficients(self) -> pd.DataFrame:
        """The meta-regression: `coef, se, low, high, pvalue` by column. A slope is the change in the log rate ratio.

        Examples:
            >>> import pandas as pd
            >>> import envcc
            >>> table = pd.DataFrame({"coef": [0.1, 0.2, 0.3, 0.4], "se": 0.1, "latitude": [30, 40, 50, 60]})
            >>> envcc.pool(table, predictors="latitude").coefficients()["coef"].round(3).to_dict()
            {'Intercept': -0.2, 'latitude': 0.01}
        """
        stage = self._second_stage()
        table = _intervals(stage.meta.beta, np.diag(stage.meta.covariance), stage.meta.column_df, self.alpha)
        return table[["coef", "se", "low", "high", "pvalue"]].set_axis(stage.predictors.names)

    def term_tests(self) -> pd.DataFrame:
        """A Wald test of each predictor: `statistic, df, pvalue`. It is chi-squared, or F under Hartung and Knapp.

        Examples:
            >>> import pandas as pd
            >>> import envcc
            >>> table = pd.DataFrame({"coef": [0.1, 0.2, 0.3, 0.4], "se": 0.1, "latitude": [30, 40, 50, 60]})
            >>> envcc.pool(table, predictors="latitude").term_tests()["statistic"].round(3).to_dict()
            {'latitude': 5.0}
        """
        stage = self._second_stage()
        return stage.meta.term_tests(stage.predictors.terms)

    def predict(self, at: Mapping[str, object] | pd.DataFrame) -> pd.DataFrame:
        """The mean effect in sites with these values of the predictors, with its confidence interval.

        Examples:
            >>> import pandas as pd
            >>> import envcc
            >>> table = pd.DataFrame({"coef": [0.1, 0.2, 0.3, 0.4], "se": 0.1, "latitude": [30, 40, 50, 60]})
            >>> envcc.pool(table, predictors="latitude").predict({"latitude": [35, 55]})["coef"].round(3).tolist()
            [0.15, 0.35]
        """
        stage = self._second_stage()
        values, rows = stage.predictors.at(at)
        effects = _intervals(*stage.meta.predict(rows), stage.meta.column_df.min(), self.alpha)
        table = pd.concat([values, effects], axis=1)
        return table.set_axis(at.index) if isinstance(at, pd.DataFrame) else table

    def attributable(
        self,
        data: Frame,
        *,
        center: float,
        between: Range | None = None,
        direction: Literal["forward"] = "forward",
        draws: int = 1000,
        seed: Seed = None,
        alpha: float = 0.05,
        outcome: Hashable = None,
        exposure: Hashable = None,
        site: Hashable | Sequence[Hashable] = None,
        date: Hashable = None,
        lag: int | Sequence[int] | None = None,
    ) -> pd.DataFrame:
        """The events attributable to a linear exposure in each site, from its shrunken slope, and in all of them.

        The arguments and the table are those of `PooledCurve.attributable`. The excess over a guideline is
        `center=15, between=(15, None)`. `by_site` notes the data's columns in its table's `attrs` if the exposure is a
        column, a `lag` or a `lag_mean`. Otherwise, or after a merge or a file, name them and the `lag`. `exposure`
        must then be in the units of the slope.

        Examples:
            >>> import envcc
            >>> city = envcc.datasets.synthetic()
            >>> years = city.assign(year=city["date"].dt.year)  # four stand-ins for sites
            >>> pooled = envcc.pool(envcc.by_site("death ~ pm10", years, site="year", per=10))
            >>> pooled.attributable(years, center=45, between=(45, None))["site"].tolist()
            [2015, 2016, 2017, 2018, 'all']
        """
        check_option("direction", direction, ("forward",))
        stage, center = self._second_stage(), finite_number("center", center)
        lines = as_lines(stage.table, stage.fitted, stage.meta, stage.predictors, stage.within, self.per)
        days = read_days(lines, data, outcome, exposure, site, date, lag)
        table = burdens(lines, days, center, between, draws, seed, alpha, is_joint=True)
        table.attrs = {"variable": lines.basis.label, "direction": direction, "alpha": alpha}
        return table

    def to_dict(self) -> dict[str, Any]:
        """Every attribute by name."""
        return {name: value for name, value in super().to_dict().items() if name != "_stage"}

    def _second_stage(self) -> _SecondStage:
        if self._stage is None:
            raise DataError("This effect has no sites. Get it from envcc.pool(table).")
        return self._stage

    def _facts(self) -> list[tuple[str, str]]:
        over, spread, more = counted(self.n_sites, "site"), f"tau² = {number(self.tau2)}", []
        if stage := self._stage:
            if stage.within is not None:
                over += f" in {stage.table[stage.within][stage.fitted].nunique():,} groups of {stage.within}"
                spread += f" within groups and {number(self.tau2_groups)} between them"
            if stage.predictors.terms:
                more.append(("Predictors", f"{', '.join(stage.predictors.terms)}; the effect is the sites' mean"))
            if np.isfinite(df := stage.meta.column_df.min()):
                kind = "Hartung–Knapp, t" if stage.within is None else "t"
                more.append(("Interval", f"{kind} on {counted(df, 'degree')} of freedom"))
        spread += f", I² = {self.i2:.0%}, Q = {number(self.q)} (p = {number(self.q_pvalue, 2)})"
        return [*super()._facts(), ("Pooled over", over), ("Heterogeneity", spread), *more]

    def _view(self) -> Summary:
        if not (self._stage and self._stage.predictors.terms):
            return super()._view()
        increase = "" if np.isnan(self.per) else f", per {self.per:g}"
        tables = {"Meta-regression of the log rate ratio": self.coefficients()}
        return Summary.build(f"Mean effect of {self.term}{increase}", self._facts(), tables)


def pool(
    table: pd.DataFrame,
    *,
    predictors: str | None = None,
    within: Hashable = None,
    method: Method = "reml",
    interval: Literal["normal", "hartung-knapp"] = "normal",
    alpha: float = 0.05,
) -> PooledEffect:
    """Pool the sites' estimates with the weights `1 / (se^2 + tau^2)`, as R's `metafor::rma` and `rma.mv`.

    `i2` is `tau^2 / (tau^2 + s^2)`, with the typical variance `s^2` of Higgins and Thompson (2002). With predictors,
    `coef` is the mean of the sites' predicted effects, each site counting once. For a plain numeric predictor that is
    the effect at its mean. The intercept is in `coefficients()`.

    Args:
        table: From `by_site`, or any with `coef` and `se`. Rows without an estimate are left out, with a warning.
            Where it has `exposure`, `per`, `at`, `center` or `given`, the sites must agree in them.
        predictors: A formula's right side on the table's columns, such as `"latitude + C(region)"`.
        within: The column of a level above the sites, such as their country, which gets a variance of its own.
        method: How `tau^2` is estimated: `"reml"`, `"ml"`, `"dl"` (DerSimonian and Laird 1986), or `"fixed"` at zero.
        interval: The normal one is too narrow when the sites are few and differ. `"hartung-knapp"` scales the variance
            by the weighted residuals' mean square and uses t (Knapp and Hartung 2003). With `within` it only uses t,
            on degrees of freedom from the groups.
        alpha: One minus the level of the interval.

    Examples:
        >>> import pandas as pd
        >>> import envcc
        >>> table = pd.DataFrame({"coef": [0.1, 0.4, -0.2, 0.25], "se": [0.05, 0.1, 0.12, 0.07]})
        >>> pooled = envcc.pool(table, interval="hartung-knapp")
        >>> round(pooled.coef, 3), round(pooled.low, 3), round(pooled.high, 3)
        (0.144, -0.248, 0.537)
    """
    check_option("method", method, ("reml", "ml", "dl", "fixed"))
    check_option("interval", interval, ("normal", "hartung-knapp"))
    rows = Table.plain(table)
    table = rows.frame
    if "curve" in table.columns and ("coef" not in table.columns or table["coef"].isna().all()):
        raise DataError("The exposure is a curve in each site. Use envcc.pool_curves(table).")
    check_within(within, method)
    coef, se = rows.numbers("coef"), rows.numbers("se")
    if (se <= 0).any():
        raise DataError(f"The standard error 'se' is not positive in {rows.describe(se <= 0)}. Correct it.")
    fitted = fitted_sites(table, ~np.isnan(coef + se))
    used, coef, variance = table[fitted], coef[fitted], se[fitted] ** 2
    exposure, per = common_contrast(used)
    design = Predictors.read(predictors, used)
    groups = read_groups(within, used, design.matrix)
    meta = meta_analyse(
        coef[:, None], variance[:, None, None], design.matrix, groups, method=method, hartung_knapp=interval != "normal"
    )
    tau2, tau2_groups = meta.psi.item(), meta.psi_groups.item()
    warn_if_sparse(used, int((~fitted).sum()), coef - design.matrix @ meta.beta[:, 0], variance, tau2 + tau2_groups)
    mean = _intervals(*meta.mean(), meta.column_df.min(), alpha)
    kept = table[
        [name for name in table.columns if name in ("site", *DESCRIPTIVE, *design.values) and name not in mean]
    ]
    kept = kept[sorted(kept.columns, key=lambda name: name != "site")].copy()
    if within is not None:
        kept[within] = rows.column(within).array
    return PooledEffect(
        exposure or "the exposure",
        per,
        **{name: float(mean[name].item()) for name in ("coef", "se", "low", "high", "pvalue")},
        alpha=alpha,
        given=str(next(iter(used["given"].dropna()), "")) if "given" in used.columns else "",
        tau2=tau2,
        i2=meta.i2,
        q=meta.q,
        q_pvalue=meta.q_pvalue,
        n_sites=len(coef),
        tau2_groups=tau2_groups,
        _stage=_SecondStage(meta, design, within, kept, fitted),
    )


def _intervals(coef: Array, variance: Array, df: float | Array, alpha: float) -> pd.DataFrame:
    """Intervals from t on `df` degrees of freedom, which are normal ones where that is infinite."""
    coef, se = np.ravel(coef), np.sqrt(np.maximum(np.ravel(variance), 0))
    margin, pvalue = critical_value(alpha) * se, two_sided_pvalue(coef, se)
    if np.isfinite(df).all():
        with np.errstate(divide="ignore", invalid="ignore"):
            margin, pvalue = -stdtrit(df, alpha / 2) * se, 2 * stdtr(df, -np.abs(coef / se))
    logs = {"coef": coef, "se": se, "low": coef - margin, "high": coef + margin}
    ratios = {"rr": ratio(coef), "rr_low": ratio(coef - margin), "rr_high": ratio(coef + margin)}
    return pd.DataFrame({**logs, **ratios, "pvalue": pvalue})
