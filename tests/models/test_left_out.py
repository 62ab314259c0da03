import numpy as np
import pandas as pd
import pytest

import envcc

pytestmark = pytest.mark.filterwarnings("ignore::envcc.errors.LeftOutWarning")


def series(rate=20.0, sites="a", start="2001-01-01", end="2004-12-31"):
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([list(sites), pd.date_range(start, end)], names=["site", "date"]).to_frame(False)
    return frame.assign(x=rng.normal(size=len(frame)), y=rng.poisson(rate, len(frame)).astype(float))


def lost(fit):
    return {row.reason: (row.days, row.events) for row in fit.left_out.astype(object).fillna(-1).itertuples()}


@pytest.mark.parametrize("design", [envcc.TimeStratified(), envcc.SymmetricBidirectional(7)])
@pytest.mark.parametrize("autocorrelation", [0, 2])
def test_every_day_and_event_is_used_or_has_a_reason(design, autocorrelation):
    data = series(sites="ab").drop(range(100, 110))
    data.loc[200:259, "x"], data.loc[300:302, "y"], data.loc[400, "date"] = np.nan, np.nan, pd.NaT
    fit = envcc.case_crossover("y ~ x", data, design, site="site", autocorrelation=autocorrelation)
    expected = {
        "without a date": (-1, data.loc[400, "y"]),
        "with no row in the data": (11, -1),
        "without y": (3, -1),
        "without x": (60, data.loc[200:259, "y"].sum()),
    }
    assert expected.items() <= lost(fit).items()
    assert fit.n_events + fit.left_out["events"].sum() == data["y"].sum()
    assert fit.n_days + fit.left_out["days"].sum() == 2 * 1461
    facts = dict(fit._facts)
    assert facts["Left out"].startswith(f"{data['y'].sum() - fit.n_events:,.0f} of {data['y'].sum():,.0f} events")
    assert f"60 site-days without x ({expected['without x'][1]:,.0f} events)" in facts["Left out"]


def test_the_ends_of_a_symmetric_design_have_their_events_counted():
    data = series()
    fit = envcc.case_crossover("y ~ x", data, envcc.SymmetricBidirectional(7))
    ends = data["y"].head(7).sum() + data["y"].tail(7).sum()
    assert lost(fit) == {"to which the design gives no referents": (14, ends)}


@pytest.mark.filterwarnings("ignore::envcc.errors.DataWarning")
@pytest.mark.parametrize(("rate", "sites"), [(20, 2), (0.02, 150)])
@pytest.mark.parametrize("months", [(6, 7, 8), (12, 1, 2)])
def test_the_rest_of_the_year_is_not_missing_from_a_seasonal_series(rate, sites, months):
    data = series(rate, range(sites))
    in_season, gap = data["date"].dt.month.isin(months), data["date"].eq(f"2002-{months[1]}-10")
    fit = envcc.case_crossover("y ~ x", data[in_season & ~gap], site="site")
    assert lost(fit) == {"with no row in the data": (sites, -1)}
    fit = envcc.case_crossover("y ~ x", data.assign(y=data["y"].where(in_season & ~gap)), site="site")
    assert lost(fit) == {"outside the period of the counts": ((~in_season).sum(), -1), "without y": (sites, -1)}


@pytest.mark.parametrize("end", ["2001-12-31", "2004-12-31"])
def test_one_long_gap_is_missing(end):
    data = series(end=end)
    fit = envcc.case_crossover("y ~ x", data[~data["date"].between("2001-03-01", "2001-07-31")])
    assert lost(fit) == {"with no row in the data": (153, -1)}
