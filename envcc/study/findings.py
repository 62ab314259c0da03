"""One design's naive, adjusted and calibrated estimates, in the form that suits the exposure."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from envcc.answers.axis import Axis
from envcc.answers.naming import Choice
from envcc.answers.question import Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.errors import ConvergenceError, DataError, LeftOutWarning, collecting_warnings, warn
from envcc.formula.readings import basis_of, readings
from envcc.models import CaseCrossoverFit, Effect, case_crossover
from envcc.models.fit import answers_of
from envcc.referents import Design
from envcc.study.analysis import Analysis
from envcc.study.left_out import left_out, study_facts

ESTIMATORS = {"naive": None, "adjusted": "fixed-count", "calibrated": "calibrated"}
PERCENTILES = [1, 10, 25, 75, 90, 99]
CURVE_POINTS = 200

Kind = Literal["slope", "curve", "groups", "columns"]


class UselessOptionError(DataError):
    """An option has no meaning for this exposure. Unlike a failed fit, it stops a report."""


@dataclass(frozen=True, eq=False)
class Findings:
    """The fits by estimator, and a `table` with a row for each estimator and each contrast.

    Attributes:
        kind: `slope` for one effect, `curve`, `groups` for a slope in each group, or `columns` for anything else,
            such as the levels of a category.
        effects: By estimator, where the exposure has one effect.
        modifiers: The categories in each of whose groups the table has the slope or the curve.
        axis: What a curve runs along.
        center: A curve's value of reference.
        has_points: Whether the user chose a curve's values or its center.
    """

    analysis: Analysis
    fits: Mapping[str, CaseCrossoverFit]
    kind: Kind
    table: pd.DataFrame
    effects: Mapping[str, Effect] = field(default_factory=dict)
    modifiers: Sequence[str] = ()
    axis: Axis | None = None
    center: float | None = None
    autocorrelation: int = 0
    has_points: bool = False

    @property
    def fit(self) -> CaseCrossoverFit:
        return self.fits["naive"]

    @property
    def has_bias(self) -> bool:
        """Whether the design has a selection bias at all."""
        return self.fit._inference.has_selection_bias

    @property
    def is_adjusted(self) -> bool:
        """Whether the adjustments change anything. On a seasonal baseline they do under any design."""
        return self.has_bias or bool(self.analysis.df_per_year)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """Those of the headline fit, on the answers that the table gives."""
        fit, given = self.fits[self.headline], self.analysis.given
        with collecting_warnings(), suppress(DataError):  # the table has given the warnings
            if not self.has_points:
                return fit.checks(per=self.analysis.per, given=given)  # type: ignore[arg-type]
            values = self.table.loc[self.table["value"] != self.center, "value"]
            ends = pd.concat(fit.checks(at=at, center=self.center, given=given) for at in (values.max(), values.min()))
            return ends.sort_values("flagged", ascending=False, kind="stable").drop_duplicates("check").sort_index()
        return fit.checks()

    @property
    def headline(self) -> str:
        """The estimator to quote."""
        return "adjusted" if self.is_adjusted and "adjusted" in self.fits else "naive"

    @property
    def given(self) -> str:
        """The values at which the table holds the modifiers that do not make its groups."""
        return ", ".join(dict.fromkeys(self.table["given"].dropna())) if "given" in self.table else ""

    @property
    def question(self) -> Question | None:
        """The one answer that comparisons follow: the effect, or the curve's highest listed value."""
        if self.center is not None:
            others = self.table.loc[self.table["value"] != self.center, "value"]
            return (
                Question(at=float(others.max()), center=self.center, given=self.analysis.given) if len(others) else None
            )
        return Question(self.effects["naive"].per, given=self.analysis.given) if self.effects else None

    @property
    def facts(self) -> list[tuple[str, str]]:
        dropped = "\n".join(f"{name} {why}" for name, why in self.fit.dropped.items())
        lagged = f"residuals up to lag {self.autocorrelation} are columns" if self.autocorrelation else ""
        more = self.analysis.additions | {
            "Autocorrelation": lagged,
            "Columns dropped": dropped,
            "Modifiers": self.given,
        }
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
            "center": self.center,
            "rows": self.table,
            "df_per_year": self.analysis.df_per_year,
            "checks": self.checks,
            "left_out": left_out(self.analysis, self.fit).record,
        }

    @property
    def shown(self) -> pd.DataFrame:
        """Without a selection bias the estimators agree, so a long table shows one of them."""
        return (
            self.table if self.is_adjusted or self.kind == "slope" else self.table[self.table["estimator"] == "naive"]
        )

    def whole_curve(self) -> pd.DataFrame:
        """The headline curve over the range of the data, in each group of the first modifier."""
        assert self.axis is not None
        assert self.center is not None
        low, high = self.axis.extent or (self.table["value"].min(), self.table["value"].max())
        at = np.linspace(low, high, CURVE_POINTS)
        by = self.modifiers[0] if self.modifiers else None
        with collecting_warnings():  # the table has given them
            return self.fits[self.headline].curve(at, center=self.center, given=self.analysis.given, by=by)


def find(
    analysis: Analysis,
    design: Design,
    *,
    autocorrelation: int = 0,
    at: Sequence[float] | None = None,
    center: float | None = None,
) -> Findings:
    """Fit, adjust both ways, and tabulate."""
    analysis, has_points = analysis.for_designs([design]), at is not None or center is not None
    fit = case_crossover(analysis.formula, analysis.data, design, autocorrelation=autocorrelation, **analysis.keywords)
    answers, given = answers_of(fit), analysis.given
    shape = _shape(analysis, fit, has_points)
    modifiers = [name for name, each in answers.modifiers(None, given, shape != "curve").items() if each.is_category]
    fits = _adjusted(fit, analysis.df_per_year)
    findings = Findings(analysis, fits, shape, pd.DataFrame(), autocorrelation=autocorrelation, has_points=has_points)
    if shape == "curve":
        model = answers.regression("curve")
        exposure, settings = model.layout.terms[0], model.read(given)
        median, *usual = model.axis_values(exposure, settings).quantiles(np.array([50, *PERCENTILES]) / 100)
        axis, center = model.axis(exposure, settings), float(median) if center is None else center
        low, high = axis.extent or (-np.inf, np.inf)
        points = at or np.unique(np.clip([float(f"{value:.4g}") for value in usual], low, high))
        rows = partial(_in_groups, modifiers, lambda each, by: each.curve(points, center=center, given=given, by=by))
        return replace(findings, table=_stacked(findings.fits, rows), modifiers=modifiers, axis=axis, center=center)
    effects = _effects(analysis, findings.fits, is_headline=not modifiers)
    if shape == "slope" and modifiers:
        rows = partial(_in_groups, modifiers, lambda each, by: each.group_effects(by=by, per=analysis.per, given=given))
        return replace(
            findings, kind="groups", table=_stacked(findings.fits, rows), effects=effects, modifiers=modifiers
        )
    table = _stacked(findings.fits, partial(_slope_rows if shape == "slope" else _column_rows, analysis))
    return replace(findings, table=table, effects=effects)


def _shape(analysis: Analysis, fit: CaseCrossoverFit, has_points: bool) -> Kind:
    """What the exposure is, as the contrasts find it. An option that does not suit it is refused."""
    model = answers_of(fit).regression("fit")
    exposure, given = model.layout.terms[0], model.read(analysis.given)
    lead, shape = model.lead(exposure, given), "slope"
    try:
        if Question(given=analysis.given).ask(model, [Choice(exposure.name)]).contrast.bends:
            shape = "curve"
        elif basis_of(lead.factor) and (has_points or (len(lead.names) > 1 and not analysis.has_per)):
            shape = "curve"  # a straight line, which either form can show
    except NoSingleEffectError:
        shape = "curve"
    except DataError:  # nothing at the modifiers' defaults, which the groups may yet have
        shape = "curve" if basis_of(lead.factor) else "slope"
    names = map(model.evaluator.formula.name, readings(model.evaluator, lead.factor))
    is_number = any(model.observed.profile(name).is_numeric for name in names)
    kind: Kind = "slope" if shape == "slope" else "curve" if is_number else "columns"
    kind = kind if lead.levels is None else "columns"
    if has_points and kind != "curve":
        raise UselessOptionError(f"--at and --center are for a curve, and {exposure.name} is not one. Leave them out.")
    if analysis.has_per and kind == "curve":
        raise UselessOptionError(f"--per is for a slope, and {exposure.name} gives a curve. Use --at and --center.")
    if analysis.has_per and lead.levels is not None:
        raise UselessOptionError(f"--per is for a slope, and {exposure.name} is a category. Leave it out.")
    return kind


def _adjusted(fit: CaseCrossoverFit, df_per_year: float | None) -> dict[str, CaseCrossoverFit]:
    fits = {}
    for name, method in ESTIMATORS.items():
        try:
            fits[name] = fit.adjust(method, df_per_year) if method else fit
        except ConvergenceError as error:
            warn(f"The {name} estimate is missing. {error}", LeftOutWarning)
    return fits


def _effects(analysis: Analysis, fits: Mapping[str, CaseCrossoverFit], is_headline: bool) -> dict[str, Effect]:
    """The one effect, where there is one. Beside a table of groups it is the reference group's, and says so."""
    try:
        return {name: each.effect(per=analysis.per, given=analysis.given) for name, each in fits.items()}
    except DataError as error:
        if is_headline and not isinstance(error, NoSingleEffectError):
            raise
        return {}


def _stacked(fits: Mapping[str, CaseCrossoverFit], rows: Callable[[CaseCrossoverFit], pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat({name: rows(fit) for name, fit in fits.items()}, names=["estimator"])
    return table.reset_index(level=0).reset_index(drop=True)


def _slope_rows(analysis: Analysis, fit: CaseCrossoverFit) -> pd.DataFrame:
    return _effect_rows([fit.effect(per=analysis.per, given=analysis.given)])


def _column_rows(analysis: Analysis, fit: CaseCrossoverFit) -> pd.DataFrame:
    columns = next(iter(answers_of(fit).estimable.terms.values()))
    kept = [column for column in columns if column not in fit.dropped]
    return _effect_rows([fit.effect(column, per=analysis.per, given=analysis.given) for column in kept])


def _effect_rows(effects: Sequence[Effect]) -> pd.DataFrame:
    table = pd.DataFrame([effect.to_dict() for effect in effects])
    given = table.pop("given")
    return table.assign(given=given) if given.any() else table


def _in_groups(
    modifiers: Sequence[str], rows: Callable[[CaseCrossoverFit, str | None], pd.DataFrame], fit: CaseCrossoverFit
) -> pd.DataFrame:
    def labelled(by: str | None) -> pd.DataFrame:
        table = rows(fit, by)
        return table.assign(given=table.attrs["given"]) if "given" in table.attrs else table

    if not modifiers:
        return labelled(None)
    return pd.concat({name: labelled(name) for name in modifiers}, names=["modifier"]).reset_index(level=0)
