"""Pictures of envcc's tables and fits.

Each function draws on `ax`, or on a new figure, and returns the Matplotlib Axes. None changes the global style.

A plot of estimates takes `scale`: `"ratio"` for rate ratios, `"percent"` for percent change, or `"log"`.
It also takes the words for its axes, which are drawn as they are typed: `exposure="PM10", unit="µg/m³",
outcome="deaths"`. Curves, lag-responses and comparisons draw each group of a table with a column `group`, or each
table of a mapping from names to tables.
"""

from envcc.plot.burdens import attributable
from envcc.plot.calendars import calendar
from envcc.plot.comparisons import designs, lags, spacings
from envcc.plot.cycles import periodogram
from envcc.plot.effect_periods import effect_periods
from envcc.plot.fits import curve, lag_response, residuals
from envcc.plot.placebos import placebo
from envcc.plot.rows import estimates
from envcc.plot.simulations import audit, bias_by_length, length_study, spacing_study
from envcc.plot.sites import forest, site_curves
from envcc.plot.surfaces import lag_surface

__all__ = [
    "attributable",
    "audit",
    "bias_by_length",
    "calendar",
    "curve",
    "designs",
    "effect_periods",
    "estimates",
    "forest",
    "lag_response",
    "lag_surface",
    "lags",
    "length_study",
    "periodogram",
    "placebo",
    "residuals",
    "site_curves",
    "spacing_study",
    "spacings",
]
