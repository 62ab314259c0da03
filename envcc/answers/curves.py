"""The contrasts of a variable at some values against a centre: on all of its lags, or on each in turn."""

from collections.abc import Collection, Sequence

import numpy as np

from envcc.answers.axis import Axis
from envcc.answers.contrast import Contrast
from envcc.answers.contrasts import Contrasts
from envcc.answers.modifiers import Settings, describe
from envcc.answers.naming import Choice
from envcc.answers.sweep import Sweep, needs_whole_column
from envcc.errors import DataError, first_few
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.expressions import is_column
from envcc.formula.layout import Term
from envcc.series.calendar import Array


def _sweep(model: Contrasts, term: Term, given: Settings, without: Collection[str] = ()) -> tuple[Sweep, Axis]:
    """What moves along a term's curve."""
    lead, axis = model.lead(term, given), model.axis(term, given)
    if is_column(axis.variable) and not model.observed.profile(model.evaluator.formula.name(axis.variable)).is_numeric:
        raise DataError(f"{term.name} is not a term of a number, so it has no curve. Use effect().")
    sweep = Sweep.build(model.layout, model.observed, lead.factor, axis.variable, given, without)
    if factors := sweep.not_computable(axis.probes):
        raise needs_whole_column(model.evaluator.formula.name(factors[0]))
    return sweep, axis


def sweeps_of(model: Contrasts, choices: Sequence[Choice], given: Settings) -> list[tuple[Term, Sweep, Axis]]:
    """One for each term that is listed, unless it moves with an earlier one."""
    found: list[tuple[Term, Sweep, Axis]] = []
    for term in (model.term(choice.term) for choice in choices):
        if term.name not in (moved := {each.name for _, sweep, _ in found for each in sweep.terms}):
            found.append((term, *_sweep(model, term, given, moved)))
    if len({sweep.variable for _, sweep, _ in found}) > 1:
        labels = first_few(axis.label for _, _, axis in found)
        raise DataError(f"The terms of one curve must read one variable, and these read {labels}.")
    return found


def curve(model: Contrasts, choices: Sequence[Choice], at: Array, center: float, given: Settings) -> Contrast:
    """The variable held at each of `at`, against `center`, on the days that the terms read it."""
    sweeps, points = sweeps_of(model, choices, given), np.append(at, center)
    return as_contrast(model, against_the_last(sweeps, points), sweeps, given, points)


def against_the_last(sweeps: Sequence[tuple[Term, Sweep, Axis]], points: Array) -> Array:
    """The columns at each point but the last, less those at the last."""
    rows = np.sum([defined(sweep.columns(points), points, term.name, sweep) for term, sweep, _ in sweeps], axis=0)
    return rows[:-1] - rows[-1]


def by_lag(
    model: Contrasts, choices: Sequence[Choice], at: float, center: float, given: Settings
) -> tuple[range, Contrast]:
    """The lags, and for each the contrast of `at` with `center` on that one day."""
    sweeps, points = sweeps_of(model, choices, given), np.array([at, center])
    read = sorted(lag for _, sweep, _ in sweeps for lag in sweep.lags)
    if len(read) == 1 and not any(isinstance(model.evaluator.bases.get(f), CrossBasis) for f in sweeps[0][1].moving):
        raise DataError(
            f"{sweeps[0][0].name} is no crossbasis() and reads one day, so it has no lag-response. List the terms "
            "of several lags, or see envcc.compare_lags."
        )
    every_lag = range(read[0], read[-1] + 1)
    weights = np.zeros((len(every_lag), len(model.layout.names)))
    for term, sweep, _ in sweeps:
        defined(sweep.columns(points), points, term.name, sweep)
        lags, rows = sweep.by_lag(at, center)
        weights[np.array(lags) - read[0]] += rows
    return every_lag, as_contrast(model, weights, sweeps, given, points)


def as_contrast(
    model: Contrasts, weights: Array, sweeps: Sequence[tuple[Term, Sweep, Axis]], given: Settings, points: Array
) -> Contrast:
    """`weights` as the contrast that these sweeps gave at these points."""
    moved = {term.name for _, sweep, _ in sweeps for term in sweep.terms}
    settings = {source: each for _, sweep, _ in sweeps for source, each in sweep.settings.items()}
    shared_axis = sweeps[0][2]
    contrast = Contrast(
        weights,
        " + ".join(model.evaluator.formula.name(model.lead(term, given).factor) for term, _, _ in sweeps),
        settings,
        tuple(name for term, sweep, _ in sweeps for name in model.held(term, sweep, given, moved)),
        cautions=(*shared_axis.beyond_the_data(points), *model.beyond_the_group(shared_axis, points, settings)),
    )
    if contrast.unchosen and not any(np.ptp(s.columns(axis.probes), axis=0).any() for _, s, axis in sweeps):
        raise contrast.vanishes()
    return model.checked(contrast, given)


def defined(columns: Array, points: Array, name: str, sweep: Sweep) -> Array:
    """`columns`, once each row has proved to have a value."""
    if (undefined := ~np.isfinite(columns).all(axis=1)).any():
        where = first_few(f"{point:g}" for point in points[undefined])
        held = f" with {describe(sweep.settings.values())}" if sweep.settings else ""
        raise DataError(f"{name} has no value at {where}{held}. Choose other values{', or set given=' * bool(held)}.")
    return columns
