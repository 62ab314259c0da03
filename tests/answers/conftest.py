import numpy as np
import pandas as pd
import pytest

import envcc


@pytest.fixture(scope="session")
def days():
    """Two years without a gap. Risk is least at 15 degrees, and rises with x."""
    rng, size = np.random.default_rng(2), 730
    temp, x, w = rng.uniform(0, 30, size), rng.gamma(4, 2, size), rng.uniform(1, 3, size)
    frame = pd.DataFrame({"date": pd.date_range("2019-01-01", periods=size), "temp": temp, "x": x, "w": w})
    frame["y"] = rng.poisson(200 * np.exp(0.001 * (temp - 15) ** 2 + 0.01 * x))
    return frame.assign(
        kind=rng.choice(["a", "b", "c"], size), flag=rng.integers(0, 2, size), rare=np.arange(size) % 9 == 0
    )


@pytest.fixture(scope="session")
def fit(days):
    fits = {}
    return lambda terms: fits.get(terms) or fits.setdefault(terms, envcc.case_crossover(f"y ~ {terms}", days))
