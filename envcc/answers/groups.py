"""The same answer in each group of a modifier."""

from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Setting, Settings
from envcc.answers.naming import Choice, squeezed
from envcc.answers.sweep import Sweep
from envcc.errors import DataError


def grouping(model: Contrasts, choice: Choice, given: Settings, of_slope: bool) -> dict[str, Setting]:
    """The modifiers of a term that have levels, or are 0 or 1, and are not given. By name, as the formula has them."""
    term = model.term(choice.term)
    lead = model.lead(term, given)
    if (
        len(model.kin(lead.factor)) == len(term.encodings) == 1
        and len(model.evaluator.formula.placeholders(lead.factor)) == 1
    ):
        return {}
    variable, categories_move = model.axis(term, given).variable, not of_slope or lead.levels is not None
    sweep = Sweep.build(model.layout, model.observed, lead.factor, variable, given, categories_move=categories_move)
    found = (setting for setting in sweep.settings.values() if setting.groups and not setting.is_given)
    return {model.evaluator.formula.name(setting.source): setting for setting in found}


def choose_modifier(modifiers: dict[str, Setting], by: str | None, term: str) -> Setting:
    if by is None:
        chosen = [each for each in modifiers.values() if each.is_category] or list(modifiers.values())
    else:
        chosen = [each for name, each in modifiers.items() if squeezed(by) in (squeezed(name), squeezed(each.name))][:1]
    if len(chosen) != 1:
        choices = f"Set by= to one of {', '.join(map(repr, modifiers))}."
        raise DataError(choices if modifiers else f"No category modifies {term}. Add a term like {term}:C(age).")
    return chosen[0]
