"""A study's answers under other reasonable choices, one at a time, and how often placebos raise an alarm."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
from scipy.special import bdtrc

from envcc.answers.effect import critical_value, ratio
from envcc.diagnostics import placebo
from envcc.errors import DataError, EnvccError, Remedy, collecting_warnings
from envcc.models import SeriesFit, case_crossover, poisson_gam
from envcc.models.checks.more_terms import season_term, weekday_term
from envcc.referents import Design, FullStratum, TimeStratified
from envcc.referents.design import as_design
from envcc.study.comparisons import quoted, targets_of, with_usual
from envcc.study.curves import SEED
from envcc.study.findings import ESTIMATORS, Findings, answered
from envcc.study.targets import keyed
from envcc.study.variants import other_lags, other_season
from envcc.study.weekday import takes_weekday

SHORT_STRATA = TimeStratified(14)
IN_SHORT_STRATA = "time-stratified, in strata of 14 days"
# Placebos share one series of counts, so a sound model's false alarms reach 15% now and then, and 22% at most.
HIGH_SOUND_SHARE, MOST_FALSE_ALARMS = 0.15, 0.25
NOTABLE_BIAS = 0.5  # in standard errors
POISSON_DF = 8
ERRORS = {
    "model": "of independent Poisson counts",
    "quasi": "allowing for overdispersion",
    "hac": "allowing for autocorrelation too",
    "driscoll-kraay": "allowing for shared shocks too",
}
FIGURES = ["coef", "se", "low", "high", "rr", "rr_low", "rr_high"]
MOST_PLACEBOS, FEWEST_PLACEBOS = 200, 20
# A placebo costs about its rows, and a little more, times its columns. This keeps them all to a few seconds.
PLACEBO_CELLS, PLACEBO_OVERHEAD = 45_000_000, 8_000

Variant = tuple[str, str, str, Callable[[], SeriesFit]]


def sensitivity_table(findings: Findings, designs: pd.DataFrame | None) -> pd.DataFrame:
    """Each target's estimate by `aspect` and `variant`. One that cannot be fitted has a `problem` and no figures."""
    targets = targets_of(findings.analysis, findings)
    parts = [findings.main.assign(aspect="main", variant="", formula=findings.analysis.formula, problem="")]
    if designs is not None:
        parts.append(_other_designs(findings, designs))
    for aspect, variant, formula, fit in _variants(findings):
        try:
            with collecting_warnings():  # they repeat those of the main analysis, or concern a model nobody chose
                table = answered(fit(), targets).assign(problem="")
        except EnvccError as error:
            table = findings.main.assign(**dict.fromkeys(FIGURES, float("nan")), problem=str(error))
        parts.append(table.assign(aspect=aspect, variant=variant, formula=formula))
    keys = [name for name in findings.main.columns if any(name in target.keys for target in targets)]
    return pd.concat(parts, ignore_index=True)[[*keys, "aspect", "variant", *FIGURES, "formula", "problem"]]


def placebo_table(findings: Findings) -> pd.DataFrame:
    """`placebo` for each target, under the study's design and headline estimator.

    Raises:
        DataError: The series is too short for placebos, or too large to wait for them.
    """
    analysis, fit, targets = findings.analysis, findings.fit, targets_of(findings.analysis, findings)
    if len({target.place for target in targets}) > 1:
        raise DataError("A placebo stands in for one effect, and this exposure has several.")
    cost = (fit.n_days + PLACEBO_OVERHEAD) * (len(fit.params) + 8) * len(targets) * (1 + 2 * findings.has_bias)
    replicates = min(PLACEBO_CELLS // cost, MOST_PLACEBOS)
    if replicates < FEWEST_PLACEBOS and fit.resid_deviance.index.get_level_values(-1).year.nunique() >= 4:
        raise DataError("For a model of this size they take too long to be part of a report. Use envcc placebo.")
    options = {"replicates": max(replicates, 2), "seed": SEED, "progress": False, **analysis.keywords}
    with collecting_warnings():  # the table has their number and the events that they keep
        tables = [placebo(analysis.formula, analysis.data, [fit.design], **t.keywords, **options) for t in targets]
    estimator = ESTIMATORS[findings.headline] or "naive"
    table = keyed((t.keys for t in targets), (table[table["estimator"] == estimator] for table in tables))
    # A placebo has no seasonal baseline, and so cannot judge an estimate that has one.
    return table.assign(flagged=are_too_many(table["false_alarms"], table["placebos"]) & (not analysis.df_per_year))


def are_too_many(shares: pd.Series, placebos: pd.Series) -> pd.Series:
    """Whether false alarms are beyond what sound series give, and not by the luck of a few placebos."""
    luck = bdtrc((shares * placebos).round() - 1, placebos, HIGH_SOUND_SHARE)
    return (shares > MOST_FALSE_ALARMS) & (luck < 0.01)


def placebo_remedy(findings: Findings, row: Mapping[Any, Any]) -> tuple[str, str, Remedy]:
    """The aspect and the variant of the sensitivity table that a row's false alarms point to, and how to ask for it.

    Placebos that lean one way share a season with the counts. Those that only scatter have errors that are too small.
    """
    cov_type = "driscoll-kraay" if findings.series else "hac"
    if abs(row["bias"]) < NOTABLE_BIAS * row["mean_se"] and findings.analysis.cov_type not in (
        "driscoll-kraay",
        cov_type,
    ):
        return "errors", ERRORS[cov_type], Remedy({"cov_type": cov_type})
    words, formula = other_season(findings.analysis.parsed)
    if formula.endswith(season_term()):
        return "season", words, Remedy({"term": season_term()})
    return "season", IN_SHORT_STRATA, Remedy({"design": SHORT_STRATA})


def _other_designs(findings: Findings, designs: pd.DataFrame) -> pd.DataFrame:
    """By the estimator that would be the headline under each."""
    table = quoted(designs[designs["model"] != str(as_design(findings.fit.design))], findings.curve is not None)
    coef, se = table["coef"], table["se"]
    low, high = coef - critical_value(0.05) * se, coef + critical_value(0.05) * se
    table = table.assign(low=low, high=high, rr=ratio(coef), rr_low=ratio(low), rr_high=ratio(high))
    formula = findings.analysis.for_designs(with_usual([findings.fit.design])).formula
    return table.assign(aspect="design", variant=table["model"], formula=formula, problem="")


def _variants(findings: Findings) -> Iterator[Variant]:
    analysis, design, own = findings.analysis, findings.fit.design, findings.analysis.formula
    refit = partial(_refit, findings)
    for (first, last), formula in other_lags(findings).items():
        mean = "" if findings.exposure.is_distributed else "mean of "
        yield (
            "lags",
            f"{mean}lags {first} to {last}" if first < last else f"lag {first}",
            formula,
            partial(refit, formula, design),
        )
    words, formula = other_season(analysis.parsed)
    yield "season", words, formula, partial(refit, formula, design)
    if design != SHORT_STRATA:
        yield "season", IN_SHORT_STRATA, own, partial(refit, own, SHORT_STRATA)
    where = {name: value for name, value in analysis.keywords.items() if name != "cov_type"}
    with collecting_warnings():
        formula = f"{own} + {weekday_term()}" if takes_weekday(own, analysis.data, [FullStratum()], where) else own
    poisson = partial(poisson_gam, formula, analysis.data, df_per_year=POISSON_DF, **analysis.keywords)
    yield "season", f"Poisson regression, {POISSON_DF} df of time a year", formula, poisson
    for cov_type, words in ERRORS.items():
        if cov_type != analysis.cov_type and (cov_type != "driscoll-kraay" or findings.series):
            yield "errors", words, own, partial(refit, own, design, cov_type=cov_type)


def _refit(findings: Findings, formula: str, design: Design, **changes: Any) -> SeriesFit:
    """By the estimator that would be its headline. The adjustment leaves a fit without a selection bias as it is."""
    analysis = findings.analysis
    fit = case_crossover(formula, analysis.data, design, **analysis.keywords | changes)
    return fit.adjust("calibrated" if findings.curve else "fixed-count", analysis.df_per_year)
