import numpy as np
import pytest

from envcc._missing_codes import find_codes

SIZES = [400, 30_000]


def pm10(size):
    return np.random.default_rng(1).gamma(5, 6, size).round(1)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("scale", "codes", "times"),
    [
        (1, [9999], 1),
        (1, [-999], 1),
        (1, [-9999, -888, 999.9], 2),
        (1, [9.96921e36], 1),
        (1, [-1], 6),
        (1, [4321], 3),
        (1, [-6999], 2),
        (0.001, [-9.999], 1),
        (0.001, [-1.234], 2),
        (0.001, [7.5], 4),
    ],
)
def test_codes_of_any_digits_and_scale(size, scale, codes, times):
    values = (pm10(size) + 5) * scale
    values[1 : 1 + times * len(codes)] = np.repeat(codes, times)
    values[50], values[51] = np.nan, np.inf
    assert find_codes(values).tolist() == codes
    assert find_codes(values.astype("float32")) == pytest.approx(codes)
    assert not len(find_codes(values.astype("float32"), genuine=codes))


@pytest.mark.parametrize("size", SIZES)
def test_sound_columns_are_not_accused(size):
    rng = np.random.default_rng(2)
    smoke = np.r_[pm10(size), 812.4]
    columns = {
        "counts": rng.poisson(80, size),
        "rare counts": np.r_[rng.poisson(0.05, size), 14, 14],
        "indicator": rng.integers(0, 2, size),
        "contrast": rng.integers(-1, 2, size),
        "rain": (rng.lognormal(1, 1.5, size) * (rng.random(size) < 0.3)).round(1),
        "smoke": smoke,
        "smoke shared by sites": np.tile(smoke, 6),
        "mild winters": np.r_[rng.integers(0, 30, size), -1, -1, -1],
        "heat above a threshold": np.where(rng.random(size) < 0.1, 30 + rng.random(size), 0),
        "years": rng.integers(1987, 2001, size),
        "identifiers": np.arange(size),
        "populations": np.repeat([*range(20_000, 90_000, 5_000), 8_900_000], size // 10),
        "nothing": np.full(size, np.nan),
        "constant": np.full(size, 99.0),
    }
    assert [name for name, values in columns.items() if len(find_codes(values))] == []


def test_zero_is_a_code_only_where_nothing_comes_near_it():
    pressure = np.random.default_rng(3).normal(1013, 8, 500).round(1)
    assert find_codes(np.r_[pressure, 0, 0, 0]).tolist() == [0]


def test_a_column_of_codes_alone():
    assert find_codes(np.full(9000, -999.0)).tolist() == [-999]
