"""What a page is built from. A block holds plain text, and each format escapes it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from envcc.errors import EnvccError, collecting_warnings
from envcc.report.cells import Cells
from envcc.report.flags import with_flags
from envcc.report.pictures import Picture

Style = Literal["plain", "lead", "caution", "failure", "subheading", "reference"]
OPENINGS: dict[Style, str] = {"caution": "Caution.", "failure": "This part could not be computed."}


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Style = "plain"

    @property
    def opening(self) -> str:
        """The words in bold before it."""
        return OPENINGS.get(self.style, "")


@dataclass(frozen=True)
class Table:
    """`name` goes into the names of its files, and `note` under it."""

    name: str
    cells: Cells
    note: str = ""

    @property
    def caption(self) -> str:
        return self.cells.caption.rstrip(":.") + "."


@dataclass(frozen=True)
class Figure:
    name: str
    picture: Picture
    caption: str
    png: bytes


@dataclass(frozen=True)
class Facts:
    """Labels, each with its lines."""

    pairs: Sequence[tuple[str, str]]


Block = Paragraph | Table | Figure | Facts


@dataclass
class Section:
    """A heading and its blocks, in the order in which they were added. `key` is its anchor."""

    key: str
    title: str
    blocks: list[Block] = field(default_factory=list)

    def say(self, text: str, style: Style = "plain") -> None:
        """Add a paragraph. A paper that it cites by author and year joins the page's references."""
        if text and (style != "caution" or text not in self.texts("caution")):
            self.blocks.append(Paragraph(text, style))

    def table(self, name: str, cells: Cells, note: str = "") -> None:
        self.blocks.append(Table(name, cells, note))

    def figure(self, name: str, picture: Picture, caption: str) -> None:
        self.blocks.append(Figure(name, picture, caption, picture.render("png")))

    def facts(self, pairs: Sequence[tuple[str, str]]) -> None:
        self.blocks.append(Facts(pairs))

    def texts(self, *styles: Style) -> list[str]:
        return [block.text for block in self.blocks if isinstance(block, Paragraph) and block.style in styles]

    @property
    def failure(self) -> str | None:
        """Why it is incomplete."""
        return " ".join(self.texts("failure")) or None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Put the warnings and the error, if any, of the work on this section at its end."""
        with collecting_warnings() as warned:
            try:
                yield
            except EnvccError as error:
                self.say(with_flags(error), "failure")
        for warning in warned:
            self.say(str(warning), "caution")
