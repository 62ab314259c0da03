"""Each site's row is its own fit's, or says why it has none, whatever the other sites hold."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.errors import DataError, DataWarning, ExtrapolationWarning, LeftOutWarning, ModifierWarning


@pytest.fixture
def places():
    """Three places of 120 days, each warmer than the last."""
    rng, site = np.random.default_rng(0), np.repeat([0, 1, 2], 120)
    frame = pd.DataFrame({"site": site, "date": np.tile(pd.date_range("2020-01-01", periods=120), 3)})
    frame = frame.assign(
        x=rng.uniform(1, 10, 360) + 2 * site, z=rng.normal(size=360), kind=rng.choice(list("abc"), 360)
    )
    return frame.assign(y=rng.poisson(40 * np.exp(0.02 * frame["x"])))


def by_site(terms, data, **options):
    return envcc.by_site(f"y ~ {terms}", data, site="site", **options)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + ns(z, 2)", {"cov_type": "robust"}),
        ("x + ps(z, 3)", {}),
        ("x + I(z - z.mean()):kind", {}),
        ("x + ns(z, knots=[z.median()])", {}),
        ("C(kind == 'a') + z", {}),
        ("x + z", {"autocorrelation": 1}),
        ("x + z", {"cov_type": "quasi", "design": envcc.SymmetricBidirectional(3)}),
    ],
)
def test_what_no_batch_can_fit_is_each_sites_own_fit(terms, options, places):
    table = by_site(terms, places, per=2, **options)
    fit = envcc.case_crossover(f"y ~ {terms}", places[places["site"] == 1], **options)
    assert table.loc[1, ["coef", "se", "n_days"]].tolist() == approx(
        [fit.effect(per=2).coef, fit.effect(per=2).se, fit.n_days]
    )
    assert "curve" not in table


def test_a_baseline_moves_the_estimate_of_strata_too(places):
    table = by_site("x", places, adjust="fixed-count", df_per_year=9)
    assert table["coef"][0] == approx(envcc.case_crossover("y ~ x", places[:120]).adjust(df_per_year=9).params["x"])
    assert by_site("x", places, df_per_year=0)["coef"].tolist() == approx(by_site("x", places)["coef"].tolist())


@pytest.mark.parametrize(("fault", "reason"), [(np.inf, "infinite"), ("n.d.", "text")])
def test_a_damaged_site_costs_the_others_neither_their_rows_nor_their_range(fault, reason, places):
    spoiled = places.assign(x=[fault if row == 130 else x for row, x in enumerate(places["x"])])
    with pytest.warns(LeftOutWarning, match="1 site could not be fitted: 1"):
        table = by_site("x", spoiled, per="iqr")
    assert reason in table["reason"][1]
    assert table.loc[1, ["n_events", "n_days"]].tolist() == [0, 0]
    assert table["coef"][::2].tolist() == approx(by_site("x", places[places["site"] != 1], per="iqr")["coef"].tolist())


def test_a_site_with_too_few_days_has_no_dispersion_and_no_row(places):
    with pytest.warns(LeftOutWarning, match="fitted: 2"):
        table = by_site("x", places[:248], cov_type="quasi")
    assert "fits the counts exactly" in table["reason"][2]
    short = by_site("x", places[:249], cov_type="quasi")
    assert short["se"][2] == approx(envcc.case_crossover("y ~ x", places[240:249], cov_type="quasi").bse["x"])


def test_an_exposure_that_a_covariate_repeats_is_named_in_each_site(places):
    with pytest.warns(envcc.ModelWarning, match="In 0: 'twice' is a combination"):
        by_site("x + twice", places.assign(twice=2 * places["x"]))
    with pytest.raises(DataError, match=r"No site could be fitted\. In 0: .*does not vary"):
        by_site("month + z", places.assign(month=places["date"].dt.month))


def test_a_mean_over_levels_needs_them_all_in_each_site(places):
    data = places.assign(kind=places["kind"].mask((places["site"] == 2) & (places["kind"] == "c"), "a"))
    with pytest.warns(ModifierWarning, match="mean of its levels"), pytest.warns(LeftOutWarning, match="fitted: 2"):
        table = by_site("x + x:C(kind, contr.sum)", data)
    assert "lacks a level" in table["reason"][2]
    assert table["coef"][0] == approx(envcc.case_crossover("y ~ x + x:C(kind, contr.sum)", data[:120]).params["x"])


def test_sites_that_are_hours_or_lack_the_value_are_named(places):
    with pytest.warns(DataWarning, match="hour of the day"):
        envcc.by_site("y ~ x", places.rename(columns={"site": "hour"}), site="hour")
    with pytest.warns(ExtrapolationWarning, match="In 0: 12 lies outside"):
        by_site("ns(x, 2)", places, at=12, center=8)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("ns(x, 2)", {"per": 2}, "per has no meaning"),
        ("ns(x, 2)", {"per": 0.5}, "per has no meaning"),
        ("ns(x, 2)", {"at": 8, "center": "min"}, "min"),
        ("ps(x, 3)", {}, "Penalized coefficients"),
        ("ns(x, 2) + ns(x, 2):I(x > 6)", {}, "sum of splines"),
        ("ns(x, 2) + C(x > 6)", {}, "sum of splines"),
        ("kind", {}, "no single effect"),
        ("x", {"df_per_year": -0.5, "adjust": "calibrated"}, "df_per_year"),
    ],
)
def test_a_question_that_no_site_can_answer(terms, options, message, places):
    with pytest.raises(DataError, match=message):
        by_site(terms, places, **options)


@pytest.mark.parametrize(
    "terms",
    [
        "crossbasis(np.log(x), lag=2, argvar={'df': 2}, arglag={'df': 2})",
        "crossbasis(x, lag=1, argvar={'fun': lambda v: np.column_stack([v, v ** 2])}, arglag={'df': 2})",
        "I(lag(x, 1)) + np.log(lag(x, 1)) + z",
        "ns(x, 2) + ns(x, 2):z",
    ],
)
def test_a_curve_that_needs_code_is_its_fits(terms, places):
    given, question = {"given": {"z": 0.5}} if ":z" in terms else {}, {"at": [6, 9], "center": 7}
    curve = by_site(terms, places, knots="site", at=6, center=7, **given)["curve"][1].curve(**question)
    expected = envcc.case_crossover(f"y ~ {terms}", places[120:240]).curve(**question, **given)
    pd.testing.assert_frame_equal(curve, expected)
    assert curve.attrs == expected.attrs


def test_a_burden_computes_an_outcome_that_is_an_expression(places):
    pooled = envcc.pool_curves(envcc.by_site("I(2 * y) ~ ns(lag(x, 1), 2)", places, site="site"), method="fixed")
    table = pooled.attributable(places.rename(columns={"x": "heat"}), center=7, exposure="heat", draws=2)
    first = places[:120]
    fractions = 1 - 1 / pooled.curve(first["x"][:-1], center=7)["rr"]
    assert table["fraction"][0] == approx(np.average(fractions, weights=first["y"][1:]))
    assert table["events"].iloc[-1] == 2 * places["y"].sum()


def test_curves_that_differ_are_refused_with_both_bases(places):
    def pooled(*terms):
        tables = [by_site(each, places[places["site"] == site]) for site, each in enumerate(terms)]
        return envcc.pool_curves(pd.concat(tables).drop(columns="exposure"), method="fixed")

    spline = "ns(x, knots=[{}], boundary_knots=[0, 20])"
    with pytest.raises(
        DataError, match=r"0 has ns\(knots=\[5\], low=0, high=20\) but 1 has ns\(knots=\[5.00001\], low"
    ):
        pooled(spline.format(5), spline.format(5.00001))
    assert pooled(spline.format(5), spline.format(5 + 1e-12)).n_sites == 2
    with pytest.raises(DataError, match="the lags 0 to 1 but 1 has the lags 1 to 3"):
        pooled("ns(lag_mean(x, 0, 1), 2)", "ns(lag_mean(x, 1, 3), 2)")
    with pytest.raises(DataError, match=r"1 has bs\(np.log\(x\), .*degree=3\)"):
        pooled("ns(x, 3)", "bs(np.log(x), df=3)")


def test_files_keep_only_the_labels_that_they_share(places, tmp_path):
    paths = [tmp_path / f"{site}.json" for site in range(3)]
    for site, (path, per) in enumerate(zip(paths, (2, 1, 3), strict=True)):
        envcc.save_sites(by_site("x", places[places["site"] == site], per=per), path)
    assert [envcc.load_sites([paths[0], other]).attrs for other in paths[1:]] == [
        {"exposure": "x", "cov_type": "model"}
    ] * 2
    with pytest.raises(DataError, match="The table comes first"):
        envcc.save_sites(paths[0], by_site("x", places))
    with pytest.raises(DataError, match=r"site 1 would count twice: it is in \S*1.json, \S*1.json\."):
        envcc.load_sites([*paths, paths[1]])


def test_a_pooled_effect_takes_its_labels_from_the_columns_or_else_from_attrs():
    table = pd.DataFrame(
        {"coef": [0.1, 0.3, 0.2, 0.4], "se": 0.1, "exposure": None, "per": np.nan, "band": [1, 2, 1, 2]}
    )
    table.attrs = {"exposure": "o3", "per": 10}
    pooled = envcc.pool(table, predictors="C(band)")
    assert (pooled.term, pooled.per, pooled.coefficients().index[1]) == ("o3", 10, "C(band)[T.2]")
    assert envcc.pool(table.assign(per="iqr")).per == 10
    assert envcc.pool(table.assign(per=[0.3, 0.1 + 0.2] * 2)).per == 0.3


def test_a_site_needs_only_the_reference_level_of_a_modifier(places):
    data = places.assign(kind=places["kind"].mask((places["site"] == 2) & (places["kind"] == "c"), "b"))
    with pytest.warns(ModifierWarning, match="kind = a"):
        table = by_site("x + x:kind", data)
    assert table["coef"][2] == approx(envcc.case_crossover("y ~ x + x:kind", data[240:]).params["x"])


def test_a_product_has_the_effect_of_each_sites_own_fit(places):
    table = by_site("x:z", places, per=2)
    assert table["coef"][1] == approx(envcc.case_crossover("y ~ x:z", places[120:240]).effect(per=2).coef)


@pytest.mark.parametrize("formula", ["y ~ x:z", "I(y + 1) ~ x", "y ~ x + I(x * z)"])
@pytest.mark.filterwarnings("ignore::envcc.EnvccWarning")
def test_a_burden_is_not_guessed_from_a_slope_that_is_no_plain_column(formula, places):
    pooled = envcc.pool(envcc.by_site(formula, places, site="site"), method="fixed")
    with pytest.raises(DataError):
        pooled.attributable(places, center=5, draws=2)


def test_a_fault_in_a_covariate_leaves_the_site_in_the_shared_range(places):
    spoiled = places.assign(z=places["z"].mask(places.index == 130, np.inf))
    with pytest.warns(LeftOutWarning):
        table = by_site("x + z", spoiled, per="iqr")
    assert table["per"][0] == approx(np.subtract(*np.percentile(places["x"], [75, 25])))


def test_a_slope_per_a_number_is_no_curve(places):
    assert "curve" in by_site("ns(x, 2)", places)
    assert "curve" not in by_site("x", places, per=3)
