"""The scale on which a plot shows its estimates, and the words on its axes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from envcc._arguments import check_option
from envcc.answers.effect import ratio

Scale = Literal["ratio", "percent", "log"]
Labels = Mapping[Hashable, Any]


@dataclass(frozen=True)
class Wording:
    """A plot's options `scale`, `exposure`, `unit` and `outcome`. Its methods take a table's `attrs`."""

    scale: Scale = "ratio"
    exposure: str | None = None
    unit: str | None = None
    outcome: str | None = None

    def __post_init__(self) -> None:
        check_option("scale", self.scale, get_args(Scale))

    @property
    def null(self) -> float:
        """No effect."""
        return 1.0 if self.scale == "ratio" else 0.0

    def of_logs(self, logs: Any) -> Any:
        return logs if self.scale == "log" else self.of_ratios(ratio(logs))

    def of_ratios(self, ratios: Any) -> Any:
        if self.scale == "log":
            with np.errstate(divide="ignore"):
                return np.log(ratios)
        return ratios if self.scale == "ratio" else 100 * (ratios - 1)

    def quantity(self, kind: str = "") -> str:
        """`Rate ratio of deaths`, or with a `kind`, `Cumulative % change in deaths`."""
        if self.scale == "percent":
            text = f"% change in {self.outcome or 'the rate'}"
        else:
            text = "log " * (self.scale == "log") + "rate ratio" + (f" of {self.outcome}" if self.outcome else "")
        return capital(f"{kind} {text}".lstrip())

    def effect(self, labels: Labels, quantity: str | None = None) -> str:
        """`Rate ratio per 10 µg/m³ of PM10`, or as much of it as the labels still hold."""
        quantity, exposure, per = (
            quantity or self.quantity(),
            self.exposure or labels.get("exposure"),
            labels.get("per"),
        )
        if {"at", "center"} <= labels.keys():
            of_exposure = f" for {self.exposure}" if self.exposure else ""
            return f"{quantity}{of_exposure} at {self.amount(labels['at'])}{self.against(labels)}{held(labels)}"
        if per is None or isinstance(per, str) or np.isnan(per):
            return quantity if exposure is None else f"{quantity} for {exposure}{held(labels)}"
        increase = self.amount(per) if self.unit else "unit" if per == 1 else f"{per:g} units"
        return f"{quantity} per {increase} of {exposure or 'exposure'}{held(labels)}"

    def variable(self, labels: Labels, default: str = "exposure") -> str:
        return self.exposure or str(labels.get("variable", default))

    def axis(self, labels: Labels) -> str:
        """`Temperature (°C)`."""
        name = capital(self.exposure) if self.exposure else self.variable(labels, "Exposure")
        return f"{name} ({self.unit})" if self.unit else name

    def amount(self, value: float) -> str:
        """A value that was typed keeps its digits, and one that was found is rounded."""
        digits = f"{value if value == round(value, 4) else float(f'{value:.4g}'):g}"
        return f"{digits} {self.unit}" if self.unit else digits

    def against(self, labels: Labels) -> str:
        if (center := labels.get("center")) is None:
            return ""
        return f" against {'the minimum' if isinstance(center, str) else self.amount(center)}"


def held(labels: Labels) -> str:
    return f", at {labels['given']}" if labels.get("given") else ""


def level(labels: Labels) -> str:
    return f" ({100 * (1 - labels['alpha']):g}% CI)" if "alpha" in labels else ""


def capital(text: str) -> str:
    """With a capital, unless its first word has a spelling of its own, as pH has."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first.isascii() and first.isalpha() and first.islower() else text
