"""The places where cosmic-ray's operators can change the code, and a seeded sample of those changes."""

import ast
import random
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import parso
from cosmic_ray.ast import ast_nodes
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.provider import OperatorProvider

# Most of cosmic-ray's swaps, such as `*` to `<<` or `<` to `is`, crash at once and would flatter the tests.
PLAUSIBLE = re.compile(
    r"ReplaceBinaryOperator_((Add|Sub|Mul|Div|FloorDiv|Mod|Pow)_(Add|Sub|Mul|Div)|BitAnd_BitOr|BitOr_BitAnd)"
    r"|ReplaceComparisonOperator_((Eq|NotEq|[LG]tE?)_(Eq|NotEq|[LG]tE?)|Is_IsNot|IsNot_Is)"
    r"|ReplaceUnaryOperator_(Delete_(USub|Not|Invert))"
    r"|Replace(True|False|And|Or|Break|Continue)With\w+|AddNot|NumberReplacer|ZeroIterationForLoop"
)
OPERATORS = {name: OperatorProvider()[name]() for name in OperatorProvider() if PLAUSIBLE.fullmatch(name)}
MESSAGES = ("warn", "counted", "first_few")


@dataclass(frozen=True)
class Mutant:
    """`lines` are those that a test must run to meet the change, and `function` names what holds them."""

    path: str
    line: int
    operator: str
    occurrence: int
    function: str
    lines: range

    @property
    def name(self):
        return f"{self.path}:{self.line}:{self.operator}:{self.occurrence}"

    def apply(self, source):
        return mutate_code(source, OPERATORS[self.operator], self.occurrence)


def sample(packages, seed):
    """One mutant for each place, in random order, so that any first part of the list is a fair sample."""
    rng = random.Random(seed)
    paths = sorted(path for package in packages for path in Path("envcc", package).rglob("*.py"))
    mutants = [rng.choice(choices) for path in paths for choices in _places(path)]
    rng.shuffle(mutants)
    return mutants


def _places(path):
    source = path.read_text(encoding="utf-8")
    tree, rows = ast.parse(source), source.split("\n")
    left_out = [((node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)) for node in _no_results(tree)]
    scopes, counts, places = _scopes(tree, len(rows)), Counter(), defaultdict(list)
    for number, node in enumerate(ast_nodes(parso.parse(source))):
        is_marker = node.parent is not None and node.parent.type == "parameters"  # the `*` before keywords
        for name, operator in OPERATORS.items():
            for (line, column), _ in operator.mutation_positions(node):
                place = line, len(rows[line - 1][:column].encode())  # ast counts bytes
                if not is_marker and not any(start <= place < end for start, end in left_out):
                    places[number, place].append(Mutant(path.as_posix(), line, name, counts[name], *scopes[line]))
                counts[name] += 1
    return places.values()


def _no_results(tree):
    """Annotations, the text of messages, and options that concern only a programmer."""
    for node in ast.walk(tree):
        match node:
            case ast.arg(annotation=part) | ast.AnnAssign(annotation=part) | ast.FunctionDef(returns=part) if part:
                yield part
            case ast.Raise() | ast.JoinedStr():
                yield node
            case ast.keyword(arg="strict" | "frozen" | "eq" | "repr" | "kw_only" | "maxsize" | "stacklevel"):
                yield node
            case ast.Call(func=ast.Name(id=name)) if name in MESSAGES:
                yield node
            case ast.If(test=ast.Name(id="TYPE_CHECKING")):
                yield node


def _scopes(tree, length):
    """For each line, its function and statement. A constant belongs to its whole file, a default to its function."""
    scopes = dict.fromkeys(range(1, length + 1), ("", range(1, length + 1)))
    for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        for node in ast.walk(function):  # outer statements come first, so the innermost has the last word
            if isinstance(node, ast.stmt):
                lines = range(node.lineno, node.end_lineno + 1)
                scopes.update(dict.fromkeys(lines, (function.name, lines)))
    return scopes
