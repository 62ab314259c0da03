"""Noon and midnight on a twelve-hour clock, in one column with the date or in a column of their own."""

import pandas as pd
import pytest

from envcc import read_table

TIMES = pd.date_range("2020-03-14 00:30", periods=48, freq="h")
LAYOUTS = [{"time": "%Y-%m-%d %I:%M %p"}, {"date": "%Y-%m-%d", "time": "%I:%M %p"}]


@pytest.mark.parametrize("layout", LAYOUTS, ids=["together", "apart"])
def test_half_past_twelve_stays_in_its_own_day_and_hour(layout, write):
    frame = pd.DataFrame({name: TIMES.strftime(form) for name, form in layout.items()}).assign(o3=range(48))
    path = write(frame.to_csv(index=False))
    assert read_table(path, daily_mean=True)["o3"].tolist() == [11.5, 35.5]
    hours = read_table(path, step="hour").set_index("o3")["date"].sort_index()
    assert hours.dt.floor("h").tolist() == TIMES.floor("h").tolist()
