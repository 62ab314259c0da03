"""A fit's sets as the long table of one row for each case day and referent. No fit needs it; users do."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from envcc.errors import DataError
from envcc.models.estimation import Estimate
from envcc.models.matching import DatedLikelihood

MAX_CELLS = 500_000_000


def long_table(estimate: Estimate, offset: Hashable) -> pd.DataFrame:
    rows = estimate.shards.total(_size)
    if rows * (len(estimate.names) + 4) > MAX_CELLS:
        raise DataError(f"The matched sets would take {rows:,} rows. Fit fewer sites or years to look at their sets.")
    tables = estimate.shards.collect(_expand, estimate.names, offset)
    sets_before = np.cumsum([0] + [table["set"].nunique() for table in tables[:-1]])
    numbered = (table.assign(set=table["set"] + before) for table, before in zip(tables, sets_before, strict=True))
    return pd.concat(numbered, ignore_index=True)


def _size(shard: DatedLikelihood) -> int:
    return shard.sets.expanded_size()


def _expand(shard: DatedLikelihood, names: Sequence[str], offset: Hashable) -> pd.DataFrame:
    number, case, day, share = shard.sets.expand()
    index = shard.calendar.take(day).index()
    own = {
        "date": index.get_level_values(-1),
        "case": (day == case).astype(int),
        "weight": shard.counts[case, 0] * share,
    }
    columns: dict[Hashable, object] = {"set": number.astype(int)}

    def add(name: Hashable, values: object) -> None:
        while name in columns or name in own:
            name = f"{name}_"
        columns[name] = values

    for level in range(index.nlevels - 1):
        add(index.names[level], index.get_level_values(level))
    columns.update(own)
    if shard.offset is not None:
        add(offset, shard.offset[day, 0])
    for name, values in zip(names, shard.raw_columns()[:, 0].T, strict=True):
        add(name, values[day])
    return pd.DataFrame(columns)
