"""The two examples of Shahn, Hernán and Robins in which the case-crossover estimate is not the causal effect."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from envcc._arguments import check_option, finite_number, several, whole_number
from envcc.answers.draws import Seed
from envcc.answers.effect import critical_value
from envcc.errors import DataError, first_few
from envcc.subjects.checks import NotEstimableError, generator
from envcc.subjects.cohort import Cohort

MOST_SUBJECTS = 10**15


@dataclass(frozen=True)
class _CommonCause:
    risk: float = 0.45
    rr: float = 2
    cause: float = 0.001
    exposure: float = 0.5
    steps_per_hour: int = 1
    hours: int = 24

    def cohort(self) -> Cohort:
        risk, cause, exposure = (
            finite_number(name, getattr(self, name), above=0, below=1) for name in ("risk", "cause", "exposure")
        )
        rr, steps = finite_number("rr", self.rr, above=0), whole_number("steps_per_hour", self.steps_per_hour, least=1)
        hazard = -np.expm1(np.log1p(-risk) / steps)
        if rr * hazard > 1 + 1e-12:
            raise DataError(f"risk={risk:g} with rr={rr:g} gives the exposed a risk above 1. Lower one of them.")
        # Two causes at once may not take the exposed hazard above 1.
        unexposed = np.minimum(hazard * np.add.outer([0, 1], [0, 1]), 1 / max(rr, 1))
        hourly = 1 - (1 - np.minimum(unexposed[:, :, None] * [1, rr], 1)) ** steps
        return Cohort(0.0, np.full(2, cause), np.full(2, exposure), hourly)

    def limits(self) -> dict[str, float]:
        expected = self.cohort().follow(1, whole_number("hours", self.hours, least=2), None)
        return {"truth": float(self.rr), "case_crossover": float(np.exp(expected.case_crossover()[0]))}


@dataclass(frozen=True)
class _Heterogeneity:
    risk0: float = 0.001
    risk1: float = 0.0005
    rr0: float = 2
    rr1: float = 10
    exposure0: float = 0.8
    exposure1: float = 0.5
    share1: float = 0.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            finite_number(name, value, above=0, below=np.inf if name.startswith("rr") else 1)
        if max(self.risk0 * self.rr0, self.risk1 * self.rr1) > 1:
            raise DataError("A group's risk times its rr gives the exposed a risk above 1. Lower one of them.")

    def cohort(self) -> Cohort:
        risk = np.array([[self.risk0, self.risk0 * self.rr0], [self.risk1, self.risk1 * self.rr1]])
        return Cohort(self.share1, np.array([0.0, 1.0]), np.array([self.exposure0, self.exposure1]), risk[None])

    def limits(self) -> dict[str, float]:
        p0, p1, share0 = self.exposure0, self.exposure1, 1 - self.share1

        def mean_risk(weight0: float, weight1: float, exposed: bool) -> float:
            weight0, weight1 = weight0 * share0, weight1 * self.share1
            total = weight0 * self.risk0 * self.rr0**exposed + weight1 * self.risk1 * self.rr1**exposed
            return total / (weight0 + weight1)

        discordant = p0 * (1 - p0), p1 * (1 - p1)
        return {
            "truth": mean_risk(1, 1, True) / mean_risk(1, 1, False),
            "case_crossover": mean_risk(*discordant, True) / mean_risk(*discordant, False),
            "cohort": mean_risk(p0, p1, True) / mean_risk(1 - p0, 1 - p1, False),
        }


EXAMPLES: dict[str, Any] = {"common-cause": _CommonCause, "heterogeneity": _Heterogeneity}


def simulate_common_cause(
    *,
    risk: float = _CommonCause.risk,
    rr: float = _CommonCause.rr,
    cause: float = _CommonCause.cause,
    exposure: float = _CommonCause.exposure,
    steps_per_hour: int = _CommonCause.steps_per_hour,
    hours: int = _CommonCause.hours,
    subjects: int = 100_000,
    seed: Seed = None,
) -> pd.DataFrame:
    """Bias from a strong common cause of the outcome at different times (Shahn, Hernán and Robins, section 5.1).

    A rare cause, such as a clot, arises at random and brings a high risk in its hour and the next. Exposure is a coin
    flip each hour, so nothing confounds it. Yet the exposed survive a control hour less often than the unexposed.
    The estimate takes the hour before the event as its one control. The defaults are the paper's.

    Args:
        risk: The probability of the event in an unexposed hour with the cause. Without the cause it is zero. Two
            causes double the hazard, as far as the exposed hazard stays within 1.
        rr: The true ratio of the hazards in each step of time.
        cause: The probability that the cause arises in an hour.
        exposure: The probability that an hour is exposed.
        steps_per_hour: 3600 gives the paper's per-second version.
        hours: The length of follow-up.
        subjects: The size of the cohort. The run time does not depend on it.
        seed: Makes the simulation repeatable.

    Returns:
        The row `"case-crossover"`, with `estimator`; `truth`; `limit`, the exact value in an endless cohort; and the
        simulated `rr` with its 95% interval `rr_low, rr_high`.

    Examples:
        >>> from envcc import subjects
        >>> subjects.simulate_common_cause(subjects=10_000_000, seed=1).round(2)
                estimator  truth  limit    rr  rr_low  rr_high
        0  case-crossover    2.0   2.82  2.85    2.81     2.89
    """
    example, rng = _CommonCause(risk, rr, cause, exposure, steps_per_hour, hours), generator(seed)
    limits = example.limits()
    observed = example.cohort().follow(whole_number("subjects", subjects, 1, MOST_SUBJECTS), int(hours), rng)
    return _beside_truth(limits["truth"], {"case-crossover": (limits["case_crossover"], observed.case_crossover())})


def simulate_heterogeneity(
    *,
    risk0: float = _Heterogeneity.risk0,
    risk1: float = _Heterogeneity.risk1,
    rr0: float = _Heterogeneity.rr0,
    rr1: float = _Heterogeneity.rr1,
    exposure0: float = _Heterogeneity.exposure0,
    exposure1: float = _Heterogeneity.exposure1,
    share1: float = _Heterogeneity.share1,
    hours: int = 24,
    subjects: int = 100_000,
    seed: Seed = None,
) -> pd.DataFrame:
    """Bias from an effect that differs between two unobserved groups (Shahn, Hernán and Robins, section 5.2).

    With a rare outcome, a trial and the case-crossover study both tend to

        sum_g w_g risk_g rr_g / sum_g w_g risk_g

    A trial's `w` is the group's share. The case-crossover study multiplies that by `exposure (1 - exposure)`, so it
    leans toward the group whose exposure varies most. The defaults are the paper's.

    Args:
        risk0: The probability of the event in an unexposed hour, in group 0.
        risk1: The same in group 1.
        rr0: The true ratio in group 0.
        rr1: The same in group 1.
        exposure0: The probability that an hour is exposed, in group 0.
        exposure1: The same in group 1.
        share1: Group 1's share of the people.
        hours: The length of follow-up.
        subjects: The size of the cohort, and of the trial, which randomizes every hour.
        seed: Makes the simulation repeatable.

    Returns:
        The rows `"trial"`, `"case-crossover"` and `"cohort"` (crude, so confounded by group), with `estimator`;
        `truth`, the trial's limit; `limit`, for a rare outcome; and the simulated `rr, rr_low, rr_high`.

    Examples:
        >>> from envcc import subjects
        >>> subjects.simulate_heterogeneity(subjects=10_000_000, seed=1).round(2)
                estimator  truth  limit    rr  rr_low  rr_high
        0           trial   4.67   4.67  4.65    4.61     4.68
        1  case-crossover   4.67   5.51  5.54    5.47     5.60
        2          cohort   4.67   4.91  4.93    4.88     4.97
    """
    example, rng = _Heterogeneity(risk0, risk1, rr0, rr1, exposure0, exposure1, share1), generator(seed)
    size = whole_number("subjects", subjects, 1, MOST_SUBJECTS), whole_number("hours", hours, least=2)
    observed = example.cohort().follow(*size, rng)
    trial = replace(example, exposure0=0.5, exposure1=0.5).cohort().follow(*size, rng)
    limits = example.limits()
    estimates = {
        "trial": (limits["truth"], trial.rate_ratio()),
        "case-crossover": (limits["case_crossover"], observed.case_crossover()),
        "cohort": (limits["cohort"], observed.rate_ratio()),
    }
    return _beside_truth(limits["truth"], estimates)


def sensitivity(
    example: Literal["common-cause", "heterogeneity"], **parameters: float | Iterable[float]
) -> pd.DataFrame:
    """The limits of the estimates over a grid of one example's parameters. They are computed, not simulated.

    Args:
        example: `"common-cause"` or `"heterogeneity"`.
        **parameters: A value or several for any parameter of `simulate_common_cause` or `simulate_heterogeneity`
            that a limit depends on. The others keep the paper's values.

    Returns:
        A row for each combination, with the parameters that were given, `truth`, `case_crossover`, and
        `case_crossover_bias`, the ratio of the two. Heterogeneity adds `cohort` and `cohort_bias`.

    Examples:
        >>> from envcc import subjects
        >>> subjects.sensitivity("common-cause", risk=[0.05, 0.45]).round(2)
           risk  truth  case_crossover  case_crossover_bias
        0  0.05    2.0            2.05                 1.03
        1  0.45    2.0            2.82                 1.41
    """
    check_option("example", example, EXAMPLES)
    allowed = [field.name for field in fields(EXAMPLES[example])]
    grid = {name: several(values) for name, values in parameters.items()}
    for name, values in grid.items():
        if name not in allowed:
            raise DataError(f"The {example} limits have no parameter {name!r}. Use {', '.join(allowed)}.")
        if not values:
            raise DataError(f"{name} has no values. Give at least one.")
    settings = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    table = pd.DataFrame([setting | EXAMPLES[example](**setting).limits() for setting in settings])
    estimators = table.columns[len(grid) + 1 :]
    return table.assign(**{f"{name}_bias": table[name] / table["truth"] for name in estimators})


def _beside_truth(truth: float, estimates: Mapping[str, tuple[float, tuple[float, float]]]) -> pd.DataFrame:
    if failed := [name for name, (_, (coef, _)) in estimates.items() if np.isnan(coef)]:
        raise NotEstimableError(
            f"The effect is not estimable by {first_few(failed)}: too few events. Simulate more subjects."
        )
    rows = [
        (name, truth, limit, *np.exp(coef + critical_value(0.05) * np.sqrt(variance) * np.array([0, -1, 1])))
        for name, (limit, (coef, variance)) in estimates.items()
    ]
    return pd.DataFrame(rows, columns=["estimator", "truth", "limit", "rr", "rr_low", "rr_high"])
