"""Mutation testing of the code that computes numbers: `python tests/mutation --seed 1 --size 200`.

It works on a copy of the last commit, and continues where it stopped. It needs `fork`, so not Windows.
"""

import argparse
import difflib
import json
import os
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from mutants import sample
from running import first_failure, in_fork, load_libraries, replaced, restore
from tracing import Tracer

PACKAGES = ["engine", "formula", "answers", "models", "pooling"]
# The tests of the command, the report and the manual are slow. Leaving them out can only add survivors.
TESTED_BY = [*PACKAGES, "series", "referents", "subjects", "simulate", "diagnostics", "promises"]
BATCHES = (8, 50, None)  # collecting a file takes longer than most tests, so begin with few


def main():
    options = parse_arguments()
    enter_copy(options.folder)
    load_libraries()
    tests, log = traced_tests(), Path("mutants.jsonl")
    results = {row["name"]: row for row in map(json.loads, log.read_text().splitlines())} if log.exists() else {}
    everywhere = sample(options.packages, options.seed)
    chosen = everywhere[: options.size]
    for mutant in chosen:
        if results.get(mutant.name, {"verdict": "undecided"})["verdict"] == "undecided":
            results[mutant.name] = judge(mutant, tests, results, options.seconds)
            with log.open("a") as file:
                print(json.dumps(results[mutant.name]), file=file)
    rows = [results[mutant.name] for mutant in chosen]
    killers = {row["killer"]: tests[row["killer"]]["seconds"] for row in rows if row["killer"] in tests}
    if killers and (test := first_failure(killers)):
        raise SystemExit(f"{test} fails without a mutant too, so its kills do not count. Mend it and begin again.")
    for row in rows:
        if row["verdict"] != "killed":
            print(f"{row['verdict']} {row['name']}\n{row['change']}\n")
    print(f"{len(rows)} of {len(everywhere)} places:", dict(Counter(row["verdict"] for row in rows)))


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--size", type=int, default=200, help="the number of mutants")
    parser.add_argument("--packages", nargs="+", choices=PACKAGES, default=PACKAGES)
    parser.add_argument("--seconds", type=float, default=float("inf"), help="leave a mutant undecided after this long")
    parser.add_argument("--folder", type=Path, help="for the copy and the results; by default a temporary one")
    return parser.parse_args()


def enter_copy(folder):
    if folder is None:
        commit = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], text=True).strip()
        folder = Path(tempfile.gettempdir(), f"envcc-mutation-{commit}")
    if not (folder / "envcc").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(["git", "archive", "HEAD"]), check=True)
    print(f"Working in {folder}")
    os.chdir(folder)
    restore()


def traced_tests():
    trace = Path(".trace.json")
    if not trace.exists():
        in_fork([f"tests/{area}" for area in TESTED_BY], lambda: Tracer(PACKAGES, trace), quiet=False)
    return json.loads(trace.read_text())


def judge(mutant, tests, results, seconds):
    """A survivor has passed every test that runs its statement."""
    path, earlier = Path(mutant.path), results.get(mutant.name, {})
    source = path.read_text(encoding="utf-8")
    mutated, passed, killer = mutant.apply(source), earlier.get("passed", []), None
    waiting = [test for test in likeliest_first(mutant, tests, results.values()) if test not in passed]
    seconds -= sum(tests[test]["seconds"] for test in passed)
    with replaced(path, mutated):
        for size in BATCHES:
            batch = {}
            while waiting and len(batch) != size and seconds > 0:
                batch[waiting[0]] = tests[waiting[0]]["seconds"]
                seconds -= batch[waiting.pop(0)]
            if not batch or (killer := first_failure(batch)):
                break
            passed = [*passed, *batch]
    difference = difflib.unified_diff(source.splitlines(), mutated.splitlines(), n=0)
    return {
        "name": mutant.name,
        "place": [mutant.path, mutant.function],
        "change": "\n".join(list(difference)[3:]),
        "verdict": "killed" if killer else "undecided" if waiting else "survived",
        "killer": killer,
        "passed": [] if killer else passed,
    }


def likeliest_first(mutant, tests, results):
    """Quick tests lead, the more so if they are the package's own or have killed mutants nearby."""
    promise, cost, variants = Counter(), {}, Counter()
    for row in results:
        path, function = row["place"]
        promise[row["killer"]] += 1 if path != mutant.path else 10 if function != mutant.function else 40
    for test, traced in sorted(tests.items(), key=lambda item: item[1]["seconds"]):
        if any(line in mutant.lines for line in traced["lines"].get(mutant.path, ())):
            variants[function := test.split("[")[0]] += 1
            is_own = Path(test).parts[1] == Path(mutant.path).parts[1]
            cost[test] = (traced["seconds"] + 0.1) * variants[function] / (1 + 2 * is_own + promise[test])
    return sorted(cost, key=cost.get)


if __name__ == "__main__":
    main()
