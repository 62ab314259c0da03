"""What every estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from envcc._arguments import read_per
from envcc.answers.contrasts import Contrasts, find_term
from envcc.answers.effect import (
    Effect,
    contrast_table,
    critical_value,
    curve_table,
    finite_numbers,
    ratio,
    two_sided_pvalue,
)
from envcc.answers.summary import Summary, number
from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.errors import DataError, LeftOutWarning, first_few, warn
from envcc.formula.layout import Layout
from envcc.models.estimation import Estimate
from envcc.series.sample import Sample


@dataclass(frozen=True)
class Description:
    """What a summary says besides the numbers: a title, labelled facts and notes."""

    title: str
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Model:
    """The formula and the likelihood behind a regression."""

    layout: Layout
    estimate: Estimate

    @property
    def contrasts(self) -> Contrasts:
        return Contrasts(self.layout, self.estimate.rank)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit:
    """Coefficients on the log scale with their covariance, under statsmodels' names.

    Fits pickle, for passing between processes. A pickle need not open in another release: store the tables.

    Attributes:
        params: The coefficients by column. Dropped columns are not among them.
        n_events: The number of events that the fit used.
    """

    params: pd.Series
    n_events: float
    _covariance: Array
    _description: Description
    _model: Model | None = field(default=None)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The Wald statistics, `params / bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from the normal distribution. A penalized spline's columns have none."""
        penalized = self._model.estimate.columns.splines if self._model else {}
        hidden = [name for term in penalized for name in self._terms[term]]
        return two_sided_pvalue(self.params, self.bse).mask(self.params.index.isin(hidden))

    @property
    def dispersion(self) -> float:
        """The variance of the counts over their mean. It is 1 by assumption except on a daily series."""
        return 1.0

    @property
    def dropped(self) -> dict[str, str]:
        """The columns that were dropped, each with its reason."""
        return dict(self._model.estimate.dropped) if self._model else {}

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `1 - alpha` intervals, in the columns 0 and 1."""
        return pd.DataFrame(self._intervals(alpha), self.params.index)

    def effect(self, term: str | None = None, *, per: float | str = 1, alpha: float = 0.05) -> Effect:
        """The effect of an increase in one term.

        Args:
            term: A term, one column of a term, or a variable that only one term reads. By default the exposure.
            per: The increase, or `"iqr"` for the term's interquartile range over the usable rows.
            alpha: One minus the level of the interval.
        """
        name, columns = self._find(term)
        if len(columns) > 1:
            raise DataError(
                f"{name} has {len(columns)} columns, so no single effect. Use curve() for a spline, group_effects() "
                f"for an interaction, or name one column: {first_few(map(repr, columns))}."
            )
        if columns[0] in self.dropped:
            raise DataError(f"{columns[0]!r} was dropped: it {self.dropped[columns[0]]} within the sets.")
        size, position = self._increase(per, columns[0]), self.params.index.tolist().index(columns[0])
        coef, se = float(self.params.to_numpy()[position]), float(np.sqrt(self._covariance[position, position]))
        low, high = sorted((self._intervals(alpha)[position] * size).tolist())
        return Effect(
            columns[0], size, coef * size, se * abs(size), low, high, float(two_sided_pvalue(coef, se)), alpha
        )

    def curve(self, at: Any, *, center: float, term: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The exposure-response curve; for a cross-basis, summed over the lags.

        Every term that reads the same variable at the same lags takes part, so `temp + I(temp ** 2)` is one curve.

        Args:
            at: Values of the variable, in its own units.
            center: The value at which the rate ratio is 1.
            term: By default the exposure.
            alpha: One minus the level of the intervals.

        Returns:
            The columns `value, coef, se, rr, rr_low, rr_high`.
        """
        name, at, center = (
            self._find(term)[0],
            finite_numbers("at", at),
            finite_numbers("center", center, single=True)[0],
        )
        contrasts = self._contrasts("curve")
        table = self._table(contrasts.curve(name, at, center), alpha)
        return curve_table(table, "value", at, variable=contrasts.variable(name), center=float(center), alpha=alpha)

    def lag_response(self, at: float, *, center: float, term: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The effect at each lag of a cross-basis, of one day at `at` rather than at `center`.

        Returns:
            The columns `lag, coef, se, rr, rr_low, rr_high`.
        """
        name, at, center = (
            self._find(term)[0],
            finite_numbers("at", at, True)[0],
            finite_numbers("center", center, True)[0],
        )
        contrasts = self._contrasts("lag_response")
        lags, rows = contrasts.by_lag(name, at, center)
        table = self._table(rows, alpha)
        return curve_table(
            table, "lag", lags, variable=contrasts.variable(name), at=float(at), center=float(center), alpha=alpha
        )

    def group_effects(
        self, term: str | None = None, *, by: str | None = None, per: float | str = 1, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The effect in each group of a model such as `pm10 + pm10:C(age)`, with Wald tests of the differences.

        Args:
            term: By default the exposure.
            by: The modifier, such as `"C(age)"`, if there are several. The others stay at their first levels.
            per: As in `effect`.
            alpha: One minus the level of the intervals.

        Returns:
            One row a group, with `group, coef, se, low, high, rr, rr_low, rr_high, pvalue`; its `difference` from
            the first group with `difference_se` and `difference_pvalue`; and `heterogeneity_pvalue`, the test that
            all groups share one effect.
        """
        (name, columns), contrasts = self._find(term), self._contrasts("group_effects")
        modifiers = contrasts.modifiers(name)
        chosen = [key for key in modifiers if by is None or key in (by, f"C({by})")]
        if len(chosen) != 1:
            choices = f"Set by= to one of {', '.join(map(repr, modifiers))}."
            raise DataError(choices if modifiers else f"No category modifies {name}. Add a term like {name}:C(age).")
        if isinstance(per, str) and len(columns) > 1:
            raise DataError(f"per={per!r} needs the exposure as a term of its own, as in pm10 + pm10:C(age).")
        size = self._increase(per, columns[0])
        slopes = contrasts.by_group(name, modifiers[chosen[0]]) * size
        table = self._table(slopes, alpha)
        table.insert(0, "group", modifiers[chosen[0]].levels)
        estimable = slopes[~np.isnan(slopes).any(axis=1)]
        differences = contrast_table((slopes - slopes[0])[1:], self.params.to_numpy(), self._covariance, alpha)
        differences.index += 1
        table = table.assign(
            pvalue=two_sided_pvalue(table["coef"], table["se"]),
            difference=differences["coef"],
            difference_se=differences["se"],
            difference_pvalue=two_sided_pvalue(differences["coef"], differences["se"]),
            heterogeneity_pvalue=self._joint_pvalue(estimable[1:] - estimable[:1]),
        )
        table.attrs = {"term": name, "per": size, "alpha": alpha}
        return table

    def summary(self, alpha: float = 0.05) -> Summary:
        """The model, what it used and left out, and the coefficients, as text that a notebook shows as tables."""
        description, tables, intervals = self._describe(), {}, self._intervals(alpha)
        facts, level = list(description.facts), f"{100 * (1 - alpha):g}%"
        if self.dropped:
            facts.append(("Columns dropped", "\n".join(f"{name} {why}" for name, why in self.dropped.items())))
        table = pd.DataFrame({"coef": self.params, **self._more_columns(), "se": self.bse})
        table = table.assign(low=intervals[:, 0], high=intervals[:, 1], p=self.pvalues)
        table["rr"] = [f"{value:.4f}" if value < 1e6 else number(value) for value in ratio(self.params)]
        if self._model and (splines := self._model.estimate.columns.splines):
            df = pd.Series(self._model.estimate.df, self.params.index)
            reached = (f"{term}: {df.reindex(self._terms[term]).sum():.2f} effective df" for term in splines)
            facts.append(("Penalized", "\n".join(reached)))
            table = table.drop(index=[name for term in splines for name in self._terms[term]], errors="ignore")
        if len(table):
            tables[f"Coefficients per unit, on the log scale, with {level} intervals"] = table
        notes, exposure = list(description.notes), self._find(None)[0]
        for modifier in self._model.contrasts.modifiers(exposure) if self._model else ():
            groups = self.group_effects(by=modifier, alpha=alpha)
            test = f"test of a difference: p = {number(groups['heterogeneity_pvalue'].iloc[0], 2)}"
            shown = groups.set_index("group").rename_axis(None)[["coef", "se", "low", "high", "pvalue"]]
            tables[f"Effect per unit in each group of {modifier} ({test})"] = shown.rename(columns={"pvalue": "p"})
            notes.append(f"With {modifier} as a modifier, effect() is not the overall effect. See group_effects().")
        return Summary.build(description.title, facts, tables, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _describe(self) -> Description:
        return self._description

    def _more_columns(self) -> Mapping[str, pd.Series]:
        """Columns that the summary shows beside the coefficients."""
        return {}

    def _intervals(self, alpha: float) -> Array:
        margin = critical_value(alpha) * np.sqrt(np.diag(self._covariance))
        return self.params.to_numpy()[:, None] + np.outer(margin, [-1, 1])

    @property
    def _terms(self) -> Mapping[str, Sequence[str]]:
        return self._model.estimate.columns.terms if self._model else {name: [name] for name in self.params.index}

    def _find(self, term: str | None) -> tuple[str, list[str]]:
        return find_term(term, self._terms, self._model.layout if self._model else None)

    def _contrasts(self, method: str) -> Contrasts:
        if self._model is None:
            raise DataError(f"{method}() needs a regression. This estimator gives one ratio: use effect().")
        return self._model.contrasts

    def _table(self, contrasts: Array, alpha: float) -> pd.DataFrame:
        if np.isnan(contrasts).any():
            warn(
                f"Some rows are missing: they need the dropped columns {first_few(map(repr, self.dropped))}.",
                LeftOutWarning,
            )
        return contrast_table(contrasts, self.params.to_numpy(), self._covariance, alpha)

    def _joint_pvalue(self, contrasts: Array) -> float:
        if not len(contrasts):
            return np.nan
        values = contrasts @ self.params.to_numpy()
        return float(chdtrc(len(values), values @ np.linalg.solve(contrasts @ self._covariance @ contrasts.T, values)))

    def _increase(self, per: float | str, column: str) -> float:
        if (size := read_per(per)) != "iqr":
            return size
        if self._model is None:
            raise DataError("per='iqr' needs a continuous exposure. Leave per out.")
        values = self._model.estimate.pieces.map(_raw_column, self.params.index.get_loc(column))
        low, high = Sample(values).quantiles([0.25, 0.75])
        if low == high:
            raise DataError(f"The interquartile range of {column!r} is zero. Give per as a number.")
        return float(high - low)


def _raw_column(piece: Likelihood, position: int) -> Array:
    return piece.select(np.array([position])).raw_columns()[:, 0, 0]
