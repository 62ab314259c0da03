"""Wald tests of whole terms, and statsmodels' tests of linear hypotheses."""

from collections.abc import Collection
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from envcc.answers.answering import Answers
from envcc.errors import DataError, first_few

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


def term_tests(answers: Answers, penalized: Collection[str]) -> pd.DataFrame:
    estimable = answers.estimable
    kept, rows = np.array(estimable.names, dtype=object)[estimable.rank.kept], np.eye(len(answers.beta))
    tests = {term: answers.joint_test(rows[np.isin(kept, list(names))]) for term, names in estimable.terms.items()}
    table = pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="term"), ["statistic", "df", "pvalue"])
    table.loc[table.index.isin(list(penalized)), ["statistic", "pvalue"]] = np.nan
    return table


def linear_test(
    test: str, hypothesis: Any, params: pd.Series, covariance: pd.DataFrame, df_resid: float, **options: Any
) -> "ContrastResults":
    """The method `test` of a statsmodels result that has these coefficients."""
    from statsmodels.base.model import LikelihoodModelResults

    model = SimpleNamespace(data=SimpleNamespace(cov_names=list(params.index)))
    results = LikelihoodModelResults(model, params.to_numpy(), covariance.to_numpy())
    results.df_resid = df_resid
    try:
        return getattr(results, test)(hypothesis, **options)
    except Exception as error:  # each of statsmodels' formula engines has errors of its own
        raise DataError(
            f"Cannot test {hypothesis!r}: {str(error).splitlines()[0].rstrip('.')}. Write it as 'a = b', or as a "
            f"matrix with {len(params)} columns. The coefficients are {first_few(map(repr, params.index), shown=12)}. "
            "term_tests() tests whole terms."
        ) from None
