"""The shipped specs verify, and stop verifying when the paper's misprint or a wrong sign is put in."""

import re
import shutil

import pytest

from lmigen import verify
from lmigen.base.resources import SPECS, library

GOALS = [SPECS / "synthesis" / f"{goal}.lmi" for goal in ("hinf", "h2", "dissipative", "stabilize")]
LEMMAS = ("slemma", "finsler", "petersen", "projection", "dualisation")
PROBLEMS = [*GOALS, *library().values()]
SHIPPED = [*PROBLEMS, *(path for name in ("paper", "derivations") for path in (SPECS / name).glob("*.lmi"))]


@pytest.mark.parametrize("spec", sorted(SHIPPED), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_shipped_spec_is_proved(spec):
    verification = verify(spec)
    claims = verification.claims
    assert verification.status == "verified"
    assert claims or spec in PROBLEMS
    for name, claim in claims.items():
        assert claim.verdict == ("assumed" if claim.rule in LEMMAS else "proved"), name


def test_every_other_file_is_included_somewhere():
    texts = {path: path.read_text(encoding="utf-8") for path in SPECS.rglob("*.lmi")}
    named = ((path, name) for path, text in texts.items() for name in re.findall(r'^include "(.*)"', text, re.M))
    assert set(texts) - {(path.parent / name).resolve() for path, name in named} <= set(SHIPPED)


@pytest.fixture
def specs(tmp_path):
    return shutil.copytree(SPECS, tmp_path / "specs")


def test_the_printed_formula_for_ac_is_refuted(specs):
    part = specs / "paper" / "parts" / "closed_loop.lmi"
    part.write_text(part.read_text().replace("(At - X*(A*Y + B*Ct)", "(At - X*(A + B*Ct)"))
    found = verify(specs / "paper" / "reconstruction.lmi").claims["there_and_back"]
    assert (found.verdict, found.counterexample.block) == ("refuted", (1, 1))
    assert found.counterexample.difference == "-inv(Ub)*X*A*inv(V') + inv(Ub)*X*A*Y*inv(V')"
    assert verify(specs / "paper" / "theorem_1.lmi", only=["change_variables"]).status == "refuted"


def written_blocks(name):
    """Each block of the file's matrix that is neither 0 nor *, with its place in the text."""
    text = (SPECS / "synthesis" / name).read_text(encoding="utf-8")
    cells = list(re.compile(r"[^,;\]]+(?=[,;\]])").finditer(text, text.index(": [") + 3))
    width = round(len(cells) ** 0.5)
    for index, cell in enumerate(cells):
        if cell[0].strip() not in ("0", "*"):
            yield name, (index // width + 1, index % width + 1), cell.span()


BLOCKS = [*written_blocks("pi.lmi"), *written_blocks("delta.lmi")]


def test_all_blocks_were_found():
    assert len(BLOCKS) == 26 + 8


@pytest.mark.parametrize(("name", "block", "span"), BLOCKS, ids=[f"{name}{block}" for name, block, _ in BLOCKS])
def test_a_wrong_sign_in_any_block_is_refuted(specs, name, block, span):
    file, (start, end) = specs / "synthesis" / name, span
    text = file.read_text(encoding="utf-8")
    file.write_text(f"{text[:start]}-({text[start:end]}){text[end:]}", encoding="utf-8")
    theorem, step = ("theorem_1", "change_variables") if name == "pi.lmi" else ("theorem_2", "change_Ck")
    found = verify(specs / "paper" / f"{theorem}.lmi", only=[step]).claims[step]
    assert found.verdict == "refuted"
    assert sorted(found.counterexample.block) == sorted(block)
