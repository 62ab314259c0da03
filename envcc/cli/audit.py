"""`envcc audit`."""

from dataclasses import asdict
from functools import partial

import pandas as pd

import envcc
from envcc._arguments import MAX_REPLICATES, whole_number
from envcc.cli import terminal
from envcc.cli.model import read_analysis
from envcc.cli.options import Files, Model, Output, Point, Simulation
from envcc.cli.results import Destination, Result, contrast_record
from envcc.cli.values import read_designs, read_number
from envcc.report.cells import Cells, contrast_in_words, decimals_for, fixed, percentage
from envcc.report.pictures import Picture

HOW_TO_READ = (
    "Bias is the mean estimate less the true effect. Coverage is the share of 95% intervals that hold the true effect, "
    "and power the share that exclude zero. Fixed-count is the adjusted estimate. The counts are Poisson about a "
    "fitted season, so shorter cycles, omitted confounders and overdispersion do not show."
)


def run(
    files: Files, model: Model, point: Point, simulation: Simulation, output: Output, designs: list[str] | None
) -> None:
    whole_number("--replicates", simulation.replicates, 2, MAX_REPLICATES)
    read_number(simulation.effect, "--effect", "a log rate ratio, such as 0.01")
    rules, destination = read_designs(designs), Destination.of(output, files.paths)
    analysis = read_analysis(files, model, rules)
    where = {name: value for name, value in analysis.keywords.items() if name != "cov_type"}
    question = {"per": analysis.per, "given": analysis.given, **asdict(point)}
    table = envcc.audit(analysis.formula, analysis.data, rules, **question, **asdict(simulation), **where)
    settings = contrast_record(table) | {name: table.attrs[name] for name in ("effect", "replicates", "seed")}
    facts = [
        *analysis.facts,
        ("True effect", f"{settings['effect']:g} on the log scale, {contrast_in_words(table.attrs)}"),
        ("Replicates", f"{settings['replicates']:,}, with --seed {settings['seed']}"),
    ]
    blocks = [terminal.facts(facts), terminal.table(_cells(table)), terminal.prose(f"{HOW_TO_READ} {_noise(table)}")]
    record = {**analysis.record, **settings, "df_per_year": simulation.df_per_year, "rows": table}
    destination.deliver(Result(blocks, record, table, partial(_picture, table)))


def _cells(table: pd.DataFrame) -> Cells:
    places = decimals_for(table["mean_se"])
    columns = {"Design": list(table["design"]), "Estimator": list(table["estimator"])}
    for heading, name in {"Bias": "bias", "SD": "sd", "Mean SE": "mean_se"}.items():
        columns[heading] = [fixed(value, places) for value in table[name]]
    columns |= {name.capitalize(): list(map(percentage, table[name])) for name in ("coverage", "power")}
    if table["failed"].any():
        columns["Failed"] = [f"{failed:,}" for failed in table["failed"]]
    return Cells("", columns, labels=2)


def _noise(table: pd.DataFrame) -> str:
    bias, share = table["bias_mcse"].max(), table[["coverage_mcse", "power_mcse"]].max(axis=None)
    return (
        f"Monte Carlo standard errors are at most {fixed(bias, decimals_for([bias]))} for a bias, "
        f"and {fixed(100 * share, 1)} points for a share."
    )


def _picture(table: pd.DataFrame) -> Picture:
    panels = [partial(envcc.plot.audit, table, statistic=statistic) for statistic in ("bias", "coverage")]
    return Picture(panels, 1.4 + 0.45 * table["design"].nunique())
