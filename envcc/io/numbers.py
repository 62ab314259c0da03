"""Columns of text become numbers where every cell is one. Work is done on the distinct cells, or by Arrow's casts."""

import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from envcc._site_names import one_spelling
from envcc.io.options import Options
from envcc.io.table import words

# Missing in any column. The other marks are missing only among numbers and dates: "None" can be a category.
EMPTY = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "NaT", ".", "\\N")
MISSING = frozenset(mark.lower() for mark in EMPTY) | {
    *("-", "--", "---", "–", "—", "..", "...", "…", "?", "n.a.", "n.a", "n/d", "s/d", "k.a.", "none", "missing"),
    *("no data", "nodata", "not available", "not applicable", "#na", "#n/d", "#nv", "#div/0!", "#null!", "#num!"),
}


def _number(decimal: str, groups: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:[{groups}]\d\d)+[{groups}]\d{{3}})"
    return rf"^[-+−–]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?[ {chr(160)}]?%?$"


_SPACES = " '’\xa0\u202f\u2009"
_WRITTEN_WITH = {".": _number(".", "," + _SPACES), ",": _number(",", "." + _SPACES)}
NUMBER = "|".join(_WRITTEN_WITH.values())
_CODE_NAME = re.compile(r"\b(code?|codigo|id|fips|zip|postcode|site|station|county|state|area|tract|icd\d*|num)\b")
_SAMPLE = 2000


def is_code(name: str) -> bool:
    """Whether a column's name says that it holds identifiers."""
    return _CODE_NAME.search(words(name)) is not None


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match a regular expression."""
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def distinct(column: pa.ChunkedArray | pd.Series) -> tuple[pa.Array, np.ndarray]:
    """The trimmed distinct cells of a column, the last of them empty, and each row's place among them."""
    if isinstance(column, pd.Series):
        codes, values = pd.factorize(column)
        cells, codes = pa.array([str(value) for value in values], pa.string()), codes % (len(values) + 1)
    else:
        encoded = column.dictionary_encode().combine_chunks()
        cells, codes = (
            encoded.dictionary.cast(pa.string()),
            encoded.indices.fill_null(len(encoded.dictionary)).to_numpy(),
        )
    cells = pc.utf8_trim(cells, " \t\r\n\xa0\u202f\u200b\u3000")
    if pc.any(pc.starts_with(cells, '="')).as_py():  # how exports protect a code from Excel
        cells = pc.replace_substring_regex(cells, '^="(.*)"$', r"\1")
    return pa.concat_arrays([cells, pa.array([""])]), codes


def is_missing(cells: pa.Array, marks: list[str], usual: frozenset[str] = MISSING) -> np.ndarray:
    """Which cells are one of the usual marks for a missing value, or one of the user's."""
    known = pa.array([*usual, *(mark.lower() for mark in marks)], pa.string())
    return pc.is_in(pc.utf8_lower(cells), known).to_numpy(zero_copy_only=False)


def type_columns(columns: Mapping[str, pa.ChunkedArray], options: Options, sep: str | None) -> dict[str, pd.Series]:
    """Type each column. Where `1.234` could be either, the other columns decide, and failing them the separator."""
    own = {name: _decimal_mark(pc.utf8_trim_whitespace(column[:_SAMPLE])) for name, column in columns.items()}
    seen = set(own.values()) - {None}
    if sep == ",":
        seen.add(".")
    usual = options.decimal or (seen.pop() if len(seen) == 1 else None)
    if sep is None:  # where numbers are stored as numbers, they say nothing of how text was typed
        usual = options.decimal
    elif usual is None and not seen and sep != ";":
        usual = "no groups"

    def typed(name: str) -> pd.Series:
        column, marks = columns[name], options.marks(name)
        quick = None if _is_padded_code(name, column[:_SAMPLE]) or is_code(name) else _cast(column, own[name])
        return blank_numbers(_from_distinct(name, column, marks, usual) if quick is None else quick, marks)

    with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow works without Python's lock
        return dict(zip(columns, pool.map(typed, columns), strict=True))


def blank_numbers(values: pd.Series, marks: list[str]) -> pd.Series:
    """Apply the user's marks by value, so that -999 also covers -999.0."""
    numbers = [float(mark.replace(",", ".")) for mark in marks if re.fullmatch(r"[-+]?(\d+[.,]?\d*|inf)", mark)]
    if not numbers or values.dtype.kind not in "if":
        return values
    # A single-precision file holds -99.9 as -99.90000153.
    return values.mask(values.isin([*numbers, *(float(np.float32(number)) for number in numbers if number % 1)]))


def _decimal_mark(cells: pa.Array) -> str | None:
    point, comma = (matches(cells, _WRITTEN_WITH[mark]) for mark in ".,")
    lead = np.sum(point & ~comma) - np.sum(comma & ~point)
    return None if lead == 0 else "." if lead > 0 else ","


def _is_padded_code(name: str, cells: pa.Array) -> bool:
    """Leading zeros matter in a code, and a float cannot hold a long identifier."""
    return bool(matches(cells, r"^0\d+$" if is_code(name) else r"^(0\d{4,}|\d{16,})$").any())


def _cast(column: pa.ChunkedArray, decimal: str | None) -> pd.Series | None:
    """The quick way, for a column of plain numbers."""
    start = column[:_SAMPLE].combine_chunks()
    if not matches(start, NUMBER).any():
        return None
    marks = [mark for mark in pc.unique(start).drop_null().to_pylist() if mark.lower() in MISSING]
    kind = pa.float64() if decimal else pa.int64()
    numbers, at = np.empty(len(column), dtype=float if decimal or marks or column.null_count else np.int64), 0
    for chunk in filter(len, column.chunks):  # one at a time, so that they stay in the processor's cache
        cells = pc.if_else(pc.is_in(chunk, pa.array(marks)), None, chunk) if marks else chunk
        try:
            cells = (_swap_marks(cells) if decimal == "," else cells).cast(kind)
        except pa.ArrowInvalid:
            return None
        numbers[at : at + len(cells)] = cells.to_numpy(zero_copy_only=False)
        at += len(cells)
    return pd.Series(numbers, copy=False)


def _swap_marks(cells: pa.Array) -> pa.Array:
    """Commas become points and points commas, so that a thousands point fails the cast. Far quicker than replacing."""
    valid, offsets, text = cells.buffers()
    codes, bit = np.frombuffer(text, np.uint8), np.uint8(ord(".") ^ ord(","))  # the two marks differ in one bit
    swapped = pa.py_buffer(codes ^ ((codes | bit) == ord(".")).view(np.uint8) * bit)
    return pa.Array.from_buffers(cells.type, len(cells), [valid, offsets, swapped], offset=cells.offset)


def _from_distinct(name: str, column: pa.ChunkedArray, marks: list[str], usual: str | None) -> pd.Series:
    cells, codes = distinct(column)
    if (wide := matches(cells, "^[-+.,0-9\uff0b-\uff19]+$") & matches(cells, "[^ -~]")).any():  # full-width digits
        cells = pc.if_else(wide, pc.utf8_normalize(cells, "NFKC"), cells)
    absent = is_missing(cells, marks)
    present = cells.filter(pa.array(~absent))
    if len(present) and matches(present, "(?i)^(true|false)$").all():
        truth = matches(cells, "(?i)^true$")[codes]
        return pd.Series(np.where(absent[codes], np.nan, truth) if absent[codes].any() else truth)
    decimal = _decimal_mark(present) or usual
    if decimal not in _WRITTEN_WITH:  # nothing says whether 1,234 is above a thousand
        decimal = None if matches(present, "," if usual else "[.,]").any() else "."
    infinite = matches(present, "(?i)^[-+]?inf$")
    if decimal and (matches(present, _WRITTEN_WITH[decimal]) | infinite).all() and not _is_padded_code(name, present):
        plain = pc.replace_substring_regex(present, f"[{_SPACES}%{',' if decimal == '.' else '.'}]|^\\+", "")
        plain = pc.replace_substring(pc.replace_substring_regex(plain, "^[−–]", "-"), ",", ".")
        numbers = np.full(len(cells), np.nan)
        numbers[~absent] = plain.cast(pa.float64()).to_numpy()
        whole = matches(plain, r"^-?\d{1,15}$").all() and not absent[codes].any()
        return pd.Series(numbers[codes].astype(np.int64) if whole else numbers[codes])
    if not matches(present, NUMBER).any():
        absent = is_missing(cells, marks, frozenset()) | pc.is_in(cells, pa.array(EMPTY)).to_numpy(False)
        if len(present) and matches(present, "^[A-Z]{2}$").all():  # among such codes NA is Naples or Namibia
            absent &= ~matches(cells, "^NA$")
    if matches(cells, "[^ -~]|  ").any() and (spellings := one_spelling(dict.fromkeys(texts := cells.to_pylist()))):
        cells = pa.array([spellings.get(text, text) for text in texts], pa.string())
    return pc.if_else(absent, None, cells).cast(pa.large_string()).take(codes).to_pandas()
