"""What pooled results print, take from elsewhere and refuse, against sums that can be done by hand."""

import datetime
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import envcc
from envcc.errors import DataError, DataWarning, ExtrapolationWarning, InferenceWarning, LeftOutWarning
from envcc.pooling.distribution import Distribution
from envcc.pooling.side_by_side import side_by_side
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards

SQUARE = {"fun": "poly", "degree": 2, "scale": 10}
SPLINE = {"fun": "ns", "knots": [15], "Boundary.knots": [0, 30]}


@pytest.fixture
def effects():
    coef, se = [0.1, 0.4, -0.2, 0.25, 0.05, 0.3], [0.05, 0.1, 0.12, 0.07, 0.06, 0.2]
    return pd.DataFrame(
        {"site": list("abcdef"), "coef": coef, "se": se, "x": [1, 5, 2, 4, 3, 7], "area": list("nnssww")}
    )


@pytest.fixture
def published():
    coef = [[-0.3, 0.1], [-0.5, 0.2], [-0.4, 0.12]]
    return pd.DataFrame({"site": list("abc"), "coef": coef, "vcov": [[0.002, -0.0005, 0.001]] * 3, "x": [1, 2, 4]})


def words(result):
    return " ".join(str(result).split())


def test_a_pooled_effect_prints_its_own_figures(effects):
    plain = envcc.pool(effects.assign(per=10, exposure="o3", given="age = old"))
    assert "Effect of o3, per 10, at age = old" in words(plain)
    assert f"tau² = {plain.tau2:#.4g}, I² = {plain.i2:.0%}, Q = {plain.q:#.4g} (p = {plain.q_pvalue:#.2g})" in words(
        plain
    )
    assert not any(label in words(plain) for label in ("Interval", "Predictors", "groups"))
    assert "Hartung–Knapp, t on 4 degrees" in words(envcc.pool(effects, predictors="x", interval="hartung-knapp"))
    assert "Mean effect of the exposure, per 2 =" in words(envcc.pool(effects.assign(per=2), predictors="x"))
    nested = words(envcc.pool(effects, within="area", interval="hartung-knapp"))
    assert "6 sites in 3 groups of area" in nested
    assert "Interval t on 2 degrees" in nested
    assert set(plain.to_dict()) >= {"coef", "tau2"}
    assert "_stage" not in plain.to_dict()
    assert envcc.pool(effects.assign(per=1)) == envcc.pool(effects.assign(per=1))


@pytest.mark.parametrize("interval", ["normal", "hartung-knapp"])
def test_every_table_of_a_pooled_effect_has_its_level_and_distribution(interval, effects):
    pooled = envcc.pool(effects, predictors="x", interval=interval, alpha=0.2)
    law = stats.norm if interval == "normal" else stats.t(4)
    for table in (
        pooled.sites(),
        pooled.predict({"x": [1, 7]}),
        pooled.coefficients(),
        pd.DataFrame([pooled.to_dict()]),
    ):
        limits = table[["coef"]].to_numpy() + table[["se"]].to_numpy() * law.ppf([0.1, 0.9])
        assert table[["low", "high"]].to_numpy() == approx(limits)
        if "rr" in table:
            assert table[["rr_low", "rr_high"]].to_numpy() == approx(np.exp(limits))
        if "pvalue" in table:
            assert table["pvalue"].tolist() == approx(2 * law.sf(abs(table["coef"] / table["se"])))
    for x in (0.9, 7.1):
        with pytest.warns(ExtrapolationWarning, match=f"x = {x}"):
            pooled.predict({"x": [3, x]})


@pytest.mark.parametrize("method", ["reml", "ml", "dl", "fixed"])
def test_one_site_pools_to_itself(method, effects):
    pooled = envcc.pool(effects[:1], method=method)
    assert (pooled.coef, pooled.se, pooled.tau2, pooled.i2, pooled.q) == approx((0.1, 0.05, 0, 0, 0))
    assert np.isnan(pooled.q_pvalue)


def test_a_predictor_of_groups_has_their_degrees_of_freedom(effects):
    table = effects.assign(wealth=[1, 1, 4, 4, 2, 2])
    rows = envcc.pool(table, predictors="wealth + x", within="area", interval="hartung-knapp").coefficients()
    assert ((rows["high"] - rows["coef"]) / rows["se"])[1:].tolist() == approx(stats.t.ppf(0.975, [1, 3]))


def test_predictors_are_read_as_formulaic_reads_them(effects):
    table = effects.assign(**{"PM2.5": effects["x"], "log x": np.log(effects["x"])})
    expected = envcc.pool(table, predictors="`log x`")
    for spelling in ("np.log(x)", "np.log(`PM2.5`)", "~ I(np.log(x.astype(float)))", "log(x.clip(lower=0))"):
        assert envcc.pool(table, predictors=spelling).coef == approx(expected.coef)
    spline = envcc.pool(table, predictors="ns(x, 2)")
    assert spline.predict({"x": 4})["coef"][0] == approx(spline.predict(table)["coef"][3])
    assert spline.coefficients().index.tolist() == ["Intercept", "ns(x, 2)[1]", "ns(x, 2)[2]"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: envcc.pool(t.assign(se=0.0)), "not positive"),
        (lambda t: envcc.pool(t.assign(se=-t["se"])), "not positive"),
        (lambda t: envcc.pool(t[:1], interval="hartung-knapp"), "cannot bear interval='hartung-knapp'"),
        (lambda t: envcc.pool(t, predictors="x + se").predict(t[["x"]]), "a value for each predictor"),
        (lambda t: envcc.save_sites("f.json", t), "table comes first"),
        (lambda t: envcc.pool(t.assign(coef=np.nan)), "No site has an estimate"),
        (lambda t: envcc.pool(t[:2], predictors="x"), "at least 3 sites"),
        (lambda t: envcc.pool(t[:2], predictors="x + se"), "at least 4 sites"),
        (lambda t: envcc.pool(t, predictors="0"), "no term"),
        (lambda t: envcc.pool(t).predict({"x": 1}), "without predictors"),
        (lambda t: envcc.pool(t, predictors="1").predict({"x": 1}), "without predictors"),
        (lambda t: envcc.pool(t, predictors="x + se").predict({"x": [1, 2], "se": [1, 2, 3]}), "one length"),
        (lambda t: envcc.pool(t.assign(area=list("aabcde")), predictors="x", within="area"), "no variation inside"),
        (lambda t: envcc.pool(t.assign(given=["a = 1"] * 4 + ["a = 2", None])), "a = 1 in a but a = 2 in e"),
        (lambda t: envcc.pool(t, within=["area"]), "one column"),
        (lambda t: envcc.pool(t.assign(per=[1, 1.000001] * 3)), "per is"),
    ],
)
def test_effects_that_cannot_be_pooled(call, message, effects):
    with pytest.raises(DataError, match=message):
        call(effects)


@pytest.mark.parametrize(
    ("events", "fitted", "failed", "warns"),
    [
        (199, 27, 3, True),
        (199, 27, 9, True),
        (200, 27, 3, False),
        (199, 28, 3, False),
        (199, 5, 2, False),
        (1, 5, 3, True),
        (0, 5, 3, False),
    ],
)
def test_sparse_sites_warn_when_a_tenth_and_at_least_three_fail(events, fitted, failed, warns):
    table = pd.DataFrame({"coef": [0.1] * fitted + [np.nan] * failed, "se": 0.2, "n_events": events})
    with pytest.warns(envcc.EnvccWarning) as caught:
        envcc.pool(table)
    assert (InferenceWarning in [each.category for each in caught]) == warns


@pytest.mark.filterwarnings("ignore::envcc.errors.InferenceWarning")
@pytest.mark.parametrize(
    ("events", "sites", "slope"), [(499, 40, k / 50) for k in range(4, 22, 2)] + [(500, 40, 0.4), (90, 400, 0.05)]
)
def test_sparse_sites_warn_when_their_weights_follow_their_estimates(events, sites, slope, recwarn):
    information = np.linspace(-1, 1, sites)
    weights = 25 * np.exp(information)
    pooled = envcc.pool(
        pd.DataFrame({"coef": slope * information, "se": weights**-0.5, "n_events": events}), method="fixed"
    )
    centred = information - np.average(information, weights=weights)
    score = weights @ (slope * centred**2)
    is_large, is_real = score * pooled.se > 1.25, score > 3 * np.sqrt(weights @ centred**2)
    assert any("weights depend" in str(each.message) for each in recwarn) == (events < 500 and is_large and is_real)


def test_published_curves_pool_to_their_mean_and_say_so(published):
    pooled, mean = (
        envcc.pool_curves(published, basis=SQUARE, method="fixed"),
        np.mean(published["coef"].tolist(), axis=0),
    )
    covariance, rows = np.array([[0.002, -0.0005], [-0.0005, 0.001]]), np.array([[1, 3], [-1, -1]])
    table = pooled.curve([20, 0], center=10, alpha=0.2)
    se = np.sqrt(np.diag(rows @ covariance @ rows.T) / 3)
    assert table["rr_high"].tolist() == approx(np.exp(rows @ mean + stats.norm.ppf(0.9) * se))
    assert pooled.params.to_dict() == approx({"b1": mean[0], "b2": mean[1]})
    deviations = np.array(published["coef"].tolist()) - mean
    q = np.trace(deviations @ np.linalg.solve(covariance, deviations.T))
    assert f"3 sites Heterogeneity I² = {1 - 4 / q:.0%}, Q = {q:#.4g} (p = {stats.chi2.sf(q, 4):#.2g})" in words(pooled)
    assert not any(label in words(pooled) for label in ("Knots", "Predictors"))
    assert "Wald tests" in words(envcc.pool_curves(published, predictors="x", method="fixed"))
    for spelled in (covariance, covariance.ravel().tolist()):
        same = envcc.pool_curves(published.assign(vcov=[spelled] * 3), basis=SQUARE, method="fixed")
        assert same.cov_params().to_numpy() == approx(covariance / 3)
        assert same.sites()["coef"][2] == approx(mean)


def test_a_published_curve_may_be_missing_repeated_or_on_its_own_knots(published):
    with pytest.warns(LeftOutWarning, match="c"):
        assert envcc.pool_curves(published.assign(coef=[*published["coef"][:2], np.nan]), method="fixed").n_sites == 2
    with pytest.warns(DataWarning, match="more than one row for a"):
        envcc.pool_curves(published.assign(site=list("aab")), method="fixed")
    bases = [{"fun": "ns", "knots": [15 + k], "Boundary.knots": [k, 30 + k]} for k in (-3, 1, 2)]
    own, shared = (
        envcc.pool_curves(published.assign(basis=bases), method="fixed"),
        envcc.pool_curves(published, basis=SPLINE, method="fixed"),
    )
    assert own.curve([0, 30], center=9)["coef"].tolist() == approx(shared.curve([0, 30], center=9)["coef"].tolist())
    assert "Knots" in words(own)
    assert shared.minimum(draws=2).searched == (0, 30)
    with pytest.warns(ExtrapolationWarning):
        own.curve([30.5], center=9)


def fixed(table, **options):
    return envcc.pool_curves(table, method="fixed", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: fixed(t.drop(columns="vcov")), "no column 'curve'"),
        (lambda t: fixed(t.drop(columns="coef")), "no column 'curve'"),
        (lambda t: fixed(t[:1]), "Only one site"),
        (lambda t: fixed(t.assign(basis=[SPLINE] * 3), basis=SPLINE), "one or the other"),
        (lambda t: fixed(t.assign(coef="big")), "must hold numbers"),
        (lambda t: fixed(t.assign(coef=[[1, np.nan]] * 3)), "must all be finite"),
        (lambda t: fixed(t.assign(coef=[[[1, 2]]] * 3)), "must be one list"),
        (lambda t: fixed(t.assign(vcov=[[1, np.inf, 1]] * 3)), "must all be finite"),
        (lambda t: fixed(t.assign(vcov=[[1, 1]] * 3)), "must be 2 by 2"),
        (lambda t: fixed(t.assign(vcov=[[1e4, 1, 1.1, 1e4]] * 3)), "not symmetric"),
        (lambda t: fixed(t.assign(vcov=[[1, 0, 1], [1, 1.1, 1], [1, 0, 1]])), "not positive definite for b"),
        (lambda t: fixed(t.assign(coef=[[1, 2], [1, 2], [1]], vcov=[[1, 0, 1], [1, 0, 1], [1]])), "a has 2 .* c has 1"),
        (lambda t: fixed(t.assign(vcov=[[1e-4, 1.1e-4, 1e-4]] * 3)), "not positive definite"),
        (lambda t: fixed(t.assign(vcov=[[1e4, 1.1e2, 1]] * 3)), "not positive definite"),
        (lambda t: fixed(t, basis="ns"), "stated as dlnm"),
        (lambda t: fixed(t, basis={"fun": np.sin}), "stated as dlnm"),
        (lambda t: fixed(t, basis={"fun": "nss"}), "Cannot read the basis"),
        (lambda t: fixed(t, basis={"fun": "ns", "df": 2, "Boundary.knots": [-3e12, 4e12]}), "depends on data"),
        (lambda t: fixed(t, basis={"fun": "poly", "degree": 2}), "depends on data"),
        (lambda t: fixed(t, basis={"fun": "ns", "knots": [15]}), "depends on data"),
        (lambda t: fixed(t, basis={"fun": "thr", "side": "d"}), "depends on data"),
        (lambda t: fixed(t, basis={"fun": "lin"}), "1 columns, but there are 2"),
        (lambda t: fixed(t, basis=SPLINE).percentiles(50), "without the exposure's percentiles"),
        (lambda t: fixed(t, basis=SPLINE).percentiles(100.5), "from 0 to 100"),
        (lambda t: fixed(t, basis=SPLINE).percentiles(-0.5), "from 0 to 100"),
        (lambda t: fixed(t, basis=SPLINE).minimum(percentiles=(0, 100)), "Leave percentiles out"),
        (lambda t: fixed(t, basis=SQUARE).minimum(), "boundary knots"),
        (lambda t: fixed(t).minimum(), "without their basis"),
        (
            lambda t: fixed(t, basis={"fun": "integer", "values": [1, 2, 3]}).curve([2.5], center=1),
            r"no value at 2\.5\. ",
        ),
    ],
)
def test_curves_that_cannot_be_pooled_or_answered(call, message, published):
    with pytest.raises(DataError, match=message):
        call(published)


def test_the_burden_of_published_curves_is_a_sum_over_days(published):
    rng, dates = np.random.default_rng(0), pd.date_range("2020-01-01", periods=30)
    data = pd.concat(
        pd.DataFrame({"site": k, "date": dates, "t": rng.uniform(0, 30, 30), "y": rng.poisson(2, 30)}) for k in "abc"
    )
    pooled, columns = fixed(published, basis=SQUARE), {"outcome": "y", "exposure": "t", "site": "site", "draws": 2}
    table, (slope, bend) = pooled.attributable(data, center=10, lag=[1, 2], **columns), pooled.params
    for row, (_, own) in zip(table.to_dict("records"), data.groupby("site"), strict=False):
        fractions = -np.expm1(-slope * (own["t"] / 10 - 1) - bend * (own["t"] ** 2 / 100 - 1))
        weights = (own["y"].shift(-1) + own["y"].shift(-2)).fillna(0)
        assert (row["fraction"], row["events"]) == approx((np.average(fractions, weights=weights), own["y"].sum()))
    assert table["center"].tolist() == [10] * 4
    assert table.columns[:3].tolist() == ["site", "center", "fraction"]
    with pytest.raises(DataError, match="as in lag=21"):
        pooled.attributable(data, center=10, **columns)
    with pytest.raises(DataError, match="a name of its own"):
        fixed(published.assign(site=["a", "b", "all"]), basis=SQUARE).attributable(data, center=10, lag=0, **columns)


def test_percentiles_are_exact_where_they_are_promised_and_mix_by_days():
    rng, asked = np.random.default_rng(0), np.array([0, 0.1, 4.9, 5, 6, 50, 94, 95, 95.1, 99.9, 100])
    days = [rng.normal(0, 1, 3000), rng.normal(3, 2, 9000)]
    sites = [Distribution.of(Sample(LocalShards([each]))) for each in days]
    assert sites[0].at(asked) == approx(np.percentile(days[0], asked))
    assert sites[0].sample().quantiles(asked / 100) == approx(np.percentile(days[0], asked))
    assert Distribution.together(sites).at(asked) == approx(np.percentile(np.concatenate(days), asked), abs=0.02)


@pytest.mark.parametrize("shrunken", [False, True])
def test_sites_are_drawn_at_the_percentile_of_the_centre(shrunken, own):
    pooled = envcc.pool_curves(own[:3], method="fixed")
    mean, sites, marks = side_by_side(pooled, float(pooled.percentiles(60)[0]), shrunken)
    curve, percents = (pooled.sites() if shrunken else own)["curve"][2], np.arange(1, 1000) / 10
    expected = curve.curve(curve.percentiles(percents), center=float(curve.percentiles(60)[0]))
    assert sites[2][0] == approx(pooled.percentiles(percents))
    assert sites[2][1] == approx(expected["rr"].to_numpy())
    assert mean["value"].iloc[[0, -1]].tolist() == approx(pooled.percentiles([0.1, 99.9]))
    assert marks == approx({percent: pooled.percentiles(percent)[0] for percent in (1, 10, 50, 90, 99)})


def test_the_lags_pool_over_the_sites_whose_value_is_not_their_centre(own):
    middle, options = float(own["curve"][0].percentiles(50)[0]), {"percentile": 50, "cumulative": True}
    with pytest.warns(LeftOutWarning, match="without c0"):
        table = fixed(own[:3]).lag_response(center=middle, **options)
    assert table["coef"].tolist() == approx(fixed(own[1:3]).lag_response(center=middle, **options)["coef"].tolist())
    assert table.attrs["contrast"] == f"percentile 50 against {middle:g}"
    assert table.attrs["cumulative"] is True
    assert fixed(own[:2]).lag_response(15, center=10).attrs.items() >= {"at": 15, "center": 10, "alpha": 0.05}.items()
    with pytest.raises(DataError, match="nothing to pool"):
        fixed(own[:2]).lag_response(center=middle, **options)
    assert (
        own["curve"][0].lag_response(percentile=100, center=middle).attrs["at"] == own["curve"][0].percentiles(100)[0]
    )
    for percentile in (-0.5, 100.5):
        with pytest.raises(DataError, match="percentile"):
            own["curve"][0].lag_response(percentile=percentile, center=middle)


def test_cells_of_every_kind_outlast_a_file(effects, tmp_path):
    cells = {"day": datetime.date(2020, 3, 1), "time": pd.Timestamp("2020-03-01 04:00"), "edge": [np.inf, -np.inf] * 3}
    envcc.save_sites(table := effects.assign(**cells), tmp_path / "f.json")
    assert envcc.load_sites(tmp_path / "f.json").drop(columns="file").to_dict("list") == table.to_dict("list")
    for faulty, message in [
        (effects[:0], "no estimates"),
        (effects.drop(columns="se"), "no estimates"),
        (effects.rename(columns={"x": 1}), "as text"),
        (effects.rename(columns={"x": "area"}), "of its own"),
        (effects.assign(x=[{}] * 6), "is a dict"),
    ]:
        with pytest.raises(DataError, match=message):
            envcc.save_sites(faulty, tmp_path / "g.json")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c["basis"][0].update(intercept=True), "a column for each coefficient"),
        (lambda c: c["basis"][0].update(knots=[]), "a column for each coefficient"),
        (lambda c: c["basis"][0].update(degree=-1), "degree"),
        (lambda c: c["basis"][0].update(low=1, high=1, knots=[1]), "out of order"),
        (lambda c: c["basis"][0].update(low=None), "finite numbers"),
        (lambda c: c["surface"].update(coef=[1.0], vcov=[[1.0]]), "each pair of columns"),
        (lambda c: c["percentiles"]["values"].__setitem__(90, c["percentiles"]["values"][89] - 0.01), "do not rise"),
        (lambda c: c["percentiles"].update(days=0), "days"),
        (lambda c: c.update(range=["a", "b"]), "finite numbers"),
        (lambda c: c.update(range=[1.0, float("inf")]), "finite numbers"),
        (lambda c: c.update(term=3), "wrong type"),
    ],
)
def test_a_curve_that_cannot_be_is_not_read(spoil, message, own, tmp_path):
    envcc.save_sites(own[:1], path := tmp_path / "f.json")
    content = json.loads(path.read_text())
    spoil(content["sites"][0]["curve"])
    path.write_text(json.dumps(content))
    with pytest.raises(DataError, match=message):
        envcc.load_sites(path)


def test_shrunken_sites_keep_their_labels_and_no_stale_figure(effects):
    table = envcc.pool(effects.assign(low=0.0, note="kept apart", n_events=5000), predictors="x").sites()
    assert {"site", "x", "n_events"} <= set(table.columns)
    assert "note" not in table
    assert table["low"].tolist() == approx((table["coef"] - stats.norm.ppf(0.975) * table["se"]).tolist())


def test_independent_errors_of_a_total_add_in_squares_and_a_shared_one_adds_up(published):
    dates = pd.date_range("2020-01-01", periods=30)
    data = pd.concat(pd.DataFrame({"site": k, "date": dates, "t": 11.0, "y": 100}) for k in "abc")
    pooled, columns = fixed(published, basis=SQUARE), {"outcome": "y", "exposure": "t", "site": "site", "lag": 0}
    for total, factor in (("joint", 3), ("independent", 3**0.5)):
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            table = pooled.attributable(data, center=10, total=total, draws=20_000, seed=0, **columns)
        widths = table["number_high"] - table["number_low"]
        assert widths[3] == approx(factor * widths[0], rel=0.05)


@pytest.mark.parametrize(("lacking", "warns"), [(2, False), (12, True)])
def test_a_pooled_burden_names_the_share_of_events_without_an_exposure(lacking, warns, published, recwarn):
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=40), "t": np.arange(40) / 2, "y": 3})
    data = pd.concat(days.assign(site=k, t=days["t"].mask(days.index >= 40 - lacking * (k == "b"))) for k in "abc")
    fixed(published, basis=SQUARE).attributable(data, center=10, outcome="y", exposure="t", site="site", lag=0, draws=2)
    assert any(f"{lacking / 40:.0%} of the events" in str(each.message) for each in recwarn) == warns


def test_curves_on_shared_knots_are_drawn_on_the_exposures_own_axis(cities, heat):
    table = envcc.by_site(heat, cities[cities["city"] < "c3"], site="city")
    _, sites, marks = side_by_side(envcc.pool_curves(table, method="fixed"), 12.0, False)
    assert marks == {}
    assert sites[2][1] == approx(table["curve"][2].curve(sites[2][0], center=12)["rr"].to_numpy())
