"""The options that say where a result goes."""

from dataclasses import dataclass
from typing import Annotated, Literal

from envcc.cli.options.flags import OUTPUT, Several, flag


@dataclass(frozen=True)
class Manuscript:
    """How a report shows its figures, and what it saves beside the page."""

    scale: Annotated[
        Literal["percent", "ratio"] | None,
        flag("--scale", "SCALE", OUTPUT, "Show effects as percent change or as rate ratios: percent or ratio."),
    ] = None
    save: Annotated[
        str | None, flag("--save", "FOLDER", OUTPUT, "Also save the tables and the figures for a manuscript.")
    ] = None
    figure_format: Annotated[
        Literal["pdf", "svg"], flag("--figure-format", "FORMAT", OUTPUT, "Of those figures: pdf (the default) or svg.")
    ] = "pdf"


Json = Annotated[bool, flag("--json", None, OUTPUT, "Print one JSON object in place of the tables.")]


@dataclass(frozen=True)
class Output:
    """Where the result goes."""

    json: Json = False
    output: Annotated[
        Several, flag("-o --output", "FILE", OUTPUT, "Also save a .csv, .json, .png, .svg or .pdf file. Repeatable.")
    ] = None
