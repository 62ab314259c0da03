"""`crossbasis`: dlnmpy's bases for the exposure and for the lag, combined over calendar lags within a site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from envcc._arguments import whole_number
from envcc._extras import require
from envcc.formula.terms import MAX_LAG_WINDOW, Lags
from envcc.series.calendar import Array
from envcc.series.sample import Sample


@dataclass(frozen=True)
class CrossBasis:
    """Column `(v, l)` is `sum_k B_v(x[t - k]) C_l(k)` (Gasparrini, Armstrong and Kenward 2010)."""

    template: Any
    lags: range

    def __call__(self, values: Array, lags: Lags) -> Array:
        by_value, by_lag = self._by_value(values), self.template.basis_lag(np.array(self.lags))
        columns = np.zeros((len(values), by_value.shape[1], by_lag.shape[1]))
        for days, weights in zip(self.lags, by_lag, strict=True):
            columns += lags.shifted(by_value, days)[:, :, None] * weights
        return columns.reshape(len(values), -1)

    def fields(self) -> list[str]:
        return list(self.template.colnames)

    def sum_over_lags(self) -> Array:
        """The matrix that turns the coefficients into those of the cumulative curve."""
        return np.kron(np.eye(self.template.df[0]), self.template.basis_lag(np.array(self.lags)).sum(axis=0))

    def by_lag(self, at: float, center: float) -> Array:
        """For each lag, the change in the columns when the exposure of that one day is `at` and not `center`."""
        change = np.subtract(*self._by_value(np.array([at, center], dtype=float)))
        return np.kron(change, self.template.basis_lag(np.array(self.lags)))

    def _by_value(self, values: Array) -> Array:
        # dlnmpy's strata take their outer edges from the values given, so the learned range goes along.
        return self.template.basis_var(np.append(values, self.template.range))[:-2]


def crossbasis(
    sample: Sample,
    lag: int | Sequence[int],
    argvar: Mapping[str, Any] | None = None,
    arglag: Mapping[str, Any] | None = None,
) -> CrossBasis:
    """`crossbasis(x, lag=, argvar=, arglag=)`, with the arguments of R's dlnm."""
    dlnmpy = require("dlnmpy", "dlnm", "crossbasis()")
    argvar, arglag = dict(argvar or {}), dict(arglag or {})
    if {argvar.get("fun"), arglag.get("fun")} & {"ps", "cr"} and not all(
        options.get("fx") for options in (argvar, arglag) if options.get("fun") in ("ps", "cr")
    ):
        raise ValueError("a cross-basis is fitted without a penalty. Use 'ns' or 'bs', or add 'fx': True")
    first, last = dlnmpy.mklag([whole_number("lag", k, -MAX_LAG_WINDOW, MAX_LAG_WINDOW) for k in np.ravel(lag)])
    variable = dlnmpy.onebasis(sample.values() if sample.is_local else _stand_in(sample, argvar), **argvar)
    learned = {"fun": variable.fun, **variable.pred_args()}
    template = dlnmpy.crossbasis(np.resize(variable.range, last - first + 2), (first, last), learned, arglag)
    return CrossBasis(template, range(first, last + 1))


def _stand_in(sample: Sample, argvar: Mapping[str, Any]) -> Array:
    """A few values with the same range as the sample, and the same quantiles where dlnmpy puts its knots."""
    function, df = argvar.get("fun", "ns"), argvar.get("df", 1) - bool(argvar.get("intercept"))
    pieces = {"ns": df, "bs": df - argvar.get("degree", 3) + 1, "strata": df + 1, "thr": 2, "lin": 1, "poly": 1}
    if function not in pieces or ("df" in argvar and any(key.lower().startswith("bound") for key in argvar)):
        raise ValueError(f"on a Dask frame argvar takes {', '.join(pieces)}, and boundary knots only with knots")
    return sample.quantiles(np.linspace(0, 1, max(1, pieces[function]) + 1))
