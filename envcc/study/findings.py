"""One design's estimates, in the form that suits the exposure."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from envcc.answers.contrast import announce
from envcc.answers.contrasts import Contrasts
from envcc.answers.effect import two_sided_pvalue
from envcc.answers.minimum import Center
from envcc.errors import ConvergenceError, DataError, LeftOutWarning, collecting_warnings, warn
from envcc.models import CaseCrossoverFit, Effect, SeriesFit, case_crossover
from envcc.models.crossover import Adjustment
from envcc.models.fit import answers_of
from envcc.models.series_fit import inference_of
from envcc.referents import Design
from envcc.series.linked import LinkedCases, linkage_of
from envcc.study.analysis import Analysis
from envcc.study.curves import Curve
from envcc.study.differences import differences
from envcc.study.exposure import Exposure
from envcc.study.left_out import left_out, study_facts
from envcc.study.rows import saved_rows, single_effects
from envcc.study.targets import Group, Target, groups_of, keyed

ESTIMATORS: dict[str, Adjustment | None] = {"naive": None, "adjusted": "fixed-count", "calibrated": "calibrated"}


@dataclass(frozen=True, eq=False)
class Findings:
    """The fits by estimator, and the answers that are asked of them.

    Attributes:
        headline: The estimator to quote.
        listed: Every answer that the table of estimates gives.
        targets: Those that the other parts of a study follow.
    """

    analysis: Analysis
    fits: Mapping[str, CaseCrossoverFit]
    headline: str
    exposure: Exposure
    groups: Sequence[Group]
    listed: Sequence[Target]
    targets: Sequence[Target]
    curve: Curve | None = None
    autocorrelation: int = 0

    @property
    def fit(self) -> CaseCrossoverFit:
        return self.fits["naive"]

    @property
    def best(self) -> CaseCrossoverFit:
        return self.fits[self.headline]

    @property
    def model(self) -> Contrasts:
        return answers_of(self.fit).regression("fit")

    @property
    def has_bias(self) -> bool:
        """Whether the design has a selection bias at all."""
        return inference_of(self.fit).has_selection_bias

    @property
    def is_adjusted(self) -> bool:
        """Whether the adjustments change anything. On a seasonal baseline they do under any design."""
        return self.has_bias or bool(self.analysis.df_per_year)

    @cached_property
    def series(self) -> tuple[str, ...]:
        """The columns that tell one series of counts from another: the sites, and any of the cases' own."""
        analysis = self.analysis
        if not isinstance(analysis.data, LinkedCases):
            return analysis.site
        with collecting_warnings():  # the fit has given them
            read = [*analysis.site, *analysis.parsed.columns, analysis.offset]
            return tuple(map(str, linkage_of(analysis.data, read).series))

    @property
    def has_groups(self) -> bool:
        return bool(self.groups[0].modifier)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each listed answer and each estimator; without a selection bias, for the one estimator."""
        fits = self.fits if self.is_adjusted else {"naive": self.fit}
        parts = [answered(fit, self.listed).assign(estimator=name) for name, fit in fits.items()]
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def main(self) -> pd.DataFrame:
        """The headline estimate of each target."""
        with collecting_warnings():  # the estimates give them
            return answered(self.best, self.targets)

    @cached_property
    def differences(self) -> pd.DataFrame:
        return differences(answers_of(self.best), self.targets, self.curve)

    @cached_property
    def checks_by_target(self) -> list[pd.DataFrame]:
        """Those of the headline fit. None for the levels of a category, which `checks` cannot be asked for singly."""
        with collecting_warnings(), suppress(DataError):  # the estimates give the warnings
            return [self.best.checks(**target.keywords) for target in self.targets if target.place is None]
        return []

    @cached_property
    def checks(self) -> pd.DataFrame:
        """One row a check, on a target for which it is flagged, if there is one."""
        if not self.checks_by_target:
            with collecting_warnings():
                return self.best.checks()
        every = pd.concat(self.checks_by_target)
        return every.sort_values("flagged", ascending=False, kind="stable").drop_duplicates("check").sort_index()

    @cached_property
    def effects(self) -> dict[str, Effect]:
        """By estimator, where the exposure has one effect. Beside groups it is the reference group's, and says so."""
        return {} if self.curve else single_effects(self.analysis, self.fits)

    @cached_property
    def table(self) -> pd.DataFrame:
        """What `envcc fit` saves."""
        return saved_rows(self.analysis, self.fits, self.exposure, self.curve)

    @property
    def facts(self) -> list[tuple[str, str]]:
        dropped = "\n".join(f"{name} {why}" for name, why in self.fit.dropped.items())
        lagged = f"residuals up to lag {self.autocorrelation} are columns" if self.autocorrelation else ""
        given = ", ".join(f"{name} = {value}" for name, value in (self.analysis.given or {}).items())
        more = self.analysis.additions | {"Autocorrelation": lagged, "Columns dropped": dropped, "Modifiers": given}
        return [*study_facts(self.analysis, self.fit), *((label, text) for label, text in more.items() if text)]

    @property
    def record(self) -> dict[str, Any]:
        """Everything, for JSON. The keys are the same for every kind of exposure."""
        effects = {name: self.effects[name].to_dict() if name in self.effects else None for name in ESTIMATORS}
        naive, adjusted = self.effects.get("naive"), self.effects.get("adjusted")
        return {
            **self.analysis.record,
            "design": str(self.fit.design),
            **effects,
            "bias": naive.coef - adjusted.coef if naive and adjusted else None,
            "n_events": self.fit.n_events,
            "n_days": self.fit.n_days,
            "dispersion": self.fit.dispersion,
            "dropped": self.fit.dropped,
            "autocorrelation": self.autocorrelation,
            "center": self.curve and self.curve.center,
            "rows": self.table,
            "df_per_year": self.analysis.df_per_year,
            "checks": self.checks,
            "left_out": left_out(self.analysis, self.fit).record,
            "headline": self.headline,
        }

    def whole_curves(self) -> pd.DataFrame:
        """The headline curve of each group, over the range of its days."""
        assert self.curve is not None
        grid, centers = self.curve.grid, self.curve.centers
        with collecting_warnings():  # the estimates give them
            tables = [
                self.best.curve(grid(group), center=center, given=group.given) for group, center in centers.items()
            ]
        return keyed((group.keys | {"center": center} for group, center in centers.items()), tables)


def find(
    analysis: Analysis,
    design: Design,
    *,
    autocorrelation: int = 0,
    at: Sequence[float] | None = None,
    center: Center | None = None,
    seeks_minimum: bool = False,
) -> Findings:
    """Fit, adjust both ways, and settle what to ask. `seeks_minimum` lets a curve's minimum be its default centre."""
    analysis = analysis.for_designs([design])
    fit = case_crossover(analysis.formula, analysis.data, design, autocorrelation=autocorrelation, **analysis.keywords)
    answers = answers_of(fit)
    model = answers.regression("fit")
    exposure = Exposure.of(analysis, model, has_points=at is not None or center is not None)
    groups, fits = groups_of(answers, exposure, analysis.given), _adjusted(fit, analysis.df_per_year)
    is_adjusted = inference_of(fit).has_selection_bias or bool(analysis.df_per_year)
    # The ends of a curve are large effects, for which the bias is not additive.
    preferred = ["calibrated"] * (exposure.kind == "curve") + ["adjusted"]
    headline = next((name for name in preferred if is_adjusted and name in fits), "naive")
    curve = Curve.of(fits[headline], groups, at, center, seeks_minimum) if exposure.kind == "curve" else None
    listed = curve.listed() if curve else _slopes(analysis, model, exposure, groups)
    contrasts = {target: target.ask(model).contrast for target in listed}
    announce(contrasts.values())
    if len(listed) == 1:
        answers.estimable.one(contrasts[listed[0]])  # says why, if it cannot be estimated
    wanted = curve.ends(listed) if curve else listed
    weights = {target: answers.estimable.reduce(contrasts[target]) for target in wanted}
    # Below a threshold a curve is level by its form, and there is nothing to follow.
    targets = [target for target, row in weights.items() if row.any() and not np.isnan(row).any()]
    return Findings(analysis, fits, headline, exposure, groups, listed, targets, curve, autocorrelation)


def answered(fit: SeriesFit, targets: Sequence[Target]) -> pd.DataFrame:
    """Each target's keys, and its estimate with a 95% interval."""
    answers = answers_of(fit)
    rows = [answers.estimable.reduce(target.ask(answers.regression("fit")).contrast) for target in targets]
    table = answers.table(np.vstack([np.empty((0, len(answers.beta))), *rows]), 0.05)
    table["pvalue"] = two_sided_pvalue(table["coef"], table["se"])
    if not targets:
        return table
    if targets[0].at is None:
        table["per"] = float(targets[0].per)
    return keyed((target.keys for target in targets), (table.iloc[[row]] for row in range(len(table))))


def _slopes(analysis: Analysis, model: Contrasts, exposure: Exposure, groups: Sequence[Group]) -> list[Target]:
    """One interquartile range serves the whole study."""
    columns = list(enumerate(exposure.levels)) if exposure.kind == "columns" else [(None, "")]
    targets = [Target(group, analysis.per, place=place, level=level) for place, level in columns for group in groups]
    per = targets[0].ask(model).per
    return [replace(target, per=per) for target in targets]


def _adjusted(fit: CaseCrossoverFit, df_per_year: float | None) -> dict[str, CaseCrossoverFit]:
    fits = {}
    for name, method in ESTIMATORS.items():
        try:
            fits[name] = fit.adjust(method, df_per_year) if method else fit
        except ConvergenceError as error:
            warn(f"The {method} estimate is missing. {error}", LeftOutWarning)
    return fits
