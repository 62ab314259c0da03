"""The formula's columns on data that the fit has not seen."""

import numpy as np
import pandas as pd

from envcc.answers.modifiers import encode
from envcc.errors import DataError
from envcc.formula.evaluator import Value
from envcc.formula.layout import Layout, multiply
from envcc.formula.prepare import Request, daily_tables, frames_of_whole_sites
from envcc.formula.terms import Categories
from envcc.models.matching import DatedLikelihood
from envcc.series.calendar import Array
from envcc.series.frames import as_pandas, check_frame
from envcc.series.linked import LinkedCases
from envcc.series.table import Table


def table_of(request: Request, data: pd.DataFrame, dated: bool) -> Table:
    """The data on a calendar, if they must be or can be."""
    check_frame(data)
    is_linked = isinstance(data, LinkedCases) and request.cases is not None
    frame = frames_of_whole_sites(request, data, ()).gather()[0] if is_linked else as_pandas(data)
    if not (dated or request.date in frame.columns or isinstance(frame.index, pd.DatetimeIndex)):
        return Table.plain(frame)
    (table,) = daily_tables(request, frame)[0].gather()
    return table.with_days_in(request.date)


def linear_predictor(request: Request, layout: Layout, params: pd.Series, table: Table) -> Array:
    """`x'b` and the offset, with the fit's own knots, levels and summaries of columns. NaN where a term is missing."""
    evaluator, total = layout.evaluator, np.zeros(len(table))

    def value(factor: str) -> Value:
        if any(source in factor for source in evaluator.constants):
            return evaluator.on_history(factor, {}, steady=False, table=table)
        return evaluator.value(table, factor)

    values = {factor: value(factor) for factor in evaluator.formula.factors}
    for term in layout.terms:
        for encoding in term.encodings:
            if encoding.levels is None and isinstance(values[encoding.factor], Categories):
                raise DataError(f"{term.name} was fitted on numbers, and here has text. Convert it with pd.to_numeric.")
        columns = multiply([encode(each, values[each.factor]) for each in term.encodings])
        total += columns @ params.reindex(term.names, fill_value=0.0).to_numpy()
    return total if request.offset is None else total + table.numbers(request.offset)


def in_order_given(values: Array, table: Table) -> pd.Series:
    """With the index of the table's frame. A row that the table lacks has NaN."""
    every = np.full(len(table.frame), np.nan)
    every[np.asarray(table.rows)] = values
    return pd.Series(every, table.frame.index, name="predicted")


def fitted_predictor(shard: DatedLikelihood, beta: Array) -> pd.Series:
    offset = 0.0 if shard.offset is None else shard.offset[:, 0]
    return pd.Series(shard.raw_columns()[:, 0] @ beta + offset, shard.calendar.index(), name="predicted")
