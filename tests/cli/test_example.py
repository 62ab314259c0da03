import re
from pathlib import Path

from cli.running import refusal, run
from pytest import approx


def test_the_demo_prints_the_table_and_saves_its_plot():
    done = run("example cook-county")
    lines = done.out.splitlines()
    pooled = [re.findall(r"-?\d\.\d{4}\b", line) for line in lines if line.startswith("pooled  ")]
    assert (done.code, done.err) == (0, "")
    assert pooled[0] == ["0.1071", "0.0720", "0.1421", "0.0532", "0.0539", "0.0188", "0.0890"]
    assert len(pooled[1]) == 3
    for name in [*(f"symmetric {days}" for days in range(6, 15)), "time-stratified", "poisson"]:
        assert sum(line.startswith(f"{name}  ") for line in lines) == 2
    assert any("0.0539 (0.0188, 0.0890)  0.0576 (0.0233, 0.0920)" in line for line in lines)
    assert all(text in done.out for text in ("100 µg/m³", "Published", "Calibrated", "They differ"))
    assert max(map(len, lines[:-1])) <= 80
    assert lines[-1] == f"Saved {Path('cook-county-spacings.png').absolute()}"
    assert Path("cook-county-spacings.png").read_bytes().startswith(b"\x89PNG")


def test_other_outputs_replace_the_plot():
    record = run("example cook-county --json -o table.csv").json
    assert next(row for row in record["rows"] if row["model"] == "pooled")["adjusted"] == approx(0.0539, abs=5e-5)
    assert {"model": "symmetric 14", "quantity": "bias", "value": -0.0461, "low": None, "high": None} in record[
        "published"
    ]
    assert sorted(path.name for path in Path().iterdir()) == ["city.csv", "table.csv"]


def test_an_unknown_example_is_refused():
    assert "cook-county" in refusal("example london")
