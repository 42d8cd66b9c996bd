"""Rewrite the manual's tables from the benchmarks' results: `python -m benchmarks.tables`.

A page marks a table with `<!-- table PART: TITLE -->` before it and `<!-- end -->` after it. PART is a
benchmark's, and TITLE that of a table which it shows. The part `summary` has the tables of
`summaries/`, which gather cells from several parts.
"""

import re
from pathlib import Path

from benchmarks.common import ROOT, Rows, markdown, results
from benchmarks.summaries import SUMMARIES

_MARKED = re.compile(r"(<!-- table (\S+): (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(part: str, title: str) -> Rows:
    return SUMMARIES[title]() if part == "summary" else results(part)[title]


def rewritten(text: str) -> str:
    return _MARKED.sub(lambda m: f"{m[1]}\n{markdown(_table(m[2], m[3]))}\n\n{m[4]}", text)


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


if __name__ == "__main__":
    for page in pages():
        if (text := rewritten(before := page.read_text("utf-8"))) != before:
            page.write_text(text, "utf-8")
            print(f"Rewrote {page.relative_to(ROOT)}.")
