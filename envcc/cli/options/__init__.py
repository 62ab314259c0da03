"""The options that several commands share, in groups. `command.py` spreads a group's fields into flags."""

from envcc.cli.options.files import Files, FillZeros
from envcc.cli.options.flags import ARGUMENT, MODEL, OUTPUT, POOLING, SECTIONS, Several, flag
from envcc.cli.options.model import DESIGNS, AdjustedModel, Curve, Exposure, FittedModel, ModelOptions, Outcome, Point
from envcc.cli.options.output import Json, Manuscript, Output
from envcc.cli.options.runs import Replicates, Simulation, TwoStage

__all__ = [
    "ARGUMENT",
    "DESIGNS",
    "MODEL",
    "OUTPUT",
    "POOLING",
    "SECTIONS",
    "AdjustedModel",
    "Curve",
    "Exposure",
    "Files",
    "FillZeros",
    "FittedModel",
    "Json",
    "Manuscript",
    "ModelOptions",
    "Outcome",
    "Output",
    "Point",
    "Replicates",
    "Several",
    "Simulation",
    "TwoStage",
    "flag",
]
