"""The answers that a study follows through all its parts: one for each group and each end of a curve."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from envcc.answers.answering import Answers
from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Given, Setting
from envcc.answers.naming import Choice
from envcc.answers.question import Asked, Question
from envcc.errors import DataError
from envcc.formula.readings import argument_of, readings
from envcc.series.sample import Sample
from envcc.study.exposure import Exposure

MODIFIER_PERCENTILES = (10, 50, 90)
KEYS = ["modifier", "group", "group_percentile", "level", "at", "center", "percentile"]


@dataclass(frozen=True, eq=False)
class Group:
    """One value of one modifier or, without a `modifier`, everybody.

    Attributes:
        given: That value, and those at which the other modifiers are held.
        percentile: Of a measured modifier, the percentile that `level` is.
    """

    given: Given = None
    modifier: str = ""
    level: Any = None
    percentile: float | None = None

    @property
    def keys(self) -> dict[str, Any]:
        """The columns that name it in a table."""
        measured = {} if self.percentile is None else {"group_percentile": self.percentile}
        return {"modifier": self.modifier, "group": self.level, **measured} if self.modifier else {}

    @property
    def is_level(self) -> bool:
        """Whether it has days of its own, as a percentile of a measured modifier has not."""
        return bool(self.modifier) and self.percentile is None

    def level_in(self, model: Contrasts) -> list[Setting]:
        return list(model.read({self.modifier: self.level}).values())

    @property
    def held(self) -> dict[str, Any]:
        return {name: value for name, value in (self.given or {}).items() if name != self.modifier}

    def at(self, level: Any) -> "Group":
        return replace(self, given={**(self.given or {}), self.modifier: level}, level=level)


@dataclass(frozen=True, eq=False)
class Target:
    """One answer. It can be asked of any model whose first term is the same exposure.

    Attributes:
        place: For an exposure of several columns, the place of one, which `level` names.
        percentile: That of `at`, on the curve's axis.
    """

    group: Group
    per: Any = 1
    at: float | None = None
    center: float | None = None
    percentile: float | None = None
    place: int | None = None
    level: str = ""

    @property
    def keywords(self) -> dict[str, Any]:
        """As the library's functions take it."""
        return {"per": self.per, "at": self.at, "center": self.center, "given": self.group.given}

    @property
    def keys(self) -> dict[str, Any]:
        """The columns that name it in a table."""
        point = {} if self.at is None else {"at": self.at, "center": self.center, "percentile": self.percentile}
        return self.group.keys | ({} if self.place is None else {"level": self.level}) | point

    def ask(self, model: Contrasts) -> Asked:
        term = model.fitted_layout.terms[0]
        choice = Choice(term.name, None if self.place is None else term.names[self.place])
        return Question(**self.keywords).ask(model, [choice])


def keyed(keys: Iterable[Mapping[str, Any]], tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The tables one under another, each after the columns that name it."""
    parts = []
    for names, table in zip(keys, tables, strict=True):
        front = {name: pd.Series([value] * len(table), dtype=_type(name)) for name, value in names.items()}
        rest = table.drop(columns=list(names), errors="ignore").reset_index(drop=True)
        parts.append(pd.concat([pd.DataFrame(front, index=rest.index), rest], axis=1))
    whole = pd.concat(parts, ignore_index=True)
    return whole[sorted(whole.columns, key=lambda name: KEYS.index(name) if name in KEYS else len(KEYS))]


def rows_for(table: pd.DataFrame, keys: Mapping[str, Any]) -> pd.DataFrame:
    """The part of a `keyed` table that has these keys."""
    wanted = {name: value for name, value in keys.items() if name in ("modifier", "group", "level", "at")}
    return table[[all(row[name] == value for name, value in wanted.items()) for row in table.to_dict("records")]]


def groups_of(answers: Answers, exposure: Exposure, given: Given) -> list[Group]:
    """Each level of each modifier, and some percentiles of a measured one.

    The other modifiers stay at their reference level or their median.
    """
    model, given = answers.regression("fit"), dict(given or {})
    categories = {each.name: each for each in answers.modifiers(None, given or None, exposure.kind != "curve").values()}
    held = {name: each.value.iloc[0] for name, each in categories.items() if each.value is not None}
    probe = {**{name: each.groups[-1] for name, each in categories.items()}, **given}
    measured = {name: measured_values(model, name) for name in _measured(model, exposure, probe)}
    held = {**held, **{name: rounded(sample.quantiles([0.5])[0]) for name, sample in measured.items()}, **given}
    groups = [Group(held, name).at(level) for name, each in categories.items() for level in each.groups]
    for name, sample in measured.items():
        values = map(rounded, sample.quantiles(np.array(MODIFIER_PERCENTILES) / 100))
        distinct = dict(zip(values, MODIFIER_PERCENTILES, strict=True))
        groups += [Group(held, name, percentile=percentile).at(value) for value, percentile in distinct.items()]
    return groups or [Group(given or None)]


def measured_values(model: Contrasts, name: str) -> Sample:
    """A modifier on the usable days."""
    (source,) = model.read({name: 0})
    return model.observed.sample(partial(model.evaluator.numbers, factor=source), usable_only=True)


def by_modifier(groups: Sequence[Group]) -> dict[str, list[Group]]:
    names = dict.fromkeys(group.modifier for group in groups if group.modifier)
    return {name: [group for group in groups if group.modifier == name] for name in names}


def rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _measured(model: Contrasts, exposure: Exposure, given: Mapping[str, Any]) -> list[str]:
    """The modifiers without levels, which an answer would otherwise hold at zero."""
    target = Target(Group(given or None), place=0 if exposure.kind == "columns" else None)
    if exposure.axis is not None:
        center, at = model.axis_values(model.layout.terms[0], model.read(given or None)).quantiles([0.5, 1]).tolist()
        target = replace(target, at=at, center=center)
    try:
        unchosen = [each.source for each in target.ask(model).contrast.unchosen if not each.groups]
    except DataError:  # the answers will give the reason
        return []
    name, found = model.evaluator.formula.name, []
    for factor in unchosen:
        columns = [name(source) for source in readings(model.evaluator, factor)]
        is_numeric = all(model.observed.profile(column).is_numeric for column in columns)
        found += columns if is_numeric else [name(argument_of(factor))]
    return [each for each in dict.fromkeys(found) if _has_numbers(model, each)]


def _has_numbers(model: Contrasts, name: str) -> bool:
    try:
        return measured_values(model, name).size > 0
    except DataError:
        return False


def _type(name: str) -> type | None:
    """A group of 1 must not turn into 1.0 beside the values of a measured modifier."""
    return object if name == "group" else None
