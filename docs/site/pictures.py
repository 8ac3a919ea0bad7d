"""Redraw the manual's pictures, and typeset its equations from the specs. `make pictures` runs this."""

import re
from pathlib import Path

from matplotlib.figure import Figure

import lmigen
from lmigen.control.reports.drawing import BLUE, GREY
from lmigen.control.reports.pictures import plot_settings

ROOT = Path(__file__).parents[2]
PICTURES = ROOT / "docs" / "pictures"
METHOD = ROOT / "docs" / "explanation" / "method.md"
TYPESET = re.compile(r"(<!-- typeset: (\S+) ([\w ]+) -->\n\n)\$\$.*?\$\$", re.DOTALL)
REPORT_PLOTS = ("simulation", "step", "margins", "plant", "residuals")


def typeset(page):
    """Return the page with each equation after `<!-- typeset: SPEC NAMES -->` set from those statements of the spec."""

    def equation(match):
        latex = lmigen.show(ROOT / match[2]).latex
        statements = re.findall(r"% ([^\n]*)\n\\begin\{equation\*\}\n(.*?)\n\\end\{equation\*\}", latex, re.DOTALL)
        formulas = [_named(statements, name) for name in match[3].split()]
        if len(formulas) > 1:
            formulas = ["\\begin{array}{l}\n" + " \\\\\n".join(formulas) + "\n\\end{array}"]
        return f"{match[1]}$$\n{formulas[0]}\n$$"

    return TYPESET.sub(equation, page)


def _named(statements, name):
    """Find a constraint by the name in its comment, or a definition by its left side."""
    (formula,) = (
        formula
        for comment, formula in statements
        if name in (comment.split()[-1], re.sub(r"\\mathit|[\\_{}]", "", formula.partition(" = ")[0]))
    )
    return formula


def block_diagram():
    """The generalised plant, between the uncertainty and the controller."""
    figure = Figure(figsize=(5.2, 3.0))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-5.2, 5.2), ylim=(-3, 3))
    axes.set_axis_off()
    for y, height, text in ((2.2, 1.0, "Δ,  ‖Δ‖ ≤ 1"), (0, 2.2, "generalised plant"), (-2.2, 1.0, "controller")):
        axes.fill([-1.8, 1.8, 1.8, -1.8], [y + side * height / 2 for side in (-1, -1, 1, 1)], fc="white", ec=BLUE)
        axes.text(0, y, text, ha="center", va="center", size=11)
    wires = {
        "w": [(-4.6, 0), (-1.8, 0)],
        "z": [(1.8, 0), (4.6, 0)],
        "q": [(1.8, 0.7), (3, 0.7), (3, 2.2), (1.8, 2.2)],
        "d": [(-1.8, 2.2), (-3, 2.2), (-3, 0.7), (-1.8, 0.7)],
        "y": [(1.8, -0.7), (3, -0.7), (3, -2.2), (1.8, -2.2)],
        "u": [(-1.8, -2.2), (-3, -2.2), (-3, -0.7), (-1.8, -0.7)],
    }
    places = {"w": (-4.9, 0), "z": (4.9, 0), "q": (3.3, 1.5), "d": (-3.3, 1.5), "y": (3.3, -1.5), "u": (-3.3, -1.5)}
    arrow = {"arrowstyle": "-|>", "color": GREY, "linewidth": 1.4, "shrinkA": 0, "shrinkB": 0}
    for name, points in wires.items():
        axes.plot(*zip(*points[:-1], strict=True), color=GREY)
        axes.annotate("", points[-1], points[-2], arrowprops=arrow)
        axes.text(*places[name], name, ha="center", va="center", size=12, style="italic")
    return figure


def main():
    METHOD.write_text(typeset(METHOD.read_text(encoding="utf-8")), encoding="utf-8")
    log = ROOT / "examples" / "tracking" / "recording.csv"
    tuned = lmigen.tune(log, outputs={"outlet": 3}, controls={"power": 2}, limits={"power": (0, 100)})
    figures = {kind: lmigen.plot(tuned.result, kind) for kind in REPORT_PLOTS}
    with plot_settings():
        for name, figure in (figures | {"loop": block_diagram()}).items():
            figure.savefig(PICTURES / f"{name}.png", dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
