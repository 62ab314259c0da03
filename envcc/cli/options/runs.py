"""The options of work that takes many fits: simulations and two-stage studies."""

from dataclasses import dataclass
from typing import Annotated, Literal

from envcc.cli.options.flags import POOLING, SIMULATION, Several, flag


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
