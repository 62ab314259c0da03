"""What kind of exposure a model has, as its contrasts find it."""

from dataclasses import dataclass
from typing import Literal, Self

from envcc.answers.axis import Axis
from envcc.answers.contrasts import Contrasts
from envcc.answers.question import Question
from envcc.answers.slopes import NoSingleEffectError
from envcc.errors import DataError
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.layout import Encoding
from envcc.formula.readings import basis_of, readings
from envcc.study.analysis import Analysis

Kind = Literal["slope", "curve", "columns"]


class UselessOptionError(DataError):
    """An option has no meaning for this exposure. Unlike a failed fit, it stops a report."""


@dataclass(frozen=True)
class Exposure:
    """The first term.

    Attributes:
        kind: `slope` for one effect, `curve`, or `columns` for anything else, such as the levels of a category.
        lead: Its factor that moves.
        column: The column on whose scale `per`, `at` and `center` are, if there is one.
        name: That column, or else the expression that they measure.
        lags: The lags at which it reads that column.
        is_distributed: It is a cross-basis, whose effect is a sum over its lags.
        axis: What a curve runs along.
    """

    kind: Kind
    lead: Encoding
    column: str | None
    name: str
    lags: tuple[int, ...]
    is_distributed: bool
    is_binary: bool
    axis: Axis | None

    @classmethod
    def of(cls, analysis: Analysis, model: Contrasts, has_points: bool) -> Self:
        """An option that does not suit it is refused."""
        term, given, formula = model.layout.terms[0], model.read(analysis.given), model.evaluator.formula
        lead, kind = model.lead(term, given), _kind(analysis, model, has_points)
        if has_points and kind != "curve":
            raise UselessOptionError(f"--at and --center are for a curve, and {term.name} is not one. Leave them out.")
        if analysis.has_per and kind == "curve":
            raise UselessOptionError(f"--per is for a slope, and {term.name} gives a curve. Use --at and --center.")
        if analysis.has_per and lead.levels is not None:
            raise UselessOptionError(f"--per is for a slope, and {term.name} is a category. Leave it out.")
        axis = model.axis(term, given) if kind == "curve" else None
        column = formula.bare_column(axis.variable) if axis else analysis.exposure_column
        column = column or (None if axis else formula.bare_column(lead.factor))
        read = {formula.name(source): lags for source, lags in readings(model.evaluator, lead.factor).items()}
        basis = model.evaluator.bases.get(basis_of(lead.factor) or "")
        return cls(
            kind,
            lead,
            column,
            name=column or (axis.label if axis else analysis.unit),
            lags=tuple(sorted(read.get(column or "") or frozenset[int]().union(*read.values()))),
            is_distributed=isinstance(basis, CrossBasis),
            is_binary=column is not None and model.observed.profile(column).is_binary,
            axis=axis,
        )

    @property
    def levels(self) -> list[str]:
        """What each of a category's columns compares with its reference level; else the columns' own names."""
        levels, reference = self.lead.levels, self.lead.reference
        if levels is None or reference is None or len(self.lead.names) != len(levels) - 1:
            return self.lead.names
        return [f"{level} against {levels[reference]}" for place, level in enumerate(levels) if place != reference]


def _kind(analysis: Analysis, model: Contrasts, has_points: bool) -> Kind:
    lead = model.lead(model.layout.terms[0], model.read(analysis.given))
    try:
        is_slope = not Question(given=analysis.given).ask(model).contrast.bends
        wants_slope = analysis.has_per or analysis.is_from_options
        if basis_of(lead.factor) and (has_points or (len(lead.names) > 1 and not wants_slope)):
            is_slope = False  # a straight line, which either form can show
    except NoSingleEffectError:
        is_slope = False
    except DataError:  # nothing at the modifiers' defaults, which the groups may yet have
        is_slope = not basis_of(lead.factor)
    names = map(model.evaluator.formula.name, readings(model.evaluator, lead.factor))
    if lead.levels is not None:
        return "columns"
    return "slope" if is_slope else "curve" if any(model.observed.profile(n).is_numeric for n in names) else "columns"
