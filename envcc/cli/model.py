"""From the options and the files to a formula and its data."""

import ast
import re
from collections.abc import Sequence
from dataclasses import replace

from envcc._arguments import finite_number, whole_number
from envcc.cli.lost_rows import lost_rows
from envcc.cli.options import AdjustedModel, Files, FittedModel, Model
from envcc.cli.sources import column_names, daily_table, joined_name, read_files
from envcc.cli.values import read_given, read_per, read_run, read_texts
from envcc.errors import DataError, missing_column
from envcc.formula.evaluator import Evaluator
from envcc.formula.harmonics import MAX_PAIRS
from envcc.formula.parsing import Formula, quote
from envcc.io import find_column, match_column
from envcc.models.checks.more_terms import season_term
from envcc.models.inference import COV_TYPES
from envcc.models.seasons import MAX_DF_PER_YEAR
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.series.calendar import MAX_SPAN
from envcc.study.analysis import Analysis
from envcc.study.names import Names

_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()")
_PLAIN_CATEGORY = re.compile(r"C\(\s*\w+\s*[,)]")
_LAGGING = ("lag", "lag_mean", "crossbasis")


def read_analysis(files: Files, model: Model, designs: Sequence[Design] = ()) -> Analysis:
    """Read and check the files for this model. Names are matched whatever their letter case and stray spaces.

    A model that is built from options gets the weekday if one of the designs does not match on it.
    """
    cov_type = model.cov_type if isinstance(model, FittedModel) else "model"
    _check(model, cov_type)
    per, lags = read_per(model.per), read_run("0" if model.lags is None else model.lags, "--lags", "0 or 0-1")
    tables = read_files(files)
    known = column_names(tables)
    formula = _formula(model, lags, known)
    matched = [name for design in designs for name in as_design(design).matched_columns]
    offset = [] if model.offset is None else [find_column(model.offset, known)]
    used = {name: find_column(name, known) for name in [*formula.columns, *matched]}
    labels, units = read_texts(model.label, "--label", known), read_texts(model.unit, "--unit", known)
    measured = [factor for factor in formula.factors if not _PLAIN_CATEGORY.match(factor)]
    table = daily_table(
        tables,
        files,
        [*(name for factor in measured for name in formula.placeholders(factor).values()), *matched],
        counts=list(formula.placeholders(formula.response).values()),
        required=offset,
        fill_zeros=model.fill_zeros,
        max_lag=min(max(_reach(ast.parse(factor.strip())) for factor in formula.factors), MAX_SPAN),
    )
    frame = table.frame.copy(deep=False)
    for name, column in used.items():
        frame[name] = table.frame[joined_name(column, table.frame.columns)]
    season = f" + {season_term(pairs=model.season)}" if model.season else ""  # only now is the date named date
    analysis = Analysis(
        formula.text + season,
        frame,
        per=per,
        has_per=model.per is not None,
        cov_type=cov_type,
        given=read_given(model.given, formula.columns),
        site=tuple(find_column(name, table.frame.columns) for name in files.site or ()),
        offset=joined_name(offset[0], table.frame.columns) if offset else None,
        notes=table.notes,
        step=table.step,
        lost=lost_rows(tables, files, formula),
        names=Names(_as_spelled(labels, used), _as_spelled(units, used)),
        df_per_year=model.df_per_year or None if isinstance(model, AdjustedModel) else None,
    )
    if model.formula:
        return analysis
    # Moving the exposure alone to the same day would part it from a term of --covariate that reads it too.
    is_alone = (
        sum(any(analysis.exposure_columns[0] in analysis.columns_of(f) for f in term) for term in formula.terms) == 1
    )
    same_day = _written(model, range(1), known) + season if is_alone else None
    return replace(analysis, lags=lags, same_day=same_day).for_designs(designs)


def _as_spelled(texts: dict[str, str], used: dict[str, str]) -> dict[str, str]:
    """Also under the formula's own spelling of each column."""
    return texts | {name: texts[column] for name, column in used.items() if column in texts}


def _formula(model: Model, lags: range, known: list[str]) -> Formula:
    text = model.formula or _written(model, lags, known)
    formula = Formula.parse(text, [*known, *_other_spellings(text, known)])
    Evaluator.capture(formula, known, {})  # refuses a name that is neither a column nor a function
    if not formula.placeholders(formula.response):
        raise DataError(f"The outcome, left of the ~, must be a column of counts, not {formula.response}.")
    if model.adjust:
        alone = Formula.parse(_written(replace(model, adjust=None), lags, known), known)
        if formula.terms[0] != alone.terms[0]:
            raise DataError("--covariate (--adjust) may only add terms, and this one removes the exposure.")
    return formula


def _check(model: Model, cov_type: str) -> None:
    parts = {
        "--outcome": model.outcome,
        "--exposure": model.exposure,
        "--lags": model.lags,
        "--covariate (--adjust)": model.adjust,
    }
    if model.formula is not None and (given := [name for name, value in parts.items() if value is not None]):
        raise DataError(f"--formula is the whole model, so it cannot go with {' or '.join(given)}. Use one way.")
    if model.season is not None and whole_number("--season", model.season, 0, MAX_PAIRS) and model.formula is not None:
        raise DataError(
            f"--formula is the whole model, so it cannot go with --season. Write + {season_term(pairs=model.season)} "
            "in the formula."
        )
    if isinstance(model, AdjustedModel) and model.df_per_year is not None:
        finite_number("--df-per-year", model.df_per_year, 0, MAX_DF_PER_YEAR)
    if not model.formula and not (model.outcome and model.exposure):
        raise DataError('Name the columns with --outcome and --exposure, or give --formula "death ~ pm10".')
    if cov_type not in COV_TYPES:
        raise DataError(f"--cov-type cannot take {cov_type!r}. Use one of {', '.join(COV_TYPES)}.")
    if not all(term.strip() for term in model.adjust or ()):
        raise DataError('--covariate (--adjust) needs a column or a term, such as "ns(temp, 4)".')


def _written(model: Model, lags: range, known: list[str]) -> str:
    """The formula that the options spell. A `--covariate` that is a column's name is that column, and never code."""
    if "(" in (model.exposure or "") and match_column(model.exposure, known) is None:
        raise missing_column(model.exposure, known, "For a term such as ns(temp, 4), use --formula.")
    outcome, exposure = (quote(find_column(name, known)) for name in (model.outcome, model.exposure))
    if len(lags) > 1:
        exposure = f"lag_mean({exposure}, {lags[0]}, {lags[-1]})"
    elif lags[0]:
        exposure = f"lag({exposure}, {lags[0]})"
    adjusted = [quote(name) if (name := match_column(term, known)) else term.strip() for term in model.adjust or ()]
    return f"{outcome} ~ {' + '.join([exposure, *adjusted])}"


def _other_spellings(text: str, known: list[str]) -> list[str]:
    """The formula's names that are columns in another letter case."""
    names = set[str]()
    for quoted, bare in _NAME.findall(text):
        parts = bare.split(".")
        names |= {quoted, *(".".join(parts[:length]) for length in range(1, len(parts) + 1))}
    return [name for name in sorted(names - {"", *known}) if match_column(name, known)]


def _reach(node: ast.AST) -> int:
    """The farthest day, before or after, that an expression's lags read."""
    inner = max(map(_reach, ast.iter_child_nodes(node)), default=0)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _LAGGING):
        return inner
    arguments = [*node.args[1:], *(given.value for given in node.keywords if given.arg not in ("argvar", "arglag"))]
    constants = (part.value for argument in arguments for part in ast.walk(argument) if isinstance(part, ast.Constant))
    return inner + max((days for days in constants if isinstance(days, int)), default=1)
