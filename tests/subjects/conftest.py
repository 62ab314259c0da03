from pathlib import Path

import pandas as pd
import pytest

DATA = Path(__file__).parent / "data"


@pytest.fixture
def study():
    """70 cases and 60 time controls, simulated by data/make.R."""
    return pd.read_csv(DATA / "study.csv")


@pytest.fixture
def cases(study):
    return study[study["id"] <= 70].copy()


@pytest.fixture(scope="session")
def r_estimates():
    return dict(iter(pd.read_csv(DATA / "r_estimates.csv").groupby("model")))


@pytest.fixture
def onset_study():
    """Table 4 of Maclure (1991): hours since the last episode, and episodes a year."""
    return pd.DataFrame(
        {
            "sex_last": [5 / 60, 1.5, *(24 * days for days in (2, 3, 7, 11, 14, 21, 35, 20 * 365))],
            "sex": [1, 104, 24, 52, 104, 36, 24, 24, 24, 0],
            "coffee_last": [9, 20 / 60, 3, 22, 6, 7, 12, 5, 0.9, 24],
            "coffee": [730, 365, 36, 1820, 2920, 24, 730, 730, 3650, 365],
        },
        index=range(1, 11),
    )
