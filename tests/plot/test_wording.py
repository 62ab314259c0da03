"""Scales, words, groups and fonts."""

import io
import itertools
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from pytest import approx

import envcc
from envcc import plot
from envcc.plot import fonts

DATA = envcc.datasets.synthetic().assign(age=lambda days: np.where(days.index % 2, "_old $1$", "young"))
AGES = ["_old $1$", "young"]
WORDS = {"exposure": "PM$_{10}$", "unit": "µg/m³", "outcome": r"$\deaths$"}
SYMMETRIC = envcc.SymmetricBidirectional(7)


def axes(height=4):
    return Figure((8, height), layout="constrained").subplots()


def points(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def by_age():
    formula = "death ~ pm10:C(age)"
    return {age: envcc.compare_lags(formula, DATA, [0, 1], SYMMETRIC, per=10, given={"age": age}) for age in AGES}


@pytest.mark.parametrize(
    ("scale", "convert", "null", "quantity"),
    [
        ("ratio", np.exp, 1, "Rate ratio of"),
        ("percent", lambda logs: 100 * np.expm1(logs), 0, "% change in"),
        ("log", np.asarray, 0, "Log rate ratio of"),
    ],
)
def test_estimates_limits_and_the_line_of_no_effect_share_the_scale(scale, convert, null, quantity, by_age):
    table = by_age["young"]
    ax = plot.lags(table, axes(), scale=scale, **WORDS)
    assert points(ax, "fixed-count")[:, 1] == approx(convert(table["adjusted"].to_numpy()))
    assert np.array(ax.collections[1].get_segments())[:, :, 1] == approx(convert(table[["low", "high"]].to_numpy()))
    assert ax.lines[0].get_ydata() == [null, null]
    assert flat(ax.get_ylabel()) == rf"{quantity} $\deaths$ per 10 µg/m³ of PM$_{{10}}$, at age = young"

    curve = envcc.case_crossover("death ~ ns(pm10, 2)", DATA).curve([10, 40], center=20)
    ax = plot.curve(curve, axes(), scale=scale, **WORDS)
    assert ax.lines[0].get_ydata() == approx(convert(curve["coef"].to_numpy()))
    assert ax.get_xlabel() == "PM$_{10}$ (µg/m³)"
    assert flat(ax.get_ylabel()) == rf"{quantity} $\deaths$ against 20 µg/m³ (95% CI)"
    ax.figure.savefig(io.BytesIO(), format="svg")

    rows = pd.DataFrame({"group": ["a", "b"], "coef": [-0.2, 0.3], "se": 0.1})
    ax = plot.estimates(rows, axes(), scale=scale)
    ticks = [float(tick.get_text().replace("\N{MINUS SIGN}", "-")) for tick in ax.get_xticklabels()]
    assert ticks == approx(convert(np.log(ax.get_xticks())), abs=1e-9)
    assert ax.lines[0].get_xdata() == approx(np.exp([-0.2, 0.3]))


def test_an_unknown_scale_and_tables_of_unlike_increases_are_refused(by_age):
    with pytest.raises(envcc.DataError, match="scale"):
        plot.lags(by_age, scale="odds")
    other = by_age["young"].copy()
    other.attrs["per"] = 1
    with pytest.raises(envcc.DataError, match="per 1 and 10"):
        plot.lags(by_age | {"other": other})


def test_comparisons_name_every_group(by_age):
    ax = plot.lags(by_age, axes())
    assert keys(ax) == [*AGES, "naive", "fixed-count", "calibrated"]
    assert points(ax, "naive")[:, 1] == approx(pd.concat(by_age.values())["naive"].to_numpy())
    assert flat(ax.get_ylabel()).startswith("Log rate ratio per 10 units of pm10")
    assert "age =" not in ax.get_ylabel()
    ax = plot.designs(by_age, axes())
    names = [name.get_text() for name in ax.get_yticklabels()]
    assert names == [AGES[0], "lag 0", "lag 1", AGES[1], "lag 0", "lag 1"]
    assert points(ax, "fixed-count")[:, 1].tolist() == [1, 2, 4, 5]
    assert keys(plot.spacings(by_age, axes()))[:2] == AGES


def test_a_design_without_selection_bias_is_never_called_naive():
    assert plot.lags(envcc.compare_lags("death ~ pm10", DATA, [0, 1]), axes()).get_legend() is None
    lengths = envcc.bias_by_length("death ~ pm10", DATA, envcc.TimeStratified(), [700, 701])
    assert keys(plot.bias_by_length(lengths, axes())) == ["no selection bias"]


def test_rows_stand_under_their_headings_with_their_own_limits():
    table = pd.DataFrame({"part": ["Season", "Season", "Errors"], "row": [*"abc"], "coef": [0.1, np.nan, 0.3]})
    ax = plot.estimates(table.assign(low=0.0, high=0.5), axes(), label="row", heading="part", main=0.2)
    assert [name.get_text() for name in ax.get_yticklabels()] == ["Season", "a", "b", "Errors", "c"]
    assert ax.collections[0].get_segments()[2] == approx(np.array([[1, 4], [np.exp(0.5), 4]]))
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [("not estimable", 2)]
    assert ax.lines[-1].get_xdata() == approx([np.exp(0.2)] * 2)


@pytest.mark.parametrize("height", [2.6, 4.2])
def test_the_periodograms_labels_neither_overlap_nor_leave_the_figure(height):
    table = pd.DataFrame({"period": np.geomspace(2, 700, 3000), "power": 0.001})
    table.loc[[2400, 2455, 2510, 2565, 2620], "power"] = [0.1, 0.099, 0.098, 0.097, 0.096]
    ax = plot.periodogram(table, axes(height), spacings=[7, 14], variable="deaths from all causes but accidents")
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) == 5
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    for box in (*boxes, ax.yaxis.label.get_window_extent()):
        assert ax.figure.bbox.contains(*box.min)
        assert ax.figure.bbox.contains(*box.max)


@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
@pytest.mark.parametrize(
    "names", [["北京", "とうきょう"], ["\N{SCRIPT SMALL G}", "b"]], ids=["CJK", "in a bundled font"]
)
def test_names_are_drawn_in_a_font_that_has_them(kind, names):
    if names[0] == "北京" and len(fonts.families("北京と")) == 1:
        pytest.skip("No font with Chinese and Japanese characters is installed.")
    settings, table = dict(matplotlib.rcParams), pd.DataFrame({"site": names, "coef": [0.1, 0.2], "se": 0.1})
    curve = pd.DataFrame({"value": [1, 2], "rr": 1.0, "rr_low": 0.9, "rr_high": 1.1})
    for ax in (plot.forest(table, ax=axes(), outcome=names[0]), plot.curve(dict.fromkeys(names, curve), axes())):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            ax.figure.savefig(io.BytesIO(), format=kind, dpi=30)
    assert dict(matplotlib.rcParams) == settings
