"""One factor's Python source, compiled so that it keeps to the calendar and to the rules for missing values."""

import ast
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType

import numpy as np

ARITHMETIC = ("scale", "center", "standardize")
BASES = ("ns", "ps", "crossbasis", "bs", "cr", "cs", "cc", "poly")
LEARNED = (*BASES, *ARITHMETIC)
LAGS = ("lag", "lag_mean")
CALLED = "_called_"  # functions get a prefix, so that `lag(x, lag)` can mean a function and a variable

_TESTS_OF_MISSING = frozenset(("isna", "isnull", "isnan", "isfinite", "notna", "notnull"))
_FILLS_BY_ROW = frozenset(("interpolate", "ffill", "bfill"))
_FILLS = frozenset(("fillna", "nan_to_num", "combine_first")) | _FILLS_BY_ROW
_RUNNING = frozenset(("cumsum", "cumprod", "cummax", "cummin", "expanding")) | _FILLS_BY_ROW
_BY_POSITION = frozenset(("shift", "rolling", "diff", "ewm", "roll", "pct_change", "gradient", "convolve"))
_LOOKUPS = frozenset(("isin", "map", "replace", "digitize", "cut", "interp", "searchsorted"))
_KEEP_MISSING_ALONE = frozenset((*LAGS, "I", "C", "harmonic"))

_OF_HISTORIES = ("_side_by_side", "_every_value")

_ROW_WISE_FUNCTIONS = frozenset(
    (*LEARNED, *_KEEP_MISSING_ALONE, "abs", "pow", "round", "log", "log2", "log10", "exp", "exp2", "sqrt")
)
_ROW_WISE_NUMPY = frozenset(("where", "clip", "round", "digitize", "select", "isin", "nan_to_num"))
_ROW_WISE_MEMBERS = _TESTS_OF_MISSING | {
    *("abs", "astype", "between", "clip", "fillna", "isin", "map", "mask", "replace", "round", "where"),
    *("gt", "ge", "lt", "le", "eq", "ne", "add", "sub", "mul", "div", "pow"),
    *("dt", "year", "quarter", "month", "day", "hour", "weekday", "day_of_week", "day_of_year", "dayofweek"),
    *("dayofyear", "days", "day_name", "month_name", "str", "contains", "startswith", "endswith", "lower", "upper"),
}
_COLUMN = re.compile(r"_column\d+_")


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
        whole_column: Its parts whose value may depend on other rows, outer ones first.
        runs_down_rows: A method in it, such as `interpolate`, that would run from one site into the next.
    """

    code: CodeType
    functions: frozenset[str]
    variables: frozenset[str]
    learned: tuple[LearnedCall, ...]
    whole_column: tuple[str, ...]
    runs_down_rows: str | None


@functools.lru_cache(maxsize=1024)
def compile_factor(source: str, replaced: frozenset[str] = frozenset()) -> Expression:
    """Raises ValueError or SyntaxError, with a reason, for source that cannot mean what its writer wants.

    The parts whose source is in `replaced` are not computed, but looked up in `_replaced`.
    """
    rewriter, tree = _Rewriter(replaced), parse(source)
    if isinstance(tree, ast.List) and reads_a_column(tree) and source not in replaced:
        tree = tree.elts[0]  # a history's place on a curve's axis is its latest exposure, as a day's is its own
    whole_column, members = tuple(_whole_column(tree, replaced)), _members(tree)
    running = None if "groupby" in members else min(members & _RUNNING, default=None)
    code = compile(ast.fix_missing_locations(ast.Expression(rewriter.visit(tree))), "<formula>", "eval")
    variables = frozenset(rewriter.variables - rewriter.bound)
    return Expression(code, frozenset(rewriter.functions), variables, tuple(rewriter.learned), whole_column, running)


def parse(source: str) -> ast.expr:
    return ast.parse(source.strip(), mode="eval").body


def called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def is_history(source: str) -> bool:
    """Whether it is the `[x0, x1, ...]` of a cross-basis, with a column for each lag."""
    return isinstance(parse(source), ast.List)


def is_column(source: str) -> bool:
    return _COLUMN.fullmatch(source) is not None


def reads_a_column(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) and is_column(part.id) for part in ast.walk(node))


def grouping_columns(source: str) -> list[str]:
    """The `g` of `x.groupby(g)` or of its `transform`, whose value for a row depends on that row's group alone."""
    match parse(source):
        case ast.Call(func=ast.Attribute(attr="transform", value=inner)):
            return grouping_columns(ast.unparse(inner))
        case ast.Call(func=ast.Attribute(attr="groupby"), args=[keys, *_]):
            return [ast.unparse(key) for key in (keys.elts if isinstance(keys, ast.List) else [keys])]
    return []


def _members(node: ast.AST) -> set[str]:
    return {part.attr for part in ast.walk(node) if isinstance(part, ast.Attribute)}


def _whole_column(node: ast.AST, replaced: frozenset[str]) -> Iterator[str]:
    if not reads_a_column(node) or (replaced and ast.unparse(node) in replaced):
        return
    children: list[ast.AST] = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        if not _is_row_wise(node.func) and not _cuts_at_stated_edges(node):
            yield ast.unparse(node)
        if called(node) in LEARNED:  # its other arguments were used once, to learn the basis
            children = list(node.args[:1])
        elif isinstance(node.func, ast.Attribute):
            children[0] = node.func.value
    elif isinstance(node, ast.Subscript) or (isinstance(node, ast.Attribute) and node.attr not in _ROW_WISE_MEMBERS):
        yield ast.unparse(node)
    for child in children:
        yield from _whole_column(child, replaced)


def _is_row_wise(function: ast.expr) -> bool:
    if isinstance(function, ast.Name):
        return function.id in _ROW_WISE_FUNCTIONS
    if not isinstance(function, ast.Attribute):
        return False
    if ast.unparse(function.value) == "np":
        return function.attr in _ROW_WISE_NUMPY or isinstance(getattr(np, function.attr, None), np.ufunc)
    return function.attr in _ROW_WISE_MEMBERS


def _cuts_at_stated_edges(call: ast.Call) -> bool:
    """`pd.cut` with a number of bins takes its edges from the column's range."""
    bins = [*call.args[1:2], *(given.value for given in call.keywords if given.arg == "bins")]
    return ast.unparse(call.func) == "pd.cut" and any(isinstance(each, ast.List | ast.Tuple) for each in bins)


def _refuse_by_position(member: str) -> None:
    if member in _BY_POSITION:
        raise ValueError(f"{member} goes by row and not by date. Use lag(x, k) or lag_mean(x, first, last)")


def _check_history(call: ast.Call, columns: ast.List | ast.Tuple) -> None:
    if called(call) != "crossbasis" or isinstance(columns, ast.Tuple):
        raise ValueError("only crossbasis takes several columns, and as a list: crossbasis([x0, x1, x2], ...)")
    read = {frozenset(_COLUMN.findall(ast.unparse(each))) for each in columns.elts} - {frozenset()}
    if len(read) < max(len(columns.elts), 2):
        raise ValueError("the list needs a different column for each lag. For one column, write crossbasis(x, lag=3)")


def _call(name: str, *arguments: ast.expr | str | bool) -> ast.Call:
    nodes = [argument if isinstance(argument, ast.expr) else ast.Constant(argument) for argument in arguments]
    return ast.Call(ast.Name(name, ast.Load()), nodes, [])


class _Rewriter(ast.NodeTransformer):
    """Sends each operation on a column through `envcc.formula.operators`, and leaves all others as they are."""

    def __init__(self, replaced: frozenset[str]) -> None:
        self.replaced = replaced
        self.functions: set[str] = set()
        self.variables: set[str] = set()
        self.bound: set[str] = set()
        self.learned: list[LearnedCall] = []

    def visit(self, node: ast.AST) -> ast.expr:
        if self.replaced and isinstance(node, ast.expr) and (source := ast.unparse(node)) in self.replaced:
            return _call("_replaced", source)
        return super().visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        (self.variables if isinstance(node.ctx, ast.Load) else self.bound).add(node.id)
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        self.bound.add(node.arg)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node.value) != "contr":
            _refuse_by_position(node.attr)
        return self.generic_visit(node)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        if reads_a_column(node):
            raise ValueError("'and' and 'or' do not work on columns. Write (x > 1) & (x < 5), or | for 'or'")
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not reads_a_column(node):
            return self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            raise ValueError("'not' does not work on a column. Write ~(x > 1)")
        return _call("_operate", type(node.op).__name__, self.visit(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and not (reads_a_column(node.left) and reads_a_column(node.right)):
            raise ValueError("^ is not a power in Python. Write ** instead")
        if not reads_a_column(node):
            return self.generic_visit(node)
        return _call("_operate", type(node.op).__name__, self._operand(node.left), self._operand(node.right))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if not reads_a_column(node):
            return self.generic_visit(node)
        if len(node.ops) > 1 or isinstance(node.ops[0], ast.In | ast.NotIn | ast.Is | ast.IsNot):
            raise ValueError("compare one pair at a time, as in (x > 1) & (x < 5), or use x.isin([...])")
        return _call("_operate", type(node.ops[0]).__name__, *map(self._operand, (node.left, *node.comparators)))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, key = called(node), ast.unparse(node)
        if name in LEARNED and node.args and ast.unparse(node.args[0]) != "_sample":
            return self._learned(node, key)
        if name in _OF_HISTORIES:
            node.args = [self.visit(each) for each in node.args]
            return node
        is_wrapped = reads_a_column(node) and name not in _KEEP_MISSING_ALONE and name not in LEARNED
        member = getattr(node.func, "attr", None)
        keeps_missing = member not in _FILLS and not _members(node) & _TESTS_OF_MISSING
        leading: list[ast.expr] = []
        if name is not None:
            self.functions.add(name)
            node.func = ast.Name(CALLED + name, ast.Load())
        elif is_wrapped and isinstance(node.func, ast.Attribute) and reads_a_column(node.func.value):
            receiver: ast.expr = node.func.value
            path: str = node.func.attr
            _refuse_by_position(path)
            if isinstance(receiver, ast.Attribute) and receiver.attr in ("str", "dt", "cat"):
                path = f"{receiver.attr}.{path}"
                receiver = receiver.value
            node.func, leading = _call("_method", path), [self.visit(receiver)]
        else:
            node.func = self.visit(node.func)
        visit = self.visit
        if is_wrapped and member not in _LOOKUPS:
            visit = functools.partial(self._operand, aligns=member is not None)
        node.args = [*leading, *map(visit, node.args)]
        node.keywords = [ast.keyword(given.arg, visit(given.value)) for given in node.keywords]
        if is_wrapped:
            node.func = _call("_row_wise", node.func, keeps_missing)
        return node

    def _learned(self, node: ast.Call, key: str) -> ast.expr:
        (argument, *others), keywords = node.args, node.keywords
        variable = ast.unparse(argument)
        if isinstance(argument, ast.List | ast.Tuple) and reads_a_column(argument):
            _check_history(node, argument)
            keywords = [*keywords, ast.keyword("columns", ast.Constant(len(argument.elts)))]
            if variable not in self.replaced:
                argument = _call("_side_by_side", *argument.elts)
            variable = f"_every_value({variable})"
        learner = ast.unparse(ast.Call(node.func, [ast.Name("_sample", ast.Load()), *others], keywords))
        rewritten = self.visit(argument)
        self.learned.append(LearnedCall(key, variable, learner))
        return _call("_basis", key, rewritten)

    def _operand(self, node: ast.AST, aligns: bool = True) -> ast.expr:
        """What meets a column. `aligns` says that pandas would match a Series to it by the index."""
        if isinstance(node, ast.Constant | ast.Starred) or reads_a_column(node):
            return self.visit(node)
        source = ast.unparse(node)
        return _call("_from_outside", self.visit(node), source, aligns)
