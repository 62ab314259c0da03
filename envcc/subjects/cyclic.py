"""The simulated drug study of Kubota et al. (2021)."""

import numpy as np
import pandas as pd

from envcc._arguments import check_option, whole_number
from envcc.answers.draws import Seed
from envcc.engine.products import Array
from envcc.subjects.checks import generator

CYCLE, DRUG_DAYS = 7, (0, 3)
UNEXPOSED_CASES, RATE_RATIO = 10, 4
CONFOUNDER_SHARE, CONFOUNDER_RATIO = np.array([0.2, 0.4]), 2


def simulate_cyclic_treatment(
    control_periods: int = 21, *, days_per_period: int = 1, confounded: bool = False, seed: Seed = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cases and the population of Kubota et al. (2021), for a drug with a true rate ratio of 4.

    The drug is taken on days 1 and 4 of a 7-day cycle. Of eight equal groups, six are on days 2 to 7 in the case
    period, one stops in place of day 1, and one starts. So exposures depend on each other but have no trend. Each
    group gives its expected number of cases: 10 if unexposed in the case period, and 40 if exposed.

    Args:
        control_periods: The number of periods before the case period.
        days_per_period: A period has the exposure of its last day.
        confounded: Add a column `z` that doubles the rate. It is 1 in 20% of unexposed and 40% of exposed periods.
        seed: Makes `z` in the control periods repeatable. Nothing else is random.

    Returns:
        The cases, with `subject, period, event, drug`, and the population, with one `subject` for each group.

    Examples:
        >>> from envcc import subjects
        >>> cases, population = subjects.simulate_cyclic_treatment(control_periods=13)
        >>> cases.head(3)
           subject  period  event  drug
        0        1       1      0     0
        1        1       2      0     0
        2        1       3      0     1
    """
    controls = whole_number("control_periods", control_periods, least=1)
    days_back = np.arange(controls, -1, -1) * whole_number("days_per_period", days_per_period, least=1)
    check_option("confounded", confounded, (False, True))
    rng = generator(seed)
    patterns = np.vstack([np.isin((np.arange(CYCLE)[:, None] - days_back) % CYCLE, DRUG_DAYS), days_back == 0]) * 1
    patterns[0, -1] = 0
    exposed = patterns[:, -1]
    share = CONFOUNDER_SHARE[exposed] * confounded
    expected = np.column_stack([1 - share, share * CONFOUNDER_RATIO]) * UNEXPOSED_CASES * RATE_RATIO ** exposed[:, None]
    group, z_at_case = np.divmod(np.repeat(np.arange(expected.size), expected.round().astype(int).ravel()), 2)
    cases = _long(patterns[group])
    cases.insert(2, "event", (cases["period"] == controls + 1).astype(int))
    if confounded:
        z = (rng.random((len(group), controls + 1)) < CONFOUNDER_SHARE[patterns[group]]) * 1
        z[:, -1] = z_at_case
        cases["z"] = z.ravel()
    return cases, _long(patterns)


def _long(patterns: Array) -> pd.DataFrame:
    subject, period = np.indices(patterns.shape).reshape(2, -1) + 1
    return pd.DataFrame({"subject": subject, "period": period, "drug": patterns.ravel()})
