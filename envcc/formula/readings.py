"""What a factor reads: which variables, on which days. It is found from the computation, not from the spelling."""

import ast
import functools
from collections.abc import Collection, Iterator

from envcc.errors import DataError
from envcc.formula.crossbasis import CrossBasis
from envcc.formula.evaluator import Evaluator
from envcc.formula.expressions import BASES, LAGS, LEARNED, called, is_column, parse, reads_a_column

Readings = dict[str, frozenset[int]]


def readings(evaluator: Evaluator, source: str, variables: Collection[str] = (), spread: bool = True) -> Readings:
    """The lags at which `source` reads each column, or each of the parts of it that are named in `variables`.

    Without `spread`, a cross-basis counts as reading its argument on the day itself.
    """

    tree, sources = _parts(source)

    def walk(
        node: ast.AST, lags: frozenset[int], loops: list[ast.comprehension]
    ) -> Iterator[tuple[str, frozenset[int]]]:
        if node not in sources or (text := sources[node]) in evaluator.constants:
            return
        if text in variables or is_column(text):
            yield text, lags
            return
        children: list[ast.AST] = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call) and node.args and called(node) in (*LAGS, *LEARNED):
            window: Collection[int] = [0]
            children = [node.args[0]]
            if called(node) in LAGS:
                window = _window(evaluator, node, loops)
            elif spread and isinstance(basis := evaluator.bases.get(text), CrossBasis):
                window = basis.lags
            lags = frozenset(outer + inner for outer in lags for inner in window)
        for child in children:
            yield from walk(child, lags, [*loops, *getattr(node, "generators", ())])

    found: Readings = {}
    for variable, lags in walk(tree, frozenset([0]), []):
        found[variable] = found.get(variable, frozenset()) | lags
    return found


@functools.lru_cache(maxsize=1024)
def basis_of(source: str) -> str | None:
    """The outermost spline, polynomial or cross-basis in a factor."""
    return None if (call := _basis_call(source)) is None else ast.unparse(call)


def _basis_call(source: str) -> ast.Call | None:
    calls = (node for node in ast.walk(parse(source)) if isinstance(node, ast.Call) and called(node) in BASES)
    return next(calls, None)


@functools.lru_cache(maxsize=1024)
def argument_of(source: str) -> str:
    """What a factor's basis is applied to; for plain arithmetic, the arithmetic itself. Either is without `I()`."""
    node = parse(source) if (call := _basis_call(source)) is None else call.args[0]
    while isinstance(node, ast.Call) and called(node) in ("I", "C") and node.args:
        node = node.args[0]
    return ast.unparse(node)


def parts_of(source: str) -> list[str]:
    """The factor and each expression in it that reads a column, outer ones first."""
    return [text for node, text in _parts(source)[1].items() if isinstance(node, ast.expr)]


@functools.lru_cache(maxsize=1024)
def _parts(source: str) -> tuple[ast.expr, dict[ast.AST, str]]:
    """A factor's tree, and the source of each node that reads a column. Neither may be changed."""
    tree = parse(source)
    return tree, {node: ast.unparse(node) for node in ast.walk(tree) if reads_a_column(node)}


def _window(evaluator: Evaluator, call: ast.Call, loops: list[ast.comprehension]) -> set[int]:
    """The lags of a call of `lag` or `lag_mean`, over every turn of the comprehensions that it stands in."""
    settings = ast.Call(ast.Name("_window", ast.Load()), call.args[1:], call.keywords)
    source = ast.unparse(ast.ListComp(settings, loops) if loops else ast.List([settings], ast.Load()))
    try:
        windows = evaluator.constant(source, _window=_lag if called(call) == "lag" else _lag_mean)
    except NameError:
        name = evaluator.formula.name(ast.unparse(call))
        raise DataError(f"Cannot tell which days {name} reads. Write its lags as numbers.") from None
    return {lag for window in windows for lag in window}


def _lag(k: int = 1) -> range:
    return range(int(k), int(k) + 1)


def _lag_mean(first: int, last: int) -> range:
    return range(int(first), int(last) + 1)
