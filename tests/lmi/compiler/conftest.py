import itertools
import textwrap

import pytest

from lmigen.lmi.compiler import cache


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    """An empty cache, on disk and in the process."""
    monkeypatch.setenv("LMIGEN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_loaded", {})
    return tmp_path / "cache" / "modules"


@pytest.fixture
def write(tmp_path):
    """Saves a spec and returns its path."""
    numbers = itertools.count()

    def save(text, name=None):
        path = tmp_path / (name or f"spec{next(numbers)}.lmi")
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return save


@pytest.fixture
def build(write):
    """Compiles a spec's text for the sizes given by keyword."""
    return lambda text, /, **dims: cache.load_module(write(text), dims)
