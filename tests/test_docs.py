"""The manual's code runs, page by page, and prints what the page shows.

A block after `<!-- file: NAME -->` is saved under that name, and a `py` block after `<!-- from: NAME -->` quotes that
file. Lines for other programs than lmigen are passed over. Each line of a `text` block must be in what was printed
since the last one, with its numbers nearly the same. `…` stands for what is left out. The README runs in an empty
folder, and other pages in one that holds the examples and the specs.
"""

import math
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from docs.site.pictures import METHOD, typeset
from lmigen.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (?:file|from): (\S+) -->\n+)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NEEDS_A_CLUSTER = "--scheduler"
RUN_OR_SHOWN = ("python", "text")
NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def run_line(line):
    """A comment such as `# exits with 1` gives the exit code to expect."""
    words = shlex.split(line, comments=True)
    if words[:1] == ["echo"]:
        Path(words[3]).write_text(words[1])
    elif words[:1] == ["lmigen"] and NEEDS_A_CLUSTER not in words:
        code = re.search(r"exits with (\d)", line)
        assert main(words[1:]) == (int(code[1]) if code else 0), line


def is_printed(shown, printed):
    """Whether the words and numbers of one piece of output follow one another in the printed text."""

    def alike(a, b):
        if re.fullmatch(NUMBER, a) and re.fullmatch(NUMBER, b):
            return math.isclose(float(a), float(b), rel_tol=0.02, abs_tol=1e-4)
        return a == b

    wanted, found = (re.findall(rf"{NUMBER}|\w+|\S", text) for text in (shown, printed))
    starts = range(len(found) - len(wanted) + 1)
    return any(all(map(alike, wanted, found[start : start + len(wanted)])) for start in starts)


def assert_shown(text, printed):
    assert [piece for piece in re.split("[\n…]", text) if not is_printed(piece, printed)] == [], printed


def test_output_may_differ_only_in_its_last_digits_and_its_line_breaks():
    assert is_printed("bound 1.59, gap 1e-07", "the bound\n 1.60, gap 3e-07.")
    assert not is_printed("bound 1.5", "the bound 1.6")
    assert not is_printed("infeasible", "feasible")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in RUN_OR_SHOWN or "lmigen " in text for _, kind, text in blocks(page))],
    ids=lambda page: page.name,
)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    if page.name != "README.md":
        for folder in ("examples", "specs"):
            shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.py*"))
        for name, _, text in blocks(ROOT / "docs" / "reference" / "language.md"):  # other pages use its example
            if name:
                Path(name).write_text(text, encoding="utf-8")
    for name, kind, text in blocks(page):
        if name and kind == "py":
            assert_shown(text, Path(name).read_text(encoding="utf-8"))
        elif name:
            Path(name).write_text(text, encoding="utf-8")
        elif kind == "python":
            Path("block.py").write_text(text, encoding="utf-8")
            runpy.run_path("block.py")
        elif kind == "sh":
            for line in re.split("\n| && ", text):
                run_line(line)
        elif kind in ("text", "console"):
            for line in re.findall(r"(?m)^\$ (.*)", text):
                run_line(line)
            assert_shown(re.sub(r"(?m)^\$ .*", "", text), "".join(capsys.readouterr()))


def test_the_equations_of_the_method_are_those_of_the_specs():
    page = METHOD.read_text(encoding="utf-8")
    assert typeset(page) == page
    assert typeset(page.replace(r"\frac{I}{\alpha}", "I")) == page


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
    assert [page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in text] == []
