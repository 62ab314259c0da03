"""One design's naive, adjusted and calibrated estimates, in the form that suits the exposure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

import envcc
from envcc.errors import ConvergenceError, DataError, InferenceWarning, LeftOutWarning, warn
from envcc.models import CaseCrossoverFit, Effect, case_crossover
from envcc.referents import Design
from envcc.report.cells import increase
from envcc.report.pictures import Picture
from envcc.study.analysis import Analysis

ESTIMATORS = {"naive": None, "adjusted": "fixed-count", "calibrated": "calibrated"}
PERCENTILES = [1, 10, 25, 75, 90, 99]
CURVE_POINTS = 200
TALLEST_INCHES = 40


class UselessOptionError(DataError):
    """An option has no meaning for this exposure. Unlike a failed fit, it stops a report."""


@dataclass(frozen=True, eq=False)
class Findings:
    """The fits by estimator, and a `table` with a row for each estimator and each contrast.

    Attributes:
        kind: `slope` for one coefficient, `curve`, `groups` for an interaction, or `columns` for anything else,
            such as the levels of a category.
        effects: By estimator, where the exposure has one coefficient.
        center: A curve's value of reference.
    """

    analysis: Analysis
    fits: Mapping[str, CaseCrossoverFit]
    kind: str
    table: pd.DataFrame
    effects: Mapping[str, Effect] = field(default_factory=dict)
    center: float | None = None
    autocorrelation: int = 0

    @property
    def fit(self) -> CaseCrossoverFit:
        return self.fits["naive"]

    @property
    def has_bias(self) -> bool:
        """Whether the design has a selection bias at all."""
        return self.fit._inference.has_selection_bias

    @property
    def headline(self) -> str:
        """The estimator to quote."""
        return "adjusted" if self.has_bias and "adjusted" in self.fits else "naive"

    @property
    def facts(self) -> list[tuple[str, str]]:
        dropped = "\n".join(f"{name} {why}" for name, why in self.fit.dropped.items())
        lagged = f"residuals up to lag {self.autocorrelation} are columns" if self.autocorrelation else ""
        more = {"Autocorrelation": lagged, "Columns dropped": dropped}
        return [*self.fit._describe().facts, *((label, text) for label, text in more.items() if text)]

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
        }

    @property
    def shown(self) -> pd.DataFrame:
        """Without a selection bias the estimators agree, so a long table shows one of them."""
        return self.table if self.has_bias or self.kind == "slope" else self.table[self.table["estimator"] == "naive"]

    def picture(self) -> Picture:
        if self.center is None:
            return Picture([self._draw_intervals], min(1.2 + 0.3 * len(self.shown), TALLEST_INCHES))
        values = _exposure_values(self.analysis)
        curve = self.fits[self.headline].curve(
            np.linspace(values.min(), values.max(), CURVE_POINTS), center=self.center
        )
        return Picture([partial(envcc.plot.curve, curve)], 3.6)

    def _draw_intervals(self, ax: Any) -> None:
        from envcc.plot import style

        rows, label = self.shown, {"groups": "group", "columns": "term"}.get(self.kind)
        names = rows["estimator"] if label is None else rows[label].astype(str) + ", " + rows["estimator"]
        rr, low, high = style.numbers(rows, "rr", "rr_low", "rr_high")
        style.intervals(ax, np.arange(len(rows)), rr, low, high, horizontal=True)
        style.reference(ax, 1, vertical=True)
        style.name_rows(ax, names.tolist())
        style.label(ax, f"Rate ratio per {increase(rows['per'].iloc[0], self.analysis.exposure)} (95% CI)")


def find(
    analysis: Analysis,
    design: Design,
    *,
    autocorrelation: int = 0,
    at: Sequence[float] | None = None,
    center: float | None = None,
) -> Findings:
    """Fit, adjust both ways, and tabulate. What the fit's summary would note comes as warnings."""
    fit = case_crossover(analysis.formula, analysis.data, design, autocorrelation=autocorrelation, **analysis.keywords)
    kind = _kind(analysis, fit)
    _refuse_useless_options(analysis, kind, fit, at is not None or center is not None)
    fits = _adjusted(fit)
    for note in fit._describe().notes[len(fit._description.notes) :]:
        warn(note, InferenceWarning)
    if analysis.caveat and (kind != "curve" or analysis.kindred_terms != analysis.bending_terms):
        warn(analysis.caveat)
    if kind == "curve":
        values = _exposure_values(analysis)
        center = float(values.median()) if center is None else center
        if beyond := [value for value in [*(at or ()), center] if not values.min() <= value <= values.max()]:
            warn(
                f"{beyond[0]:g} lies outside the data, {values.min():g} to {values.max():g}: the curve is extrapolated."
            )
        points = at or np.unique([float(f"{value:.4g}") for value in np.percentile(values, PERCENTILES)])
        return Findings(
            analysis,
            fits,
            kind,
            _stacked(fits, lambda each: each.curve(points, center=center)),
            {},
            center,
            autocorrelation,
        )
    columns = fit._find(None)[1]
    effects = {name: each.effect(per=analysis.per) for name, each in fits.items()} if len(columns) == 1 else {}
    rows = _group_rows if kind == "groups" else _column_rows
    return Findings(
        analysis, fits, kind, _stacked(fits, partial(rows, per=analysis.per)), effects, None, autocorrelation
    )


def _kind(analysis: Analysis, fit: CaseCrossoverFit) -> str:
    if _modifiers(fit):
        return "groups"
    bends = len(fit._find(None)[1]) > 1 or analysis.bending_terms
    if _is_category(fit):
        return "columns"
    if bends:
        first, *others = analysis.exposure_columns
        return "columns" if others or not is_numeric_dtype(analysis.data[first]) else "curve"
    return "slope"


def _modifiers(fit: CaseCrossoverFit) -> list[str]:
    return list(fit._contrasts("group_effects").modifiers(fit._find(None)[0]))


def _is_category(fit: CaseCrossoverFit) -> bool:
    assert fit._model is not None
    return all(encoding.levels for encoding in fit._model.layout.terms[0].encodings)


def _refuse_useless_options(analysis: Analysis, kind: str, fit: CaseCrossoverFit, has_points: bool) -> None:
    if has_points and kind != "curve":
        raise UselessOptionError(
            f"--at and --center are for a curve, and {analysis.exposure} is not one. Leave them out."
        )
    if analysis.has_per and kind == "curve":
        raise UselessOptionError(f"--per is for a slope, and {analysis.exposure} gives a curve. Use --at and --center.")
    if analysis.has_per and _is_category(fit):
        raise UselessOptionError(f"--per is for a slope, and {analysis.exposure} is a category. Leave it out.")


def _adjusted(fit: CaseCrossoverFit) -> dict[str, CaseCrossoverFit]:
    fits = {}
    for name, method in ESTIMATORS.items():
        try:
            fits[name] = fit.adjust(method) if method else fit
        except ConvergenceError as error:
            warn(f"The {name} estimate is missing. {error}", LeftOutWarning)
    return fits


def _exposure_values(analysis: Analysis) -> pd.Series:
    return analysis.data[analysis.exposure_columns[0]].dropna().astype(float)


def _stacked(fits: Mapping[str, CaseCrossoverFit], rows: Callable[[CaseCrossoverFit], pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat({name: rows(fit) for name, fit in fits.items()}, names=["estimator"])
    return table.reset_index(level=0).reset_index(drop=True)


def _column_rows(fit: CaseCrossoverFit, per: float | str) -> pd.DataFrame:
    kept = [column for column in fit._find(None)[1] if column not in fit.dropped]
    return pd.DataFrame([fit.effect(column, per=per).to_dict() for column in kept])


def _group_rows(fit: CaseCrossoverFit, per: float | str) -> pd.DataFrame:
    tables = {modifier: fit.group_effects(by=modifier, per=per) for modifier in _modifiers(fit)}
    labelled = {modifier: table.assign(per=table.attrs["per"]) for modifier, table in tables.items()}
    return pd.concat(labelled, names=["modifier"]).reset_index(level=0)
