"""No package of envcc uses another's private names, and only `referents` knows the classes of designs.

The modules `envcc._*` belong to every package. A subclass may use its base's private names through `self` or `super()`.
"""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

import envcc

ROOT = Path(envcc.__file__).parent


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def package_of(module):
    return module.split(".")[1]


def imports(tree):
    """The dotted name of everything that a module imports from envcc."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + each.name for each in node.names if (prefix + each.name).startswith("envcc."))


def members(tree):
    """What a module's classes define, and the attributes that they set."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr
        for statement in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                yield statement.name
            elif isinstance(statement, ast.AnnAssign | ast.Assign):
                yield from map(ast.unparse, getattr(statement, "targets", None) or [statement.target])


def private_attributes(tree):
    """Each owner other than `self` with the private name that is read from it, by a dot or by `getattr`."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(owner, name) | ast.Call(
                ast.Name("getattr" | "hasattr"), [owner, ast.Constant(name), *_]
            ):
                if is_private(name) and ast.unparse(owner) not in ("self", "cls", "super()"):
                    yield ast.unparse(owner), name


def foreign_private_names(trees):
    homes = defaultdict(set)
    for module, tree in trees.items():
        for name in members(tree):
            homes[name].add(module)
    for module, tree in trees.items():
        package, imported = package_of(module), list(imports(tree))
        for name in imported:
            if package_of(name) != package and any(map(is_private, name.split(".")[2:])):
                yield f"{module} imports {name}"
        modules = {name: each for each in imported if each in trees for name in (each, each.rpartition(".")[2])}
        for owner, name in private_attributes(tree):
            found = {modules[owner]} if owner in modules else homes[name]
            own = {home for home in found if package_of(home) == package}
            # Where two packages define a name, it is taken for this one's if the module that defines it is at hand.
            if found - own and not own & {module, *(each.rpartition(".")[0] for each in imported)}:
                yield f"{module} uses {name} of {', '.join(sorted(found - own))}"


def class_tests_of_designs(trees):
    classes = [node for tree in trees.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    designs = {"BuiltInDesign"}
    while more := {each.name for each in classes if designs & set(map(ast.unparse, each.bases))} - designs:
        designs |= more
    for module, tree in trees.items():
        for node in ast.walk(tree) if package_of(module) != "referents" else ():
            match node:
                case ast.Call(ast.Name("isinstance" | "issubclass"), [_, kinds]) | ast.MatchClass(kinds):
                    named = {getattr(each, "id", None) or getattr(each, "attr", None) for each in ast.walk(kinds)}
                    yield from (f"{module} tests for {name}" for name in sorted(named & designs))


def faults(trees):
    return [*foreign_private_names(trees), *class_tests_of_designs(trees)]


def test_the_packages_keep_their_boundaries():
    trees = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
        for path in ROOT.rglob("*.py")
    }
    assert "envcc.referents.design" in trees
    assert faults(trees) == []


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("from envcc.referents.rules import _pairs", ["imports envcc.referents.rules._pairs"]),
        ("import envcc.referents._hidden", ["imports envcc.referents._hidden"]),
        ("from envcc.referents import rules\nrules._pairs()", ["uses _pairs of envcc.referents.rules"]),
        ("self.design._margin", ["uses _margin of envcc.referents.rules"]),
        ("getattr(design, '_margin', 0)", ["uses _margin of envcc.referents.rules"]),
        ("design._sets()", ["uses _sets of envcc.referents.rules"]),
        ("isinstance(design, str | envcc.Weekly)", ["tests for Weekly"]),
        ("match design:\n case Spaced(): pass", ["tests for Spaced"]),
        ("from envcc.models.used import Used\nused._sets", []),
        ("from envcc._arguments import several\nsuper()._margin, frame._meta, fit._repr_html_()", []),
    ],
)
def test_a_crossed_boundary_is_found(code, found):
    sources = {
        "envcc.referents.rules": "def _pairs(): ...\nclass Weekly(Spaced): ...\n"
        "class Spaced(BuiltInDesign):\n _margin: int\n def _sets(self): ...",
        "envcc.models.used": "class Used:\n def __init__(self): self._sets = []",
        "envcc.models.new": code,
    }
    assert faults({name: ast.parse(text) for name, text in sources.items()}) == [f"envcc.models.new {x}" for x in found]
