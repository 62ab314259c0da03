"""The tables that set a study's answer beside that of other designs and other lags."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from envcc.answers.question import Question
from envcc.diagnostics import compare_designs, compare_lags
from envcc.errors import DataError, EnvccError, LeftOutWarning, warn
from envcc.referents import Design, SemiSymmetric, SymmetricBidirectional, TimeStratified
from envcc.study.analysis import Analysis
from envcc.study.findings import Findings

USUAL_DESIGNS = (
    TimeStratified(),
    SymmetricBidirectional(7),
    SymmetricBidirectional(14),
    SymmetricBidirectional(range(6, 15)),
    SemiSymmetric(7),
)
# Every lag is fitted on the days that have them all, so each further lag costs days where the exposure has gaps.
FIRST_LAG, LAST_LAG, FARTHEST_LAG = -2, 3, 7


def question_of(analysis: Analysis, findings: Findings | None) -> Question:
    """The findings' own, so that one interquartile range serves the whole study."""
    if findings is None:
        return Question.read(analysis.per, given=analysis.given)
    if findings.question is None:
        raise DataError(f"It compares one effect, and {analysis.exposure} has several. Make a report for each instead.")
    return findings.question


def designs_table(analysis: Analysis, question: Question, asked: Sequence[Design]) -> pd.DataFrame:
    """The designs that were asked for and the usual ones, without those that cannot be fitted."""

    keywords = {**asdict(question), **analysis.keywords, "df_per_year": analysis.df_per_year}

    def compare(designs: Sequence[Design]) -> pd.DataFrame:
        return compare_designs(analysis.for_designs(designs).formula, analysis.data, designs, **keywords)

    designs = list(dict.fromkeys([*asked, *USUAL_DESIGNS]))
    try:
        return compare(designs)
    except EnvccError:
        # Where the weekday leaves no referents, as with a reading every sixth day, the month alone may.
        fitted, failed = [], {}
        for design in dict.fromkeys([*designs, TimeStratified(match_weekday=False)]):
            try:
                fitted.append(compare([design]))
            except EnvccError as error:
                failed[design] = error
        if not fitted:
            raise failed[designs[0]] from None
        for design, reason in failed.items():
            warn(f"No row for {design}. {reason}", LeftOutWarning)
        table = pd.concat(fitted, ignore_index=True)
        table.attrs = fitted[0].attrs
        return table


def lags_table(analysis: Analysis, question: Question, design: Design) -> pd.DataFrame:
    # With the lags of the options, a lead of a mean would overlap the event's own day and be no control.
    analysis = analysis.for_designs([design])
    formula, keywords = analysis.same_day or analysis.formula, {**asdict(question), **analysis.keywords}
    lags = range(FIRST_LAG, min(max(LAST_LAG, analysis.lags[-1] if analysis.lags else 0), FARTHEST_LAG) + 1)
    try:
        return compare_lags(formula, analysis.data, lags, design, df_per_year=analysis.df_per_year, **keywords)
    except DataError as error:
        raise DataError(
            f"It needs days that have the exposure at every lag from {lags[0]} to {lags[-1]}. {error}",
            remedies=error.remedies,
        ) from None
