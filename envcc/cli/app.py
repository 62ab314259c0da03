"""The commands, their options and their help. Each loads its work only when it runs."""

from collections.abc import Callable
from typing import Annotated, Literal

import typer

from envcc import __version__
from envcc.cli import terminal
from envcc.cli.command import Command, with_groups
from envcc.cli.options import (
    DESIGNS,
    MODEL,
    OUTPUT,
    POOLING,
    AdjustedModel,
    Curve,
    Exposure,
    Files,
    FillZeros,
    FittedModel,
    Json,
    Manuscript,
    Outcome,
    Output,
    Point,
    Replicates,
    Several,
    Simulation,
    TwoStage,
    flag,
)
from envcc.errors import DataError

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
Designs = Annotated[Several, flag("--design", "DESIGN", MODEL, f"{DESIGNS} Repeatable.")]


def command(function: Callable[..., None]) -> Callable[..., None]:
    return app.command(cls=Command)(with_groups(function))


@app.callback(invoke_without_command=True)
def start(
    ctx: typer.Context, version: Annotated[bool, flag("--version", None, OUTPUT, "Show the version.")] = False
) -> None:
    """Case-crossover analysis of daily counts and an exposure, with its selection bias measured and removed.

    \b
    Examples:
      envcc example cook-county
      envcc fit deaths.csv --outcome death --exposure pm10 --per 10
    """
    if version or ctx.invoked_subcommand is None:
        terminal.show(f"envcc {__version__}" if version else ctx.get_help())
        raise typer.Exit


@command
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The example: cook-county.")], output: Output
) -> None:
    """Repeat a published analysis on public data.

    cook-county is the spacing table of Bateson and Schwartz (2001). Its plot is saved as cook-county-spacings.png,
    unless -o names other files.

    \b
    Example:
      envcc example cook-county
    """
    from envcc.cli.example import run

    run(name, output)


@command
def fit(
    files: Files,
    model: AdjustedModel,
    curve: Curve,
    output: Output,
    design: Annotated[str, flag("--design", "DESIGN", MODEL, DESIGNS)] = "time-stratified",
    autocorrelation: Annotated[
        int, flag("--autocorrelation", "N", MODEL, "Refit with the residuals of this many earlier days, or hours.")
    ] = 0,
) -> None:
    """Estimate the effect, free of the design's selection bias.

    \b
    Examples, for a pollutant, for heat and cold, and for a list of cases:
      envcc fit deaths.csv --join air.xlsx --outcome death --exposure pm10 \\
        --lags 0-1 --covariate "ns(temp, 4)" --season 3 --cov-type hac --per 10
      envcc fit city.csv --outcome death --exposure temp --exposure-df 4 \\
        --max-lag 21 --lag-logknots 3 --center min
      envcc fit cases.csv --cases --join air.csv --site city --exposure pm10 \\
        --modifier age:65,75 --per 10
    """
    from envcc.cli.fit import run

    run(files, model, curve, output, design, autocorrelation)


@command
def spacings(
    files: Files,
    model: AdjustedModel,
    point: Point,
    output: Output,
    spacings: Annotated[str, flag("--spacings", "DAYS", MODEL, "The spacings, as in 7,14,21. Default: 6-14.")] = "6-14",
) -> None:
    """Compare referent spacings and their selection bias.

    One row for each symmetric spacing, then all of them pooled, the time-stratified design and a Poisson regression.
    Every spacing leaves out as many days at each end of the series as the largest does.

    \b
    Example:
      envcc spacings city.csv --outcome death --exposure pm10 --per 10 \\
        --spacings 6-14 -o spacings.png
    """
    from envcc.cli.spacings import run

    run(files, model, point, output, spacings)


@command
def periodogram(
    files: Files,
    output: Output,
    exposure: Exposure = None,
    outcome: Outcome = None,
    max_period: Annotated[float | None, flag("--max-period", "DAYS", MODEL, "The longest cycle to look for.")] = None,
    design: Annotated[
        str | None,
        flag("--design", "DESIGN", MODEL, "Such as symmetric:7, to draw how much of each cycle it lets through."),
    ] = None,
    fill_zeros: FillZeros = None,
) -> None:
    """Find the cycles in the exposure, the outcome or both.

    A cycle in the exposure causes selection bias. One that the outcome shares can confound.

    \b
    Example:
      envcc periodogram city.csv --exposure pm10 --max-period 60 -o cycles.png
    """
    from envcc.cli.periodogram import run

    run(files, output, exposure, outcome, max_period, design, fill_zeros)


@command
def audit(
    files: Files, model: FittedModel, point: Point, simulation: Simulation, output: Output, design: Designs = None
) -> None:
    """Test designs by simulation on your own exposure.

    Counts are simulated with your season and week and a known effect, and each design's bias, coverage and power are
    measured.

    \b
    Example:
      envcc audit city.csv --outcome death --exposure pm10 --per 10 \\
        --design time-stratified --design symmetric:14 --effect 0.01 --seed 1
    """
    from envcc.cli.audit import run

    run(files, model, point, simulation, output, design)


@command
def placebo(
    files: Files, model: FittedModel, point: Point, runs: Replicates, output: Output, design: Designs = None
) -> None:
    """Test a model with the exposure of other years.

    Each such placebo is added to the real model of the real counts. It can have caused nothing, so an effect of it is
    a false alarm. It needs at least four years.

    \b
    Example:
      envcc placebo city.csv --outcome death --exposure pm10 --per 10 \\
        --season 3 --cov-type hac --seed 1
    """
    from envcc.cli.placebo import run

    run(files, model, point, runs, output, design)


@command
def sites(
    files: Files,
    model: AdjustedModel,
    curve: Curve,
    stages: TwoStage,
    output: Output,
    design: Annotated[str | None, flag("--design", "DESIGN", MODEL, DESIGNS)] = None,
    scale: Annotated[
        Literal["percent", "ratio"] | None,
        flag("--scale", "SCALE", OUTPUT, "Show effects as percent change or as rate ratios: percent or ratio."),
    ] = None,
    save_sites: Annotated[
        str | None,
        flag("--save-sites", "FILE", POOLING, "Only fit the sites, and save them as .json, with no counts by day."),
    ] = None,
) -> None:
    """Fit each site alone, and pool the sites.

    Files that --save-sites wrote are pooled as they are, and need no model.

    \b
    Examples:
      envcc sites cities.csv --site city --outcome death --exposure pm10 \\
        --per 10 --season 3 --predictors places.csv -o forest.png
      envcc sites leeds.json york.json hull.json
    """
    from envcc.cli.sites import run

    run(files, model, curve, stages, output, design, scale, save_sites)


@command
def report(
    ctx: typer.Context,
    files: Files,
    model: AdjustedModel,
    curve: Curve,
    stages: TwoStage,
    manuscript: Manuscript,
    design: Designs = None,
    two_stage: Annotated[bool, flag("--two-stage", None, POOLING, "Fit each --site alone, and pool them.")] = False,
    json: Json = False,
    output: Annotated[
        str | None, flag("-o --output", "FILE", OUTPUT, "The page. Default: city-report.html for city.csv.")
    ] = None,
) -> None:
    """Write the whole analysis as one HTML page.

    The first --design gives the estimate. The others join the comparison of designs.

    \b
    Example:
      envcc report city.csv --outcome death --exposure pm10 --lags 0-1 \\
        --covariate "ns(temp, 4)" --season 3 --per 10 -o report.html
    """
    from envcc.cli.report import run

    if not two_stage and stages != TwoStage():
        raise DataError("--predictors, --predictor, --within, --knots, --pooling and --interval need --two-stage.")
    pooled = stages if two_stage else None
    run(files, model, curve, design, json, output, ctx.obj["arguments"], ctx.obj["warnings"], pooled, manuscript)


@command
def count(
    files: Files,
    by: Annotated[
        Several,
        flag("--by", "NAME", MODEL, "A column of subgroups to count apart, or its bands, as in age:65,75. Repeatable."),
    ] = None,
    json: Json = False,
    output: Annotated[
        Several, flag("-o --output", "FILE", OUTPUT, "Save a .csv or .json file, in place of printing CSV.")
    ] = None,
) -> None:
    """Turn a list of cases into daily counts.

    FILE has one row for each case, and --join names the exposures. The result has every day of the exposures, with
    its count in the column 'events', zeros included. To fit the list as it is, give the other commands --cases.

    \b
    Example:
      envcc count cases.csv --join air.csv --by age:65,75 -o counts.csv
    """
    from envcc.cli.count import run

    run(files, by or [], Output(json, output))
