"""Many fits become one tidy table."""

from envcc.diagnostics.auditing import audit
from envcc.diagnostics.compare import compare_designs, compare_lags, compare_spacings
from envcc.diagnostics.lengths import bias_by_length
from envcc.diagnostics.model_choice import compare_models
from envcc.diagnostics.placebos import placebo
from envcc.diagnostics.spectrum import periodogram

__all__ = [
    "audit",
    "bias_by_length",
    "compare_designs",
    "compare_lags",
    "compare_models",
    "compare_spacings",
    "periodogram",
    "placebo",
]
