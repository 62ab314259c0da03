"""Sections as one HTML page that needs no other file."""

import base64
import hashlib
import platform
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Self, TypeVar

import jinja2

from envcc import __version__
from envcc.errors import LeftOutWarning, warn
from envcc.report.blocks import Facts, Figure, Paragraph, Section, Table
from envcc.report.references import cited_in

LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic", "matplotlib")
OPTIONAL_LIBRARIES = {"ps(": "pygam"}

Numbered = TypeVar("Numbered", Table, Figure)


@dataclass(frozen=True)
class Provenance:
    """How a page was made: the words of its command, if there was one, the versions, and each file's checksum."""

    command: Sequence[str]
    versions: str
    files: Sequence[tuple[str, str]]

    @classmethod
    def of(cls, formula: str, arguments: Sequence[str] = (), inputs: Sequence[str] = ()) -> Self:
        libraries = [*LIBRARIES, *(name for call, name in OPTIONAL_LIBRARIES.items() if call in formula)]
        versions = [f"envcc {__version__}", f"Python {platform.python_version()}", *map(_version, libraries)]
        return cls(
            list(map(_quoted, ["envcc", *arguments])) if arguments else [],
            ", ".join(filter(None, versions)),
            [(Path(path).name, _checksum(Path(path).expanduser())) for path in dict.fromkeys(inputs)],
        )


@dataclass(frozen=True)
class Page:
    """Tables and figures are numbered in their order, and the references are those that the text cites."""

    title: str
    sections: Sequence[Section]
    provenance: Provenance
    kind: str = "Case-crossover analysis"

    @property
    def with_references(self) -> list[Section]:
        blocks = [block for section in self.sections for block in section.blocks]
        texts = [block.text for block in blocks if isinstance(block, Paragraph)]
        papers = cited_in([*texts, *(block.note for block in blocks if isinstance(block, Table))])
        references = Section("references", "References", [Paragraph(paper, "reference") for paper in papers])
        return [*self.sections, *[references] * bool(papers)]

    @property
    def not_computed(self) -> dict[str, str]:
        return {section.key: section.failure for section in self.sections if section.failure}

    def numbered(self, kind: type[Numbered]) -> Iterator[tuple[int, Numbered]]:
        return enumerate((each for section in self.sections for each in section.blocks if isinstance(each, kind)), 1)

    def captions(self) -> dict[int, str]:
        """`Table 2.` or `Figure 1.`, by the `id` of the block."""
        tables = {id(each): f"Table {number}." for number, each in self.numbered(Table)}
        return tables | {id(each): f"Figure {number}." for number, each in self.numbered(Figure)}

    def announce(self) -> None:
        """Give each caution and each failure as a warning."""
        for section in self.sections:
            for caution in section.texts("caution"):
                warn(caution)
            if section.failure:
                warn(f"The report's part {section.title!r} could not be computed. {section.failure}", LeftOutWarning)

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("envcc.report", "templates"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        captions = self.captions()
        templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
        templates.filters["number"] = lambda block: captions[id(block)]
        templates.filters["kind"] = lambda block: _KINDS[type(block)]
        return templates.get_template("report.html").render(page=self, sections=self.with_references)


_KINDS = {Paragraph: "paragraph", Table: "table", Figure: "figure", Facts: "facts"}


def _quoted(word: str) -> str:
    """As a shell takes it. Double quotes keep a formula's own single ones readable."""
    return f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)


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
