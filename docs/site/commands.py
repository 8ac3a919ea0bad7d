"""A Sphinx extension with the directive `commands`, which writes the command reference from lmigen's own parsers."""

import os

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

from lmigen.cli import GROUPS, command_parsers


class Commands(SphinxDirective):
    def run(self):
        os.environ["COLUMNS"] = "100"
        parsers, groups = command_parsers(), []
        for title, names in GROUPS.items():
            groups.append(_section(title.capitalize()))
            for name in names:
                text = parsers[name].format_help()
                groups[-1] += _section(f"lmigen {name}", nodes.literal_block(text, text))
        return groups


def _section(title, *body):
    return nodes.section("", nodes.title(text=title), *body, ids=[nodes.make_id(title)])


def setup(app):
    app.add_directive("commands", Commands)
    return {"parallel_read_safe": True}
