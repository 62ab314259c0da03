"""Prints pip constraints that pin each dependency in pyproject.toml, the extras' too, to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path


def pins(project: dict) -> list[str]:
    """One `name==version` for each requirement. One without a lower bound is an error: it could not be tried."""
    extras = project["optional-dependencies"].values()
    found = set()
    for requirement in [*project["dependencies"], *(each for extra in extras for each in extra)]:
        if requirement.startswith(project["name"] + "["):
            continue
        bound = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,.*)?", requirement)
        if not bound:
            sys.exit(f"pyproject.toml: write {requirement!r} as name>=version")
        found.add("==".join(bound.groups()))
    return sorted(found)


if __name__ == "__main__":
    text = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
    print(*pins(tomllib.loads(text)["project"]), sep="\n")
