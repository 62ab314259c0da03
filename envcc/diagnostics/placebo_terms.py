"""The columns that a placebo adds to a model: the exposure's own terms, with its values from other days."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from envcc.answers.contrast import Contrast
from envcc.answers.question import Asked
from envcc.engine.products import Array
from envcc.errors import DataError
from envcc.formula.layout import multiply
from envcc.formula.prepare import Prepared, Rows
from envcc.models.estimation import Columns
from envcc.models.fit import contrasts_of
from envcc.series.calendar import SITE_STRIDE, Calendar


@dataclass(frozen=True)
class PlaceboTerms:
    """A copy of each term that reads the exposure. Its modifiers stay on their own days.

    A factor is computed on the real series and then moved, so its lags are a real history and its knots the real ones.

    Attributes:
        rows: The real model's usable days.
        keys: In rising order, the `_keys` of all rows that have a date, usable or not.
        factors: For each copied term, whether each factor moves, and its columns: at `keys` and then a missing row
            if it does, and otherwise on `rows`.
        columns: Those of the real model, and then the copies.
        contrast: The question, put to the copies.
    """

    rows: Rows
    keys: Array
    factors: list[list[tuple[bool, Array]]]
    columns: Columns
    contrast: Contrast

    @classmethod
    def build(cls, prepared: Prepared, asked: Asked) -> Self:
        layout, (table,), moving = prepared.layout, prepared.tables.gather(), _moving_factors(prepared, asked)
        rows = Rows.join(prepared.rows.gather(), table)
        usable = table.calendar.rows_of(rows.table.calendar.site, rows.table.calendar.tick)
        keys, dated = np.unique(_keys(table.calendar, table.calendar.day), return_index=True)
        terms, factors = [term for term in layout.terms if moving & set(term.factors)], []
        for term in terms:
            own = []
            for encoding in term.encodings:
                values = encoding.columns(layout.evaluator.value(table, encoding.factor))
                moves = encoding.factor in moving
                missing = np.full(values.shape[1], np.nan)
                own.append((moves, np.vstack([values[dated], missing]) if moves else values[usable]))
            factors.append(own)
        real, weights = Columns.of(layout), asked.contrast.weights
        copies = Columns(
            {f"placebo of {term.name}": [f"placebo of {name}" for name in term.names] for term in terms},
            {f"placebo of {term.name}": real.splines[term.name] for term in terms if term.name in real.splines},
        )
        weights = np.hstack([np.zeros_like(weights), *(weights[:, term.span] for term in terms)])
        contrast = replace(asked.contrast, weights=weights, term=f"the placebo of {asked.contrast.term}")
        return cls(rows, keys, factors, real.plus(copies), contrast)

    def taken_from(self, source_days: Array) -> Rows:
        """The real rows with the exposure of these days of their own sites, less the rows for which it is missing."""
        wanted = _keys(self.rows.table.calendar, source_days)
        nearest = np.searchsorted(self.keys[:-1], wanted)
        sources = np.where(self.keys[nearest] == wanted, nearest, -1)
        terms = [multiply([values[sources] if moves else values for moves, values in term]) for term in self.factors]
        return self.rows.with_columns(np.hstack(terms))


def _keys(calendar: Calendar, days: Array) -> Array:
    """A number for each row's site and time of day on these days."""
    return calendar.series().astype(np.int64) * SITE_STRIDE + days


def _moving_factors(prepared: Prepared, asked: Asked) -> set[str]:
    """The factors that read a column of the exposure. The date and the site belong to the day, and do not count."""
    request, model = prepared.request, contrasts_of(prepared)
    formula, lead = request.formula, model.lead(prepared.layout.terms[0], model.read(asked.question.given)).factor
    exposure = set(formula.placeholders(lead).values()) - {request.date, *request.site}
    if not exposure:
        raise DataError(
            f"{formula.name(lead)} reads only the date or the site, so other years hold no placebo for it. "
            "The first term must be a measured exposure."
        )
    return {factor for factor in formula.factors if exposure & set(formula.placeholders(factor).values())}
