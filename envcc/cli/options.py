"""The options that several commands share, in groups. `command.py` spreads a group's fields into flags."""

import glob
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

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
Outcome = Annotated[str | None, flag("--outcome", "NAME", MODEL, "The column of counts.")]
Exposure = Annotated[str | None, flag("--exposure", "NAME", MODEL, "The column of the exposure.")]
DESIGNS = (
    "time-stratified (the default), symmetric:7, symmetric:6-14, unidirectional:7,14, semi-symmetric:7 or "
    "full-stratum. Settings follow the colon, as in time-stratified:exclude=3,match=temp:1."
)


@dataclass(frozen=True)
class Files:
    """Where the data are and how they are written."""

    stacked: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="CSV or text, Excel, ods, Parquet, Stata, SAS, SPSS or R; compressed or not. Several files with the "
            "same columns are stacked, with their names in the column 'file'.",
        ),
    ]
    join: Annotated[Several, flag("--join", "FILE", FILES, "Another file, matched on date and site. Repeatable.")] = (
        None
    )
    site: Annotated[Several, flag("--site", "NAME", FILES, "A column of places or groups. Repeatable.")] = None
    step: Annotated[str, flag("--step", "UNIT", FILES, "What a row and a lag are: day (the default) or hour.")] = "day"
    daily_mean: Annotated[bool, flag("--daily-mean", None, FILES, "Average a day's hours or monitors.")] = False
    daily: Annotated[
        Several,
        flag("--daily", "[COLUMN=]STAT", FILES, "A day's mean, max or max8h, its highest 8-hour mean. Repeatable."),
    ] = None
    min_readings: Annotated[
        int | None, flag("--min-readings", "N", FILES, "The fewest readings that give a day a value.")
    ] = None
    keep: Annotated[
        Several, flag("--keep", "COLUMN=VALUE", FILES, "Only the rows with this value, as in Valid=Yes. Repeatable.")
    ] = None
    missing: Annotated[
        Several, flag("--missing", "[COLUMN=]MARK", FILES, "A mark for a missing value, such as -999. Repeatable.")
    ] = None
    genuine: Annotated[
        list[float] | None, flag("--genuine", "NUMBER", FILES, "A real value that looks like such a mark. Repeatable.")
    ] = None
    date: Annotated[Several, flag("--date", "NAME", READING, "The column of dates, DATE,HOUR or YEAR,MONTH,DAY.")] = (
        None
    )
    dayfirst: Annotated[
        bool | None, flag("--dayfirst/--no-dayfirst", None, READING, "Whether 01/02/2020 is 1 February.")
    ] = None
    timezone: Annotated[
        Several, flag("--timezone", "ZONE", READING, "The place's own zone, such as Europe/Madrid.")
    ] = None
    file_timezone: Annotated[
        Several, flag("--file-timezone", "ZONE", READING, "The zone of times that state none, such as UTC.")
    ] = None
    origin: Annotated[Several, flag("--origin", "DATE", READING, "Day zero of dates given as numbers.")] = None
    sep: Annotated[Several, flag("--sep", "CHAR", READING, "The separator: a character, tab or space.")] = None
    decimal: Annotated[Several, flag("--decimal", "CHAR", READING, "The decimal mark: . or ,")] = None
    encoding: Annotated[Several, flag("--encoding", "NAME", READING, "The encoding, such as cp1252.")] = None
    sheet: Annotated[
        Several,
        flag(
            "--sheet",
            "NAME",
            READING,
            "The sheet, R object or archive member. With --join, give a reading option once for all the files, or "
            "once for each in order, with 'auto' for a file that needs none.",
        ),
    ] = None

    @property
    def groups(self) -> list[list[str]]:
        """The files of each table. A pattern such as `air/*.csv` stands for the files that it matches."""
        return [
            [path for name in names for path in _matching(name)]
            for names in (self.stacked, *([name] for name in self.join or ()))
        ]

    @property
    def paths(self) -> list[str]:
        return [path for group in self.groups for path in group]

    @property
    def file(self) -> str:
        return self.paths[0]

    @cached_property
    def advice(self) -> list[str]:
        """What reading the files found that may explain a column that is not there."""
        return []


def _matching(name: str) -> list[str]:
    pattern = os.path.expanduser(name)
    return [name] if os.path.exists(pattern) else sorted(glob.glob(pattern)) or [name]


FillZeros = Annotated[
    bool | None,
    flag("--fill-zeros/--no-fill-zeros", None, FILES, "Whether a day with no row had no events, or was not observed."),
]


@dataclass(frozen=True)
class Model:
    """What is fitted, apart from the design."""

    outcome: Outcome = None
    exposure: Exposure = None
    lags: Annotated[
        str | None, flag("--lags", "LAGS", MODEL, "The exposure's lag, or 0-1 for a mean over lags. Default: 0.")
    ] = None
    adjust: Annotated[
        Several, flag("--covariate --adjust", "TERM", MODEL, 'A column, or a term such as "ns(temp, 4)". Repeatable.')
    ] = None
    modifier: Annotated[
        Several,
        flag(
            "--modifier",
            "NAME",
            MODEL,
            "A column that the effect may depend on, such as sex, or its bands, as in age:65,75. Repeatable.",
        ),
    ] = None
    season: Annotated[
        int | None, flag("--season", "K", MODEL, "Add K harmonics of the year. 3 is the usual choice.")
    ] = None
    formula: Annotated[
        str | None,
        flag(
            "--formula",
            "TEXT",
            MODEL,
            'The whole model in place of the options that build one, as in "death ~ pm10 + ns(temp, 4)". It runs as '
            "Python.",
        ),
    ] = None
    per: Annotated[
        str | None, flag("--per", "NUMBER", MODEL, "The increase that effects are given for, or iqr. Default: 1.")
    ] = None
    given: Annotated[
        Several, flag("--given", "NAME=VALUE", MODEL, "A modifier's value, such as age=65+. Repeatable.")
    ] = None
    offset: Annotated[
        str | None, flag("--offset", "NAME", MODEL, "A column on the log scale, such as the log of the population.")
    ] = None
    exposure_df: Annotated[
        int | None,
        flag("--exposure-df", "N", CURVE, "Fit a curve: a natural spline with N degrees of freedom, such as 4."),
    ] = None
    knot_percentiles: Annotated[
        str | None, flag("--knot-percentiles", "LIST", CURVE, "Or one with knots at these percentiles, as in 10,75,90.")
    ] = None
    max_lag: Annotated[
        int | None,
        flag(
            "--max-lag",
            "N",
            CURVE,
            "Fit a distributed lag: each of the lags 0 to N has an effect of its own, and the answer is their sum.",
        ),
    ] = None
    lag_df: Annotated[
        int | None, flag("--lag-df", "N", CURVE, "Smooth those effects by a natural spline with N degrees of freedom.")
    ] = None
    lag_logknots: Annotated[
        int | None,
        flag("--lag-logknots", "N", CURVE, "Or by one with N knots on the log scale. 3 is usual for 21 days."),
    ] = None
    cases: Annotated[
        bool, flag("--cases", None, FILES, "FILE has a row for each case, and --join names the exposures.")
    ] = False
    fill_zeros: FillZeros = None
    label: Annotated[
        Several, flag("--label", "NAME=TEXT", OUTPUT, 'What to call a column, as in "tmean=temperature". Repeatable.')
    ] = None
    unit: Annotated[Several, flag("--unit", "NAME=TEXT", OUTPUT, "A column's unit, as in pm10=µg/m³. Repeatable.")] = (
        None
    )


@dataclass(frozen=True)
class FittedModel(Model):
    """A model with its standard errors."""

    cov_type: Annotated[
        str,
        flag(
            "--cov-type", "KIND", MODEL, "Standard errors: model (the default), quasi, robust, hac or driscoll-kraay."
        ),
    ] = "model"


@dataclass(frozen=True)
class AdjustedModel(FittedModel):
    """A model whose estimates are shown with their adjustments."""

    df_per_year: Annotated[
        float | None,
        flag(
            "--df-per-year", "NUMBER", MODEL, "Adjust on a seasonal baseline this flexible, such as 4. Default: flat."
        ),
    ] = None


@dataclass(frozen=True)
class Replicates:
    """How a long run is made."""

    replicates: Annotated[int, flag("--replicates", "N", SIMULATION, "The number of fits. Default: 1000.")] = 1000
    seed: Annotated[int | None, flag("--seed", "N", SIMULATION, "Makes the result repeatable.")] = None
    workers: Annotated[int | None, flag("--workers", "N", SIMULATION, "Threads. Default: the cores, up to 8.")] = None


@dataclass(frozen=True)
class Simulation(Replicates):
    """The keywords of `envcc.audit`."""

    effect: Annotated[
        float, flag("--effect", "NUMBER", SIMULATION, "The true log rate ratio for an increase of --per. Default: 0.")
    ] = 0
    df_per_year: Annotated[
        float, flag("--df-per-year", "NUMBER", SIMULATION, "The flexibility of the fitted season. Default: 4.")
    ] = 4
    dispersion: Annotated[
        str | None,
        flag(
            "--dispersion",
            "NUMBER",
            SIMULATION,
            "The counts' variance over their mean, or fitted. Default: 1, or fitted with --autocorrelation.",
        ),
    ] = None
    autocorrelation: Annotated[
        str,
        flag(
            "--autocorrelation", "NUMBER", SIMULATION, "The correlation of consecutive counts, or fitted. Default: 0."
        ),
    ] = "0"


CENTER = "For a curve: the exposure of reference, or min for that of the lowest rate."


@dataclass(frozen=True)
class Curve:
    """Where an exposure that is not linear is shown."""

    at: Annotated[
        str | None,
        flag("--at", "VALUES", CURVE, "For a curve: the exposures to list, as in 5,20,30. Default: percentiles."),
    ] = None
    center: Annotated[
        str | None,
        flag(
            "--center",
            "NUMBER",
            CURVE,
            f"{CENTER} Default: the median; in a report, a minimum that is a turning point.",
        ),
    ] = None


@dataclass(frozen=True)
class Point:
    """The one value of a curve that a table follows."""

    at: Annotated[
        float | None, flag("--at", "NUMBER", CURVE, "For a curve: the exposure to compare with --center.")
    ] = None
    center: Annotated[str | None, flag("--center", "NUMBER", CURVE, CENTER)] = None


@dataclass(frozen=True)
class TwoStage:
    """How sites are fitted apart and pooled."""

    predictors: Annotated[
        str | None, flag("--predictors", "FILE", POOLING, "A table with a row for each site, and its predictors.")
    ] = None
    predictor: Annotated[
        Several,
        flag(
            "--predictor",
            "TERM",
            POOLING,
            'One of its columns, or a term such as "log(population)". Repeatable. Default: all of its columns.',
        ),
    ] = None
    within: Annotated[
        str | None, flag("--within", "NAME", POOLING, "The column of a level above the sites, such as their country.")
    ] = None
    knots: Annotated[
        Literal["common", "site"],
        flag("--knots", "WHERE", POOLING, "A curve's knots: common (the default), or site for each site's own."),
    ] = "common"
    method: Annotated[
        Literal["reml", "ml", "dl", "fixed"],
        flag("--pooling", "METHOD", POOLING, "The variance between sites: reml (the default), ml, dl or fixed."),
    ] = "reml"
    interval: Annotated[
        Literal["normal", "hartung-knapp"],
        flag("--interval", "KIND", POOLING, "A pooled slope's: normal (the default), or hartung-knapp for few sites."),
    ] = "normal"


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
