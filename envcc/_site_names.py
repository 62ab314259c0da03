"""One site spelled in two ways: spellings that are the same text become one, and those that nearly are get named."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

from envcc.errors import DataWarning, first_few, warn

INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")


def same_text(name: object) -> str:
    """What equivalent Unicode shares: composed and decomposed letters, full and half width, any kind of space."""
    return " ".join(INVISIBLE.sub("", unicodedata.normalize("NFKC", str(name))).split())


def near_text(name: object) -> str:
    """What is left without letter case, accents, leading zeros, and the punctuation that is not part of a number."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", same_text(name).casefold()))
    text = re.sub(r"(?<![\d.])0+(?=\d)", "", text)
    return re.sub(r"(?<!\d)(?!^[-.]\d)[-\s.,'’_/()·–]|[-\s.,'’_/()·–](?!\d)", "", text)


def one_spelling(names: Iterable[object]) -> dict[str, str]:
    """Among distinct names, the spellings to replace. The one that stays is the plainest, or else the first."""
    replaced: dict[str, str] = {}
    for text, group in _groups(names, same_text).items():
        kept = text if text in group else group[0]
        replaced |= {name: kept for name in group if name != kept}
    return replaced


def warn_of_near_duplicates(names: Iterable[object], where: str) -> None:
    """Name the distinct `names` that differ only in letter case, accents or punctuation."""
    if groups := _groups(names, near_text):
        listed = first_few(" and ".join(repr(name[:60]) for name in group[:4]) for group in groups.values())
        warn(
            f"{where} may spell one site in several ways: {listed}. Each spelling is a site of its own, so its days "
            "are not compared with the other's. If they are one place, spell it one way.",
            DataWarning,
        )


def _groups(names: Iterable[object], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        if isinstance(name, str):
            groups[key(name)].append(name)
    return {text: group for text, group in groups.items() if len(group) > 1}
