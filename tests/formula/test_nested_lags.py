"""A lag of a lag, and a spline beyond its boundary knots, against pandas and SciPy."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

from envcc.formula.prepare import Request, prepare_series
from envcc.formula.shapes import CardinalSpline, NaturalSpline


def mean_over(values, first, last):
    return sum(values.shift(k) for k in range(first, last + 1)) / (last - first + 1)


NESTED = {
    "lag(lag_mean(temp, 1, 3), 2)": lambda x: mean_over(x, 1, 3).shift(2),
    "lag(lag_mean(temp, 0, 2), -5)": lambda x: mean_over(x, 0, 2).shift(-5),
    "lag_mean(lag(temp, 4), 1, 3)": lambda x: mean_over(x.shift(4), 1, 3),
    "lag(lag(temp, 3), 2)": lambda x: x.shift(5),
    "lag(lag(temp), -1)": lambda x: x,
    "lag(lag(lag_mean(temp, 2, 3), 3), 2)": lambda x: mean_over(x, 7, 8),
    "lag_mean(lag_mean(temp, 1, 2), 0, 2)": lambda x: mean_over(mean_over(x, 1, 2), 0, 2),
    "lag_mean(lag_mean(temp, 3, 4), 1, 3)": lambda x: mean_over(mean_over(x, 3, 4), 1, 3),
}


@pytest.mark.parametrize("term", NESTED)
def test_nested_lags_need_only_the_days_that_they_read(term, city):
    (rows,) = prepare_series(Request.parse(f"death ~ {term}", city), city).rows.gather()
    every_day = city.set_index("date")["temp"].asfreq("D")
    expected = NESTED[term](every_day).reindex(city["date"]).dropna()
    assert pd.Index(rows.table.calendar.index()).tolist() == expected.index.tolist()
    assert rows.matrix[:, 0] == approx(expected.to_numpy())


@pytest.mark.parametrize("spline", [NaturalSpline((3, 4.5), 2, 9, True), CardinalSpline((2, 3, 4.5, 9), True)], ids=str)
def test_a_natural_spline_goes_on_along_its_tangents(spline):
    knots, heights, at = np.array([2, 3, 4.5, 9]), [1, -2, 0.5, 4], np.array([-3, 1.5, 2.5, 7, 9.5, 20])
    curve, inside = CubicSpline(knots, heights, bc_type="natural"), np.clip(at, 2, 9)
    assert spline(at) @ np.linalg.solve(spline(knots), heights) == approx(
        curve(inside) + curve(inside, 1) * (at - inside)
    )
