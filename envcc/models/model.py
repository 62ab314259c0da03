"""The formula and the likelihood behind a regression."""

from dataclasses import dataclass

from envcc.answers.contrasts import Contrasts
from envcc.formula.prepare import Request
from envcc.models.estimation import Estimate


@dataclass(frozen=True)
class Model:
    """A fit's contrasts and its maximized likelihood.

    Attributes:
        request: How its data were read. None if they were not one row for each row of the likelihood.
        constant: What the log-likelihood has beside the engine's value and the offsets.
    """

    contrasts: Contrasts
    estimate: Estimate
    request: Request | None = None
    constant: float = 0.0
