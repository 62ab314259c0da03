"""Minima and attributable events, against algebra and against sums written out with pandas."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import envcc
from envcc import DataError, InferenceWarning, case_crossover

SQUARE = "death ~ temp + I(temp ** 2)"
LAGS = "death ~ pm10 + lag(pm10, 1) + lag(pm10, 2) + ns(temp, 3)"


def shifted(data, values, days):
    """`values` as they were `days` earlier in the same town."""
    keys = [data.get("town", pd.Series(0, data.index)), data["date"]]
    known = pd.Series(np.asarray(values, dtype=float), pd.MultiIndex.from_arrays(keys))
    return pd.Series(
        known.reindex(pd.MultiIndex.from_arrays([keys[0], keys[1] - pd.Timedelta(days=days)])).array, data.index
    )


def fraction(s, weights):
    complete = s.notna() & weights.notna()
    return np.average(1 - np.exp(-s[complete]), weights=weights[complete])


def past_effects(data, slopes, excess):
    return sum(slope * shifted(data, excess, lag) for lag, slope in enumerate(slopes))


def test_the_minimum_of_a_parabola_is_its_vertex(city):
    fit = case_crossover(SQUARE, city)
    minimum, (slope, bend) = fit.minimum(seed=1, draws=20_000), fit.params
    assert minimum.value == approx(-slope / (2 * bend), abs=1e-4)
    assert minimum.edge is None
    assert minimum.percentile == approx(100 * (city["temp"] <= minimum.value).mean())

    def z(x):  # Fieller's limits: where the curve's slope is just significant
        return np.dot([1, 2 * x], fit.params) / np.sqrt([1, 2 * x] @ fit.cov_params().to_numpy() @ [1, 2 * x])

    limits = [optimize.brentq(lambda x, k=k: z(x) - k, -10, 40) for k in (-1.96, 1.96)]
    assert [minimum.low, minimum.high] == approx(limits, abs=0.03 * np.ptp(limits))
    assert fit.minimum(seed=1) == fit.minimum(seed=1)
    assert fit.curve([0], center="min").equals(fit.curve([0], center=minimum))


def test_an_edge_is_named_and_the_search_runs_on_the_curve_s_own_axis(city):
    fit = case_crossover("death ~ lag_mean(pm10, 0, 1)", city)
    mean = (city["pm10"] + shifted(city, city["pm10"], 1)) / 2
    for percentiles in [(1, 99), (0, 100)]:
        with pytest.warns(InferenceWarning, match="lower edge"):
            minimum = fit.minimum(percentiles=percentiles)
        assert (minimum.value, minimum.edge) == (approx(mean.quantile(percentiles[0] / 100)), "lower")


def test_the_minimum_of_a_threshold_model_is_not_an_edge(city):
    minimum = case_crossover("death ~ np.maximum(2 - temp, 0)", city).minimum(seed=1)
    assert minimum.value >= 2
    assert minimum.edge is None


def test_each_group_is_centred_on_its_own_minimum(towns):
    fit = case_crossover("death ~ (temp + I(temp ** 2)) : C(late)", towns.assign(late=towns.index % 2), site="town")
    own = [fit.minimum(given={"late": late}).value for late in (0, 1)]
    curves, groups = fit.curve([0], center="min", by="late"), fit.group_effects(at=0, center="min")
    assert curves["center"].tolist() == groups["center"].tolist() == own
    assert own[0] != own[1]
    assert curves["coef"][1] == approx(fit.curve([0], center=own[1], given={"late": 1})["coef"][0])
    assert groups["coef"].tolist() == approx(curves["coef"].tolist())


def test_the_surface_is_the_lag_response_at_each_value(city):
    fit = case_crossover("death ~ crossbasis(temp, lag=2, argvar={'df': 3}, arglag={'fun': 'integer'})", city)
    surface, response = fit.lag_surface([0, 25], center="min"), fit.lag_response(25, center="min")
    assert surface.iloc[3:, 1:].to_numpy() == approx(response.to_numpy())


FITS = {
    "stratified": lambda data: case_crossover(LAGS, data, site="town"),
    "fixed-count": lambda data: case_crossover(LAGS, data, envcc.SymmetricBidirectional(7), site="town").adjust(),
    "calibrated": lambda data: case_crossover(LAGS, data, envcc.Unidirectional(7), site="town").adjust("calibrated"),
    "autocorrelated": lambda data: case_crossover(LAGS + " + C(dow)", data, site="town", autocorrelation=1),
    "poisson": lambda data: envcc.poisson_gam(LAGS, data, site="town", offset="log_pop"),
    "dask": lambda data: case_crossover(LAGS, dd.from_pandas(data, npartitions=3), site="town"),
}


@pytest.mark.parametrize("kind", FITS)
def test_the_excess_over_a_guideline_in_summers_with_gaps(towns, kind):
    data = towns[towns["date"].dt.month.between(4, 9)].sample(frac=1, random_state=1)
    data["death"] = data["death"].mask(data.index % 41 == 0)
    fit, counts, excess = FITS[kind](data), data["death"], (data["pm10"] - 25).clip(lower=0)
    options, slopes = {"center": 25, "between": (25, np.inf), "draws": 10}, fit.params.iloc[:3]
    s, total = past_effects(data, slopes, excess), fit.attributable(**options)
    assert (total.fraction, total.number) == approx(fraction(s, counts) * np.array([1, counts.sum()]))
    later = sum(shifted(data, counts, -lag) for lag in range(3)) / 3
    assert fit.attributable(**options, direction="forward").fraction == approx(fraction(slopes.sum() * excess, later))
    for by, keys in {"year": data["date"].dt.year, "site": data["town"]}.items():
        expected = {key: fraction(s[keys == key], own) * own.sum() for key, own in counts.groupby(keys)}
        assert fit.attributable(**options, by=by).set_index(by)["number"].to_dict() == approx(expected)


def test_the_limits_of_a_slope_s_burden_are_those_of_the_slope(city):
    fit = case_crossover("death ~ pm10", city)
    total = fit.attributable(center=10, between=("center", None), draws=20_000, seed=1, alpha=0.1)
    limits = [fraction(b * (city["pm10"] - 10).clip(lower=0), city["death"]) for b in fit.conf_int(0.1).iloc[0]]
    assert [total.fraction_low, total.fraction_high] == approx(limits, abs=0.02 * np.ptp(limits))


@pytest.mark.parametrize("direction", ["backward", "forward"])
@pytest.mark.parametrize(
    "spellings",
    [
        ["temp + I(temp ** 2)", "poly(temp, 2)", "scale(temp) + I((temp - temp.mean()) ** 2)"],
        ["lag_mean(temp, 0, 1)", "crossbasis(temp, lag=1, argvar={'fun': 'lin'})", "I(temp + lag(temp, 1))"],
        ["temp + lag(temp, 1)", "crossbasis(temp, lag=1, argvar={'fun': 'lin'}, arglag={'fun': 'integer'})"],
        ["ns(lag_mean(temp, 0, 1), 3)", "ns(mean, 3)", "ns((temp + lag(temp, 1)) / 2, 3)"],
        ["ns(temp - lag(temp, 1) + 10, 3)", "ns(change, 3)"],
    ],
)
def test_the_spelling_does_not_matter(city, spellings, direction):
    before = shifted(city, city["temp"], 1)
    data = city.assign(mean=(city["temp"] + before) / 2, change=city["temp"] - before + 10)
    fits = (case_crossover(f"death ~ {each}", data) for each in spellings)
    first, *others = (fit.attributable(center=12, by="range", direction=direction, draws=2)["number"] for fit in fits)
    assert first.abs().min() > 1
    for other in others:
        assert other.tolist() == approx(first.tolist())


@pytest.mark.parametrize("direction", ["backward", "forward"])
def test_modifiers_have_each_day_s_value_unless_given(towns, direction):
    fit = case_crossover("death ~ pm10 + pm10:C(town) + pm10:lag(rhum, 1)", towns, site="town")
    base, south, humid = fit.params
    for given, is_south in [(None, towns["town"] == "south"), ({"town": "south"}, 1)]:
        s = (base + south * is_south + humid * shifted(towns, towns["rhum"], 1)) * (towns["pm10"] - 20)
        assert fit.attributable(center=20, given=given, direction=direction).fraction == approx(
            fraction(s, towns["death"])
        )


def test_a_lead_is_no_cause_and_a_term_can_be_named(city):
    fit = case_crossover("death ~ pm10 + lag(pm10, 1) + lag(pm10, -1) + temp", city)
    s = past_effects(city, fit.params.iloc[:2], city["pm10"] - 20)
    assert fit.attributable(center=20).fraction == approx(fraction(s, city["death"]))
    s = fit.params["temp"] * (city["temp"] - 20)
    assert fit.attributable(center=20, term="temp").fraction == approx(fraction(s, city["death"]))


@pytest.mark.parametrize("other", ["rhum:lag(temp, 1)", "I(rhum * lag(temp, 1))", "ns(temp - lag(temp, 1), 2)"])
def test_every_term_that_reads_the_exposure_changes_with_it(city, other):
    fit = case_crossover(f"death ~ temp + {other}", city)
    s = fit.predict(city, which="linear") - fit.predict(city.assign(temp=15.0), which="linear")
    assert fit.attributable(center=15).fraction == approx(fraction(s, city["death"]))


def test_a_minimum_that_is_one_group_s_says_so(city):
    fit = case_crossover("death ~ ns(temp, 3):C(odd)", city.assign(odd=city.index % 2))
    with pytest.warns(envcc.ModifierWarning, match="minimum at odd = 0"):
        assert fit.attributable(center="min").center == fit.minimum(given={"odd": 0}).value
    with pytest.raises(DataError, match="has levels"):
        case_crossover("death ~ C(hot)", city.assign(hot=city["temp"] > 22)).minimum()


def test_named_ranges_are_the_single_ones(city):
    fit, ranges = case_crossover(SQUARE, city), {"cold": (None, 0), "heat": ("center", None)}
    table = fit.attributable(center="min", between=ranges, seed=3).set_index("range")
    heat = fit.attributable(center=fit.minimum().value, between=(table.attrs["center"], np.inf), seed=3).to_dict()
    assert table.loc["heat"].to_dict() == approx({name: heat[name] for name in table.columns})


def test_a_burden_that_rests_on_few_days_says_so(city):
    fit = case_crossover("death ~ pm10", city.assign(pm10=city["pm10"].where(city["date"] > "2017")))
    with pytest.warns(envcc.LeftOutWarning) as caught:
        table = fit.attributable(center=20, by="year")
    assert "of the events" in str(caught[0].message)
    assert table["number"].isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": "max"}, "or 'min'"),
        ({"between": (30, 10)}, "a lower and an upper"),
        ({"between": 30}, "a lower and an upper"),
        ({"by": "site"}, "a fit with sites"),
        ({"by": "month"}, "not allowed"),
        ({"direction": "back"}, "not allowed"),
        ({"draws": 0}, "draws"),
        ({"center": 0}, "at which the terms have a value"),
    ],
)
@pytest.mark.filterwarnings("ignore::envcc.ExtrapolationWarning")
def test_bad_input_is_named(city, options, message):
    with pytest.raises(DataError, match=message):
        case_crossover("death ~ np.log(pm10)", city).attributable(**{"center": 20} | options)


def test_matched_sets_have_no_burden(city):
    sets = case_crossover("death ~ pm10", city.iloc[:200]).matched_sets()
    with pytest.raises(DataError, match="needs a series"):
        envcc.conditional_logit("case ~ pm10", sets, "set", weights="weight").attributable(center=20)
