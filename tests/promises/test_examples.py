"""Every public function has an example in its docstring, and each example prints what it shows."""

import doctest
import importlib
import inspect
import pkgutil

import matplotlib.pyplot as plt
import pytest
from promises import interface

import envcc

MAIN_METHODS = {
    "adjust",
    "attributable",
    "curve",
    "effect",
    "group_effects",
    "lag_response",
    "lag_surface",
    "matched_sets",
    "minimum",
    "sites",
    "strata",
    "summary",
    "term_tests",
    "wald_test",
}
EXAMPLES = {
    example.name: example
    for module in pkgutil.walk_packages(envcc.__path__, "envcc.")
    if module.name != "envcc.__main__"
    for example in doctest.DocTestFinder().find(importlib.import_module(module.name))
    if example.examples
}
PUBLIC = interface.public_objects()
PUBLIC |= {
    f"{name}.{each}": member
    for name, thing in PUBLIC.items()
    for each, member in inspect.getmembers(thing, inspect.isfunction)
    if not each.startswith("_")
}
HOMES = {name: f"{thing.__module__}.{thing.__qualname__}" for name, thing in PUBLIC.items()}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    example, differences = EXAMPLES[name], []
    if name in HOMES.values():  # a user pastes it into a new session
        example.globs = {"__name__": "__main__"}
    doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE).run(example, out=differences.append)
    plt.close("all")
    assert not differences, "".join(differences)


def needs_example(name, thing):
    """Functions, the classes that users build, and the main methods of results."""
    if inspect.isclass(thing):
        return thing.__name__ in interface.BUILT_BY_USERS and not issubclass(thing, Exception)
    return name.rpartition(".")[0] not in PUBLIC or thing.__name__ in MAIN_METHODS


def test_no_public_function_lacks_an_example():
    wanted = {name for name, thing in PUBLIC.items() if needs_example(name, thing)}
    assert {"envcc.case_crossover", "envcc.plot.curve", "envcc.TimeStratified", "envcc.models.Fit.effect"} < wanted
    assert sorted({HOMES[name] for name in wanted} - set(EXAMPLES)) == []
