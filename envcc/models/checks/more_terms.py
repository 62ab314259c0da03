"""A fit with one more term of the date, reached from the fit's own maximum in a step or two."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from envcc.engine.likelihood import Derivatives, Likelihood
from envcc.engine.newton import invert, newton
from envcc.engine.penalty import penalize, penalized
from envcc.engine.products import Array
from envcc.engine.rank import find_rank
from envcc.formula.harmonics import harmonic
from envcc.models.estimation import Columns, Estimate, evaluate_shard
from envcc.models.matching import DatedLikelihood
from envcc.series.calendar import Calendar, as_dates

HARMONICS = 3
# Newton's last step leaves an error of about its square, which this keeps far below a standard error.
LONGEST_LAST_STEP = 0.03


@dataclass(frozen=True)
class DateTerm:
    """A term that reads nothing but the date: as a formula spells it, and as columns for any calendar."""

    text: str
    width: int
    values: Callable[[Calendar], Array]

    @property
    def columns(self) -> Columns:
        name = f"added {self.text}"  # the formula may have the term too
        return Columns({name: [f"{name}[{number}]" for number in range(self.width)]})


def season_term(date: str = "date", pairs: int = HARMONICS) -> str:
    return f"harmonic({date}, {pairs})"


def weekday_term(date: str = "date") -> str:
    return f"C({date}.dt.day_of_week)"


def season_columns(calendar: Calendar) -> Array:
    return harmonic(as_dates(calendar.day), HARMONICS)


def weekday_columns(calendar: Calendar) -> Array:
    return np.eye(7)[:, 1:][as_dates(calendar.day).day_of_week]


@dataclass(frozen=True)
class Widened:
    """What came of adding a term.

    Attributes:
        estimate: The fit, with the new columns last; None if there are none, or it does not converge.
        added: The number of columns that the model and the sets do not hold already.
        repeats_exposure: The term can reproduce a part of the exposure, whose effect would then mean something else.
        score_statistic: Rao's statistic for the new columns, on Poisson counts.
    """

    estimate: Estimate | None
    added: int
    repeats_exposure: bool = False
    score_statistic: float = 0.0

    def pvalue(self, dispersion: float) -> float:
        return float(chdtrc(self.added, self.score_statistic / dispersion))


def widen(fitted: Estimate, term: DateTerm) -> Widened:
    """Add the term to the fit's own shards. A penalty stays as it was tuned."""
    shards, own = fitted.shards.map(_with_term, term.values).persist(), len(fitted.names)
    start = np.pad(fitted.beta, (0, term.width))[None]
    penalty = None if fitted.penalty is None else np.pad(fitted.penalty, (0, term.width))
    parts, spans = zip(*shards.collect(_survey, start), strict=True)
    first, span = penalize(sum(parts[1:], parts[0]), start, penalty), np.max(spans, axis=0)
    rank = find_rank(first.information[0], fitted.events[0], span[0], span[0])
    kept = np.union1d(np.arange(own), rank.kept)
    repeats = np.setdiff1d(np.arange(own, own + term.width), kept)
    exposure = len(next(iter(fitted.columns.terms.values())))
    if rank.loadings[:exposure, repeats].any():
        return Widened(None, len(kept) - own, repeats_exposure=True)
    if len(kept) == own:
        return Widened(None, 0)
    if len(repeats):
        shards, span, start = shards.map(Likelihood.select, kept).persist(), span[:, kept], start[:, kept]
        first = Derivatives(first.value, first.score[:, kept], first.information[:, kept][:, :, kept])
        penalty = None if penalty is None else penalty[np.ix_(kept, kept)]
    statistic = float(first.score[0] @ invert(first.information)[0][0] @ first.score[0])
    evaluate = penalized(lambda beta: shards.total(evaluate_shard, beta), penalty)
    tolerance = min(LONGEST_LAST_STEP, fitted.events[0] ** -0.25)
    solution = newton(evaluate, start, span, fitted.events, first, tolerance)
    if not solution.converged[0]:
        return Widened(None, len(kept) - own, score_statistic=statistic)
    names = [*fitted.names, *term.columns.names]
    estimate = replace(
        fitted,
        shards=shards,
        eventful=None,
        columns=fitted.columns.plus(term.columns),
        names=[names[number] for number in kept],
        beta=solution.beta[0],
        inverse=solution.inverse[0],
        penalty=penalty,
        df=np.append(fitted.df, np.ones(len(kept) - own)),
        span=span,
    )
    return Widened(estimate, len(kept) - own, score_statistic=statistic)


def _with_term(shard: DatedLikelihood, values: Callable[[Calendar], Array]) -> DatedLikelihood:
    more = Likelihood.build(shard.sets, values(shard.calendar), shard.counts)
    names = ("columns", "origins", "span", "totals")
    joined = {name: np.concatenate([getattr(shard, name), getattr(more, name)], axis=-1) for name in names}
    return replace(shard, **joined)  # type: ignore[arg-type]


def _survey(shard: DatedLikelihood, beta: Array) -> tuple[Derivatives, Array]:
    return shard.evaluate(beta), shard.span
