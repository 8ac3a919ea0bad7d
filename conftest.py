import os

import pytest


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keeps the tests out of the user's cache."""
    before = os.environ.get("LMIGEN_CACHE_DIR")
    os.environ["LMIGEN_CACHE_DIR"] = str(tmp_path_factory.mktemp("modules"))
    yield
    os.environ.pop("LMIGEN_CACHE_DIR")
    if before is not None:
        os.environ["LMIGEN_CACHE_DIR"] = before


@pytest.fixture
def spec(tmp_path):
    """Saves a spec with these lines, and returns its path."""

    def save(*lines):
        path = tmp_path / f"problem{len(list(tmp_path.glob('*.lmi')))}.lmi"
        path.write_text("\n".join(["problem test", *lines, ""]), encoding="utf-8")
        return path

    return save


@pytest.fixture(autouse=True)
def doctests_write_to_a_scratch_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
