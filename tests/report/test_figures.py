"""What the report's figures draw and say."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure as Canvas
from pytest import approx

import envcc
from envcc.report.blocks import Figure
from envcc.report.page import Provenance
from envcc.report.sections import page_of


def drawn(panel):
    panel(ax=(ax := Canvas().add_subplot()))
    return ax


@pytest.mark.usefixtures("undrawn")
@pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
def test_each_groups_curve_is_drawn_on_the_chosen_scale_under_the_users_words(data):
    formula, days = "death ~ ns(temp, 2) * C(age)", data[["date", "temp"]].dropna()
    ages = pd.concat([days.assign(age="old"), days.assign(age="young")])
    ages["death"] = np.random.default_rng(0).poisson(np.exp(4 + 0.002 * (ages["temp"] - 12) ** 2))
    names = {"labels": {"temp": "air temperature", "death": "deaths"}, "units": {"temp": "°C"}}
    study = envcc.run_study(formula, ages, site="age", center=10, **names)
    figures = {
        each.name: each.picture for _, each in page_of(study, "percent", Provenance.of(formula)).numbered(Figure)
    }
    ax = drawn(figures["curve"].panels[0])
    assert ax.get_xlabel() == "Air temperature (°C)"
    assert " ".join(ax.get_ylabel().split()).startswith("% change in deaths against 10 °C")
    lines = {line.get_label(): line for line in ax.lines}
    for age in ("old", "young"):
        at, shown = lines[f"age: {age}"].get_data()
        assert shown == approx(100 * (study.fit.curve(at, center=10, given={"age": age})["rr"].to_numpy() - 1))
    for panel in figures["lags"].panels:
        assert {"age: old", "age: young"} <= {text.get_text() for text in drawn(panel).get_legend().get_texts()}
    rows = [tick.get_text() for tick in drawn(figures["designs"].panels[0]).get_yticklabels()]
    assert sum(row.startswith("age: young, at") for row in rows) == 2
