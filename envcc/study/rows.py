"""The table that `envcc fit` saves: a row for each estimator and each contrast, as the fit's own methods give it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import pandas as pd

from envcc.errors import DataError
from envcc.models import CaseCrossoverFit, Effect
from envcc.models.fit import answers_of
from envcc.study.analysis import Analysis
from envcc.study.curves import Curve
from envcc.study.exposure import Exposure

Fits = Mapping[str, CaseCrossoverFit]


def single_effects(analysis: Analysis, fits: Fits) -> dict[str, Effect]:
    """By estimator; none where the exposure has no one effect."""
    try:
        return {name: each.effect(per=analysis.per, given=analysis.given) for name, each in fits.items()}
    except DataError:
        return {}


def saved_rows(analysis: Analysis, fits: Fits, exposure: Exposure, curve: Curve | None) -> pd.DataFrame:
    given, found = analysis.given, answers_of(fits["naive"]).modifiers(None, analysis.given, curve is None)
    modifiers = [name for name, each in found.items() if each.is_category]
    if curve is not None:
        points, center = list(curve.points), curve.center
        rows = partial(_in_groups, modifiers, lambda each, by: each.curve(points, center=center, given=given, by=by))
    elif exposure.kind == "slope" and modifiers:
        rows = partial(_in_groups, modifiers, lambda each, by: each.group_effects(by=by, per=analysis.per, given=given))
    else:
        rows = partial(_effect_rows, analysis, exposure.kind == "columns")
    table = pd.concat({name: rows(fit) for name, fit in fits.items()}, names=["estimator"])
    return table.reset_index(level=0).reset_index(drop=True)


def _effect_rows(analysis: Analysis, by_column: bool, fit: CaseCrossoverFit) -> pd.DataFrame:
    columns = next(iter(answers_of(fit).estimable.terms.values()))
    terms: Sequence[str | None] = [name for name in columns if name not in fit.dropped] if by_column else [None]
    table = pd.DataFrame([fit.effect(term, per=analysis.per, given=analysis.given).to_dict() for term in terms])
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
