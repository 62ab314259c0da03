"""Text in any common encoding becomes UTF-8."""

import codecs
import re
from itertools import islice

import numpy as np
import pyarrow as pa

from envcc.errors import DataError, DataWarning, warn
from envcc.io.table import quoted
from envcc.io.unpack import Content

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "a-zA-ZàáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÃÄÅÆÇÈÉÊÍÎÑÓÔÕÖØÚÜ"
# What other code pages look like when taken for Windows-1252: odd characters, runs of accents, symbols inside words.
_NOT_WESTERN = re.compile(
    rf"[^\x00-\x7f{_WESTERN}µ°²³ºª–—\u2018’“”€£§©®±·«»…†\xa0]|(?:(?![a-zA-Z])[{_WESTERN}]){{3}}"
    rf"|[{_WESTERN}][³£§©®±«»…†\u2018“”—][{_WESTERN}]|[£©®±][{_WESTERN}]|[a-z][À-Ü]"
)
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp850"]
_LEGACY += ["mac_roman", "koi8_r", "cp932", "euc_jp", "gb18030", "big5", "cp949"]


def to_utf8(data: Content, name: str, encoding: str | None) -> Content:
    """The same text in UTF-8, with no byte-order mark and with lines that end in a line feed."""
    encoding = next((marked for mark, marked in _MARKS if data[:4].startswith(mark)), encoding or _wide(data[:4096]))
    if encoding is not None or not _is_utf8(data):
        data = _decode(data[:], name, encoding).replace("\ufeff", "").encode()
    if data[-1:] in (b"\x1a", b"\0"):
        data = data[:].rstrip(b"\x1a\0")
    _check_is_text(data, name)
    return data if data.find(b"\n") >= 0 else data[:].replace(b"\r", b"\n")


def _is_utf8(data: Content) -> bool:
    """Checked by Arrow, which makes no copy."""
    ends = pa.py_buffer(np.array([0, len(data)], dtype=np.int64))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _decode(data: bytes, name: str, encoding: str | None) -> str:
    if encoding is None:
        _check_is_text(data, name)
        return _mixed(data, name) or data.decode(_legacy(data, name), errors="replace")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{name} is not {encoding} text at line {line}. Name its encoding with encoding= (--encoding)."
        ) from None


def _check_is_text(data: Content, name: str) -> None:
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:4096])) > min(40, len(data) / 20):
        raise DataError(
            f"{name} is not text, nor a workbook or a Parquet, Stata, SAS, SPSS or R file. Save the table as CSV."
        )
    if (at := data.find(b"\0")) >= 0:
        line = data[:at].count(b"\n") + 1
        raise DataError(f"{name} has a zero byte on line {line}, which is a sign of damage. Check that line.")


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark: digits and separators leave every other byte zero."""
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > max(len(data) / 8, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mixed(data: bytes, name: str) -> str | None:
    """UTF-8 with a few bytes from elsewhere, as when rows were pasted in."""
    text = data.decode(errors="surrogateescape")
    stray = list(islice(re.finditer("[\udc80-\udcff]", text), 10_000))
    if len(stray) == 10_000 or len(data) - len(text) < 3 * len(stray):
        return None
    line = text.count("\n", 0, stray[0].start()) + 1
    warn(f"{name} is UTF-8 but for a few bytes, first on line {line}. They were read as Windows-1252.", DataWarning)
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _legacy(data: bytes, name: str) -> str:
    """A code page. Detectors do badly on a few accents among digits, so Western text is recognised first."""
    found = islice(re.finditer(rb"[\x80-\xff][^,;\t\r\n]*", data), 20_000)
    cells = (re.split(rb"[,;\t\r\n]", data[max(0, hit.start() - 30) : hit.start()])[-1] + hit[0] for hit in found)
    sample = b" ".join(dict.fromkeys(cells))
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes((sample + b" ") * (1 + 500 // len(sample)), cp_isolation=_LEGACY).best()
    encoding = best.encoding if best else "cp1252"
    warn(
        f"{name} is not UTF-8 and was read as {encoding}, which gives {quoted(sample.decode(encoding, 'replace'))}. "
        "If that is wrong, name the encoding with encoding= (--encoding).",
        DataWarning,
    )
    return encoding
