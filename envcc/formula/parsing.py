"""A formula's text becomes terms in the order written. Column names are set aside first, so none is read as code."""

import ast
import functools
import keyword
import re
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace

import formulaic

from envcc.errors import DataError, missing_column

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_NOT_ASCII = r"[^\x00-\x7f\s]"  # \w lacks the combining marks that many scripts write words with
_TOKEN = re.compile(
    rf"\bQ\(\s*(?P<escaped>{_STRING})\s*\)|{_STRING}|`(?P<quoted>[^`]*)`"
    rf"|(?<![\w.])(?P<name>(?![\d.])(?:[\w.]|{_NOT_ASCII})+)(?=(?P<after>\s*(?:\(|=(?!=)))?)"
)
_PLACEHOLDER = re.compile(r"\b_column(\d+)_\b")
_ARITHMETIC = re.compile(r"_column\d+_#?\s*(\*\*|\^)|(/|:|(?<!\*)\*)\s*[\d.]|(?<!\w)[\d.]+\s*[*:/]")
_MODULES = ("np", "contr")
_EXAMPLE = "as in 'death ~ pm10 + ns(temp, 4)'"


def quote(name: str) -> str:
    """A column's name as it must be written in a formula, whatever characters it holds."""
    if name.isidentifier() and not keyword.iskeyword(name) and name not in _MODULES:
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Its factors are Python source in which `_column3_` stands for `columns[3]`.

    Attributes:
        terms: The right side in the order written; each term is the factors that it multiplies.
    """

    text: str
    columns: tuple[str, ...]
    response: str
    terms: tuple[tuple[str, ...], ...]

    @classmethod
    def parse(cls, text: str, available: Iterable[Hashable]) -> "Formula":
        if not isinstance(text, str):
            raise DataError(f"The formula must be text, {_EXAMPLE}, not {type(text).__name__}. It comes first.")
        code, columns = _set_columns_aside(text, [name for name in available if isinstance(name, str)])
        try:
            response, terms = _parse_terms(code)
        except ValueError as error:
            raise DataError(f"Cannot read the formula {text!r}: {_restore(str(error), columns)}") from None
        return cls(text, columns, response, terms)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns_of_terms(self) -> tuple[str, ...]:
        return tuple(self.placeholders(" ".join(self.factors)).values())

    def name(self, *factors: str) -> str:
        """A factor or a term as the user would write it."""
        return ":".join(self.bare_column(factor) or _restore(factor, self.columns) for factor in factors)

    def bare_column(self, factor: str) -> str | None:
        match = _PLACEHOLDER.fullmatch(factor)
        return self.columns[int(match[1])] if match else None

    def placeholders(self, factor: str) -> dict[str, str]:
        """The columns that a factor reads, by their placeholders."""
        return {match[0]: self.columns[int(match[1])] for match in _PLACEHOLDER.finditer(factor)}

    def with_lagged(self, columns: Collection[str], days: int) -> "Formula":
        """The formula in which every term reads these columns `days` days earlier."""

        def move(match: re.Match[str]) -> str:
            return f"lag({match[0]}, {days})" if self.columns[int(match[1])] in columns else match[0]

        return replace(self, terms=tuple(tuple(_PLACEHOLDER.sub(move, each) for each in term) for term in self.terms))


def _set_columns_aside(text: str, available: list[str]) -> tuple[str, tuple[str, ...]]:
    used: dict[str, int] = {}

    def placeholder(name: str) -> str:
        if name not in available:
            raise missing_column(name, available)
        return f"_column{used.setdefault(name, len(used))}_"

    def substitute(token: re.Match[str]) -> str:
        if token["escaped"]:
            return placeholder(ast.literal_eval(token["escaped"]))
        if token["quoted"] is not None:
            return placeholder(token["quoted"])
        parts = (token["name"] or "").split(".")
        if not token["name"] or (parts[0] in _MODULES and len(parts) > 1):
            return token[0]
        # The longest start that is a column: `PM2.5` whole, `date` of `date.dt.month`. A call's last part is none.
        for length in range(len(parts) - bool(token["after"]), 0, -1):
            name = ".".join(parts[:length])
            if name in available and not keyword.iskeyword(name):
                return ".".join([placeholder(name), *parts[length:]])
        return token[0]

    return _TOKEN.sub(substitute, text), tuple(used)


def _restore(code: str, columns: tuple[str, ...]) -> str:
    return _PLACEHOLDER.sub(lambda match: quote(columns[int(match[1])]), code)


@functools.lru_cache(maxsize=256)
def _parse_terms(code: str) -> tuple[str, tuple[tuple[str, ...], ...]]:
    quoting = "Put a name with spaces or symbols in backticks, as in `PM2.5 mean`."
    if re.search(r"[~+]\s*\.(?!\d)", _outside_brackets(code)):
        raise ValueError("a dot does not stand for the other columns here. Write the terms out, the exposure first.")
    if _ARITHMETIC.search(_outside_brackets(code)):
        raise ValueError("outside I(), operators combine terms. For arithmetic write I(pm10 / 10) or I(temp ** 2).")
    try:
        # Without this ordering formulaic sorts terms by degree, and the first term would not be the user's.
        parsed = formulaic.Formula(code, _ordering="none")
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"{str(error).splitlines()[0].rstrip('.')}. {quoting}") from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, formulaic.SimpleFormula) or not isinstance(right, formulaic.SimpleFormula):
        raise ValueError(f"it needs one outcome, a ~ and the terms, {_EXAMPLE}. For strata, use site= and not |.")
    if len(left) != 1 or len(left[0].factors) != 1:
        raise ValueError("it needs exactly one outcome left of the ~. To add columns, write I(a + b).")
    written = [term.factors for term in right if [factor.expr for factor in term.factors] != ["1"]]
    if not written:
        raise ValueError(f"it needs an exposure as the first term right of the ~, {_EXAMPLE}.")
    response, terms = (
        left[0].factors[0].expr,
        tuple(tuple(_spelled(factor.expr) for factor in term) for term in written),
    )
    if any(response in term for term in terms):
        raise ValueError(f"{response} is both the outcome and a term.")
    return response, terms


def _spelled(source: str) -> str:
    """One spelling for each expression, under which its parts are looked up."""
    try:
        return ast.unparse(ast.parse(source.strip(), mode="eval"))
    except SyntaxError:  # the evaluator says why
        return source


def _outside_brackets(code: str) -> str:
    while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "#", code)) != code:
        code = shorter
    return code
