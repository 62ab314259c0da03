"""A page as a Word document, in Word's own styles so that a journal's template can restyle it."""

import io
import re
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt

from envcc.report.blocks import Facts, Figure, Paragraph, Table
from envcc.report.cells import with_minus_signs
from envcc.report.page import Page

TEXT_WIDTH, MARGIN = Inches(6.5), Inches(1)
SMALL, SMALLEST = Pt(9), Pt(6.5)
LETTER_WIDTH = 0.56  # of the font's size
ROWS_KEPT_WHOLE = 16
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def word_document(page: Page) -> bytes:
    document, numbers, content = docx.Document(), page.captions(), io.BytesIO()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = MARGIN
    document.add_heading(_text(page.title), 0)
    for section in page.with_references:
        document.add_heading(_text(section.title), 1)
        for block in section.blocks:
            match block:
                case Paragraph(style="subheading"):
                    document.add_heading(_text(block.text), 2)
                case Paragraph():
                    _paragraph(document, block.opening, block.text)
                case Table():
                    _table(document, block, numbers[id(block)])
                case Figure():
                    document.add_picture(io.BytesIO(block.png), width=TEXT_WIDTH)
                    document.paragraphs[-1].paragraph_format.keep_with_next = True
                    _paragraph(document, numbers[id(block)], block.caption)
                case Facts():
                    for label, text in block.pairs:
                        _paragraph(document, f"{label}:", "").add_run(_text(text))
    document.save(content)
    return content.getvalue()


def _paragraph(document: Any, opening: str, text: str) -> Any:
    paragraph = document.add_paragraph()
    if opening:
        paragraph.add_run(_text(opening) + " ").bold = True
    paragraph.add_run(_text(with_minus_signs(text)))
    return paragraph


def _table(document: Any, table: Table, number: str) -> None:
    """Ruled as journals do: above and below the headings, and at the foot."""
    _paragraph(document, number, table.caption).paragraph_format.keep_with_next = True
    cells, rows = table.cells, [tuple(table.cells.columns), *table.cells.rows]
    sizes = [_letters(heading, texts) for heading, texts in cells.columns.items()]
    points = Pt(max(min(SMALL.pt, round(2 * TEXT_WIDTH.pt / sum(sizes) / LETTER_WIDTH) / 2), SMALLEST.pt))
    grid = document.add_table(len(rows), len(sizes))
    for column, size in zip(grid.columns, sizes, strict=True):
        column.width = TEXT_WIDTH * size // sum(sizes)
    for line, (row, texts) in enumerate(zip(grid.rows, rows, strict=True)):
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width, paragraph = TEXT_WIDTH * sizes[place] // sum(sizes), cell.paragraphs[0]
            run = paragraph.add_run(_text(with_minus_signs(text) if place >= cells.labels else text))
            run.font.size, run.bold = points, line == 0
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if place < cells.labels else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.space_after = paragraph.paragraph_format.space_before = Pt(2)
            paragraph.paragraph_format.keep_with_next = line < (len(rows) - 1 if len(rows) <= ROWS_KEPT_WHOLE else 2)
            _rule(cell, ["top", "bottom"] if line == 0 else ["bottom"] * (line == len(rows) - 1))
    grid.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # python-docx has no property for it
    document.add_paragraph().add_run(_text(table.note)).font.size = SMALL


def _letters(heading: str, texts: Sequence[str]) -> int:
    """The width that a column needs, with its margins. A heading or a long name may wrap between words."""
    longest_word = round(1.15 * max(map(len, heading.split()), default=0))  # it is bold
    return max(longest_word, min(max(map(len, texts), default=0), 22)) + 3


def _rule(cell: Any, sides: list[str]) -> None:
    if sides:
        borders = OxmlElement("w:tcBorders")
        borders.extend(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}) for side in sides)
        cell._tc.get_or_add_tcPr().append(borders)


def _text(text: str) -> str:
    return _NOT_XML.sub(" ", text)
