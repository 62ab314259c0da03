"""The plot of a scan over effect periods."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import envcc


def test_it_draws_the_tables_numbers(onset_study):
    with pytest.warns(envcc.EnvccWarning, match="not estimable"):
        table = envcc.subjects.scan_effect_periods(
            onset_study, [2, 0.1, 1], last="coffee_last", frequency="coffee", alpha=0.1
        )
    ax = Figure().subplots()
    assert envcc.plot.effect_periods(table, ax) is ax
    ax.figure.draw_without_rendering()
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["largest ratio"].get_xydata()[0] == pytest.approx([1, table["rr"][2]])
    assert lines["not estimable"].get_xdata() == pytest.approx([0.1])
    drawn = np.array([segment[:, 1] for segment in ax.collections[0].get_segments() if len(segment)])
    assert drawn == pytest.approx(table.loc[[2, 0], ["rr_low", "rr_high"]].to_numpy())
    assert ax.get_ylabel() == "Rate ratio (90% CI)"


def test_it_refuses_another_table(onset_study):
    with pytest.raises(envcc.DataError, match="scan_effect_periods"):
        envcc.plot.effect_periods(onset_study)
