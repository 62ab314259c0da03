"""The values at which an answer holds the modifiers: those that the user gave, or else the reference or zero."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from envcc.answers.naming import squeezed
from envcc.errors import DataError, first_few
from envcc.formula.evaluator import Evaluator, Value
from envcc.formula.expressions import is_column, parse
from envcc.formula.layout import Encoding, Layout
from envcc.formula.observed import Observed
from envcc.formula.readings import argument_of, parts_of
from envcc.formula.terms import Categories, categories
from envcc.series.calendar import Array

Given = Mapping[str, Any] | None
Settings = Mapping[str, "Setting"]
MEAN_OF_LEVELS = "the mean of its levels"


@dataclass(frozen=True)
class Setting:
    """One modifier at one value.

    Attributes:
        source: The column or expression, as it stands in the parsed formula.
        value: One row; None for a factor whose own columns are at zero, or at their mean over the levels.
        groups: The levels that it could take, if it has levels or is 0 or 1.
        is_category: It is a categorical factor.
    """

    source: str
    name: str
    value: pd.Series | None
    is_given: bool
    groups: tuple[Any, ...] = ()
    is_category: bool = False

    def __str__(self) -> str:
        shown = (MEAN_OF_LEVELS if self.is_category else 0) if self.value is None else self.value.iloc[0]
        return f"{self.name} = {shown:g}" if isinstance(shown, float) else f"{self.name} = {shown}"

    def in_each_group(self) -> list[Settings]:
        source = argument_of(self.source)
        return [{source: replace(self, source=source, value=pd.Series([each]), is_given=True)} for each in self.groups]


def read_given(given: Given, layout: Layout, observed: Observed) -> dict[str, Setting]:
    """The user's values by source. A key is a column or, as in `date.dt.month`, any expression in the formula."""
    if given is not None and not isinstance(given, Mapping):
        raise DataError(f"given must map the modifiers to values, as {{'age': '65+'}}, not {given!r}.")
    formula, settings = layout.evaluator.formula, {}
    for name, value in (given or {}).items():
        parts = [part for factor in formula.factors for part in parts_of(factor)]
        exact = [part for part in parts if formula.name(part) == name]
        if not (found := exact or [part for part in parts if squeezed(formula.name(part)) == squeezed(name)]):
            raise DataError(
                f"given names {name!r}, which no term of the formula reads. They read "
                f"{first_few(map(repr, formula.columns_of_terms), shown=15)}. For the effect in a group, let the "
                "group modify the exposure, as in pm10 + pm10:C(age)."
            )
        if np.ndim(value) or pd.isna(value):
            raise DataError(f"given must have one value for {name!r}, not {value!r}.")
        typed = _typed(found[0], value, layout, observed)
        settings[found[0]] = Setting(found[0], formula.name(found[0]), typed, True)
    return settings


def default_for_variable(source: str, evaluator: Evaluator, observed: Observed) -> Setting:
    """A column that is read inside a factor, as `warm` is in `I(pm10 * warm)`."""
    name = evaluator.formula.name(source)
    profile = observed.profile(name)
    if profile.is_numeric:
        return Setting(source, name, pd.Series([0.0]), False, (0, 1) if profile.is_binary else ())
    groups = () if is_datetime64_any_dtype(profile.values) else tuple(profile.values)
    return Setting(source, name, profile.values.iloc[:1], False, groups)


def default_for_factor(encodings: Sequence[Encoding], evaluator: Evaluator, observed: Observed) -> Setting:
    """A factor of its own, as in `pm10:C(age)`, with each of its encodings."""
    factor, levels, reference = encodings[0].factor, encodings[0].levels, encodings[0].reference
    if levels is not None:
        value = None if reference is None else pd.Series([levels[reference]])
        return Setting(factor, evaluator.formula.name(argument_of(factor)), value, False, tuple(levels), True)
    if is_column(factor):
        return default_for_variable(factor, evaluator, observed)
    is_truth = isinstance(parse(argument_of(factor)), ast.Compare)
    name = evaluator.formula.name(argument_of(factor) if is_truth else factor)
    return Setting(factor, name, None, False, (0, 1) if is_truth else ())


def encode(encoding: Encoding, value: Value | None) -> Array:
    """A factor's columns in one term. None stands for zero, or for the mean over a category's levels."""
    if value is None:
        return np.zeros((1, len(encoding.names))) if encoding.coding is None else encoding.coding.mean(axis=0)[None]
    if encoding.levels is not None and not isinstance(value, Categories):
        value = categories(value)
    return encoding.columns(value)


def is_level(setting: Setting, layout: Layout, observed: Observed) -> bool:
    """Whether it picks out days of its own, as one value of a measurement does not."""
    if setting.value is None:
        return False
    if setting.groups or _levels_of(setting.source, layout) is not None:
        return True
    if not is_column(setting.source) or is_datetime64_any_dtype(setting.value):
        return False
    return not observed.profile(setting.name).is_measurement


def describe(settings: Iterable[Setting]) -> str:
    return ", ".join(sorted(map(str, settings)))


def _typed(source: str, value: Any, layout: Layout, observed: Observed) -> pd.Series:
    """The value in the type of what it stands for, so that text from a command line serves too."""
    name = layout.evaluator.formula.name(source)
    profile = observed.profile(name) if is_column(source) else None
    if profile is not None and is_datetime64_any_dtype(profile.values):
        try:
            return pd.Series([pd.Timestamp(value)])
        except (TypeError, ValueError):
            raise DataError(f"given must have a date for {name!r}, such as '2002-07-01', not {value!r}.") from None
    if profile is not None and not profile.is_numeric:
        return profile.values.iloc[[_position(name, value, profile.values.tolist())]].reset_index(drop=True)
    if (levels := _levels_of(source, layout)) is not None:
        return pd.Series([levels[_position(name, value, levels)]])
    try:
        number = float({"true": 1, "false": 0}.get(str(value).lower(), value))
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise DataError(f"given must have a number for {name!r}, not {value!r}.")
    return pd.Series([number])


def _levels_of(source: str, layout: Layout) -> Sequence[Any] | None:
    for encoding in (encoding for term in layout.terms for encoding in term.encodings):
        if encoding.levels is not None and source in (encoding.factor, argument_of(encoding.factor)):
            return encoding.levels
    return None


def _position(name: str, value: Any, levels: Sequence[Any]) -> int:
    for number, level in enumerate(levels):
        if level == value or str(level) == str(value) or (isinstance(level, bool) and str(level).lower() == value):
            return number
    raise lacking_level(name, value, levels)


def lacking_level(name: str, value: Any, levels: Sequence[Any]) -> DataError:
    return DataError(
        f"{name} is never {value!r} in the rows that were fitted. Its levels there are "
        f"{first_few(map(repr, levels), shown=12)}."
    )
