"""How a frame stores its values does not change the fit."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import envcc
from envcc.series.storage import as_decimals

FORMULA = "death ~ lag(pm10, 1) + I(temp > 20.1) + I(temp <= 7.3) + I(rare - 2 > 0) + I(rare * 200 * pm10) + hot"
BY_DATE = "death ~ pm10 + C(date.dt.day_of_week) + I(date.dt.day * date.dt.month)"
MATCHED = envcc.TimeStratified(match_weekday=False, match={"temp": 1})


def arrow(kind):
    return lambda values: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values).cast(kind)))


def decimals(values):
    return values.map(lambda value: None if pd.isna(value) else Decimal(f"{value:.1f}"))


def dictionary(values):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values.tolist()).dictionary_encode()))


def zoned(zone, hours):
    return lambda dates: (dates + pd.Timedelta(hours=hours)).dt.tz_localize(zone)


NUMBERS = [
    *("float32", "float16", "Float32", "Float64", "float[pyarrow]", "double[pyarrow]", "halffloat[pyarrow]", object),
    *(pd.SparseDtype("float32"), pd.SparseDtype(float, 20.1), decimals, dictionary),
    lambda values: arrow(pa.decimal128(5, 1))(decimals(values)),
]
COUNTS = ["uint8", "int8", "uint64", "UInt8", "int8[pyarrow]", "float16", pd.SparseDtype(int, 0), object, dictionary]
FLAGS = ["boolean", "bool[pyarrow]", pd.SparseDtype(bool), object]
SITES = ["category", "string", "string[pyarrow]", arrow(pa.large_string()), object, dictionary]
DATES = [
    *("M8[s]", "M8[ms]", "M8[ns]", "category", object, "timestamp[ms][pyarrow]", arrow(pa.date32())),
    *(zoned("Asia/Tokyo", 1), zoned("America/Chicago", 23)),
    lambda dates: zoned("Asia/Tokyo", 1)(dates).astype("category"),
    lambda dates: arrow(pa.timestamp("s", "Asia/Tokyo"))(zoned("Asia/Tokyo", 1)(dates)),
    lambda dates: arrow(pa.timestamp("ns", "America/Chicago"))(zoned("America/Chicago", 23)(dates)),
    lambda dates: dates.dt.date,
    lambda dates: dates.dt.to_period("D"),
    lambda dates: dates.dt.strftime("%Y-%m-%d"),
    lambda dates: dictionary(dates.dt.strftime("%Y-%m-%d")),
]


@pytest.fixture
def data(towns):
    towns = towns.assign(temp=towns["temp"].round(1), hot=towns["rhum"] > 70)
    towns.loc[::9, "temp"], towns.loc[1::9, "temp"], towns.loc[2::40, "temp"] = 20.1, 7.3, np.nan
    return towns.sample(frac=1, random_state=0).reset_index(drop=True)


def stored(data, name, kind):
    return data.assign(**{name: kind(data[name]) if callable(kind) and kind is not object else data[name].astype(kind)})


def assert_same_fit(formula, one, other, design=MATCHED):
    fits = [envcc.case_crossover(formula, data, design, site="town") for data in (one, other)]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name, kinds in {"temp": NUMBERS, "rare": COUNTS, "hot": FLAGS}.items() for kind in kinds],
)
def test_numbers(data, name, kind):
    assert_same_fit(FORMULA, data, stored(data, name, kind))


@pytest.mark.parametrize("kind", SITES)
def test_text_as_sites_and_categories(data, kind):
    data["dow"] = data["dow"].astype(str)
    assert_same_fit("death ~ pm10 + dow", data, stored(stored(data, "town", kind), "dow", kind))


@pytest.mark.parametrize("in_index", [False, True])
@pytest.mark.parametrize("kind", DATES)
def test_dates(data, kind, in_index):
    other = stored(data, "date", kind)
    assert_same_fit(BY_DATE, data, other.set_index("date") if in_index else other)


def test_an_unnamed_index_of_dates(data):
    assert_same_fit(BY_DATE, data, data.set_index("date").rename_axis(None))


def test_dates_as_text_stay_text_unless_their_parts_are_read(data):
    text = data.assign(date=data["date"].dt.strftime("%Y-%m-%d"))
    assert len(envcc.case_crossover("death ~ pm10 + C(date.str[-1])", text, site="town").params) == 10


def test_numbers_kept_as_categories_can_be_matched_on(data):
    assert_same_fit("death ~ pm10", data, stored(data, "temp", "category"))


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_narrow_floats_are_the_decimals_that_they_print_as(dtype):
    rng = np.random.default_rng(0)
    values = (rng.uniform(-1, 1, 40_000) * 10.0 ** rng.integers(-3, 4, 40_000)).astype(dtype)
    values[:4] = 0, np.nan, np.inf, 2048
    np.testing.assert_array_equal(as_decimals(values), [float(np.format_float_positional(value)) for value in values])


FOREIGN = [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.Table.from_pandas]


@pytest.mark.parametrize("convert", FOREIGN)
def test_polars_and_arrow_tables(data, convert):
    other = convert(data.astype({"temp": "float32"}).assign(date=data["date"].dt.date))
    assert_same_fit(f"{FORMULA} + C(date.dt.day_of_week)", data, other)
    for job in (
        lambda frame: envcc.by_site("death ~ pm10", frame, site="town"),
        lambda frame: envcc.compare_lags("death ~ pm10", frame, [0, 1], site="town"),
        lambda frame: envcc.periodogram(frame, "pm10", site="town"),
        lambda frame: envcc.count_events(frame, frame, site="town")[["town", "events"]],
    ):
        pd.testing.assert_frame_equal(job(other), job(data))
    sites = pd.DataFrame({"site": list("abc"), "coef": [0.1, 0.3, 0.2], "se": 0.05})
    assert envcc.pool(convert(sites)).coef == envcc.pool(sites).coef


def test_polars_categories_sort_as_text_and_an_enum_keeps_its_order(data):
    data["dow"] = data["dow"].astype(str)
    levels, table = sorted(set(data["dow"]), reverse=True), pl.from_pandas(data)
    assert_same_fit("death ~ pm10 + dow", data, table.cast({"dow": pl.Categorical}))
    ordered = data.astype({"dow": pd.CategoricalDtype(levels)})
    assert_same_fit("death ~ pm10 + dow", ordered, table.cast({"dow": pl.Enum(levels)}))
