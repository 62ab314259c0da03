"""A result laid out for a terminal and for a notebook."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from envcc.answers.export import Parts

if TYPE_CHECKING:
    from statsmodels.iolib.table import SimpleTable

WIDTH = 110


def number(value: Any, digits: int = 4) -> str:
    """A number to `digits` significant digits, and nothing for a missing one."""
    if isinstance(value, str):
        return value
    return "" if pd.isna(value) else f"{value:#.{digits}g}".rstrip(".")


class Summary(str):
    """Text that shows itself without quotes in a terminal, and as tables in a notebook."""

    _html: str
    _parts: Parts

    @classmethod
    def build(
        cls,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Mapping[str, pd.DataFrame] | None = None,
        notes: Sequence[str] = (),
    ) -> Self:
        indent = max(len(label) for label, _ in facts) + 2
        lines = [title, "=" * min(len(title), WIDTH)]
        for label, text in facts:
            lines += [(label if row == 0 else "").ljust(indent) + line for row, line in enumerate(text.split("\n"))]
        left = 'style="text-align:left;white-space:pre-line"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>" for label, text in facts
        )
        html = [f"<p><strong>{escape(title)}</strong></p><table>{rows}</table>"]
        for caption, table in (tables or {}).items():
            cells = table.map(number)
            lines += ["", caption, cells.to_string()]
            html += [f"<p>{escape(caption)}</p>", cells.to_html(escape=True, border=0)]
        for note in notes:
            lines += ["", textwrap.fill(note, WIDTH, break_on_hyphens=False)]
            html.append(f"<p>{escape(note)}</p>")
        # Text from the user's file must not reach the terminal as control codes.
        summary = cls("".join(c if c.isprintable() or c == "\n" else " " for c in "\n".join(lines)))
        summary._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(html)}</div>'
        summary._parts = Parts(title, facts, tables or {}, notes, number)
        return summary

    def as_text(self) -> str:
        return str.__str__(self)

    def as_html(self) -> str:
        return self._html

    def as_latex(self) -> str:
        """The tables, for a document that loads the package booktabs."""
        return self._parts.latex()

    def as_csv(self) -> str:
        """The tables one under another, with every digit."""
        return self._parts.csv()

    @property
    def tables(self) -> list["SimpleTable"]:
        """The facts and then each table, as statsmodels has them."""
        return self._parts.simple_tables()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self._html
