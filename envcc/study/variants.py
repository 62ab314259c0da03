"""Formulas like a study's own, with other lags or another control of season."""

import ast
from collections.abc import Callable, Iterable, Sequence

from envcc.formula.expressions import LAGS, called, is_column
from envcc.formula.parsing import Formula
from envcc.formula.readings import readings
from envcc.models.checks.more_terms import season_term
from envcc.study.findings import Findings

WINDOWS = ((0, 0), (1, 1), (0, 1), (0, 3))
LONGEST_LAG_SHARES = (2 / 3, 4 / 3)

Change = Callable[[ast.expr], ast.expr | None]


def other_lags(findings: Findings) -> dict[tuple[int, int], str]:
    """Formulas by their first and last lag: a shorter and a longer distributed lag, or else some usual means."""
    exposure, formula, model = findings.exposure, findings.analysis.parsed, findings.model
    if not exposure.lags:
        return {}
    first, last = exposure.lags[0], exposure.lags[-1]
    if exposure.is_distributed:
        ends = (round(share * last) for share in LONGEST_LAG_SHARES)
        found = {(first, end): _rewritten(formula, _ending_at(exposure.lead.factor, end)) for end in ends}
        return {lags: text for lags, text in found.items() if first < lags[1] != last and text}
    sources = [source for source in readings(model.evaluator, exposure.lead.factor) if is_column(source)]
    sources = [source for source in sources if exposure.column in (None, formula.name(source))]
    if len(sources) != 1 or formula.name(sources[0]) == "date":
        return {}
    read = {lags for factor in formula.factors if (lags := readings(model.evaluator, factor).get(sources[0]))}
    if len(read) > 1 or (first < last and exposure.lead.factor.count(sources[0]) > 1):  # it combines lags itself
        return {}
    can_average = exposure.kind != "columns" and model.observed.profile(formula.name(sources[0])).is_measurement
    windows = [window for window in WINDOWS if window != (first, last) and (can_average or window[0] == window[1])]
    return {window: text for window in windows if (text := _rewritten(formula, _moved_to(sources[0], *window)))}


def other_season(formula: Formula) -> tuple[str, str]:
    """The words and the formula of the model with harmonics of the year or, if it has some, without them."""
    rest = [term for term in formula.terms[1:] if not all(_calls(factor, "harmonic") for factor in term)]
    if len(rest) < len(formula.terms) - 1:
        return "without the harmonics of the year", formula_text(formula, [formula.terms[0], *rest])
    return "with three harmonics of the year", f"{formula.text} + {season_term()}"


def _calls(factor: str, function: str) -> bool:
    return called(ast.parse(factor, mode="eval").body) == function


def _moved_to(column: str, first: int, last: int) -> Change:
    new = f"lag_mean({column}, {first}, {last})" if first < last else f"lag({column}, {first})" if first else column

    def change(node: ast.expr) -> ast.expr | None:
        if called(node) in LAGS and isinstance(node, ast.Call) and node.args:
            node = node.args[0]
        return ast.parse(new, mode="eval").body if ast.unparse(node) == column else None

    return change


def _ending_at(factor: str, end: int) -> Change:
    """A cross-basis with another longest lag. Knots that were placed from the lag, as by `logknots`, follow it."""

    def moved(node: ast.expr) -> ast.expr:
        if isinstance(node, ast.List | ast.Tuple) and node.elts:
            return ast.List([*node.elts[:-1], ast.Constant(end)], ast.Load())
        return ast.Constant(end)

    def change(call: ast.expr) -> ast.expr | None:
        if not isinstance(call, ast.Call) or called(call) != "crossbasis" or ast.unparse(call) not in factor:
            return None
        call.args[1:2] = map(moved, call.args[1:2])
        for keyword in call.keywords:
            keyword.value = moved(keyword.value) if keyword.arg == "lag" else keyword.value
        for node in ast.walk(call):
            if isinstance(node, ast.Call) and called(node) == "logknots" and node.args:
                node.args[0] = moved(node.args[0])
        return call

    return change


def _rewritten(formula: Formula, change: Change) -> str:
    """The text of the formula with each part that `change` knows replaced; empty if it knows none."""

    class Rewriter(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            return (change(node) if isinstance(node, ast.expr) else None) or self.generic_visit(node)

    terms = [tuple(ast.unparse(Rewriter().visit(ast.parse(f, mode="eval"))) for f in term) for term in formula.terms]
    return "" if tuple(terms) == formula.terms else formula_text(formula, terms)


def formula_text(formula: Formula, terms: Iterable[Sequence[str]]) -> str:
    def written(factor: str) -> str:
        is_whole = isinstance(ast.parse(factor, mode="eval").body, ast.Name | ast.Call)
        return formula.name(f" {factor}" if is_whole else f"I({factor})").strip()  # the space has a name quoted

    return f"{written(formula.response)} ~ {' + '.join(':'.join(map(written, term)) for term in terms)}"
