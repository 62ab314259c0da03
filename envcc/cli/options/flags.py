"""One flag, and the sections of the help."""

from typing import Any

import typer

SECTIONS = (
    "Argument",
    "Model",
    "Curves and distributed lags",
    "Two-stage study",
    "Simulation",
    "Files",
    "Reading (only where a file leaves it open)",
    "Output",
)
ARGUMENT, MODEL, CURVE, POOLING, SIMULATION, FILES, READING, OUTPUT = SECTIONS


def flag(names: str, metavar: str | None, section: str, text: str) -> Any:
    return typer.Option(*names.split(), metavar=metavar, help=text, rich_help_panel=section, show_default=False)


Several = list[str] | None
