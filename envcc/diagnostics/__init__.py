"""Many fits become one tidy table."""

from envcc.diagnostics.compare import compare_designs, compare_lags, compare_spacings

__all__ = ["compare_designs", "compare_lags", "compare_spacings"]
