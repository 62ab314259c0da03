"""What a table says of its sites beside their estimates: predictors, and the groups that they lie in."""

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.utils.stateful_transforms import stateful_transform

from envcc.engine.products import Array
from envcc.errors import DataError, ExtrapolationWarning, counted, first_few, missing_column, warn
from envcc.formula.bases import natural_spline
from envcc.series.doubts import warn_of_codes
from envcc.series.frames import as_pandas
from envcc.series.sample import Sample
from envcc.series.shards import LocalShards
from envcc.series.table import Table, as_floats, holds_numbers

_EXAMPLE = "as in predictors='latitude + C(region)'"
# Text in quotes, a name in backticks, or a bare name that is not being called or assigned.
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d][\w.]*+)(\s*(?:\(|=(?!=)))?""")


@dataclass(frozen=True, eq=False)
class Predictors:
    """The second stage's design.

    Attributes:
        values: The columns that the formula reads, for the sites that are pooled.
        matrix: Sites by coefficients, with the intercept.
    """

    values: pd.DataFrame
    matrix: Array
    _spec: formulaic.ModelSpec | None

    @classmethod
    def read(cls, formula: str | None, table: pd.DataFrame) -> Self:
        """`formula` is a right side, and `table` has only the sites that are pooled."""
        if formula is None:
            return cls(table[[]], np.ones((len(table), 1)), None)
        parsed = _parse(formula)
        wanted = _columns_named(formula, table.columns)
        values = _complete(table, [name for name in table.columns if name in wanted])
        matrix = _evaluate(formulaic.ModelSpec(parsed, na_action="ignore"), values, site_names(table))
        predictors = cls(values, matrix.to_numpy(dtype=float), matrix.model_spec)
        predictors._check_rank()
        warn_of_codes(Table.plain(table), [name for name in values if f"C({name}" not in formula], "table")
        return predictors

    @property
    def names(self) -> list[str]:
        return ["Intercept"] if self._spec is None else list(self._spec.column_names)

    @property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each term but the intercept."""
        indices = {} if self._spec is None else self._spec.term_indices
        return {str(term): list(columns) for term, columns in indices.items() if str(term) != "1" and columns}

    def at(self, values: Mapping[str, Any] | pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """The predictors' values as a table, and their rows of the design."""
        if self._spec is None or not len(self.values.columns):
            raise DataError(f"The sites were pooled without predictors. Pool them again, {_EXAMPLE}.")
        names, given = list(self.values.columns), _as_frame(values)
        for name in (name for name in names if name not in given.columns):
            raise missing_column(name, given.columns, f"Give a value for each predictor: {', '.join(names)}.")
        if isinstance(values, Mapping) and (extra := [name for name in values if name not in names]):
            raise DataError(f"{first_few(map(repr, extra))} is no predictor. They are {', '.join(names)}.")
        table = _complete(given, names)
        for name, seen in self.values.items():
            if not holds_numbers(seen):
                continue
            asked = Table.plain(table).numbers(name)
            if len(beyond := asked[(asked < seen.min()) | (asked > seen.max())]):
                span = f"{seen.min():g} to {seen.max():g}"
                warn(f"{name} = {beyond[0]:g} lies outside the sites' range, {span}.", ExtrapolationWarning)
        return table, _evaluate(self._spec, table, site_names(given)).to_numpy(dtype=float)

    def _check_rank(self) -> None:
        sites, width = self.matrix.shape
        if not width:
            raise DataError(f"predictors has no term. Name columns of the table, {_EXAMPLE}.")
        if sites <= width:
            raise DataError(
                f"{counted(sites, 'site')} cannot bear predictors with {counted(width, 'coefficient')}, the intercept "
                f"included: that takes at least {width + 1} sites. Use fewer predictors."
            )
        own = np.abs(np.diag(np.linalg.qr(self.matrix, mode="r")))
        if len(aliased := np.flatnonzero(own <= 1e-9 * np.linalg.norm(self.matrix, axis=0))):
            raise DataError(
                f"The predictor {self.names[aliased[0]]} is the same in all sites, or follows from the predictors "
                "before it. Remove it."
            )


def read_groups(within: Hashable, table: pd.DataFrame, design: Array) -> Array | None:
    """Each site's group as a number, if the sites can tell the two levels apart."""
    if within is None:
        return None
    groups, labels = pd.factorize(_complete(table, [within])[within])
    if len(labels) in (1, len(table)):
        fault = "All sites lie in one" if len(labels) == 1 else "Each site is alone in its"
        raise DataError(f"{fault} {within!r}, so the two levels cannot be told apart. Leave within out.")
    scaled = design / np.linalg.norm(design, axis=0)
    means = pd.DataFrame(scaled).groupby(groups).transform("mean").to_numpy()
    inside = np.linalg.matrix_rank(scaled - means, tol=1e-9)
    if design.shape[1] - inside >= len(labels) or inside >= len(table) - len(labels):
        raise DataError(
            f"The predictors leave no variation {'between' if inside < len(table) - len(labels) else 'inside'} the "
            f"{len(labels)} groups of {within!r}. Use fewer predictors, or leave within out."
        )
    return groups


def site_names(table: pd.DataFrame) -> pd.Index:
    return pd.Index(table["site"] if "site" in table.columns else table.index)


def _parse(formula: str) -> formulaic.SimpleFormula:
    if not isinstance(formula, str):
        raise DataError(f"predictors must be a formula's right side, {_EXAMPLE}, not {type(formula).__name__}.")
    try:
        parsed = formulaic.Formula(formula.strip().removeprefix("~"))
    except (FormulaicError, SyntaxError) as error:
        raise DataError(f"Cannot read predictors={formula!r}: {str(error).splitlines()[0]}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise DataError(f"predictors takes only a formula's right side, {_EXAMPLE}. For groups, use within=.")
    return parsed


def _columns_named(formula: str, columns: pd.Index) -> set[str]:
    """formulaic's own list lacks the arguments of some transforms, and cuts `PM2.5` at its dot."""
    named = set()
    for quoted, bare, is_called in _NAME.findall(formula):
        root, dot, _ = bare.partition(".")
        if not (quoted or bare) or (is_called and not dot) or (dot and root in ("np", "contr")):
            continue
        name = quoted or (root if is_called or (root in columns and bare not in columns) else bare)
        if name in columns:
            named.add(name)
        elif name not in ("True", "False", "None", "int", "float", "str"):
            raise missing_column(name, columns, "Merge the sites' predictors into the table.")
    return named


def _complete(table: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """These columns in plain types, with a value for every site."""
    rows, columns = Table.plain(table), {}
    for name in names:
        column = rows.column(name)
        if (missing := column.isna().to_numpy()).any():
            raise DataError(
                f"{name!r} is missing for {counted(missing.sum(), 'site')}: {first_few(site_names(table)[missing])}. "
                "Fill it in, or remove those rows."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            columns[name] = column.cat.remove_unused_categories()
        elif holds_numbers(column):
            columns[name] = pd.Series(column.tolist()) if column.dtype.kind in "iub" else pd.Series(as_floats(column))
        else:
            columns[name] = column.astype(object)
    return pd.DataFrame(columns, pd.RangeIndex(len(table)))


def _as_frame(values: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    if hasattr(values, "columns"):
        return as_pandas(values)
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(value, dtype=object)) for value in values.values()))
        return pd.DataFrame(dict(zip(values, columns, strict=True))).infer_objects()
    except (AttributeError, TypeError, ValueError):
        raise DataError("Give the predictors' values as {'latitude': [40, 50]}, in lists of one length.") from None


def _evaluate(spec: formulaic.ModelSpec, values: pd.DataFrame, sites: pd.Index) -> Any:
    for name, column in values.items():
        Table.plain(values).refuse_numbers_as_text(column, name)
    try:
        with warnings.catch_warnings(action="error", category=DataMismatchWarning), np.errstate(all="ignore"):
            matrix = spec.get_model_matrix(values, context={"ns": _ns})
    except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
        raise DataError(f"Cannot compute the predictors: {str(error).splitlines()[0]}") from None
    for name, column in matrix.items():
        if (faulty := ~np.isfinite(column.to_numpy(dtype=float))).any():
            raise DataError(f"The predictor {name} is not a finite number for {first_few(sites[faulty])}.")
    return matrix


@stateful_transform
def _ns(values: Any, *arguments: Any, _state: Any = None, **options: Any) -> dict[int, Array]:
    numbers = np.asarray(values, dtype=float)
    if "spline" not in _state:
        _state["spline"] = natural_spline(Sample(LocalShards([numbers])), *arguments, **options)
    return dict(enumerate(_state["spline"](numbers).T, start=1))
