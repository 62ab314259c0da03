"""The simulated series of Bateson and Schwartz (2001)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from envcc._arguments import check_option, finite_number, whole_number
from envcc.answers.draws import Seed
from envcc.engine.products import Array
from envcc.errors import DataError
from envcc.series.calendar import MAX_SPAN, as_dates
from envcc.simulate.replicates import LARGEST_MEAN_COUNT, read_seed, stream

PAPER_DAYS = 1096
FIRST_DAY = int(np.datetime64("2000-01-01", "D").astype(int))
LEAST = {"period": 2.0, "amplitude": 0.0, "noise": 0.0, "count_period": 2.0, "mean_count": 0.0}


def series(
    days: int = PAPER_DAYS,
    *,
    log_rr: float = 0,
    confounded: bool = False,
    period: float = 28,
    amplitude: float = 1,
    noise: float | None = None,
    count_period: float | None = None,
    mean_count: float = 100,
    seed: Seed = None,
) -> pd.DataFrame:
    """One series as Bateson and Schwartz (2001) simulated it, for days `t = 1, 2, ...`.

        exposure_t = amplitude * cos(2 pi t / period) + N(0, noise^2)
        events_t ~ Poisson(mean_count * exp(log_rr * exposure_t + cycle_t))

    It is the first replicate of a study with the same seed, days and settings.

    Args:
        days: The length of the series.
        log_rr: The true effect of one unit of exposure.
        confounded: Give the counts a cycle of their own, `cycle_t = cos(2 pi t / period)`, which is otherwise zero.
        period: The exposure's cycle, in days.
        amplitude: Its height; 0 for an exposure that is only noise.
        noise: The standard deviation of the exposure about its cycle. By default 1, or 0.15 when the counts have a
            cycle, as in the paper.
        count_period: Give the counts a cycle of this period instead, such as 29 against the exposure's 28.
        mean_count: The mean count on a day with no exposure.
        seed: For the same series again.

    Returns:
        The columns `date`, from 1 January 2000, `exposure` and `events`.

    Examples:
        >>> import envcc
        >>> envcc.simulate.series(log_rr=0.1, seed=1).head(3).round({"exposure": 2})
                date  exposure  events
        0 2000-01-01      0.33     100
        1 2000-01-02      1.29     127
        2 2000-01-03      0.39     111
    """
    settings = dict(zip(LEAST, (period, amplitude, noise, count_period, mean_count), strict=True))
    scenario, days = Scenario.read(log_rr, confounded, settings), whole_number("days", days, 1, MAX_SPAN)
    exposure, events = scenario.draw(days, read_seed(seed), [0])
    return calendar_frame(days).assign(exposure=exposure[:, 0], events=events[:, 0].astype(np.int64))


def calendar_frame(days: int) -> pd.DataFrame:
    return pd.DataFrame({"date": as_dates(FIRST_DAY + np.arange(days))})


@dataclass(frozen=True)
class Scenario:
    """The checked settings of `series`."""

    log_rr: float
    noise: float
    period: float = 28.0
    amplitude: float = 1.0
    count_period: float | None = None
    mean_count: float = 100.0

    @classmethod
    def read(cls, log_rr: float, confounded: bool, settings: Mapping[str, Any]) -> Self:
        check_option("confounded", confounded, (False, True))
        if unknown := [name for name in settings if name not in LEAST]:
            raise DataError(f"There is no setting {unknown[0]!r}. Use any of {', '.join(map(repr, LEAST))}.")
        given = {name: finite_number(name, value, LEAST[name]) for name, value in settings.items() if value is not None}
        if confounded:
            given.setdefault("count_period", given.get("period", cls.period))
        given.setdefault("noise", 0.15 if "count_period" in given else 1.0)
        return cls(finite_number("log_rr", log_rr), **given)

    def draw(self, days: int, seed: int, replicates: Sequence[int]) -> tuple[Array, Array]:
        """The exposures and the counts, each `(days, replicates)`."""
        cycle = self.amplitude * _cosine(days, self.period)
        baseline = 0.0 if self.count_period is None else _cosine(days, self.count_period)
        exposure, counts = np.empty((2, days, len(replicates)))
        for column, replicate in enumerate(replicates):
            random = stream(seed, replicate)
            exposure[:, column] = own = cycle + self.noise * random.standard_normal(days)
            with np.errstate(over="ignore", invalid="ignore"):
                mean = self.mean_count * np.exp(self.log_rr * own + baseline)
            if not mean.max() <= LARGEST_MEAN_COUNT:
                raise DataError(f"These settings give a day {mean.max():.3g} events. Lower log_rr or mean_count.")
            counts[:, column] = random.poisson(mean)
        return exposure, counts


def _cosine(days: int, period: float) -> Array:
    # The remainder makes the cycle repeat to the last bit, so rounding cannot pass for variation within a set.
    return np.cos(2 * np.pi * (np.arange(1, days + 1) % period) / period)
