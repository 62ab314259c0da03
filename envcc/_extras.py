"""Imports of the optional dependencies."""

import importlib
from types import ModuleType

from envcc.errors import EnvccError


class MissingExtraError(EnvccError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which comes with the extra {extra!r}. Run: pip install {module} "
            f'(or, in the envcc folder: pip install ".[{extra}]")'
        ) from error
