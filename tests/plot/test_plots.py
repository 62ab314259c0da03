import functools
import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from pytest import approx

import envcc
from envcc import plot, simulate

matplotlib.use("agg")

NAME = r"_PM $\unknown{2.5$"
FORMULA = f"death ~ `{NAME}` + temp"
SYMMETRIC = envcc.SymmetricBidirectional(7)
DESIGNS = {NAME: SYMMETRIC, "strata": envcc.TimeStratified(), "semi": envcc.SemiSymmetric(7)}
DATA = envcc.datasets.synthetic().rename(columns={"pm10": NAME})
CROSS = "death ~ crossbasis(temp, lag=3, argvar={'fun': 'lin'}, arglag={'fun': 'integer'})"


def sites(number):
    table = pd.DataFrame({"site": [f"{NAME}{n}" for n in range(number)], "coef": np.cos(np.arange(number)), "se": 0.5})
    table.loc[1, ["coef", "se"]] = np.nan
    return table


def crossbasis_fit():
    return envcc.case_crossover(CROSS, DATA)


MAKERS = {
    "spacings": lambda: envcc.compare_spacings(FORMULA, DATA, [6, 7], per=10),
    "designs": lambda: envcc.compare_designs(FORMULA, DATA, DESIGNS, per=10),
    "lags": lambda: envcc.compare_lags(FORMULA, DATA, range(-2, 2), SYMMETRIC, per=10),
    "periodogram": lambda: envcc.periodogram(DATA, NAME),
    "curve": lambda: envcc.case_crossover(FORMULA, DATA).curve([40, 10, 20], center=20),
    "lag_response": lambda: crossbasis_fit().lag_response(25, center=18),
    "lag_surface": lambda: crossbasis_fit().lag_surface([0, 10, 25], center=18),
    "attributable": lambda: envcc.case_crossover(FORMULA, DATA).attributable(center=20, by=["range", "year"], seed=1),
    "forest": lambda: sites(5),
    "bias_by_length": lambda: envcc.bias_by_length(FORMULA, DATA, SYMMETRIC, range(700, 705), per=10),
    "audit": lambda: envcc.audit(FORMULA, DATA, DESIGNS, per=10, replicates=20, seed=1),
    "placebo": lambda: envcc.placebo(FORMULA, DATA, DESIGNS, per=10, replicates=5, seed=1),
    "spacing_study": lambda: simulate.spacing_study([3, 7], replicates=5, seed=1),
    "length_study": lambda: simulate.length_study([50, 60], seed=1),
}
table_for = functools.cache(lambda name: MAKERS[name]())


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def words(ax):
    """Every text of the rendered figure. Rendering fails if a name is read as mathematics."""
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return [text.get_text() for text in ax.figure.findobj(Text)]


def points(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xydata()


@pytest.mark.parametrize("name", MAKERS)
def test_a_plot_opens_a_figure_and_changes_neither_the_style_nor_the_table(name):
    table, settings = table_for(name), dict(matplotlib.rcParams)
    before = table.copy()
    ax = getattr(plot, name)(table)
    assert " ".join(ax.get_xlabel().split()) in " ".join(" ".join(words(ax)).split())
    assert ax.get_xlabel()
    assert dict(matplotlib.rcParams) == settings
    pd.testing.assert_frame_equal(table, before)
    pyplot.close(ax.figure)


@pytest.mark.parametrize("name", MAKERS)
def test_a_table_from_a_file_draws_on_the_given_axes(name, ax):
    figures = pyplot.get_fignums()
    assert getattr(plot, name)(pd.read_csv(io.StringIO(table_for(name).to_csv())), ax=ax) is ax
    assert not any("None" in text for text in words(ax))
    assert pyplot.get_fignums() == figures


@pytest.mark.parametrize("name", [*MAKERS, "residuals", "calendar"])
def test_the_wrong_input_is_refused_before_a_figure_opens(name):
    figures = pyplot.get_fignums()
    with pytest.raises(envcc.DataError, match=r"needs the table from|needs a fit|not a design"):
        getattr(plot, name)(DATA)
    assert pyplot.get_fignums() == figures


def test_spacings_shows_the_tables_numbers_with_their_units(ax):
    table = table_for("spacings")
    plot.spacings(table, ax)
    for label, column in {"naive": "naive", "fixed-count": "adjusted", "calibrated": "calibrated"}.items():
        assert points(ax, label)[:, 1] == approx(table[column][:3])
    assert points(ax, "no selection bias")[:, 1] == approx(table["adjusted"][3:])
    assert ax.get_ylabel().replace("\n", " ") == f"Log rate ratio per 10 units of {NAME}"


def test_designs_keeps_names_as_text_and_shows_an_unbiased_design_once(ax):
    plot.designs(table_for("designs"), ax)
    assert NAME in words(ax)
    assert points(ax, "no selection bias")[:, 1].tolist() == [1, 2]


def test_the_periodogram_labels_the_year_and_draws_a_strip_for_each_spacing(ax):
    plot.periodogram(envcc.periodogram(DATA, "temp"), ax, spacings=[7, 14], peaks=1)
    assert [text.get_text() for text in ax.texts] == ["365"]
    assert {"±7 d", "±14 d"} <= set(words(ax))


@pytest.mark.parametrize("statistic", ["bias", "sd", "coverage", "power"])
def test_the_audit_shows_the_chosen_statistic(statistic, ax):
    table = table_for("audit")
    plot.audit(table, ax, statistic=statistic)
    assert points(ax, "calibrated")[:, 0] == approx(table[statistic][2:3])
    assert points(ax, "no selection bias")[:, 0] == approx(table[statistic][3::3])


@pytest.mark.parametrize("statistic", ["bias", "false_alarms"])
def test_the_placebos_show_the_chosen_statistic(statistic, ax):
    table = table_for("placebo")
    plot.placebo(table, ax, statistic=statistic)
    assert points(ax, "calibrated")[:, 0] == approx(table[statistic][2:3])
    assert points(ax, "no selection bias")[:, 0] == approx(table[statistic][3::3])


def test_joined_studies_get_a_line_each(ax):
    studies = [simulate.length_study([50, 60], spacing=k, log_rr=b, seed=1) for k in (7, 14) for b in (0, 0.5)]
    plot.length_study(pd.concat(studies), ax)
    assert len(ax.lines) == 2 * len(studies) + 2
    assert points(ax, "naive, spacing 14")[:, 1] == approx(studies[2]["mean"][::2])


def test_residuals_of_several_sites(towns, ax):
    fit = envcc.case_crossover("death ~ pm10", towns, site="town")
    assert points(plot.residuals(fit, ax), "one day")[:, 1] == approx(fit.resid_deviance.to_numpy())


@pytest.mark.parametrize(("number", "failure"), [(5, "not fitted"), (500, "499 sites, ranked (1 more not fitted)")])
def test_a_forest_reports_failed_sites_and_names_no_more_than_fit(number, failure, ax):
    table = sites(number)
    pooled = envcc.pool(table.dropna())
    texts = words(plot.forest(table, pooled, ax))
    assert failure in texts
    assert any(f"I² = {pooled.i2:.0%}" in text for text in texts)
    assert len(ax.get_yticks()) == min(number, 25) + 1


def test_one_vague_site_does_not_set_a_forests_scale(ax):
    table = sites(9)
    table.loc[4, "se"] = 500
    assert np.log(plot.forest(table, ax=ax).get_xlim()[1]) < 10


def test_a_forest_shows_rate_ratios_with_their_unit(ax):
    table = sites(5).dropna().assign(per=10, exposure="pm10")
    pooled = envcc.pool(table)
    texts = words(plot.forest(table, pooled, ax))
    assert ax.lines[0].get_xdata() == approx(np.exp(table["coef"].to_numpy()))
    assert ax.patches[0].get_xy()[:3, 0] == approx([pooled.rr_low, pooled.rr, pooled.rr_high])
    assert {"Rate ratio per 10 units of pm10", "1"} <= set(texts)


@pytest.mark.parametrize(
    ("design", "days"),
    [
        (envcc.TimeStratified(), [2, 9, 16, 23, 30]),
        (envcc.SymmetricBidirectional([3, 20]), [27, 13, 16, 19, 6]),
        (envcc.Unidirectional(7), [9, 16]),
        (envcc.SemiSymmetric(7), [9, 16, 23]),
    ],
)
def test_the_calendar_marks_the_designs_days(design, days, ax):
    plot.calendar(design, "2021-06-16", ax)
    assert [int(text.get_text()) for text in ax.texts if text.get_fontweight() == "bold"] == days
    assert f"{len(days) - 1} referent" in " ".join(words(ax))


def test_the_calendar_follows_the_datas_gaps_and_columns(ax):
    plot.calendar(SYMMETRIC, pd.Timestamp("2016-06-15"), ax, data=DATA[DATA["date"] != "2016-06-08"])
    assert {"0 referents", "no data"} <= set(words(ax))
    with pytest.raises(envcc.DataError, match="reads the column 'temp'"):
        plot.calendar(envcc.TimeStratified(match={"temp": 1}))
    with pytest.raises(envcc.DataError, match="no row for 2021-06-16"):
        plot.calendar(SYMMETRIC, data=DATA)


def test_a_curve_marks_its_minimum_above_a_histogram_of_the_days(ax):
    fit = envcc.case_crossover("death ~ ns(temp, 3)", DATA)
    minimum, table = fit.minimum(seed=1), fit.curve(np.linspace(-5, 25, 31), center="min")
    plot.curve(table, ax, minimum=minimum, exposures=DATA["temp"])
    assert f"minimum {minimum.value:.3g}\n({minimum.low:.3g} to {minimum.high:.3g})" in words(ax)
    heights, edges, _ = ax.patches[-1].get_data()
    counts = np.histogram(DATA["temp"], edges)[0]
    assert heights / heights.max() == approx(counts / counts.max())
    assert np.interp(heights.max(), [0, 1], ax.get_ylim()) < table["rr_low"].min()


def test_groups_are_drawn_against_their_own_minima(ax):
    fit = envcc.case_crossover("death ~ ns(temp, 3):C(odd)", DATA.assign(odd=DATA.index % 2))
    table = fit.curve([0, 25], center="min", by="odd")
    plot.curve(table, ax)
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"] == table["center"].unique().tolist()
    assert "against the minimum" in ax.get_ylabel()


def test_a_burden_shows_percentages_by_range(ax):
    table = table_for("attributable")
    plot.attributable(table, ax)
    assert points(ax, "above")[:, 0] == approx(100 * table["fraction"][4:].to_numpy())
    assert [name.get_text() for name in ax.get_yticklabels()] == ["2015", "2016", "2017", "2018"]
