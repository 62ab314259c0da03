"""A study's results, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from envcc.errors import DataError, EnvccError, EnvccWarning, collecting_warnings
from envcc.models import CaseCrossoverFit
from envcc.referents import Design
from envcc.study.analysis import Analysis
from envcc.study.findings import Findings
from envcc.study.left_out import left_out
from envcc.study.overview import Overview
from envcc.study.targets import keyed

TABLES = ("designs", "lags", "periodogram", "lag_response", "sensitivity", "placebos")


@dataclass(frozen=True, eq=False)
class Workings:
    """What a page needs beside the tables. `warnings` and `errors` are by part."""

    analysis: Analysis
    designs: Sequence[Design]
    findings: Findings | None
    overview: Overview | None
    spectra: Sequence[pd.DataFrame] | None
    warnings: Mapping[str, Sequence[EnvccWarning]]
    errors: Mapping[str, EnvccError]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of `run_study`. A table that does not apply, or could not be computed, is None.

    `coef`, `se`, `low` and `high` are on the log scale. A table's first columns say which answer a row belongs to:
    `modifier` and `group`; `level` for an exposure that is a category; `at`, `center` and `percentile` for a curve.

    Attributes:
        workings: What `write_report` reads. Its contents are not part of the interface.
        designs: As `compare_designs` gives it.
        lags: As `compare_lags` gives it, unless the exposure is a distributed lag with a curve.
        lag_response: For a distributed lag, as a fit's `lag_response` gives it.
        attributable: For a curve, as a fit's `attributable` gives it, for each `range`: all, below and above.
        sensitivity: The estimate under each `variant` of each `aspect`, with its `formula` and any `problem`.
        placebos: As `placebo` gives it, and `flagged` for far too many false alarms.
            None for a series that is too short or too large.
        periodogram: The strongest cycles of the exposure and the outcome.
    """

    workings: Workings
    designs: pd.DataFrame | None = None
    lags: pd.DataFrame | None = None
    lag_response: pd.DataFrame | None = None
    attributable: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    placebos: pd.DataFrame | None = None
    periodogram: pd.DataFrame | None = None

    @property
    def fit(self) -> CaseCrossoverFit:
        """The fit that is quoted. Where the sets overlap it is adjusted, and for a curve calibrated."""
        return self._findings.best

    @property
    def estimates(self) -> pd.DataFrame:
        """Its effect, or its curve at the listed values, in each group."""
        table = self._findings.estimates
        return table[table["estimator"] == self._findings.headline].drop(columns="estimator").reset_index(drop=True)

    @property
    def differences(self) -> pd.DataFrame:
        """Wald tests of each `modifier`: of the whole effect or curve, where `at` is missing, and at a curve's ends."""
        return self._findings.differences

    @property
    def checks(self) -> pd.DataFrame:
        """As a fit's `checks` gives them, each on an answer for which it is flagged, if there is one."""
        return self._findings.checks

    @property
    def minimum(self) -> pd.DataFrame | None:
        """For a curve: the attributes of a fit's `minimum`, in each group."""
        minima = self._findings.curve and self._findings.curve.minima
        if not minima:
            return None
        return keyed((group.keys for group in minima), (pd.DataFrame([each.to_dict()]) for each in minima.values()))

    @property
    def left_out(self) -> pd.DataFrame:
        """The `days` and `events` that the fit did not use, for each `reason`."""
        return left_out(self._findings.analysis, self._findings.fit).table

    @property
    def not_computed(self) -> dict[str, str]:
        """The reason for each part that failed. A lack of placebos is no failure."""
        return {part: str(error) for part, error in self.workings.errors.items() if part != "placebos"}

    def to_dict(self) -> dict[str, Any]:
        """What `envcc report --json` prints, with its tables as frames."""
        has_fit = self.workings.findings is not None
        with collecting_warnings():  # on the reference group's effect, which `given` names
            estimate = self._findings.record if has_fit else None
        burden = self.attributable
        return {
            "estimate": estimate,
            "estimates": self.estimates if has_fit else None,
            "differences": self.differences if has_fit else None,
            "minimum": _overall(self.minimum, self.minimum) if has_fit else None,
            "attributable": None if burden is None else _overall(burden, burden[burden["range"] == "all"]),
            **{name: getattr(self, name) for name in TABLES},
            "not_computed": self.not_computed,
        }

    def __repr__(self) -> str:
        names = ("estimates", "checks", "minimum", "attributable", *TABLES) if self.workings.findings else TABLES
        present = ", ".join(name for name in names if getattr(self, name) is not None)
        return f"<Study of {self.workings.analysis.formula}, with {present}>"

    @property
    def _findings(self) -> Findings:
        if self.workings.findings is None:
            raise DataError(f"The estimate could not be computed. {self.not_computed['estimate']}")
        return self.workings.findings


def _overall(table: pd.DataFrame | None, candidates: pd.DataFrame | None) -> dict[str, Any] | None:
    """The figures of the row that is for everybody, which are None if each group has its own, and all the `rows`."""
    if table is None or candidates is None:
        return None
    names = [name for name in table.columns if name not in ("modifier", "group", "group_percentile", "range")]
    rows = candidates[candidates["modifier"].isna()] if "modifier" in candidates else candidates
    return {name: rows[name].iloc[0] if len(rows) else None for name in names} | {"rows": table}
