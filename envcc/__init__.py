"""Case-crossover analysis of environmental time series.

Names load on first use, so that `envcc --help` starts without the numerical stack.
"""

import importlib
from typing import TYPE_CHECKING, Any

from envcc.errors import (
    ConvergenceError,
    DataError,
    DataWarning,
    EnvccError,
    EnvccWarning,
    ExtrapolationWarning,
    InferenceWarning,
    LeftOutWarning,
    ModelWarning,
    ModifierWarning,
)

if TYPE_CHECKING:
    from envcc import datasets, plot, simulate, subjects
    from envcc.diagnostics import (
        audit,
        bias_by_length,
        compare_designs,
        compare_lags,
        compare_models,
        compare_spacings,
        periodogram,
        placebo,
    )
    from envcc.io import join_tables, read_table
    from envcc.models import case_crossover, conditional_logit, poisson_gam
    from envcc.pooling import by_site, load_sites, pool, pool_curves, save_sites
    from envcc.referents import (
        Design,
        FullStratum,
        SemiSymmetric,
        SymmetricBidirectional,
        TimeStratified,
        Unidirectional,
    )
    from envcc.report.sections import write_report
    from envcc.series import count_events, link_cases
    from envcc.study.whole import run_study

__version__ = "0.2.0"

_SUBMODULES = ("datasets", "plot", "simulate", "subjects")
_HOMES = {
    "diagnostics": (
        "audit",
        "bias_by_length",
        "compare_designs",
        "compare_lags",
        "compare_models",
        "compare_spacings",
        "periodogram",
        "placebo",
    ),
    "io": ("join_tables", "read_table"),
    "models": ("case_crossover", "conditional_logit", "poisson_gam"),
    "pooling": ("by_site", "load_sites", "pool", "pool_curves", "save_sites"),
    "referents": (
        "Design",
        "FullStratum",
        "SemiSymmetric",
        "SymmetricBidirectional",
        "TimeStratified",
        "Unidirectional",
    ),
    "report.sections": ("write_report",),
    "study.whole": ("run_study",),
    "series": ("count_events", "link_cases"),
}

__all__ = [
    "ConvergenceError",
    "DataError",
    "DataWarning",
    "Design",
    "EnvccError",
    "EnvccWarning",
    "ExtrapolationWarning",
    "FullStratum",
    "InferenceWarning",
    "LeftOutWarning",
    "ModelWarning",
    "ModifierWarning",
    "SemiSymmetric",
    "SymmetricBidirectional",
    "TimeStratified",
    "Unidirectional",
    "audit",
    "bias_by_length",
    "by_site",
    "case_crossover",
    "compare_designs",
    "compare_lags",
    "compare_models",
    "compare_spacings",
    "conditional_logit",
    "count_events",
    "datasets",
    "join_tables",
    "link_cases",
    "load_sites",
    "periodogram",
    "placebo",
    "plot",
    "poisson_gam",
    "pool",
    "pool_curves",
    "read_table",
    "run_study",
    "save_sites",
    "simulate",
    "subjects",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"envcc.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"envcc.{home}"), name)
    raise AttributeError(f"module 'envcc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
