"""A formula with its data, from which the contrasts are made."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from envcc.answers.axis import Axis
from envcc.answers.contrast import Contrast
from envcc.answers.group_days import extent_of
from envcc.answers.modifiers import Given, Setting, Settings, describe, is_level, read_given
from envcc.answers.sweep import Sweep
from envcc.errors import DataError, ExtrapolationWarning, ModifierWarning
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import compile_factor, is_column
from envcc.formula.layout import Encoding, Layout, Term
from envcc.formula.observed import Observed
from envcc.formula.readings import basis_of, readings
from envcc.series.calendar import Array, Step
from envcc.series.sample import Sample

FAR_BEYOND = 0.1  # of the axis's range; by chance alone few groups have the most extreme day


@dataclass(frozen=True)
class Contrasts:
    """Makes the contrasts of one formula on one set of data. They serve every fit of those columns."""

    fitted_layout: Layout
    observed: Observed
    step: Step = "day"
    _extents: dict[tuple[str, ...], tuple[float, float] | None] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def layout(self) -> Layout:
        layout = self.fitted_layout
        summarizes = any(compile_factor(factor).whole_column for factor in layout.evaluator.formula.factors)
        if not (summarizes and self.observed.shards.is_local):
            return layout
        return replace(layout, evaluator=layout.evaluator.with_constants(self.observed.shards.gather()[0].table))

    @property
    def evaluator(self) -> Evaluator:
        return self.layout.evaluator

    def term(self, name: str) -> Term:
        for term in self.fitted_layout.terms:
            if term.name == name:
                return term
        raise DataError(f"{name} is not a term of the formula.")

    def read(self, given: Given) -> dict[str, Setting]:
        return {} if given is None else read_given(given, self.layout, self.observed)

    def lead(self, term: Term, given: Settings) -> Encoding:
        """The factor of a term that moves: the exposure's if it is there, or else the one most like a measurement."""
        if len(term.encodings) == 1:
            return term.encodings[0]
        first = self.layout.terms[0]
        exposure = None if term is first else self.lead(first, given).factor

        def unlikeness(encoding: Encoding) -> tuple[bool, ...]:
            factor = encoding.factor
            is_binary = is_column(factor) and self.observed.profile(self.evaluator.formula.name(factor)).is_binary
            is_given = readings(self.evaluator, factor, given).keys() <= given.keys()
            return is_given, factor != exposure, encoding.levels is not None, is_binary, basis_of(factor) is None

        return min(term.encodings, key=unlikeness)

    def axis(self, term: Term, given: Settings) -> Axis:
        return Axis.of(self.evaluator, self.observed, self.lead(term, given).factor, given)

    def axis_values(self, term: Term, given: Settings) -> Sample:
        """The places on a term's axis of the days that have a count."""
        return self.observed.sample(self.axis(term, given).values, usable_only=False)

    def extent_in(self, axis: Axis, levels: Sequence[Setting]) -> tuple[float, float] | None:
        """The range of the axis on the days that have these levels of the modifiers."""
        key = (axis.measure, str(axis.lags), describe(levels))
        if key not in self._extents:
            self._extents[key] = extent_of(self.observed, axis, levels)
        return self._extents[key]

    def beyond_the_group(self, axis: Axis, points: Array, settings: Settings) -> list[ExtrapolationWarning]:
        """For values that the data have and this group is far from, as winter is from a hot day."""
        levels = [each for each in settings.values() if is_level(each, self.layout, self.observed)]
        if not (levels and axis.extent and self.observed.shards.is_local and (own := self.extent_in(axis, levels))):
            return []
        (low, high), slack = axis.extent, FAR_BEYOND * (axis.extent[1] - axis.extent[0])
        inside = points[(low <= points) & (points <= high)]
        if ((own[0] - slack <= inside) & (inside <= own[1] + slack)).all():
            return []
        where = f"Where {describe(levels)}, {axis.label} runs only from {own[0]:.4g} to {own[1]:.4g}"
        return [ExtrapolationWarning(f"{where}: beyond that, the group's curve is extrapolated.")]

    def kin(self, factor: str) -> list[tuple[Term, str]]:
        """Each place in the formula that reads a column of this factor."""
        columns = self.fitted_layout.evaluator.formula.placeholders(factor)
        places = ((term, each) for term in self.fitted_layout.terms for each in term.factors)
        return [(term, each) for term, each in places if any(column in each for column in columns)]

    def held(self, term: Term, sweep: Sweep, given: Settings, excused: Collection[str]) -> tuple[str, ...]:
        """The terms that read the variable on some of the sweep's days, and do not move with it."""
        lead, name = self.lead(term, given).factor, self.evaluator.formula.name
        moved = {*excused, *(each.name for each in sweep.terms)}
        others = [(each, factor) for each, factor in self.kin(lead) if each.name not in moved]
        own = readings(self.evaluator, lead) if others else {}
        own = {key: own[key] for key in own if key in sweep.variable and self.observed.profile(name(key)).is_numeric}
        found = (
            each.name
            for each, factor in others
            if any(lags & own.get(key, frozenset()) for key, lags in readings(self.evaluator, factor).items())
        )
        return tuple(dict.fromkeys(found))

    def checked(self, contrast: Contrast, given: Settings) -> Contrast:
        """With a warning for each given value that has no bearing on it, or lies outside the data."""
        cautions = list(contrast.cautions)
        for source, setting in given.items():
            if source not in contrast.settings:
                cautions.append(
                    ModifierWarning(
                        f"In this model {setting.name} does not modify {contrast.term}, so given= changes nothing: "
                        "this is the effect at any of its values."
                    )
                )
            elif is_column(source) and (profile := self.observed.profile(setting.name)).is_numeric:
                low, high = profile.extent
                if setting.value is not None and not low <= setting.value.iloc[0] <= high:
                    outside = f"{setting} lies outside the data, in which it runs from {low:g} to {high:g}"
                    cautions.append(ExtrapolationWarning(f"{outside}: the effect there is extrapolated."))
        return replace(contrast, cautions=tuple(cautions))
