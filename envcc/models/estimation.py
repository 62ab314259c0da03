"""One fit of likelihoods that may lie in many shards: drop what cannot be told apart, maximize, or say why not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from envcc.answers.answering import Estimable
from envcc.engine.likelihood import Derivatives, Likelihood
from envcc.engine.newton import Solution, newton
from envcc.engine.penalty import Smooth, assemble, effective_df, penalize, penalized, tune
from envcc.engine.products import Array, largest, symmetric
from envcc.engine.rank import Rank, find_rank
from envcc.errors import ConvergenceError, DataError, ModelWarning, first_few, warn
from envcc.formula.bases import PenalizedSpline
from envcc.formula.layout import Layout
from envcc.series.shards import Shards

MAX_TUNINGS = 30
# Where no variance is wanted, a longer last step will do: it leaves an error of about its square.
COEFFICIENTS_ONLY = 1e-4


@dataclass(frozen=True)
class Columns:
    """The model's columns by term, in order. The first term is the exposure.

    Attributes:
        copies: For a column that repeats one of the formula's, that one.
    """

    terms: dict[str, list[str]]
    splines: dict[str, PenalizedSpline] = field(default_factory=dict)
    copies: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, layout: Layout) -> "Columns":
        splines = {}
        for term in layout.terms:
            if isinstance(basis := layout.basis(term), PenalizedSpline):
                splines[term.name] = basis
            elif any(
                isinstance(basis, PenalizedSpline) and key in encoding.factor
                for key, basis in layout.evaluator.bases.items()
                for encoding in term.encodings
            ):
                raise DataError(
                    f"{term.name}: a penalized spline must be a term of its own. Put lags inside it, as in "
                    "ps(lag(x, 1), 4), and use natural splines in interactions."
                )
        return cls({term.name: term.names for term in layout.terms}, splines)

    @property
    def names(self) -> list[str]:
        return [name for names in self.terms.values() for name in names]

    def term_of(self, name: str) -> str:
        return next(term for term, names in self.terms.items() if name in names)

    def plus(self, more: "Columns") -> "Columns":
        return Columns(self.terms | more.terms, self.splines | more.splines, {**self.copies, **more.copies})

    def smooths(self, kept: Sequence[str]) -> list[Smooth]:
        position = {name: number for number, name in enumerate(kept)}
        smooths = []
        for term, spline in self.splines.items():
            own = [number for number, name in enumerate(self.terms[term]) if name in position]
            if len(own) > 1:
                columns = np.array([position[self.terms[term][number]] for number in own])
                smooths.append(Smooth(columns, spline.roughness()[np.ix_(own, own)], spline.df))
        return smooths


@dataclass(frozen=True)
class Estimate:
    """A maximized likelihood. `shards` and the arrays hold the kept columns only, which `names` lists.

    Attributes:
        inverse: The inverse of the information, with the penalty if there is one.
        dropped: The reason for each column that was dropped.
        df: Each column's effective degrees of freedom: one, unless it is penalized.
        eventful: Shards that hold just the sets with events, if `shards` are only made on demand.
    """

    shards: Shards[Any]
    columns: Columns
    rank: Rank
    names: list[str]
    dropped: dict[str, str]
    beta: Array
    inverse: Array
    penalty: Array | None
    df: Array
    span: Array
    events: Array
    eventful: Shards[Any] | None = None

    def of_all(self, shards: Shards[Any]) -> "Estimate":
        """A fit of the sets that have events, as that of `shards`, which have the others too."""
        every = shards.map(Likelihood.select, self.rank.kept) if self.dropped else shards
        return replace(self, shards=every, eventful=self.shards)

    @property
    def estimable(self) -> Estimable:
        return Estimable(self.columns.terms, self.rank, self.dropped, self.columns.copies)

    def refit(self, shards: Shards[Any], purpose: str, start: Array, penalty_scale: float = 1.0) -> Array:
        """The coefficients for the same columns and penalty, with other counts."""
        penalty = None if self.penalty is None else self.penalty * penalty_scale
        evaluate = penalized(lambda beta: shards.total(evaluate_shard, beta), penalty)
        solution = newton(evaluate, start[None], self.span, self.events, tolerance=COEFFICIENTS_ONLY)
        return _checked(solution, self.columns, self.names, purpose).beta[0]


def estimate(shards: Shards[Any], columns: Columns, within: str = "the matched sets") -> Estimate:
    """Maximize the sum of the shards' likelihoods. They must hold at least one event."""
    names = columns.names
    firsts, spans, magnitudes, counts = zip(*shards.collect(_survey), strict=True)
    first, span, events = sum(firsts[1:], firsts[0]), np.max(spans, axis=0), np.sum(counts, axis=0)
    information = first.information[0]
    if not np.isfinite(information).all():
        raise DataError(f"{names[span.argmax()]!r} has values too large to fit ({span.max():.3g}). Rescale it.")
    smooths = columns.smooths(names)
    identifying = information + assemble(information, smooths) if smooths else information
    rank = find_rank(identifying, events[0], span[0], np.max(magnitudes, axis=0))
    dropped = _explain_dropped(rank, columns, within)
    if dropped:
        kept = rank.kept
        shards, span, names = shards.map(Likelihood.select, kept).persist(), span[:, kept], [names[k] for k in kept]
        first = Derivatives(first.value, first.score[:, kept], first.information[:, kept][:, :, kept])
        smooths = columns.smooths(names)

    def evaluate(beta: Array) -> Derivatives:
        return shards.total(evaluate_shard, beta)

    # A penalty's degrees of freedom depend on the information at the maximum, so tune and fit in turn.
    beta, at_beta, df = np.zeros((1, len(names))), first, np.ones(len(names))
    for _ in range(MAX_TUNINGS):
        penalty = tune(at_beta.information[0], smooths) if smooths else None
        solution = newton(penalized(evaluate, penalty), beta, span, events, penalize(at_beta, beta, penalty))
        previous, beta = beta, _checked(solution, columns, names, "The fit").beta
        if penalty is None:
            break
        at_beta = evaluate(beta)
        df = effective_df(at_beta.information[0], penalty)
        if (np.abs(beta - previous) * span).sum() < 1e-7:
            break
    inverse = symmetric(solution.inverse[0])
    return Estimate(shards, columns, rank, names, dropped, beta[0], inverse, penalty, df, span, events)


def evaluate_shard(shard: Likelihood, beta: Array) -> Derivatives:
    """A shard's own likelihood, which need not be Breslow's."""
    return shard.evaluate(beta)


def _survey(shard: Likelihood) -> tuple[Derivatives, Array, Array, Array]:
    magnitude = largest(shard.origins)[0] + shard.span[0]
    return shard.evaluate(np.zeros(shard.totals.shape)), shard.span, magnitude, shard.events()


def _explain_dropped(rank: Rank, columns: Columns, within: str) -> dict[str, str]:
    names, (exposure, own) = columns.names, next(iter(columns.terms.items()))
    dropped = {}
    for number in sorted(set(range(len(names))) - set(rank.kept.tolist())):
        parts = dict.fromkeys(columns.term_of(names[k]) for k in rank.kept[rank.loadings[:, number] != 0])
        dropped[names[number]] = reason = f"is a combination of {first_few(parts)}" if parts else "does not vary"
        if number < len(own):
            raise DataError(
                f"The exposure {names[number]!r} {reason} within {within} that have events, so its effect cannot "
                "be estimated. Choose a design whose referents differ from the case in it, or simplify the term."
            )
        if exposure in parts:
            warn(
                f"{names[number]!r} {reason} within {within} and was dropped, so the coefficient of the exposure "
                f"{exposure!r} is not its own effect. Remove the term that repeats it.",
                ModelWarning,
            )
    return dropped


def _checked(solution: Solution, columns: Columns, names: list[str], purpose: str) -> Solution:
    if solution.converged[0]:
        return solution
    name = names[solution.culprit[0]]
    term = columns.term_of(name)
    raise ConvergenceError(
        f"{purpose} does not converge: the coefficient of {name!r} grows without limit. The usual cause is "
        "separation: the events fall only on the highest, or only on the lowest, values of their sets. Nearly "
        f"collinear columns do it too. Remove {term!r}, merge its rare levels, or give it fewer degrees of freedom."
    )
