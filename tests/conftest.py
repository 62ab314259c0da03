import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import envcc


@pytest.fixture(scope="session")
def r():
    """R's results, as tests/reference/make_reference.R stored them."""
    return json.loads((Path(__file__).parent / "reference" / "reference.json").read_text())


@pytest.fixture
def city():
    """The synthetic city with absent days, an overdispersed and a rare outcome, and an offset."""
    data = envcc.datasets.synthetic()
    row = np.arange(len(data))
    data["noisy"] = data["death"] + row**2 % 23 + 60 * (row % 97 == 0)
    data["rare"] = (data["death"] % 11 == 0).astype(int) + (data["pm10"] > 55)
    data["log_pop"] = np.log(1000 + row + 40 * (row % 5))
    return data[row % 53 != 17].reset_index(drop=True)


@pytest.fixture
def towns(city):
    """Its two halves as towns of unequal size whose dates partly overlap."""
    late = city["date"] >= "2017-01-01"
    return city.assign(
        town=np.where(late, "south", "north"),
        death=city["death"].mask(late, city["death"] // 9),
        date=city["date"].mask(late, city["date"] - pd.Timedelta(days=700)),
    )
