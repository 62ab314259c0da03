"""`envcc audit`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial

import pandas as pd

import envcc
from envcc._arguments import MAX_REPLICATES, whole_number
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.naming import contrast, plot_names
from envcc.cli.options import Files, FittedModel, Output, Point, Simulation
from envcc.cli.results import Destination, Result, contrast_record
from envcc.cli.values import read_designs, read_number, read_point
from envcc.report.cells import Cells, decimals_for, fixed, percentage
from envcc.report.pictures import Picture
from envcc.study.analysis import Analysis

HOW_TO_READ = (
    "Bias is the mean estimate less the true effect. Coverage is the share of 95% intervals that hold the true effect, "
    "and power the share that exclude zero. The counts follow a fitted season "
    "and week, so epidemics, holidays, omitted confounders and shocks that sites share do not show. envcc placebo "
    "tries the model on the real counts."
)
UNBIASED = "(no selection bias)"
SAME = 1e-8  # of the last decimal that is shown
POISSON = "independent and Poisson; for the scatter of the real counts, give --autocorrelation fitted"


def run(
    files: Files, model: FittedModel, point: Point, simulation: Simulation, output: Output, designs: list[str] | None
) -> None:
    whole_number("--replicates", simulation.replicates, 2, MAX_REPLICATES)
    read_number(simulation.effect, "--effect", "a log rate ratio, such as 0.01")
    options = asdict(simulation)
    for name, example in (("dispersion", 1.5), ("autocorrelation", 0.2)):
        if options[name] not in (None, "fitted"):
            options[name] = read_number(options[name], f"--{name}", f"a number, such as {example}, or fitted")
    rules, destination = read_designs(designs), Destination.of(output, files.paths)
    analysis = read_analysis(files, model, rules)
    question = {"per": analysis.per, "given": analysis.given, **read_point(point)}
    table = envcc.audit(analysis.formula, analysis.data, rules, **question, **options, **analysis.keywords)
    names = ("effect", "replicates", "seed", "dispersion", "autocorrelation")
    settings = contrast_record(table) | {name: table.attrs[name] for name in names}
    scatter = f"dispersion {settings['dispersion']:.2f}, autocorrelation {settings['autocorrelation']:.2f}"
    facts = [
        *analysis.facts,
        ("True effect", f"{settings['effect']:g} on the log scale, {contrast(analysis, table.attrs)}"),
        ("Counts", POISSON if (options["dispersion"], options["autocorrelation"]) == (None, 0) else scatter),
        ("Replicates", f"{settings['replicates']:,}, with --seed {settings['seed']}"),
    ]
    cells = figures(
        table, {"Bias": "bias", "SD": "sd", "Mean SE": "mean_se"}, {"Coverage": "coverage", "Power": "power"}
    )
    blocks = [terminal.facts(facts), terminal.table(cells), terminal.prose(f"{HOW_TO_READ} {_noise(table)}")]
    record = {**analysis.record, **settings, "df_per_year": simulation.df_per_year, "rows": table}
    destination.deliver(Result(blocks, record, table, partial(panels, "audit", analysis, table, ("bias", "coverage"))))


def figures(table: pd.DataFrame, effects: Mapping[str, str], shares: Mapping[str, str]) -> Cells:
    """A table by design and estimator, with these of its columns under their headings."""
    places = decimals_for(table["mean_se"])
    # Without a selection bias the estimators are one and the same.
    is_single = (table.groupby("design")[list(effects.values())].transform("std") <= SAME * 10.0**-places).all(axis=1)
    table = table.assign(estimator=table["estimator"].mask(is_single, UNBIASED)).drop_duplicates(
        ["design", "estimator"]
    )
    columns = {"Design": list(table["design"])} | ({} if is_single.all() else {"Estimator": list(table["estimator"])})
    labels = len(columns)
    columns |= {heading: [fixed(value, places) for value in table[name]] for heading, name in effects.items()}
    columns |= {heading: list(map(percentage, table[name])) for heading, name in shares.items()}
    if table["failed"].any():
        columns["Failed"] = [f"{failed:,}" for failed in table["failed"]]
    return Cells("", columns, labels)


def _noise(table: pd.DataFrame) -> str:
    bias, share = table["bias_mcse"].max(), table[["coverage_mcse", "power_mcse"]].max(axis=None)
    return (
        f"Monte Carlo standard errors are at most {fixed(bias, decimals_for([bias]))} for a bias, "
        f"and {fixed(100 * share, 1)} points for a share."
    )


def panels(plot: str, analysis: Analysis, table: pd.DataFrame, statistics: Sequence[str]) -> Picture:
    """The plot of that name for each statistic. Naming it leaves Matplotlib unloaded until a picture is wanted."""
    drawings = [
        partial(getattr(envcc.plot, plot), table, statistic=statistic, **plot_names(analysis))
        for statistic in statistics
    ]
    return Picture(drawings, 1.4 + 0.45 * table["design"].nunique())
