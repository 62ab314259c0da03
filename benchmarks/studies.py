"""Made data of the kinds that studies have, and envcc's side of their timings in `peers.py`."""

from functools import cache

import numpy as np
import pandas as pd
from workloads import many_sites, many_sites_formula

import envcc

HOT, MILD = 24.0, 15.0


def basis(lag: int, knots: list[float], lag_df: int) -> str:
    """With the knots written out, so that R fits the same model."""
    argvar = {"fun": "ns", "knots": knots, "Boundary.knots": [0, 30]}
    return f"crossbasis(temp, lag={lag}, argvar={argvar}, arglag={ {'fun': 'ns', 'df': lag_df} })"


def weather(sites: int, dates: pd.DatetimeIndex, level: float) -> pd.DataFrame:
    """Seasonal temperatures, and counts with the mean `level` that rise on hot days."""
    rng, size = np.random.default_rng(0), sites * len(dates)
    temp = np.tile(14 - 7 * np.cos(2 * np.pi * dates.dayofyear.to_numpy() / 365.25), sites) + rng.normal(0, 3, size)
    counts = rng.poisson(level * np.exp(0.02 * np.maximum(temp - 20, 0)))
    where = {"site": np.repeat(np.arange(sites), len(dates)), "date": np.tile(dates, sites)}
    return pd.DataFrame({**where, "temp": temp, "y": counts})


def summers() -> pd.DatetimeIndex:
    days = pd.date_range("2006-01-01", "2007-12-31")
    return days[days.month.isin([6, 7, 8])]


@cache
def cases() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    days = pd.to_timedelta(rng.integers(7, 1826, 100_000), "D")
    return pd.DataFrame({"site": rng.integers(0, 5000, 100_000), "date": pd.Timestamp("2000-01-01") + days})


DATA = {
    "regions": lambda: weather(10, pd.date_range("1993-01-01", "2006-12-31"), 150),
    "areas": lambda: weather(983, summers(), 0.13),
    "site_fits": lambda: many_sites(1000),
    "case_list": lambda: weather(5000, pd.date_range("2000-01-01", periods=1826), 0).drop(columns="y"),
}


def regions_envcc(data: pd.DataFrame) -> list[float]:
    table = envcc.by_site(f"y ~ {basis(21, [8, 12, 16, 20], 5)}", data, site="site", cov_type="quasi")
    return [table["curve"].iloc[-1].curve([HOT], center=MILD)["coef"].iloc[0]]


def areas_envcc(data: pd.DataFrame) -> float:
    season = "ns(date.dt.dayofyear, 3):C(date.dt.year) + C(date.dt.dayofweek)"
    design = envcc.TimeStratified(match_weekday=False)
    fit = envcc.case_crossover(f"y ~ {basis(3, [18, 22], 3)} + {season}", data, design, site="site", cov_type="quasi")
    return fit.curve([HOT], center=MILD)["coef"].iloc[0]


def site_fits_envcc(data: pd.DataFrame) -> list[float]:
    return envcc.by_site(many_sites_formula(), data, site="site", cov_type="quasi")["coef"].tolist()


def case_list_envcc(data: pd.DataFrame) -> float:
    fit = envcc.case_crossover(f"events ~ {basis(7, [10, 18], 3)}", envcc.link_cases(cases(), data, site="site"))
    return fit.curve([HOT], center=MILD)["coef"].iloc[0]
