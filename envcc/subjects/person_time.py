"""Maclure's estimator, from each case's share of exposed time and whether the onset fell in it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from envcc.answers.effect import contrast_table, two_sided_pvalue
from envcc.answers.summary import number
from envcc.errors import DataError, counted
from envcc.models.fit import Description, Fit
from envcc.subjects.checks import NotEstimableError, read_hours

STRATA = {True: "within", False: "outside"}


@dataclass(frozen=True, kw_only=True, eq=False)
class SecondTrigger:
    """Another trigger to stratify by (Maclure 1991).

    A case whose onset fell within this trigger's effect period is compared with its time within such periods, and any
    other case with its time outside them. Give `last`, `frequency` and `overlap` for `usual_frequency`, or `episodes`
    for `dated_episodes`.

    Attributes:
        effect_period: This trigger's effect period, in hours.
        induction: Its induction time, in hours.
        last: The column of hours from its last episode to the onset.
        frequency: The column of its episodes a year.
        overlap: The column of the share, from 0 to 1, of its effect periods' time that lies in an effect period of
            the exposure too. Where that is not given the two are taken as unrelated, which removes no confounding.
        episodes: Its episodes, with the same columns as those of the exposure. Without the end column they are points.

    Examples:
        >>> import pandas as pd
        >>> from envcc import subjects
        >>> cases = pd.DataFrame({"coffee": [0.5, 9, 0.2, 5], "anger": [1, 0.5, 30, 80]})  # hours since the last
        >>> cases = cases.assign(cups=730, fits=52, both=0.1)
        >>> anger = subjects.SecondTrigger(effect_period=2, last="anger", frequency="fits", overlap="both")
        >>> fit = subjects.usual_frequency(cases, last="coffee", frequency="cups", effect_period=1, second=anger)
        >>> fit.strata()[["stratum", "n_events", "rr"]].round(2)
           stratum  n_events     rr
        0   within         2   9.00
        1  outside         2  11.04
    """

    effect_period: float
    induction: float = 0
    last: Hashable = None
    frequency: Hashable = None
    overlap: Hashable = None
    episodes: pd.DataFrame | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        Timing.read(self.effect_period, self.induction)
        given = [name is not None for name in (self.last, self.frequency, self.overlap)]
        if not (all(given[:2]) if self.episodes is None else not any(given)):
            raise DataError("A SecondTrigger needs either last= and frequency=, or episodes= alone.")


@dataclass(frozen=True)
class Timing:
    """When an episode acts: from `induction` hours after its start until `effect_period` more after its end."""

    effect_period: float
    induction: float

    @classmethod
    def read(cls, effect_period: object, induction: object) -> "Timing":
        return cls(read_hours("effect_period", effect_period), read_hours("induction", induction, zero=True))

    def __str__(self) -> str:
        return f"{self.effect_period:g} h" + (
            f", after an induction time of {self.induction:g} h" * bool(self.induction)
        )


def second_timing(second: object, dated: bool) -> Timing:
    if not isinstance(second, SecondTrigger) or (second.episodes is not None) != dated:
        wanted = "episodes=..." if dated else "last=..., frequency=..."
        raise DataError(f"Here second= must be a SecondTrigger(effect_period=..., {wanted}).")
    return Timing.read(second.effect_period, second.induction)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PersonTimeFit(Fit):
    """Maclure's rate ratio. With a second trigger it is pooled over both strata.

    Attributes:
        person_time: One row a case: `concurrent`, whether the onset fell in an effect period, and `share`, the share
            of time in one. With a second trigger, `second` tells the case's stratum and `share` is of that stratum.
    """

    person_time: pd.DataFrame

    def strata(self, alpha: float = 0.05) -> pd.DataFrame:
        """The rate ratio within the second trigger's effect periods and outside them.

        Returns:
            The rows `"within"` and `"outside"`, with `stratum, n_events, coef, se, low, high, rr, rr_low, rr_high` and
            `heterogeneity_pvalue`, the Wald test that they share one ratio. A stratum with no estimate has NaN.

        Examples:
            >>> import pandas as pd
            >>> from envcc import subjects
            >>> cases = pd.DataFrame({"coffee": [0.5, 9, 0.2, 5], "anger": [1, 0.5, 30, 80]})  # hours since the last
            >>> cases = cases.assign(cups=730, fits=52, both=0.1)
            >>> anger = subjects.SecondTrigger(effect_period=2, last="anger", frequency="fits", overlap="both")
            >>> fit = subjects.usual_frequency(cases, last="coffee", frequency="cups", effect_period=1, second=anger)
            >>> fit.strata()[["stratum", "n_events", "rr"]].round(2)
               stratum  n_events     rr
            0   within         2   9.00
            1  outside         2  11.04
        """
        if "second" not in self.person_time:
            raise DataError("This fit has no strata. Give second=SecondTrigger(...).")
        groups = [self.person_time[self.person_time["second"] == value] for value in STRATA]
        coef, variance = np.array([_log_ratio(group) for group in groups]).T
        rows = [contrast_table(np.eye(1), coef[[k]], variance[[k], None], alpha) for k in range(len(groups))]
        table = pd.concat(rows, ignore_index=True)
        table.insert(0, "stratum", list(STRATA.values()))
        table.insert(1, "n_events", [len(group) for group in groups])
        return table.assign(heterogeneity_pvalue=two_sided_pvalue(coef[0] - coef[1], np.sqrt(variance.sum())))

    def _describe(self) -> Description:
        if "second" not in self.person_time:
            return self._description
        lines = [
            f"{row.stratum} its effect periods, {counted(row.n_events, 'case')}: "
            + ("not estimable" if np.isnan(row.rr) else _interval(row.rr, row.rr_low, row.rr_high))
            for row in self.strata().itertuples()
        ]
        own = self._description
        return Description(own.title, [*own.facts, ("Strata", "\n".join(lines))], own.notes)


def fit_person_time(
    table: pd.DataFrame, title: str, facts: Sequence[tuple[str, str]], notes: Sequence[str] = ()
) -> PersonTimeFit:
    """`RR = sum c (1 - P) / sum (1 - c) P`, from the columns `concurrent` and `share`."""
    coef, variance = _log_ratio(table)
    if np.isnan(coef):
        raise NotEstimableError.because("exposure", f"{_why_not(table)} Add cases, or try another effect period.")
    onsets = f"{table['concurrent'].sum():,} in an effect period, where chance gives {number(table['share'].sum(), 3)}"
    return PersonTimeFit(
        params=pd.Series([coef], ["exposure"]),
        n_events=len(table),
        person_time=table,
        _covariance=np.array([[variance]]),
        _description=Description(title, [("Used", counted(len(table), "case")), ("Onsets", onsets), *facts], notes),
    )


def _sums(table: pd.DataFrame) -> tuple[float, float, float]:
    concurrent, share = table["concurrent"].to_numpy(), table["share"].to_numpy()
    return (1 - share[concurrent]).sum(), share[~concurrent].sum(), share @ (1 - share)


def _log_ratio(table: pd.DataFrame) -> tuple[float, float]:
    above, below, spread = _sums(table)
    return (np.log(above / below), spread / (above * below)) if min(above, below, spread) > 0 else (np.nan, np.nan)


def _why_not(table: pd.DataFrame) -> str:
    above, _, spread = _sums(table)
    if not spread:
        return "no subject is discordant, that is, has both exposed and unexposed time."
    if not above:
        return "no subject with unexposed time had its onset in an effect period, so the ratio is zero."
    return "no subject with exposed time had its onset outside an effect period, so the ratio is infinite."


def _interval(rr: float, low: float, high: float) -> str:
    return f"rate ratio {number(rr, 3)} (95% CI {number(low, 3)} to {number(high, 3)})"
