"""Conditional logistic regression on sets that the user built."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from envcc._arguments import check_option
from envcc.engine.products import sandwich
from envcc.engine.sandwich import clustered_variance
from envcc.errors import DataError, counted
from envcc.formula.prepare import Request, prepare
from envcc.models.estimation import Columns, Estimate, estimate
from envcc.models.fit import Description, Fit, contrasts_of
from envcc.models.matched_doubts import warn_of_sampling_weights, warn_of_ties
from envcc.models.model import Model
from envcc.models.used_sets import UsedSets
from envcc.series.calendar import Array
from envcc.series.frames import Frame
from envcc.series.shards import LocalShards
from envcc.series.table import Table, as_names


def conditional_logit(
    formula: str,
    data: Frame,
    sets: Hashable | Sequence[Hashable],
    *,
    weights: Hashable = None,
    offset: Hashable = None,
    ties: Literal["breslow", "exact"] | None = None,
    cluster: Hashable | Sequence[Hashable] = None,
    context: Mapping[str, object] | None = None,
) -> Fit:
    """Fit matched sets of cases and controls, as R's `clogit`. Under Breslow's rule for ties,

        l(b) = sum over cases i of w_i [x_i'b + o_i - log sum over j in i's set of w_j exp(x_j'b + o_j)]

    The exact rule compares a set's cases with every other choice of as many members (Gail, Lubin and Rubinstein
    1981). It is the right one for separate people, and Breslow's for events that share an exposure (Wang et al. 2011).
    Sets without a case or without a control are left out, and the summary counts them. (R keeps a set of cases
    alone, which under Breslow's rule pulls the estimate toward zero.)

    Args:
        formula: `"case ~ exposure + ..."`, where `case` is 1 for a case and 0 for a control.
        data: One row for each member of each set.
        sets: The column that numbers the sets, or several that do so together.
        weights: A column of frequency weights. As in R, a row's weight applies to its risk too, so to weight a whole
            set give all of its rows the weight. Exact ties allow only that: the number of times that a set counts.
            Sampling weights need `cluster`.
        offset: A column on the log scale.
        ties: `"breslow"` or `"exact"`, which agree when each set has one case. By default Breslow's rule is used,
            with a warning if a set has several.
        cluster: The column, or columns, of units whose sets may be dependent, such as a person with several events.
            Each must hold whole sets. The covariance is then `H^-1 (sum_g U_g U_g') H^-1 G / (G - 1)`, with `U_g`
            the score of one of the `G` clusters.
        context: The variables and functions that the formula names; by default those of the calling code.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import envcc
        >>> pairs = pd.DataFrame({"pair": np.arange(6).repeat(2), "case": [1, 0] * 6, "x": [1, 0] * 4 + [0, 1] * 2})
        >>> round(envcc.conditional_logit("case ~ x", pairs, "pair", ties="exact").effect().rr, 3)
        2.0
    """
    check_option("ties", ties, (None, "breslow", "exact"))
    table = Table.plain(data)
    if not as_names(sets) or not len(table):
        raise DataError("Name the column that numbers the sets with sets=." if len(table) else "The data have no rows.")
    prepared = prepare(Request.parse(formula, data, offset=offset, context=context), LocalShards([table]))
    (rows,) = prepared.rows.gather()
    if (other := rows.counts > 1).any():
        raise DataError(
            f"{prepared.outcome!r} must be 1 for a case and 0 for a control, but is {rows.counts[other][0]:g} in "
            f"{rows.table.describe(other)}. Recode it, and give any counts as weights=."
        )
    every_set = table.labels(as_names(sets), "set")[0]
    used = UsedSets.choose(rows, every_set[np.asarray(rows.table.rows)], every_set.max() + 1, weights, prepared.outcome)
    clusters = used.clusters(as_names(cluster)) if as_names(cluster) else None
    likelihood = used.exact(weights) if ties == "exact" else used.breslow()
    fitted = estimate(LocalShards([likelihood]), Columns.of(prepared.layout))
    if ties is None:
        warn_of_ties(used.tied())
    if weights is not None and clusters is None:
        warn_of_sampling_weights(weights, used.weight, rows.matrix, rows.counts == 1, used.labels)
    left_out = [f"{counted(n, 'row')} {why}" for why, n in (prepared.left_out + used.rows_left_out).items()]
    left_out += [f"{counted(n, 'set')} {why}" for why, n in used.sets_left_out.items() if n]
    n_events, shape = float(fitted.events[0]), likelihood.sets.members.shape
    facts = [
        ("Formula", formula),
        ("Used", f"{n_events:,.10g} events in {counted(shape[0], 'set')} of {counted(shape[1], 'row')} in all"),
        ("Left out", "\n".join(left_out) or "nothing"),
        *((label, str(name)) for label, name in (("Weights", weights), ("Offset", offset)) if name is not None),
    ]
    if tied := used.tied():
        facts.append(("Ties", f"{ties or 'breslow'}, in {counted(tied, 'set')} with several cases"))
    if clusters is not None:
        by = ", ".join(map(str, as_names(cluster)))
        facts.append(("Standard errors", f"clustered by {by} ({counted(clusters.max() + 1, 'cluster')})"))
    is_fitted = np.zeros(len(table), dtype=bool)
    is_fitted[np.asarray(rows.table.rows)[used.kept]] = True
    prepared = replace(prepared, observed=prepared.observed.narrowed(lambda _: is_fitted))
    return Fit(
        params=pd.Series(fitted.beta, fitted.names),
        n_events=int(n_events) if n_events.is_integer() else n_events,
        _covariance=fitted.inverse if clusters is None else _clustered(fitted, clusters),
        _description=Description("Conditional logistic regression", facts),
        _model=Model(
            contrasts_of(prepared), fitted, prepared.request, 0 if ties == "exact" else used.weights_constant()
        ),
    )


def _clustered(fitted: Estimate, clusters: Array) -> Array:
    (shard,) = fitted.shards.gather()
    variance = clustered_variance(shard.columns[:, 0] * (shard.counts - shard.expected(fitted.beta[None])), clusters)
    if fitted.penalty is not None:  # on the scale of the score's variance, as the dispersion puts it for a series
        variance = variance + fitted.penalty * np.trace(fitted.inverse @ variance) / fitted.df.sum()
    return sandwich(fitted.inverse, variance)
