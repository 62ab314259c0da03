"""From a path to the bytes of one table. A file's first bytes say what it is, not its extension."""

import bz2
import gzip
import io
import lzma
import mmap
import re
import tarfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from envcc.errors import DataError, first_few
from envcc.io import limits
from envcc.io.table import match_column, quoted

_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_FORMATS = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "por": rb"(?s).{40,46}SPSS PORT FILE",
    "parquet": rb"PAR1",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"RD[XAB][23]\r?\n|[XB]\n\x00|A\r?\n[23]\r?\n\d{6}",
}
_UNSUPPORTED = {
    "a PDF": rb"%PDF-",
    "a 7z or RAR archive": rb"7z\xbc\xaf|Rar!\x1a",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
}
_MAX_NESTING = 3
_MOST_MEMBERS_OPENED = 100
MAPPED_BYTES = 2**26

Content = bytes | mmap.mmap


def format_of(data: Content, name: str) -> str:
    """One of the keys of `_FORMATS`, `ods` or `text`."""
    for description, start in _UNSUPPORTED.items():
        if re.match(start, data[:1024]):
            raise _unsupported(name, description)
    if data[:4] == b"PK\x03\x04" and "xl/workbook.xml" not in zipfile.ZipFile(io.BytesIO(data)).namelist():
        return "ods"
    return next((kind for kind, start in _FORMATS.items() if re.match(start, data[:64])), "text")


def unpack(path: Path, sheet: str | int | None) -> tuple[Content, str | int | None]:
    """The file's content, and `sheet` unless it served to choose a member of an archive."""
    name = path.name
    try:
        limits.check_size(name, path.stat().st_size)
        with path.open("rb") as stream:
            if path.is_file() and path.stat().st_size > MAPPED_BYTES:  # spares a copy of a large file
                data: Content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            else:
                data = _drain(stream, name, None)
    except OSError as error:
        raise DataError(f"Cannot read {quoted(str(path))}: {error.strerror or error}. Check the path.") from None
    packed = len(data)
    for _ in range(_MAX_NESTING + 1):
        if opener := next((opener for start, opener in _STREAMS.items() if re.match(start, data)), None):
            source = io.BytesIO(data)
            data = _drain(opener(source), name, packed, source)
        elif data[257:262] == b"ustar" and b"\0" in data[:100]:
            with tarfile.open(fileobj=io.BytesIO(data)) as tar:
                member, sheet = _member([item.name for item in tar if item.isfile()], tar.extractfile, name, sheet)
                data = _drain(tar.extractfile(member), name, packed)
        elif data[:4] == b"PK\x03\x04":
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = archive.namelist()
            if "xl/workbook.xml" in members or (
                "mimetype" in members and b"spreadsheet" in archive.open("mimetype").read(99)
            ):
                size = sum(item.file_size for item in archive.infolist())
                limits.check_size(name, size, packed, limits.MAX_WORKBOOK_BYTES)
                return data, sheet
            if "mimetype" in members or "[Content_Types].xml" in members:
                raise _unsupported(name, "an office document other than .xlsx, .xls or .ods")
            member, sheet = _member([item for item in members if not item.endswith("/")], archive.open, name, sheet)
            limits.check_size(name, archive.getinfo(member).file_size, packed)
            data = _drain(archive.open(member), name, packed)
        else:
            return data, sheet
    raise DataError(f"{name} is packed more than {_MAX_NESTING} times over, which is the limit. Unpack it first.")


def choose(names: Sequence[str], likely: Sequence[str], source: str, sheet: str | int | None) -> str:
    """The sheet, R object or archive member that the user asked for, or else the only likely one."""
    if not names:
        raise DataError(f"{source} holds no table.")
    listing = first_few(map(quoted, names), shown=15)
    if sheet is None:
        if len(likely := likely or names) == 1:
            return likely[0]
        raise DataError(
            f"{source} holds several tables: {listing}. Choose one with sheet={likely[0]!r} (--sheet {likely[0]!r})."
        )
    if (found := match_column(sheet, names)) is None:
        raise DataError(f"{source} has nothing named {sheet!r}. Give sheet= (--sheet) one of {listing}.")
    return found


def _member(
    members: list[str], open_member: Callable[[str], Any], name: str, sheet: str | int | None
) -> tuple[str, str | int | None]:
    members = [member for member in members if not PurePosixPath(member).name.startswith(".")]
    if len(members) == 1 and match_column(sheet, members) is None:
        return members[0], sheet
    likely = [member for member in members if not re.search(r"(?i)read_?me|licen[cs]e|\.(pdf|md|html?|docx?)$", member)]
    if sheet is None and 1 < len(likely) <= _MOST_MEMBERS_OPENED:
        likely = [member for member in likely if _may_be_table(open_member(member).read(2**16))]
    return choose(members, likely, name, sheet), None


def _may_be_table(start: bytes) -> bool:
    """A format that is read, or text in which many lines have a number or a date as a cell of its own."""
    if any(re.match(mark, start) for mark in (*_FORMATS.values(), *_STREAMS)):
        return True
    lines = [line for line in start.replace(b"\0", b"").splitlines() if line.strip()]
    cell = rb'"?-?\d[^\s,;|]*( \d[^\s,;|]*)*"?'
    row = re.compile(rb"(^|[,;\t|]) *" + cell + rb" *($|[,;\t|])|(^| )" + cell + rb" +-?\d")
    return sum(row.search(line[:2000]) is not None for line in lines) > len(lines) / 4


def _drain(stream: Any, name: str, packed: int | None, source: io.BytesIO | None = None) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(2**24):
        content.write(chunk)
        limits.check_size(name, content.tell(), min(packed, source.tell()) if packed and source else packed)
    return content.getvalue()


def _unsupported(name: str, description: str) -> DataError:
    return DataError(f"{name} is {description}, which envcc does not read. Save the table as CSV or .xlsx.")
