import numpy as np
import pandas as pd
import pytest

import envcc

HEAT = (
    "death ~ crossbasis(temp, lag=4, argvar={'fun': 'bs', 'degree': 2, 'knots': temp.quantile([0.6])}, "
    "arglag={'fun': 'poly', 'degree': 1})"
)


@pytest.fixture(scope="session")
def cities():
    """Eight cities of two years, each warmer than the last and safest 4 degrees above its mean, with absent days."""
    rng, frames = np.random.default_rng(4), []
    dates = pd.date_range("2015-01-01", periods=730)
    for k in range(8):
        temp = (8 + 2 * k - 9 * np.cos(np.arange(730) / 58.1) + rng.normal(0, 3.5, 730)).round(1)
        risk = np.convolve(rng.uniform(0.0004, 0.001) * (temp - 12 - 2 * k) ** 2, [0.4, 0.3, 0.2, 0.1])[:730]
        days = pd.DataFrame({"city": f"c{k}", "date": dates, "temp": temp, "death": rng.poisson(1500 * np.exp(risk))})
        frames.append(days[np.arange(730) % 101 != 50 + k])
    return pd.concat(frames, ignore_index=True)


@pytest.fixture(scope="session")
def heat():
    return HEAT


@pytest.fixture(scope="session")
def own(cities):
    table = envcc.by_site(HEAT, cities, site="city", knots="site")
    return table.assign(warmth=cities.groupby("city")["temp"].mean().to_numpy(), region=list("aabbccdd"))
