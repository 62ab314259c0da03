"""A library message or remedy, for a reader who uses the command line. Light to import."""

import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from envcc.errors import EnvccError, Remedy

_KEYWORDS = {"max_period": "--max-period", "df_per_year": "--df-per-year", "use site=": "use --site"}
DESIGN_NAMES = {
    "TimeStratified": "time-stratified",
    "SymmetricBidirectional": "symmetric",
    "Unidirectional": "unidirectional",
    "SemiSymmetric": "semi-symmetric",
    "FullStratum": "full-stratum",
}


def with_flags(error: EnvccError) -> str:
    """The message with its options under their flags, and its remedies as they are typed."""
    message = str(error)
    for keyword, flag in _KEYWORDS.items():
        message = re.sub(rf"(?<![\w'`]){keyword}(?![\w'`])", flag, message)
    return f"{message} Try {' or '.join(map(as_flags, error.remedies))}." if error.remedies else message


def as_flags(remedy: Remedy) -> str:
    """`--cov-type hac`."""
    values = {key: design_as_typed(x) if key == "design" else str(x) for key, x in remedy.settings.items()}
    return " ".join(f"--{key.replace('_', '-')} {shlex.quote(text)}" for key, text in values.items())


def design_as_typed(design: Any) -> str:
    """What `--design` reads as this built-in design."""
    settings: list[str] = []
    for field in fields(design):
        value = getattr(design, field.name)
        if field.name == "spacing":
            settings += map(str, value if isinstance(value, Iterable) else [value])
        elif isinstance(value, Mapping):
            settings += (f"{field.name}={name}:{tolerance:g}" for name, tolerance in value.items())
        elif value != field.default:
            settings.append(value if field.name == "direction" else f"{field.name}={str(value).lower()}")
    return ":".join(filter(None, [DESIGN_NAMES[type(design).__name__], ",".join(settings)]))
