"""A command's result, and the forms in which it is printed and saved."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from envcc.cli import terminal
from envcc.cli.options import Output
from envcc.errors import DataError
from envcc.io import check_output, csv_bytes, write_output
from envcc.report.pictures import Picture

TABLES, PICTURES = (".csv", ".json"), (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Result:
    """`blocks` of text for a reader, a `record` for JSON, a `table` for CSV, and a `picture` made on request."""

    blocks: Sequence[str]
    record: Mapping[str, Any]
    table: pd.DataFrame
    picture: Callable[[], Picture] | None = None

    def content(self, path: str) -> str | bytes:
        if ending(path) == ".csv":
            return csv_bytes(self.table)
        if ending(path) == ".json":
            return as_json(self.record) + "\n"
        assert self.picture is not None
        return self.picture().render(ending(path)[1:])


@dataclass(frozen=True)
class Destination:
    """Where a result will go. It is made first, so that a bad name is refused before the work."""

    json: bool
    paths: Sequence[str]
    inputs: Sequence[str]

    @classmethod
    def of(cls, output: Output, inputs: Sequence[str], endings: Sequence[str] = TABLES + PICTURES) -> "Destination":
        paths = list(dict.fromkeys(output.output or ()))
        for path in paths:
            check_output(path, inputs)
            if ending(path) not in endings:
                raise DataError(
                    f"Cannot write {path!r}: with this command, -o takes a name ending in {', '.join(endings)}."
                )
        return cls(output.json, paths, inputs)

    def save(self, result: Result) -> list[str]:
        """Write the files, none until all are ready, and return a sentence on each."""
        for path, content in [(path, result.content(path)) for path in self.paths]:
            write_output(path, content, self.inputs)
        return [saved(path) for path in self.paths]

    def show(self, result: Result) -> None:
        terminal.show(as_json(result.record) if self.json else "\n\n".join(result.blocks))

    def deliver(self, result: Result) -> None:
        """Save first, so that a closed pipe does not cost the files."""
        sentences = self.save(result)
        self.show(result)
        for sentence in sentences:
            terminal.tell(sentence)


def contrast_record(table: pd.DataFrame) -> dict[str, Any]:
    """What a table's figures are the effect of."""
    return {name: table.attrs.get(name) for name in ("exposure", "per", "at", "center", "given")}


def ending(path: str) -> str:
    return Path(path).suffix.lower()


def saved(path: str) -> str:
    return f"Saved {Path(path).expanduser().absolute()}"


def as_json(record: Mapping[str, Any]) -> str:
    """Strict JSON: what is missing or infinite is null, a table is a list of rows, and a day is `2020-01-31`."""
    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, str | int | float) else str(value)
