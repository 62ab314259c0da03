import io

import pytest
from cli.conftest import data as data
from matplotlib.image import imsave


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the text: drawing takes most of a report's time."""
    blank = io.BytesIO()
    imsave(blank, [[0]], format="png")
    monkeypatch.setattr("envcc.report.pictures.Picture.render", lambda *_: blank.getvalue())
