"""What a fit to a daily series adds: fitted counts, residuals, and an account of the days."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from envcc.answers.summary import number
from envcc.engine.residuals import deviance, pearson
from envcc.errors import counted
from envcc.formula.prepare import Prepared
from envcc.models.fit import Description, Fit
from envcc.models.inference import Inference

NOTABLE_DISPERSION = 1.1
NOTABLE_CORRELATION = 0.1
CLEAR_Z = 3.0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SeriesFit(Fit):
    """A fit to daily counts. Values by day are indexed by date, under the site if there is one.

    Attributes:
        n_days: The number of days that head a set; for the Poisson model, the usable days.
    """

    n_days: int
    _inference: Inference

    @property
    def cov_type(self) -> str:
        """How the standard errors were computed."""
        return self._inference.cov_type

    @property
    def dispersion(self) -> float:
        """The estimated variance of the counts over their mean, whichever `cov_type` was used."""
        return self._inference.dispersion

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted counts of Lu and Zeger (2007): each set's events shared among its days by their risk.

        Where sets overlap, a day beside a gap or an end is in fewer sets, and its fitted count is smaller.
        """
        return self._inference.by_day()["fitted"]

    @property
    def resid_pearson(self) -> pd.Series:
        """`(y - m) / sqrt(m)` for each day that heads a set.

        `m` is the day's share, by risk, of the events on all days of its own set. On a partition and in the Poisson
        model that is the fitted count. Where sets overlap it is free of the fitted count's dips at gaps and ends.
        """
        days = self._inference.by_day().dropna()
        return pd.Series(pearson(days["count"].to_numpy(), days["expected"].to_numpy()), days.index, name="pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The Poisson deviance residuals, about the same `m` as `resid_pearson`."""
        days = self._inference.by_day().dropna()
        return pd.Series(deviance(days["count"].to_numpy(), days["expected"].to_numpy()), days.index, name="deviance")

    def _describe(self) -> Description:
        inference, notes = self._inference, list(self._description.notes)
        products, squares, pairs = inference.residual_moments[3:]
        correlation = products / squares if squares else 0.0
        errors = f"{self.cov_type}, over {inference.reach} {inference.step}s" if inference.reach else self.cov_type
        facts = [
            *self._description.facts,
            ("Standard errors", errors),
            ("Dispersion", number(self.dispersion) or "unknown"),
        ]
        excess = (self.dispersion - 1) * np.sqrt(max(inference.residual_df, 0) / 2)
        if self.cov_type == "model" and self.dispersion > NOTABLE_DISPERSION and excess > CLEAR_Z:
            notes.append(
                f"The counts are overdispersed, so these standard errors are too small: they should be about "
                f'{np.sqrt(self.dispersion):.2f} times as large. Use cov_type="quasi" (--cov-type quasi).'
            )
        if not inference.reach and correlation > max(NOTABLE_CORRELATION, CLEAR_Z / np.sqrt(max(pairs, 1))):
            notes.append(
                f"The residuals of consecutive {inference.step}s are correlated ({correlation:.2f}), so these standard "
                'errors may be too small. Use cov_type="hac" (--cov-type hac).'
            )
        return replace(self._description, facts=facts, notes=notes)


def data_facts(prepared: Prepared, tally: Counter[str]) -> list[tuple[str, str]]:
    """The lines of a summary on the events and days used, and on the days left out."""
    request, in_no_set = prepared.request, tally["usable"] - tally["heading"] - tally["referent only"]
    more = {"without a lagged residual": prepared.n_usable - tally["usable"], "with no referent": in_no_set}
    left_out = [f"{counted(days, request.step)} {why}" for why, days in (prepared.left_out + Counter(more)).items()]
    used = f"{counted(tally['events'], 'event')} on {counted(tally['heading'], request.step)}"
    if request.series:
        used += f" in {counted(prepared.n_sites, 'site')} ({', '.join(map(str, request.series))})"
    if tally["idle"]:
        used += f"\n{counted(tally['idle'], request.step)} of those lie in strata without events, and add nothing"
    if tally["referent only"]:
        used += f"\n{counted(tally['referent only'], request.step)} more as referents only: they head no set"
    if lost := tally["all events"] - tally["events"]:
        left_out.append(f"{counted(lost, 'event')} on usable {request.step}s that head no set")
    if request.cases is not None:
        cases = {**request.cases.uncounted, **prepared.lost_cases}
        left_out[:0] = [f"{counted(number, 'case')} {why}" for why, number in cases.items()]
    if prepared.undated:
        left_out.insert(0, f"{counted(prepared.undated, 'row')} without a date")
    offset = [] if request.offset is None else [("Offset", str(request.offset))]
    return [("Formula", request.formula.text), *offset, ("Used", used), ("Left out", "\n".join(left_out) or "nothing")]
