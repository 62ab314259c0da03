"""A table as a LaTeX float. It needs the packages array, booktabs and longtable."""

import re
import unicodedata
from collections.abc import Sequence

from envcc.answers.export import latex_text
from envcc.report.blocks import Table

PREAMBLE = "% Needs \\usepackage{array, booktabs, longtable}. For scripts other than Latin, use XeLaTeX or LuaLaTeX.\n"
# Characters of units and limits that pdfLaTeX does not know.
_SYMBOLS = {"−": "-", "≥": r"\geq", "≤": r"\leq", "μ": r"\mu", "τ": r"\tau", "χ": r"\chi", "⁻": "^{-}", "∞": r"\infty"}
_SYMBOLS |= {digit: f"_{{{unicodedata.digit(digit)}}}" for digit in "₀₁₂₃₄₅₆₇₈₉"}
_SYMBOLS |= {digit: f"^{{{unicodedata.digit(digit)}}}" for digit in "⁰⁴⁵⁶⁷⁸⁹"}
LINE_CHARACTERS, GAP_CHARACTERS = 76, 2


def latex_table(table: Table) -> str:
    """A long table, which may run over pages. One too wide for a line shares the line among its columns."""
    cells = table.cells
    lines = [rf"\caption{{{_text(table.caption)}}}\label{{tab:{table.name}}}\\"]
    heading = [r"\toprule", _row(list(cells.columns)), r"\midrule"]
    lines += [*heading, r"\endfirsthead", *heading, r"\endhead", *map(_row, cells.rows), r"\bottomrule"]
    note = rf"\noindent{{\footnotesize {_text(table.note)}\par}}" if table.note else ""
    opening = rf"{{\small\setlength{{\tabcolsep}}{{4pt}}\begin{{longtable}}{{@{{}}{_columns(table)}@{{}}}}"
    return PREAMBLE + "\n".join(filter(None, [opening, *lines, r"\end{longtable}}", note])) + "\n"


def _columns(table: Table) -> str:
    columns, labels = table.cells.columns, table.cells.labels
    whole = [max(map(len, [heading, *texts])) + GAP_CHARACTERS for heading, texts in columns.items()]
    if sum(whole) <= LINE_CHARACTERS:
        return "l" * labels + "r" * (len(columns) - labels)
    words = [max(map(len, " ".join([heading, *texts]).split()), default=0) + 3 for heading, texts in columns.items()]
    spare = max(LINE_CHARACTERS - sum(words), 0) / sum(whole)
    widths = [least + spare * most for least, most in zip(words, whole, strict=True)]
    sides = [r"\raggedright"] * labels + [r"\raggedleft"] * (len(columns) - labels)
    return "".join(
        rf">{{{side}\arraybackslash}}p{{\dimexpr{width / sum(widths):.3f}\linewidth-2\tabcolsep}}"
        for side, width in zip(sides, widths, strict=True)
    )


def _row(texts: Sequence[str]) -> str:
    """The braces keep a first cell that begins with `*` from joining the line break before it."""
    return "{}" * texts[0].startswith("*") + " & ".join(map(_text, texts)) + r" \\"


def _text(text: str) -> str:
    signed = re.sub(r"(?<![\w.)%-])-(?=\d)", "−", text)
    return "".join(f"${_SYMBOLS[each]}$" if each in _SYMBOLS else each for each in latex_text(signed)).replace("$$", "")
