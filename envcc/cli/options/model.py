"""The options that say what is fitted, and where a curve is read."""

from dataclasses import dataclass
from typing import Annotated

from envcc.cli.options.files import FillZeros
from envcc.cli.options.flags import CURVE, FILES, MODEL, OUTPUT, Several, flag

Outcome = Annotated[str | None, flag("--outcome", "NAME", MODEL, "The column of counts.")]
Exposure = Annotated[str | None, flag("--exposure", "NAME", MODEL, "The column of the exposure.")]
DESIGNS = (
    "time-stratified (the default), symmetric:7, symmetric:6-14, unidirectional:7,14, semi-symmetric:7 or "
    "full-stratum. Settings follow the colon, as in time-stratified:exclude=3,match=temp:1."
)


@dataclass(frozen=True)
class ModelOptions:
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
class FittedModel(ModelOptions):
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
