"""The errors and the warnings that envcc raises, and the phrases that their messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from types import FrameType

__all__ = [
    "ConvergenceError",
    "DataError",
    "DataWarning",
    "EnvccError",
    "EnvccWarning",
    "ExtrapolationWarning",
    "InferenceWarning",
    "LeftOutWarning",
    "ModelWarning",
    "ModifierWarning",
]

_INTERNAL = ("envcc", "functools", "contextlib")
_collected: ContextVar["list[EnvccWarning] | None"] = ContextVar("collected", default=None)


@dataclass(frozen=True)
class Remedy:
    """A way out, as data: keywords of the library with their values, or a `term` to add to the formula."""

    settings: Mapping[str, object]

    @property
    def code(self) -> str:
        """As it is written in Python."""
        written = (str(x) if key == "term" else f"{key}={x!r}".replace("'", '"') for key, x in self.settings.items())
        return " and ".join(written)

    def __str__(self) -> str:
        if "term" in self.settings:
            return f"Add {self.code} to the formula."
        return f"Use {self.code}{' in adjust()' if self.settings.keys() <= {'method', 'df_per_year'} else ''}."


class EnvccError(Exception):
    """Base class of every error that envcc raises on purpose.

    Attributes:
        remedies: Ways out that the message names, each with its `settings` as a mapping of keywords to values.
    """

    def __init__(self, *args: object, remedies: Iterable[Remedy] = ()) -> None:
        super().__init__(*args)
        self.remedies = tuple(remedies)


class DataError(EnvccError, ValueError):
    """The data, the formula or an option cannot be used. The message names the cause and the way out."""


class MissingColumnError(DataError):
    """A column that was named is not in the data."""


class ConvergenceError(EnvccError):
    """The likelihood has no finite maximum, or Newton's method did not reach it. The message names the term."""


class EnvccWarning(UserWarning):
    """The result stands, but something about it needs attention. Every warning of envcc is one of these."""


class DataWarning(EnvccWarning):
    """The data look faulty, or unlike what they were taken for, and were used as they are."""


class LeftOutWarning(EnvccWarning):
    """Rows, cases, sites or parts of a result were left out."""


class ModelWarning(EnvccWarning):
    """The model that was fitted may not be the one that was meant."""


class ModifierWarning(EnvccWarning):
    """An answer holds a modifier, or another term of the same variable, at a value that nobody chose."""


class ExtrapolationWarning(EnvccWarning):
    """A value that was asked for lies outside the data."""


class InferenceWarning(EnvccWarning):
    """An estimate or its interval is likely wrong for these data."""


def calling_frame() -> tuple[FrameType, int]:
    """The nearest stack frame outside envcc, and how many frames up from the caller it lies."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _INTERNAL:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[EnvccWarning] = EnvccWarning) -> None:
    """Issue a warning that points at the user's own line."""
    if (messages := _collected.get()) is not None:
        messages.append(category(message))
    else:
        warnings.warn(message, category, stacklevel=calling_frame()[1] + 1)


@contextmanager
def collecting_warnings() -> Iterator[list[EnvccWarning]]:
    """Hold back this thread's warnings, so that a worker can hand them to the caller."""
    messages: list[EnvccWarning] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def first_few(items: Iterable[object], total: int | None = None, shown: int = 3) -> str:
    """`a, b, c and 4 more`. Give `total` when `items` is only the start of a long list."""
    if total is None:
        items = list(items)
        total = len(items)
    text = ", ".join(str(item) for item in islice(items, shown))
    return text if total <= shown else f"{text} and {total - shown:,} more"


def in_words(items: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(number: float, noun: str) -> str:
    """`1 day`, `2,192 days`."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def one(noun: str) -> str:
    """`a day`, `an hour`."""
    return f"{'an' if noun.startswith(('hour', *'aeio')) else 'a'} {noun}"


def missing_column(name: object, columns: Iterable[object], advice: str = "") -> DataError:
    """The error for a column that is not there, with the nearest name that is."""
    names = {str(column).strip().casefold(): column for column in columns}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    hint = f"Did you mean {names[nearest[0]]!r}?" if nearest else ""
    listing = f"The columns are {first_few(map(repr, names.values()), shown=15)}."
    return MissingColumnError(" ".join(filter(None, [f"There is no column {name!r}.", hint, listing, advice])))
