"""The tables that set a study's answers beside those of other designs and other lags."""

from collections.abc import Sequence

import pandas as pd

from envcc.diagnostics.compare import Answered, Comparison, exposure_columns, lagged
from envcc.errors import DataError, EnvccError, LeftOutWarning, collecting_warnings, warn
from envcc.formula.prepare import Prepared, Request, daily_tables, prepare_series
from envcc.models.fit import contrasts_of
from envcc.referents import Design, SemiSymmetric, SymmetricBidirectional, TimeStratified
from envcc.referents.design import named_designs
from envcc.series.shards import one_blas_thread
from envcc.study.analysis import Analysis
from envcc.study.findings import Findings
from envcc.study.targets import Group, Target, keyed

USUAL_DESIGNS = (
    TimeStratified(),
    SymmetricBidirectional(7),
    SymmetricBidirectional(14),
    SymmetricBidirectional(range(6, 15)),
    SemiSymmetric(7),
)
# Every lag is fitted on the days that have them all, so each further lag costs days where the exposure has gaps.
FIRST_LAG, LAST_LAG, FARTHEST_LAG = -2, 3, 7


def request_of(analysis: Analysis, formula: str | None = None) -> Request:
    where = {name: value for name, value in analysis.keywords.items() if name != "cov_type"}
    return Request.parse(formula or analysis.formula, analysis.data, **where)


def targets_of(analysis: Analysis, findings: Findings | None) -> Sequence[Target]:
    """Where the chosen design could not be fitted, others may still give a slope."""
    if findings is None:
        return [Target(Group(analysis.given), analysis.per)]
    if not findings.targets:
        raise DataError("It compares estimates, and none of those listed differs from the centre or can be estimated.")
    return findings.targets


def with_usual(asked: Sequence[Design]) -> list[Design]:
    """A user's own design need not be hashable."""
    every = [*asked, *USUAL_DESIGNS]
    return [design for place, design in enumerate(every) if design not in every[:place]]


def designs_table(analysis: Analysis, targets: Sequence[Target], asked: Sequence[Design]) -> pd.DataFrame:
    """The designs that were asked for and the usual ones, without those that cannot be fitted."""
    named = named_designs(with_usual(asked))
    request = request_of(analysis.for_designs(named.values()))
    comparison = _comparison(analysis, prepare_series(request, analysis.data, None).persist(), targets)
    rows, failed = [], dict[str, EnvccError]()
    # Where the weekday leaves no referents, as with a reading every sixth day, the month alone may.
    spare = {
        name: each for name, each in named_designs(TimeStratified(match_weekday=False)).items() if name not in named
    }
    with one_blas_thread():
        for name, design in (named | spare).items():
            try:
                rows += [comparison.design_rows(name, design)] if failed or name in named else []
            except EnvccError as error:
                failed[name] = error
        if not rows:
            raise next(iter(failed.values()))
        for name, reason in failed.items():
            warn(f"No row for {name}. {reason}", LeftOutWarning)
        return _stacked(targets, _tables(comparison, rows))


def lags_table(analysis: Analysis, targets: Sequence[Target], design: Design) -> pd.DataFrame:
    # With the lags of the options, a lead of a mean would overlap the event's own day and be no control.
    analysis = analysis.for_designs([design])
    request = request_of(analysis, analysis.same_day)
    lags = range(FIRST_LAG, min(max(LAST_LAG, analysis.lags[-1] if analysis.lags else 0), FARTHEST_LAG) + 1)
    tables = daily_tables(request, analysis.data, None)
    columns = exposure_columns(contrasts_of(prepare_series(request, analysis.data)), targets[0].group.given)
    by_lag = []
    try:
        with one_blas_thread(), collecting_warnings() as warned:
            for lag, prepared in lagged(request, tables, columns, lags):
                comparison = _comparison(analysis, prepared, targets)
                by_lag.append(_tables(comparison, [comparison.design_rows(f"lag {lag}", design)]))
    except DataError as error:
        raise DataError(
            f"It needs days that have the exposure at every lag from {lags[0]} to {lags[-1]}. {error}",
            remedies=error.remedies,
        ) from None
    for warning in warned:
        if not isinstance(warning, LeftOutWarning):  # each lag would tell anew of the days that `n_days` lacks
            warn(str(warning), type(warning))
    parts = [pd.concat(rows, ignore_index=True) for rows in zip(*by_lag, strict=True)]
    for part in parts:
        part.insert(1, "lag", list(lags))
    return _stacked(targets, parts)


def lag_responses(findings: Findings) -> pd.DataFrame:
    """Of a distributed lag: each target's part at each lag."""
    model, tables = findings.model, []
    with collecting_warnings():  # the estimates give them
        for target in targets_of(findings.analysis, findings):
            at, center, given = target.at, target.center, target.group.given
            if at is None or center is None:  # a straight line is as steep at the median as anywhere
                center = float(model.axis_values(model.layout.terms[0], model.read(given)).quantiles([0.5])[0])
                at = center + target.per
            tables.append(findings.best.lag_response(at, center=center, given=given))
    return keyed((target.keys for target in findings.targets), tables)


def is_biased(table: pd.DataFrame) -> pd.Series:
    """Of a comparison's rows. A semi-symmetric design's bias is zero but for rounding."""
    return table["bias"].abs() > 1e-6 * (table["high"] - table["low"])


def quoted(table: pd.DataFrame, is_curve: bool) -> pd.DataFrame:
    """A comparison's rows, with the `coef` and `se` of the estimator that would be the headline in each."""
    return (
        table.assign(coef=table["calibrated"], se=table["calibrated_se"])
        if is_curve
        else table.assign(coef=table["adjusted"])
    )


def _comparison(analysis: Analysis, prepared: Prepared, targets: Sequence[Target]) -> Comparison:
    model = contrasts_of(prepared)
    return Comparison(prepared, [target.ask(model) for target in targets], analysis.cov_type, analysis.df_per_year)


def _tables(comparison: Comparison, rows: Sequence[Answered]) -> list[pd.DataFrame]:
    """Many small areas are too many for the Poisson model, and then only the efficiency is missing."""
    with collecting_warnings():
        return comparison.tables(rows)


def _stacked(targets: Sequence[Target], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = keyed((target.keys for target in targets), tables)
    table.attrs = {"per": tables[0].attrs.get("per")}
    return table
