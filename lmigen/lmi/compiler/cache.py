"""Load a spec's module: from this process, from the user's cache, or from the compiler.

Only a cache miss imports the compiler's stages, and with them sympy, jinja2 and lark.
"""

import contextlib
import gc
import hashlib
import importlib.abc
import importlib.machinery
import importlib.util
import json
import logging
import os
import stat
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import platformdirs

from lmigen.base.errors import InputError
from lmigen.base.files import write_atomically
from lmigen.base.resources import TEMPLATES, Located, path_of
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.version import __version__

from .bind.dims import whole_numbers
from .parse.sources import Source, reachable

if TYPE_CHECKING:
    from .parse.tree import Spec

logger = logging.getLogger(__name__)

_loaded: dict[str, Module] = {}
_parsed: dict[tuple[Source, ...], "Spec"] = {}


def load_module(spec: Located, dims: Mapping[str, int]) -> Module:
    """Return the spec's generated module for these sizes."""
    return _load(spec, tuple(reachable(spec)), whole_numbers(dims))


def parsed_spec(spec: Located) -> "Spec":
    """Return the spec's typed tree. It is parsed and proved only once in a process."""
    from .pipeline import check_spec

    sources = tuple(reachable(spec))
    parsed = _parsed.get(sources)
    if parsed is None:
        parsed = check_spec(spec).spec
        if sources == tuple(reachable(spec)):
            _parsed[sources] = parsed
    return parsed


def load_for_data(spec: Located, raw: Mapping[str, Any], dims: Mapping[str, int]) -> tuple[Module, Values]:
    """Return the module for the sizes that the data give, and the checked data."""
    if isinstance(spec, Path) and spec.name.lower().endswith(".dat-s"):
        from .bind.sdpa import read_sdpa

        if raw or dims:
            raise InputError(f"{spec} holds its own data and sizes. Give neither.")
        return cast(Module, read_sdpa(spec)), {}

    from .bind.data import bind
    from .bind.systems import with_system_matrices
    from .bind.widths import measured_width

    sources = tuple(reachable(spec))
    parsed = parsed_spec(spec)
    sizes, data = bind(parsed, with_system_matrices(parsed, raw), dims)
    for place, space in enumerate(parsed.null_spaces):
        sizes[space.dim] = measured_width(space, _load(spec, sources, sizes, place), data, sizes)
    return _load(spec, sources, sizes), data


def _load(spec: Located, sources: Sequence[Source], dims: Mapping[str, int], null_space: int | None = None) -> Module:
    """Load the spec's module, or the one that measures the width of one of its null spaces."""
    key = _key(sources, dims, null_space)
    if key in _loaded:
        return _loaded[key]
    folder = private_folder()
    source = _read(folder / f"{key}.py", key) if folder else None
    if source is None:
        logger.info("compiling %s for the sizes %s", path_of(spec).name, dict(dims))
        source = _compile(spec, dims, null_space)
        if (
            _key(reachable(spec), dims, null_space) != key
        ):  # a file changed meanwhile, so the source may belong to neither key
            return _import(source, key)
        if folder:
            with contextlib.suppress(InputError):
                write_atomically(folder / f"{key}.py", source + _checksum_line(source, key))
    _loaded[key] = _import(source, key)
    return _loaded[key]


def _compile(spec: Located, dims: Mapping[str, int], null_space: int | None) -> bytes:
    # Importing the stages makes many objects that last, and the collector would scan them again and again.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        from .pipeline import generate_source, generate_width_source

        if null_space is not None:
            return generate_width_source(spec, dims, null_space).encode()
        return generate_source(spec, dims).encode()
    finally:
        if was_collecting:
            gc.enable()


def _key(sources: Sequence[Source], dims: Mapping[str, int], null_space: int | None) -> str:
    """Hash everything that the module's source depends on."""
    texts = [(source.path.name, source.text) for source in sources]
    inputs = [_compiler_hash(), texts, sorted(dims.items()), null_space]
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:40]


@cache
def _compiler_hash() -> str:
    here = Path(__file__).parent
    digest = hashlib.sha256(__version__.encode())
    for file in [*sorted(here.rglob("*.py")), *sorted(here.rglob("*.lark")), *sorted(TEMPLATES.glob("*.jinja"))]:
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def private_folder() -> Path | None:
    """Return the cache's folder, or None if it cannot be made or another user could put code into it."""
    try:
        folder = Path(os.environ.get("LMIGEN_CACHE_DIR") or platformdirs.user_cache_dir("lmigen")) / "modules"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError) as error:
        logger.info("not using the cache: %s", error)
        return None
    is_shared = os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
    if is_shared:
        logger.info("not using the cache: other users can write to %s", folder)
        return None
    return folder


def _checksum_line(source: bytes, key: str) -> bytes:
    """Return the last line of an entry, by which a damaged or a misplaced one is recognised."""
    return f"# sha256 {hashlib.sha256(key.encode() + source).hexdigest()}\n".encode()


def _read(entry: Path, key: str) -> bytes | None:
    """Return the source in a cache entry, or None if it is missing or damaged."""
    try:
        content = entry.read_bytes()
    except OSError:
        return None
    source = content[: -len(_checksum_line(b"", key))]
    return source if content == source + _checksum_line(source, key) else None


class _Loader(importlib.abc.SourceLoader):
    """Imports the bytes that were checked or generated, whatever the disk holds by then."""

    def __init__(self, source: bytes) -> None:
        self._source = source

    def get_filename(self, fullname: str) -> str:
        return f"{fullname}.py"

    def get_data(self, path: str) -> bytes:
        return self._source


def _import(source: bytes, key: str) -> Module:
    loader = _Loader(source)
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(f"lmigen_{key}", loader))
    loader.exec_module(module)
    return cast(Module, module)
