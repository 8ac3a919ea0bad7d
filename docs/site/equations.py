"""A Sphinx extension that typesets mathematics as SVG when the site is built, so that it needs no network or script."""

import re

import ziamath
from docutils import nodes

POINTS = 17


def _svg(latex, inline):
    ziamath.config.svg2 = False  # no shared glyph ids, which would collide on a page
    ziamath.config.precision = 1
    latex = latex.replace(" & ", r" & \;\; ").replace(r"\star", r"\ast")  # its columns are close, and its star heavy
    formula = ziamath.Latex(latex, size=POINTS, inline=inline, color="currentColor")
    svg = formula.svg()
    if inline:
        svg = re.sub("<svg", f'<svg style="vertical-align: {formula.getyofst() - 1:.1f}px"', svg, count=1)
    return svg


def _inline(writer, node):
    writer.body.append(_svg(node.astext(), inline=True))
    raise nodes.SkipNode


def _displayed(writer, node):
    writer.body.append(f'<div class="equation">{_svg(node.astext(), inline=False)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("svg", (_inline, None), (_displayed, None))
    return {"parallel_read_safe": True}
