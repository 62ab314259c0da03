"""What large data get in place of a sort, a search or SciPy's splines gives the same values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import envcc
from envcc.formula import shapes
from envcc.series import selection
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards
from envcc.series.table import Table

RNG = np.random.default_rng(8)
VALUES = {
    "continuous": RNG.normal(size=120_000),
    "tied": RNG.poisson(0.4, 120_000).astype(float),
    "rising": np.arange(120_000.0),
    "mostly missing": np.where(RNG.random(120_000) < 0.7, np.nan, RNG.normal(size=120_000)),
}


@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
@pytest.mark.parametrize("standard_errors", [4, -1], ids=["brackets hold", "brackets miss"])
def test_quantiles_of_many_values(values, standard_errors, monkeypatch):
    monkeypatch.setattr(selection, "STANDARD_ERRORS", standard_errors)
    sample = Sample(LocalShards([values[:100], values[:0], values[100:]]))
    for shares in ([0, 1 / 3, 0.334, 0.9, 1], np.linspace(0, 1, 41)):
        assert_allclose(sample.quantiles(shares), np.nanquantile(values, shares), rtol=1e-12)
    assert sample.extent() == (np.nanmin(values), np.nanmax(values))
    assert_array_equal(sample.values(), np.sort(values[~np.isnan(values)]))


@pytest.mark.parametrize("knots", [(), (-0.4, 0.4), (-1, 0, 1e-4, 1), (-2, 0, 0, 1)])
def test_a_natural_spline_of_many_values(knots, monkeypatch):
    values, spline = np.append(RNG.normal(size=12_000), [*knots, -2, 2, np.nan]), shapes.NaturalSpline(knots, -2, 2)
    quick = spline(values)
    monkeypatch.setattr(shapes, "FEWEST_BY_PIECES", np.inf)
    assert_allclose(quick, spline(values), atol=1e-14)
    assert not quick[(spline(values) == 0) & (values < 2)[:, None]].any()


@pytest.mark.parametrize("kept", [1, 0.9, 0.2])
def test_rows_are_ordered_and_found_in_any_grid(kept):
    grid = pd.DataFrame({"site": np.arange(6).repeat(40), "date": np.tile(pd.date_range("1969-12-10", periods=40), 6)})
    rows = grid.sample(frac=kept, random_state=1)
    table = Table.daily(rows, "date", ["site"])
    assert table.selection().index.tolist() == sorted(rows.index)
    calendar = table.calendar.take(table.calendar.site != 2)
    known = {key: row for row, key in enumerate(zip(calendar.site.tolist(), calendar.day.tolist(), strict=True))}
    site, day = np.mgrid[-1:7, -25:25].reshape(2, -1)
    assert calendar.rows_of(site, day).tolist() == [known.get(key, -1) for key in zip(site, day, strict=True)]
    with pytest.raises(envcc.DataError, match="more than once"):
        Table.daily(pd.concat([rows, rows[:1]]), "date", ["site"])
