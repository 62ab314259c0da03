"""Tables that hold several groups: under a column `group`, or as a mapping from the groups' names."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from envcc.errors import DataError
from envcc.plot import style

Tables: TypeAlias = pd.DataFrame | Mapping[Any, pd.DataFrame]


def stacked(tables: Tables, columns: Iterable[str], source: str) -> pd.DataFrame:
    """One checked table. That of a mapping has the `attrs` which its tables share."""
    if not isinstance(tables, Mapping) or not tables:
        style.check_table(tables, columns, source)
        return pd.DataFrame(tables) if isinstance(tables, Mapping) else tables
    parts = []
    for name, each in tables.items():
        style.check_table(each, columns, source)
        names = [f"{name}, {group}" for group in each["group"]] if "group" in each else str(name)
        parts.append(each.assign(group=names))
        if "center" in each.attrs and "center" not in each:
            parts[-1]["center"] = each.attrs["center"]
    table, every = pd.concat(parts, ignore_index=True), [each.attrs for each in parts]
    if len(sizes := {f"{labels['per']:g}" for labels in every if "per" in labels}) > 1:
        raise DataError(
            f"These tables are per {' and '.join(sorted(sizes))}, so they share no axis. Give them one per."
        )
    shared = (key for key in every[0] if key != "by" and len({repr(labels.get(key)) for labels in every}) == 1)
    table.attrs = {key: every[0][key] for key in shared}
    return table


def split(table: pd.DataFrame) -> list[tuple[str | None, pd.DataFrame]]:
    """Each group's name and rows; without groups, the whole table under no name."""
    if "group" not in table.columns:
        return [(None, table)]
    prefix = f"{table.attrs['by']} = " if table.attrs.get("by") else ""
    groups = table.groupby("group", sort=False, observed=True, dropna=False)
    return [(f"{prefix}{name}", rows) for name, rows in groups]
