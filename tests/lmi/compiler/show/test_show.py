"""A spec is written out as it stands, or block by block, as text and as LaTeX."""

import shutil
import subprocess

import pytest

from lmigen import show
from lmigen.base.resources import SPECS, library
from lmigen.lmi.compiler.show import latex

SPEC = """problem demo
dim n, m
data A: (n, n)
data B_u: (n, m)
var P: symmetric(n)
var gamma: scalar
minimize gamma/2
let next = [A, B_u]
lmi gain: next'*P*next - diag(P, gamma*I(m)) < 0
"""


def test_text(write):
    assert str(show(write(SPEC), expand=True)).splitlines()[-5:] == [
        "",
        "lmi gain < 0, m + n by m + n",
        "         1 (n)        2 (m)",
        "  1 (n)  -P + A'*P*A  *",
        "  2 (m)  B_u'*P*A     -gamma*I + B_u'*P*B_u",
    ]


def test_latex(write):
    listing = show(write(SPEC), expand=True)
    assert listing.latex.splitlines()[1] == r"\text{minimize} \quad \frac{\gamma}{2}"
    assert listing.latex.splitlines()[3:] == [
        "% gain: block rows of n, m",
        r"\begin{equation*}",
        r"\left[\begin{array}{cc}",
        r"  -P + A^{\top} P A & \star \\",
        r"  B_{u}^{\top} P A & -\gamma I + B_{u}^{\top} P B_{u}",
        r"\end{array}\right] \prec 0",
        r"\end{equation*}",
    ]
    assert r"\prec 0" in listing._repr_latex_()
    assert "%" not in listing._repr_latex_()


def test_a_spec_is_shown_as_it_is_written(write):
    listing = show(write(SPEC.replace("B_u]", "B_u]  # a remark")))
    title, note, *rest = listing.text.split("\n")
    assert "\n".join([title, *rest]) == SPEC.strip() + "    # m + n by m + n"
    assert note.startswith("# gain has the KYP form in P")
    assert (
        r"\mathit{next}^{\top}\, P\, \mathit{next} - \operatorname{diag}\left(P, \gamma\, I_{m}\right) \prec 0"
        in listing.latex
    )


@pytest.mark.parametrize("expand", [False, True])
def test_a_derivation_is_shown(expand):
    listing = show("hinf_norm_discrete", expand=expand)
    assert listing.text.endswith("step linear: gain > 0 by schur(3, 4)")
    assert r"\text{by } \mathrm{schur}\left(3, 4\right)" in listing.latex


@pytest.mark.parametrize(
    ("written", "typeset"),
    [
        ("inv(A)'*(A')^2", r"A^{-\top}\, \left(A^{\top}\right)^{2}"),
        ("2*3*-A/(n + 1)", r"\frac{2 \cdot 3\, \left(-A\right)}{n + 1}"),
        ("1e-3*inv(A + I)^2", r"10^{-3}\, \left(\left(A + I\right)^{-1}\right)^{2}"),
        ("sum(A^i for i in 1..n)*A", r"\left(\sum_{i = 1, \dots, n} A^{i}\right)\, A"),
        ("kron(A + A, A)", r"\left(\left(A + A\right) \otimes A\right)"),
        ("(1i*A)'", r"\left(\mathrm{i}\, A\right)^{*}"),
    ],
)
def test_typesetting_keeps_the_meaning(written, typeset):
    assert f"M = {typeset}\n" in show(f"dim n\ndata A: (n, n)\nlet M = {written}").latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_for_every_spec_of_the_library(tmp_path):
    body = "\n".join(show(name).latex for name in library())
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}")
    ran = subprocess.run(
        ["pdflatex", "-draftmode", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert ran.returncode == 0, ran.stdout[-500:]


def test_a_wide_matrix_is_listed_by_blocks():
    assert "  (8, 6), r by n: G'*X" in show(SPECS / "synthesis" / "dissipative.lmi", expand=True).text.splitlines()


def test_inverses_traces_and_powers(write):
    spec = write("dim n\ndata A: (n, n)\ndata a_1: scalar\nlmi e: a_1^2*trace(A)*inv(A') == inv(I + A)")
    expected = r"a_{1}^{2} \operatorname{tr}\left(A\right) A^{-\top} - \left(I + A\right)^{-1} = 0"
    assert expected in show(spec, expand=True).latex


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("_", r"\_"),
        ("a_b_c", r"\mathit{a\_b\_c}"),
        ("input", r"\mathit{input}"),
        ("Pi", r"\Pi"),
        ("λ_max", r"\lambda_{\mathit{max}}"),
        ("Δx", r"\mathit{{\Delta}x}"),
        ("é", r"\acute{e}"),
        ("ж", r"\text{ж}"),
    ],
)
def test_names_are_escaped(name, written):
    assert latex.name(name) == written


def test_each_greek_letter_has_an_ascii_symbol_of_its_own():
    letters = [chr(code) for code in (*range(0x391, 0x3AA), *range(0x3B1, 0x3CA)) if code != 0x3A2] + list("ϕϵϑϱϖ")
    symbols = [latex.name(letter) for letter in letters]
    assert all(map(str.isascii, symbols))
    assert len(set(symbols)) == len(letters)
    assert [latex.name(letter) for letter in "µ𝛼𝐀Â"] == [r"\mu", r"\alpha", r"\boldsymbol{A}", r"\hat{A}"]
