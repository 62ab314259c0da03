"""From the options and the files to a formula and its data."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from envcc import io
from envcc._arguments import finite_number
from envcc.cli.cases import listed_cases, need_exposures
from envcc.cli.lost_rows import lost_rows, unkept_cases
from envcc.cli.modifiers import Modifier, read_modifiers
from envcc.cli.options import AdjustedModel, Files, FittedModel, ModelOptions
from envcc.cli.sources import column_names, daily_table, joined_name, own_names, read_files, tell_notes
from envcc.cli.terms import check_terms, lags_of, read_formula, written
from envcc.cli.values import read_given, read_per, read_texts
from envcc.errors import DataError
from envcc.formula.parsing import Formula
from envcc.io import FileTable, find_column
from envcc.models.checks.more_terms import season_term
from envcc.models.inference import COV_TYPES
from envcc.models.seasons import MAX_DF_PER_YEAR
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import MAX_SPAN
from envcc.series.linked import link_cases
from envcc.series.listed import OUTCOME
from envcc.study.analysis import Analysis
from envcc.study.names import Names

_PLAIN_CATEGORY = re.compile(r"C\(\s*\w+\s*[,)]")
_LAGGING = ("lag", "lag_mean", "crossbasis")


def read_analysis(files: Files, model: ModelOptions, designs: Sequence[Design] = ()) -> Analysis:
    """Read and check the files for this model. Names are matched whatever their letter case and stray spaces.

    A model that is built from options gets the weekday if one of the designs does not match on it.
    """
    cov_type = model.cov_type if isinstance(model, FittedModel) else "model"
    _check(model, files, cov_type)
    if model.cases and not model.formula:
        model = replace(model, outcome=model.outcome or OUTCOME)
    per = read_per(model.per)
    modifiers, tables = read_modifiers(model, files, read_files(files, cases=model.cases))
    known = list(dict.fromkeys([*column_names(tables), *[OUTCOME] * model.cases]))
    formula = read_formula(model, modifiers, known)
    matched = [name for design in designs for name in as_design(design).matched_columns]
    used = {name: find_column(name, known) for name in [*formula.columns, *matched]}
    labels, units = read_texts(model.label, "--label", known), read_texts(model.unit, "--unit", known)
    labels = {each.column: labels.get(each.named, each.named) for each in modifiers} | labels
    measured = [factor for factor in formula.factors if not _PLAIN_CATEGORY.match(factor)]
    numeric = [*(name for factor in measured for name in formula.placeholders(factor).values()), *matched]
    offset = None if model.offset is None else find_column(model.offset, known)
    analysis = replace(
        (_of_cases if model.cases else _of_counts)(tables, files, formula, used, numeric, offset, model.fill_zeros),
        formula=formula.text + (season := f" + {season_term(pairs=model.season)}" if model.season else ""),
        per=per,
        has_per=model.per is not None,
        cov_type=cov_type,
        given=_given(model, modifiers, formula),
        names=Names(_as_spelled(labels, used), _as_spelled(units, used)),
        df_per_year=model.df_per_year or None if isinstance(model, AdjustedModel) else None,
    )
    if model.formula:
        return analysis
    # Moving the exposure alone to the same day would part it from a term of --covariate that reads it too.
    exposure, own = analysis.exposure_columns[0], formula.terms[0][0]
    is_alone = all(factor == own or exposure not in formula.placeholders(factor).values() for factor in formula.factors)
    lags = lags_of(model)
    same_day = written(replace(model, lags=None), modifiers, known) + season if is_alone and lags else None
    return replace(analysis, lags=lags, max_lag=model.max_lag, same_day=same_day).for_designs(designs)


def _of_counts(
    tables: Sequence[FileTable],
    files: Files,
    formula: Formula,
    used: Mapping[str, str],
    numeric: Sequence[str],
    offset: str | None,
    fill_zeros: bool | None,
) -> Analysis:
    counts, required = list(formula.placeholders(formula.response).values()), [offset] if offset else []
    table = daily_table(
        tables, files, numeric, counts=counts, required=required, fill_zeros=fill_zeros, max_lag=_farthest(formula)
    )
    return Analysis(
        formula.text,
        _with_spellings(table.frame, used),
        site=tuple(find_column(name, table.frame.columns) for name in files.site or ()),
        offset=offset and joined_name(offset, table.frame.columns),
        notes=table.notes,
        step=table.step,
        lost=lost_rows(tables, files, formula),
    )


def _of_cases(
    tables: Sequence[FileTable],
    files: Files,
    formula: Formula,
    used: Mapping[str, str],
    numeric: Sequence[str],
    offset: str | None,
    fill_zeros: bool | None,
) -> Analysis:
    """A name that both the list and an exposure file have is the exposure file's, unless it says whose it is."""
    if fill_zeros is not None:
        raise DataError("With --cases every day of the exposures has a count, so leave out --fill-zeros.")
    if formula.name(formula.response) != OUTCOME:
        raise DataError(
            f"With --cases each row is one event, and the outcome is called {OUTCOME}, not "
            f"{formula.name(formula.response)}. To study some of the cases, choose them with --keep COLUMN=VALUE."
        )
    cases, *others = tables
    tell_notes(cases)
    used = {name: column for name, column in used.items() if name != OUTCOME}
    shared = {name: column for name, column in used.items() if any(own_names(table, [column]) for table in others)}
    own = {name: own_names(cases, [column])[0] for name, column in used.items() if name not in shared}
    io.check_numbers(cases, [own[name] for name in numeric if name in own], genuine=files.genuine or ())
    exposures = daily_table(others, files, numeric, required=[offset] if offset else [], max_lag=_farthest(formula))
    listed = _with_spellings(listed_cases(cases, exposures, files), own)
    linked = link_cases(
        listed, _with_spellings(exposures.frame, shared), site=exposures.sites(files.site), step=cases.step
    )
    return Analysis(
        formula.text,
        linked,
        site=tuple(find_column(name, listed.columns) for name in files.site or ()),
        offset=offset and joined_name(offset, exposures.frame.columns),
        notes=(*cases.notes, *exposures.notes),
        step=cases.step,
        lost=unkept_cases(cases, files),
    )


def _given(model: ModelOptions, modifiers: Sequence[Modifier], formula: Formula) -> dict[str, str] | None:
    """A band goes by the name of the column that was cut too."""
    columns = {each.named: each.column for each in modifiers}
    given = read_given(model.given, list(dict.fromkeys([*formula.columns, *columns]))) or {}
    return {columns.get(name, name): value for name, value in given.items()} or None


def _with_spellings(frame: pd.DataFrame, used: Mapping[str, str]) -> pd.DataFrame:
    """With each column under the model's own spelling too."""
    spelled = frame.copy(deep=False)
    for name, column in used.items():
        spelled[name] = frame[joined_name(column, frame.columns)]
    return spelled


def _as_spelled(texts: Mapping[str, str], used: Mapping[str, str]) -> dict[str, str]:
    return {**texts, **{name: texts[column] for name, column in used.items() if column in texts}}


def _check(model: ModelOptions, files: Files, cov_type: str) -> None:
    check_terms(model)
    if isinstance(model, AdjustedModel) and model.df_per_year is not None:
        finite_number("--df-per-year", model.df_per_year, 0, MAX_DF_PER_YEAR)
    if cov_type not in COV_TYPES:
        raise DataError(f"--cov-type cannot take {cov_type!r}. Use one of {', '.join(COV_TYPES)}.")
    if model.cases:
        need_exposures(files)


def _farthest(formula: Formula) -> int:
    return min(max(_reach(ast.parse(factor.strip())) for factor in formula.factors), MAX_SPAN)


def _reach(node: ast.AST) -> int:
    """The farthest day, before or after, that an expression's lags read."""
    inner = max(map(_reach, ast.iter_child_nodes(node)), default=0)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _LAGGING):
        return inner
    arguments = [*node.args[1:], *(given.value for given in node.keywords if given.arg not in ("argvar", "arglag"))]
    constants = (part.value for argument in arguments for part in ast.walk(argument) if isinstance(part, ast.Constant))
    return inner + max((days for days in constants if isinstance(days, int)), default=1)
