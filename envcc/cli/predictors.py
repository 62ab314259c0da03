"""`--predictors`: a file with a row for each site, for the second stage of a two-stage study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from envcc import io
from envcc.cli.options import Files, TwoStage
from envcc.cli.sources import column_in, tell_notes
from envcc.cli.terms import names_in
from envcc.errors import DataError, counted, first_few
from envcc.io import FileTable
from envcc.study.analysis import Analysis


@dataclass(frozen=True, eq=False)
class SitePredictors:
    """The keywords `predictors` and `within` of `pool`, and the columns that they read.

    Attributes:
        table: A row for each site of the data: the columns of `--site`, with the data's spelling, and those columns.
    """

    table: pd.DataFrame
    formula: str | None
    within: str | None


def read_predictors(stages: TwoStage, files: Files, analysis: Analysis) -> SitePredictors:
    """Without a file, `--predictor` and `--within` name columns of the data that have one value in each site."""
    sites = list(analysis.site)
    if not sites:
        raise DataError("A two-stage study fits each site alone. Name the column of the sites with --site.")
    data = FileTable(analysis.frame, "the data")
    source = data if stages.predictors is None else _load(stages.predictors, files)
    if source is not data and not source.sites(sites):
        column_in(source, sites[0])
    # A term may read a column of --site that the file lacks, such as the age group.
    named = FileTable(pd.DataFrame(columns=[*source.frame, *(x for x in sites if not source.sites(x))]), source.name)
    within = None if stages.within is None else column_in(named, stages.within)
    terms = stages.predictor or []
    if not terms and source is not data:
        terms = [name for name in source.frame if name not in (*source.sites(sites), within)]
        if not terms and within is None:
            raise DataError(f"{source.name} has no column beside that of the sites. Add the predictors to it.")
    spelled = {name: column_in(named, name) for term in terms for name in _names(term, named)}
    spelled |= {} if within is None else {within: within}
    if source is data:
        table = _of_sites(data, sites, list(spelled.values()))
    else:
        measured = [name for term in terms if not term.strip().startswith("C(") for name in _names(term, named)]
        table = _matched(source, data, sites, measured, files)
    table = table[sites].assign(**{name: table[io.find_column(column, table)] for name, column in spelled.items()})
    written = [f"`{term}`" if term in spelled and not term.isidentifier() else term for term in terms]
    return SitePredictors(table, " + ".join(written) or None, within)


def _names(term: str, source: FileTable) -> list[str]:
    """The columns that a term reads, as it spells them. One without brackets or operators is a column's name."""
    if io.match_column(term, source.frame.columns) or not set(term) & set("(`:*+"):
        return [term]
    return names_in(term, source.frame.columns)


def _load(path: str, files: Files) -> FileTable:
    """It takes the marks for missing values, and each option on text that was given once for all files."""
    options: dict[str, list[Any]] = {name: getattr(files, name) or [] for name in ("decimal", "encoding")}
    shared = {name: values[0] for name, values in options.items() if len(values) == 1 and values[0] != "auto"}
    table = io.load(path, io.Options(missing=io.parse_missing(files.missing or ()), **shared), dated=False)
    tell_notes(table)
    return table


def _of_sites(data: FileTable, sites: list[str], columns: list[str]) -> pd.DataFrame:
    others = [name for name in dict.fromkeys(columns) if name not in sites]
    by_site = data.frame.groupby(sites, observed=True)
    if varying := [name for name in others if (by_site[name].nunique() > 1).any()]:
        raise DataError(
            f"{varying[0]!r} varies within a site, so it cannot describe the sites. Give a table with a row for each "
            "site in --predictors."
        )
    return by_site[others].first().reset_index()


def _matched(source: FileTable, data: FileTable, sites: list[str], measured: list[str], files: Files) -> pd.DataFrame:
    """A file that has only some of the site columns, such as the city and not the age group, serves the others."""
    source = io.match_sites(source, data, sites)
    keys = source.sites(sites)
    wanted = data.frame[sites].dropna().drop_duplicates()
    labels, needed = (pd.MultiIndex.from_frame(frame[keys].astype(object)) for frame in (source.frame, wanted))
    if (lacking := ~needed.isin(labels)).any():
        raise DataError(
            f"{source.name} has no row for {counted(len(absent := needed[lacking].unique()), 'site')}: "
            f"{first_few(', '.join(map(str, label)) for label in absent)}. Add them, spelled as in the data."
        )
    source, labels = source.take(is_used := labels.isin(needed)), labels[is_used]
    if (repeated := labels.duplicated(keep=False)).any():
        raise DataError(
            f"{source.name} has several rows for a site: {source.cite(source.frame[keys[0]], repeated)}. Keep one."
        )
    io.check_numbers(
        source, [name for name in measured if not io.match_column(name, keys)], genuine=files.genuine or ()
    )
    rows = source.frame.drop(columns=keys).iloc[np.asarray(labels.get_indexer(needed))]
    return pd.concat([wanted.reset_index(drop=True), rows.reset_index(drop=True)], axis=1)
