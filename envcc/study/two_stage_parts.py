"""What a report adds to a two-stage study: the lags, the burden, and the answer under other choices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from envcc.errors import DataError, EnvccError, LeftOutWarning, collecting_warnings, warn
from envcc.formula.expressions import called, parse
from envcc.models import case_crossover
from envcc.models.checks.more_terms import HARMONICS, season_term
from envcc.pooling import PooledCurve, PooledEffect
from envcc.referents import Design
from envcc.study.curves import SEED
from envcc.study.two_stage import TwoStageStudy, pooled_study
from envcc.study.two_stage_first import FirstStage
from envcc.study.two_stage_pooled import FIGURES, PooledSites, Pooling, curve_rows
from envcc.study.variants import formula_text

RANGES: dict[str, Any] = {"total": None, "below": (None, "center"), "above": ("center", None)}
METHODS = {
    "reml": "Restricted maximum likelihood",
    "ml": "Maximum likelihood",
    "dl": "DerSimonian–Laird",
    "fixed": "One common effect",
}
INTERVALS = {"normal": "Normal interval", "hartung-knapp": "Hartung–Knapp interval"}
MAIN, LESS_SEASON, MORE_SEASON = "Main analysis", "Less seasonal control", "More seasonal control"
NO_BURDEN = "No events are attributed, because each estimate holds at only one value of a modifier."
JOINT = "One model for all sites"
NOTABLE_SHIFT = 1.0  # standard errors
NOTABLE_WIDENING = 1.5

Variant = tuple[str, str, Callable[[], list[pd.DataFrame]]]


def distributed_lags(study: TwoStageStudy) -> list[int]:
    """The lags over which the sites' curves are summed, if they keep them apart, as those of a cross-basis do."""
    try:
        with collecting_warnings():
            curve = study.groups[0].table["curve"].dropna().iloc[0]
            lags = curve.lag_response(percentile=99, center=curve.percentiles(50)[0])["lag"].tolist()
    except (KeyError, DataError):
        return []
    return lags if len(lags) > 1 else []


def lag_responses(group: PooledSites) -> dict[int, pd.DataFrame]:
    """The pooled lag-response at each end of a curve, or of a slope's increase."""
    if isinstance(pooled := group.pooled, PooledEffect):
        curves = _as_curves(group, group.table)
        middle = float(curves.percentiles(50)[0])
        return {0: curves.lag_response(middle + pooled.per, center=middle)}
    assert group.center is not None
    keyword, column = ("percentile", "percentile") if group.at is None else ("at", "value")
    return {end: pooled.lag_response(**{keyword: x}, center=group.center) for end, x in group.ends[column].items()}


def has_burden(study: TwoStageStudy) -> bool:
    """A burden needs a reference, and a curve that holds on every day of its sites."""
    first = study.first
    is_held = any(group.table["given"].notna().any() for group in study.groups)
    return first is not None and study.groups[0].center is not None and not is_held


def burden(study: TwoStageStudy) -> pd.DataFrame:
    """Rows by group, `range` and site, the last being `"all"`. A slope has only the range above its centre."""
    first, tables = study.first, []
    assert first is not None
    center = study.groups[0].center
    assert center is not None
    lines = {} if study.is_curve else _straight_curves(first, study.pooling, float(center))
    for group in study.groups:
        pooled = group.pooled if isinstance(group.pooled, PooledCurve) else _as_curves(group, lines[group.group][0])
        fitted = group.table["site"][group.table["reason"].isna()].tolist()
        days, names = first.days_of(fitted), dict(zip(group.table["site"], group.names, strict=True))
        ranges = RANGES if study.is_curve else {"above": RANGES["above"]}
        parts = {
            name: pooled.attributable(days, center=center, between=each, seed=SEED) for name, each in ranges.items()
        }
        table = pd.concat(parts, names=["range"]).reset_index(level=0).reset_index(drop=True)
        tables.append(table.assign(site=[names.get(site, site) for site in table["site"]]))
    return study.stacked(tables)


def sensitivity(
    study: TwoStageStudy, designs: Sequence[Design] = (), begin: Callable[[str], None] | None = None
) -> pd.DataFrame:
    """The pooled answer with one choice changed at a time: rows by `part`, `choice`, group and `end` of a curve.

    A curve is read at the main analysis's values and centre throughout. `begin` is told of each row.
    """
    rows = []
    for part, choice, answer in _variants(study, designs):
        if begin is not None:
            begin(choice)
        try:
            with collecting_warnings():  # they repeat those of the main analysis
                found = answer()
        except EnvccError as error:
            warn(f"The sensitivity analysis {choice!r} could not be made. {error}", LeftOutWarning)
            continue
        table = study.stacked([each.reset_index(names="end") for each in found])
        rows.append(table.assign(part=part, choice=choice)[["part", "choice", *table.columns]])
    return pd.concat(rows, ignore_index=True).astype({"n_sites": "Int64"})


def moved_by_season(rows: pd.DataFrame) -> pd.Series | None:
    """Among the sensitivity rows of one answer, the first with more seasonal control that moves it, in all sites."""
    main = rows.iloc[0]
    finer = rows[(rows["part"] == MORE_SEASON) & (rows["n_sites"] == main["n_sites"])]
    moved = finer[(finer["coef"] - main["coef"]).abs() > NOTABLE_SHIFT * main["se"]]
    return moved.iloc[0] if len(moved) else None


def widened_by_shared_shocks(rows: pd.DataFrame) -> pd.Series | None:
    """Among the same rows, that of the one model for all sites, if its interval is much the wider."""
    widths = rows["high"] - rows["low"]
    wider = rows[(rows["choice"] == JOINT) & (widths > NOTABLE_WIDENING * widths.iloc[0])]
    return wider.iloc[0] if len(wider) else None


def _variants(study: TwoStageStudy, designs: Sequence[Design]) -> Iterator[Variant]:
    first, pooling = study.first, study.pooling
    assert first is not None
    analysis, refit, repool = first.analysis, partial(_refitted, study), partial(_repooled, study)
    yield MAIN, MAIN, lambda: [_answers(group, group.pooled) for group in study.groups]
    harmonics = [term for term in first.layout.terms[1:] if [called(parse(f)) for f in term.factors] == ["harmonic"]]
    own, formula = sum(len(term.names) // 2 for term in harmonics), analysis.parsed
    without = formula_text(formula, (term.factors for term in first.layout.terms if term not in harmonics))
    for pairs in (pairs for pairs in (0, HARMONICS, 2 * HARMONICS) if pairs != own):
        changed = replace(analysis, formula=without + f" + {season_term(pairs=pairs)}" * bool(pairs))
        part, choice = MORE_SEASON if pairs > own else LESS_SEASON, f"{pairs or 'No'} harmonics of the year"
        yield part, choice, partial(refit, replace(first, analysis=changed))
    for design in (design for design in designs if design != first.design):
        yield "Design", str(design).capitalize(), partial(_under_design, study, design)
    cov_type = "hac" if analysis.cov_type in ("model", "quasi", "robust") else "model"
    choice = "Allowing for autocorrelation" if cov_type == "hac" else "Independent Poisson counts"
    yield "Sites' errors", choice, partial(refit, replace(first, analysis=replace(analysis, cov_type=cov_type)))
    methods: list[Any] = ["reml", "ml" if study.is_curve or pooling.within else "dl", "fixed"]
    for method in (method for method in methods if method != pooling.method):
        plain = replace(pooling, within=None, interval="normal") if method == "fixed" else pooling
        yield "Pooling", METHODS[method], partial(repool, replace(plain, method=method))
    intervals: list[Any] = [] if study.is_curve else [each for each in INTERVALS if each != pooling.interval]
    for interval in intervals:
        yield "Pooling", INTERVALS[interval], partial(repool, replace(pooling, interval=interval))
    if pooling.predictors:
        yield "Pooling", "Without the predictors", partial(repool, replace(pooling, predictors=None))
    if not study.is_curve:
        yield "Pooling", JOINT, partial(_jointly, study)


def _answers(main: PooledSites, pooled: PooledEffect | PooledCurve) -> pd.DataFrame:
    if isinstance(pooled, PooledEffect):
        table = pd.DataFrame([pooled.to_dict()])[FIGURES]
    else:
        table = curve_rows(pooled, main.ends["value"], main.ends["center"].iloc[0]).set_axis(main.ends.index)
    return table.assign(n_sites=pooled.n_sites)


def _refitted(study: TwoStageStudy, first: FirstStage) -> list[pd.DataFrame]:
    if first.is_slope:  # one interquartile range serves every row
        first = replace(first, analysis=replace(first.analysis, per=study.groups[0].table["per"].iloc[0]))
    other = pooled_study(replace(first, progress=False), study.pooling, None, study.groups[0].center)
    return [_answers(main, group.pooled) for main, group in zip(study.groups, other.groups, strict=True)]


def _under_design(study: TwoStageStudy, design: Design) -> list[pd.DataFrame]:
    assert study.first is not None
    return _refitted(study, FirstStage.plan(study.first.analysis, design, study.pooling.knots, as_curve=study.is_curve))


def _repooled(study: TwoStageStudy, pooling: Pooling) -> list[pd.DataFrame]:
    pool = pooling.pool_curves if study.is_curve else pooling.pool
    return [_answers(group, pool(group.table)) for group in study.groups]


def _jointly(study: TwoStageStudy) -> list[pd.DataFrame]:
    """All sites in one fit, whose errors allow for the shocks that they share. Pooling takes them as independent."""
    first = study.first
    assert first is not None
    analysis, per = first.analysis, study.groups[0].table["per"].iloc[0]
    keywords = replace(analysis, cov_type="driscoll-kraay").keywords
    fit = case_crossover(analysis.formula, analysis.data, first.design, **keywords)
    fit = fit.adjust(first.adjust, analysis.df_per_year) if first.adjust else fit
    givens = [{name: level} for name, levels in first.modifiers.items() for level in levels] or [{}]
    effects = (fit.effect(per=per, given={**(analysis.given or {}), **given} or None) for given in givens)
    return [pd.DataFrame([effect.to_dict()])[FIGURES].assign(n_sites=pd.NA) for effect in effects]


def _straight_curves(first: FirstStage, pooling: Pooling, center: float) -> dict[str, tuple[pd.DataFrame, list[str]]]:
    """A slope's first stage as curves, which `by_site` gives when it is asked for one point."""
    with collecting_warnings():
        return first.tables(pooling, at=center + 1, center=center)


def _as_curves(group: PooledSites, table: pd.DataFrame) -> PooledCurve:
    """Curves have no method of moments."""
    pooling = replace(group.pooling, method="reml") if group.pooling.method == "dl" else group.pooling
    with collecting_warnings():
        return pooling.pool_curves(table)
