import pytest
from cli.running import save

import envcc


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    """Two years of the synthetic city, also as city.csv in an otherwise empty working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("envcc.report.pictures.DOTS_PER_INCH", 30)  # quicker
    return save(envcc.datasets.synthetic().head(730))
