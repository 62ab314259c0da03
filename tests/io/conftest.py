import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def city():
    rng = np.random.default_rng(0)
    dates = pd.to_datetime(pd.date_range("2019-12-20", periods=60).strftime("%Y-%m-%d"))
    frame = pd.DataFrame({"date": dates, "deaths": rng.poisson(20, 60), "pm10": rng.gamma(4, 8, 60).round(1)})
    frame.loc[7, "pm10"] = np.nan
    return frame
