"""A summary's tables as statsmodels' `SimpleTable`, as LaTeX and as CSV. Text from the user's data stays text."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from statsmodels.iolib.table import SimpleTable

# statsmodels escapes only some of these, and only in a table's first column.
_LATEX = {character: "\\" + character for character in "#%&_{}"} | {
    "\\": r"\textbackslash{}",
    "$": r"\textdollar{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


@dataclass(frozen=True)
class Parts:
    """What a summary is made of. `shown` turns a cell into text."""

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str]
    shown: Callable[[Any], str]

    def simple_tables(self, text: Callable[[object], str] = str) -> list["SimpleTable"]:
        from statsmodels.iolib.table import SimpleTable

        lines = [(label * (not row), line) for label, fact in self.facts for row, line in enumerate(fact.split("\n"))]
        cells, stubs = [[text(line)] for _, line in lines], [text(label) for label, _ in lines]
        tables = [SimpleTable(cells, stubs=stubs, title=text(self.title), data_aligns="l")]
        for caption, table in self.tables.items():
            cells = [[text(self.shown(cell)) for cell in row] for row in table.itertuples(index=False)]
            headers, stubs = list(map(text, table.columns)), list(map(text, table.index))
            tables.append(SimpleTable(cells, headers, stubs, text(caption)))
        return tables

    def latex(self) -> str:
        tables = (f"{each.title}\n{each.as_latex_tabular(replacements={})}" for each in self.simple_tables(latex_text))
        return "\n\n".join([*tables, *map(latex_text, self.notes)])

    def csv(self) -> str:
        """Not statsmodels' CSV, which leaves a comma in a cell unquoted."""
        from envcc.io.output import csv_bytes  # a fit need not load the file readers

        blocks = [pd.DataFrame(list(self.facts), columns=[self.title, ""])]
        blocks += [table.reset_index(names=caption) for caption, table in self.tables.items()]
        blocks += [pd.DataFrame({"Notes": list(self.notes)})] * bool(self.notes)
        return "\r\n".join(csv_bytes(block).decode("utf-8-sig") for block in blocks)


def latex_text(text: object) -> str:
    return "".join(_LATEX.get(character, character) for character in re.sub(r"[\s\x00-\x1f]+", " ", str(text)))
