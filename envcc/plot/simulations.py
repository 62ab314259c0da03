"""The tables of the simulation studies, of the audit and of the bias by length."""

from itertools import cycle
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from envcc._arguments import check_option
from envcc.answers.effect import critical_value
from envcc.plot import style
from envcc.plot.wording import Scale, Wording

MOST_MARKERS = 60
HAZARD_DAYS = "Length of the hazard series (days)"
STATISTICS = {
    "coverage": "Coverage of the true effect by 95% intervals",
    "power": "Power: 95% intervals that exclude zero",
    "bias": "Bias in the log rate ratio",
    "sd": "Standard deviation of the log rate ratio",
}


def audit(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    statistic: Literal["coverage", "power", "bias", "sd"] = "coverage",
    exposure: str | None = None,
    unit: str | None = None,
) -> Axes:
    """One figure of `envcc.audit` for each design and estimator. Lines are 95% Monte Carlo intervals.

    Args:
        table: From `envcc.audit`.
        ax: Where to draw; by default a new figure.
        statistic: `"coverage"`, `"bias"`, `"sd"` or `"power"`.
        exposure: The exposure in words.
        unit: Its unit.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> design = envcc.SymmetricBidirectional(7)
        >>> table = envcc.audit("death ~ pm10", city, [design], replicates=50, seed=1, workers=1)
        >>> ax = envcc.plot.audit(table, statistic="bias")
    """
    check_option("statistic", statistic, STATISTICS)
    style.check_table(table, ("design", "estimator", statistic), "audit")
    is_share, text = statistic in ("coverage", "power"), STATISTICS[statistic]
    expected = {"coverage": 0.95, "power": None}.get(statistic, 0)
    if statistic == "power" and table.attrs.get("effect") == 0:
        expected, text = 0.05, "False alarms: 95% intervals that exclude zero"
    text = text if is_share else Wording("log", exposure, unit).effect(table.attrs, text)
    return by_design(table, ax, statistic, f"{statistic}_mcse", expected, text, is_share)


def by_design(
    table: pd.DataFrame, ax: Axes | None, column: str, error: str, expected: float | None, text: str, is_share: bool
) -> Axes:
    """A row for each design, with each estimator's figure in the 95% interval of the column `error`."""
    rows, names = pd.factorize(table["design"])
    ax = style.axes(ax, height=1.6 + 0.55 * len(names))
    (values,), margin = style.numbers(table, column), _margin(table, error)
    estimators, unbiased = table["estimator"].unique().tolist(), _has_one_estimator(table)
    shown = table["estimator"].astype(object).mask(unbiased, style.UNBIASED).mask(unbiased & table.duplicated("design"))
    for name in shown.dropna().unique():
        own = (shown == name).to_numpy(dtype=bool)
        at = rows[own] + (0.24 * (estimators.index(name) - (len(estimators) - 1) / 2) if name in estimators else 0)
        low, high = values[own] - margin[own], values[own] + margin[own]
        if is_share:
            low, high = low.clip(0, 1), high.clip(0, 1)
        style.intervals(ax, at, values[own], low, high, horizontal=True, label=name, **_look(name))
    style.name_rows(ax, names.tolist())
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if is_share:
        ax.set_xlim(-0.03, 1.03)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    if expected is not None:
        style.reference(ax, expected, vertical=True)
    style.label(ax, text)
    style.legend(ax)
    return ax


def _has_one_estimator(table: pd.DataFrame) -> pd.Series:
    """The rows of designs whose estimators all have the same mean, as they have where there is no selection bias."""
    if "bias" not in table.columns:
        return pd.Series(False, table.index)
    means = table.groupby("design", sort=False, observed=True)["bias"]
    spread, size = means.transform("max") - means.transform("min"), table["bias"].abs()
    return (means.transform("count") > 1) & (spread <= 1e-6 * size)


def bias_by_length(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    show: Literal["naive", "bias", "adjusted"] | None = None,
    scale: Scale = "log",
    exposure: str | None = None,
    unit: str | None = None,
    outcome: str | None = None,
) -> Axes:
    """The table of `envcc.bias_by_length`: the bias swings with the series' end, and the adjusted estimate should not.

    Args:
        table: From `envcc.bias_by_length`.
        ax: Where to draw; by default a new figure.
        show: Only `"naive"`, `"bias"` or `"adjusted"`. By default all three, the last with its 95% interval.
        scale: `"ratio"`, `"percent"` or `"log"`.
        exposure: The exposure in words.
        unit: Its unit.
        outcome: The events in words.

    Examples:
        >>> import envcc
        >>> city = envcc.datasets.synthetic()
        >>> design = envcc.SymmetricBidirectional(7)
        >>> table = envcc.bias_by_length("death ~ pm10", city, design, range(100, 110), workers=1)
        >>> ax = envcc.plot.bias_by_length(table, show="bias")
    """
    words = Wording(scale, exposure, unit, outcome)
    looks = {"naive": _look("naive"), "bias": {"color": style.INK, "marker": "^"}, "adjusted": _look("fixed-count")}
    check_option("show", show, (None, *looks))
    shown = [show] if show else list(looks)
    style.check_table(table, ("length", *shown), "bias_by_length")
    ax, table = style.axes(ax), table.sort_values("length")
    names = {"naive": "naive", "bias": "selection bias", "adjusted": "fixed-count"}
    if not show and (table["bias"].abs() <= 1e-6 * table["naive"].abs()).all():
        shown, names["adjusted"], looks["adjusted"] = ["adjusted"], style.UNBIASED, _look(style.UNBIASED)
    for name in shown:
        lengths, values = style.numbers(table, "length", name)
        margin = _margin(table, "se") * (name == "adjusted" and not show)
        _trace(ax, lengths, values, margin, words, label=names[name], **looks[name])
    if show != "adjusted":
        style.reference(ax, words.null)
    kind = "selection bias, as a" if show == "bias" else names[show] if show else ""
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    style.label(ax, HAZARD_DAYS, words.effect(table.attrs, words.quantity(kind)))
    if not show:
        style.legend(ax)
    return ax


def spacing_study(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The mean estimates of `simulate.spacing_study`, in 95% Monte Carlo bands, against the true effect.

    Tables of several effects can be joined with `pd.concat`.

    Examples:
        >>> import envcc
        >>> ax = envcc.plot.spacing_study(envcc.simulate.spacing_study([6, 7, 14], replicates=50, seed=1, workers=1))
    """
    style.check_table(table, ("spacing", "estimator", "mean"), "simulate.spacing_study")
    return _study(table, ax, "spacing", "Symmetric spacing (days)")


def length_study(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The mean estimates of `simulate.length_study`, in 95% Monte Carlo bands, against the true effect.

    Tables of several effects or spacings can be joined with `pd.concat`.

    Examples:
        >>> import envcc
        >>> ax = envcc.plot.length_study(envcc.simulate.length_study(range(100, 110), seed=1, workers=1))
    """
    style.check_table(table, ("length", "estimator", "mean"), "simulate.length_study")
    return _study(table, ax, "length", HAZARD_DAYS)


def _study(table: pd.DataFrame, ax: Axes | None, along: str, x_label: str) -> Axes:
    """A line for each estimator, effect and spacing. The effects need no key: each lies by its own true value."""
    ax, named = style.axes(ax), set()
    spacings = sorted(table["spacing"].unique()) if along != "spacing" and "spacing" in table.columns else []
    dashes = dict(zip(spacings, cycle(style.DASHES))) if len(spacings) > 1 else {}
    keys = ["estimator", *["spacing"] * bool(dashes), *["log_rr"] * ("log_rr" in table.columns)]
    for key, rows in table.groupby(keys, sort=False):
        rows, name = rows.sort_values(along), f"{key[0]}, spacing {key[1]}" if dashes else str(key[0])
        look = {
            **_look(key[0]),
            "linestyle": dashes[key[1]] if dashes else "-",
            "label": None if name in named else name,
        }
        x, mean = style.numbers(rows, along, "mean")
        _trace(ax, x, mean, _margin(rows, "mean_mcse"), Wording("log"), **look)
        named.add(name)
    for number, truth in enumerate(table["log_rr"].unique() if "log_rr" in table.columns else ()):
        ax.axhline(truth, color=style.GREY, linewidth=0.8, zorder=1, label=None if number else "true effect")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    is_mean = "sd" in table.columns and table["sd"].notna().any()
    style.label(ax, x_label, f"{'Mean log' if is_mean else 'Log'} rate ratio per unit of exposure")
    style.legend(ax, columns=3 if dashes else 4)
    return ax


def _trace(ax: Axes, x: np.ndarray, logs: np.ndarray, margin: np.ndarray, words: Wording, **look: Any) -> None:
    values, low, high = map(words.of_logs, (logs, logs - margin, logs + margin))
    if (margin > 0).any():
        ax.fill_between(x, low, high, color=look["color"], alpha=0.18, linewidth=0)
    ax.plot(x, values, linewidth=1.1, markersize=4, **(look if len(x) <= MOST_MARKERS else look | {"marker": ""}))


def _margin(table: pd.DataFrame, error: str) -> np.ndarray:
    """Half of a 95% interval, or NaN where the table lacks the column."""
    return critical_value(0.05) * style.numbers(table.reindex(columns=[error]), error)[0]


def _look(estimator: object) -> dict[str, Any]:
    return style.ESTIMATORS.get(str(estimator), {"color": style.PURPLE, "marker": "v"})
