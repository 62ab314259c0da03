"""Contrasts meet coefficients: effects, curves and groups, with their intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from envcc.answers import curves, slopes
from envcc.answers.contrast import Contrast, announce
from envcc.answers.contrasts import Contrasts
from envcc.answers.draws import Seed
from envcc.answers.effect import Effect, contrast_table, curve_table, finite_numbers, two_sided_pvalue, wald_effect
from envcc.answers.groups import choose_modifier, grouping
from envcc.answers.minimum import PERCENTILES, Center, Minimum, Search, read_center
from envcc.answers.modifiers import Given, Setting, Settings, describe
from envcc.answers.naming import Choice, Terms, choose
from envcc.answers.question import Asked, Question
from envcc.engine.products import Array, sandwich
from envcc.engine.rank import Rank
from envcc.errors import DataError, LeftOutWarning, first_few, warn
from envcc.formula.readings import argument_of
from envcc.series.calendar import step_label


@dataclass(frozen=True)
class Estimable:
    """Which contrasts a fit can answer.

    Attributes:
        terms: The names of each term's columns: the formula's, and then any that the estimator added.
        rank: Which of those columns were kept.
        dropped: The reason for each of the others.
        copies: For an added column that repeats one of the formula's, that one.
    """

    terms: Mapping[str, Sequence[str]]
    rank: Rank
    dropped: Mapping[str, str] = field(default_factory=dict)
    copies: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [name for names in self.terms.values() for name in names]

    def reduce(self, contrast: Contrast) -> Array:
        """The weights on the kept columns; NaN in a row that needs the effect of a dropped one."""
        weights = np.zeros((len(contrast.weights), self.rank.loadings.shape[1]))
        weights[:, : contrast.weights.shape[1]] = contrast.weights
        return self.rank.reduce(weights) if self.dropped else weights

    def one(self, contrast: Contrast) -> Array:
        """The weights of one answer, or an error. A dropped covariate that repeats a term was reported by the fit."""
        if not np.isnan(reduced := self.reduce(contrast)[0]).any():
            return reduced
        weights = pd.Series(contrast.weights[0], self.names[: contrast.weights.shape[1]])
        needed = [name for name in self.dropped if weights.get(name, 0)]
        if not needed and not contrast.settings:
            return weights.reindex(self.names, fill_value=0.0).to_numpy()[self.rank.kept]
        name, where = (needed or list(self.dropped))[0], f" at {contrast.given}" * bool(contrast.settings)
        raise DataError(
            f"The effect of {contrast.term}{where} cannot be estimated. "
            f"{name!r} was dropped: it {self.dropped[name]} within the sets."
        )


@dataclass(frozen=True)
class Answers:
    """One fit's answers. Without a `model` it has only its columns' own effects.

    Attributes:
        intervals: Gives the limits of some contrasts at a level `alpha`, where they are not Wald's.
    """

    model: Contrasts | None
    estimable: Estimable
    beta: Array
    covariance: Array
    intervals: Callable[[Array, float], Array] | None = None

    def effect(self, terms: Terms, question: Question, alpha: float) -> Effect:
        asked = self.ask(terms, question)
        effect = self.answer(asked, alpha)
        announce([asked.contrast])
        return effect

    def ask(self, terms: Terms, question: Question) -> Asked:
        choices = self.choose(terms)
        formulas = [] if self.model is None else [term.name for term in self.model.fitted_layout.terms]
        if self.model is not None and all(choice.term in formulas for choice in choices):
            return self.settled(question, choices).ask(self.model, choices)
        return self._of_columns(choices, question)

    def settled(
        self, question: Question, choices: list[Choice] | None = None, more: Settings | None = None
    ) -> Question:
        """With this fit's minimum in the place of `center="min"`. `more` are settings beside its `given`."""
        if question.center != "min":
            return question
        given = {**self.regression("center='min'").read(question.given), **(more or {})}
        return replace(question, center=self.centered("min", choices or self.choose(None), given))

    def centered(self, center: Center, choices: list[Choice], given: Settings) -> float:
        return self.search(choices, given).lowest() if isinstance(center, str) else center

    def search(self, choices: list[Choice], given: Settings, percentiles: Sequence[float] = PERCENTILES) -> Search:
        """For the minimum of the terms' curve, between these percentiles of its axis."""
        model = self.regression("minimum")
        term, _, axis = (sweeps := curves.sweeps_of(model, choices, given))[0]
        if (lead := model.lead(term, given)).levels is not None and argument_of(lead.factor) == axis.variable:
            raise DataError(f"{term.name} has levels, and no curve with a minimum. Give one of them as the centre.")
        days = model.axis_values(term, given)
        middle = days.quantiles([0.5])
        contrast = curves.as_contrast(model, np.empty(0), sweeps, given, middle)

        def rows(points: Array) -> Array:
            every = replace(contrast, weights=curves.against_the_last(sweeps, np.append(points, middle)))
            reduced = self.estimable.reduce(every)
            for row in np.flatnonzero(np.isnan(reduced).any(axis=1)):
                reduced[row] = self.estimable.one(replace(every, weights=every.weights[[row]]))
            return reduced

        search = Search(rows, self.beta, self.covariance, (np.nan, np.nan), axis.label, given=contrast.given)
        return search.among(days, percentiles)

    def minimum(
        self, terms: Terms, given: Given, percentiles: Sequence[float], draws: int, seed: Seed, alpha: float
    ) -> Minimum:
        model, choices = self.regression("minimum"), self.choose(terms)
        settings = model.read(given)
        minimum = self.search(choices, settings, percentiles).minimum(draws, seed, alpha)
        announce([curves.curve(model, choices, np.array([minimum.value]), minimum.value, settings)])
        return minimum

    def answer(self, asked: Asked, alpha: float = 0.05) -> Effect:
        weights = self.estimable.one(asked.contrast)
        coef, se = float(weights @ self.beta), np.sqrt(max(weights @ self.covariance @ weights, 0))
        effect = wald_effect(asked.contrast.term, asked.per, coef, se, alpha, given=asked.contrast.given)
        if self.intervals is None:
            return effect
        low, high = self.intervals(weights[None], alpha)[0].tolist()
        return replace(effect, low=low, high=high)

    def curve(self, terms: Terms, at: Any, center: Center, given: Given, by: str | None, alpha: float) -> pd.DataFrame:
        model, choices = self.regression("curve"), self.choose(terms)
        at, center = finite_numbers("at", at), read_center(center)

        def rows(settings: Settings, center: float) -> tuple[Any, Contrast]:
            return at, curves.curve(model, choices, at, center, settings)

        return self._along("value", rows, choices, model.read(given), by, center, alpha=alpha)

    def lag_response(
        self, terms: Terms, at: float, center: Center, given: Given, by: str | None, cumulative: bool, alpha: float
    ) -> pd.DataFrame:
        model, choices = self.regression("lag_response"), self.choose(terms)
        at, center = float(finite_numbers("at", at, single=True)[0]), read_center(center)

        def rows(settings: Settings, center: float) -> tuple[Any, Contrast]:
            lags, contrast = curves.by_lag(model, choices, at, center, settings)
            return lags, replace(contrast, weights=contrast.weights.cumsum(axis=0)) if cumulative else contrast

        labels = {"at": at, "alpha": alpha} | ({"cumulative": True} if cumulative else {}) | step_label(model.step)
        return self._along("lag", rows, choices, model.read(given), by, center, **labels)

    def modifiers(self, terms: Terms = None, given: Given = None, of_slope: bool = True) -> dict[str, Setting]:
        """Those of the terms' modifiers that make groups, by name."""
        if self.model is None:
            return {}
        return self._grouping(self.choose(terms), self.model.read(given), of_slope)

    def groups(self, terms: Terms, by: str | None, question: Question, alpha: float) -> pd.DataFrame:
        model, choices = self.regression("group_effects"), self.choose(terms)
        modifier = choose_modifier(self.modifiers(terms, question.given, question.at is None), by, choices[0].term)
        first, *groups = modifier.in_each_group()
        asked = self.settled(question, choices, first).ask(model, choices, first)
        shared = replace(question, per=asked.question.per)
        every = [asked, *(self.settled(shared, choices, group).ask(model, choices, group) for group in groups)]
        contrasts = [each.contrast for each in every]
        announce(contrasts)
        rows = np.vstack([self.estimable.reduce(contrast) for contrast in contrasts])
        table, estimable = self.table(rows, alpha), rows[~np.isnan(rows).any(axis=1)]
        table.insert(0, "group", list(modifier.groups))
        differences = contrast_table((rows - rows[0])[1:], self.beta, self.covariance, alpha)
        differences.index += 1
        others = {key: each for key, each in asked.contrast.settings.items() if key not in first}
        asked = replace(asked, contrast=replace(asked.contrast, settings=others))
        table = table.assign(
            pvalue=two_sided_pvalue(table["coef"], table["se"]),
            difference=differences["coef"],
            difference_se=differences["se"],
            difference_pvalue=two_sided_pvalue(differences["coef"], differences["se"]),
            heterogeneity_pvalue=self.joint_test(estimable[1:] - estimable[:1])[2],
            **asked.columns,
        )
        table.attrs = {**asked.labels, "term": asked.contrast.term, "by": modifier.name, "alpha": alpha}
        if question.center == "min":
            table["center"], table.attrs["center"] = [each.question.center for each in every], "min"
        return table

    def joint_test(self, rows: Array) -> tuple[float, int, float]:
        """Wald's test that all of these contrasts are zero: the statistic, its degrees of freedom and its p-value."""
        variance = sandwich(rows, self.covariance)
        if not (varies := np.diag(variance) > 0).any():
            return np.nan, 0, np.nan
        se = np.sqrt(np.diag(variance)[varies])
        sizes, axes = np.linalg.eigh(variance[np.ix_(varies, varies)] / np.outer(se, se))
        kept = sizes > 1e-14 * sizes[-1]
        statistic = float(((axes.T @ ((rows @ self.beta)[varies] / se))[kept] ** 2 / sizes[kept]).sum())
        return statistic, int(kept.sum()), float(chdtrc(kept.sum(), statistic))

    def choose(self, terms: Terms) -> list[Choice]:
        return choose(terms, self.estimable.terms, None if self.model is None else self.model.layout)

    def regression(self, method: str) -> Contrasts:
        if self.model is None:
            raise DataError(f"{method}() needs a regression. This estimator gives one ratio: use effect().")
        return self.model

    def _grouping(self, choices: list[Choice], given: Settings, of_slope: bool) -> dict[str, Setting]:
        found = (grouping(self.regression("group_effects"), choice, given, of_slope) for choice in choices)
        return {name: setting for each in found for name, setting in each.items()}

    def _along(
        self,
        axis: str,
        rows: Callable[[Settings, float], tuple[Any, Contrast]],
        choices: list[Choice],
        given: Settings,
        by: str | None,
        center: Center,
        **labels: Any,
    ) -> pd.DataFrame:
        """A curve's table or, `by` a modifier, each group's under the one before."""
        model = self.regression("curve")
        modifier = None if by is None else choose_modifier(self._grouping(choices, given, False), by, choices[0].term)
        groups = [{}] if modifier is None else modifier.in_each_group()
        settings = [{**given, **group} for group in groups]
        centers = [self.centered(center, choices, each) for each in settings]
        points, contrasts = zip(*map(rows, settings, centers), strict=True)
        labels["center"] = centers[0] if modifier is None else center
        announce(contrasts)
        table = self.table(np.vstack([self.estimable.reduce(each) for each in contrasts]), labels["alpha"])
        labels["variable"] = model.axis(model.term(choices[0].term), {**given, **groups[0]}).label
        if held := [each for key, each in contrasts[0].settings.items() if key not in groups[0]]:
            labels["given"] = describe(held)
        table = curve_table(table, axis, np.concatenate(points), **labels)
        if modifier is not None:
            table.insert(0, "group", pd.Series(list(modifier.groups)).repeat(len(points[0])).to_numpy())
            table.attrs["by"] = modifier.name
            if center == "min":
                table["center"] = np.repeat(centers, len(points[0]))
        return table

    def table(self, rows: Array, alpha: float) -> pd.DataFrame:
        if np.isnan(rows).any():
            dropped = first_few(map(repr, self.estimable.dropped))
            warn(f"Some rows are missing: they need the dropped columns {dropped}.", LeftOutWarning)
        return contrast_table(rows, self.beta, self.covariance, alpha)

    def _of_columns(self, choices: list[Choice], question: Question) -> Asked:
        """Columns that the estimator added have no history to move, so each is raised by itself."""
        terms, names = self.estimable.terms, self.estimable.names
        if question.given:
            raise DataError(f"Nothing modifies {choices[0].term} in this fit. Leave given out.")
        if wide := [choice.term for choice in choices if choice.column is None and len(terms[choice.term]) > 1]:
            raise DataError(f"{wide[0]} has several columns. Name one: {first_few(map(repr, terms[wide[0]]))}.")
        columns, per = [choice.column or terms[choice.term][0] for choice in choices], question.per
        if per == "iqr":
            originals = [self.estimable.copies.get(name) for name in columns]
            if self.model is None or None in originals:
                raise DataError("per='iqr' needs a continuous exposure. Leave per out.")
            per = slopes.interquartile_range(self.model, self.choose(list(dict.fromkeys(map(str, originals)))), {})
        return Asked(Question(per), Contrast(np.isin(names, columns)[None] * float(per), " + ".join(columns)))
