"""Whether a model that was built from options still needs the weekday."""

import numpy as np

from envcc.errors import EnvccError, collecting_warnings
from envcc.formula.prepare import Request, prepare_series
from envcc.models.checks.more_terms import weekday_columns

MOST_ROWS = 20_000


def lacks_weekday(request: Request, data: object) -> bool:
    """Judged by the columns, so that any spelling of it counts. An exposure such as Monday would be lost to it."""
    try:
        with collecting_warnings():  # the fit will give them, and any error
            prepared = prepare_series(request, data)
    except EnvccError:
        return False
    pieces = [rows for rows in prepared.rows.gather() if len(rows.table)]
    if not pieces:
        return False
    size = sum(len(rows.table) for rows in pieces)
    some = np.random.default_rng(0).permutation(size)[:MOST_ROWS]  # a stride could meet one weekday only
    columns = np.concatenate([rows.matrix for rows in pieces])[some]
    week = np.concatenate([weekday_columns(rows.table.calendar) for rows in pieces])[some]
    return not (_spans(columns, week).all() or _spans(week, columns[:, prepared.layout.terms[0].span]).all())


def _spans(basis: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Which of the targets are combinations of the basis and a constant."""
    basis, targets = ((x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0), 1) for x in (basis, targets))
    return np.abs(targets - basis @ np.linalg.lstsq(basis, targets, rcond=None)[0]).max(axis=0) < 1e-6
