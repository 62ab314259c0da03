"""Every figure that `envcc sites` and a two-stage report show, against the library's own."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.running import refusal, run, save
from matplotlib.figure import Figure
from pytest import approx

import envcc

pytestmark = pytest.mark.filterwarnings("ignore::envcc.errors.EnvccWarning")

CITIES = ["Avon", "Bute <i>", "Cork $1$", "Dale", "Eden", "Fife"]
PLACES = pd.DataFrame({"city": CITIES, "height": [3, 9, 4, 1, 7, 5]})
SLOPE = "cities.csv --site city --outcome events --exposure pm10 --per 10"
HEAT = "events ~ crossbasis(temp, lag=2, argvar={'df': 2}, arglag={'df': 2})"
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e-\d+)?(?!\w)")


@pytest.fixture
def cities(data):
    rng, days, parts = np.random.default_rng(3), data[["date", "pm10", "temp"]].dropna().head(365), []
    for number, name in enumerate(CITIES):
        risk = 0.0015 * (number - 1) * days["pm10"] + 0.002 * (days["temp"] - 12) ** 2
        parts.append(days.assign(city=name, temp=days["temp"] + number, events=rng.poisson(150 * np.exp(risk))))
    save(PLACES.iloc[::-1], "places.csv")
    return save(pd.concat(parts, ignore_index=True), "cities.csv")


@pytest.fixture
def undrawn(monkeypatch):
    """The pictures take most of a report's time, and one test of each kind draws them."""
    monkeypatch.setattr("envcc.report.pictures.Picture.render", lambda self, kind: b"")


class Report:
    def __init__(self, line, *more):
        done = run(f"report --two-stage --json -o page.html {line}", *more)
        self.json, self.source = done.json, Path("page.html").read_text(encoding="utf-8")
        assert self.json["not_computed"] == {}
        self.paragraphs = [text_of(each) for each in re.findall(r"<p[ >].*?</p>", self.source, re.S)]

    def paragraph(self, words):
        (found,) = (each for each in self.paragraphs if words in each)
        return found

    def table(self, words):
        """The rows of the table whose caption has these words, as lists of cells."""
        tables = re.findall(r"<caption>(.*?)</caption>.*?<tbody>(.*?)</tbody>", self.source, re.S)
        (body,) = (body for caption, body in tables if words in text_of(caption))
        return [list(map(text_of, re.findall(r"<t[hd] .*?</t[hd]>", row))) for row in body.strip().split("\n")]


def text_of(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", markup)).replace("\u00a0", " ").replace("\N{MINUS SIGN}", "-")


def assert_shows(cells, *values):
    """The numbers in the text are these, each to the digits that it is written with."""
    text = (cells if isinstance(cells, str) else " ".join(cells)).replace("95% CI", "")
    written = [each.replace(",", "") for each in NUMBER.findall(text)]
    assert len(written) == len(values), (text, values)
    for shown, value in zip(written, values, strict=True):
        digits, _, power = shown.partition("e")
        assert float(shown) == approx(value, abs=0.51 * 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))), text


def ratios(row):
    return [row.rr, row.rr_low, row.rr_high]


def percents(row):
    return [100 * (each - 1) for each in ratios(row)]


def first_stage(data, formula="events ~ pm10", **options):
    return envcc.by_site(formula, data, **{"site": "city", "per": 10} | options)


def with_heights(table):
    return table.assign(height=PLACES["height"])


def test_a_slope_with_a_predictor_and_a_burden(cities):
    report = Report(f"{SLOPE} --predictors places.csv --center 20 --unit pm10=µg --label events=deaths --save out")
    table = with_heights(first_stage(cities))
    pooled, plain = envcc.pool(table, predictors="height"), envcc.pool(table)
    shrunken, test = pooled.sites(), pooled.term_tests().iloc[0]
    assert pooled.rr_low < 1 < pooled.rr
    lead = report.paragraph("Across")
    assert_shows(lead, 6, 10, *np.abs(percents(pooled)))
    assert re.search(r"10 µg in pm10 .* deaths that was \S+ higher \(95% CI \S+ lower to \S+ higher\)\. That is", lead)
    assert_shows(
        report.paragraph("effects differ by").replace("p < 0.001", ""), 100 * plain.i2, test.pvalue, 100 * pooled.i2
    )

    *rows, total = report.table("by site")
    assert [row[0] for row in rows] == CITIES
    for row, own, other in zip(rows, table.itertuples(), shrunken.itertuples(), strict=True):
        assert_shows(row[1:], own.n_events, own.n_days, *percents(own), *percents(other))
    assert_shows(total, table["n_events"].sum(), table["n_days"].sum(), *percents(pooled))
    for row, each in zip(report.table("Heterogeneity"), (plain, pooled), strict=True):
        assert_shows(row, 6, 100 * each.i2, each.q, 0.001, each.tau2)
    assert_shows(report.table("Tests that")[0], *test)
    for row, term in zip(report.table("meta-regression"), pooled.coefficients().itertuples(), strict=True):
        assert_shows(row, term.coef, term.low, term.high, term.pvalue)

    lines = envcc.pool_curves(with_heights(first_stage(cities, per=1, at=30, center=20)), predictors="height")
    burden = lines.attributable(cities, center=20, between=(20, None), seed=1)
    for row, own in zip(report.table("Percentage of deaths"), burden.itertuples(), strict=True):
        assert_shows(row[1:], own.events, 100 * own.fraction, 100 * own.fraction_low, 100 * own.fraction_high)

    joint = envcc.case_crossover("events ~ pm10", cities, site="city", cov_type="driscoll-kraay").effect(per=10)
    refits = [first_stage(cities, f"events ~ pm10 + harmonic(date, {pairs})") for pairs in (3, 6)]
    refits.append(first_stage(cities, cov_type="hac"))
    options = [{"method": "dl"}, {"method": "fixed"}, {"interval": "hartung-knapp"}]
    right = [pooled, *(envcc.pool(with_heights(each), predictors="height") for each in refits)]
    right += [*(envcc.pool(table, predictors="height", **each) for each in options), plain, joint]
    names = ["Main", "3 harm", "6 harm", "autocorr", "Laird", "common", "Knapp", "Without", "One model"]
    for row, name, each in zip(report.table("one choice"), names, right, strict=True):
        assert name in row[0]
        assert_shows(row[2], *percents(each))
    assert_shows(
        report.paragraph("We related").partition("1991)")[2].partition(". ")[0],
        table["n_events"].sum(),
        table["n_days"].sum(),
    )
    assert "Bute <i>" not in report.source
    assert {"draft.docx", "figure-forest.pdf", "table-sites.tex"} <= {path.name for path in Path("out").iterdir()}


def test_curves_with_their_minima_lags_and_burden(cities):
    report = Report("cities.csv --site city --knots site --center min --formula", HEAT)
    table = first_stage(cities, HEAT, per=1, knots="site")
    pooled = envcc.pool_curves(table)
    minimum, shrunken = pooled.minimum(seed=1), pooled.sites()["curve"]
    listed = list(pooled.curve(pooled.percentiles([1, 10, 25, 75, 90, 99]), center="min").itertuples())
    ends = [number for row in (listed[-1], listed[0]) for number in (row.value, *percents(row))]
    assert_shows(report.paragraph("Across"), 6, minimum.value, minimum.low, minimum.high, *ends, 0, 2)
    for row, own in zip(report.table("pooled over the sites"), listed, strict=True):
        assert_shows(row[1:], own.value, *ratios(own))
    for row, curve in zip(report.table("is lowest"), [*shrunken, pooled], strict=True):
        own = curve.minimum(seed=1)
        assert_shows(row[3:], own.value, own.low, own.high, own.percentile)
    both = zip(report.table("the shrunken curves"), report.table("data alone"), shrunken, table["curve"], strict=True)
    for row, alone, curve, own in both:
        cold, heat = (points := curve.curve(curve.percentiles([1, 99]), center="min")).itertuples()
        assert_shows(row[1:], cold.value, *ratios(cold), heat.value, *ratios(heat))
        cold, heat = own.curve(points["value"], center=points.attrs["center"]).itertuples()
        assert_shows(alone[1:], *ratios(cold), *ratios(heat))
    assert_shows(report.table("Heterogeneity")[0][1:4], 6, 100 * pooled.i2, pooled.q)

    lags = pd.concat(pooled.lag_response(percentile=each, center="min") for each in (1, 99))
    assert [row["coef"] for row in report.json["lag_response"]] == approx(lags["coef"].tolist())
    ranges = (None, (None, "center"), ("center", None))
    burdens = [pooled.attributable(cities, center="min", between=each, seed=1) for each in ranges]
    for caption, name, scale in (("Percentage of", "fraction", 100), ("Number of", "number", 1)):
        for place, row in enumerate(report.table(caption)):
            figures = [scale * each[name + end][place] for each in burdens for end in ("", "_low", "_high")]
            assert_shows(row[1:], burdens[0]["events"][place], *figures)
    total, below, above = (each.iloc[-1] for each in burdens)
    shares = 100 * total[["fraction", "fraction_low", "fraction_high"]]
    sentence = report.paragraph("is causal")
    assert_shows(sentence, *shares, total["number"], total["events"], 100 * below["fraction"], 100 * above["fraction"])
    assert sentence.index("below") < sentence.index("above")

    fixed = envcc.pool_curves(table, method="fixed").curve(pooled.percentiles([1, 99]), center=minimum.value)
    assert_shows(report.table("one choice")[-1][2:], *(number for row in fixed.itertuples() for number in ratios(row)))


def test_a_minimum_on_the_edge_leaves_one_end_under_its_own_name(cities, undrawn):
    formula = HEAT.replace("temp", "pm10")
    report = Report("cities.csv --site city --center min --pooling fixed --formula", formula)
    pooled = envcc.pool_curves(first_stage(cities, formula, per=1), method="fixed")
    (high,) = pooled.curve(pooled.percentiles(99), center="min").itertuples()
    assert "the lower end of the range" in report.paragraph("Across")
    assert_shows(report.paragraph("Across").partition("Against")[2], high.value, *percents(high), 0, 2)
    assert_shows(report.table("one choice")[0][2:], *ratios(high))
    assert {row["end"] for row in report.json["lag_response"]} == {1}
    assert report.table("is lowest")[-1][3].endswith("*")


@pytest.mark.parametrize("is_series", [True, False], ids=["ages", "weekends"])
def test_each_group_is_pooled_by_name_and_compared_within_the_sites(is_series, cities, undrawn):
    if is_series:
        fewer = np.random.default_rng(1).binomial(cities["events"], np.exp(-0.01 * cities["pm10"]))
        data = pd.concat([cities.assign(kind="a"), cities.assign(kind="b", events=fewer)])
        tables = [first_stage(data[data["kind"] == kind]) for kind in "ab"]
    else:
        data = cities.assign(kind=np.where(cities["date"].dt.day_of_week < 5, "a", "b"))
        tables = [first_stage(data, "events ~ pm10:C(kind)", given={"kind": kind}) for kind in "ab"]
    save(data, "cities.csv")
    report = Report(f"{SLOPE} --modifier kind{' --site kind' * is_series}")
    assert not any("dropped" in each for each in report.paragraphs)
    for kind, table, record in zip("ab", tables, report.json["groups"], strict=True):
        pooled = envcc.pool(table)
        assert (record["group"], record["coef"]) == (f"kind = {kind}", approx(pooled.coef))
        rows = [row for row in report.table("by site") if row[0] == record["group"]]
        assert [row[1] for row in rows] == [*CITIES, "Pooled"]
        assert_shows(rows[-1][4], *percents(pooled))
        assert_shows(
            report.paragraph(f"kind = {kind}, across").partition("that was")[2].partition("(")[0], abs(pooled.percent)
        )
    paired = pd.DataFrame(
        {"coef": tables[1]["coef"] - tables[0]["coef"], "se": np.hypot(tables[0]["se"], tables[1]["se"])}
    )
    difference = envcc.pool(paired, interval="hartung-knapp")
    assert_shows(report.table("compared within")[0][1:], 6, *ratios(difference), max(difference.pvalue, 0.001))
    assert ("kind = b differs from" in report.paragraph("from that for")) == (difference.pvalue < 0.05)


def test_overlapping_sets_are_adjusted_and_a_failed_site_is_counted(cities, undrawn):
    cities.loc[cities["city"] == "Dale", "pm10"] = 5.0
    cities.loc[cities.index[20:30], "pm10"] = np.nan
    save(cities, "cities.csv")
    report = Report(f"{SLOPE} --design symmetric:7 --design time-stratified --scale ratio")
    table = first_stage(cities, design=envcc.SymmetricBidirectional(7), adjust="fixed-count")
    assert_shows(
        report.table("by site")[-1], table["n_events"].sum(), table["n_days"].sum(), *ratios(envcc.pool(table))
    )
    (stratified,) = (row for row in report.table("one choice") if row[0].startswith("Design"))
    assert_shows(stratified, 5, *ratios(envcc.pool(first_stage(cities))))
    assert report.table("could not be fitted") == [["Dale", table["reason"][3]]]
    assert "only 5 sites" in report.paragraph("too narrow")
    lost = report.json["left_out"]
    assert (lost["of_events"], lost["events"]) == (
        cities["events"].sum(),
        cities["events"].sum() - table["n_events"].sum(),
    )
    assert lost["days"] == 6 * len(pd.date_range(*cities["date"].iloc[[0, -1]])) - table["n_days"].sum()
    reasons = {each["reason"]: (each["days"], each["events"]) for each in lost["reasons"]}
    assert reasons["without pm10"] == (10, cities["events"][20:30].sum())
    assert reasons["in sites that could not be fitted"][0] == table["n_days"][1]


def test_confounding_by_season_and_shared_shocks_are_flagged(cities, undrawn):
    days = cities["date"].dt.day_of_year
    wave, shocks = np.cos(2 * np.pi * days / 365), np.random.default_rng(1).normal(0, 0.2, 367)[days]
    rates = 300 * np.exp(wave + shocks)
    data = save(
        cities.assign(pm10=cities["pm10"] / 10 + 60 * wave + 70, events=np.random.default_rng(2).poisson(rates)),
        "cities.csv",
    )
    report = Report(SLOPE)
    seasonal = envcc.pool(first_stage(data, "events ~ pm10 + harmonic(date, 3)"))
    assert_shows(report.paragraph("depends on the control").partition("(")[0], 3, abs(seasonal.percent))
    joint = envcc.case_crossover("events ~ pm10", data, site="city", cov_type="driscoll-kraay").effect(per=10)
    assert_shows(report.paragraph("takes the sites as independent"), *percents(joint))


def test_sites_prints_and_saves_the_same_figures(cities):
    for name, days in cities.groupby("city"):
        save(days.drop(columns="city"), f"{name[:4]}.csv")
    line = "sites ????.csv --site file --outcome events --exposure pm10 --per 10 --interval hartung-knapp"
    Path("city.csv").unlink()
    done, table = run(f"{line} -o rows.csv -o all.json -o forest.svg"), first_stage(cities)
    pooled = envcc.pool(table, interval="hartung-knapp")
    (total,) = (each for each in done.out.splitlines() if each.startswith("Pooled "))
    assert_shows(total, table["n_events"].sum(), table["n_days"].sum(), *percents(pooled))
    assert pd.read_csv("rows.csv")["shrunken_coef"].tolist() == approx(pooled.sites()["coef"].tolist())
    Path("rows.csv").unlink()
    record = run(f"{line} --json").json
    assert [row["site"] for row in record["rows"]] == [name[:4] for name in CITIES]
    assert [record["pooled"][name] for name in ("coef", "low", "i2")] == approx([pooled.coef, pooled.low, pooled.i2])


def test_a_curve_of_two_terms_is_pooled_whole_and_drawn_by_name(cities):
    formula = "events ~ temp + I(temp**2)"
    done = run("sites cities.csv --site city --at 25 --center 15 --json --formula", formula)
    pooled = envcc.pool_curves(first_stage(cities, formula, per=1))
    assert done.json["pooled"]["rows"][0]["coef"] == approx(pooled.curve(25, center=15)["coef"][0])
    assert done.json["attributable"][6]["number"] == approx(
        pooled.attributable(cities, center=15, draws=2)["number"][6]
    )
    assert "held fixed" not in done.err
    ax = envcc.plot.site_curves(pooled, center=15, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()][:-1] == CITIES


def test_saved_first_stages_pool_as_the_days_do(cities):
    formula, knots = "events ~ ns(temp, 2)", "site"
    for name in ("Avon", "Dale", "Eden"):
        save(cities[cities["city"] == name].drop(columns="city"), f"{name}.csv")
        done = run(f"sites {name}.csv --knots {knots} --save-sites {name}.json --formula", formula)
        assert (done.code, "Warning" in done.err) == (0, False), done.err
    got = run("sites Avon.json Dale.json Eden.json --at 25 --center 15 --json").json
    table = first_stage(cities[cities["city"].isin(["Avon", "Dale", "Eden"])], formula, per=1, knots=knots)
    assert got["pooled"]["rows"][0]["coef"] == approx(
        envcc.pool_curves(table).curve(25, center=15)["coef"][0], rel=1e-4
    )
    assert "fitted already" in refusal("sites Avon.json Dale.json --per 10")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("city.csv --outcome death --exposure pm10", "--site"),
        (f"{SLOPE} --predictors few.csv", "Fife"),
        (f"{SLOPE} --predictors places.csv -o places.csv", "places.csv"),
        (f"{SLOPE} --predictor pm10", "varies within a site"),
        (f"{SLOPE} --center min", "for a curve"),
        (f"{SLOPE} --knots site", "has no knots"),
        (f"{SLOPE} --keep city=Avon", "Only Avon"),
        (f"{SLOPE} --modifier coast", "--predictor"),
        (f"{SLOPE} --save-sites first.json --json", "only fits"),
        ("cities.csv --site city --formula 'events ~ ns(temp, 2)' --interval hartung-knapp", "for a slope"),
        ("cities.csv --site city --formula 'events ~ ns(temp, 2)' --at 9 --center 9", "nothing to compare"),
    ],
)
def test_what_cannot_be_pooled_is_refused(line, words, cities):
    save(PLACES.head(5), "few.csv")
    save(cities.assign(coast=np.where(cities["city"] < "D", "yes", "no")), "cities.csv")
    assert words in refusal(f"sites {line}")
