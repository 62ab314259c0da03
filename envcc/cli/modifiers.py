"""`--modifier`: the columns that the exposure's effect may depend on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from envcc import io
from envcc.cli.options import Files, ModelOptions
from envcc.cli.sources import column_names, own_names
from envcc.cli.values import read_bands
from envcc.errors import DataError
from envcc.formula.parsing import quote
from envcc.io import FileTable

MOST_CODES = 12


@dataclass(frozen=True)
class Modifier:
    """One modifier.

    Attributes:
        named: The column that the user named.
        column: The one that the model reads: that, or its bands, such as `age_band`.
        varies: Whether it changes within a series, so that it needs a term for its own effect too.
    """

    named: str
    column: str
    is_measured: bool
    varies: bool

    @property
    def term(self) -> str:
        return quote(self.column) if self.is_measured else f"C({quote(self.column)})"


def read_modifiers(
    model: ModelOptions, files: Files, tables: Sequence[FileTable]
) -> tuple[list[Modifier], list[FileTable]]:
    """The modifiers, and the tables with the columns of their bands."""
    modifiers, tables, known = list[Modifier](), list(tables), column_names(tables)
    taken = {"date", *(io.match_column(name, known) for name in (model.outcome, model.exposure) if name)}
    # A column that a list of cases shares with the exposures is theirs.
    places = [*range(1, len(tables)), 0] if model.cases else range(len(tables))
    for text in model.modifier or ():
        named, cuts = read_bands(text, "--modifier", known)
        if named in taken:
            raise DataError(f"--modifier cannot take {text!r}. Name each once, and not the date, outcome or exposure.")
        taken.add(named)
        table = tables[place := next(place for place in places if own_names(tables[place], [named]))]
        own, sites = own_names(table, [named])[0], table.sites(files.site)
        values, column = table.frame[own], named
        if cuts:
            values, column = io.in_bands(table, own, cuts, files.genuine or ()), f"{own}_band"
            if io.match_column(column, known):
                raise DataError(f"The bands of {own!r} need the name {column!r}, which a column has. Rename that one.")
            tables[place] = replace(table, frame=table.frame.assign(**{column: values}))
        elif own not in sites:
            io.check_numbers(table, [own], genuine=files.genuine or ())
        is_fixed = model.cases and place == 0
        is_fixed |= bool(sites) and values.groupby([table.frame[x] for x in sites], observed=True).nunique().max() < 2
        modifiers.append(Modifier(named, column, own not in sites and _is_measured(values), not is_fixed))
    return modifiers, tables


def _is_measured(values: pd.Series) -> bool:
    """Numbers are, but for a few whole ones, which are the codes of groups."""
    if values.dtype.kind not in "iuf":
        return False
    distinct = values.dropna().unique()
    return len(distinct) > MOST_CODES or bool((distinct % 1).any())
