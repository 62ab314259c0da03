"""Pictures of envcc's tables and fits.

Each function draws on `ax`, or on a new figure, and returns the Matplotlib Axes. None changes the global style.
"""

from envcc.plot.calendars import calendar
from envcc.plot.comparisons import designs, lags, spacings
from envcc.plot.cycles import periodogram
from envcc.plot.effect_periods import effect_periods
from envcc.plot.fits import curve, lag_response, residuals
from envcc.plot.simulations import audit, bias_by_length, length_study, spacing_study
from envcc.plot.sites import forest, site_curves

__all__ = [
    "audit",
    "bias_by_length",
    "calendar",
    "curve",
    "designs",
    "effect_periods",
    "forest",
    "lag_response",
    "lags",
    "length_study",
    "periodogram",
    "residuals",
    "site_curves",
    "spacing_study",
    "spacings",
]
