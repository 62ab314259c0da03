"""Reads a page as a reader would, and holds its numbers to the library's."""

import html
import re
from pathlib import Path

import numpy as np

NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:,\d{3})*(?:\.\d+)?")
COMPARATIVE = re.compile(r"(\S+)% (higher|lower) \(95% CI (\S+)%( lower)? to (\S+)%( higher)?\)")
Z = 1.959964


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"</(t[dh]|d[dt])>", " ", markup))).split())


class Page:
    def __init__(self, path="city-report.html"):
        self.markup = Path(path).read_text(encoding="utf-8")
        self.sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', self.markup, re.S))
        self.title = plain(re.search(r"<h1>(.*?)</h1>", self.markup, re.S)[1])

    def text(self, key):
        return plain(self.sections[key])

    def paragraphs(self, key, style="plain"):
        return list(map(plain, re.findall(rf'<p class="{style}">(.*?)</p>', self.sections[key], re.S)))

    @property
    def lead(self):
        return self.paragraphs("estimate", "lead")[0]

    def table(self, key, place=0):
        """The rows, each by its headings."""
        table = re.findall(r"<table>(.*?)</table>", self.sections[key], re.S)[place]
        rows = re.findall(r"<tr>(.*?)</tr>", table, re.S)
        headings, *cells = ([plain(cell) for cell in re.findall(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", row)] for row in rows)
        return [dict(zip(headings, row, strict=True)) for row in cells]


def with_signs(match):
    """`2% lower (95% CI 1% to 3%)` is -2, from -3 to -1."""
    size, way, first, crosses, last, _ = match.groups()
    limits = f"-{first} {last}" if crosses else f"{first} {last}" if way == "higher" else f"-{last} -{first}"
    return f"{'-' * (way == 'lower')}{size} {limits}"


def shows(text, *expected):
    """Assert that the text's numbers, all of them and in their order, are these as rounded to the digits shown."""
    text = " ".join(text.values()) if isinstance(text, dict) else text
    text = COMPARATIVE.sub(with_signs, text)
    found = [each.replace(",", "") for each in NUMBER.findall(text.replace("95% CI", ""))]
    wanted = np.hstack(expected) if expected else []
    assert len(found) == len(wanted), (text, wanted)
    for written, value in zip(found, wanted, strict=True):
        assert abs(float(written) - value) <= 0.5001 * 10 ** -len(written.partition(".")[2]), (text, written, value)


def ratios(coef, se):
    return np.exp([coef, coef - Z * se, coef + Z * se])


def percents(coef, se):
    return 100 * (ratios(coef, se) - 1)


def percents_of(effect):
    return 100 * (np.array([effect.rr, effect.rr_low, effect.rr_high]) - 1)


def ratios_of(row):
    return [row.rr, row.rr_low, row.rr_high]
