"""Conditional logistic regression on sets that the user built."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from envcc.engine.likelihood import Likelihood
from envcc.errors import DataError, counted
from envcc.formula.prepare import Request, Rows, prepare
from envcc.models.estimation import Columns, estimate
from envcc.models.fit import Description, Fit, Model
from envcc.referents.sets import Sets
from envcc.series.calendar import Array
from envcc.series.shards import LocalShards
from envcc.series.table import Table, as_names


def conditional_logit(
    formula: str,
    data: pd.DataFrame,
    sets: Hashable | Sequence[Hashable],
    *,
    weights: Hashable = None,
    offset: Hashable = None,
) -> Fit:
    """Fit matched sets of cases and controls, as R's `clogit(..., method = "breslow")`.

        l(b) = sum over cases i of w_i [x_i'b + o_i - log sum over j in i's set of w_j exp(x_j'b + o_j)]

    Several cases in a set follow Breslow's rule, which is the right one for a shared exposure (Wang et al. 2011).
    Sets without a case or without a control are left out, and the summary counts them. (R keeps a set of cases
    alone, which under Breslow's rule pulls the estimate toward zero.)

    Args:
        formula: `"case ~ exposure + ..."`, where `case` is 1 for a case and 0 for a control.
        data: One row for each member of each set.
        sets: The column that numbers the sets, or several that do so together.
        weights: A column of frequency weights. As in R, a row's weight applies to its risk too, so to weight a whole
            set give all of its rows the weight.
        offset: A column on the log scale.
    """
    table = Table.plain(data)
    if not as_names(sets) or not len(table):
        raise DataError("Name the column that numbers the sets with sets=." if len(table) else "The data have no rows.")
    prepared = prepare(Request.parse(formula, data, offset=offset), LocalShards([table]))
    (rows,) = prepared.rows.gather()
    if (other := rows.counts > 1).any():
        raise DataError(
            f"{prepared.outcome!r} must be 1 for a case and 0 for a control, but is {rows.counts[other][0]:g} in "
            f"{rows.table.describe(other)}. Recode it, and give any counts as weights=."
        )
    every_set = table.labels(as_names(sets), "set")[0]
    used = _UsedSets.choose(
        rows, every_set[np.asarray(rows.table.rows)], every_set.max() + 1, weights, prepared.outcome
    )
    fitted = estimate(LocalShards([used.likelihood]), Columns.of(prepared.layout))
    left_out = [f"{counted(n, 'row')} {why}" for why, n in (prepared.left_out + used.rows_left_out).items()]
    left_out += [f"{counted(n, 'set')} {why}" for why, n in used.sets_left_out.items() if n]
    n_events, shape = float(fitted.events[0]), used.likelihood.sets.members.shape
    facts = [
        ("Formula", formula),
        ("Used", f"{n_events:,.10g} events in {counted(shape[0], 'set')} of {counted(shape[1], 'row')} in all"),
        ("Left out", "\n".join(left_out) or "nothing"),
        *((label, str(name)) for label, name in (("Weights", weights), ("Offset", offset)) if name is not None),
    ]
    return Fit(
        params=pd.Series(fitted.beta, fitted.names),
        n_events=int(n_events) if n_events.is_integer() else n_events,
        _covariance=fitted.inverse,
        _description=Description("Conditional logistic regression", facts),
        _model=Model(prepared.layout, fitted),
    )


@dataclass(frozen=True)
class _UsedSets:
    likelihood: Likelihood
    rows_left_out: Counter[str]
    sets_left_out: dict[str, int]

    @classmethod
    def choose(cls, rows: Rows, labels: Array, n_sets: int, weights: Hashable, outcome: str) -> "_UsedSets":
        weight = np.ones(len(labels)) if weights is None else rows.table.numbers(weights)
        if (weight < 0).any():
            raise DataError(f"The weight {weights!r} is negative in {rows.table.describe(weight < 0)}. Correct it.")
        weighted = weight > 0
        has_case, has_control = (
            np.bincount(labels[weighted & (rows.counts == k)], minlength=n_sets) > 0 for k in (1, 0)
        )
        kept = np.flatnonzero(weighted & (has_case & has_control)[labels])
        if not len(kept):
            raise DataError(
                f"No set has both a case and a control in {outcome!r}, so there is nothing to compare. "
                "Check that it is 1 for cases and 0 for controls, and that sets= names the right column."
            )
        offset: Any = None if rows.offset is None else rows.offset[kept]
        if weights is not None:
            offset = np.log(weight[kept]) + (0 if offset is None else offset)
        counts = (rows.counts * weight)[kept]
        return cls(
            Likelihood.build(Sets.from_strata(labels[kept]), rows.matrix[kept], counts, offset),
            Counter(
                {f"without {weights}": int(np.isnan(weight).sum()), "with a weight of 0": int((weight == 0).sum())}
            ),
            {"without a case": int((~has_case).sum()), "without a control": int((has_case & ~has_control).sum())},
        )
