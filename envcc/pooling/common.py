"""What all sites' fits must share for their answers to be comparable: knots, the increase, and the groups."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Self

import numpy as np

from envcc.answers import curves
from envcc.answers.contrast import announce
from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Setting
from envcc.answers.naming import Choice
from envcc.answers.question import Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.errors import DataError
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import compile_factor
from envcc.formula.prepare import Request, outline
from envcc.formula.readings import argument_of, basis_of
from envcc.pooling.reading import ReadSites, related_terms
from envcc.series.shards import Shards
from envcc.series.table import Table


@dataclass(frozen=True)
class Common:
    """The request and the question as every site gets them.

    Attributes:
        request: With the bases that were learned from all sites.
        question: With `per` as a number.
        references: The level of each modifier that the user left open, by source.
        averaged: The levels of each modifier over which the answer is a mean, by source.
        own: The modifiers that are columns of the site, which each site holds at its own value.
        given: The other modifiers' values, in words.
    """

    request: Request
    question: Question
    references: dict[str, Setting] = field(default_factory=dict)
    averaged: dict[str, Setting] = field(default_factory=dict)
    own: tuple[str, ...] = ()
    given: str = ""

    @classmethod
    def settle(cls, request: Request, question: Question, sites: Shards[ReadSites], own_knots: bool = False) -> Self:
        """Read what is needed from all sites together, and issue the question's warnings once.

        With `own_knots` the sites share no spline, but still a `scale()`, which sets the unit of their answers.
        """

        def is_shared(call: str) -> bool:
            return not (own_knots and basis_of(call) == call)

        def sharing(learned: Evaluator, keys: Iterable[str]) -> Request:
            bases = {key: learned.bases[key] for key in keys if is_shared(key)}
            return replace(request, evaluator=replace(request.evaluator, bases=bases, extents=learned.extents))

        formula, related = request.formula, related_terms(request)
        exposure = formula.terms[0]
        is_plain = len(related) == len(exposure) == len(formula.placeholders(exposure[0])) == 1
        is_plain &= question.per != "iqr" and not question.given and question.at is None
        if is_plain and not any(is_shared(call.key) for call in compile_factor(exposure[0]).learned):
            return cls(request, question)
        tables = _sound_sites(sites)
        if is_plain:
            learned = request.evaluator.learn(exposure, tables, request.site)
            return cls(sharing(learned, learned.bases), question)
        # Other terms keep only what `given` may name of them.
        named = [term for term in formula.terms if term not in related and question.given]
        alone = replace(request.evaluator, formula=replace(formula, terms=(*related, *named)))
        model = Contrasts(*outline(replace(request, evaluator=alone), tables))
        choices, given = [Choice(model.layout.terms[0].name)], model.read(question.given)
        try:
            asked = question.ask(model)
            question, contrast, is_curve = asked.question, asked.contrast, question.at is not None
        except NoSingleEffectError:
            is_curve = True
            contrast = curves.as_contrast(
                model, np.empty(0), curves.sweeps_of(model, choices, given), given, np.empty(0)
            )
        # A site is its own group: where its label is the modifier, there is nothing to choose.
        unchosen = {each.source: set(formula.placeholders(each.source).values()) for each in contrast.unchosen}
        own = {source: columns for source, columns in unchosen.items() if columns <= set(request.site)}
        contrast = replace(contrast, settings={key: each for key, each in contrast.settings.items() if key not in own})
        announce([contrast])
        # A modifier whose value is given keeps each site's own knots, like any covariate.
        shared = " ".join([*exposure, *(each.source for each in contrast.unchosen)])
        if is_curve or basis_of(model.lead(model.layout.terms[0], given).factor):
            shared += " ".join(curves.sweeps_of(model, choices, given)[0][1].moving)
        request = sharing(model.evaluator, [key for key in model.evaluator.bases if key in shared])
        levelled = [each for each in contrast.unchosen if each.groups]
        references = {
            argument_of(each.source): replace(each, source=argument_of(each.source), is_given=True)
            for each in levelled
            if each.value is not None
        }
        averaged = {each.source: each for each in levelled if each.value is None and each.is_category}
        return cls(request, question, references, averaged, tuple(set().union(*own.values())), contrast.given)

    def settings(self, model: Contrasts) -> dict[str, Setting]:
        """What one site's answer holds its modifiers at, beside the question's own `given`."""
        own = model.read({name: model.observed.profile(name).values.iloc[0] for name in self.own} or None)
        return self.references | own

    def shares_knots(self, factors: Iterable[str]) -> bool:
        return all(call.key in self.request.evaluator.bases for f in factors for call in compile_factor(f).learned)

    def check_levels(self, settings: dict[str, Setting]) -> None:
        for source, every in self.averaged.items():
            if source in settings and settings[source].groups != every.groups:
                raise DataError(f"It lacks a level of {every.name}, over which the effect is a mean. Use given=.")


def _sound_sites(sites: Shards[ReadSites]) -> Shards[Table]:
    is_sound = sites.collect(lambda shard: shard.table is not None)
    if not any(is_sound):
        faults = [fault for shard in sites.collect(attrgetter("faults")) for _, fault in shard]
        raise DataError(f"No site could be fitted. {faults[0] if faults else 'The data have no rows.'}")
    return sites.keep(is_sound).map(attrgetter("table"))
