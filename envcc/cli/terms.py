"""The formula that the model's options spell."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from envcc._arguments import whole_number
from envcc.cli.modifiers import Modifier
from envcc.cli.options import ModelOptions
from envcc.cli.values import read_rising, read_run
from envcc.errors import DataError, missing_column
from envcc.formula.evaluator import Evaluator
from envcc.formula.harmonics import MAX_PAIRS
from envcc.formula.knots import MAX_COLUMNS, MAX_LAG_WINDOW
from envcc.formula.parsing import Formula, quote
from envcc.io import find_column, match_column
from envcc.models.checks.more_terms import season_term

_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()")
_RIVALS = [("--lags", "--max-lag"), ("--exposure-df", "--knot-percentiles"), ("--lag-df", "--lag-logknots")]


def check_terms(model: ModelOptions) -> None:
    """Refuse what is wrong with the options whatever the files hold."""
    parts = {
        "--outcome": model.outcome,
        "--exposure": model.exposure,
        "--lags": model.lags,
        "--covariate (--adjust)": model.adjust,
        "--modifier": model.modifier,
        "--exposure-df": model.exposure_df,
        "--knot-percentiles": model.knot_percentiles,
        "--max-lag": model.max_lag,
        "--lag-df": model.lag_df,
        "--lag-logknots": model.lag_logknots,
    }
    given = [name for name, value in parts.items() if value is not None]
    if model.formula is not None and given:
        raise DataError(f"--formula is the whole model, so it cannot go with {' or '.join(given)}. Use one way.")
    if model.season is not None and whole_number("--season", model.season, 0, MAX_PAIRS) and model.formula is not None:
        raise DataError(
            f"--formula is the whole model, so it cannot go with --season. Write + {season_term(pairs=model.season)} "
            "in the formula."
        )
    if not model.formula and not ((model.outcome or model.cases) and model.exposure):
        raise DataError(
            'Name the columns with --outcome and --exposure, or give --formula "death ~ pm10". If each row of the '
            "file is one case, give --cases in place of --outcome."
        )
    if not all(term.strip() for term in model.adjust or ()):
        raise DataError('--covariate (--adjust) needs a column or a term, such as "ns(temp, 4)".')
    for first, second in _RIVALS:
        if first in given and second in given:
            raise DataError(f"{first} and {second} are two ways to model the same thing. Give one.")
    if model.max_lag is None and (shapes := [name for name in _RIVALS[-1] if name in given]):
        raise DataError(f"{shapes[0]} shapes a distributed lag. Give its last lag too, as in --max-lag 21.")
    exposure_term(model, "x")


def lags_of(model: ModelOptions) -> range | None:
    """The lags that the exposure is a mean over, unless it is a distributed lag or has a formula of its own."""
    if model.formula or model.max_lag is not None:
        return None
    return read_run("0" if model.lags is None else model.lags, "--lags", "0 or 0-1")


def read_formula(model: ModelOptions, modifiers: Sequence[Modifier], known: list[str]) -> Formula:
    """Without the terms of the date, which may not yet have its name."""
    text = model.formula or written(model, modifiers, known)
    formula = Formula.parse(text, [*known, *(name for name in names_in(text, known) if name not in known)])
    Evaluator.capture(formula, known, {})  # refuses a name that is neither a column nor a function
    if not formula.placeholders(formula.response):
        raise DataError(f"The outcome, left of the ~, must be a column of counts, not {formula.response}.")
    if model.adjust:
        alone = Formula.parse(written(replace(model, adjust=None), (), known), known)
        if formula.name(*formula.terms[0]) != alone.name(*alone.terms[0]):
            raise DataError("--covariate (--adjust) may only add terms, and this one removes the exposure.")
    return formula


def written(model: ModelOptions, modifiers: Sequence[Modifier], known: list[str]) -> str:
    """A `--covariate` that is a column's name is that column, and never code."""
    if "(" in (model.exposure or "") and match_column(model.exposure, known) is None:
        advice = "For a curve, name the column and add --exposure-df 4. For any other term, use --formula."
        raise missing_column(model.exposure, known, advice)
    outcome, column = (quote(find_column(name, known)) for name in (model.outcome, model.exposure))
    exposure = exposure_term(model, column)
    products = [f"{exposure}:{each.term}" for each in modifiers]
    own_effects = [each.term for each in modifiers if each.varies]
    adjusted = [quote(name) if (name := match_column(term, known)) else term.strip() for term in model.adjust or ()]
    return f"{outcome} ~ {' + '.join(dict.fromkeys([exposure, *products, *own_effects]))}" + "".join(
        f" + {term}" for term in adjusted
    )


def exposure_term(model: ModelOptions, column: str) -> str:
    if (lags := lags_of(model)) is None:
        return column if model.formula else _crossbasis(model, column)
    if len(lags) > 1:
        column = f"lag_mean({column}, {lags[0]}, {lags[-1]})"
    elif lags[0]:
        column = f"lag({column}, {lags[0]})"
    return "ns({}, {}={})".format(column, *spline) if (spline := _spline(model, column)) else column


def names_in(text: str, known: Iterable[str]) -> list[str]:
    """The names in a formula's text that are columns, in any letter case."""
    names, known = set[str](), list(known)
    for quoted, bare in _NAME.findall(text):
        parts = bare.split(".")
        names |= {quoted, *(".".join(parts[:length]) for length in range(1, len(parts) + 1))}
    return [name for name in sorted(names - {""}) if name in known or match_column(name, known)]


def _spline(model: ModelOptions, variable: str) -> tuple[str, str] | None:
    """The argument that shapes the exposure's natural spline, and its value."""
    if model.exposure_df is not None:
        return "df", str(whole_number("--exposure-df", model.exposure_df, 2, MAX_COLUMNS))
    if model.knot_percentiles is None:
        return None
    example = "rising percentiles between 0 and 100, as in 10,75,90"
    percentiles = read_rising(model.knot_percentiles, "--knot-percentiles", example)
    if percentiles[0] <= 0 or percentiles[-1] >= 100 or percentiles[-1] < 1:
        raise DataError(f"--knot-percentiles cannot take {model.knot_percentiles!r}. Give {example}.")
    return "knots", f"{variable}.quantile([{', '.join(f'{each / 100:.12g}' for each in percentiles)}])"


def _crossbasis(model: ModelOptions, column: str) -> str:
    last = whole_number("--max-lag", model.max_lag, 1, MAX_LAG_WINDOW)
    by_value = "'fun': 'ns', '{}': {}".format(*spline) if (spline := _spline(model, column)) else "'fun': 'lin'"
    by_lag = "'fun': 'integer'"
    if model.lag_df is not None:
        by_lag = f"'fun': 'ns', 'df': {whole_number('--lag-df', model.lag_df, 2, last + 1)}"
    elif model.lag_logknots is not None:
        knots = whole_number("--lag-logknots", model.lag_logknots, 1, MAX_COLUMNS)
        if knots > last - 1:
            raise DataError(f"The lags 0 to {last} are too few for --lag-logknots {knots}. Lower it, or leave it out.")
        by_lag = f"'fun': 'ns', 'knots': logknots({last}, {knots})"
    return f"crossbasis({column}, lag={last}, argvar={{{by_value}}}, arglag={{{by_lag}}})"
