"""The labels of sites: one spelling for each, and what they show to be amiss."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from envcc._site_names import near_duplicates, one_spelling, same_text
from envcc.errors import DataWarning, warn
from envcc.series.calendar import Step, step_label
from envcc.series.frames import StandIn

Spellings = Mapping[Hashable, Mapping[str, str]]

NAMES_CHECKED = "site_names_checked"  # in `attrs`, where the names have been warned of already
_HOUR = re.compile(r"(?i)(local.?)?(hours?|hr|hh|hora|heure|stunde|ora|uur)(.?of.?(the.?)?day)?")


def _levels(labels: pd.Index) -> Iterator[pd.Index]:
    return (
        (labels.unique(level) for level in range(labels.nlevels))
        if isinstance(labels, pd.MultiIndex)
        else iter([labels])
    )


def _texts(level: pd.Index) -> list[str]:
    return sorted({name for name in level.tolist() if isinstance(name, str)}) if level.dtype.kind == "O" else []


def other_spellings(labels: pd.Index) -> Spellings:
    """For each column of these distinct sites, the spellings that are the same text as another, with that other."""
    return {level.name: found for level in _levels(labels) if (found := one_spelling(_texts(level)))}


def respelled(frame: pd.DataFrame, spellings: Spellings) -> pd.DataFrame:
    """The frame with those spellings replaced, in its columns or its index. The one that was given is not changed."""
    frame = frame.copy(deep=False)
    for name, replaced in spellings.items():
        if name not in frame.columns:
            frame = frame.rename(index=replaced, level=name)
            continue
        column = frame[name]
        frame[name] = column.astype(object).replace(dict(replaced)).astype(column.dtype).array
        if isinstance(column.dtype, pd.CategoricalDtype):
            frame[name] = frame[name].cat.remove_unused_categories()
    return frame


def find_sites(sites: pd.Index, labels: pd.Index) -> np.ndarray:
    """The position in `sites` of each of another table's distinct `labels`, in any equivalent spelling, or -1."""
    found = sites.get_indexer(labels)
    if (found < 0).any():
        known = {_key(label): position for position, label in enumerate(sites)}
        found[found < 0] = [known.get(_key(label), -1) for label in labels[found < 0]]
    return found


def _key(label: Hashable) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_key, label))
    return same_text(label) if isinstance(label, str) else label


def near_duplicate_sites(labels: pd.Index) -> Iterator[str]:
    """A message for each column that seems to spell one site in several ways."""
    return filter(None, (near_duplicates(_texts(level), f"Column {level.name!r}") for level in _levels(labels)))


def hours_as_sites(
    labels: pd.Index, names: Sequence[Hashable], step: Step, dates: Callable[[], pd.Series] | None = None
) -> Iterator[str]:
    """A message if a column of a daily series' sites is the hour, by its name or by each site's first date.

    `names` are the first levels of `labels`. Any others are the subgroups of linked cases.
    """
    for level in () if step_label(step) else map(labels.get_level_values, range(len(names))):
        times = dates() if dates is not None and level.dtype.kind in "iuf" and level.max() <= 24 else None
        agrees = times is not None and times.dtype.kind == "M" and (level % 24 == times.dt.hour.to_numpy()).all()
        if (agrees or _HOUR.fullmatch(str(level.name))) and level.nunique() > 1:
            yield (
                f"The site {level.name!r} seems to be the hour of the day. Each hour is then a daily series of its "
                "own, so lags count days. For lags in hours, put the time in the date column and use step='hour' "
                "(--step hour) in place of that site."
            )


def as_labels(labels: Sequence[Hashable], names: Sequence[Hashable]) -> pd.Index:
    """Sites, each a value or for several columns a tuple, as an index."""
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(list(labels), names=names)
    return pd.Index(list(labels), name=names[0], tupleize_cols=False)


def warn_of_site_names(labels: pd.Index | None, data: object) -> None:
    """Name the near-duplicates among the sites of `data`, for a function that fits no model to them all."""
    is_checked = isinstance(data, StandIn) or (isinstance(data, pd.DataFrame) and data.attrs.get(NAMES_CHECKED))
    if labels is not None and not is_checked:
        for message in near_duplicate_sites(labels):
            warn(message, DataWarning)
