"""The rows of a frame that have no date, and so never reach the calendar."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from envcc.series.table import Table

LARGEST_COUNT = 1e15


@dataclass(frozen=True)
class Undated:
    """Those of several frames add up. `events` is None unless the outcome is a column."""

    rows: int = 0
    events: int | None = 0

    @classmethod
    def of(cls, frame: pd.DataFrame, dated: Table | None, outcome: Hashable = None) -> Self:
        if not (rows := len(frame) - (0 if dated is None else len(dated))):
            return cls()
        if outcome not in frame.columns:
            return cls(rows, None)
        is_undated = np.ones(len(frame), dtype=bool)
        is_undated[[] if dated is None else dated.rows] = False
        counts = pd.to_numeric(frame[outcome][is_undated], errors="coerce")
        return cls(rows, int(counts[counts.between(0, LARGEST_COUNT)].sum()))

    def __add__(self, other: Self) -> Self:
        events = None if self.events is None or other.events is None else self.events + other.events
        return type(self)(self.rows + other.rows, events)


ALL_DATED = Undated()
