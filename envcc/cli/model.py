"""From the options and the files to a formula and its data."""

import ast
import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from envcc.cli.options import Files, Model
from envcc.cli.sources import column_names, daily_table, joined_name, read_files
from envcc.cli.values import read_per, read_run
from envcc.errors import DataError, missing_column
from envcc.io import find_column, match_column
from envcc.models.inference import COV_TYPES
from envcc.referents import Design, TimeStratified
from envcc.report.analysis import Analysis
from envcc.series.calendar import MAX_SPAN
from envcc.series.formula import Formula, quote
from envcc.series.prepare import Request

_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()")
_PLAIN_CATEGORY = re.compile(r"C\(\s*\w+\s*[,)]")
_LAGGING = ("lag", "lag_mean", "crossbasis")


def read_analysis(files: Files, model: Model, designs: Sequence[Design] = ()) -> Analysis:
    """Read and check the files for this model. Names are matched whatever their letter case and stray spaces."""
    _check(model)
    per, lags = read_per(model.per), read_run("0" if model.lags is None else model.lags, "--lags", "0 or 0-1")
    tables = read_files(files)
    known = column_names(tables)
    text = model.formula or _written(model, lags, known)
    spellings = {name: name for name in known} | _other_spellings(text, known)
    formula = Formula.parse(text, spellings)
    if (
        model.adjust
        and formula.terms[0] != Formula.parse(_written(replace(model, adjust=None), lags, known), known).terms[0]
    ):
        raise DataError("--adjust may only add terms, and this one removes the exposure.")
    Request.parse(text, pd.DataFrame(columns=known).assign(**dict.fromkeys(formula.columns)))  # names an unknown one
    matched = [name for design in designs if isinstance(design, TimeStratified) for name in design.match or ()]
    offset = [] if model.offset is None else [find_column(model.offset, known)]
    used = {name: spellings[name] for name in formula.columns} | {name: find_column(name, known) for name in matched}
    outcome, counts = formula.bare_column(formula.response), formula.placeholders(formula.response).values()
    numeric = [
        name
        for factor in formula.factors
        if not _PLAIN_CATEGORY.match(factor)
        for name in formula.placeholders(factor).values()
    ]
    table = daily_table(
        tables,
        files,
        [used[name] for name in numeric + matched],
        outcome=None if outcome is None else used[outcome],
        required=[*(used[name] for name in counts), *offset],
        fill_zeros=model.fill_zeros,
        max_lag=min(max(_reach(ast.parse(factor.strip())) for factor in formula.factors), MAX_SPAN),
    )
    frame = table.frame.copy(deep=False)
    for name, column in used.items():
        frame[name] = table.frame[joined_name(column, table.frame.columns)]
    analysis = Analysis(
        text,
        frame,
        per=per,
        cov_type=model.cov_type,
        site=tuple(find_column(name, table.frame.columns) for name in dict.fromkeys(files.site or ())),
        offset=joined_name(offset[0], table.frame.columns) if offset else None,
        notes=table.notes,
    )
    return analysis if model.formula else replace(analysis, lags=lags, same_day=_written(model, range(1), known))


def _check(model: Model) -> None:
    parts = {"--outcome": model.outcome, "--exposure": model.exposure, "--lags": model.lags, "--adjust": model.adjust}
    if model.formula is not None and (given := [name for name, value in parts.items() if value is not None]):
        raise DataError(f"--formula is the whole model, so it cannot go with {' or '.join(given)}. Use one way.")
    if not model.formula and not (model.outcome and model.exposure):
        raise DataError('Name the columns with --outcome and --exposure, or give --formula "death ~ pm10".')
    if model.cov_type not in COV_TYPES:
        raise DataError(f"--cov-type cannot take {model.cov_type!r}. Use one of {', '.join(COV_TYPES)}.")
    if not all(term.strip() for term in model.adjust or ()):
        raise DataError('--adjust needs a column or a term, such as "ns(temp, 4)".')


def _written(model: Model, lags: range, known: list[str]) -> str:
    """The formula that the options spell. An `--adjust` that is a column's name is that column, and never code."""
    if "(" in (model.exposure or "") and match_column(model.exposure, known) is None:
        raise missing_column(model.exposure, known, "For a term such as ns(temp, 4), use --formula.")
    outcome, exposure = (quote(find_column(name, known)) for name in (model.outcome, model.exposure))
    if len(lags) > 1:
        exposure = f"lag_mean({exposure}, {lags[0]}, {lags[-1]})"
    elif lags[0]:
        exposure = f"lag({exposure}, {lags[0]})"
    adjusted = [quote(name) if (name := match_column(term, known)) else term.strip() for term in model.adjust or ()]
    return f"{outcome} ~ {' + '.join([exposure, *adjusted])}"


def _other_spellings(text: str, known: list[str]) -> dict[str, str]:
    """The columns that the formula names in another letter case."""
    names = set[str]()
    for quoted, bare in _NAME.findall(text):
        parts = bare.split(".")
        names |= {quoted, *(".".join(parts[:length]) for length in range(1, len(parts) + 1))}
    return {name: found for name in names - {"", *known} if (found := match_column(name, known))}


def _reach(node: ast.AST) -> int:
    """The farthest day, before or after, that an expression's lags read."""
    inner = max(map(_reach, ast.iter_child_nodes(node)), default=0)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _LAGGING):
        return inner
    arguments = [*node.args[1:], *(given.value for given in node.keywords if given.arg not in ("argvar", "arglag"))]
    constants = (part.value for argument in arguments for part in ast.walk(argument) if isinstance(part, ast.Constant))
    return inner + max((days for days in constants if isinstance(days, int)), default=1)
