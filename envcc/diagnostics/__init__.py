"""Many fits become one tidy table."""

from envcc.diagnostics.compare import compare_designs, compare_lags, compare_spacings
from envcc.diagnostics.spectrum import periodogram

__all__ = ["compare_designs", "compare_lags", "compare_spacings", "periodogram"]
