"""The page as Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from cli.running import run, save

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
NAME = "PM2.5 <b>(µg/m³)</b> <img src=x> {{ 7 * 7 }} $x_$"
PRINTED_WIDTH = 670  # A4 less the margins, in CSS pixels
# The page forbids scripts, so a second one holds it in frames and measures it.
PROBE = """<meta charset="utf-8">{frames}<pre id="result"></pre><script>
onload = () => result.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {{
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  return {{
    heading: page.querySelector("h1").textContent,
    foreign: all("b, script, link, iframe, object").length,
    images: all("img").map(image => image.naturalWidth > 0 && image.src.startsWith("data:") && image.alt != ""),
    links: all("a").map(link => page.getElementById(link.getAttribute("href").slice(1)) != null),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    cut: all(".table").filter(table => table.scrollWidth > table.clientWidth).length,
  }};
}}));
</script>"""

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


def chromium(page, *options):
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    profile = f"--user-data-dir={Path('profile').absolute()}"
    line = [CHROMIUM, *FLAGS.split(), *as_root, profile, *options, Path(page).absolute().as_uri()]
    return subprocess.run(line, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


def test_the_page_is_whole_and_fits_a_desk_a_phone_and_paper(data):
    save(data.rename(columns={"pm10": NAME}))
    assert run("report city.csv --outcome death --design symmetric:7 -o page.html --exposure", NAME).code == 0
    page = Path("page.html").read_text(encoding="utf-8")
    views = [
        (page, 1200),
        (page.replace("@media print", "@media all").replace("@media screen", "@media speech"), PRINTED_WIDTH),
        (page, 375),
    ]
    frames = "".join(f'<iframe width="{width}" srcdoc="{html.escape(text)}"></iframe>' for text, width in views)
    Path("probe.html").write_text(PROBE.format(frames=frames), encoding="utf-8")
    measured = re.search(r'<pre id="result">(.*?)</pre>', chromium("probe.html", "--dump-dom"))[1]
    desk, paper, phone = json.loads(html.unescape(measured))
    whole = {
        "heading": f"Short-term association of “{NAME}” with counts of “death”, 2015–2016",
        "foreign": 0,
        "images": [True] * 6,
        "links": [True] * 10,
        "overflow": 0,
    }
    assert desk == paper == phone == whole | {"cut": 0}

    chromium("page.html", f"--print-to-pdf={Path('page.pdf').absolute()}")
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", Path("page.pdf").read_bytes())) <= 9
