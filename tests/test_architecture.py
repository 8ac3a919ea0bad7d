"""Imports run one way."""

import ast
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "lmigen"


def imports(path, everywhere):
    """The dotted names that a file imports: everywhere, or only when it is loaded."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree) if everywhere else tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            yield from ([*base, *(node.module or "").split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", ["runtime", "recordings", "design", "identification", "synthesis", "results"])
def test_solving_needs_only_numpy_and_scipy_to_load(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        used = {name[0] for name in imports(path, everywhere=False)}
        assert used - sys.stdlib_module_names <= {"lmigen", "numpy", "scipy"}, path
