"""Installed fonts for the characters that the plot's own font lacks, such as those of Chinese and Japanese names."""

import contextlib
import functools
import re
import unicodedata

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.ft2font import FT2Font

# Han characters are drawn differently in each language. Kana and Hangul tell which it is.
JAPANESE = ("Noto Sans CJK JP", "Noto Sans JP", "Hiragino Sans", "Yu Gothic", "Meiryo", "IPAexGothic")
KOREAN = ("Noto Sans CJK KR", "Noto Sans KR", "Apple SD Gothic Neo", "Malgun Gothic")
CHINESE = ("Noto Sans CJK SC", "Noto Sans SC", "PingFang SC", "Microsoft YaHei", "SimHei", "WenQuanYi Zen Hei")
# Placeholders for every character, and pictures that Matplotlib cannot draw.
UNUSABLE = re.compile(r"last ?resort|emoji|^\.", re.IGNORECASE)


def families(text: str) -> list[str]:
    """The families in force, then as few others as cover `text`. Matplotlib tries them in turn for each character."""
    chosen = list(FontProperties().get_family())
    if text.isascii():
        return chosen
    missing = frozenset(each for each in text if each.isprintable() and not each.isspace())
    for family in chosen:
        missing -= _covered(font_manager.findfont(FontProperties(family=[family])), missing)
    return chosen + list(_fallbacks(missing)) if missing else chosen


def columns(text: str) -> int:
    """The width of a text in Latin letters."""
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in text)


@functools.lru_cache(maxsize=256)
def _fallbacks(missing: frozenset[str]) -> tuple[str, ...]:
    found, left = _search(missing)
    return _search(missing)[0] if left and _add_new_fonts() else found


def _search(missing: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """The families that have some of these characters, and the characters that none has."""
    scripts = {unicodedata.name(each, "").partition(" ")[0] for each in missing}
    first = JAPANESE if scripts & {"HIRAGANA", "KATAKANA"} else KOREAN if "HANGUL" in scripts else CHINESE
    installed = {font.name: font.fname for font in fontManager.ttflist if not UNUSABLE.search(font.name)}
    others = sorted(installed, key=lambda name: ("Sans" not in name, "Mono" in name, name))
    found = []
    for name in dict.fromkeys([*first, *CHINESE, *JAPANESE, *KOREAN, *others]):
        if missing and name in installed and (covered := _covered(installed[name], missing)):
            found.append(name)
            missing -= covered
    return tuple(found), missing


def _covered(path: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed since Matplotlib listed it
        return frozenset()
    return frozenset(each for each in characters if font.get_char_index(ord(each)))


@functools.cache
def _add_new_fonts() -> bool:
    """Matplotlib lists the system's fonts when it is first run, and never sees one that is installed later."""
    new = set(font_manager.findSystemFonts()) - {font.fname for font in fontManager.ttflist}
    for path in sorted(new):
        with contextlib.suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            fontManager.addfont(path)
    return bool(new)
