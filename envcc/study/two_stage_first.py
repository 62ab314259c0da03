"""The first stage of a study: what its model makes of the exposure, and the sites' fits in each group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from envcc.answers.groups import grouping
from envcc.answers.naming import Choice
from envcc.errors import DataError, collecting_warnings, warn
from envcc.formula.layout import Layout
from envcc.formula.prepare import prepare_series
from envcc.formula.readings import basis_of
from envcc.models.crossover import Adjustment
from envcc.models.fit import contrasts_of
from envcc.models.left_out import Account
from envcc.models.matching import match
from envcc.pooling import by_site
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.study.analysis import Analysis
from envcc.study.comparisons import request_of
from envcc.study.exposure import Exposure
from envcc.study.two_stage_pooled import FIGURES, Pooling, site_name
from envcc.study.variants import formula_text


@dataclass(frozen=True, eq=False)
class FirstStage:
    """How each site is fitted, as the formula and the design decide it.

    Attributes:
        layout: The terms, as they are on all sites together.
        has_bias: The design's sets overlap.
        modifiers: The levels of each category that modifies the exposure and is not given.
    """

    analysis: Analysis
    design: Design
    knots: Any
    exposure: Exposure
    layout: Layout
    has_bias: bool
    modifiers: Mapping[str, Sequence[Any]]
    account: Account
    progress: bool = True

    @classmethod
    def plan(cls, analysis: Analysis, design: Design, knots: str = "common", *, as_curve: bool = False) -> Self:
        """`as_curve` asks that a basis which is a straight line be shown as a curve."""
        if not analysis.site:
            raise DataError("A two-stage study needs the column of the sites (--site). For stacked files it is 'file'.")
        analysis = analysis.for_designs([design])
        with collecting_warnings():  # each site's fit gives its own
            prepared = prepare_series(request_of(analysis), analysis.data)
            tally = match(prepared.rows, as_design(design), prepared.outcome).tally
            model = contrasts_of(prepared)
            exposure, term = Exposure.of(analysis, model, as_curve), model.layout.terms[0].name
            found = grouping(model, Choice(term), model.read(analysis.given), exposure.kind != "curve").values()
        if exposure.kind == "columns" and len(exposure.lead.names) > 1:
            raise DataError(f"{term} has several effects, and one is pooled. Make a study of each, coded as 0 and 1.")
        if knots != "common" and not basis_of(exposure.lead.factor):
            raise DataError(f"--knots is for a spline or a cross-basis, and {term} has no knots. Leave it out.")
        modifiers = {each.name: each.groups for each in found if each.is_category and (each.name,) != analysis.site}
        if len(modifiers) > 1:
            first, second, *_ = modifiers
            raise DataError(f"Both {first} and {second} modify the exposure. Hold one at a value with --given.")
        for name in (name for name in modifiers if name not in analysis.site and name in analysis.frame.columns):
            if analysis.frame.groupby(list(analysis.site), observed=True)[name].nunique().max() == 1:
                raise DataError(
                    f"{name} has one value in each site, so no site alone can tell how it modifies the effect. Leave "
                    "it out of the model, and give it as a predictor (--predictor)."
                )
        has_bias, account = bool(tally["overlapping"] and not tally["split"]), Account.of(prepared, tally)
        return cls(analysis, design, knots, exposure, model.layout, has_bias, modifiers, account)

    @property
    def is_curve(self) -> bool:
        return self.exposure.kind == "curve"

    @property
    def is_slope(self) -> bool:
        return self.exposure.kind == "slope"

    @property
    def adjust(self) -> Adjustment | None:
        """The fixed-count adjustment loses a part of an effect that is spread over a basis."""
        if not (self.has_bias or self.analysis.df_per_year):
            return None
        return "calibrated" if self.is_curve or self.exposure.is_distributed else "fixed-count"

    @property
    def splits_sites(self) -> bool:
        """The groups are series of their own, as ages are and seasons are not."""
        return any(name in self.analysis.site for name in self.modifiers)

    def table(self, given: Mapping[str, Any] | None = None, **question: Any) -> pd.DataFrame:
        """That of `by_site`."""
        analysis = self.analysis
        options = {"knots": self.knots, "adjust": self.adjust, "df_per_year": analysis.df_per_year}
        options["progress"] = self.progress
        options |= {"given": {**(analysis.given or {}), **(given or {})} or None, **(question or {"per": analysis.per})}
        with collecting_warnings() as warned:
            table = by_site(self._formula, analysis.data, self.design, **options, **analysis.keywords)
        # A curve of several terms, such as x + I(x**2), comes with the slope of the first and a warning about it.
        for warning in (each for each in warned if not (self.is_curve and "Use curve()" in str(each))):
            warn(str(warning), type(warning))
        return table.assign(**dict.fromkeys([*FIGURES, "per"], float("nan"))) if self.is_curve else table

    @property
    def _formula(self) -> str:
        """Without a modifier that names the series, which has one value in each."""
        if not self.splits_sites:
            return self.analysis.formula
        formula, columns = self.analysis.parsed, self.analysis.columns_of
        terms = (tuple(each for each in term if columns(each) != list(self.modifiers)) for term in formula.terms)
        return formula_text(formula, {frozenset(term): term for term in terms if term}.values())

    def tables(self, pooling: Pooling, **question: Any) -> dict[str, tuple[pd.DataFrame, list[str]]]:
        """Each group's table with its predictors, and its sites' names. Without groups, one under an empty name."""
        site = self.analysis.site

        def fitted(given: Mapping[str, Any] | None = None) -> tuple[pd.DataFrame, list[str]]:
            table = pooling.joined(self.table(given, **question), site)
            return table, [site_name(label) for label in table["site"]]

        if not self.modifiers:
            return {"": fitted()}
        ((name, levels),) = self.modifiers.items()
        titles = {level: f"{self.analysis.names.label(name)} = {level}" for level in levels}
        if not self.splits_sites:
            return {title: fitted({name: level}) for level, title in titles.items()}
        (whole, _), place, groups = fitted(), site.index(name), {}
        for level, title in titles.items():
            table = whole[[label[place] == level for label in whole["site"]]].reset_index(drop=True)
            groups[title] = table, [site_name(label[:place] + label[place + 1 :]) for label in table["site"]]
        return groups

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last dates that have a count."""
        frame, formula = self.analysis.frame, self.analysis.parsed
        has_count = frame[frame.columns.intersection(self.analysis.columns_of(formula.response))].notna().all(axis=1)
        dates = pd.to_datetime(frame["date"][has_count])
        return dates.min(), dates.max()

    def days_of(self, sites: Sequence[Any]) -> pd.DataFrame:
        """The rows of the data that lie in these sites."""
        keys = self.analysis.frame[list(self.analysis.site)]
        labels = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys.iloc[:, 0])
        return self.analysis.frame[labels.isin(list(sites))]
