"""One site spelled in two ways: spellings that are the same text become one, and those that nearly are get named."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

from envcc.errors import DataWarning, first_few, warn

INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")
_NO_SIGNS = {code: None for code in range(128) if not chr(code).isalnum() and chr(code) != "\n"}
_PUNCTUATION = re.compile(r"(?<!\d)(?!^[-.]\d)[-\s.,'’_/()·–]|[-\s.,'’_/()·–](?!\d)")


def same_text(name: object) -> str:
    """What equivalent Unicode shares: composed and decomposed letters, full and half width, any kind of space."""
    text = str(name)
    return " ".join((text if text.isascii() else INVISIBLE.sub("", unicodedata.normalize("NFKC", text))).split())


def near_text(name: object) -> str:
    """What is left without letter case, accents, leading zeros, and the punctuation that is not part of a number."""
    text = same_text(name).casefold()
    text = text if text.isascii() else _ACCENTS.sub("", unicodedata.normalize("NFKD", text))
    return _PUNCTUATION.sub("", _LEADING_ZEROS.sub("", text))


def one_spelling(names: Iterable[object]) -> dict[str, str]:
    """Among distinct names, the spellings to replace. The one that stays is the plainest, or else the first."""
    replaced: dict[str, str] = {}
    for text, group in _groups(names, same_text).items():
        kept = text if text in group else group[0]
        replaced |= {name: kept for name in group if name != kept}
    return replaced


def near_duplicates(names: Iterable[object], where: str) -> str | None:
    """A message on the distinct `names` that differ only in letter case, accents or punctuation, if there are any."""
    if not (groups := _groups(names, near_text)):
        return None
    listed = first_few(" and ".join(repr(name[:60]) for name in group[:4]) for group in groups.values())
    return (
        f"{where} may spell one site in several ways: {listed}. Each spelling is a site of its own, so its days "
        "are not compared with the other's. If they are one place, spell it one way."
    )


def warn_of_near_duplicates(names: Iterable[object], where: str) -> None:
    if message := near_duplicates(names, where):
        warn(message, DataWarning)


def _groups(names: Iterable[object], key: Callable[[str], str]) -> dict[str, list[str]]:
    texts, groups = [name for name in names if isinstance(name, str)], defaultdict(list)
    for name in () if _differ_plainly(texts) else texts:
        groups[key(name)].append(name)
    return {text: group for text, group in groups.items() if len(group) > 1}


def _differ_plainly(texts: list[str]) -> bool:
    """Whether these differ even in their letters and digits alone. Thousands of codes are cleared at once."""
    joined = "\n".join(texts)
    if not joined.isascii() or joined.count("\n") >= len(texts):
        return False
    return len(set(_LEADING_ZEROS.sub("", joined.lower()).translate(_NO_SIGNS).split("\n"))) == len(texts)
