"""One factor's Python source, compiled so that it keeps to the calendar and to R's rules for missing values."""

import ast
import functools
from dataclasses import dataclass
from types import CodeType

import numpy as np

LEARNED = ("ns", "ps", "crossbasis", "scale", "center", "standardize", "bs", "cr", "cs", "cc", "poly")
CALLED = "_called_"  # functions get a prefix, so that `lag(x, lag)` can mean a function and a variable
LAGS = ("lag", "lag_mean")
ROW_WISE_FUNCTIONS = frozenset(
    (*LEARNED, *LAGS, "I", "C", "harmonic", "abs", "log", "log2", "log10", "exp", "exp2", "sqrt")
)
ROW_WISE_NUMPY = frozenset(("where", "clip", "round"))
ROW_WISE_METHODS = frozenset(("abs", "astype", "between", "clip", "day_name", "isin", "month_name", "round"))
ROW_WISE_ATTRIBUTES = frozenset(
    ("dt", "year", "quarter", "month", "day", "weekday", "day_of_week", "day_of_year", "dayofweek", "dayofyear")
)
BY_POSITION = frozenset(("shift", "rolling", "diff", "ewm", "roll", "pct_change"))


@dataclass(frozen=True)
class LearnedCall:
    """A call such as `ns(x, 4)`, whose basis is learned once from all of the data.

    Attributes:
        variable: The source of `x`.
        learner: The source of the call, with `_sample` in place of `x`.
    """

    key: str
    variable: str
    learner: str


@dataclass(frozen=True)
class Expression:
    """A compiled factor.

    Attributes:
        learned: Its learned calls, inner ones first.
        inputs: The columns that it reads, each within its lag, as source.
        whole_column: The first call, if any, whose value for a day may depend on other rows.
    """

    code: CodeType
    functions: frozenset[str]
    variables: frozenset[str]
    learned: tuple[LearnedCall, ...]
    inputs: frozenset[str]
    whole_column: str | None


@functools.lru_cache(maxsize=1024)
def compile_factor(source: str) -> Expression:
    """Raises ValueError or SyntaxError, with a reason, for source that cannot mean what its writer wants."""
    rewriter = _Rewriter()
    tree = ast.parse(source.strip(), mode="eval")
    inputs, whole_column = frozenset(_inputs(tree)), _whole_column(tree)
    code = compile(ast.fix_missing_locations(rewriter.visit(tree)), "<formula>", "eval")
    variables = frozenset(rewriter.variables - rewriter.bound)
    return Expression(code, frozenset(rewriter.functions), variables, tuple(rewriter.learned), inputs, whole_column)


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _is_column(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id.startswith("_column")


def _inputs(node: ast.AST) -> list[str]:
    if _is_column(node) or _called(node) in LAGS:
        return [ast.unparse(node)]
    return [found for child in ast.iter_child_nodes(node) for found in _inputs(child)]


def _whole_column(node: ast.AST) -> str | None:
    if not any(map(_is_column, ast.walk(node))):
        return None
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        if not _is_row_wise(node.func):
            return ast.unparse(node)
        if _called(node) in LEARNED:  # its other arguments were used once, to learn the basis
            children = list(node.args[:1])
    elif isinstance(node, ast.Subscript) or (
        isinstance(node, ast.Attribute) and node.attr not in ROW_WISE_ATTRIBUTES | ROW_WISE_METHODS
    ):
        return ast.unparse(node)
    return next(filter(None, map(_whole_column, children)), None)


def _is_row_wise(function: ast.expr) -> bool:
    if isinstance(function, ast.Name):
        return function.id in ROW_WISE_FUNCTIONS
    if not isinstance(function, ast.Attribute):
        return False
    if ast.unparse(function.value) == "np":
        return function.attr in ROW_WISE_NUMPY or isinstance(getattr(np, function.attr, None), np.ufunc)
    return function.attr in ROW_WISE_METHODS


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self) -> None:
        self.functions: set[str] = set()
        self.variables: set[str] = set()
        self.bound: set[str] = set()
        self.learned: list[LearnedCall] = []

    def visit_Name(self, node: ast.Name) -> ast.AST:
        (self.variables if isinstance(node.ctx, ast.Load) else self.bound).add(node.id)
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        self.bound.add(node.arg)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr in BY_POSITION:
            raise ValueError(f"{node.attr} goes by row and not by date. Use lag(x, k) or lag_mean(x, first, last)")
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise ValueError("^ is not a power in Python. Write ** instead")
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            return ast.BinOp(left, node.op, right)
        return ast.BinOp(_call("_number", left), node.op, _call("_number", right))  # else True + True is True

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) > 1 or isinstance(node.ops[0], ast.In | ast.NotIn | ast.Is | ast.IsNot):
            raise ValueError("compare one pair at a time, as in (x > 1) & (x < 5), or use x.isin([...])")
        operator = ast.Constant(type(node.ops[0]).__name__)
        return _call("_compare", operator, self.visit(node.left), self.visit(node.comparators[0]))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, key = _called(node), ast.unparse(node)
        if name in LEARNED and node.args and ast.unparse(node.args[0]) != "_sample":
            learner = ast.unparse(ast.Call(node.func, [ast.Name("_sample", ast.Load()), *node.args[1:]], node.keywords))
            variable, rewritten = ast.unparse(node.args[0]), self.visit(node.args[0])
            self.learned.append(LearnedCall(key, variable, learner))
            return _call("_basis", ast.Constant(key), rewritten)
        if name is not None:
            self.functions.add(name)
            node.func = ast.Name(CALLED + name, ast.Load())
        elif ast.unparse(node.func) == "np.where":
            node.func = ast.Name("_where", ast.Load())
        elif isinstance(node.func, ast.Attribute) and node.func.attr in ("between", "astype"):
            node.args = [node.func.value, *node.args]
            node.func = ast.Name(f"_{node.func.attr}", ast.Load())
        else:
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        return node
