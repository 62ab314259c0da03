"""Subjects' periods as likelihoods for the engine. A subject's identical periods merge into one weighted cell."""

import itertools
from collections.abc import Callable

import numpy as np

from envcc.engine.likelihood import Likelihood
from envcc.engine.products import Array
from envcc.formula.prepare import SHARD_ROWS
from envcc.referents.sets import Sets
from envcc.subjects.periods import Periods


def likelihoods(periods: Periods, columns: Callable[[Array], Array], weight: Array | None) -> list[Likelihood]:
    """Shards of whole subjects. Taken in order, their sets are the used subjects in order.

    Args:
        periods: The rows and the subjects to use.
        columns: Gives the model's columns for some row numbers, so that they need never exist all at once.
        weight: Each row's factor on its risk.
    """
    rows = np.flatnonzero(periods.used[periods.subject])
    rows = rows[np.argsort(periods.subject[rows], kind="stable")]
    starts = np.concatenate([[0], periods.count()[periods.used].cumsum()])
    cuts = np.unique([*starts[np.unique(starts // SHARD_ROWS, return_index=True)[1]], starts[-1]])
    shards, waiting = [], []
    for start, stop in itertools.pairwise(cuts):
        block = rows[start:stop]
        weights = np.ones(len(block)) if weight is None else weight[block]
        waiting.append(_merged(periods.subject[block], columns(block), periods.at_case[block], weights))
        # Merging can shrink a block to a few cells, and many small shards would make each replicate slow.
        if stop == len(rows) or sum(len(cells[0]) for cells in waiting) > SHARD_ROWS / 2:
            subject, values, counts, weights = map(np.concatenate, zip(*waiting, strict=True))
            shards.append(Likelihood.build(Sets.from_strata(subject - subject[0]), values, counts, np.log(weights)))
            waiting = []
    return shards


def _merged(subject: Array, columns: Array, at_case: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
    """The subject, columns, count and total weight of each cell."""
    order = np.lexsort([*columns.T, subject])
    subject, columns = subject[order], columns[order]
    differs = (subject[1:] != subject[:-1]) | (columns[1:] != columns[:-1]).any(axis=1)
    first = np.flatnonzero(np.concatenate([[True], differs]))
    counts, weight = (np.add.reduceat(values[order], first) for values in (at_case.astype(float), weight))
    return subject[first], columns[first], counts, weight
