"""The sections as one HTML page that needs no other file."""

import hashlib
import platform
import shlex
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import jinja2

from envcc import __version__
from envcc.report.sections import Section
from envcc.study.analysis import Analysis

LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic", "matplotlib")
OPTIONAL_LIBRARIES = {"ps(": "pygam"}


def render(analysis: Analysis, sections: Sequence[Section], arguments: Sequence[str], inputs: Sequence[str]) -> str:
    """`arguments` are those of the command, and `inputs` its files."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("envcc.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    libraries = [*LIBRARIES, *(name for call, name in OPTIONAL_LIBRARIES.items() if call in analysis.formula)]
    versions = [f"envcc {__version__}", f"Python {platform.python_version()}"]
    return templates.get_template("report.html").render(
        outcome=analysis.outcome_in_words,
        exposure=" and ".join(analysis.exposure_columns),
        sections=sections,
        command=list(map(shlex.quote, ["envcc", *arguments])),
        versions=", ".join([*versions, *filter(None, map(_version, libraries))]),
        files=[(Path(path).name, _checksum(Path(path).expanduser())) for path in dict.fromkeys(inputs)],
    )


def _version(library: str) -> str | None:
    try:
        return f"{library} {metadata.version(library)}"
    except metadata.PackageNotFoundError:
        return None


def _checksum(path: Path) -> str:
    if not path.is_file():
        return "read from a pipe"
    with path.open("rb") as stream:
        return f"SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"
