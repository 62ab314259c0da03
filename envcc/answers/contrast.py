"""Every answer is `c'b`, where `c` is the difference of the formula's columns under two histories."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from envcc.answers.modifiers import Setting, Settings, describe
from envcc.errors import DataError, EnvccWarning, ModifierWarning, first_few, warn
from envcc.series.calendar import Array


@dataclass(frozen=True)
class Contrast:
    """Weights on the model's columns, with what a reader must be told of them.

    Attributes:
        weights: A row for each answer.
        term: What it is the effect of.
        settings: The modifiers' values, by source.
        held: The other terms that read the variable on some of the same days, and did not move with it.
        bends: Some of those read it on just the same days, so that it has a curve and no one slope.
        cautions: The other warnings that belong to it.
    """

    weights: Array
    term: str
    settings: Settings = field(default_factory=dict)
    held: tuple[str, ...] = ()
    bends: bool = False
    cautions: tuple[EnvccWarning, ...] = ()

    def __add__(self, other: "Contrast") -> "Contrast":
        return Contrast(
            self.weights + other.weights,
            f"{self.term} + {other.term}",
            {**self.settings, **other.settings},
            tuple(dict.fromkeys(self.held + other.held)),
            self.bends or other.bends,
            self.cautions + other.cautions,
        )

    @property
    def given(self) -> str:
        """The modifiers' values in words."""
        return describe(self.settings.values())

    @property
    def unchosen(self) -> list[Setting]:
        return [setting for setting in self.settings.values() if not setting.is_given]

    def warnings(self) -> list[EnvccWarning]:
        found = list(self.cautions)
        if self.unchosen:
            first = self.unchosen[0]
            example = repr(first.groups[-1]) if first.groups else "a value"
            groups = " group_effects() gives every group." * any(setting.groups for setting in self.unchosen)
            found.append(
                ModifierWarning(
                    f"This is the effect of {self.term} at {describe(self.unchosen)}, and not its whole effect. "
                    f"Choose with given={{{first.name!r}: {example}}} (--given).{groups}"
                )
            )
        if self.held:
            advice = "Use curve(), or at= and center=" if self.bends else "To move them together, list the terms"
            found.append(
                ModifierWarning(
                    f"{first_few(self.held)} also read{'s' * (len(self.held) == 1)} the variable of {self.term}, and "
                    f"{'was' if len(self.held) == 1 else 'were'} held fixed, so this is not its whole effect. {advice}."
                )
            )
        return found

    def vanishes(self) -> DataError:
        return DataError(
            f"{self.term} has no effect in this model at {self.given}. Choose other values with given= (--given)."
        )


def announce(contrasts: Iterable[Contrast]) -> None:
    """Issue each of their warnings once."""
    for message, warning in {str(each): each for contrast in contrasts for each in contrast.warnings()}.items():
        warn(message, type(warning))
