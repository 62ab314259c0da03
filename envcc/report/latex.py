"""A table as a LaTeX float. It needs the packages booktabs and graphicx."""

import textwrap
import unicodedata
from collections.abc import Sequence

from envcc.answers.export import latex_text
from envcc.report.blocks import Table
from envcc.report.cells import with_minus_signs

PREAMBLE = "% Needs \\usepackage{booktabs, graphicx}. For scripts other than Latin, use XeLaTeX or LuaLaTeX.\n"
# Characters of units and limits that pdfLaTeX does not know.
_SYMBOLS = {"−": "-", "≥": r"\geq", "≤": r"\leq", "μ": r"\mu", "τ": r"\tau", "χ": r"\chi", "⁻": "^{-}", "∞": r"\infty"}
_SYMBOLS |= {digit: f"_{{{unicodedata.digit(digit)}}}" for digit in "₀₁₂₃₄₅₆₇₈₉"}
_SYMBOLS |= {digit: f"^{{{unicodedata.digit(digit)}}}" for digit in "⁰⁴⁵⁶⁷⁸⁹"}
ROWS_A_PAGE, NARROWEST_HEADING = 36, 10
# Shrinks what is wider than the line, and nothing else.
_FITTED = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


def latex_table(table: Table) -> str:
    """One float or, where the rows need more than a page, several."""
    cells, floats = table.cells, []
    columns = "l" * cells.labels + "r" * (len(cells.columns) - cells.labels)
    headings = [_heading(*column, side) for column, side in zip(cells.columns.items(), columns, strict=True)]
    for start in range(0, max(len(cells.rows), 1), ROWS_A_PAGE):
        caption = "Continued." if start else _text(table.caption)
        is_last = start + ROWS_A_PAGE >= len(cells.rows)
        floats += [
            r"\begin{table}[htbp]\small\centering",
            r"\addtocounter{table}{-1}" * bool(start)
            + rf"\caption{{{caption}}}"
            + rf"\label{{tab:{table.name}}}" * (not start),
            rf"\smallskip{_FITTED}{{\begin{{tabular}}{{@{{}}{columns}@{{}}}}\toprule",
            " & ".join(headings) + r" \\ \midrule",
            *map(_row, cells.rows[start : start + ROWS_A_PAGE]),
            r"\bottomrule\end{tabular}}",
            rf"\par\smallskip{{\raggedright\footnotesize {_text(table.note)}\par}}" * bool(table.note and is_last),
            r"\end{table}",
        ]
    return PREAMBLE + "\n".join(filter(None, floats)) + "\n"


def _heading(heading: str, texts: Sequence[str], side: str) -> str:
    """In lines no wider than its column needs to be."""
    width = max([NARROWEST_HEADING, *map(len, texts)])
    lines = textwrap.wrap(heading.replace("% CI", "%\N{NO-BREAK SPACE}CI"), width, break_long_words=False)
    stacked = r"\\{}".join(map(_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}" if len(lines) > 1 else stacked


def _row(texts: Sequence[str]) -> str:
    """The braces keep a first cell that begins with `*` from joining the line break before it."""
    return "{}" * texts[0].startswith("*") + " & ".join(map(_text, texts)) + r" \\"


def _text(text: str) -> str:
    escaped = latex_text(with_minus_signs(text))
    return "".join(f"${_SYMBOLS[each]}$" if each in _SYMBOLS else each for each in escaped)
