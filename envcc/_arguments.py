"""Checks of the arguments that public functions take. Each refusal says what is allowed."""

import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, Literal

from envcc.errors import DataError

MAX_REPLICATES = 1_000_000

Per = float | Literal["iqr"]


def check_option(name: str, value: object, allowed: Collection[object]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        raise DataError(f"{name}={value!r} is not allowed. Use one of {', '.join(map(repr, allowed))}.")


def whole_number(name: str, value: object, least: int | None = None, most: int | None = None) -> int:
    number = _as_float(value)
    if number.is_integer() and (least is None or number >= least) and (most is None or number <= most):
        return int(number)
    bounds = ("" if least is None else f" from {least:,}") + ("" if most is None else f" to {most:,}")
    raise DataError(f"{name} must be a whole number{bounds}, not {value!r}.")


def finite_number(
    name: str,
    value: object,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    unit: str = "",
) -> float:
    """`least` and `most` are allowed themselves; `above` and `below` are not."""
    number = _as_float(value)
    if least <= number <= most and above < number < below:
        return number
    limits = {"of at least": least, "above": above, "at most": most, "below": below}
    bounds = " and".join(f" {words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit))
    raise DataError(f"{name} must be a finite number{bounds}{f', in {unit}' if unit else ''}, not {value!r}.")


def read_per(per: object) -> Per:
    """The increase that an effect is given for."""
    if isinstance(per, str) and per == "iqr":
        return "iqr"
    if not 0 < abs(number := _as_float(per)) < math.inf:
        raise DataError(f"per={per!r} is not allowed. Use a number other than zero, such as 10, or 'iqr'.")
    return number


def several(values: Any) -> list[Any]:
    """None, one value or many, as a list."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _as_float(value: object) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
