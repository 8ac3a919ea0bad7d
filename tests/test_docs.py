"""The manual's code runs, page by page, in a folder that holds the examples and the specs.

A block after `<!-- file: NAME -->` is saved under that name. Lines for other programs than lmigen are passed over.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from lmigen.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n+)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NEEDS_A_CLUSTER = "--scheduler"


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def run_line(line):
    words = shlex.split(line, comments=True)
    if words[:1] == ["echo"]:
        Path(words[3]).write_text(words[1])
    elif words[:1] == ["lmigen"] and NEEDS_A_CLUSTER not in words:
        assert main(words[1:]) == 0, line


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind == "python" or "lmigen " in text for _, kind, text in blocks(page))],
    ids=lambda page: page.name,
)
def test_the_code_runs(page, tmp_path, monkeypatch):
    for folder in ("examples", "specs"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.py*"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, _, text in blocks(ROOT / "docs" / "reference" / "language.md"):  # other pages use its example
        if name:
            Path(name).write_text(text, encoding="utf-8")
    for name, kind, text in blocks(page):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif kind == "python":
            Path("block.py").write_text(text, encoding="utf-8")
            runpy.run_path("block.py")
        elif kind in ("sh", "console"):
            for line in text.splitlines():
                if kind == "sh" or line.startswith("$ "):
                    run_line(line.removeprefix("$ "))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_readme_leads_to_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text] == []
